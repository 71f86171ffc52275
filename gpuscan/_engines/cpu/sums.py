"""S(M) = Σ_k T(n_k), exactly: bin by bin where bins are few, and else value by value.

A bin's count is a difference of the samples below its edges. That number comes from a table by
level where K is modest, and from a search otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part, summing_part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.vectors import (
    DOUBLES,
    LANES,
    fill_half,
    high_product,
    interleaved,
    lane_of,
    load,
    same,
    smaller,
    store,
    until_not,
    view,
    where,
)

MOST_TABLED = 1 << 20
_TABLED_PER_VALUE = 8
_MOST_SEARCHED = 1 << 16  # up to here, 32 fractional bits place an edge
_POINT = 42  # fractional bits of an edge: K · 2⁴² fits, and k · 2⁻⁴² < 1/M for every M ≤ K

# Rough cycles for a bin by table, a bin by search, and a value. They never change a result.
LOOK_UP = 2.0
_SEARCH = 40.0
_VALUE = 3.0


class Series(NamedTuple):
    """One pixel's ``count`` ascending levels in 0..``top``, and the samples below each."""

    levels: Pointer
    below: Pointer
    count: int  # type: ignore[assignment]
    top: int
    size: int
    asymptote: float
    ranks: Pointer
    """If ``tabled``, the samples below each level; else the last level of each vector of them."""
    tabled: bool


def make_ranks(distinct: int) -> np.ndarray:
    """Room for the ranks of series with up to this many distinct values."""
    most = max(min(MOST_TABLED, _TABLED_PER_VALUE * (distinct + 16)), distinct // LANES)
    return np.empty(most + 2 * LANES, np.int32)


@part
def few_ties(count: int, size: int) -> bool:
    """Whether going through the samples costs little more than going through the values."""
    return size <= 4 * count


@part
def fill_run(target: Pointer, start: int, stop: int, value: int) -> int:
    """Fill 32-bit entries up to ``stop``, and return that. The next run overwrites the excess."""
    fill_half(target, start, value)
    while start + DOUBLES < stop:
        start += DOUBLES
        fill_half(target, start, value)
    return stop


@part
def fill_ranks(levels: Pointer, below: Pointer, count: int, ranks: Pointer) -> bool:
    """Fill ``Series.ranks``, and return ``Series.tabled``."""
    top, done = levels[count - 1], wide(0)
    # A short series with few ties has few M evaluated, which pay only for a small table.
    per_value = 2 if count < 1024 and few_ties(count, wide(below[count])) else _TABLED_PER_VALUE
    if top >= min(MOST_TABLED, per_value * count + 16 * _TABLED_PER_VALUE):
        for i in range(count // LANES):
            ranks[i] = levels[LANES * i + LANES - 1]
        store(ranks, count // LANES, same(top))
        return False
    for i in range(count):
        done = fill_run(ranks, done, levels[i] + 1, wide(below[i]))
    ranks[top] = below[count]  # the last bin is closed
    return True


@part
def cycles_for(series: Series, bins: int) -> float:
    """About what ``sum_of_gains`` takes."""
    each = LOOK_UP if series.tabled else _SEARCH if bins <= _MOST_SEARCHED else math.inf
    return min(_VALUE * series.count, each * bins)


@part
def sum_of_gains(series: Series, gain: Pointer, bins: int) -> float:
    """S(M)."""
    if bins > series.top:
        return series.asymptote
    if cycles_for(series, bins) == _VALUE * series.count:
        return _sum_by_value(series, gain, bins)
    if not series.tabled:
        return _sum_by_search(series, gain, bins)
    # Bins are taken from both ends inwards, so that an addition need not wait for the one before.
    low, high, left, right = 0, series.size, 0.0, 0.0
    stride, up = (series.top << _POINT) // bins, (1 << _POINT) - 1
    down = up + bins * stride
    for _ in range(bins >> 1):
        up, down = up + stride, down - stride
        lower, upper = series.ranks[up >> _POINT], series.ranks[down >> _POINT]
        left, right = left + gain[lower - low], right + gain[high - upper]
        low, high = lower, upper
    return left + right + gain[high - low]


@summing_part
def _sum_by_value(series: Series, gain: Pointer, bins: int) -> float:
    """A bin begins at each value that lies less far into its own than the one before lies back."""
    levels, top, total, start = series.levels, series.top, 0.0, 0
    scale = same(np.uint32(min((bins << 32) // top, 0xFFFFFFFF)))
    for i in range(0, series.count - 1, LANES):
        lower = smaller(view(load(levels, i), np.uint32), top - 1)
        upper = smaller(view(load(levels, i + 1), np.uint32), top - 1)
        # level · M modulo K. The quotient may be one too small, and the products may wrap.
        into = upper * bins - high_product(upper, scale) * top
        into = smaller(into, into - top)
        back = smaller(upper - lower, top // bins + 1) * bins
        starts = where(into < back, load(series.below, i + 1), 0)
        if series.count - i <= LANES:
            starts = where(view(interleaved(), np.int32) & 0xFFFF < series.count - 1 - i, starts, 0)
        for lane in range(LANES):
            before, start = start, max(start, lane_of(starts, lane))
            total += gain[start - before]
    return total + gain[series.size - start]


@part
def _sum_by_search(series: Series, gain: Pointer, bins: int) -> float:
    """Find each edge's vector of levels, and its lane. The last level stops both searches."""
    levels, below, top = series.levels, series.below, series.top
    total, done, passed, k, stride = 0.0, 0, 0, 1, (top << 32) // bins
    while k < bins:
        edge = (k * stride - 1 >> 32) + 1
        while series.ranks[passed + LANES - 1] < edge:
            passed += LANES
        found = LANES * (passed + until_not(load(series.ranks, passed) < edge))
        found += until_not(load(levels, found) < edge)
        total, done, k = total + gain[below[found] - below[done]], found, k + 1
        if levels[found] - edge > stride >> 29:  # an outlier leaves nearly all bins empty
            k = levels[found] * bins // top + 1
    return total + gain[series.size - below[done]]
