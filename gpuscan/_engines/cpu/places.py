"""Find the places and intervals of ``_method.edges``, and S(M) for M ≤ 256 from the intervals."""

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.sums import Series, fill_run
from gpuscan._engines.cpu.vectors import LANES, load, store, view, where
from gpuscan._method.edges import CELLS

MOST_SAMPLES = 1800
"""With more, looking up all 32,896 bins is quicker than anything done for each sample."""
CYCLES = 5.0
"""Roughly, to place a sample."""


@part
def place_values(series: Series, in_cell: Pointer, cells: Pointer, places: Pointer) -> None:
    """Give each distinct value 2¹⁶ · its interval + its place."""
    # The quotient is one too small only within 2⁻³¹ of the end of that cell, and no edge is so near
    # beyond it. The end is then chosen if the cell has an edge; if not, either end will do.
    scale = ((1 << 62) - 1) // series.top
    for i in range(series.count):
        cell = series.levels[i] * scale >> 46
        cells[i], places[i] = cell, in_cell[cell]
    for i in range(0, series.count, LANES):
        edge = load(places, i)
        less_one = edge >> 8 & 255
        # Both products may wrap, but their difference is small.
        bins = where(less_one == 0, less_one, less_one + 1)
        beyond = view(
            bins * view(load(series.levels, i), np.uint32) - (edge & 255) * series.top, np.int32
        )
        place = edge & -CELLS | load(cells, i)
        store(places, i, where(beyond < 0, place, place + (CELLS + 1)))


@part
def repeat_places(series: Series, places: Pointer, repeated: Pointer) -> None:
    """Give each sample its value's place."""
    done = wide(0)
    for i in range(series.count):
        done = fill_run(repeated, done, wide(series.below[i + 1]), wide(places[i]))


@part
def rank_intervals(series: Series, places: Pointer, ranks: Pointer) -> None:
    """Count the samples below each interval."""
    done = wide(0)
    for i in range(series.count):
        done = fill_run(ranks, done, wide(places[i] >> 16) + 1, wide(series.below[i]))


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
