"""The test of ``pairs`` in 8-bit lanes: quicker and less close, it rules out 128 M at once.

S(M) is at most A plus the h of all pairs in reach, less the h of each that an edge surely splits.
Every rounding goes one way: weights and needs are rounded down, the room is taken to be as large as
its error allows, and a sum that overflows stays at its largest. The farthest pairs go first, and
the test stops once enough has been taken off at every M.
"""

from typing import Any

import numpy as np

from gpuscan._engines.cpu.close import Pairs
from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    capped_sum,
    high_product,
    in_all,
    interleaved,
    less,
    load,
    same,
    smaller,
    store,
    view,
    where,
)

CYCLES = 0.05
"""Roughly, for one pair in reach at one M."""
SPAN = 4 * BLOCK
ALL = 0b1111
"""What ``sieve`` returns if it rules out no block."""
LEAST_TOP = 1024
"""With a smaller K, the curve seldom lies as far below its peak as the sieve needs."""

_COARSE = 6  # bits that a weight drops


@part
def sieve(pairs: Pairs, runs: int, first: int, enough: float, fall: float, words: Pointer) -> int:
    """A bit for each 32 M from ``first`` on, unset if the nearest ``runs`` runs rule them all out.

    That takes a sum below ``enough`` at the last M; for each M before it, ``fall`` more will do.
    ``words`` is room for five vectors.
    """
    stop, shift = wide(pairs.run_start[runs]), 0
    excess = min(pairs.weight_before[runs] - enough, 2.0**32)
    while excess >= 0xFFFF << _COARSE + shift:
        shift += 1
    unit = 1 << _COARSE + shift
    left = same(np.uint16(max(0.0, excess / unit + 1)))
    slope = same(np.uint16(max(0.0, min(fall / unit * SPAN, 0xFFFF))))
    before = (interleaved() ^ SPAN - 1) << 9
    a = less(left, high_product(before, slope))
    b = less(left, high_product(before - (BLOCK << 9), slope))
    c = less(left, high_product(before - (2 * BLOCK << 9), slope))
    d = less(left, high_product(before - (3 * BLOCK << 9), slope))
    while stop and not in_all(a | b | c | d == 0):
        start = max(0, stop - LANES)
        _prepare(pairs, start, first, words)
        split = later = same(np.uint8(0))
        for i in range(stop - start):
            turned = interleaved() * view(same(pairs.step[start + i]), np.uint16)
            turned = view(turned & 0xFF00 | turned >> 8, np.int8)
            weight = same(np.uint8(words[4 * LANES + i]))
            split = capped_sum(split, _if_split(turned, words, i, weight))
            later = capped_sum(later, _if_split(turned, words, 2 * LANES + i, weight))
        a = less(a, (view(split, np.uint16) & 0xFF) >> shift)
        b = less(b, view(split, np.uint16) >> 8 >> shift)
        c = less(c, (view(later, np.uint16) & 0xFF) >> shift)
        d = less(d, view(later, np.uint16) >> 8 >> shift)
        stop = start
    return ALL - in_all(a == 0) - 2 * in_all(b == 0) - 4 * in_all(c == 0) - 8 * in_all(d == 0)


@part
def _prepare(pairs: Pairs, start: int, first: int, words: Pointer) -> None:
    """For each half of the M, the rooms at both its blocks and the need; and then the weights."""
    place, width = load(pairs.place, start), load(pairs.width, start)
    # In 2⁻⁸ of a bin, a room is too small by less than 2⅛ + M/2²²; "<" allows for 1 of that.
    room, need, error = place * first + (1 << 31), width * first, (9 << 19) + first + SPAN
    for half in range(2):
        store(words, 2 * half * LANES, room + (place << 5) & 0xFF000000 | room >> 8)
        least = less(smaller(need, (1 << 30) - 1), error)
        store(words, (2 * half + 1) * LANES, least >> 22 ^ 0x80)
        room, need = room + (place << 6), need + (width << 6)
    weight = load(pairs.weight, start) >> 16 + _COARSE
    store(words, 4 * LANES, smaller(weight, 255))


@part
def _if_split(turned: Any, words: Pointer, i: int, weight: Any) -> Any:
    """Both sides are offset by 2⁷, since AVX2 and SSE compare signed numbers only."""
    room = turned + view(same(np.uint16(words[i] >> 16)), np.int8)
    return where(room < same(np.int8(words[LANES + i])), weight, 0)
