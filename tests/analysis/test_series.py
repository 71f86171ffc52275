"""The functions on one series: what they take, and what they refuse."""

import doctest
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuscan
from gpuscan import Flag, InputError
from gpuscan._analysis import series as _series
from gpuscan._core.errors import listening
from gpuscan._scan import graph as scan

LEVELS = np.rint(np.random.default_rng(3).normal(50, 12, 120))
GAPPY = [*LEVELS, np.nan]

CONTAINERS = {
    "list": LEVELS.tolist(),
    "list with None": [*LEVELS.tolist(), None],
    "tuple of ints": tuple(int(level) for level in LEVELS),
    "2-D": LEVELS.reshape(10, 12),
    "masked": np.ma.masked_equal(np.append(LEVELS, -999).astype("i2"), -999),
    "Series": pd.Series(GAPPY),
    "nullable Series": pd.Series(GAPPY).astype("Int64"),
    "DataArray": xr.DataArray(GAPPY),
    "lazy DataArray": xr.DataArray(GAPPY).chunk(),
    "infinities": [*LEVELS, np.inf, -np.inf],
    "longdouble": LEVELS.astype(np.longdouble),
    **{
        order + code: LEVELS.astype(order + code)
        for order in "<>"
        for code in ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]
    },
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same(name):
    x = CONTAINERS[name]
    assert gpuscan.assess(x) == gpuscan.assess(LEVELS)
    assert gpuscan.log_posterior(x, 9) == gpuscan.log_posterior(LEVELS, 9)
    np.testing.assert_array_equal(gpuscan.density(x, 4).mean, gpuscan.density(LEVELS, 4).mean)


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [("i2", {"_FillValue": -32767, "scale_factor": 0.5}), ("f8", {"valid_range": [0.0, 250.0]})],
)
def test_a_dataarray_is_masked_and_unpacked_as_a_scan_does_it(dtype, attrs):
    series = xr.DataArray(np.append(LEVELS, -32767).astype(dtype), dims="time", attrs=attrs)
    verdict, scanned = gpuscan.assess(series), gpuscan.scan(series)
    assert (verdict.flag, verdict.n_valid) == (Flag.rounded, LEVELS.size)
    assert verdict.step == scanned.step.item()
    assert verdict.margin == pytest.approx(scanned.margin.item())


def test_the_input_is_left_alone():
    x = LEVELS.copy()
    gpuscan.assess(x, step=2)
    np.testing.assert_array_equal(x, LEVELS)


def test_long_series_take_the_compiled_engine_to_the_same_verdict():
    x = np.random.default_rng(1).normal(size=5000).round(2)
    verdict = gpuscan.assess(x)
    assert verdict.flag is Flag.rounded
    assert verdict.peak == pytest.approx(gpuscan.log_posterior(x, verdict.best_bins), abs=1e-8)


def test_optimal_bins_warns_of_rounding():
    with pytest.warns(gpuscan.GpuscanWarning, match="excessively rounded"):
        assert gpuscan.optimal_bins(np.random.default_rng(2).normal(size=1000).round(1)) == 42


def test_log_posterior_keeps_pileups_and_the_shape_of_bins():
    rain = np.append(np.zeros(50), np.random.default_rng(0).exponential(size=50))
    curve = gpuscan.log_posterior(rain, [[2, 3], [4, 10**12]])
    assert curve.shape == (2, 2)
    assert curve[1, 1] == pytest.approx(gpuscan.assess(rain, keep_pileups=True).asymptote)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpuscan.assess(["a", "b"]), "text"),
        (lambda: gpuscan.assess([1j, 2]), "complex"),
        (lambda: gpuscan.assess(pd.date_range("2000", periods=12)), "dates"),
        (lambda: gpuscan.assess([[1, 2], [3]]), "not an array of numbers"),
        (lambda: gpuscan.assess(LEVELS, max_bin=3), "did you mean 'max_bins'"),
        (lambda: gpuscan.assess(LEVELS, max_bins=0), "max_bins must be"),
        (lambda: gpuscan.assess(LEVELS, min_samples=2.5), "min_samples must be"),
        (lambda: gpuscan.assess(LEVELS, min_margin=-1), "min_margin must be"),
        (lambda: gpuscan.assess(np.arange(20) * 1e300, step=1e-300), "too fine"),
        (lambda: gpuscan.assess(LEVELS, step=0), "step must be"),
        (lambda: gpuscan.assess(LEVELS, step=np.nan), "step must be"),
        (lambda: gpuscan.assess(LEVELS, exhaustive="yes"), "true or false"),
        (lambda: gpuscan.log_posterior(LEVELS, 0), "bins must be"),
        (lambda: gpuscan.log_posterior(LEVELS, 2.5), "bins must be"),
        (lambda: gpuscan.log_posterior([], 2), "no finite values"),
        (lambda: gpuscan.optimal_bins([3, 3, 3]), "constant"),
        (lambda: gpuscan.density(LEVELS, 10**12), "bins must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("module", [_series, scan])
def test_examples_in_docstrings(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_examples_in_the_manual():
    outcome = doctest.testfile("../../docs/python.md")
    assert outcome.attempted > 0
    assert outcome.failed == 0


ON_A_SERIES = {
    "assess": gpuscan.assess,
    "optimal_bins": gpuscan.optimal_bins,
    "density": gpuscan.density,
    "density on given bins": lambda x: gpuscan.density(x, 5),
    "log_posterior": lambda x: gpuscan.log_posterior(x, 5),
}


@pytest.mark.parametrize("name", ON_A_SERIES)
@pytest.mark.parametrize(("size", "dtype"), [(300, "f8"), (300, "i2"), (20_000, "f4")])
def test_an_undeclared_fill_is_warned_of_as_by_a_scan(name, size, dtype):
    x = np.random.default_rng(0).normal(20, 3, size).round(1).astype(dtype)
    with listening(quiet=True) as clean:
        ON_A_SERIES[name](x)
    x[7] = -99
    with listening(quiet=True) as scanned:
        gpuscan.scan(xr.DataArray(x[:, None], dims=["time", "x"]))
    with pytest.warns(gpuscan.GpuscanWarning) as given:
        ON_A_SERIES[name](x)
    assert [str(each.message) for each in given if "fill" in str(each.message)] == scanned
    assert "holds -99" in scanned[0]
    assert not any("fill" in text for text in clean)


def test_a_list_is_assessed_without_xarray():
    code = "import sys, gpuscan; gpuscan.assess([1, 2, 4]); sys.exit('xarray' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
