"""Each step of the method, on each engine, against figures known beforehand."""

import math

import numpy as np
import pytest
import xarray as xr

import gpuscan
from gpuscan import Flag

RNG = np.random.default_rng(7)
NORMAL = RNG.normal(size=200)
LEVELS = np.rint(NORMAL * 14)


@pytest.fixture
def judge(engine):
    def judge(values, **rule):
        result = gpuscan.scan(xr.DataArray(np.asarray(values), dims="time"), engine=engine, **rule)
        return {name: variable.item() for name, variable in result.items()}

    return judge


@pytest.mark.parametrize(
    ("values", "flag", "n_valid", "n_piled"),
    [
        ([], Flag.no_data, 0, 0),
        ([np.nan, np.inf, -np.inf] * 5, Flag.no_data, 0, 0),
        ([1.0] * 9 + [np.nan], Flag.too_few_samples, 9, 0),
        ([0.0, -0.0] * 5, Flag.constant, 10, 0),
        ([0.0] * 50 + [1.0] * 10, Flag.saturated, 60, 50),
        ([0.0] * 50 + [10.0] * 10 + list(range(1, 10)), Flag.saturated, 69, 60),
    ],
)
def test_pixels_that_cannot_be_judged(judge, values, flag, n_valid, n_piled):
    found = judge(values)
    assert (found["flag"], found["n_valid"], found["n_piled"]) == (flag, n_valid, n_piled)
    assert found["best_bins"] == found["n_distinct"] == 0
    for name in "margin", "asymptote", "peak", "step", "relative_step":
        assert math.isnan(found[name])


def test_one_chance_tie_is_worth_ln_3(judge):
    assert judge(np.append(NORMAL, NORMAL[0]))["asymptote"] == pytest.approx(math.log(3))


def test_no_ties_and_no_structure_is_resolved(judge):
    found = judge(np.arange(100.0))
    assert (found["flag"], found["margin"], found["best_bins"]) == (Flag.resolved, 0, 1)


@pytest.mark.parametrize(("dry", "n_piled"), [(9, 0), (10, 10), (120, 120)])
def test_pileups_start_at_ten(judge, dry, n_piled):
    assert judge(np.append(np.zeros(dry), abs(NORMAL)))["n_piled"] == n_piled


def test_pileups_are_judged_as_if_absent(judge):
    rain = np.append(np.zeros(120), abs(NORMAL))
    assert judge(rain) == judge(abs(NORMAL)) | {"n_valid": 320, "n_piled": 120}
    assert judge(rain)["flag"] == Flag.resolved
    assert judge(rain, keep_pileups=True, max_bins=500)["flag"] == Flag.rounded


def test_min_margin_and_min_samples(judge):
    margin = judge(LEVELS)["margin"]
    assert judge(LEVELS, min_margin=margin - 1e-6)["flag"] == Flag.rounded
    assert judge(LEVELS, min_margin=margin)["flag"] == Flag.resolved
    with pytest.warns(gpuscan.GpuscanWarning, match="201 are needed"):
        assert judge(LEVELS, min_samples=201)["flag"] == Flag.too_few_samples


def test_step_rounds_halves_to_even_before_anything_else(judge):
    assert judge(NORMAL, step=0.25) == judge(np.rint(NORMAL * 4) / 4)
    assert judge([1.5, 2.5] * 10, step=1)["flag"] == Flag.constant


def test_the_search_stops_at_256_only_once_resolved(judge):
    comb = (
        np.repeat(np.arange(0, 4000, 1000), 30)
        + np.tile(np.arange(30) / 100, 4)
        + NORMAL[:120] / 1e3
    )
    curve = gpuscan.log_posterior(comb, np.arange(1, 2001))
    assert judge(comb)["best_bins"] == curve[:256].argmax() + 1
    assert judge(comb, exhaustive=True, max_bins=2000)["best_bins"] == curve.argmax() + 1 > 256


def test_step_and_relative_step(judge):
    found = judge(LEVELS * 0.1 + 280)
    assert found["step"] == pytest.approx(0.1)
    assert found["relative_step"] == pytest.approx(1 / LEVELS.std())


def test_a_float_neighbour_shares_its_level(judge):
    tenths = np.append(LEVELS / 10 + 7, [7.4, 7.4]).astype("f4")
    jittered = tenths.copy()
    jittered[-1] = np.nextafter(jittered[-1], np.float32(8))
    assert judge(jittered) == judge(tenths)


def test_a_lattice_whose_smallest_gap_is_eight_steps(judge):
    levels = np.append(np.arange(0, 800, 9), [800, 809, 809])
    whole = judge(levels)
    steps = {"step": 0.08, "effective_step": whole["effective_step"] / 100}
    assert judge(levels * 0.01) == pytest.approx(whole | steps)


def test_kelvin_to_celsius_in_float32(judge):
    kelvin = (LEVELS / 10 + 275).astype("f4")
    celsius = judge(kelvin - np.float32(273.15))
    assert celsius.pop("step") == pytest.approx(0.1, rel=1e-4)
    assert celsius.pop("effective_step") == pytest.approx(0.1, rel=1e-4)
    assert celsius == pytest.approx({key: judge(LEVELS)[key] for key in celsius})


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "i8", "u8", "f4", "f8"])
def test_values_at_the_limits_of_their_type(judge, dtype):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    found = judge(np.array([limits.min, limits.max] * 6, dtype))
    assert (found["flag"], found["n_distinct"], found["best_bins"]) == (Flag.rounded, 2, 1)
    assert found["step"] == pytest.approx(float(limits.max) - float(limits.min))
    assert found["relative_step"] == pytest.approx(2)


def test_subnormal_floats(judge):
    tiny = judge(LEVELS * 64 * 2.0**-1074)
    assert tiny == pytest.approx(
        judge(LEVELS) | dict.fromkeys(["step", "effective_step"], 2.0**-1068)
    )


def test_one_huge_outlier_hides_the_rest(judge):
    with pytest.warns(gpuscan.GpuscanWarning, match="would hide rounding"):
        found = judge(np.append(NORMAL.round(1), 1e8))
    assert (found["flag"], found["best_bins"]) == (Flag.resolved, 256)
