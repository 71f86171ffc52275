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
from gpuscan._engines.cpu.sums import Series

PAIR_CYCLES = 0.1
"""To test one pair at one M, roughly."""
LISTING_CYCLES = 6.0
"""To list one pair, roughly."""

_BIN = 1 << 30  # two bits less than the room has, so that a distance of two bins is positive


class Pairs(NamedTuple):
    """Room for one pixel's close pairs, and for the sums of their weights at each M."""

    place: Pointer
    distance: Pointer
    weight: Pointer
    sums: Pointer


def make_pairs(distinct: int, bins: int) -> Pairs:
    """Room for series with up to this many distinct values, and up to this many bins."""
    place, distance, weight = np.empty((3, most_pairs.py_func(distinct) + distinct), np.int32)
    return Pairs(place, distance, weight, np.empty(bins + 1 + LANES, np.int32))


@part
def most_pairs(distinct: int) -> int:
    """The longest list that is kept."""
    return min(1 << 21, 64 * distinct)


@part
def list_pairs(
    series: Series, gain: Pointer, pairs: Pairs, first: int, last: int, most: int
) -> tuple[int, float]:
    """List the pairs that can share a bin at some M from ``first`` to ``last``, which is below K.

    Returns their number, or −1 if there are over ``most``, and the nats in a unit of weight.
    """
    levels, below, top = series.levels, series.below, series.top
    unit = max(gain[series.size], 1.0) / 2**31  # the weights of all pairs add up to T(N) − A
    per_nat, per_level, reach = 1 / unit, _BIN / top, (top - 1) // first
    # A pair that shares a bin does so with 1/K of a bin to spare. Taking that from the room keeps
    # out a value that lies exactly on the next edge; 1.01 covers the rounding of place and room.
    spare = per_level / last - 1.01
    listed = 0
    for a in range(series.count - 1):
        # The last bin is closed, so for M < K the top level behaves as the one below it.
        level, start, after = min(levels[a], top - 1), below[a], below[a + 1]
        place = -int(level * (4 * per_level) + 1.001)
        previous = gain[after - start]
        for b in range(a + 1, series.count):
            apart = min(levels[b], top - 1) - level
            if apart > reach:
                break
            added = gain[below[b + 1] - start] - gain[below[b + 1] - after]
            pairs.place[listed] = place
            pairs.distance[listed] = int(apart * per_level + spare + 2) - 2
            pairs.weight[listed] = int((added - previous) * per_nat + 1.001)
            previous, listed = added, listed + 1
        if listed > most:
            return -1, unit
    return listed, unit


@part
def sum_pairs(pairs: Pairs, listed: int, first: int, last: int) -> None:
    """Set ``pairs.sums[M]`` to the weight of the pairs that may share a bin at M."""
    place, distance, weight = pairs.place, pairs.distance, pairs.weight
    prune_at = first + 1
    for start in range(first, last + 1, LANES):
        if start >= prune_at:
            kept, widest, reach = 0, 1, _BIN // start
            for i in range(listed):
                apart = distance[i]
                place[kept], distance[kept], weight[kept] = place[i], apart, weight[i]
                kept += apart <= reach
                widest = max(widest, apart if apart <= reach else 0)
            listed, prune_at = kept, max(start + (start >> 3), _BIN // widest + 1)
        bins, total = count_from(start), same(0)
        for i in range(listed):
            total = add_where_at_most(total, weight[i], bins * distance[i], bins * place[i] >> 2)
        store(pairs.sums, start, total)
