"""A real one-node Slurm on loopback: ``make test-slurm``, as root."""

import json
import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pytest

from gpuscan._cli import main
from gpuscan._jobs.run import run
from gpuscan._options.cluster import ClusterConfig
from gpuscan._options.job import Job
from gpuscan._pools.worker_jobs import _ended_on_slurm
from gpuscan._store.formats import read_state
from tests.jobs.support import assert_right, make_cube, write_archive

pytestmark = pytest.mark.slurm

CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=120
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=small Nodes=ALL MaxTime=60 State=UP
"""


def wait_for(condition, what, seconds=300):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.1)


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@pytest.fixture(scope="module", autouse=True)
def slurm():
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder, daemons = Path(name), []
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(
            CONF.format(host=host, folder=folder, ports=free_ports())
        )
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        try:
            munged = [
                "munged",
                "-F",
                "--force",
                f"--socket={folder}/munge.socket",
                "--origin=127.0.0.1",
            ]
            daemons.append(subprocess.Popen([*munged, *files]))
            wait_for((folder / "munge.socket").exists, "munged", 60)
            daemons += [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]
            wait_for(lambda: ask("sinfo", "-h", "-o", "%t") == "idle", "the node", 90)
            yield
            ask("scancel", "--me")
            wait_for(is_idle, "the jobs to end")
        finally:
            for daemon in reversed(daemons):
                daemon.send_signal(signal.SIGTERM)
                daemon.wait()


def is_idle():
    return not ask("squeue", "-h")


def prepare(tmp_path, cube, **keys):
    """A config in a folder whose name needs quoting, and the job that it describes."""
    (folder := tmp_path / "Tom's $data").mkdir()
    job = Job((write_archive(folder / "archive.nc", cube),), str(folder / "flags.zarr"))
    (folder / "scan.yaml").write_text(
        json.dumps({"inputs": "archive.nc", "output": "flags.zarr"} | keys)
    )
    return str(folder / "scan.yaml"), job


def logs(job, pattern="gpuscan-[0-9]*.log"):
    return "".join(log.read_text() for log in sorted(Path(job.output).parent.glob(pattern)))


def test_a_submitted_scan_starts_worker_jobs_over_tls(tmp_path):
    cube = make_cube((60, 200, 300))
    cluster = {"kind": "slurm", "workers": 2, "min_workers": 0, "interface": "lo", "queue": "main"}
    cluster |= {"directives": ["--mem-per-cpu=1G"], "driver": {"queue": "small"}}
    cluster["prologue"] = ['echo "in $SLURM_JOB_PARTITION with $SLURM_MEM_PER_CPU"']
    config, job = prepare(tmp_path, cube, memory="1GB", cluster=cluster)
    assert main(["submit", config]) == 0
    wait_for(is_idle, "the scan and its workers to end")
    assert "Wrote flags.zarr" in logs(job), logs(job, "*.log")
    assert "Traceback" not in logs(job)
    assert "in small with 1024" in logs(job)
    assert "in main with 1024" in logs(job, "gpuscan-worker-*.log")
    assert "tls://127.0.0.1" in logs(job, "gpuscan-worker-*.log")
    assert_right(job, cube)
    assert not list(Path(job.output).parent.glob(".*"))


def test_a_worker_job_that_ends_is_replaced_even_if_the_next_never_joins(tmp_path, caplog):
    cube = make_cube((100, 400, 400))
    _, job = prepare(tmp_path, cube)
    second_fails = "echo >> starts; test $(wc -l < starts) != 2 || exit 1"
    job = replace(job, cluster=ClusterConfig(kind="slurm", interface="lo", prologue=second_fails))
    cancelled = []

    def cancel_the_worker(stage, done, _):
        if done and not cancelled:
            cancelled.append(ask("scancel", "--name=gpuscan-worker"))

    run(job, cancel_the_worker)
    assert len(list(Path(job.output).parent.glob("gpuscan-worker-*.log"))) == 3
    assert caplog.text.count("ended before its worker joined") == 1
    assert_right(job, cube)
    wait_for(is_idle, "the worker to end")


def test_a_cancelled_job_resumes(tmp_path):
    cube = make_cube((100, 400, 400))
    config, job = prepare(tmp_path, cube, cluster={"kind": "slurm", "workers": 0})
    assert main(["submit", config]) == 0
    wait_for(lambda: any(Path(job.output).glob("flag/c.*")), "the first tile")
    ask("scancel", "--name=gpuscan")
    wait_for(is_idle, "the job to end")
    assert "Stopped by SIGTERM" in logs(job)
    assert not read_state(Path(job.output)).complete
    assert main(["submit", config]) == 0
    wait_for(is_idle, "the second job to end")
    assert "Resuming" in logs(job)
    assert "\x1b" not in logs(job)
    assert_right(job, cube)


def test_a_refused_worker_job_is_reported(tmp_path, capsys):
    cluster = {"kind": "slurm", "interface": "lo", "queue": "absent"}
    config, _ = prepare(tmp_path, make_cube(), cluster=cluster)
    assert main(["scan", "--config", config]) == 1
    assert "invalid partition" in capsys.readouterr().err.lower()


def test_worker_jobs_that_die_before_joining_stop_the_run(tmp_path, cli):
    cluster = {"kind": "slurm", "workers": 2, "interface": "lo", "prologue": "echo no python; exit"}
    config, job = prepare(tmp_path, make_cube(), cluster=cluster)
    ran = cli("scan --config", Path(config))
    assert ran.status == 1
    log = re.search("error: No worker is left.* see (.*[.]log)", ran.err)[1]
    assert Path(log).read_text() == "no python\n"
    assert logs(job, "*.log") == 2 * "no python\n"


def test_a_job_that_is_held_back_is_alive_and_says_why(caplog):
    caplog.set_level("INFO", "gpuscan")
    number = ask("sbatch", "--parsable", "--partition=small", "--time=90", "--wrap=true")
    wait_for(lambda: _ended_on_slurm([number, "999"], []) == {"999"} and caplog.text, "a reason")
    # Slurm gives the first until its scheduler has looked at the job.
    assert re.search("job: Partition(Config|TimeLimit)", caplog.text)
    assert _ended_on_slurm(["999"], []) == {"999"}
    ask("scancel", number)
    wait_for(lambda: _ended_on_slurm([number], []) == {number}, "the job to end")
