"""``gpuscan info`` on archives, and the step that it finds."""

import json

import numpy as np
import pytest
import xarray as xr

from gpuscan._analysis import describe
from tests.read.files import DIMS, levels, write_netcdf


@pytest.fixture(autouse=True)
def few_headers(monkeypatch):
    monkeypatch.setattr(describe, "_MOST_HEADERS", 8)
    monkeypatch.setattr(describe, "_SAMPLED_FILES", 4)


def info(cli, *words):
    found = json.loads(cli("info . --json", *words).out)
    dims = {each["name"]: (each["dims"], each["estimated"]) for each in found["variables"]}
    return found["files_read"], dims


def test_a_long_series_is_told_from_a_few_files(cli):
    for n in range(12):
        write_netcdf(f"v_{2000 + n}.nc", levels((2, 3, 4), n), since=f"{2000 + n}-1-1")
    assert info(cli) == (4, {"v": ({"time": 24, "lat": 3, "lon": 4}, ["time"])})
    assert info(cli, "--sel time=2001") == (12, {"v": ({"time": 2, "lat": 3, "lon": 4}, [])})
    text = cli("info .").out
    assert "12 files; this is from 4 of them" in text
    assert "time=about 24, lat=3" in text


def test_a_warning_from_those_files_is_given_once(cli):
    for n in range(12):
        path, since = f"v_{2000 + n}.nc", f"{2000 + n}-1-1"
        write_netcdf(path, levels((2, 3, 4), n), since=since, scale_factor=1.0 + n)
    ran = cli("info . --json")
    assert ran.err.count("The packing of v varies") == 1
    assert [text[:23] for text in json.loads(ran.out)["warnings"]] == ["The packing of v varies"]


def test_files_that_lie_side_by_side_are_all_read(cli):
    for n in range(12):
        write_netcdf(f"v_{2000 + n}.nc", levels((5, 2, 4), n), lat=[2 * n, 2 * n + 1])
    assert info(cli) == (12, {"v": ({"time": 5, "lat": 24, "lon": 4}, [])})


def test_the_variables_of_every_kind_of_file_are_listed(cli):
    for name, count in ("pr", 5), ("tas", 9):
        for n in range(count):
            data = xr.DataArray(levels((1, 3, 4), n), {"time": [n]}, DIMS, name)
            data.to_netcdf(f"{name}_{2000 + n}.nc")
    _, dims = info(cli)
    assert {name: sizes["time"] for name, (sizes, _) in dims.items()} == {"pr": 5, "tas": 9}


def test_a_variable_that_the_first_file_lacks_is_listed(cli):
    for n in range(3):
        data = xr.DataArray(levels((1, 3, 4), n), {"time": [n]}, DIMS)
        xr.Dataset({"tas": data} | ({"pr": data} if n else {})).to_netcdf(f"run_{2000 + n}.nc")
    _, dims = info(cli)
    assert {name: sizes["time"] for name, (sizes, _) in dims.items()} == {"tas": 3, "pr": 2}


@pytest.mark.parametrize(
    ("part", "step"),
    [
        *((np.s_[:, level], 1) for level in range(4)),
        (np.s_[:, :, :4], 1),
        (np.s_[:0], None),
    ],
)
def test_a_harmed_level_or_region_gives_the_step_as_it_does_in_a_scan(cli, part, step):
    values = np.random.default_rng(0).normal(0, 2, (60, 4, 12, 12))
    values[part] = values[part].round()
    xr.DataArray(values, dims=["time", "level", "y", "x"], name="t").to_netcdf("a.nc")
    assert json.loads(cli("info a.nc --json").out)["variables"][0]["sample"]["step"] == step
