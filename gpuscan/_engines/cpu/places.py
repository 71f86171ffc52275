"""Find the places and intervals of ``_method.edges``, and S(M) for M ≤ 256 from the intervals."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.sums import Series, fill_run
from gpuscan._engines.cpu.vectors import LANES, load, store, view, where
from gpuscan._method.edges import CELLS, edges

MOST_SAMPLES = 1800
"""With more, looking up all 32,896 bins is quicker than anything done for each sample."""
CYCLES = 5.0
"""Roughly, to place a sample."""


class Places(NamedTuple):
    """Tables, and room for one pixel."""

    in_cell: Pointer
    rows: Pointer
    """The interval that each edge begins, for M = 1, 2, …: with 0, and one beyond the last."""
    of_values: Pointer
    """2¹⁶ · the interval + the place."""
    other: Pointer
    """Each value's cell; and then each sample's place, or the samples below each interval."""


def make_places(size: int, distinct: int) -> Places:
    """Room for series of this length, with so many distinct values."""
    most = max(distinct, min(size, MOST_SAMPLES), intervals() + 1) + LANES
    return Places(
        edges().in_cell, _rows(), *(np.empty(n, np.uint32) for n in (distinct + LANES, most))
    )


def intervals() -> int:
    """How many there are."""
    return int(_rows()[1])


@cache
def _rows() -> np.ndarray:
    ends, inner = np.arange(FIRST_BINS).cumsum(), edges().interval
    places = np.column_stack([np.r_[0, ends[:-1]], ends]).ravel()
    return np.insert(inner, places, [0, inner.max() + 1] * FIRST_BINS)


@part
def first_row(bins: int) -> int:
    """Where the M + 1 edges of an M begin in ``Places.rows``."""
    return (bins - 1) * (bins + 2) >> 1


@called_part
def place_values(series: Series, placed: Places) -> None:
    """Fill ``placed.of_values``."""
    in_cell, cells, places = placed.in_cell, placed.other, placed.of_values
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
def repeat_places(series: Series, placed: Places) -> None:
    """Give each sample its value's place."""
    done = wide(0)
    for i in range(series.count):
        done = fill_run(placed.other, done, wide(series.below[i + 1]), wide(placed.of_values[i]))


@part
def rank_intervals(series: Series, placed: Places) -> None:
    """Count the samples below each interval."""
    done = wide(0)
    for i in range(series.count):
        stop = wide(placed.of_values[i] >> 16) + 1
        done = fill_run(placed.other, done, stop, wide(series.below[i]))
    placed.other[done] = series.size


@part
def sum_by_intervals(
    ranks: Pointer, stride: int, lane: int, rows: Pointer, gain: Pointer, bins: int
) -> float:
    """S(M), from both ends inwards, so that an addition need not wait for the one before."""
    first, left, right = first_row(bins), 0.0, 0.0
    low, high = wide(ranks[lane]), wide(ranks[stride * rows[1] + lane])
    for k in range(1, (bins >> 1) + 1):
        lower = wide(ranks[stride * rows[first + k] + lane])
        upper = wide(ranks[stride * rows[first + bins - k] + lane])
        left, right = left + gain[lower - low], right + gain[high - upper]
        low, high = lower, upper
    return left + right + gain[high - low]
