"""Find the places and intervals of ``_method.edges``, and S(M) for M ≤ 256 from the intervals."""

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.sums import Series
from gpuscan._engines.cpu.vectors import LANES, same, store
from gpuscan._method.edges import CELLS

CYCLES = 6.0
"""Roughly, to place a sample."""

_NEARLY_ONE = (1 << 62) - 1


@part
def _locate(level: int, top: int, scale: int, in_cell: Pointer) -> int:
    """2¹⁶ · a level's interval + its place. ``scale`` is ``_NEARLY_ONE // top``."""
    # The quotient is one too small only within 2⁻³¹ of the end of that cell, and no edge is so near
    # beyond it. The end is then chosen if the cell has an edge; if not, either end will do.
    cell = level * scale >> 46
    edge = wide(in_cell[cell])
    less_one = edge >> 8 & 255
    passed = (edge & 255) * top <= level * (less_one + (less_one > 0))
    return (edge & -CELLS | cell) + (CELLS + 1) * passed


@part
def place_samples(series: Series, in_cell: Pointer, places: Pointer) -> None:
    """Locate each sample."""
    # Where ties are common, a vector for every value is quicker than a branch that asks.
    alone, top = wide(8 * series.count > 7 * series.size), series.top
    scale = _NEARLY_ONE // top
    for i in range(series.count):
        done, place = series.below[i], np.uint32(_locate(series.levels[i], top, scale, in_cell))
        places[done] = place
        while done + alone < series.below[i + 1]:
            store(places, done, same(place))
            done += LANES - alone


@part
def rank_intervals(series: Series, in_cell: Pointer, ranks: Pointer) -> None:
    """Count the samples below each interval."""
    done, scale = 0, _NEARLY_ONE // series.top
    for i in range(series.count):
        # Runs are written as whole vectors, and the next run overwrites the excess.
        run = same(np.int32(series.below[i]))
        stop = (_locate(series.levels[i], series.top, scale, in_cell) >> 16) + 1
        store(ranks, done, run)
        while done + LANES < stop:
            done += LANES
            store(ranks, done, run)
        done = stop


@part
def sum_by_intervals(
    size: int, ranks: Pointer, interval: Pointer, gain: Pointer, bins: int
) -> float:
    """S(M), from both ends inwards, so that an addition need not wait for the one before."""
    low, high, left, right = 0, size, 0.0, 0.0
    first = (bins - 1) * (bins - 2) >> 1
    for k in range(bins >> 1):
        lower, upper = ranks[interval[first + k]], ranks[interval[first + bins - 2 - k]]
        left, right = left + gain[lower - low], right + gain[high - upper]
        low, high = lower, upper
    return left + right + gain[high - low]
