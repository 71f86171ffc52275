"""The fast engines give what the reference gives, however the same levels are presented."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuscan._core.figures import RECORD
from gpuscan._core.rule import Rule
from gpuscan._engines import reference
from gpuscan._engines.choice import choose_engine
from tests.strategies import blocks, draw_levels, rules
from tests.support import assert_same_figures


@pytest.fixture
def judge(engine):
    return choose_engine(engine)[1]


@pytest.fixture
def fast(engine, judge):
    if engine == "numpy":
        pytest.skip("the reference itself")
    return judge


@settings(max_examples=250)
@given(blocks(), rules(), st.sampled_from([0, 0, 40, 300]))
def test_engines_agree(fast, block_and_missing, rule, curves):
    block, missing = block_and_missing
    desired = reference.judge(block, rule, missing, curves)
    assert_same_figures(fast(block, rule, missing, curves), desired)


@settings(max_examples=25)
@given(blocks(most_samples=2500, most_pixels=2), rules(max_bins=(300, 1500)))
def test_engines_agree_on_long_series(fast, block_and_missing, rule):
    block, missing = block_and_missing
    assert_same_figures(fast(block, rule, missing), reference.judge(block, rule, missing))


@pytest.mark.parametrize("kind", ["float16", "partly in tenths", "packed", "clustered"])
def test_engines_agree_where_whole_runs_of_bins_are_ruled_out(fast, kind):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(20_000, 1))
    if kind == "float16":
        values = values.astype("f2").astype("f4")
    elif kind == "partly in tenths":
        values[5000:] = values[5000:].round(1)
    elif kind == "packed":
        values = np.rint(values * 300).astype("i2")
    else:
        values = values.round(1) + rng.normal(0, 0.003, values.shape)
    rule = Rule(max_bins=2500, exhaustive=True)
    assert_same_figures(fast(values, rule), reference.judge(values, rule))


@pytest.mark.parametrize(("noisy", "piled"), [(None, 20), (0, 30), (5, 0)])
def test_values_that_share_a_level_count_together_for_a_pile_up(judge, noisy, piled):
    values = np.append(np.full(18, 1), np.repeat(np.arange(1, 12), 2)).astype("f4") / 10
    if noisy is not None:
        twin = np.nextafter(np.float32(noisy + 1) / 10, 9)
        values = np.append(values, np.full(3 if noisy else 10, twin))
    assert judge(values[:, None], Rule())["n_piled"] == piled


@pytest.mark.parametrize("inexact", [0, 1000, 1999])
def test_doubles_lose_nothing_among_those_that_fit_a_float(fast, inexact):
    block = np.tile(np.random.default_rng(0).normal(size=(300, 1)).astype("f4").astype("f8"), 2000)
    block[0], block[1] = np.nan, block[2]
    block[1, inexact] += 1e-12
    distinct = fast(block, Rule(max_bins=1))["n_distinct"]
    np.testing.assert_array_equal(distinct, 298 + (np.arange(2000) == inexact))


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_more_samples_in_a_bin_than_16_bits_hold(fast, dtype):
    levels = np.random.default_rng(0).choice([0, 1, 2, 3, 700, 40_001, 65_535], (200_000, 1))
    block, rule = levels.astype(dtype), Rule(exhaustive=True)
    assert_same_figures(fast(block, rule), reference.judge(block, rule))


def test_a_curve_that_rises_to_a_million_bins(fast):
    block, rule = (
        np.array([[0, 0, 0, 1, 2, 2**30]]).T,
        Rule(max_bins=10**6, min_samples=2, exhaustive=True),
    )
    assert_same_figures(fast(block, rule), reference.judge(block, rule))


@given(blocks(), rules(), st.integers(0, 99))
def test_sample_order_does_not_matter(judge, block_and_missing, rule, seed):
    block, missing = block_and_missing
    shuffled = np.random.default_rng(seed).permuted(block, axis=0)
    assert_same_figures(judge(shuffled, rule, missing), judge(block, rule, missing))


@given(
    st.integers(0, 2**32),
    st.sampled_from([3, 14, 60]),
    st.sampled_from([(1, 0), (0.1, 273.15), (0.5, -3), (1 / 3, 0), (1e-7, 0), (2.5e9, 1e11)]),
    st.sampled_from(["f4", "f8"]),
)
def test_storage_and_units_do_not_matter(judge, seed, spread, units, dtype):
    levels = np.clip(draw_levels(np.random.default_rng(seed), 100, spread), -300, 300)
    # Floats show their lattice only where the smallest gap is at most eight steps.
    levels = np.append(levels, np.median(levels).round() + np.arange(4))[:, None]
    scale, offset = units
    rule = Rule(keep_pileups=True)
    desired = judge(levels.astype("i2"), rule)
    actual = judge((levels * scale + offset).astype(dtype), rule)
    for name in (name for name, figure in RECORD.items() if figure.physical):
        np.testing.assert_allclose(actual[name], desired[name] * scale, rtol=1e-3)
        actual[name] = desired[name]
    assert_same_figures(actual, desired)


def test_strides_batches_and_threads_do_not_matter(fast):
    cube = np.rint(np.random.default_rng(0).normal(100, 14, (300, 2500))).astype("u1")
    cube[:, 2000:] //= 8
    cube.flags.writeable = False
    desired = fast(cube, Rule(), 100)
    assert_same_figures(desired[::250], reference.judge(cube[:, ::250], Rule(), 100))
    views = [cube[::-1], np.asfortranarray(cube), np.repeat(cube, 2, axis=1)[:, ::2]] * 2
    with ThreadPoolExecutor(4) as pool:
        for actual in pool.map(lambda view: fast(view, Rule(), 100), views):
            assert_same_figures(actual, desired)


@pytest.mark.parametrize("shape", [(0, 3), (20, 0), (0, 0)])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_empty_blocks(fast, shape, dtype):
    block = np.zeros(shape, dtype)
    assert_same_figures(fast(block, Rule(), None, 3), reference.judge(block, Rule(), None, 3))
