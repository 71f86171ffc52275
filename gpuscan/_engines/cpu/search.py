"""The second kernel: from each pixel's levels to its verdict, as ``_method.verdict`` gives it.

L(M) is bounded from above, by whichever suits of ``runs``, ``products``, ``widths``, ``cuts`` and
``pairs``, and evaluated only where its bound comes near the best L so far. No other M can be the
peak or tie with it. Estimates of cycles choose the way, and never change a result.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._core.flag import Flag
from gpuscan._core.rule import FIRST_BINS, TIE
from gpuscan._engines.cpu import cuts, pairs, places, products, runs, widths
from gpuscan._engines.cpu.compiling import called_part, part, summing_part
from gpuscan._engines.cpu.intrinsics import Pointer, pointers, wide
from gpuscan._engines.cpu.sums import (
    LOOK_UP,
    Series,
    cycles_for,
    fill_ranks,
    make_ranks,
    sum_of_gains,
)
from gpuscan._engines.cpu.tables import Tables, penalty, quick_penalty
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    DOUBLES,
    LANES,
    in_all,
    load,
)
from gpuscan._method.edges import Edges, edges


class Work(NamedTuple):
    """All that the search of one pixel reads and writes."""

    tables: Tables
    pairs: pairs.Pairs
    runs: runs.Runs
    edges: Edges
    ranks: Pointer
    places: Pointer
    interval_ranks: Pointer
    starts: Pointer
    best: Pointer
    sums: Pointer
    curve: Pointer
    """L(M) where it was evaluated; elsewhere an upper bound, or −∞ if that is below the peak."""


def make_work(tables: Tables, size: int, distinct: int) -> Work:
    """Room for series of this length and so many distinct values, and the bins of the tables."""
    placed, known = np.empty(min(size, runs.MOST_SAMPLES) + LANES, np.uint32), edges()
    interval_ranks = np.empty(len(known.interval), np.int32)
    starts, best = np.empty(distinct + 1, np.int32), np.empty(max(widths.RING, distinct + 1))
    sums, ranks = np.empty(BLOCK, np.uint32), make_ranks(distinct)
    curve = np.empty(len(tables.log_half) + DOUBLES)
    bounds = pairs.make_pairs(distinct), runs.make_runs(size), known
    return Work(tables, *bounds, ranks, placed, interval_ranks, starts, best, sums, curve)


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
    for pixel in range(len(figures)):
        out = figures[pixel]
        if out.flag != Flag.not_scanned.value:
            continue
        levels, below = pointers(all_levels[pixel]), pointers(all_below[pixel])
        series, gap, deviation = _describe(levels, below, wide(out.n_distinct), work)
        last = max(1, min(max_bins, (series.top - 1) // gap))
        work.curve[1], peak, searched = 0.0, 0.0, 1
        while searched < last and (searched == 1 or exhaustive or peak < series.asymptote - TIE):
            first, searched = searched + 1, min(last, FIRST_BINS) if searched == 1 else last
            peak = _raise_peak(series, work, first, searched, peak)
        best = _next_to_reach(work.curve, wide(1), searched, peak - TIE)
        out.asymptote, out.peak, out.best_bins = series.asymptote, peak, best
        out.margin, out.relative_step = series.asymptote - peak, gap / deviation
        out.flag = Flag.rounded.value if out.margin > min_margin + TIE else Flag.resolved.value
        for bins in range(1, curves.shape[1] + 1):
            curves[pixel, bins - 1] = _evaluate(series, work.tables, bins) if bins > 1 else 0.0


@part
def _describe(levels: Pointer, below: Pointer, count: int, work: Work) -> tuple[Series, int, float]:
    """The series, its smallest gap in levels, and its standard deviation."""
    top, size, gap = wide(levels[count - 1]), wide(below[count]), levels[count - 1]
    for i in range(1, count):
        gap = min(gap, np.int32(levels[i] - levels[i - 1]))
    asymptote, value = 0.0, count - 1
    while below[value + 1] > value + 1:  # until the values below have no ties
        asymptote += work.tables.gain[below[value + 1] - below[value]]
        value -= 1
    shift = fill_ranks(levels, below, count, work.ranks)
    series = Series(levels, below, count, top, size, asymptote, work.ranks, shift)
    return series, max(1, wide(gap)), _deviation(levels, below, count)


@summing_part
def _deviation(levels: Pointer, below: Pointer, count: int) -> float:
    middle, first, second = float(levels[count >> 1]), 0.0, 0.0
    for i in range(count):
        offset = levels[i] - middle
        moment = np.int32(below[i + 1] - below[i]) * offset
        first, second = first + moment, second + moment * offset
    return math.sqrt((second - first * first / below[count]) / below[count])


@called_part
def _evaluate(series: Series, tables: Tables, bins: int) -> float:
    """L(M)."""
    return sum_of_gains(series, tables.gain, bins) - penalty(tables, series.size, bins)


@part
def _raise_peak(series: Series, work: Work, first: int, last: int, peak: float) -> float:
    """Fill ``work.curve`` from ``first`` to ``last``, and return the highest L so far."""
    for bins in range(first, last + 1):
        work.curve[bins] = math.inf
    # A thousand times the rounding error of any of the sums.
    spare = TIE + 1e-12 * work.tables.log_gamma[2 * series.size + last]
    # With many ties there are few pairs, and the other ways would go through every sample.
    if last <= FIRST_BINS and (series.shift or series.size <= 4 * series.count):
        if series.size <= runs.MOST_SAMPLES:
            peak = _bound_by_places(series, work, last, spare)
        elif series.shift:
            _bound_by_intervals(series, work, last, spare)
        return _verify(series, work.tables, work.curve, first, last, peak)
    # At M = K the curve is A − D. If that is near the peak, the widths are too loose to help.
    lead = peak - series.asymptote + quick_penalty(work.tables, series.size, last)
    if series.shift == 0 and last > FIRST_BINS and abs(lead) > widths.EXCESS * series.top:
        peak = _bound_by_widths(series, work, first, last, spare, peak)
    if series.shift > 0 and last > FIRST_BINS:
        peak = _bound_by_cuts(series, work, first, last, spare, peak)
    while work.curve[last] < peak - TIE and last > first:
        last -= 1
    # Bins grow dearer with M and pairs cheaper. On bell-shaped data they cross about here.
    switch = BLOCK + series.count // (16 if series.shift else 4) * (series.shift >= 0)
    while first <= last:
        first = _next_to_reach(work.curve, first, last, peak - TIE)
        if first > switch and last - first >= 8:
            # Values that crowd together make more pairs than that; then bins go on for longer.
            per_pair = pairs.CYCLES + pairs.LISTING_CYCLES / min(first, last - first)
            most = int(3 * cycles_for(series, first) / per_pair)
            listed = pairs.list_pairs(series, work.tables.gain, work.pairs, first, most)
            if listed >= 0:
                return _search_by_pairs(series, work, listed, first, last, spare, peak)
            switch = first + first // 2
        stop = min(last, max(switch, first))
        first, peak = stop + 1, _verify(series, work.tables, work.curve, first, stop, peak)
    return peak


@part
def _bound_by_places(series: Series, work: Work, last: int, spare: float) -> float:
    """Bound every M by runs, and then closely wherever that is cheaper than evaluating the rest.

    Returns a number that the peak is known to reach.
    """
    size, curve, peak = series.size, work.curve, 0.0
    if cycles_for(series, last >> 1) * last < size * (places.CYCLES + products.CYCLES * last):
        return peak
    places.place_samples(series, work.edges.in_cell, work.places)
    if products.CYCLES * (last - BLOCK) > runs.CYCLES:
        runs.count_runs(size, work.places, work.runs)
        for bins in range(BLOCK + 1, last + 1):
            curve[bins] = (
                spare + runs.bound(work.runs, bins) - quick_penalty(work.tables, size, bins)
            )
    for first in range(1, last + 1, BLOCK):
        stop = min(first + BLOCK - 1, last)
        bins, cycles = (
            _next_to_reach(curve, first, stop, peak - TIE),
            products.CYCLES * BLOCK * size,
        )
        while bins <= stop and cycles > 0:
            cycles -= cycles_for(series, bins)
            bins = _next_to_reach(curve, bins + 1, stop, peak - TIE)
        if cycles <= 0 or first == 1:
            unit = products.bound_by_products(size, work.places, first, work.sums)
            for bins in range(first, stop + 1):
                gains = spare + work.sums[bins - first] * unit
                curve[bins] = gains - quick_penalty(work.tables, size, bins)
            highest = curve[_highest(curve, first, stop)]
            peak = max(peak, highest - products.EXCESS - 2 * spare)
    curve[1] = 0.0
    return peak


@part
def _bound_by_intervals(series: Series, work: Work, last: int, spare: float) -> None:
    """Look up every bin of every M, which costs the same however long the series is."""
    size, ranks = series.size, work.interval_ranks
    places.rank_intervals(series, work.edges.in_cell, ranks)
    for bins in range(2, last + 1):
        gains = places.sum_by_intervals(size, ranks, work.edges.interval, work.tables.gain, bins)
        work.curve[bins] = spare + gains - quick_penalty(work.tables, size, bins)


@part
def _bound_by_widths(
    series: Series, work: Work, first: int, last: int, spare: float, peak: float
) -> float:
    """Bound the M of each narrow width, while that is far cheaper than any other way."""
    top, width = series.top, series.top // last
    while width < widths.RING - 1:
        low, high = max(first, top // (width + 1) + 1), min(last, top // width)
        by_pairs = pairs.CYCLES * series.count**2 / low
        if (high - low) * min(by_pairs, LOOK_UP * low) < 1.5 * widths.CYCLES * top:
            break
        most, price = widths.bound_by_width(series, work.tables.gain, width, work.best)
        for bins in range(low, high + 1):
            bound = spare + most - price * bins
            work.curve[bins] = bound - quick_penalty(work.tables, series.size, bins)
        # If the peak is here, one M near it rules out most of the others.
        middle = (low + high) >> 1
        peak, width = _verify(series, work.tables, work.curve, middle, middle, peak), width + 1
    return peak


@part
def _bound_by_cuts(
    series: Series, work: Work, first: int, last: int, spare: float, peak: float
) -> float:
    """Rule out runs of M. Where ties make the peak, it is about as high as L at the last M."""
    peak = _verify(series, work.tables, work.curve, last, last, peak)
    while first < last:
        most = cuts.bound_by_cuts(series, work.tables.gain, first, work.starts, work.best) + spare
        bins = first
        while bins < last and most - quick_penalty(work.tables, series.size, bins) < peak - TIE:
            work.curve[bins], bins = -math.inf, bins + 1
        # After a run too short to pay, try again further on.
        first = bins if bins - first >= BLOCK else first + first // 4
    return peak


@part
def _search_by_pairs(
    series: Series, work: Work, listed: int, first: int, last: int, spare: float, peak: float
) -> float:
    """Go downwards: where bounds stay high the curve rises, and upwards each M is a record."""
    groups, unit = pairs.order_pairs(series, work.pairs, listed)
    curve, base, in_reach = work.curve, series.asymptote + spare, 0
    while last >= first:
        start = max(first, last - BLOCK + 1)
        while in_reach < groups and work.pairs.run_distance[in_reach] * start < series.top:
            in_reach += 1
        if _next_to_reach(curve, start, last, peak - TIE) <= last:
            # D falls as M grows, so a sum below this keeps L under the peak in the whole block.
            needed = peak - TIE - base + quick_penalty(work.tables, series.size, last)
            enough = int(max(0.0, min(needed / unit, 2.0**32 - 1)))
            if pairs.bound_by_pairs(series.top, work.pairs, in_reach, start, enough, work.sums):
                for bins in range(start, last + 1):
                    bound = base + work.sums[bins - start] * unit
                    curve[bins] = bound - quick_penalty(work.tables, series.size, bins)
                peak = _verify(series, work.tables, curve, start, last, peak)
            else:
                for bins in range(start, last + 1):
                    curve[bins] = -math.inf
        last = start - 1
    return peak


@called_part
def _verify(
    series: Series, tables: Tables, curve: Pointer, first: int, last: int, peak: float
) -> float:
    """Evaluate each M whose bound reaches the peak, the highest first. Returns the new peak."""
    first = _next_to_reach(curve, first, last, peak - TIE)
    if first > last:
        return peak
    highest = _highest(curve, first, last)
    curve[highest] = _evaluate(series, tables, highest)
    peak = max(peak, curve[highest])
    bins = _next_to_reach(curve, first, last, peak - TIE)
    while bins <= last:
        if bins != highest:
            curve[bins] = _evaluate(series, tables, bins)
            peak = max(peak, curve[bins])
        bins = _next_to_reach(curve, bins + 1, last, peak - TIE)
    return peak


@part
def _highest(curve: Pointer, first: int, last: int) -> int:
    """An M at which the curve is highest, to within a tie."""
    highest = first
    while first <= last:
        highest, first = first, _next_to_reach(curve, first + 1, last, curve[first] + TIE)
    return highest


@part
def _next_to_reach(curve: Pointer, first: int, last: int, level: float) -> int:
    """The first M up to ``last`` at which the curve is not below a level; else one beyond."""
    while first <= last and in_all(load(curve, first) < level):
        first += DOUBLES
    while first <= last and curve[first] < level:
        first += 1
    return first
