"""S(M) = Σ_k T(n_k), exactly: bin by bin where bins are few, and else value by value.

A bin's count is a difference of the samples below its edges. That number comes from a table by
level where K is modest, and from a search otherwise.
"""

from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.vectors import LANES, load, same, store, until_not

MOST_TABLED = 1 << 20
_TABLED_PER_VALUE = 8
_LEAST_SEARCHED = 4096  # with fewer values, too few M are evaluated to pay for the cells
_POINT = 42  # fractional bits of an edge: K · 2⁴² fits, and k · 2⁻⁴² < 1/M for every M ≤ K

# Rough cycles for a bin by table, a bin by search, and a value. They never change a result.
LOOK_UP = 2.0
_SEARCH = 30.0
_VALUE = 6.0
_STRIDE = 14.0


class Series(NamedTuple):
    """One pixel's ``count`` ascending levels in 0..``top``, and the samples below each."""

    levels: Pointer
    below: Pointer
    count: int  # type: ignore[assignment]
    top: int
    size: int
    asymptote: float
    ranks: Pointer
    """Samples below each level; or, where K is too large, distinct values below each cell."""
    shift: int
    """A cell holds 2 ** shift levels. At 0 the series is tabled, and at −1 it has no ranks."""


def make_ranks(distinct: int) -> np.ndarray:
    """Room for the ranks of series with up to this many distinct values."""
    return np.empty(min(MOST_TABLED, _TABLED_PER_VALUE * (distinct + 16)) + 2 + LANES, np.int32)


@part
def fill_ranks(levels: Pointer, below: Pointer, count: int, ranks: Pointer) -> int:
    """Fill ``Series.ranks``, and return ``Series.shift``."""
    top, shift, done = levels[count - 1], 0, 0
    while top >> shift >= min(MOST_TABLED, _TABLED_PER_VALUE * (count + 16)):
        shift += 1
    if shift and count < _LEAST_SEARCHED:
        return -1
    for i in range(count):
        # Runs are written as whole vectors, and the next run overwrites the excess.
        run, stop = same(np.int32(i if shift else below[i])), (levels[i] >> shift) + 1
        store(ranks, done, run)
        while done + LANES < stop:
            done += LANES
            store(ranks, done, run)
        done = stop
    ranks[done] = count
    if not shift:
        ranks[top] = below[count]  # the last bin is closed
    return shift


@part
def cycles_for(series: Series, bins: int) -> float:
    """About what ``sum_of_gains`` takes."""
    if series.shift < 0:
        return min(_VALUE * series.count, _STRIDE * (bins + series.count / LANES))
    return min(_VALUE * series.count, (_SEARCH if series.shift else LOOK_UP) * bins)


@part
def sum_of_gains(series: Series, gain: Pointer, bins: int) -> float:
    """S(M)."""
    if cycles_for(series, bins) == _VALUE * series.count:
        return _sum_by_value(series, gain, bins)
    if series.shift < 0:
        return _sum_by_strides(series, gain, bins)
    if series.shift:
        return _sum_by_search(series, gain, bins)
    if bins > series.top:
        return series.asymptote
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


@part
def _sum_by_value(series: Series, gain: Pointer, bins: int) -> float:
    # The quotient is level · M // K or one less, since it is lowered by more than its rounding.
    scale, total, start, previous = bins / series.top * (1 - 2.0**-40), 0.0, 0, 0
    for i in range(1, series.count):
        level = series.levels[i]
        index = int(level * scale)
        index = min(index + ((index + 1) * series.top <= level * bins), bins - 1)
        ended = (series.below[i] - start) & ((previous - index) >> 63)  # else 0, without a branch
        total, start, previous = total + gain[ended], start + ended, index
    return total + gain[series.size - start]


@part
def _sum_by_strides(series: Series, gain: Pointer, bins: int) -> float:
    """Pass a vector of levels at a time. No edge lies above the last level, so that stops it."""
    stride, total, done, start = (series.top << 32) // bins, 0.0, 0, 0
    edge, left = stride + (1 << 32) - 1, bins - 1
    while left:
        passed = until_not(load(series.levels, done) < edge >> 32)
        done, found = done + passed, (passed - LANES) >> 63  # all ones or none, without a branch
        ended = (series.below[done] - start) & found
        total, start = total + gain[ended], start + ended
        edge, left = edge + (stride & found), left + found
    return total + gain[series.size - start]


@part
def _sum_by_search(series: Series, gain: Pointer, bins: int) -> float:
    """Visit only the bins that hold something: an outlier leaves nearly all of them empty."""
    levels, below, cells = series.levels, series.below, series.ranks
    total, done, k = 0.0, 0, 1
    while k < bins:
        edge = (k * series.top + bins - 1) // bins
        if edge <= levels[done]:
            k = levels[done] * bins // series.top + 1
            continue
        low, high = wide(cells[edge >> series.shift]), wide(cells[(edge >> series.shift) + 1])
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if levels[middle] < edge else (low, middle)
        total += gain[below[low] - below[done]]
        done, k = low, k + 1
    return total + gain[series.size - below[done]]
