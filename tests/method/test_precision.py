"""The step that is found is the one that was laid on, and none is found where none was."""

import numpy as np
import pytest

import gpuscan
from benchmarks import detection
from benchmarks import roundings as lay
from gpuscan import Cause, Impact
from gpuscan._core.figures import PRECISION
from gpuscan._core.rule import Rule
from gpuscan._engines import reference
from gpuscan._engines.choice import choose_engine
from gpuscan._method.hidden import quantogram
from gpuscan._method.reach import within_reach
from tests.support import assert_same_figures, real_file

RULE = Rule(max_bins=20)
RNG = np.random.default_rng(7)
SERIES = {
    "temperature": RNG.normal(7, 2, (30, 400)),
    "rain": RNG.gamma(0.7, 3, (30, 400)) * (RNG.random((30, 400)) > 0.3),
    "cloud": RNG.beta(3, 2, (30, 400)) * 100,
}
CAUSES = {
    Cause.stored: ["−9999"],
    Cause.bits: ["bits", "BitRound", "float16"],
    Cause.digits: ["digits"],
    Cause.table: ["table", "dBZ"],
}
each_kind = pytest.mark.parametrize(
    ("kind", "on", "rounding"), detection.KINDS, ids=[f"{k}, {on}" for k, on, _ in detection.KINDS]
)


def laid(on, rounding, pixels=30):
    rng = np.random.default_rng(1)
    return np.stack([rounding(row, rng)[0] for row in SERIES[on][:pixels]], axis=1)


def judge(block, engine="cpu", rule=RULE):
    return choose_engine(engine)[1](block, rule)


def assert_same_precision(actual, desired):
    assert_same_figures(actual[list(PRECISION)], desired[list(PRECISION)])


@each_kind
def test_each_kind_of_rounding_is_found_and_named(kind, on, rounding):
    assert detection.found(SERIES[on], rounding).mean() >= 0.9
    named = (cause for cause, words in CAUSES.items() if any(word in kind for word in words))
    causes = judge(laid(on, rounding))["cause"]
    assert np.bincount(causes).argmax() == next(named, Cause.hidden)


@each_kind
def test_engines_agree_on_each_kind(engine, kind, on, rounding):
    if engine == "numpy":
        pytest.skip("the reference itself")
    block = laid(on, rounding, 4)
    assert_same_figures(judge(block, engine), reference.judge(block, RULE))


@pytest.mark.parametrize("on", ["temperature", "rain"])
@pytest.mark.parametrize("how", detection.SWEEPS)
def test_uniform_steps_up_to_sigma_are_found_from_300_samples(on, how):
    for sigmas in 0.03, 0.1, 0.4, *[0.75, 1] * ("half" not in how):
        rounding = lay.in_sigmas(sigmas, detection.SWEEPS[how])
        assert detection.found(SERIES[on][:, :300], rounding).mean() >= 0.9, sigmas


@pytest.mark.parametrize("values", [4, 5, 6, 8])
def test_a_few_values_rounded_twice_give_as_good_a_step_as_they_can(values):
    assert detection.reached(values) == pytest.approx(detection.best_possible(values), abs=0.025)


def seasons(pixels=30):
    """A narrow winter, and then a wide summer."""
    rng = np.random.default_rng(3)
    return np.hstack([rng.normal(9, 0.4, (pixels, 150)), rng.uniform(10, 17, (pixels, 150))])


@pytest.mark.parametrize("sigmas", [0.1, 0.2, 0.4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_rounded_season_is_found_though_it_spans_few_steps(sigmas, sign):
    rounding = lay.in_sigmas(sigmas, detection.SWEEPS["half the record"])
    assert detection.found(sign * seasons(), rounding).mean() >= 0.9


@pytest.mark.parametrize("far", [np.nan, -9999, 9999])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("pile", "step"), [(8, 2.25), (9.9, 0)])
def test_a_pile_up_is_one_of_the_steps_unless_values_crowd_up_to_it(engine, pile, step, sign, far):
    x = np.concatenate([[pile] * 140, [10.25] * 10, seasons(1)[0, 150:] - 0.1, [far]])
    (found,) = judge(sign * x[:, None], engine)
    assert found["effective_step"] == pytest.approx(step)
    assert (found["impact"] != Impact.negligible) == (step > 0)


def test_a_record_that_repeats_a_few_years_is_no_table(engine):
    x = np.random.default_rng(0).normal(15, 3, (360, 5)).round(3)
    x[310:] = x[:50]
    assert set(judge(x, engine)["cause"]) == {Cause.stored}


@pytest.mark.parametrize(("above", "cause"), [([10] * 30, "stored"), ([10] * 9 + [11], "bits")])
def test_two_values_show_granular_bit_rounding_but_one_may_be_a_bound(engine, above, cause):
    x = np.append(np.arange(50, 159) / 16, above).astype("f4")
    assert judge(x[:, None], engine)["cause"] == Cause[cause]


@pytest.mark.parametrize("unit", [1e-45, 0.3, 1 / 3, 7])
def test_exact_ratios_are_not_left_to_rounding_error(engine, unit):
    levels = np.rint(np.random.default_rng(0).gamma(2, 3, (30, 40)))
    levels[12:, :20] = np.nan
    levels[::3, 20:] *= 2
    block = levels.astype("f4") * np.float32(unit)
    assert_same_precision(judge(block[::-1], engine), reference.judge(block, RULE))


def test_a_long_series_shows_finer_steps_and_smaller_shares(engine):
    x = np.random.default_rng(0).normal(size=4000)
    fine = lay.jittered(0.015, 0.03)(x, RNG)[0]
    tenth = np.where(np.arange(x.size) < 400, lay.to_step(x, 0.25), x)
    found = judge(np.stack([fine, tenth], axis=1), engine)
    assert found["effective_step"] == pytest.approx([0.015, 0.25], rel=0.01)
    assert found["step_share"] == pytest.approx([0.98, 0.1], abs=0.03)


def lumpy(rng, size, pixels):
    """Unrounded series with seasons, ice, drizzle, modes and memory."""
    noise, month = rng.normal(size=(size, pixels)), np.arange(size)[:, None]
    season = np.sin(month * np.pi / 6 + rng.uniform(0, 7, pixels))
    yield noise
    yield 5 * season + noise
    yield np.maximum(3 * season + noise, 0) + rng.normal(0, 0.02, noise.shape)
    yield rng.gamma(0.3, 1, noise.shape)
    yield noise + 8 * (rng.random(noise.shape) < 0.3)
    yield noise.cumsum(axis=0)
    yield rng.beta(0.3, 0.3, noise.shape)


@pytest.mark.parametrize("size", [40, 300, 2500])
def test_lumps_are_not_taken_for_rounding(size):
    block = np.hstack([*lumpy(np.random.default_rng(size), size, 100_000 // size)])
    judged, harmed, coarser = detection.false_alarms(block.astype("f4"))
    assert judged == block.shape[1]
    assert max(harmed, coarser) <= 0.002 * judged


@pytest.mark.parametrize("ratio", [0.8, 0.9, 0.97, 1.03, 1.11, 1.25, 1.5])
def test_the_beat_of_two_lattices_is_no_coarse_step(engine, ratio):
    x = np.random.default_rng(0).normal(0, 60, (20_000, 1))
    (found,) = judge(np.rint(lay.to_step(x, ratio) + 0.1), engine)
    assert found["effective_step"] in (1, pytest.approx(ratio, rel=0.02))


@each_kind
@pytest.mark.parametrize("far", [-99_999, 9.96921e36])
def test_one_far_value_changes_nothing(kind, on, rounding, far):
    block = laid(on, rounding, 10)
    spoiled = np.vstack([block, np.full_like(block[:1], far)])
    assert_same_precision(judge(spoiled), judge(block))


@pytest.mark.parametrize(
    ("on", "rounding"),
    [
        ("temperature", detection.FAHRENHEIT),
        ("temperature", lay.partly(0.5, 0.1, 0.4)),
        ("temperature", lay.through(lay.CALIBRATION, 0.01)),
        ("rain", lay.jittered(0.5, 0.05)),
        ("rain", lay.through(lay.RADAR)),
    ],
)
@pytest.mark.parametrize(("scale", "offset"), [(1.8, 32), (1, 273.15), (1 / 86400, 0), (-3, 0)])
def test_order_and_units_do_not_matter(engine, on, rounding, scale, offset):
    block = laid(on, rounding, 3).astype("f8")
    actual = judge(RNG.permuted(block, axis=0) * scale + offset, engine)
    for name in "effective_step", "reach_sigma":
        actual[name] /= abs(scale)
    assert_same_precision(actual, judge(block, engine))


def test_bits_in_other_units_are_found_as_a_table():
    block = laid("rain", lay.bit_round(3))
    kept, converted = judge(block), judge(block * np.float32(0.0394))
    assert set(converted["cause"]) <= {Cause.table, Cause.hidden}
    ratios = converted["coarseness"] / kept["coarseness"]
    assert np.mean(np.abs(ratios - 1) < 0.15) >= 0.8


@pytest.mark.parametrize(
    ("step", "impact"),
    [(0.028, Impact.negligible), (0.032, Impact.quantiles), (0.37, Impact.moments)],
)
def test_impact_follows_the_step_over_sigma(step, impact):
    x = SERIES["temperature"][0]
    x = lay.to_step(x / x.std(), step)
    found = gpuscan.assess(x)
    assert (found.cause, found.impact, found.step_share) == (Cause.stored, impact, 1)
    assert found.coarseness == pytest.approx(step / x.std())


def test_a_stuck_value_is_not_a_step(engine):
    x = SERIES["temperature"][0].copy()
    x[50:130] = x[50]
    (found,) = judge(x[:, None], engine, Rule(max_bins=2000))
    assert (found["flag"], found["cause"]) == (gpuscan.Flag.rounded, Cause.repeated_value)
    assert (found["effective_step"], found["impact"]) == (0, Impact.negligible)


def test_the_quantogram_peaks_at_the_hidden_step():
    x = laid("temperature", detection.FAHRENHEIT, 1)[:, 0]
    steps, shares, least = quantogram(within_reach(x))
    best = np.argmax(shares - least)
    assert (steps[best], shares[best]) == pytest.approx((5 / 9, 0.95), rel=0.02)


@pytest.mark.parametrize(
    ("variable", "place", "years", "cause", "step", "share"),
    [
        ("tasmax", 0, ("1950", "1975"), Cause.hidden, 0.556, 0.95),
        ("tasmax", 1, ("1950", "1975"), Cause.hidden, 0.556, 0.95),
        ("tasmax", 0, ("1979", "2013"), Cause.stored, 0.1, 1),
        ("tasmax", 2, ("1979", "2013"), Cause.hidden, 0.5, 0.96),
        ("pr", 0, ("1950", "1975"), Cause.hidden, 0.263, 0.72),
        ("pr", 0, ("1979", "2013"), Cause.hidden, 0.204, 0.77),
    ],
)
def test_stations(variable, place, years, cause, step, share):
    data = gpuscan.open_variable(real_file("stations_ahccd_0p1_23360d.nc"), variable)
    found = gpuscan.assess(data.isel(location=place).sel(time=slice(*years)))
    assert found.cause == cause
    assert (found.effective_step, found.step_share) == pytest.approx((step, share), rel=0.02)


@pytest.mark.parametrize("variable", ["surftemp", "temp"])
def test_isccp_temperatures_never_fall_back_to_their_tenths(variable):
    real_file("")
    steps = judge(detection.read("isccp_monthly_1995-2000.nc", variable))["effective_step"]
    assert steps.min() > 0.4
    assert np.mean(steps < 0.55) > 0.95


@pytest.mark.parametrize(("name", "step"), [("OSTIA SST", 0.01), ("COBE SST", 0.001)])
def test_finely_packed_sst_is_harmless(name, step):
    real_file("")
    found = judge(detection.read(*detection.UNROUNDED[name])[:, ::5])
    found = found[found["impact"] != Impact.not_judged]
    assert np.median(found["effective_step"]) == pytest.approx(step, rel=1e-3)
    assert set(found["impact"]) == {Impact.negligible}
