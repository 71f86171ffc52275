"""Choosing an engine, and `gpuscan doctor`, with CuPy absent or mimicked."""

import itertools
import os
import re
import subprocess
import sys
import warnings
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import gpuscan
from gpuscan._cli import main
from gpuscan._core.errors import GpuscanWarning, InputError
from gpuscan._engines import choice, cpu, cuda, reference, trial
from gpuscan._engines.choice import choose_engine
from gpuscan._engines.cuda import check

DATA = xr.DataArray(np.arange(40).reshape(20, 2) % 7, dims=["time", "x"], name="v")


class StatusError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}")
        self.status = status


@pytest.fixture(autouse=True)
def without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(cuda, "_trusted", {})
    choice._automatic.cache_clear()
    yield
    choice._automatic.cache_clear()


def mimic_cupy(monkeypatch, status=0, driver=13_000):
    def count():
        if status:
            raise StatusError(status)
        return 1

    runtime = SimpleNamespace(
        CUDARuntimeError=StatusError,
        getDeviceCount=count,
        getDevice=lambda: 0,
        driverGetVersion=lambda: driver,
    )
    cupy = SimpleNamespace(__spec__=ModuleSpec("cupy", None), cuda=SimpleNamespace(runtime=runtime))
    monkeypatch.setitem(sys.modules, "cupy", cupy)


def mimic_device(monkeypatch, judge):
    """A device on which the engine is ``judge``. Returns the devices that get opened."""
    mimic_cupy(monkeypatch)
    opened = []

    def open_device(number):
        opened.append(SimpleNamespace(name="mimic", memory_bytes=1 << 34))
        return opened[-1]

    monkeypatch.setattr(check, "cases", lambda cases=check.cases: itertools.islice(cases(), 2))
    monkeypatch.setattr(cuda, "Device", open_device)
    monkeypatch.setattr(cuda.CudaEngine, "__call__", staticmethod(judge))
    return opened


def assert_auto_is_silently_cpu():
    with warnings.catch_warnings(action="error"):
        assert choose_engine("auto") == ("cpu", cpu.judge)


def test_no_cupy():
    assert_auto_is_silently_cpu()
    with pytest.raises(InputError, match=r"CuPy is not installed; run pip install .*cuda13"):
        gpuscan.scan(DATA, engine="cuda")


@pytest.mark.parametrize(
    ("status", "driver", "cause"),
    [(35, 0, "no NVIDIA driver"), (34, 0, "no NVIDIA driver"), (100, 13_000, "no CUDA device")],
)
def test_no_gpu(monkeypatch, status, driver, cause):
    mimic_cupy(monkeypatch, status, driver)
    assert_auto_is_silently_cpu()
    with pytest.raises(InputError, match=cause):
        choose_engine("cuda")


@pytest.mark.parametrize(
    ("status", "cause"), [(35, r"\(CUDA 12.4\) is too old.*cuda12"), (999, "does not start")]
)
def test_a_gpu_that_cannot_be_used_is_worth_a_warning(monkeypatch, status, cause):
    mimic_cupy(monkeypatch, status, driver=12_040)
    with pytest.warns(GpuscanWarning, match=cause):
        assert choose_engine("auto")[0] == "cpu"
    with pytest.raises(InputError, match=cause):
        choose_engine("cuda")


@pytest.mark.parametrize(
    ("error", "way_out"), [("ImportError", "pip install"), ("OSError", "CUPY_CACHE_DIR")]
)
def test_cupy_that_does_not_import(monkeypatch, tmp_path, error, way_out):
    (tmp_path / "cupy.py").write_text(f"raise {error}('\\n=====\\nIt broke.\\nAt length.')")
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=rf"cannot be imported \(It broke.\); .*{way_out}"):
        choose_engine("cuda")


def test_a_device_is_checked_once(monkeypatch):
    opened = mimic_device(monkeypatch, reference.judge)
    assert gpuscan.scan(DATA).attrs["gpuscan_engine"] == "cpu"
    assert not opened  # so little would not repay it
    monkeypatch.setattr(choice, "SAMPLES_A_CORE", 0)
    assert gpuscan.scan(DATA).attrs["gpuscan_engine"] == "cuda"
    assert choose_engine("cuda") == choose_engine("auto")
    assert len(opened) == 1


def test_a_mismatch_fails_cuda_and_warns_auto_once(monkeypatch):
    def slightly_wrong(*arguments):
        figures = reference.judge(*arguments)
        figures["peak"] += 1e-5
        return figures

    mimic_device(monkeypatch, slightly_wrong)
    with pytest.raises(InputError, match="mimic disagrees with the reference on the peak of 8-bit"):
        choose_engine("cuda")
    with pytest.warns(GpuscanWarning, match="Using the cpu engine, as the mimic disagrees"):
        assert choose_engine("auto")[0] == "cpu"
    assert_auto_is_silently_cpu()


def test_a_graph_is_built_without_cuda():
    lazy = gpuscan.scan(DATA.chunk(), engine="cuda")
    assert lazy.attrs["gpuscan_engine"] == "cuda"
    with pytest.raises(InputError, match="CuPy is not installed"):
        lazy.compute()


def test_auto_without_cupy_loads_nothing_of_cuda():
    script = """if True:
        import sys
        sys.modules["cupy"] = None
        from gpuscan._engines.choice import choose_engine
        assert choose_engine("auto")[0] == "cpu" and "gpuscan._engines.cuda" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_command_exits_with_the_cause(tmp_path, capsys):
    DATA.to_netcdf(tmp_path / "in.nc")
    arguments = ["scan", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.zarr")]
    assert main([*arguments, "--engine", "cuda"]) == 2
    assert "error: The cuda engine cannot run: CuPy is not installed" in capsys.readouterr().err
    assert main([*arguments, "--engine", "numpy"]) == 0


@pytest.fixture
def doctor(monkeypatch, capsys):
    monkeypatch.setattr(trial, "WORKLOADS", {"cloud": trial.Workload("u1", 50, 9)})
    monkeypatch.setattr(trial, "BENCHMARK", {"flat": trial.Workload("f8", 50, 0)})
    monkeypatch.setattr(trial, "_MOST_SAMPLES", 1000)
    return lambda *options: (main(["doctor", *options]), capsys.readouterr().out)


def test_doctor(doctor):
    status, out = doctor()
    assert status == 0
    for part in "cuda   unavailable: CuPy is not installed", "cpu    works", "'auto' is cpu":
        assert part in out
    head, row = (line.split() for line in out.splitlines()[-2:])
    assert (head, row[0]) == (["cpu", "numpy"], "cloud")
    assert [int(speed.replace(",", "")) > 0 for speed in row[1:]] == [True, True]


def test_only_the_cores_of_the_affinity_mask_count(doctor, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5, 9}, raising=False)
    monkeypatch.setattr(choice, "find_spec", lambda name: name)
    enough = 3 * choice.SAMPLES_A_CORE
    assert [choice.may_use_device("auto", n) for n in (enough - 1, enough)] == [False, True]
    threads = []
    monkeypatch.setattr(trial, "_speed", lambda *args: threads.extend(args[2:3]) or 1.0)
    assert "with 3 cores" in doctor("--benchmark")[1]
    assert set(threads) == {3}


def test_a_benchmark_without_a_device(doctor):
    status, out = doctor("--benchmark")
    assert status == 0
    assert "CuPy is not installed" in out
    assert "There is no cuda column" in out
    assert re.search(r"\| series +\| +cpu \|\n.*\n\| flat +\| +[1-9][\d,]* \|\n", out)


def test_doctor_with_broken_engines(doctor, monkeypatch):
    judge = reference.judge
    monkeypatch.setattr(cpu, "judge", lambda block, rule: judge(block[1:], rule))
    status, out = doctor()
    assert status == 0
    assert "cpu    unavailable: it disagrees with the reference" in out
    monkeypatch.setattr(reference, "judge", lambda *_: 1 / 0)
    status, out = doctor()
    assert status == 1
    assert "numpy  unavailable: ZeroDivisionError" in out
