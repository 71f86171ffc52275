"""The second kernel: from each pixel's levels to its verdict, as ``_method.verdict`` gives it.

``short`` and ``long`` bound L(M) from above, and evaluate it only where its bound comes near the
best L so far. No other M can be the peak or tie with it. Estimates of cycles choose the way, and
never change a result.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._core.flag import Flag
from gpuscan._core.rule import FIRST_BINS, TIE
from gpuscan._engines.cpu import abreast, long, places, runs, shares
from gpuscan._engines.cpu.compiling import part, summing_part
from gpuscan._engines.cpu.curve import Pixel, evaluate, next_to_reach
from gpuscan._engines.cpu.intrinsics import Pointer, pointers, wide
from gpuscan._engines.cpu.levels import least_gap
from gpuscan._engines.cpu.short import peak_in_group, short_peak
from gpuscan._engines.cpu.sums import Series, few_ties, fill_ranks, make_ranks
from gpuscan._engines.cpu.tables import Tables
from gpuscan._engines.cpu.vectors import BLOCK, DOUBLES, LANES


class Work(NamedTuple):
    """All that the search of one pixel reads and writes."""

    tables: Tables
    places: places.Places
    table: abreast.Table
    shares: shares.Shares
    runs: runs.Runs
    long: long.Room
    ranks: Pointer
    sums: Pointer
    curve: Pointer


def make_work(tables: Tables, size: int, distinct: int) -> Work:
    """Room for series of this length and so many distinct values, and the bins of the tables."""
    return Work(
        tables,
        places.make_places(size, distinct),
        abreast.make_table(size, places.intervals()),
        shares.make_shares(),
        runs.make_runs(size),
        long.make_room(distinct),
        make_ranks(distinct),
        sums=np.empty(FIRST_BINS, np.uint32),
        curve=np.empty(len(tables.log_half) + DOUBLES),
    )


def search(
    all_levels: np.ndarray,
    all_below: np.ndarray,
    max_bins: int,
    min_margin: float,
    exhaustive: bool,
    room: Work,
    figures: np.ndarray,
    curves: np.ndarray,
) -> None:
    """Judge the pixels that ``select`` left, and fill their rows of ``curves``."""
    work = pointers(room)
    tables, ranks, curve = work.tables, work.ranks, work.curve
    lane = wide(BLOCK)
    for pixel in range(len(figures)):
        out = figures[pixel]
        if out.flag != Flag.not_scanned.value:
            continue
        levels, below = pointers(all_levels[pixel]), pointers(all_below[pixel])
        series, gap, deviation = _describe(levels, below, wide(out.n_distinct), tables.gain, ranks)
        last = max(1, min(max_bins, (series.top - 1) // gap))
        # A thousand times the rounding error of any of the sums.
        spare = TIE + 1e-12 * tables.log_gamma[2 * series.size + last]
        this = Pixel(series, tables, curve, work.sums, spare)
        grouped = (max_bins > BLOCK) & abreast.suits(series.count, series.size)
        lane += grouped
        if grouped and lane >= BLOCK:
            lane = 0
            _sum_group(all_levels, all_below, figures, pixel, work.places, work.table)
        curve[1], peak, searched, best = 0.0, 0.0, 1, wide(0)
        while searched < last and (searched == 1 or exhaustive or peak < series.asymptote - TIE):
            first, searched = searched + 1, min(last, FIRST_BINS) if searched == 1 else last
            if first == 2 and grouped:
                peak = peak_in_group(this, work.table, lane, work.places.rows, searched)
            # With many ties there are few pairs, and the short ways would go through every sample.
            elif first == 2 and (not series.tabled or few_ties(series.count, series.size)):
                peak = short_peak(this, work.places, work.shares, work.runs, searched)
            else:
                peak, best = long.long_peak(
                    this, work.long, work.shares, work.runs, first, searched, peak
                )
        best = best or next_to_reach(curve, wide(1), searched, peak - TIE)
        out.asymptote, out.peak, out.best_bins = series.asymptote, peak, best
        out.margin, out.relative_step = series.asymptote - peak, gap / deviation
        out.flag = Flag.rounded.value if out.margin > min_margin + TIE else Flag.resolved.value
        for bins in range(1, curves.shape[1] + 1):
            curves[pixel, bins - 1] = evaluate(series, tables, bins) if bins > 1 else 0.0


@part
def _sum_group(
    all_levels: np.ndarray,
    all_below: np.ndarray,
    figures: np.ndarray,
    first: int,
    placed: places.Places,
    table: abreast.Table,
) -> None:
    """Bound the first M of the next pixels that can go abreast."""
    base, lane = abreast.begin(table, placed), wide(0)
    for pixel in range(first, len(figures)):
        out = figures[pixel]
        count, size = wide(out.n_distinct), wide(out.n_valid - out.n_piled)
        if out.flag == Flag.not_scanned.value and abreast.suits(count, size):
            levels, below = pointers(all_levels[pixel]), pointers(all_below[pixel])
            series = Series(levels, below, count, wide(levels[count - 1]), size, 0.0, below, False)
            abreast.enter(series, placed, table, lane, base)
            lane += 1
            if lane == BLOCK:
                break
    abreast.sum_group(table, placed.rows, base)


@part
def _describe(
    levels: Pointer, below: Pointer, count: int, gain: Pointer, ranks: Pointer
) -> tuple[Series, int, float]:
    """The series, its smallest gap in levels, and its standard deviation."""
    top, size, asymptote = wide(levels[count - 1]), wide(below[count]), 0.0
    for start in range(0, count if count < size else 0, LANES):
        stop = min(count, start + LANES)
        if below[stop] - below[start] > stop - start:
            for i in range(start, stop):
                asymptote += gain[below[i + 1] - below[i]]
    tabled = fill_ranks(levels, below, count, ranks)
    series = Series(levels, below, count, top, size, asymptote, ranks, tabled)
    return series, max(1, least_gap(levels, count)), _deviation(levels, below, count)


@summing_part
def _deviation(levels: Pointer, below: Pointer, count: int) -> float:
    middle, first, second = float(levels[count >> 1]), 0.0, 0.0
    for i in range(count):
        offset = levels[i] - middle
        moment = np.int32(below[i + 1] - below[i]) * offset
        first, second = first + moment, second + moment * offset
    return math.sqrt((second - first * first / below[count]) / below[count])
