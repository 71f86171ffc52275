"""Batch scripts for Slurm and PBS: that of ``gpuscan submit``, and the workers' directives."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gpuscan._core.errors import InputError, RunError
from gpuscan._core.sizes import parse_size
from gpuscan._options.job import Job
from gpuscan._pools.budget import batch_size

if TYPE_CHECKING:
    from gpuscan._options.cluster import ClusterConfig

_MEMORY_PER_CORE = 2_000_000_000
# The job that only hands out tiles, and then writes the summary and the map.
_DRIVER_MEMORY = 2_000_000_000
# Our requests that the batch system would not take beside these of the user's.
_GIVES_WAY = {
    "--mem=": r"--mem(-per-[cg]pu)?[= ]",
    "--cpus-per-task=": r"--cpus-per-gpu[= ]",
    "--gres=": r"--gres[= ]|--gpus|-G",
    "-l select=": r"-l *(\S+,)?(select|nodes|ncpus|ngpus|mem)=",
}


def job_memory(job: Job, cluster: ClusterConfig) -> int:
    """The memory of one batch job that judges tiles, or of one worker in it."""
    given = [parse_size(job.memory)] if job.memory else []
    if cluster.is_batch:
        given += _memory_in_directives(cluster)
    return min(given, default=_MEMORY_PER_CORE * cluster.cores)


def granted_memory(job: Job) -> int | None:
    """What the PBS job that this runs in asked for, as ``qstat`` may not answer on a node."""
    if job.cluster and job.cluster.kind == "pbs" and "PBS_JOBID" in os.environ:
        return job_memory(job, job.cluster)
    return None


def _memory_in_directives(cluster: ClusterConfig) -> list[int]:
    said, unit = " ".join(cluster.directives), "b" if cluster.kind == "pbs" else "m"
    counts = {"": 1, "-per-cpu": cluster.cores, "-per-gpu": cluster.gpus or 1}
    found = re.findall(r"\bmem(-per-[cg]pu)?[= ]+([1-9]\d*)([kmgtKMGT]?)", said)
    return [counts[per] * batch_size(number, letter or unit) for per, number, letter in found]


def prefix(cluster: ClusterConfig) -> str:
    """What starts a directive."""
    return "#PBS" if cluster.kind == "pbs" else "#SBATCH"


def directives(cluster: ClusterConfig, name: str, cores: int, memory: int, gpus: int) -> list[str]:
    """One job's requests. None holds a path, and the config's names are checked to be plain."""
    mebibytes = -(-memory // 2**20)
    if cluster.kind == "pbs":
        select = f"select=1:ncpus={cores}:mem={mebibytes}mb" + (f":ngpus={gpus}" if gpus else "")
        lines = [f"-N {name}", f"-l {select}", f"-l walltime={cluster.walltime}", "-j oe"]
        optional = {"-q ": cluster.queue, "-A ": cluster.account}
    else:
        lines = [
            f"--job-name={name}",
            f"--output={name}-%j.log",
            "--nodes=1",
            "--ntasks=1",
            f"--cpus-per-task={cores}",
            f"--mem={mebibytes}M",
            f"--time={cluster.walltime}",
        ]
        optional = {
            "--partition=": cluster.queue,
            "--account=": cluster.account,
            "--gres=gpu:": str(gpus or ""),
        }
    lines += [flag + value for flag, value in optional.items() if value]
    theirs = " ".join(cluster.directives)
    replaced = tuple(
        own for own, rival in _GIVES_WAY.items() if re.search(f"(^| )({rival})", theirs)
    )
    lines = [line for line in lines if not line.startswith(replaced)] + list(cluster.directives)
    if gpus and not re.search(r"--gres[= ](\S+,)?(gres/)?gpu|--gpus|(^| )-G", theirs):
        # Only the last --gres counts, so one for something else must name the GPUs too.
        return [re.sub(r"--gres[= ](?!gpu)", f"--gres=gpu:{gpus},", line) for line in lines]
    return lines


def script(job: Job, config: Path) -> str:
    """The batch script that runs ``gpuscan scan`` on a config."""
    cluster = _cluster(job)
    workers = job.workers or cluster.workers
    if job.scheduler or (cluster.is_batch and cluster.workers != 0):
        own = cluster.driver.model_dump(exclude_unset=True) if cluster.driver else {}
        cluster = cluster.model_copy(update=own)
        needs = 1, _DRIVER_MEMORY, 0
    elif cluster.workers == 0:
        needs = job.workers or cluster.cores, job_memory(job, cluster), cluster.gpus
    else:
        gpus = cluster.gpus or (workers or 1) * (cluster.kind == "cuda")
        workers = workers or gpus or 1
        needs = workers * cluster.cores, workers * job_memory(job, cluster) + _DRIVER_MEMORY, gpus
    command = [sys.executable, "-m", "gpuscan", "scan", "--config", os.path.abspath(config)]
    lines = [
        "#!/bin/bash",
        *(f"{prefix(cluster)} {line}" for line in directives(cluster, "gpuscan", *needs)),
        "",
        "set -e",
        f"cd {shlex.quote(str(script_path(job).parent))}",
        *cluster.prologue,
        "# exec, so that the signal at the time limit reaches the scan.",
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def script_path(job: Job) -> Path:
    """The script, and the logs, go beside the output."""
    output = Path(os.path.abspath(os.path.expanduser(job.output)))
    return output.with_name(f"{output.name}.job.sh")


def submit(job: Job, config: Path) -> str:
    """Write and submit the script, and return the job's number."""
    command, path = submit_command(_cluster(job)), script_path(job)
    text = os.fsencode(script(job, config))
    if os.path.lexists(path) and not (path.is_file() and b" -m gpuscan scan " in path.read_bytes()):
        raise InputError(f"{path} exists and is not gpuscan's; move it.")
    path.write_bytes(text)
    done = subprocess.run(
        [command, f"./{path.name}"], cwd=path.parent, capture_output=True, errors="replace"
    )
    if done.returncode:
        raise RunError(f"{command} refused {path}: {done.stderr.strip() or done.stdout.strip()}")
    number = re.search(r"\d\S*", done.stdout)
    return number[0] if number else done.stdout.strip()


def submit_command(cluster: ClusterConfig) -> str:
    """``sbatch`` or ``qsub``, which must be installed."""
    command = "qsub" if cluster.kind == "pbs" else "sbatch"
    if not shutil.which(command):
        raise InputError(
            f"There is no {command} on this machine; run this on the cluster, or see the script "
            "with 'gpuscan submit --print'."
        )
    return command


def _cluster(job: Job) -> ClusterConfig:
    """A config without a cluster asks for one Slurm job."""
    return job.cluster or ClusterConfig(kind="slurm", workers=0)
