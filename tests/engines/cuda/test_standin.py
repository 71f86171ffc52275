"""Layer 3: the whole engine through real CuPy, on a stand-in driver."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from gpuscan._cli import main
from gpuscan._engines.trial import Workload
from tests.engines.cuda.faults import NUMBERS
from tests.support import assert_same_figures, real_file

pytestmark = pytest.mark.cuda_tools


def python(*args, **environment):
    return subprocess.run(
        [sys.executable, *map(str, args)],
        cwd=Path(__file__).parents[3],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=400,
    )


@pytest.fixture(scope="module")
def play(built, tmp_path_factory):
    """Runs a function of scenarios.py, which must end with the given status."""
    folder = tmp_path_factory.mktemp("standin")

    def run(scenario, *args, fault=0, status=0):
        emulator = built("plain", faulty=bool(fault))
        arguments = "-m", "tests.engines.cuda.standin", emulator, fault, folder, scenario, *args
        done = python(*arguments, CUPY_CACHE_DIR=str(folder))
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def cube(tmp_path):
    values = Workload("i2", 90, 100).block(12).reshape(90, 3, 4)
    xr.DataArray(values, dims=["time", "y", "x"], name="v").to_netcdf(tmp_path / "cube.nc")
    return tmp_path / "cube.nc"


def assert_equals_cpu(play, path, engine):
    on_cuda, on_cpu = path.with_name("cuda.nc"), path.with_name("cpu.nc")
    done = play("command_as_if_large", "scan", path, "-o", on_cuda, "--engine", engine)
    assert "warning" not in done.stderr
    assert main(["scan", str(path), "-o", str(on_cpu), "--engine", "cpu"]) == 0
    got, want = xr.load_dataset(on_cuda), xr.load_dataset(on_cpu)
    assert (got.attrs["gpuscan_engine"], want.attrs["gpuscan_engine"]) == ("cuda", "cpu")
    assert_same_figures(got, want)
    return got


def test_a_cut_of_the_isccp_file(play, tmp_path):
    with xr.open_dataset(real_file("isccp_monthly_1995-2000.nc")) as whole:
        whole.cloudlow[:, :4].to_netcdf(tmp_path / "cut.nc")
    assert assert_equals_cpu(play, tmp_path / "cut.nc", "cuda").flag.sum() == 4 * 24


def test_auto_takes_the_device_and_records_it(play, cube):
    assert_equals_cpu(play, cube, "auto")


@pytest.mark.parametrize(
    "scenario",
    [
        "overlap",
        "out_of_memory",
        "threads_and_devices",
        "threads_that_need_new_tables",
        "a_graph_touches_no_device",
        "the_callers_device",
        "tiles_fill_the_device",
        "very_long_series_stay_on_the_cpu",
        "device_arrays",
        "only_results_come_back",
    ],
)
def test_scenario(play, scenario):
    play(scenario)


def test_a_device_with_wrong_answers_is_not_trusted(play):
    play("wrong_answers", fault=NUMBERS["shifted bin edge"])


def test_the_ordinary_tests_include_cuda_where_there_is_a_device(play):
    """Layer 4. Without the stand-in none is selected, which pytest counts as a failure."""
    files = "tests/engines", "tests/scan", "tests/method", "tests/test_expected.py"
    selection = *files, "-k", "cuda", "-p", "no:cacheprovider"
    assert re.search(r"\d+ passed", play("run_tests", *selection).stdout)


def test_no_device(play, cube):
    output = cube.with_name("out.zarr")
    done = play("command_without_device", "scan", cube, "-o", output, "--engine=cuda", status=2)
    assert "The cuda engine cannot run: there is no CUDA device" in done.stderr


def test_doctor(play):
    out = play("command_on_few_pixels", "doctor", "--benchmark").stdout
    assert "cuda   works: stand-in device (sm_75, 1 GiB)" in out
    assert "'auto' is cuda" in out
    assert re.search(r"cpu \| +cuda \| cuda / cpu \| +figures \|\n.*\n(.* agree \|\n){2}", out)


def test_real_cupy_with_no_stand_in_and_no_device(cube):
    scan = "-m", "gpuscan", "scan", cube, "-o", cube.with_name("out.nc")
    done = python(*scan, "--engine=cuda", CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 2
    assert re.search("cannot run: there is no (NVIDIA driver|CUDA device)", done.stderr)
    done = python(*scan, CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 0
    assert "cuda" not in done.stderr.lower()
