"""An upper bound on S(M) for sixteen M at once, from the pairs of values that can share a bin.

Let T[a, b] be T of all samples of the distinct values a to b, and

    h(a, b) = T[a, b] − T[a + 1, b] − T[a, b − 1] + T[a + 1, b − 1].

Summed over the pairs a < b within one bin, h telescopes to that bin's T less each value's own. So

    S(M) = A + Σ h(a, b) over the pairs that share a bin,

and only pairs closer than K/M can. T is convex, so h ≥ 0: rounding h up, or counting a pair in
doubt, can only raise the sum. That allows 32-bit lanes with no look-ups. The bound is close, so
the search evaluates few M exactly.

A pair shares a bin when its distance fits in the room from a to the next edge. In units of 2⁻³² of
a bin, that room is −a·M/K modulo 1, which is what a 32-bit product gives as it wraps.
"""

from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import (
    LANES,
    Pointer,
    add_where_at_most,
    count_from,
    same,
    store,
)
from gpuscan._engines.cpu.sums import Ranks, Series, is_tabled

_BIN = 1 << 30  # distances have two bits less than the room, so that up to four bins do not wrap
_PAIRS_PER_VALUE = 64


class Pairs(NamedTuple):
    """Room for one pixel's close pairs, and for the sums of their weights at each M."""

    place: Pointer
    distance: Pointer
    weight: Pointer
    ends: Pointer
    """Where the pairs of each distance end, in a list that is in order of distance."""
    sums: Pointer


def make_pairs(distinct: int, bins: int) -> Pairs:
    """Room for series with up to this many distinct values, and up to this many bins."""
    place, distance, weight = np.empty((3, _most_pairs.py_func(distinct) + distinct), np.int32)
    ends, sums = np.empty(_PAIRS_PER_VALUE + 1, np.int32), np.empty(bins + 1 + LANES, np.int32)
    return Pairs(place, distance, weight, ends, sums)


@part
def _most_pairs(distinct: int) -> int:
    return min(1 << 21, _PAIRS_PER_VALUE * distinct)


@part
def is_dense(series: Series) -> bool:
    """Whether enough of the levels occur for pairs to be listed by their distance."""
    return is_tabled(series) and series.top <= 3 * series.count


@part
def weight_unit(series: Series, gain: Pointer) -> float:
    """The nats in a unit of weight. The weights of all pairs add up to T(N) − A."""
    return max(gain[series.size], 1.0) / 2**31


@part
def screen(
    series: Series, gain: Pointer, ranks: Ranks, pairs: Pairs, first: int, last: int, most: int
) -> bool:
    """Set ``pairs.sums[M]`` to a bound on S(M) − A, for M from ``first`` to ``last`` < K.

    Gives up, and returns False, if that takes more than ``most`` pairs.
    """
    most, reach = min(most, _most_pairs(series.count)), (series.top - 1) // first
    if is_dense(series):
        if series.count * reach > most:
            return False
        _list_by_distance(series, gain, ranks.by_level, pairs, reach)
        _sum_by_distance(series, pairs, first, last)
        return True
    listed = _list_by_value(series, gain, pairs, reach, last, most)
    if listed <= most:
        _sum_and_prune(pairs, listed, first, last)
    return listed <= most


@part
def _place(level: int, top: int) -> int:
    """−level/K in units of 2⁻³², less 1 to 2: a value on an edge then has nearly all the room."""
    return -int(level * (2**32 / top) + 2.001)


@part
def _distance(apart: int, top: int, last: int) -> int:
    # A pair that shares a bin does so with 1/K of a bin to spare. Adding that keeps out a value
    # that lies exactly on the next edge; 1.26 covers the rounding of place and room.
    return max(0, int(apart * (_BIN / top) + (_BIN / top / last - 1.26)))


@part
def _list_by_value(
    series: Series, gain: Pointer, pairs: Pairs, reach: int, last: int, most: int
) -> int:
    """List the pairs at most ``reach`` levels apart, stopping once there are over ``most``."""
    levels, below, top = series.levels, series.below, series.top
    per_nat, listed = 1 / weight_unit(series, gain), 0
    for a in range(series.count - 1):
        # The last bin is closed, so for M < K the top level behaves as the one below it.
        level, start, after = min(levels[a], top - 1), below[a], below[a + 1]
        previous = gain[after - start]
        for b in range(a + 1, series.count):
            apart = min(levels[b], top - 1) - level
            if apart > reach:
                break
            added = gain[below[b + 1] - start] - gain[below[b + 1] - after]
            pairs.place[listed] = _place(level, top)
            pairs.distance[listed] = _distance(apart, top, last)
            pairs.weight[listed] = int((added - previous) * per_nat + 1.001)
            previous, listed = added, listed + 1
        if listed > most:
            break
    return listed


@part
def _sum_and_prune(pairs: Pairs, listed: int, first: int, last: int) -> None:
    place, distance, weight = pairs.place, pairs.distance, pairs.weight
    prune_at = first + 1
    for start in range(first, last + 1, LANES):
        if start >= prune_at:  # drop the pairs that have come to be more than a bin apart
            kept, reach = 0, _BIN // start
            for i in range(listed):
                apart = distance[i]
                place[kept], distance[kept], weight[kept] = place[i], apart, weight[i]
                kept += apart <= reach
            listed, prune_at = kept, start + start // 3
        bins, total, other = count_from(start), same(0), same(0)
        for i in range(listed):
            needed, room = bins * distance[i], bins * place[i] >> 2
            total, other = other, add_where_at_most(total, weight[i], needed, room)
        store(pairs.sums, start, total + other)


@part
def _list_by_distance(
    series: Series, gain: Pointer, by_level: Pointer, pairs: Pairs, reach: int
) -> None:
    """Where most levels occur, this order needs no branch, no pruning and one product a pair."""
    top, per_nat = series.top, 1 / weight_unit(series, gain)
    places = pairs.distance  # which this order has no other use for
    for a in range(series.count):
        places[a] = _place(series.levels[a], top)
    # The last bin is closed, so the two top levels share it at every M < K.
    highest, both = series.size - series.below[series.count - 1], series.size - by_level[top - 1]
    pairs.place[0] = 0
    pairs.weight[0] = int((gain[both] - gain[highest] - gain[both - highest]) * per_nat + 1.001)
    pairs.ends[0] = listed = 1
    for apart in range(1, reach + 1):
        for a in range(series.count):
            other = series.levels[a] + apart
            if other >= top:
                break
            start, after = series.below[a], series.below[a + 1]
            before, end = by_level[other], by_level[other + 1]
            added = gain[end - start] - gain[end - after]
            added -= gain[before - start] - gain[before - after]
            pairs.place[listed], pairs.weight[listed] = places[a], int(added * per_nat + 1.001)
            listed += end > before
        pairs.ends[apart] = listed


@part
def _sum_by_distance(series: Series, pairs: Pairs, first: int, last: int) -> None:
    for start in range(first, last + 1, LANES):
        bins, total, other, apart = count_from(start), same(pairs.weight[0]), same(0), 1
        while apart * start < series.top:
            distance = bins * _distance(apart, series.top, last)
            # On the room's scale; all ones where that is a bin or more.
            needed = add_where_at_most(same(-1), distance * 4 + 1, distance, _BIN - 1)
            for i in range(pairs.ends[apart - 1], pairs.ends[apart]):
                room = bins * pairs.place[i]  # two totals take turns, so that neither waits
                total, other = other, add_where_at_most(total, pairs.weight[i], needed, room)
            apart += 1
        store(pairs.sums, start, total + other)
