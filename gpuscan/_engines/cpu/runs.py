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
from gpuscan._engines.cpu.vectors import BLOCK, LANES, aligned, in_all, load_row, store_row
from gpuscan._method.edges import CELLS, odd_bins

MOST_SAMPLES = 1800
"""With more, looking up all 32,896 bins is quicker. The sums would fit 16 bits up to 4,096."""
CYCLES = 25.0
"""Roughly, for one sample."""

_DIGITS = 16
_FAR = CELLS // (BLOCK + 1) + 1  # places this far apart share no bin


class Runs(NamedTuple):
    """Tables, and room for one pixel. In a row, M − 1 is 16 times the bit, plus the lane."""

    odd: Pointer
    """For each interval, the M at which its bin is odd."""
    up_to: Pointer
    """Row m has the M from 33 to m + 1."""
    reach: Pointer
    """For each distance of places, the last M with wider bins than that, less one."""
    shared: Pointer
    carries: Pointer
    counts: Pointer
    """C(1) for each M from 1 on; and then the sum of the others."""


def make_runs(size: int) -> Runs:
    """Room for series of this length."""
    rows = min(size, MOST_SAMPLES) + 4
    return Runs(*_tables(), *(aligned(LANES * n, "u2") for n in (rows, 4 * rows, 2 * _DIGITS)))


@cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    less_one = np.arange(FIRST_BINS)
    lane, bit = less_one % LANES, (1 << less_one // LANES).astype("u2")
    table, up_to = odd_bins(lane, bit), np.zeros((FIRST_BINS, LANES), "u2")
    odd = aligned(table.size, "u2")
    odd[:], up_to[less_one, lane] = table, bit * (less_one >= BLOCK)
    reach = np.minimum(FIRST_BINS, (CELLS - 1) // np.maximum(1, np.arange(_FAR + 1))) - 1
    return odd, up_to.cumsum(0, "u2").ravel(), reach.astype("u1")


@part
def count_runs(size: int, places: Pointer, runs: Runs) -> None:
    """Fill ``runs.counts``."""
    shared, digits, odd = runs.shared, runs.counts, load_row(runs.odd, wide(0))
    for i in range(size - 1):
        before, odd = odd, load_row(runs.odd, places[i + 1] >> 16)
        near = load_row(runs.up_to, runs.reach[min(wide(places[i + 1]) - places[i] & 0xFFFF, _FAR)])
        store_row(shared, i, near & (before ^ odd ^ 0xFFFF))
    for i in range(2 * _DIGITS * LANES):
        digits[i] = 0
    start, stop, lag = wide(0), size - 1, wide(0)
    for digit in wide(0), wide(_DIGITS):
        carried = wide(0)
        while start < stop:  # for C(1), only the first round
            carried = _add_rows(shared, start, stop, lag, runs.carries, carried, digits, digit)
            while start < stop and in_all(load_row(shared, start) == 0):
                start += 1
            while start < stop and in_all(load_row(shared, stop - 1) == 0):
                stop -= 1
            lag = max(1, 2 * lag)
            stop -= lag
            if not digit:
                break
        at, none = digit + 2, wide(0)
        while carried > 1:
            carried = _add_rows(runs.carries, none, carried, none, runs.carries, none, digits, at)
            at += 2
        if carried and at < digit + _DIGITS:
            store_row(digits, at, load_row(runs.carries, none))
    for shift, mask in (8, 0x00FF), (4, 0x0F0F), (2, 0x3333), (1, 0x5555):
        _swap_bits(digits, shift, mask)


@part
def bound(runs: Runs, bins: int) -> float:
    """A number that S(M) does not exceed, once the runs are counted."""
    return math.log(3) * runs.counts[bins - 1] + math.log(2) * runs.counts[FIRST_BINS + bins - 1]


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
        ones, two = _add(ones, _join(rows, i, lag), _join(rows, i + 1, lag))
        ones, other_two = _add(ones, _join(rows, i + 2, lag), _join(rows, i + 3, lag))
        twos, four = _add(twos, two, other_two)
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
def _add(digit: Any, one: Any, other: Any) -> tuple[Any, Any]:
    either = one ^ other
    return digit ^ either, one & other | digit & either


@part
def _swap_bits(digits: Pointer, shift: int, mask: int) -> None:
    """One of the four steps that transpose 16 rows of 16 bits, and so turn digits into numbers."""
    for pair in range(_DIGITS):
        row = pair + (pair & -shift)
        low, high = load_row(digits, row), load_row(digits, row + shift)
        moved = (low >> shift ^ high) & mask
        store_row(digits, row, low ^ moved << shift)
        store_row(digits, row + shift, high ^ moved)
