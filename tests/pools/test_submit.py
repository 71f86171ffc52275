import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from gpuscan._cli import main
from gpuscan._options.cluster import ClusterConfig
from gpuscan._options.job import Job
from gpuscan._pools import batch, budget

CONFIGS = Path(__file__).parents[2] / "configs"


def write_config(folder, archive="a.nc", **cluster):
    path = folder / "scan.yaml"
    path.write_text(json.dumps({"inputs": archive, "output": "flags.zarr", "cluster": cluster}))
    return str(path)


def put_on_path(monkeypatch, folder, name, body):
    (folder / name).write_text(f"#!/bin/sh\n{body}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("slurm-cpu", ["#SBATCH --cpus-per-task=1", "#SBATCH --time=04:00:00"]),
        ("slurm-gpu", ["#SBATCH --gres=gpu:4", "#SBATCH --cpus-per-task=16"]),
        ("slurm-one-node", ["#SBATCH --cpus-per-task=16", "#SBATCH --mem=32768M"]),
        ("pbs", ["#PBS -l select=1:ncpus=1:mem=1908mb", "#PBS -l walltime=04:00:00"]),
    ],
)
def test_the_example_configs(capsys, name, lines):
    assert main(["submit", str(CONFIGS / f"{name}.yaml"), "--print"]) == 0
    script = capsys.readouterr().out
    assert set(lines) <= set(script.splitlines())
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_the_driver_has_its_own_queue(cli, tmp_path):
    workers = {"queue": "gpu", "account": "ice", "gpus": 1, "directives": "--gres=gpu:a100:1"}
    driver = {"queue": "small", "walltime": "24:00:00", "directives": "--qos=long"}
    config = write_config(tmp_path, kind="Slurm", driver=driver, **workers)
    script = cli("submit --print", Path(config)).out
    asked = {"--partition=small", "--account=ice", "--time=24:00:00", "--qos=long"}
    assert asked <= set(script.split())
    assert "gpu:" not in script


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"workers": 0, "driver": {}}, "only one job"),
        ({"driver": {"cores": 2}}, "choose from queue"),
    ],
)
def test_a_driver_that_cannot_be(cli, tmp_path, keys, words):
    assert words in cli("submit", Path(write_config(tmp_path, kind="PBS", **keys))).refusal


@pytest.mark.parametrize(
    ("kind", "given", "asked", "mebibytes"),
    [
        ("slurm", "--mem-per-cpu=1G", "--gres=gpu:1 --mem-per-cpu=1G", 4096),
        ("slurm", "--qos=a --mem 3000", "--gres=gpu:1 --qos=a --mem 3000", 3000),
        ("slurm", "--mem-per-gpu=64G", "--gres=gpu:1 --mem-per-gpu=64G", 8192),
        ("slurm", "--mem=0", "--gres=gpu:1 --mem=0", 8192),
        ("slurm", "--mem-bind=local", "--mem=8192M --gres=gpu:1 --mem-bind=local", 8192),
        ("slurm", "--gpus=a100:1", "--mem=8192M --gpus=a100:1", 8192),
        ("slurm", "--gres=tmp:9G,gpu:t4:1", "--mem=8192M --gres=tmp:9G,gpu:t4:1", 8192),
        ("slurm", "--gres=tmp:9G", "--mem=8192M --gres=gpu:1,tmp:9G", 8192),
        ("pbs", "-l ncpus=4,mem=2GB", "-l ncpus=4,mem=2GB", 2048),
        ("pbs", "-l select=1:mem=1gb:model=a", "-l select=1:mem=1gb:model=a", 1024),
    ],
)
def test_our_requests_give_way_to_the_users(kind, given, asked, mebibytes):
    cluster = ClusterConfig(kind=kind, cores=4, gpus=1, directives=given)
    memory = batch.job_memory(Job(("a.nc",), memory="8GiB"), cluster)
    lines = batch.directives(cluster, "name", 4, memory, 1)
    assert (
        " ".join(line for line in lines if "mem" in line or "gpu:" in line or "a100" in line)
        == asked
    )
    assert memory == mebibytes << 20


def test_a_pbs_job_keeps_to_its_request(cli, job, tmp_path, monkeypatch):
    def plan(*args):
        budget._pbs_memory.cache_clear()
        done = cli("scan --dry-run --json", *args)
        assert done.out, done.err
        (found,) = json.loads(done.out)["plans"]
        return found["budget"], found["threads"]

    monkeypatch.setattr(budget, "usable_cores", lambda: 64)
    monkeypatch.setattr(budget, "_cgroup_cores", list)
    plenty = SimpleNamespace(available=1 << 40, total=1 << 40)
    monkeypatch.setattr(budget.psutil, "virtual_memory", lambda: plenty)
    monkeypatch.setattr(budget, "_cgroup_memory", list)
    monkeypatch.setenv("NCPUS", "1")
    assert budget.allowed_cores() == 64
    monkeypatch.setenv("PBS_JOBID", "7.head")
    assert budget.allowed_cores() == 1
    put_on_path(monkeypatch, tmp_path, "qstat", "exit 1")
    config = write_config(tmp_path, job.inputs[0], kind="pbs", workers=0, cores=2)
    assert plan("--config", Path(config)) == (3_200_000_000, 1)
    put_on_path(
        monkeypatch, tmp_path, "qstat", 'test $2 = 7.head && echo " Resource_List.mem = 5gb"'
    )
    assert plan(Path(job.inputs[0]), "-o o.zarr") == (4 << 30, 1)


def test_paths_stay_text(tmp_path, capsys, monkeypatch):
    (folder := tmp_path / 'Tom\'s "data" $HOME `x` 100%;\nnext').mkdir()
    put_on_path(monkeypatch, folder, "python", 'printf "%s\\0" "$PWD" "$@"')
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    config = write_config(folder, kind="slurm")
    assert main(["submit", config, "--print"]) == 0
    assert sorted(path.name for path in folder.iterdir()) == ["python", "scan.yaml"]
    ran = subprocess.run(["bash"], input=capsys.readouterr().out, text=True, capture_output=True)
    assert ran.stdout.split("\0") == [str(folder), "-m", "gpuscan", "scan", "--config", config, ""]


@pytest.mark.parametrize(
    "keys",
    [{"queue": "a\nb"}, {"account": "a b"}, {"walltime": "soon"}, {"directives": ["-a\nb"]}],
)
def test_names_that_would_break_a_directive_are_refused(tmp_path, capsys, keys):
    assert main(["submit", write_config(tmp_path, kind="pbs", **keys), "--print"]) == 2
    assert f"cluster.{next(iter(keys))}" in capsys.readouterr().err


def test_submitting(job, out, tmp_path, capsys, monkeypatch):
    config = write_config(out, job.inputs[0], kind="pbs", interface="lo")
    monkeypatch.setenv("PATH", str(out))
    assert main(["submit", config]) == 2
    assert "no qsub" in capsys.readouterr().err
    put_on_path(monkeypatch, tmp_path, "qsub", 'test -f "$1" && echo 42.head')
    assert main(["submit", config]) == 0
    assert "Submitted job 42.head" in capsys.readouterr().out
    assert "#PBS -N gpuscan" in (out / "flags.zarr.job.sh").read_text()
    put_on_path(monkeypatch, tmp_path, "qsub", "echo Unknown queue >&2; exit 1")
    for command in ["submit", config], ["scan", "--config", config]:
        assert main(command) == 1
        assert "Unknown queue" in capsys.readouterr().err
    assert sorted(path.name for path in out.iterdir()) == ["flags.zarr.job.sh", "scan.yaml"]
