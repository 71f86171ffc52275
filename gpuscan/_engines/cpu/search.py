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
from gpuscan._engines.cpu import cuts, pairs, places, products, runs, sieve, widths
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
    repeated: Pointer
    interval_ranks: Pointer
    starts: Pointer
    best: Pointer
    sums: Pointer
    curve: Pointer
    """L(M) where it was evaluated; elsewhere an upper bound, or −∞ if that is below the peak."""


def make_work(tables: Tables, size: int, distinct: int) -> Work:
    """Room for series of this length and so many distinct values, and the bins of the tables."""
    known = edges()
    placed = np.empty((2, max(distinct, min(size, places.MOST_SAMPLES)) + LANES), np.uint32)
    interval_ranks = np.empty(len(known.interval), np.int32)
    starts, best = np.empty(distinct + 1, np.int32), np.empty(max(widths.RING, distinct + 1))
    sums, ranks = np.empty(sieve.ROOM, np.uint32), make_ranks(distinct)
    curve = np.empty(len(tables.log_half) + DOUBLES)
    bounds = pairs.make_pairs(distinct), runs.make_runs(size), known
    return Work(tables, *bounds, ranks, *placed, interval_ranks, starts, best, sums, curve)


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
    asymptote = 0.0
    for start in range(0, count if count < size else 0, LANES):
        stop = min(count, start + LANES)
        if below[stop] - below[start] > stop - start:
            for i in range(start, stop):
                asymptote += work.tables.gain[below[i + 1] - below[i]]
    tabled = fill_ranks(levels, below, count, work.ranks)
    series = Series(levels, below, count, top, size, asymptote, work.ranks, tabled)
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
    if last <= FIRST_BINS and (not series.tabled or series.size <= 4 * series.count):
        if series.size <= places.MOST_SAMPLES:
            peak = _bound_by_places(series, work, last, spare)
        elif not series.tabled:
            _bound_by_intervals(series, work, last, spare)
        return _verify(series, work.tables, work.curve, first, last, peak)
    # At M = K the curve is A − D. If that is near the peak, the widths are too loose to help.
    lead = peak - series.asymptote + quick_penalty(work.tables, series.size, last)
    if series.tabled and last > FIRST_BINS and abs(lead) > widths.EXCESS * series.top:
        peak = _bound_by_widths(series, work, first, last, spare, peak)
    if not series.tabled and series.count >= 4096 and last > FIRST_BINS:
        peak = _bound_by_cuts(series, work, first, last, spare, peak)
    while work.curve[last] < peak - TIE and last > first:
        last -= 1
    # Bins grow dearer with M and pairs cheaper. On bell-shaped data they cross about here.
    switch = BLOCK + series.count // (4 if series.tabled else 16) * (
        series.tabled or series.count >= 4096
    )
    crowded = last > FIRST_BINS and series.size <= min(runs.MOST_SAMPLES, 4 * series.count)
    while first <= last:
        first = _next_to_reach(work.curve, first, last, peak - TIE)
        if crowded and first <= last and 16 * first > series.size:
            stop = min(last, first + FIRST_BINS - 1)
            crowded = _bound_by_runs(series, work, first, stop, spare, peak)
            if crowded:
                first, peak = stop + 1, _verify(series, work.tables, work.curve, first, stop, peak)
                continue
        if first > switch and last - first >= 8 and not crowded:
            # Values that crowd together make more pairs than that; then bins go on for longer.
            per_pair = pairs.CYCLES + pairs.LISTING_CYCLES / min(first, last - first)
            most = int(3 * cycles_for(series, first) / per_pair)
            listed = pairs.list_pairs(series, work.tables.gain, work.pairs, first, most)
            if listed >= 0:
                return _search_by_pairs(series, work, listed, first, last, spare, peak)
            switch = first + first // 2
        stop = min(last, max(switch, first), max(first, series.size // 16) if crowded else last)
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
    places.place_values(series, work.edges.in_cell, work.repeated, work.places)
    placed = work.places
    if series.count < size:
        placed = work.repeated
        places.repeat_places(series, work.places, placed)
    if products.CYCLES * (last - BLOCK) > runs.CYCLES:
        runs.share_by_places(size, placed, work.runs)
        runs.count_runs(size, work.runs)
        for bins in range(BLOCK + 1, last + 1):
            curve[bins] = (
                spare
                + runs.bound(work.runs, bins - 1, False)
                - quick_penalty(work.tables, size, bins)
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
            unit = products.bound_by_products(size, placed, first, work.sums)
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
    places.place_values(series, work.edges.in_cell, work.repeated, work.places)
    places.rank_intervals(series, work.places, ranks)
    for bins in range(2, last + 1):
        gains = places.sum_by_intervals(size, ranks, work.edges.interval, work.tables.gain, bins)
        work.curve[bins] = spare + gains - quick_penalty(work.tables, size, bins)


@part
def _bound_by_runs(
    series: Series, work: Work, first: int, last: int, spare: float, peak: float
) -> bool:
    """Bound up to 256 M, if that is the quickest way. Returns whether it left few to evaluate."""
    size, cycles = series.size, runs.CYCLES * series.size + runs.ROOM_CYCLES * series.count
    by_pairs = pairs.estimate(series, first) * (
        sieve.CYCLES * FIRST_BINS + pairs.LISTING_CYCLES * FIRST_BINS / first
    )
    if cycles > min(by_pairs, (last - first) * cycles_for(series, first) / 2):
        return False
    runs.share_by_rooms(series, first, work.runs)
    runs.count_runs(size, work.runs)
    left = 0
    for bins in range(first, last + 1):
        bound = spare + runs.bound(work.runs, bins - first, size > runs.MOST_SHORT)
        work.curve[bins] = bound = min(
            work.curve[bins], bound - quick_penalty(work.tables, size, bins)
        )
        left += bound >= peak - TIE
    return left * cycles_for(series, first) < max(cycles, by_pairs)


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
    curve, base, near, reach, pause = work.curve, series.asymptote + spare, wide(0), wide(0), 0
    while last >= first:
        low, blocks = max(first, last - sieve.SPAN + 1), 15
        if pause or last - low < BLOCK or _next_to_reach(curve, low, last, peak - TIE) > last:
            pause = max(0, pause - 1)
        else:
            # D is convex, and so above the line through two neighbours.
            middle = (low + last) >> 1
            least = quick_penalty(work.tables, series.size, middle)
            fall = least - quick_penalty(work.tables, series.size, middle + 1)
            enough = peak - TIE - base + least - fall * (low + sieve.SPAN - 1 - middle)
            reach = pairs.runs_in_reach(series.top, work.pairs, groups, near, low)
            blocks = sieve.sieve(work.pairs, reach, low, enough / unit, fall / unit, work.sums)
            pause = 4 * (blocks == 15)
        for block in range(last - low >> 5 if blocks else -1, -1, -1):
            start = low + BLOCK * block
            stop = min(last, start + BLOCK - 1)
            if blocks >> block & 1 and _next_to_reach(curve, start, stop, peak - TIE) <= stop:
                # D falls as M grows, so a sum below this keeps L under the peak in the whole block.
                needed = peak - TIE - base + quick_penalty(work.tables, series.size, stop)
                most = int(max(0.0, min(needed / unit, 2.0**32 - 1)))
                near = pairs.runs_in_reach(series.top, work.pairs, groups, near, start)
                if pairs.bound_by_pairs(series.top, work.pairs, near, start, most, work.sums):
                    for bins in range(start, stop + 1):
                        bound = base + work.sums[bins - start] * unit
                        curve[bins] = bound - quick_penalty(work.tables, series.size, bins)
                    peak = _verify(series, work.tables, curve, start, stop, peak)
                    continue
            for bins in range(start, stop + 1):
                curve[bins] = -math.inf
        if not blocks:
            near = reach
            for bins in range(low, last + 1):
                curve[bins] = -math.inf
        last = low - 1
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
