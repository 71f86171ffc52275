"""An upper bound on S(M) for 32 M at once, from the pairs of values that can share a bin.

Let T[a, b] be T of all samples of the distinct values a to b, and

    h(a, b) = T[a, b] − T[a + 1, b] − T[a, b − 1] + T[a + 1, b − 1].

Summed over the pairs a < b within one bin, h telescopes to that bin's T less each value's own. So

    S(M) = A + Σ h(a, b) over the pairs that share a bin,

and only pairs closer than K/M can. T is convex, so h ≥ 0: rounding h up, or counting a pair in
doubt, can only raise the sum. That allows 16-bit lanes with no look-ups. It also allows a stop
half way, with the pairs not yet tested all counted. The farthest go first, as they seldom share.

A pair shares a bin when its distance d fits in the room from a to the next edge. In bins, that room
is −a·M/K modulo 1, which is what a product gives as it wraps; the pair needs (d·M + 1)/K of it.
The room is computed too small, by a known error at most, and the need is lowered by as much.
Where that takes the room below 0, it wraps to nearly a whole bin, and the pair counts.
"""

from typing import Any

import numpy as np

from gpuscan._engines.cpu.close import Pairs
from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    high_product,
    in_all,
    interleaved,
    larger,
    load,
    same,
    store,
    view,
    where,
)

CYCLES = 0.1
"""Roughly, for one pair at one M."""


@part
def halves(low: Any, high: Any) -> Any:
    """The upper 16 bits of each, side by side."""
    return view(high & 0xFFFF0000 | low >> 16, np.int16)


@part
def upper_bytes(lanes: Any) -> Any:
    """The upper byte of each 16-bit lane, twice."""
    whole = view(lanes, np.uint16)
    return view(whole & 0xFF00 | whole >> 8, np.int8)


@part
def bound_by_pairs(
    top: int, pairs: Pairs, runs: int, first: int, enough: int, sums: Pointer
) -> bool:
    """Bound S(M) − A for the 32 M from ``first`` ≥ 32 on, by the nearest ``runs`` runs.

    Returns False as soon as all are known to be below ``enough``, and else sets ``sums``.
    """
    lanes, per_level = interleaved(), int(2**48 / top - 1)
    shares = other_shares = same(np.uint32(0))
    ready = wide(pairs.run_start[runs])
    # In 2⁻¹⁶ of a bin, as are the room and the need. A room is taken at the middle M, less 8, since
    # up to 16 rounded steps from there are off by 8 at most.
    steps, error = lanes - LANES, LANES + 2 + (first + BLOCK >> 14)
    for run in range(runs - 1, -1, -1):
        distance = pairs.run_distance[run]
        least = same(np.uint16(max(0, ((distance * first + 1) * per_level >> 32) - error)))
        slope = distance * per_level >> 16
        need = least + lanes * (slope >> 16) + high_product(lanes, same(np.uint16(slope)))
        # Both sides are offset by 2¹⁵, since AVX2 and SSE compare signed numbers only.
        need = view(where(need < least, same(np.uint16(0xFFFF)), need) ^ 0x8000, np.int16)
        shared = same(np.uint16(0))
        start, stop = wide(pairs.run_start[run]), wide(pairs.run_start[run + 1])
        while ready > max(0, start - LANES):
            ready = max(0, ready - LANES)
            rooms = load(pairs.place, ready) * (first + LANES) + ((1 << 31) - (8 << 16))
            store(pairs.room, ready, halves(rooms, rooms))
        for i in range(start, stop):
            room = steps * view(same(pairs.step[i]), np.uint16)
            room = room + view(same(pairs.room[i]), np.uint16)
            weight = view(same(pairs.weight[i]), np.uint16)
            shared = shared + where(view(room, np.int16) < need, same(np.uint16(0)), weight)
        shares = shares + (view(shared, np.uint32) & 0xFFFF)
        other_shares = other_shares + (view(shared, np.uint32) >> 16)
        if in_all(larger(shares, other_shares) + pairs.weight_before[run] < enough):
            return False
    store(sums, 0, shares)
    store(sums, LANES, other_shares)
    return True
