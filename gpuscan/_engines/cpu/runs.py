"""An upper bound on S(M) for all M from 33 to 256 at once, with one bit for each M.

exp S(M) has a factor 2r + 1 for each sample, where r others come before it in its bin. Those from
r = j to 2j − 1 ascend, and their mean is 3j; so with 3j for each, no bin's product is less. With j
a power of two, that gives

    exp S(M) ≤ 3^C(1) · 2^(C(2) + C(4) + C(8) + …),

where C(j) counts the samples that share a bin with the one j further on. It is too high by about
0.05 nats for each sample of a crowded bin, and exact for bins of one or two.

Neighbours less than 1/M apart share a bin if their bins are both even or both odd. That is tabled
for each interval, as a row of bits; and the rows for 2j are those for j, each ANDed with a later
one. The rows are added up as a circuit would, with a row for each binary digit of the sums.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.pairs import place_of
from gpuscan._engines.cpu.sums import Series
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    aligned,
    capped_sum,
    in_all,
    less,
    load,
    load_row,
    push_bits,
    smaller,
    store,
    store_row,
    where,
)
from gpuscan._method.edges import CELLS, odd_bins

MOST_SAMPLES = 1 << 17
"""Each takes 200 bytes of room."""
MOST_SHORT = 4096
"""Up to here, the sums fit 16 bits."""
CYCLES = 16.0
"""Roughly, for one sample; and for one value more, if it has no place."""
ROOM_CYCLES = 26.0

_DIGITS = 32
_FAR = CELLS // (BLOCK + 1) + 1  # places this far apart share no bin


class Runs(NamedTuple):
    """Tables, and room for one pixel. In a row, M − 1 is 16 times the bit, plus the lane."""

    odd: Pointer
    """For each interval, the M at which its bin is odd."""
    up_to: Pointer
    """Row m has the M from 33 to m + 1."""
    reach: Pointer
    """For each distance of places, the last M with wider bins than that, less one."""
    lanes: Pointer
    words: Pointer
    shared: Pointer
    first_carries: Pointer
    carries: Pointer
    counts: Pointer
    """C(1) for each M from 1 on; and then the sum of the others."""


def make_runs(size: int) -> Runs:
    """Room for series of this length."""
    rows = min(size, MOST_SAMPLES) + 4
    return Runs(
        *_tables(),
        *(aligned(LANES * n, "u2") for n in (6, rows, rows // 4 + 4, 5 * rows, 2 * _DIGITS)),
    )


@cache
def _tables() -> tuple[np.ndarray, ...]:
    less_one = np.arange(FIRST_BINS)
    lane, bit = less_one % LANES, (1 << less_one // LANES).astype("u2")
    table, up_to = odd_bins(lane, bit), np.zeros((FIRST_BINS, LANES), "u2")
    odd = aligned(table.size, "u2")
    odd[:], up_to[less_one, lane] = table, bit * (less_one >= BLOCK)
    reach = np.minimum(FIRST_BINS, (CELLS - 1) // np.maximum(1, np.arange(_FAR + 1))) - 1
    return odd, up_to.cumsum(0, "u2").ravel(), reach.astype("u1"), np.arange(LANES, dtype="i2")


@part
def share_by_places(size: int, places: Pointer, runs: Runs) -> None:
    """Fill ``runs.shared`` for the M up to 256."""
    odd = load_row(runs.odd, wide(0))
    for i in range(size - 1):
        before, odd = odd, load_row(runs.odd, places[i + 1] >> 16)
        near = load_row(runs.up_to, runs.reach[min(wide(places[i + 1]) - places[i] & 0xFFFF, _FAR)])
        store_row(runs.shared, i, near & (before ^ odd ^ 0xFFFF))


@part
def share_by_rooms(series: Series, first: int, runs: Runs) -> None:
    """Fill ``runs.shared`` for the 256 M from ``first`` > 256 on, by the test of ``pairs``."""
    lanes, words = load_row(runs.lanes, wide(0)), runs.words
    none, error = lanes & 0, 2 * LANES + 2 + (first + FIRST_BINS >> 14)
    for i in range(series.size if series.count < series.size else 0):
        store_row(runs.shared, i, none ^ -1)
    for start in range(0, series.count - 1, LANES):
        place = place_of(load(series.levels, start), series.top)
        width = less(place - place_of(load(series.levels, start + 1), series.top), 2)
        width = smaller(width, 0xFFFFFFFF // first)
        least = smaller((width * first >> 16) + CELLS // series.top, 0xFFFF)
        width = where(least < error, least & 0, width)
        # Both sides are offset by 2¹⁵, since AVX2 and SSE compare signed numbers only.
        store(words, 0, place * first + (1 << 31) & 0xFFFF0000 | place >> 16)
        store(words, 2 * LANES, less(least, error) << 16 ^ 1 << 31 | width >> 16)
        store(words, 4 * LANES, place << 4 & 0xFFFF0000 | width >> 12)
        for i in range(min(LANES, series.count - 1 - start)):
            room = lanes * words[2 * i] + words[2 * i + 1]
            need = capped_sum(lanes * words[2 * (LANES + i)], words[2 * (LANES + i) + 1])
            split, need_step, room_step = (
                none,
                words[4 * LANES + 2 * i],
                words[4 * LANES + 2 * i + 1],
            )
            for _ in range(LANES):
                split = push_bits(split, room < need)
                room, need = room + room_step, capped_sum(need, need_step)
            store_row(runs.shared, series.below[start + i + 1] - 1, split ^ -1)


@called_part
def bound_by_runs(size: int, runs: Runs, sums: Pointer) -> float:
    """Use up ``runs.shared`` to set ``sums`` for 256 M. Returns the nats in a unit of them."""
    shared, digits, carries = runs.shared, runs.counts, runs.carries
    none = load_row(shared, wide(0)) & 0
    for i in range(size - 1, size + 2):
        store_row(shared, i, none)
    stride = LANES if size > MOST_SHORT else _DIGITS
    for half in range(0, 2 * _DIGITS, stride):
        for i in range(half, half + LANES):
            store_row(digits, i, none)
    # Four rows at a time, for j = 1, 2, 4 and 8. Each is part of the one before, so the sum of the
    # last three is twice that for 4, plus their parity.
    ones = twos = other_ones = other_twos = d1 = c2 = d2 = a4 = b4 = c4 = d4 = none
    quarter = (size + 2) >> 2
    for i in range(quarter):
        a8, b8, c8, d8, a2, a4, b4 = a4, b4, c4, d4, d1, c2, d2
        a1, b1 = load_row(shared, 4 * i), load_row(shared, 4 * i + 1)
        c1, d1 = load_row(shared, 4 * i + 2), load_row(shared, 4 * i + 3)
        ones, twos, four = _add_four(ones, twos, a1, b1, c1, d1)
        store_row(runs.first_carries, i, four)
        a2, b2, c2, d2 = a2 & a1, a1 & b1, b1 & c1, c1 & d1
        a4, b4, c4, d4 = a4 & a2, b4 & b2, a2 & c2, b2 & d2
        a8, b8, c8, d8 = a8 & a4, b8 & b4, c8 & c4, d8 & d4
        other_ones, other_twos, four = _add_four(
            other_ones, other_twos, a2 ^ a4 ^ a8, b2 ^ b4 ^ b8, c2 ^ c4 ^ c8, d2 ^ d4 ^ d8
        )
        store_row(carries, 3 * i, four)
        other_twos, four = _add(other_twos, a4, b4)
        store_row(carries, 3 * i + 1, four)
        other_twos, four = _add(other_twos, c4, d4)
        store_row(carries, 3 * i + 2, four)
        store_row(shared, 4 * i, a8)
        store_row(shared, 4 * i + 1, b8)
        store_row(shared, 4 * i + 2, c8)
        store_row(shared, 4 * i + 3, d8)
    store_row(digits, 0, ones)
    store_row(digits, 1, twos)
    store_row(digits, _DIGITS, other_ones)
    store_row(digits, _DIGITS + 1, other_twos)
    start, stop, lag, carried = wide(7), size - 1, wide(8), 3 * quarter
    while True:
        while start + lag < stop and in_all(load_row(shared, start + lag) == 0):
            start += lag + 1
        while start + lag < stop and in_all(load_row(shared, stop - 1 - lag) == 0):
            stop -= lag + 1
        stop -= lag
        if start >= stop:
            break
        carried = _add_rows(shared, start, stop, lag, carries, carried, digits, wide(_DIGITS))
        lag *= 2
    for digit in wide(0), wide(_DIGITS):
        rows, left = (carries, carried) if digit else (runs.first_carries, quarter)
        at, zero = digit + 2, wide(0)
        while left > 1:
            left = _add_rows(rows, zero, left, zero, rows, zero, digits, at)
            at += 2
        store_row(digits, at, load_row(rows, zero))
    for half in range(0, 2 * _DIGITS, stride):
        for shift, mask, other_mask in (8, 0x00FF, 0x0F0F), (2, 0x3333, 0x5555):
            _swap_bits(digits, half, carries, wide(0), shift, mask)
            _swap_bits(carries, wide(0), digits, half, shift >> 1, other_mask)
    for i in range(FIRST_BINS):
        first, others = np.int32(digits[i]), np.int32(digits[2 * FIRST_BINS + i])
        if size > MOST_SHORT:
            first += np.int32(digits[FIRST_BINS + i]) << 16
            others += np.int32(digits[3 * FIRST_BINS + i]) << 16
        sums[i] = 812 * first + 512 * others - 10 * max(0, int(np.int32(2 * first - size)))
    return math.log(2) / 512


@called_part
def _add_rows(
    rows: Pointer,
    start: int,
    stop: int,
    lag: int,
    carries: Pointer,
    carried: int,
    digits: Pointer,
    at: int,
) -> int:
    """AND each row with the one ``lag`` further on, and add it to two digits. Fours are carried."""
    ones, twos = load_row(digits, at), load_row(digits, at + 1)
    for i in range(stop + lag, stop + lag + 3):
        store_row(rows, i, ones & 0)
    for i in range(start, stop, 4):
        a, b = _join(rows, i, lag), _join(rows, i + 1, lag)
        c, d = _join(rows, i + 2, lag), _join(rows, i + 3, lag)
        ones, twos, four = _add_four(ones, twos, a, b, c, d)
        store_row(carries, carried, four)
        carried += 1
    store_row(digits, at, ones)
    store_row(digits, at + 1, twos)
    return carried


@part
def _join(rows: Pointer, i: int, lag: int) -> Any:
    row = load_row(rows, i) & load_row(rows, i + lag)
    store_row(rows, i, row)
    return row


@part
def _add_four(ones: Any, twos: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any]:
    ones, two = _add(ones, a, b)
    ones, other_two = _add(ones, c, d)
    twos, four = _add(twos, two, other_two)
    return ones, twos, four


@part
def _add(digit: Any, one: Any, other: Any) -> tuple[Any, Any]:
    either = one ^ other
    return digit ^ either, one & other | digit & either


@part
def _swap_bits(rows: Pointer, start: int, target: Pointer, at: int, shift: int, mask: int) -> None:
    """One of the four steps that transpose 16 rows of 16 bits, and so turn digits into numbers."""
    for pair in range(LANES // 2):
        low, high = load_row(rows, start + pair), load_row(rows, start + pair + LANES // 2)
        moved = (low >> shift ^ high) & mask
        store_row(target, at + 2 * pair, low ^ moved << shift)
        store_row(target, at + 2 * pair + 1, high ^ moved)
