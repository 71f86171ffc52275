"""Bound L(M) where M is large, by whichever way suits the series and the M."""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS, TIE
from gpuscan._engines.cpu import close, cuts, pairs, runs, shares, sieve, widths
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.curve import (
    Pixel,
    bound_at,
    count_reaching,
    next_to_reach,
    set_all,
    set_bounds,
    verify,
)
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.sums import LOOK_UP, cycles_for, few_ties
from gpuscan._engines.cpu.tables import quick_penalty
from gpuscan._engines.cpu.vectors import BLOCK

_LEAST_CUT = 4096  # with fewer values, pairs are quick enough
_FAR_AHEAD = 1 / 16  # nats a sample; under a lower peak, cuts rule out too little to pay
_MOST_IN_RUNS = 16  # samples to a bin; with more, runs may be too loose


class Room(NamedTuple):
    """For one pixel at a time."""

    pairs: close.Pairs
    starts: Pointer
    best: Pointer


def make_room(distinct: int) -> Room:
    """Room for so many distinct values."""
    starts, best = np.empty(distinct + 1, np.int32), np.empty(max(widths.RING, distinct + 1))
    return Room(close.make_pairs(distinct), starts, best)


@part
def long_peak(
    pixel: Pixel,
    room: Room,
    sharing: shares.Shares,
    rows: runs.Runs,
    first: int,
    last: int,
    peak: float,
) -> tuple[float, int]:
    """Search from ``first`` to ``last``. Returns the highest L so far, and the first M to tie it.

    Beyond M = 256 the curve is written only where a bound is kept: up to ``known``.
    """
    series, tables, curve = pixel.series, pixel.tables, pixel.curve
    size, count, beyond = series.size, series.count, last > FIRST_BINS
    # At M = K the curve is A − D. If that is near the peak, the widths are too loose to help.
    lead = peak - series.asymptote + quick_penalty(tables, size, last)
    by_widths = beyond & series.tabled & (abs(lead) > widths.EXCESS * series.top)
    by_cuts = beyond & (not series.tabled) & (count >= _LEAST_CUT)
    known = last if by_widths | by_cuts else first - 1
    set_all(curve, first, known, math.inf)
    if by_widths:
        peak = _bound_by_widths(pixel, room.best, first, last, peak)
    crowded = beyond & (size <= runs.MOST_SAMPLES) & few_ties(count, size)
    if by_cuts:
        # Where ties make the peak, it is about as high as L at the last M.
        peak = verify(pixel, last, last, peak)
        if not crowded or peak > _FAR_AHEAD * size:
            _bound_by_cuts(pixel, room.starts, room.best, first, last, peak)
    while first < last <= known and curve[last] < peak - TIE:
        last -= 1
    # Bins grow dearer with M and pairs cheaper. On bell-shaped data they cross about here.
    switch, best = BLOCK + (count // 4 if series.tabled else count // 16), wide(0)
    while True:
        first = next_to_reach(curve, first, min(last, known), peak - TIE)
        if first > last:
            break
        stop = min(last, first + FIRST_BINS - 1 if crowded else max(first, switch))
        if not crowded and first > switch and last - first >= 8:
            # Values that crowd together make more pairs than that; then bins go on for longer.
            per_pair = pairs.CYCLES + close.CYCLES / min(first, last - first)
            most = int(3 * cycles_for(series, first) / per_pair)
            listed = close.list_pairs(series, tables.gain, room.pairs, first, most)
            if listed >= 0:
                peak, best = _search_by_pairs(pixel, room.pairs, listed, first, last, known, peak)
                break
            stop = switch = min(last, first + first // 2)
        set_all(curve, known + 1, stop, math.inf)
        known = max(known, stop)
        if crowded and not _bound_by_runs(pixel, sharing, rows, first, stop, peak):
            crowded = first * _MOST_IN_RUNS <= size
            if not crowded:
                continue
        first, peak = stop + 1, verify(pixel, first, stop, peak)
    earlier = next_to_reach(curve, wide(1), first - 1, peak - TIE)
    return peak, earlier if earlier < first else best


@called_part
def _bound_by_widths(pixel: Pixel, best: Pointer, first: int, last: int, peak: float) -> float:
    """Bound the M of each narrow width, while that is far cheaper than any other way."""
    series = pixel.series
    top, width = series.top, series.top // last
    while width < widths.RING - 1:
        low, high = max(first, top // (width + 1) + 1), min(last, top // width)
        by_pairs = pairs.CYCLES * series.count * series.count / low
        if (high - low) * min(by_pairs, LOOK_UP * low) < 1.5 * widths.CYCLES * top:
            break
        most, price = widths.bound_by_width(series, pixel.tables.gain, width, best)
        for bins in range(low, high + 1):
            pixel.curve[bins] = bound_at(pixel, bins, most - price * bins)
        # If the peak is here, one M near it rules out most of the others.
        middle = (low + high) >> 1
        peak, width = verify(pixel, middle, middle, peak), width + 1
    return peak


@called_part
def _bound_by_cuts(
    pixel: Pixel, starts: Pointer, best: Pointer, first: int, last: int, peak: float
) -> None:
    """Rule out runs of M."""
    while first < last:
        most = cuts.bound_by_cuts(pixel.series, pixel.tables.gain, first, starts, best)
        bins = first
        while bins < last and bound_at(pixel, bins, most) < peak - TIE:
            pixel.curve[bins], bins = -math.inf, bins + 1
        # After a run too short to pay, try again further on.
        first = bins if bins - first >= BLOCK else first + first // 4


@part
def _bound_by_runs(
    pixel: Pixel, sharing: shares.Shares, rows: runs.Runs, first: int, last: int, peak: float
) -> bool:
    """Bound up to 256 M, if that is the quickest way. Returns whether it left few to evaluate."""
    series, curve = pixel.series, pixel.curve
    near = close.estimate(series, first)
    roughly = max(series.size / first, near / series.count) <= shares.ROUGH_SAMPLES
    cycles = runs.CYCLES * series.size + shares.CYCLES * series.count / (1 + roughly)
    by_pairs = near * (sieve.CYCLES + close.CYCLES / first)
    by_pairs, each = by_pairs * FIRST_BINS, cycles_for(series, first)
    if cycles > min(by_pairs, count_reaching(curve, first, last, peak - TIE) * each / 2):
        return False
    shares.share_by_rooms(series, first, roughly, sharing, rows.shared)
    unit = runs.bound_by_runs(series.size, rows, pixel.sums)
    set_bounds(pixel, first, last, 0.0, unit)
    return count_reaching(curve, first, last, peak - TIE) * each < by_pairs


@called_part
def _search_by_pairs(
    pixel: Pixel, listing: close.Pairs, listed: int, first: int, last: int, known: int, peak: float
) -> tuple[float, int]:
    """Go downwards: where bounds stay high the curve rises, and upwards each M is a record."""
    series, curve, base = pixel.series, pixel.curve, pixel.series.asymptote
    groups, unit = close.order_pairs(series, listing, first, listed)
    near, best, pause, misses = wide(0), wide(0), 0, 0
    while last >= first:
        low = max(first, last - sieve.SPAN + 1)
        blocks = sieve.ALL * (last > known or next_to_reach(curve, low, last, peak - TIE) <= last)
        reach = close.runs_in_reach(series.top, listing, groups, near, low)
        pause -= 1
        if blocks and pause < 0 and last - low >= BLOCK and series.top >= sieve.LEAST_TOP:
            # D is convex, and so above the line through two neighbours.
            middle = (low + last) >> 1
            unshared = bound_at(pixel, middle, base)
            fall = bound_at(pixel, middle + 1, base) - unshared
            enough = peak - TIE - unshared - fall * (low + sieve.SPAN - 1 - middle)
            blocks = sieve.sieve(listing, reach, low, enough / unit, fall / unit, pixel.sums)
            misses = (misses + 1) * (blocks == sieve.ALL)
            pause = 4 * misses  # where it is too loose, it stays so for a while
        while last >= low:
            block = last - low >> 5 if blocks else 0
            start, bounded = low + BLOCK * block, blocks >> block & 1 > 0
            if bounded and last <= known:
                bounded = next_to_reach(curve, start, last, peak - TIE) <= last
            if bounded:
                # D falls as M grows, so a sum below this keeps L under the peak in the whole block.
                enough = peak - TIE - bound_at(pixel, last, base)
                near = close.runs_in_reach(series.top, listing, groups, near, start)
                most = int(max(0.0, min(enough / unit, 2.0**32 - 1)))
                bounded = pairs.bound_by_pairs(series.top, listing, near, start, most, pixel.sums)
            if bounded:
                set_bounds(pixel, start, last, base, unit)
                peak = verify(pixel, start, last, peak)
                tied = next_to_reach(curve, start, last, peak - TIE)
                best = tied if tied <= last else best
            elif start <= FIRST_BINS:
                set_all(curve, start, last, -math.inf)
            last = start - 1
        near = reach
    return peak, best
