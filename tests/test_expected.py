"""Every engine reproduces the results of a separate implementation."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr

import gpuscan
from tests.support import expected, real_file


def assert_matches(pixel, case):
    assert gpuscan.Flag(int(pixel["flag"])).name == case["flag"]
    for name in case.keys() - {"name", "values", "isel", "flag"}:
        assert float(pixel[name]) == pytest.approx(case[name], abs=1e-6), name


@pytest.mark.parametrize("case", expected("series"))
def test_series(case, engine):
    assert_matches(gpuscan.scan(xr.DataArray(case["values"], dims="time"), engine=engine), case)
    assert_matches(vars(gpuscan.assess(case["values"])), case)


@pytest.mark.parametrize("case", expected("files"))
def test_files(case, engine):
    paths = sorted(real_file("").glob(case["file"]))
    parts = [xr.load_dataset(path, decode_times=False)[case["variable"]] for path in paths]
    result = gpuscan.scan(xr.concat(parts, "time"), engine=engine)
    counts = Counter(gpuscan.Flag(flag).name for flag in np.ravel(result.flag))
    assert counts == case["flag_counts"]
    for pixel in case["pixels"]:
        assert_matches(result.isel(pixel["isel"]), pixel)
