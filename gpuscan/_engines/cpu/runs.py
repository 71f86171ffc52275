"""An upper bound on S(M) for 256 M at once, with one bit for each M.

exp S(M) has a factor 2r + 1 for each sample, where r others come before it in its bin. Those from
r = j to 2j − 1 ascend, and for j ≥ 2 their geometric mean is below 3j · 2^(−10/512); so with that
for each, no bin's product is less. With j a power of two, that gives

    log₂ exp S(M) ≤ C(1) · log₂ 3 + C(2) + C(4) + C(8) + … − C(2) · 10/512,

where C(j) counts the samples that share a bin with the one j further on, and C(2) ≥ 2 C(1) − N. It
is too high by about 0.04 nats for each sample of a crowded bin, and hardly at all for small bins.

``shares`` gives a row of bits for each two neighbours. The rows for 2j are those for j, each ANDed
with a later one. They are added up as a circuit would, with a row for each binary digit of a sum.
"""

import math
from typing import Any, NamedTuple

from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.vectors import (
    LANES,
    aligned,
    in_all,
    less,
    load_row,
    store,
    store_row,
    widened,
)

MOST_SAMPLES = 1 << 17
"""Each takes 200 bytes of room."""
CYCLES = 16.0
"""Roughly, for one sample."""

_MOST_SHORT = 4096  # up to here, the sums fit 16 bits
_DIGITS = 32


class Runs(NamedTuple):
    """Room for one pixel. In a row, an M's place is 16 times the bit, plus the lane."""

    shared: Pointer
    """For each sample, the M at which it may share a bin with the next."""
    first_carries: Pointer
    carries: Pointer
    digits: Pointer
    """Those of C(1), and then those of the sum of the others."""


def make_runs(size: int) -> Runs:
    """Room for series of this length."""
    rows = min(size, MOST_SAMPLES) + 4
    return Runs(*(aligned(LANES * n, "u2") for n in (rows, rows // 4 + 4, 5 * rows, 2 * _DIGITS)))


@called_part
def bound_by_runs(size: int, runs: Runs, sums: Pointer) -> float:
    """Use up ``runs.shared`` to set ``sums`` for 256 M. Returns the nats in a unit of them."""
    shared, digits, carries = runs.shared, runs.digits, runs.carries
    none = load_row(shared, wide(0)) & 0
    for i in range(size - 1, size + 2):
        store_row(shared, i, none)
    stride = LANES if size > _MOST_SHORT else _DIGITS
    for half in range(0, 2 * _DIGITS, stride):
        for i in range(half, half + LANES):
            store_row(digits, i, none)
    quarter = _add_short_runs(size, runs)
    start, stop, lag, carried = wide(7), size - 1, wide(8), 3 * quarter
    while True:  # j = 16, 32, …, between the first and the last run that is so long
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
    for i in range(LANES):
        first, others = widened(load_row(digits, i)), widened(load_row(digits, _DIGITS + i))
        if size > _MOST_SHORT:
            first = first + (widened(load_row(digits, LANES + i)) << 16)
            others = others + (widened(load_row(digits, _DIGITS + LANES + i)) << 16)
        store(sums, LANES * i, first * 812 + others * 512 - less(first + first, size) * 10)
    return math.log(2) / 512


@part
def _add_short_runs(size: int, runs: Runs) -> int:
    """Add up j = 1, 2, 4 and 8, and leave the rows for 8. Returns how many fours C(1) carries.

    The others carry three times as many. Each row is part of that for half its j, so the sum of
    those for 2, 4 and 8 is twice that for 4, plus their parity.
    """
    shared, digits, carries = runs.shared, runs.digits, runs.carries
    ones = twos = other_ones = other_twos = d1 = c2 = d2 = a4 = b4 = c4 = d4 = load_row(
        digits, wide(0)
    )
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
    return quarter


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
