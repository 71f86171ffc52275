"""What lets the cpu engine skip work: the bound on L(M), and the jumps of the lattice search."""

import numba
import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gpuscan._engines.cpu import lattice
from gpuscan._engines.cpu.screen import make_pairs, screen, weight_unit
from gpuscan._engines.cpu.sums import Series, make_ranks, prepare
from gpuscan._engines.cpu.tables import tables_for
from gpuscan._method.lattice import find_lattice, positions
from gpuscan._method.levels import Levels
from gpuscan._method.posterior import asymptote, log_posterior, penalty
from tests.strategies import draw_floats, draw_levels


@numba.njit
def run_screen(series, tables, ranks, pairs, first, last):
    prepare(series, tables, ranks, 1, last)
    return screen(series, tables.gain, ranks, pairs, first, last, 10**6)


def excess_of_bound(values, counts, first, last):
    """The bound less the true S(M), for M from first to last."""
    levels = Levels(values, counts, 1.0)
    below = np.append(0, np.cumsum(counts)).astype("i4")
    limit, tables = asymptote(levels), tables_for(levels.size, 1)
    series = Series(values.astype("i4"), below, len(values), levels.top, levels.size, limit)
    pairs = make_pairs(len(values), last)
    assume(run_screen(series, tables, make_ranks(len(values)), pairs, first, last))
    bins = np.arange(first, last + 1)
    true = log_posterior(levels, bins) + penalty(levels.size, bins)
    return limit + pairs.sums.view("u4")[bins] * weight_unit.py_func(series, tables.gain) - true


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.sampled_from([17, 40, 64, 100, 256, 1000, 1024, 65_535, 10**6, 2**30, 2**31 - 1]),
    st.sampled_from([15, 257, 60_000, 2**24 - 400]),
)
def test_the_bound_is_never_below_the_sum(seed, top, first):
    first = min(first, top // 2)
    last, rng = min(top - 1, first + 300), np.random.default_rng(seed)
    # Values on and beside the edges of some M in the range, clusters, and shared levels.
    bins = rng.integers(first, last + 1, 30)
    edges = -(-rng.integers(0, bins + 1) * top // bins)
    near = rng.integers(0, top // first + 1, (2, 30))
    values = np.concatenate([edges, edges - 1, edges - near[0], top - near[1, :4], [0, top]])
    values = np.clip(values, 0, top)
    values = np.sort(np.append(values, top)) if top == 2**31 - 1 else np.unique(values)
    counts = rng.geometric(rng.choice([0.9, 0.01]), values.size)
    assert excess_of_bound(values, counts, first, last).min() > -1e-9


@given(st.integers(0, 2**32), st.sampled_from([20, 200]))
def test_the_bound_is_close_on_packed_data(seed, spread):
    values, counts = np.unique(
        draw_levels(np.random.default_rng(seed), 300, spread), return_counts=True
    )
    values = (values - values[0]).astype(int)
    assume(50 < values[-1] < 4000)
    excess = excess_of_bound(values, counts, 20, values[-1] - 1)
    assert -1e-9 < excess.min() <= excess.max() < 0.05


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from(["f4", "f8"]), st.sampled_from([4, 12, 80]))
def test_jumps_miss_no_lattice(seed, dtype, size):
    rng = np.random.default_rng(seed)
    values = draw_floats(rng, size, rng.choice([30, 3e3, 1e5]), dtype)
    step = np.diff(np.unique(values)).min(initial=1)
    values += (rng.uniform(-1, 1, size) * rng.choice([0, 0.003, 0.01]) * step).astype(dtype)
    values = np.unique(values).astype("f8")
    assume(values.size > 1)
    assert compiled_search(values, *positions(values)) == (find_lattice(values) or 0)


@numba.njit
def compiled_search(values, where, span, shrink):
    gaps = np.empty(lattice.SMALL_GAPS)
    return lattice.find_lattice(values, 0, len(values), where, span, shrink, gaps)
