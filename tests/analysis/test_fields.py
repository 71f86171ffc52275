import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import gpuscan
from gpuscan._analysis.changes import find_changes
from gpuscan._analysis.fields import measure_fields
from gpuscan._pools.budget import Budget
from gpuscan._pools.threads import Threads
from gpuscan._read.files import open_source
from tests.scan.test_per_field import packed_by_field

STEPS = np.random.default_rng(0).uniform(0.02, 0.04, (120, 2))
STEPS[80:, 1] *= 10
STEPS[[10, 50], 0] = 0.7, 1.5


@pytest.fixture(scope="module")
def cube():
    return packed_by_field(STEPS).assign_coords(level=[850, 500]).assign_attrs(units="K")


def marked(steps, floor=0.0):
    return [np.flatnonzero(marks).tolist() for marks in find_changes(np.array(steps), floor)]


@pytest.mark.parametrize("chunks", [None, {"time": 7, "x": 5}])
def test_every_field_has_its_own_step(cube, chunks):
    steps = gpuscan.field_steps(cube.chunk(chunks) if chunks else cube)
    assert steps.dims == ("time", "level")
    np.testing.assert_allclose(steps, STEPS, rtol=1e-3)
    assert np.argwhere(steps.stands_out.values).tolist() == [[10, 0], [50, 0]]
    assert np.argwhere(steps.changed.values).tolist() == [[80, 1]]


def test_unrounded_empty_and_flat_fields():
    data = packed_by_field(np.zeros((5, 1)))[:, 0]
    data[1], data[2] = np.nan, 3
    np.testing.assert_array_equal(gpuscan.field_steps(data), [0, np.nan, np.nan, 0, 0])


@pytest.mark.parametrize("seed", range(20))
def test_changes_are_dated_exactly_despite_scatter(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(20, 80), rng.integers(100, 190)
    steps = rng.uniform(0.2, 0.35, 200)
    assert marked(steps) == [[], []]
    steps[first:second] *= 5
    assert marked(steps) == [[], [first, second]]


def test_the_newest_fields_stand_out_until_they_are_a_change():
    assert marked([0.0] * 50 + [0.5] * 3, 1e-4) == [[50, 51, 52], []]
    assert marked([0.0] * 50 + [0.5] * 8, 1e-4) == [[], [50]]
    assert marked([0.1, 0.1, np.nan, 0.1, 0.2, 0.2, 0.2]) == [[], [4]]
    assert marked([0.0, 1e-6] * 20 + [1e-5], 1e-4) == [[], []]


def test_the_command_names_the_days_and_writes_a_table_and_a_plot(cli, cube):
    cube.to_netcdf("cube.nc")
    ran = cli("fields cube.nc -o steps.csv --plot steps.png")
    assert "That changes once, and 2 of the 240 stand out." in ran.out.splitlines()[0]
    assert all(day in ran.out for day in ("2020-01-11", "2020-02-20", "2020-03-21"))
    table = pd.read_csv("steps.csv").pivot(index="time", columns="level", values="step")
    np.testing.assert_allclose(table[[850, 500]], STEPS, rtol=1e-3)
    assert imread("steps.png").shape[1] > 1000
    assert "exists" in cli("fields cube.nc -o steps.csv").refusal

    facts = json.loads(cli("fields cube.nc -o steps.nc --json").out)
    (change,) = facts["changes"]
    assert change["at"] == {"level": 500, "time": "2020-03-21"}
    assert change["after"] / change["before"] == pytest.approx(10, rel=0.2)
    stored = xr.load_dataset("steps.nc")
    np.testing.assert_allclose(stored.step, STEPS, rtol=1e-3)
    assert (stored.time == cube.time).all()
    assert (stored.cause == "stored").all()
    assert int(stored.stands_out.sum()) == 2


def test_fields_without_levels_are_named_by_their_dates(cli, cube):
    cube.sel(level=850).to_netcdf("cube.nc")
    odd = json.loads(cli("fields cube.nc --json").out)["stand_out"]
    assert [row["at"] for row in odd] == [{"time": "2020-01-11"}, {"time": "2020-02-20"}]


def test_stations_are_too_few_for_a_field(cli):
    xr.DataArray(np.ones((40, 3)), dims=["time", "station"], name="t").to_netcdf("few.nc")
    assert "has 3 values, too few" in cli("fields few.nc").refusal


@pytest.mark.parametrize("chunks", [(1, 1, 120, 100), (120, 2, 30, 25)])
def test_each_chunk_is_read_once_and_a_tight_budget_takes_fewer_pixels(tmp_path, chunks):
    data = packed_by_field(STEPS, (120, 100))
    data.to_netcdf(tmp_path / "a.nc", encoding={"t": {"zlib": True, "chunksizes": chunks}})
    source, reads = open_source(tmp_path / "a.nc"), np.zeros(data.shape, int)

    def read(box):
        reads[box] += 1
        return source.read(box)

    pool = Threads()
    pool.budget = lambda: Budget(60_000_000, 0, 1)
    np.testing.assert_allclose(measure_fields(replace(source, read=read), pool), STEPS, rtol=1e-3)
    assert reads.max() == 1
    pool.budget = lambda: Budget(10_000_000, 0, 1)
    with pytest.raises(gpuscan.InputError, match="--memory"):
        measure_fields(source, pool)


def test_info_gives_the_step_of_a_scan(cli, cube):
    cube.sel(level=850).to_netcdf("cube.nc")
    sample = json.loads(cli("info cube.nc --json").out)["variables"][0]["sample"]
    finding = cli("scan cube.nc -o a.nc --json").summary["finding"]
    assert (sample["step"], sample["cause"]) == (finding["effective_step"], "per_field")


def test_fields_that_mostly_have_no_step_do_not_hide_the_rest(cli):
    values = np.random.default_rng(0).normal(size=(20, 4, 10, 10))
    values[:, 3] = values[:, 3].round()
    xr.DataArray(values, dims=["time", "level", "y", "x"], name="t").to_netcdf("a.nc")
    assert cli("fields a.nc").out.startswith("The fields of t usually show no step, but 20 do.")
