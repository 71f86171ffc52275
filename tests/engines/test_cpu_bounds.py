"""What lets the cpu engine skip work: the bounds on S(M), and the jumps of the lattice search."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gpuscan._engines.cpu import (
    close,
    cuts,
    lattice,
    pairs,
    places,
    products,
    runs,
    shares,
    sieve,
    sums,
    widths,
)
from gpuscan._engines.cpu.compiling import kernel, part
from gpuscan._engines.cpu.intrinsics import pointers
from gpuscan._engines.cpu.search import _describe, make_work
from gpuscan._engines.cpu.tables import tables_for
from gpuscan._engines.cpu.vectors import BLOCK, LANES
from gpuscan._method.lattice import find_lattice
from gpuscan._method.levels import Levels
from gpuscan._method.posterior import log_posterior, penalty
from tests.strategies import draw_floats, draw_levels

SEEDS = st.integers(0, 2**32)
TOPS = [40, 64, 100, 256, 1000, 1024, 65_535, 65_536, 10**6, 2**30, 2**31 - 1]
PRODUCTS, PAIRS, WIDTHS, CUTS, PLACES, RUNS, ROOMS, BYTES, EXACT = range(9)


@part
def series_of(levels, below, work):
    return _describe(
        pointers(levels), pointers(below), len(below) - 1, work.tables.gain, work.ranks
    )[0]


def fill_bounds(way, levels, below, room, first, bounds):
    work = pointers(room)
    series = series_of(levels, below, work)
    gain, base, unit = work.tables.gain, 0.0, 0.0
    if way == WIDTHS:
        for i in range(BLOCK * series.tabled):
            most, price = widths.bound_by_width(
                series, gain, series.top // (first + i), work.long.best
            )
            bounds[i] = most - price * (first + i)
        return series.tabled
    places.place_values(series, work.places)
    if way == PLACES:
        places.rank_intervals(series, work.places)
        for i in range(BLOCK):
            ranks, rows = work.places.other, work.places.rows
            bounds[i] = places.sum_by_intervals(ranks, 1, 0, rows, gain, first + i)
        return True
    if way == EXACT:
        for i in range(BLOCK):
            bounds[i] = sums.sum_of_gains(series, gain, first + i)
        return True
    if way in (PRODUCTS, RUNS):
        places.repeat_places(series, work.places)
    if way == RUNS:
        shares.share_by_places(series.size, work.places.other, work.shares, work.runs.shared)
    start = 1 if way == RUNS else first - first % 8 * BLOCK  # any of the eight blocks in a row
    if way in (ROOMS, BYTES):
        shares.share_by_rooms(series, start, way == BYTES, work.shares, work.runs.shared)
    if way in (RUNS, ROOMS, BYTES):
        unit = runs.bound_by_runs(series.size, work.runs, work.sums)
        for i in range(BLOCK):
            bounds[i] = work.sums[first - start + i] * unit
        return True
    if way == CUTS:
        most = cuts.bound_by_cuts(series, gain, first, work.long.starts, work.long.best)
        for i in range(BLOCK):
            bounds[i] = most
        return True
    if way == PRODUCTS:
        unit = products.bound_by_products(series.size, work.places.other, first, work.sums)
    else:
        listed = close.list_pairs(series, gain, work.long.pairs, first, 10**6)
        groups, unit = close.order_pairs(series, work.long.pairs, first, max(0, listed))
        base = series.asymptote
        if listed < 0 or not pairs.bound_by_pairs(
            series.top, work.long.pairs, groups, first, 0, work.sums
        ):
            return False
    for i in range(BLOCK):
        bounds[i] = base + work.sums[i] * unit
    return True


def prepared(values, counts):
    size, below = int(counts.sum()), np.append(0, np.cumsum(counts)).astype("i4")
    work = make_work(tables_for(size, 1), size, len(values))
    return (
        np.append(values, np.zeros(LANES)).astype("i4"),
        np.append(below, np.zeros(LANES, "i4"))[: len(below)],
        work,
    )


def excess_of_bound(way, values, counts, first):
    """The bound less the reference's S(M), for 32 M from ``first`` on."""
    levels, bounds = Levels(values, counts, 1.0), np.empty(BLOCK)
    assume(compiled_bounds(way, *prepared(values, counts), first, bounds))
    bins = np.arange(first, first + BLOCK)
    return bounds - (log_posterior(levels, bins) + penalty(levels.size, bins))


compiled_bounds = kernel(fill_bounds)


def near_edges(seed, top, first):
    """Values on and beside the edges of some M in the block, clusters, and shared levels."""
    rng = np.random.default_rng(seed)
    bins = rng.integers(first, first + BLOCK, 30)
    edges = -(-rng.integers(0, bins + 1) * top // bins)
    near = rng.integers(0, top // first + 1, (2, 30))
    values = np.concatenate([edges, edges - 1, edges - near[0], top - near[1, :4], [0, top]])
    values = np.clip(values, 0, top)
    values = np.sort(np.append(values, top)) if top == 2**31 - 1 else np.unique(values)
    return values, rng.geometric(rng.choice([0.9, 0.01]), values.size)


def few_near_edges(seed, top, first):
    """As many samples as can be placed, at most; sometimes nearly all are one value."""
    values, counts = near_edges(seed, top, first)
    counts = np.maximum(1, counts * 1500 // max(1500, counts.sum()))
    counts[seed % counts.size] += (places.MOST_SAMPLES - counts.sum()) * (seed % 3 == 0)
    return values, counts


@settings(max_examples=150)
@given(SEEDS, st.sampled_from(TOPS), st.sampled_from([1, 33, 100, 225]))
def test_products_bound_the_sum_closely(seed, top, first):
    excess = excess_of_bound(PRODUCTS, *few_near_edges(seed, top, first), first)
    assert 0 < excess.min() <= excess.max() < products.EXCESS


@settings(max_examples=300)
@given(SEEDS, st.sampled_from(TOPS), st.integers(33, 225))
def test_runs_count_what_their_proof_says(seed, top, first):
    values, counts = few_near_edges(seed, top, first)
    bins = np.arange(first, first + BLOCK)[:, None]
    index = np.minimum(np.repeat(values, counts) * bins // top, bins - 1)
    shared = [(index[:, lag:] == index[:, :-lag]).sum(1) for lag in 2 ** np.arange(12)]
    third = np.maximum(0, 2 * shared[0] - counts.sum())
    bound = np.log(2) * (812 * shared[0] + 512 * sum(shared[1:]) - 10 * third) / 512
    levels = Levels(values, counts, 1.0)
    gains = log_posterior(levels, bins[:, 0]) + penalty(levels.size, bins[:, 0])
    excess = excess_of_bound(RUNS, values, counts, first)
    np.testing.assert_allclose(excess, bound - gains, atol=1e-7)
    assert -1e-7 < excess.min() <= excess.max() < 0.08 * levels.size


@settings(max_examples=300)
@given(
    SEEDS, st.sampled_from(TOPS[4:]), st.sampled_from([481, 60_000, 2**24 - 400]), st.integers(0, 7)
)
def test_runs_bound_the_sum_beyond_the_places(seed, top, first, block):
    first = min(first, top - 300) + block
    for way in ROOMS, BYTES:
        assert excess_of_bound(way, *near_edges(seed, top, first), first).min() > -1e-7


@kernel
def fill_shares(levels, below, room, first, roughly):
    work = pointers(room)
    series = series_of(levels, below, work)
    shares.share_by_rooms(series, first, roughly, work.shares, work.runs.shared)


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(TOPS[4:]), st.sampled_from([257, 999, 20_000]), st.booleans())
def test_neighbours_in_one_bin_are_never_said_to_be_split(seed, top, first, roughly):
    first = min(first, top - 256)
    values = np.union1d(np.random.default_rng(seed).integers(0, top, first + 999), [0, top])
    levels, below, work = prepared(values, np.ones(values.size, int))
    fill_shares(levels, below, work, first, roughly)
    rows = work.runs.shared.reshape(-1, 1, LANES)[: values.size - 1]
    said = (rows >> np.arange(16, dtype="u2")[:, None] & 1).reshape(-1, 256)
    bins = np.arange(first, first + 256)
    index = np.minimum(values[:, None] * bins // top, bins - 1)
    assert said[index[1:] == index[:-1]].all()
    assert said[index[1:] != index[:-1]].mean() < 0.1


@settings(max_examples=40)
@given(
    SEEDS, st.sampled_from(TOPS[6:]), st.sampled_from([300, 4096, 4097, 50_000]), st.integers(0, 7)
)
def test_runs_bound_a_crowded_series_closely(seed, top, size, block):
    """The sums of the longest need more than 16 bits."""
    levels = np.append(np.random.default_rng(seed).integers(0, top, size - 2), [0, top])
    excess = excess_of_bound(
        ROOMS, *np.unique(levels, return_counts=True), max(500, size // 16) + block
    )
    assert -1e-7 < excess.min() <= np.median(excess) < 0.09 * size


@settings(max_examples=20)
@given(SEEDS, st.sampled_from(TOPS[8:]), st.sampled_from([4000, 50_000]))
def test_bytes_rule_out_a_flat_series_wherever_they_are_used(seed, top, size):
    """Its peak is L(1) = 0."""
    levels = np.append(np.random.default_rng(seed).integers(0, top, size - 2), [0, top])
    series, first = np.unique(levels, return_counts=True), size // shares.ROUGH_SAMPLES
    curve = log_posterior(Levels(*series, 1.0), np.arange(first, first + BLOCK))
    excess = excess_of_bound(BYTES, *series, first)
    assert excess.min() > 0 > np.median(curve + excess)


@settings(max_examples=200)
@given(
    SEEDS,
    st.sampled_from(TOPS),
    st.sampled_from([1, 33, 100, 225, 70_000]),
    st.sampled_from([0, 900, 9000]),
)
def test_every_way_to_sum_the_gains_is_exact(seed, top, first, more):
    values, counts = near_edges(seed, top, first)
    values = np.union1d(values, np.random.default_rng(seed).integers(0, top, more))
    assert abs(excess_of_bound(EXACT, values, np.resize(counts, values.size), first)).max() < 1e-6


@settings(max_examples=150)
@given(SEEDS, st.sampled_from(TOPS[1:]), st.sampled_from([32, 257, 60_000, 2**24 - 400]))
def test_pairs_bound_the_sum(seed, top, first):
    first = min(first, top - BLOCK)
    assert excess_of_bound(PAIRS, *near_edges(seed, top, first), first).min() > -1e-7


@kernel
def blocks_left(levels, below, room, first, enough, fall):
    work = pointers(room)
    series = series_of(levels, below, work)
    listed = close.list_pairs(series, work.tables.gain, work.long.pairs, first, 10**6)
    groups, unit = close.order_pairs(series, work.long.pairs, first, max(0, listed))
    enough = (enough - series.asymptote) / unit
    return (
        sieve.sieve(work.long.pairs, groups, first, enough, fall / unit, work.sums)
        if listed > 0
        else -1
    )


def sieved(values, counts, first, fall, lead):
    """For each block, whether the sieve leaves it if a line passes ``lead`` above its closest S."""
    levels, bins = Levels(values, counts, 1.0), np.arange(first, first + sieve.SPAN)
    gains = log_posterior(levels, bins) + penalty(levels.size, bins) - fall * (bins[-1] - bins)
    left = [
        blocks_left(*prepared(values, counts), first, most + lead, fall)
        for most in gains.reshape(-1, BLOCK).max(1)
    ]
    assume(left[0] >= 0)
    return [bits >> block & 1 for block, bits in enumerate(left)]


@settings(max_examples=300)
@given(
    SEEDS,
    st.sampled_from(TOPS[4:]),
    st.sampled_from([33, 257, 60_000, 2**24 - 400]),
    st.sampled_from([0, 0.01, 3]),
)
def test_the_sieve_leaves_every_block_that_reaches_the_line(seed, top, first, fall):
    first = min(first, top - sieve.SPAN)
    values, counts = near_edges(seed, top, first + seed % 4 * BLOCK)
    assert all(sieved(values, counts ** (seed % 2), first, fall, -1e-6))


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(TOPS[9:]), st.sampled_from([257, 60_000]))
def test_a_lone_pair_that_touches_an_edge_is_counted(seed, top, first):
    """Among many pairs, those in doubt would make up for one that is wrongly split."""
    rng, sums = np.random.default_rng(seed), np.empty(BLOCK)
    levels, below, work = prepared(np.array([0, 1, 2, top]), np.ones(4, int))
    for _ in range(1000):
        first += 1
        last = first + sieve.SPAN - 1
        edge, apart = -(-rng.integers(2, last - 1) * top // last), rng.integers(1, top // last - 1)
        levels[1:3] = (edge, edge + apart) if rng.random() < 0.5 else (edge - 1 - apart, edge - 1)
        # The line is just below ln 3 at the last M, and far above it at any before.
        assert blocks_left(levels, below, work, first, 1.09, 2.0) == 0b1000
        lane = rng.integers(BLOCK)
        assert compiled_bounds(PAIRS, levels, below, work, last - lane, sums)
        assert sums[lane] >= np.log(3)


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(TOPS[8:]), st.sampled_from([300, 3000, 30_000]))
def test_the_sieve_rules_out_what_is_well_below_the_line_and_no_more(seed, top, size):
    levels = np.append(np.random.default_rng(seed).integers(0, top, size), [0, top])
    series, first = np.unique(levels, return_counts=True), max(2000, size)
    assert not any(sieved(*series, first, 0, 0.1 * size**2 / first))
    assert all(sieved(*series, first, 0, -1e-6))


@given(SEEDS, st.sampled_from([20, 200]))
def test_pairs_bound_packed_data_closely(seed, spread):
    levels = draw_levels(np.random.default_rng(seed), 300, spread)
    values, counts = np.unique((levels - levels.min()).astype(int), return_counts=True)
    assume(100 < values[-1] < 1500)
    assert np.median(excess_of_bound(PAIRS, values, counts, values[-1] // 2)) < 1


@settings(max_examples=4)
@given(SEEDS)
def test_pairs_bound_a_century_of_hours_closely(seed):
    """Its curve is flat to 1,000 nats over thousands of M, each of which might be evaluated."""
    levels = np.rint(np.random.default_rng(seed).normal(0, 3800, 876_600)).astype(int)
    values, counts = np.unique(levels - levels.min(), return_counts=True)
    excess = excess_of_bound(PAIRS, values, counts, 2 * values[-1] // 3 + 100)
    assert 0 < excess.min() <= np.median(excess) < 0.001 * levels.size


@settings(max_examples=100)
@given(SEEDS, st.sampled_from([30, 300]), st.floats(0.02, 1))
def test_widths_bound_the_sum(seed, spread, share):
    levels = draw_levels(np.random.default_rng(seed), 5000, spread)
    values, counts = np.unique((levels - levels.min()).astype(int), return_counts=True)
    first = int(share * (values[-1] - BLOCK))
    assume(first > values[-1] / 100)
    assert excess_of_bound(WIDTHS, values, counts, first).min() > -1e-7


@settings(max_examples=150)
@given(SEEDS, st.sampled_from(TOPS), st.sampled_from([1, 5, 33, 257, 60_000]))
def test_cuts_bound_the_sum(seed, top, first):
    assert excess_of_bound(CUTS, *near_edges(seed, top, first), first).min() > -1e-7


@settings(max_examples=100)
@given(SEEDS, st.sampled_from(TOPS), st.sampled_from([1, 33, 100, 225]))
def test_places_have_the_bins_of_their_levels(seed, top, first):
    assert abs(excess_of_bound(PLACES, *near_edges(seed, top, first), first)).max() < 1e-6


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from(["f4", "f8"]), st.sampled_from([4, 12, 80]))
def test_jumps_miss_no_lattice(seed, dtype, size):
    rng = np.random.default_rng(seed)
    values = draw_floats(rng, size, rng.choice([30, 3e3, 1e5]), dtype)
    step = np.diff(np.unique(values)).min(initial=1)
    values += (rng.uniform(-1, 1, size) * rng.choice([0, 0.003, 0.01]) * step).astype(dtype)
    values = np.unique(values).astype("f8")
    assume(values.size > 1)
    padded, gaps = np.append(values, np.zeros(LANES)), np.empty(lattice.SMALL_GAPS)
    found = compiled_search(padded, values.size, np.empty_like(padded), gaps)
    assert found == (find_lattice(values) or 0)


@kernel
def compiled_search(values, size, where, gaps):
    return lattice.find_lattice(where, size, lattice.place(values, 0, size, where, False), gaps)
