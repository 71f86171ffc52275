"""An upper bound on S(M) for all M ≤ 256, for 32 pixels at once, at a cost that N hardly raises.

A table has a row for each interval and a lane for each pixel, and holds the samples below. A bin's
counts are the difference of two rows. With λ(x) the upper half of x's bits as a float32, which is
128 · log₂ x to within 12, plus a constant,

    T(n) ≤ n · (λ(2¹⁶ · (n + ⅜)) · ln 2 / 128 + c)

for every n below 2¹⁵; c is the least number for which that holds. It is too high by about 0.02 nats
for each sample of a crowded bin, and by less where bins are sparse.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.places import Places, first_row, place_values
from gpuscan._engines.cpu.sums import Series
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    aligned,
    as_floats,
    larger,
    load,
    paired_products,
    same,
    store,
    view,
)

UNIT = math.log(2) / 128
PER_SAMPLE = -99.3618
"""c, rounded up."""

_LEAST_SAMPLES, _MOST_SAMPLES = 384, 12_000  # beyond, the bound leaves most M to be evaluated
_LEAST_VALUES = 128
_PARTS = 8  # of the table, each of which fits the cache while it is summed


class Table(NamedTuple):
    """Room for a group of pixels."""

    ranks: Pointer
    """Each group adds to what the one before left in the last row, so that none has to clear it."""
    sums: Pointer
    """Σ n · λ for each M from 1 on: the even lanes, and then the odd ones."""


def make_table(size: int, intervals: int) -> Table:
    """Room for series of this length."""
    ranks = aligned(BLOCK * (intervals + 1) if size >= _LEAST_SAMPLES else BLOCK, "u2")
    ranks[-BLOCK:] = 0xFFFF  # so the first group clears it
    return Table(ranks, aligned(BLOCK * FIRST_BINS, "i4"))


@part
def suits(count: int, size: int) -> bool:
    """Whether this is the quickest way for a series."""
    return (count >= _LEAST_VALUES) & (size >= _LEAST_SAMPLES) & (size <= _MOST_SAMPLES)


@part
def begin(table: Table, placed: Places) -> int:
    """Returns what the ranks of a new group start from."""
    last, base = BLOCK * placed.rows[1], 0
    for lane in range(BLOCK):
        base = max(base, table.ranks[last + lane])
    if base <= 0xFFFF - _MOST_SAMPLES:
        return base
    for i in range(last + BLOCK):
        table.ranks[i] = 0
    return 0


@part
def enter(series: Series, placed: Places, table: Table, lane: int, base: int) -> None:
    """Mark where a pixel's ranks rise."""
    place_values(series, placed)
    for i in range(series.count):
        table.ranks[BLOCK * (placed.of_values[i] >> 16) + BLOCK + lane] = base + series.below[i + 1]


@called_part
def sum_group(table: Table, rows: Pointer, base: int) -> None:
    """Fill in the ranks between the marks, and set ``table.sums``."""
    ranks, sums, below, done = table.ranks, table.sums, same(np.uint16(base)), 0
    for parts in range(1, _PARTS + 1):
        stop = rows[first_row(wide(FIRST_BINS)) + FIRST_BINS * parts // _PARTS] + 1
        for row in range(done, stop):
            below = larger(below, load(ranks, BLOCK * row))
            store(ranks, BLOCK * row, below)
        done = stop
        for bins in range(1, FIRST_BINS + 1):
            at, first = BLOCK * (bins - 1), first_row(bins)
            even, odd = load(sums, at) * (parts > 1), load(sums, at + LANES) * (parts > 1)
            start = first + bins * (parts - 1) // _PARTS
            upper = load(ranks, BLOCK * rows[start])
            for edge in range(start + 1, first + bins * parts // _PARTS + 1):
                lower, upper = upper, load(ranks, BLOCK * rows[edge])
                counts = view(upper - lower, np.int32)
                even, odd = even + _term(counts << 16), odd + _term(counts & -0x10000)
            store(sums, at, even)
            store(sums, at + LANES, odd)


@part
def copy_sums(table: Table, lane: int, sums: Pointer) -> None:
    """Those of one pixel."""
    for i in range(FIRST_BINS):
        sums[i] = table.sums[BLOCK * i + (lane & 1) * LANES + (lane >> 1)]


@part
def _term(counts: Any) -> Any:
    """n · λ, of lanes that hold 2¹⁶ · n."""
    return paired_products(view(counts, np.int16), view(as_floats(counts | 0x6000), np.int16))
