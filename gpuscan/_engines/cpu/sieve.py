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
from gpuscan._engines.cpu.pairs import halves, upper_bytes
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    capped_sum,
    high_product,
    in_all,
    interleaved,
    less,
    load,
    odd_bytes,
    picking_bytes,
    same,
    smaller,
    store,
    view,
    where,
)

CYCLES = 0.04
"""Roughly, for one pair in reach at one M."""
SPAN = 4 * BLOCK
ALL = 0b1111
"""What ``sieve`` returns if it rules out no block."""
LEAST_TOP = 1024
"""With a smaller K, the curve seldom lies as far below its peak as the sieve needs."""

_COARSE = 6  # bits that a weight drops

# A word is spread over a vector as it is loaded, whereas a byte takes a further instruction.
_first_byte, _second_byte, _last_byte = (picking_bytes([byte] * 4) for byte in (0, 1, 3))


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
        _prepare(pairs, start, stop, first, words)
        split = later = same(np.uint8(0))
        for i in range(0, LANES, 2):  # one at a time, LLVM would use a slow blend
            one, one_later = _if_split(pairs.step[start + i], words, i)
            two, two_later = _if_split(pairs.step[start + i + 1], words, i + 1)
            split, later = capped_sum(split, one + two), capped_sum(later, one_later + two_later)
        a = less(a, (view(split, np.uint16) & 0xFF) >> shift)
        b = less(b, view(split, np.uint16) >> 8 >> shift)
        c = less(c, (view(later, np.uint16) & 0xFF) >> shift)
        d = less(d, view(later, np.uint16) >> 8 >> shift)
        stop = start
    return ALL - in_all(a == 0) - 2 * in_all(b == 0) - 4 * in_all(c == 0) - 8 * in_all(d == 0)


@part
def _prepare(pairs: Pairs, start: int, stop: int, first: int, words: Pointer) -> None:
    """For each half of the M, the rooms at both its blocks and the need; and then the weights."""
    place, width = load(pairs.place, start), load(pairs.width, start)
    need = width * first
    # In 2⁻⁸ of a bin, 31 rounded steps are off by less than 1/16, which is taken off the room.
    # That is then too small by less than 2⅛ + M/2²². "<" allows for 1, and the need for the rest.
    room, block = place * first + ((1 << 31) - (1 << 20)), place << 5
    for half in range(2):
        store(words, 2 * half * LANES, odd_bytes(halves(room, room + block)))
        room = room + block + block
    needs = view(halves(need, need + (width << 6)), np.uint16)
    error = 73 + (first + SPAN >> 16)  # in 2⁻¹⁴, as are the needs
    needs = less(smaller(needs, (1 << 14) - 1), error) << 2 ^ 0x8000
    store(words, LANES, _second_byte(needs))
    store(words, 3 * LANES, _last_byte(needs))
    weight = smaller(load(pairs.weight, start) >> 16 + _COARSE, 127)  # so that two can be added
    inside = view(interleaved(), np.int32) & 0xFFFF < stop - start
    store(words, 4 * LANES, _first_byte(where(inside, weight, 0)))


@part
def _if_split(step: int, words: Pointer, i: int) -> tuple[Any, Any]:
    """A pair's weight at each M that splits it, for both halves.

    Both sides are offset by 2⁷, since AVX2 and SSE compare signed numbers only.
    """
    turned = upper_bytes(interleaved() * view(same(step), np.uint16))
    weight = view(same(words[4 * LANES + i]), np.uint8)
    early = turned + _spread(words, i) < _spread(words, LANES + i)
    later = turned + _spread(words, 2 * LANES + i) < _spread(words, 3 * LANES + i)
    return where(early, weight, 0), where(later, weight, 0)


@part
def _spread(words: Pointer, at: int) -> Any:
    return view(same(words[at]), np.int8)
