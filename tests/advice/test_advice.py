"""``gpuscan.advise``."""

import json
import math
import tracemalloc

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import gpuscan
from gpuscan import GpuscanWarning, InputError, advise
from gpuscan._advice import advise as advice_module
from gpuscan._advice import ladder, survey
from gpuscan._core.errors import listening
from tests.advice.cubes import flagged_share, gaussian, rounded
from tests.support import real_file

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def written(data, encoding, path, **options):
    """The data after a round trip through a netCDF file or a Zarr store."""
    dataset = data.to_dataset(name="v")
    write = dataset.to_zarr if path.suffix == ".zarr" else dataset.to_netcdf
    write(path, encoding={"v": encoding}, **options)
    return xr.load_dataset(path)["v"]


def test_real_temperatures_pass_at_the_advised_step_and_not_at_four_times_it(tmp_path):
    data = xr.load_dataset(real_file("tas_a1b_360day_240yr.nc"))["air_temperature"]
    advice = advise(data)
    shares = []
    for factor in 1, 4:
        encoding = advice.encoding | {"scale_factor": factor * advice.step}
        written(data, encoding, tmp_path / f"{factor}.nc")
        shares.append(flagged_share(gpuscan.scan(gpuscan.open_variable(tmp_path / f"{factor}.nc"))))
    assert shares[0] <= advice.tolerance < shares[1]
    assert shares[0] == advice.table.set_index("step")["share"][advice.step]
    assert (advice.record_length, advice.bits_short) == (240, 0)


@pytest.fixture(scope="module")
def source():
    """Unrounded Gaussian data with σ = 1, and the advice on it."""
    data = gaussian(120, 300)
    return data, advise(data)


@pytest.mark.parametrize("step", [0.02, 0.1, 0.25, 0.7, 1])
def test_missing_bits_are_estimated_to_within_one(source, step):
    data, truth = source
    advice = advise(rounded(data, step))
    assert advice.rounded_step == pytest.approx(step)
    assert abs(advice.bits_short - math.log2(step / truth.step)) <= 1 + 1e-9
    assert "bits short (an estimate" in str(advice)
    assert "estimate" not in str(truth)


def test_the_table_is_what_scans_give(source):
    data, advice = source
    table = advice.table
    assert (table["step"].diff().dropna() == table["step"].iloc[:-1].values).all()
    assert table["share"].iloc[-1] == 1
    for row in table.iloc[2:5].itertuples():
        assert row.share == flagged_share(gpuscan.scan(data, step=row.step))
    finer = table[table["step"] <= advice.step]
    assert len(finer) >= 3
    assert finer["share"].max() <= 0.05 < table["share"][len(finer)]
    assert finer["bits"].iloc[-1] == advice.bits


def test_a_pass_above_a_failure_does_not_count():
    table = pd.DataFrame({"step": [1, 2, 4, 8, 16], "share": [0, 0.05, 0.06, 0.01, 1]})
    assert ladder.coarsest_passing(table, 0.05) == 2
    assert ladder.coarsest_passing(table[2:], 0.05) is None


def test_tolerance_rule_and_record_length_move_the_step():
    data = gaussian(400, 40)
    step = advise(data).step
    assert advise(data, tolerance=0.9).step > step
    assert advise(data, min_margin=200).step > step
    assert "records of 400 samples;" in str(advise(data))
    gappy = advise(data.where(data.time < 100))
    assert (gappy.record_length, gappy.median_valid) == (400, 100)
    assert "a median of 100 are valid" in str(gappy)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("v.nc", {}),
        ("v.nc", {"format": "NETCDF3_CLASSIC"}),
        ("v.zarr", {"zarr_format": 2}),
        ("v.zarr", {"zarr_format": 3}),
    ],
)
def test_the_encoding_writes_the_lattice_that_was_tested(tmp_path, name, options):
    data = (1013.3 + gaussian(60, 30)).astype("float32")  # many values lie half-way between steps
    data[::7, 3] = np.nan
    advice = advise(data)
    assert (data / advice.step % 1 == 0.5).sum() > 10
    back = written(data.chunk(time=25), advice.encoding, tmp_path / name, **options)
    np.testing.assert_array_equal(back, rounded(data.astype("float64"), advice.step))
    assert json.loads(json.dumps(advice.encoding)) == advice.encoding


@given(
    st.integers(-(2**40), 2**40),
    st.sampled_from([2, 254, 255, 256, 65535, 65536, 2**31 - 1]),
    st.integers(-40, 40),
)
@example(0, 255, 0)
@example(1, 255, 0)
def test_the_type_is_the_smallest_that_holds_the_range_and_a_fill(first, levels, exponent):
    step = 2.0**exponent
    values = np.array([first, first + levels - 1, np.nan]) * step
    encoding = ladder.packed_encoding(values[0], values[1], step)
    assert encoding["dtype"] == ("int8" if levels < 256 else "int16" if levels < 65536 else "int32")
    stored = xr.conventions.encode_cf_variable(xr.Variable("x", values, encoding=encoding))
    np.testing.assert_array_equal(xr.decode_cf(xr.Dataset({"v": stored}))["v"], values)


def test_small_float32_values_keep_their_detail_beside_a_wide_range(tmp_path):
    data = gaussian(60, 20).astype("float32")
    data[0, 0] = 2**20
    with pytest.warns(GpuscanWarning, match="looks like an undeclared fill"):
        advice = advise(data)
    assert advice.bits > 26
    back = written(data, advice.encoding, tmp_path / "v.nc")
    np.testing.assert_array_equal(back, rounded(data.astype("float64"), advice.step))


def test_short_records_that_the_rule_judges_are_dithered_too():
    assert advise(gaussian(8, 300).round(1), min_samples=5).bits_short > 2


def test_large_data_is_sampled_but_its_whole_range_is_covered(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MOST_PIXELS", 25)
    data = gaussian(40, 600)
    data[:, :300] = np.nan
    data[:, 7], data[0, 8] = -900, 5000  # pixels that are never judged
    advice = advise(data)
    assert (advice.n_sampled, advice.n_pixels, advice.table["judged"].min()) == (25, 300, 25)
    assert "25 of 300 pixels" in str(advice)
    back = written(data, advice.encoding, tmp_path / "v.nc")
    np.testing.assert_allclose(back, data, rtol=0, atol=advice.step / 2)


def test_the_sample_depends_on_the_seed_alone(monkeypatch):
    monkeypatch.setattr(survey, "MOST_PIXELS", 20)
    data = xr.DataArray(gaussian(30, 120).values.reshape(30, 10, 12), dims=["time", "y", "x"])
    table = advise(data).table
    assert advise(data.transpose("x", "time", "y").chunk(time=8, x=5, y=3)).table.equals(table)
    assert not advise(data, seed=1).table.equals(table)


@pytest.mark.parametrize("held", ["by Dask", "in a file", "in memory"])
def test_large_data_is_never_held_whole(tmp_path, monkeypatch, held):
    monkeypatch.setattr(survey, "MOST_PIXELS", 10)
    monkeypatch.setattr("gpuscan._scan.fields._POINTS", 400)  # the fixed sample of each field
    monkeypatch.setattr("gpuscan._scan.fields._READ_SAMPLES", 1 << 17)  # 1 MB, as below
    monkeypatch.setattr(advice_module, "_LARGEST_IN_MEMORY", 0)
    values = dask.array.random.default_rng(0).normal(size=(400, 10_000), chunks=(20, 5000))
    data = xr.DataArray(values, dims=["time", "x"], name="v")
    if held == "in a file":
        data.to_netcdf(tmp_path / "v.nc")
        data = xr.open_dataarray(tmp_path / "v.nc")
    elif held == "in memory":
        data = data.compute()
    advise(gaussian(400, 2))  # so that compiling is not measured
    with data, dask.config.set({"scheduler": "synchronous", "array.chunk-size": "1MB"}):
        tracemalloc.start()
        try:
            assert advise(data).n_pixels == 10_000
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < data.nbytes / 2


def test_dry_days_are_not_rounding_and_stay_zero(tmp_path):
    rain = np.exp(gaussian(150, 40)).where(gaussian(150, 40, seed=1) > 0, 0)
    advice = advise(rain)
    assert advice.bits_short == 0
    back = written(rain, advice.encoding, tmp_path / "v.nc")
    assert (back.values[rain.values == 0] == 0).all()
    assert flagged_share(gpuscan.scan(back)) <= 0.05
    assert abs(math.log2(advise(rain.round(1)).step / advice.step)) <= 1


def test_pixels_that_a_step_would_flatten_count_against_it():
    quiet = gaussian(60, 20, seed=1) * 1e-5
    advice = advise(xr.concat([gaussian(60, 20), quiet], "x"))
    assert advice.step < 1e-6
    assert advice.table["flattened"].max() >= 20


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_are_advised_when_no_step_fits(tmp_path, dtype):
    data = gaussian(60, 20).astype(dtype)
    data[:, 0] = 1e20
    advice = advise(data)
    assert (advice.step, advice.bits, advice.encoding) == (None, None, {"dtype": dtype})
    assert "No step" in str(advice)
    xr.testing.assert_equal(written(data, advice.encoding, tmp_path / "v.zarr"), data)


def test_missing_bits_are_unknown_when_no_step_fits():
    data = gaussian(60, 20).round(1)
    data[:, 0] = 1e9
    advice = advise(data)
    assert (advice.step, advice.bits_short) == (None, None)
    assert "already rounded" in str(advice)


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1021])
def test_the_advice_scales_with_the_data(scale):
    data = gaussian(40, 20)
    assert advise(data * scale).step == advise(data).step * scale


EXTREMES = [0, 5e-324, 1e-320, 1e-300, 1, 7.4, np.nextafter(7.4, 8), 1e308, np.finfo(float).max]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=25)
@given(st.lists(st.sampled_from([*EXTREMES, *(-x for x in EXTREMES[1:])]), min_size=2, unique=True))
@example([-EXTREMES[-1], EXTREMES[-1]])
@example([0, 5e-324])
def test_values_at_the_limits_of_their_type(values):
    data = xr.DataArray(np.resize(np.array(values, float), (2, 19)), dims=["x", "time"])
    with listening(quiet=True) as heard:
        advice = advise(data)
    assert all("looks like an undeclared fill" in text for text in heard)
    assert advice.step is None or 0 < advice.step < np.inf
    assert "records of 19 samples" in str(advice)
    json.dumps([advice.encoding, advice.bits_short, advice.rounded_step], allow_nan=False)
    assert np.isfinite(gpuscan.dither(data, seed=0)).all()


def test_advice_on_rounded_data_covers_its_source(tmp_path):
    data = 30 * gaussian(80, 30)
    advice = advise(rounded(data, 8).astype("int16"))
    low, high = float(data.min()), float(data.max())
    assert advice.bits >= ladder.bits_needed(low, high, advice.step)
    back = written(data, advice.encoding, tmp_path / "v.nc")
    np.testing.assert_allclose(back, data, rtol=0, atol=advice.step / 2)


def test_packed_and_masked_input_is_advised_in_physical_units(tmp_path):
    data = 280 + gaussian(80, 30).round(1)
    data[0, 0], data[1, 1] = np.nan, 900
    packing = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 280.0, "_FillValue": -999}
    written(data.assign_attrs(valid_range=np.int16([-500, 500])), packing, tmp_path / "v.nc")
    plain = advise(data.where(data < 500))
    opened = advise(gpuscan.open_variable(tmp_path / "v.nc"))
    with pytest.warns(GpuscanWarning, match="scale_factor, valid_range would be wrong"):
        raw = advise(xr.load_dataarray(tmp_path / "v.nc", mask_and_scale=False))
    assert plain.encoding == opened.encoding == raw.encoding


def test_infinite_values_are_outside_the_range_and_warned_of():
    data = gaussian(40, 10)
    data[0, 0] = np.inf
    with pytest.warns(GpuscanWarning, match="infinite values"):
        assert advise(data).bits < 20


def test_one_series_and_a_pooled_scene():
    scene = gaussian(20, 30).rename(time="y")
    pooled = advise(scene.chunk(y=7), ["y", "x"])
    assert (pooled.record_length, pooled.n_pixels) == (600, 1)
    assert pooled.table.equals(advise(xr.DataArray(scene.values.ravel(), dims="time")).table)


@pytest.mark.parametrize(
    "values",
    [
        np.ones((20, 3)),
        np.full((20, 3), np.nan),
        np.empty((0, 3)),
        np.empty((20, 0)),
        np.eye(40),
    ],
    ids=["constant", "missing", "no steps", "no pixels", "saturated"],
)
def test_nothing_to_judge(values):
    with pytest.raises(InputError, match="No pixel can be judged"):
        advise(xr.DataArray(values, dims=["time", "x"]))


def test_short_series_are_refused_with_a_way_out():
    with pytest.warns(GpuscanWarning, match="--block"), pytest.raises(InputError, match="No pixel"):
        advise(xr.DataArray(np.arange(15).reshape(5, 3), dims=["time", "x"]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tolerance": 5}, "share below 1"),
        ({"tolerance": -0.1}, "tolerance must be"),
        ({"seed": 0.5}, "seed must be"),
        ({"step": 0.1}, "chooses the step itself"),
        ({"tolerence": 0.1}, "no option 'tolerence'"),
        ({"engine": "gpu"}, "no engine 'gpu'"),
        ({"data": xr.Dataset()}, "takes an xarray DataArray"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        advise(**{"data": gaussian(20, 2)} | options)
