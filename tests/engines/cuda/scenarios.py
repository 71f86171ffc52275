"""Uses of real CuPy on the stand-in driver. test_standin.py runs each in a process of its own."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr

import gpuscan
from gpuscan._cli import main
from gpuscan._core.errors import GpuscanWarning, InputError, RunError
from gpuscan._core.figures import figures_dtype
from gpuscan._core.rule import Rule
from gpuscan._engines import choice, reference, trial
from gpuscan._engines.choice import choose_engine
from gpuscan._engines.cuda.device import Device
from gpuscan._engines.cuda.engine import CudaEngine
from gpuscan._engines.trial import Workload
from gpuscan._scan import tile
from tests.engines.cuda.device_arrays import (
    device_cases,
    replace_cupys_kernels,
    to_device,
    view_on_device,
)
from tests.support import assert_same_figures

BLOCK = Workload("u1", 216, 14).block(300)
CUBE = xr.DataArray(BLOCK.reshape(216, 15, 20), dims=["time", "y", "x"])


def command(driver, *args):
    """The command line."""
    sys.exit(main(args))


def command_as_if_large(driver, *args):
    choice.SAMPLES_A_CORE = 0
    command(driver, *args)


def command_on_few_pixels(driver, *args):
    trial._MOST_SAMPLES = 1
    trial.BENCHMARK = {"halves": Workload("f2", 200, 1), "flat": Workload("f8", 100, 0)}
    command(driver, *args)


def command_without_device(driver, *args):
    driver.devices = 0
    warnings.simplefilter("error", GpuscanWarning)
    assert choose_engine("auto")[0] == "cpu"
    command(driver, *args)


def run_tests(driver, *args):
    sys.exit(pytest.main(list(args)))


def _fresh_engine(driver):
    """An engine that has its tables and no arenas, with nothing idle in CuPy's pool."""
    import cupy

    engine = CudaEngine(Device(0))
    engine(BLOCK[:, :1], Rule())
    cupy.get_default_memory_pool().free_all_blocks()
    driver.log.clear()
    return engine, reference.judge(BLOCK, Rule())


def overlap(driver):
    """A block that exceeds the free memory goes in batches, each queued before the last lands."""
    engine, want = _fresh_engine(driver)
    driver.reported_bytes = driver.used_bytes() + 4_000_000
    assert_same_figures(engine(BLOCK, Rule()), want)
    order = [entry[:2] for entry in driver.log if entry[0] in ("gather", "wait") and entry[1]]
    (_, one), (_, other) = order[:2]
    assert one != other
    assert order[:4] == [("gather", one), ("gather", other), ("wait", one), ("gather", one)]
    assert {pinned for what, _, pinned in driver.log if what == "copy"} == {True}
    assert {sleeps for what, _, sleeps in driver.log if what == "wait"} == {True}
    assert driver.refusals == 0

    driver.real_bytes = 0  # the arenas are kept, so a second block allocates nothing
    assert_same_figures(engine(BLOCK, Rule()), want)
    assert driver.refusals == 0


def out_of_memory(driver):
    """Memory that the driver said was free is not."""
    engine, want = _fresh_engine(driver)
    driver.real_bytes = driver.used_bytes() + 1_000_000
    assert_same_figures(engine(BLOCK, Rule()), want)
    assert driver.refusals
    assert max(pixels for what, _, pixels in driver.log if what == "gather") in (75, 37)

    driver.real_bytes = 1 << 30
    engine, _ = _fresh_engine(driver)
    driver.real_bytes = 0
    with pytest.raises(RunError, match="too little free memory for one series of 64,800 samples"):
        engine(BLOCK.reshape(-1, 1), Rule())
    driver.real_bytes = 1 << 30
    assert_same_figures(engine(BLOCK, Rule()), want)

    driver.broken = True
    with pytest.raises(RunError, match=r"stand-in device failed \(cudaErrorIllegalAddress"):
        engine(BLOCK, Rule())


def threads_that_need_new_tables(driver):
    """They upload on one stream, into memory that older tables have left."""
    engine = choose_engine("cuda")[1]
    engine(Workload("f4", 12, 1).block(1), Rule(max_bins=10**6))
    with ThreadPoolExecutor(4) as pool:
        for steps in [1200, 600, 300, 150, 70, 30] * 3:
            block = Workload("f4", steps, 1).block(1)
            want = reference.judge(block, Rule())
            for got in pool.map(engine, [block] * 4, [Rule()] * 4):
                assert_same_figures(got, want)


def threads_and_devices(driver):
    """The stand-in refuses a kernel that was loaded for another thread's device."""
    driver.devices = 2
    blocks = [Workload(dtype, 40 + 30 * i, 9).block(20) for i, dtype in enumerate("BhfdBhfdBhfd")]

    def judge(index):
        import cupy

        with cupy.cuda.Device(index % 2):
            name, engine = choose_engine("auto")
            assert name == "cuda"
            return engine, engine(blocks[index], Rule(), None, 5)

    with ThreadPoolExecutor(12) as pool:
        engines, results = zip(*pool.map(judge, range(len(blocks))), strict=True)
    assert len(set(engines)) == 2
    for block, result in zip(blocks, results, strict=True):
        assert_same_figures(result, reference.judge(block, Rule(), None, 5))


def a_graph_touches_no_device(driver):
    want = gpuscan.scan(CUBE, engine="numpy", curves=30)
    lazy = gpuscan.scan(CUBE.chunk(y=4), engine="cuda", curves=30)
    assert not driver.touched
    assert_same_figures(lazy.compute(), want)


def the_callers_device(driver):
    """Or, for an array on a device, that one."""
    import cupy

    driver.devices, cube = 2, CUBE[:, :2, :2]
    replace_cupys_kernels()
    with cupy.cuda.Device(1):
        gpuscan.scan(cube, engine="cuda")
        lazy = gpuscan.scan(cube.chunk(y=1), engine="cuda")
        there = cube.copy(data=to_device(cube.values))
    lazy.compute()
    gpuscan.scan(there)
    assert driver.launched_on == {1}


def tiles_fill_the_device(driver):
    """However many cores the host has, and however small Dask's chunks are."""
    cube = xr.DataArray(np.zeros((216, 4000), "u1"), dims=["time", "x"])
    driver.reported_bytes = driver.real_bytes = 16 << 30
    choose_engine("cuda")
    driver.log.clear()
    with dask.config.set(num_workers=64):
        gpuscan.scan(cube, engine="cuda")
    assert [pixels for what, _, pixels in driver.log if what == "gather"] == [4000]

    driver.log.clear()
    with dask.config.set(num_workers=2):
        gpuscan.scan(cube.chunk(x=10), engine="cuda").compute()
    assert [pixels for what, _, pixels in driver.log if what == "gather"] == [1000] * 4


def very_long_series_stay_on_the_cpu(driver):
    """Those of each window count."""
    tile.LONGEST_ON_DEVICE = 215
    for by, engine in (None, "cpu"), (108, "cuda"):
        assert gpuscan.scan(CUBE[:, :1], engine="cuda", by=by).attrs["gpuscan_engine"] == engine


def device_arrays(driver):
    """They give the figures and warnings of their copies on the host, and stay where they are."""
    replace_cupys_kernels()
    choose_engine("cuda")
    for host, view, options in device_cases():
        on_device = view_on_device(host, view)
        with warnings.catch_warnings(record=True, action="always") as expected:
            want = gpuscan.scan(view(host), engine="numpy", **options).compute()
        with warnings.catch_warnings(record=True, action="always") as heard:
            assert_same_figures(gpuscan.scan(on_device, **options).compute(), want)
        assert {str(each.message) for each in heard} == {str(each.message) for each in expected}
    with pytest.raises(InputError, match="too fine"):
        gpuscan.scan(CUBE.copy(data=to_device(CUBE.values * 1e300)), step=1e-20)


def only_results_come_back(driver):
    """Beside the records, the same few bytes for any size; and up goes an offset for each index."""
    replace_cupys_kernels()
    rng, record, beside = np.random.default_rng(0), figures_dtype().itemsize, set()
    for shape in (300, 4, 10), (3000, 4, 10), (300, 10, 20):
        values = to_device(rng.normal(size=shape).astype("f4"))
        data = xr.DataArray(values, dims=["time", "y", "x"], attrs={"valid_min": -2.0})
        for _ in range(2):  # the first time, tables go up too
            driver.bytes_up = driver.bytes_down = 0
            gpuscan.scan(data, max_bins=9)
        pixels = shape[1] * shape[2]
        assert driver.bytes_up < 8 * shape[0] + 20 * pixels + 2000
        beside.add(driver.bytes_down - pixels * record)
    # The records of 15 fields, and 68 outermost values.
    assert 0 < min(beside) - 15 * record - 68 * 4 <= max(beside) - 15 * record - 68 * 4 < 600, (
        beside
    )


def wrong_answers(driver):
    """Run with an emulator whose bin edges are shifted."""
    with pytest.raises(InputError, match="stand-in device disagrees with the reference"):
        choose_engine("cuda")
    with pytest.warns(GpuscanWarning, match="Using the cpu engine, as the stand-in device disag"):
        assert choose_engine("auto")[0] == "cpu"
