"""The opening sentence, the rows under it, and the gate."""

import json

import numpy as np
import pytest
import xarray as xr

import gpuscan
from gpuscan._analysis.summary import summarize
from gpuscan._analysis.verdict import answer

RNG = np.random.default_rng(0)
CELSIUS = RNG.normal(10, 5, (400, 40))
RAIN = RNG.gamma(0.7, 4, (400, 40)).astype("f4")


def said(values, units="degC", **options):
    data = xr.DataArray(values, dims=["time", "x"], attrs={"units": units})
    return answer("t", summarize(gpuscan.scan(data, **options)))


def test_fahrenheit_kept_as_tenths_of_celsius():
    assert said((np.rint(CELSIUS * 1.8) / 1.8).round(1)) == (
        "t has a step of 0.556 degC (whole °F, hidden under finer storage), which adds an rms "
        "error of 0.16 degC and harms quantiles."
    )


def test_bits_are_counted():
    bits = ((RAIN.view("u4") + np.uint32(1 << 17)) >> 18 << 18).view("f4")
    assert "(5 mantissa bits)" in said(bits, "mm")


def test_fine_rounding_harms_nothing_and_unrounded_data_has_no_step():
    assert said(CELSIUS.round(2)).endswith("an rms error of 0.0029 degC and harms nothing.")
    assert said(CELSIUS).startswith("t shows no step")


def test_a_harmed_minority_leads():
    values = CELSIUS.round(2)
    values[:, :3], values[:, 3] = CELSIUS[:, :3].round(), (CELSIUS[:, 3] / 3).round() * 3
    text = said(values)
    assert text.startswith(
        "In 10.0% of the pixels, t typically has a step of 1 degC (whole °C, as stored)"
    )
    assert text.endswith("harms quantiles (in 2.5%, moments too).")


def test_pixels_that_rounding_may_have_flattened_are_not_called_unharmed():
    values = CELSIUS.round(2)
    values[:, :5] = 10
    assert said(values).endswith("harms nothing where it could be judged.")


def test_levels_that_share_one_packing_get_a_row_each(cli):
    mean = np.array([1e-2, 4e-5, 3e-6])[:, None, None]
    values = mean * np.exp(RNG.normal(0, 0.15, (240, 3, 4, 5)))
    data = xr.DataArray(values, {"level": [1000, 200, 50]}, ("time", "level", "y", "x"), "q")
    packing = {"dtype": "i2", "scale_factor": 3e-7, "add_offset": 9.8e-3, "_FillValue": 32767}
    data.to_netcdf("q.nc", encoding={"q": packing})
    rows = cli("scan q.nc -o a.nc").out.partition("Levels:\n")[2].splitlines()[1:4]
    assert [(row.split()[0], row.split()[-1]) for row in rows] == [
        ("1000", "nothing"),
        ("200", "quantiles"),
        ("50", "moments"),
    ]
    summary = cli("scan q.nc -o a.nc --update --json").summary
    assert [level["precision"]["impacts"]["moments"] for level in summary["levels"]] == [0, 0, 20]
    assert summary["declared"] == ["packed with scale 3e-07, offset 0.0098"]


def test_variables_get_a_row_each(cli):
    t = xr.DataArray(CELSIUS, dims=["time", "x"])
    xr.Dataset({"fine": t, "coarse": t.round()}).to_netcdf("two.nc")
    rows = cli("scan two.nc --all-vars -o a.nc").out.partition("Variables:\n")[2].splitlines()[1:3]
    assert {row.split()[0]: row.split()[-1] for row in rows} == {
        "fine": "nothing",
        "coarse": "quantiles",
    }


@pytest.mark.parametrize(
    ("rounded", "more", "options", "status"),
    [
        (9, 0, "--fail-above 0.2", 0),
        (9, 0, "--fail-above 0.05", 3),
        (9, 0, "--fail-above 0.2 --fail-in last", 3),
        (9, 0, "--fail-above 0.2 --fail-in last --fail-on quantiles", 3),
        (9, 0, "--fail-above 0.2 --fail-in last --fail-on moments", 0),
        (9, 3, "--fail-above 0.2 --fail-in last --fail-on quantiles", 3),
        (4, 0, "--fail-above 0.2 --fail-in last --fail-on quantiles", 0),
        (4, 0, "--fail-above 0.2 --fail-in any --fail-on quantiles", 3),
        (4, 0, "--fail-on quantiles", 3),
    ],
)
def test_the_gate_sees_one_rounded_window_among_ten(cli, rounded, more, options, status):
    """``more`` steps begin an eleventh window, which is too short to judge."""
    values = np.concatenate([CELSIUS, CELSIUS[:more]])
    values[40 * rounded : 40 * rounded + 40] = values[40 * rounded : 40 * rounded + 40].round()
    xr.DataArray(values, dims=["time", "x"], name="t").to_netcdf("a.nc")
    ran = cli("scan a.nc -o b.nc --by 40 --json", options)
    assert ran.status == status
    assert json.loads(ran.out)["exceeded"] == ["t"] * bool(status)
    if status and "--fail-in" in options:
        assert f"of t in window {40 * rounded} " in ran.err
    assert ("tests window 360" in ran.err) == bool(more)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--fail-on quantile", "did you mean 'quantiles'"),
        ("--fail-in last", "add --by"),
        ("--fail-in last --by month", "pools the years"),
    ],
)
def test_a_gate_that_could_not_do_its_job_is_refused(cli, options, words):
    assert words in cli("scan a.nc -o b.nc", options).refusal


def test_a_gate_on_the_flag_says_when_it_passes_harmed_data(cli):
    jittered = CELSIUS.round() + np.random.default_rng(1).normal(0, 0.02, CELSIUS.shape)
    xr.DataArray(jittered, dims=["time", "x"], name="t").to_netcdf("a.nc")
    ran = cli("scan a.nc -o b.nc --fail-above 0.5")
    assert ran.status == 0
    assert "harms quantiles, above 0.5. --fail-on quantiles" in ran.out


def test_declared_bits_are_reported_and_warned_of(cli):
    data = xr.DataArray(RAIN, dims=["time", "x"], name="pr")
    data.to_netcdf("a.nc", encoding={"pr": {"significant_digits": 3, "quantize_mode": "BitRound"}})
    text = cli("scan a.nc -o b.nc").out
    assert "(3 mantissa bits)" in text.splitlines()[0]
    assert "Declared: 3 significant bits" in text
    assert "That rounding is relative to the value" in text


def test_a_gate_on_any_window_names_one_that_it_could_not_test(cli):
    values = CELSIUS.copy()
    values[120:160] = 10  # as a step of many standard deviations leaves it
    xr.DataArray(values, dims=["time", "x"], name="t").to_netcdf("a.nc")
    ran = cli("scan a.nc -o b.nc --by 40 --fail-on quantiles --fail-in any --fail-above 0.2")
    assert ran.status == 0
    assert "No pixel of t was judged in window 120, which the gate passes" in ran.out


def test_short_series_among_much_land_are_not_called_masked(cli):
    sea = xr.DataArray(CELSIUS[:3], dims=["time", "x"], name="t")
    sea.where(sea.x < 5).to_netcdf("a.nc")
    assert "the series are too short" in cli("scan a.nc -o b.nc").out.splitlines()[0]
