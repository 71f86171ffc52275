"""For ``runs``: at which of 256 M each sample shares a bin with the next, as a row of bits.

Up to M = 256, neighbours less than 1/M apart share a bin if their bins are both even or both odd,
which is tabled for each interval. Beyond, they take the test of ``pairs``. One in doubt counts as
shared: that joins two bins, which cannot lower S(M).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS
from gpuscan._engines.cpu.close import place_of, scale_of
from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.sums import Series
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    aligned,
    capped_sum,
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

CYCLES = 26.0
"""Roughly, for one value beyond M = 256."""

_FAR = CELLS // (BLOCK + 1) + 1  # places this far apart share no bin


class Shares(NamedTuple):
    """Tables, and room for 16 values."""

    odd: Pointer
    """For each interval, the M at which its bin is odd."""
    up_to: Pointer
    """Row m has the M from 33 to m + 1."""
    reach: Pointer
    """For each distance of places, the last M with wider bins than that, less one."""
    lanes: Pointer
    words: Pointer


def make_shares() -> Shares:
    """The tables are made once."""
    return Shares(*_tables(), np.arange(LANES, dtype="i2"), aligned(6 * LANES, "u2"))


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
def share_by_places(size: int, places: Pointer, tables: Shares, shared: Pointer) -> None:
    """For M from 1 on; those up to 32 get no bits."""
    odd = load_row(tables.odd, wide(0))
    for i in range(size - 1):
        before, odd = odd, load_row(tables.odd, places[i + 1] >> 16)
        reach = tables.reach[min(wide(places[i + 1]) - places[i] & 0xFFFF, _FAR)]
        store_row(shared, i, load_row(tables.up_to, reach) & (before ^ odd ^ 0xFFFF))


@part
def share_by_rooms(series: Series, first: int, tables: Shares, shared: Pointer) -> None:
    """For M from ``first`` > 256 on."""
    lanes, words = load_row(tables.lanes, wide(0)), tables.words
    error = 2 * LANES + 2 + (first + FIRST_BINS >> 14)  # in 2⁻¹⁶ of a bin, as are room and need
    scale, widest, level = scale_of(series.top), 0xFFFFFFFF // first, CELLS // series.top
    for i in range(series.size if series.count < series.size else 0):
        store_row(shared, i, lanes | -1)
    for start in range(0, series.count - 1, LANES):
        place = place_of(load(series.levels, start), scale)
        width = less(place - place_of(load(series.levels, start + 1), scale), 2)
        width = smaller(width, widest)
        least = smaller((width * first >> 16) + level, 0xFFFF)
        width = where(least < error, least & 0, width)
        # What one M adds to the room, and its start; the same for the need; and what 16 M add.
        # Both are offset by 2¹⁵, since AVX2 and SSE compare signed numbers only.
        store(words, 0, place * first + (1 << 31) & 0xFFFF0000 | place >> 16)
        store(words, BLOCK, less(least, error) << 16 ^ 1 << 31 | width >> 16)
        store(words, 2 * BLOCK, place << 4 & 0xFFFF0000 | width >> 12)
        for i in range(min(LANES, series.count - 1 - start)):
            room, split = lanes * words[2 * i] + words[2 * i + 1], lanes & 0
            need = capped_sum(lanes * words[BLOCK + 2 * i], words[BLOCK + 2 * i + 1])
            for _ in range(4):
                for _ in range(4):  # LLVM unrolls four steps, and would leave 16 as a loop
                    split = push_bits(split, room < need)
                    room = room + words[2 * BLOCK + 2 * i + 1]
                    need = capped_sum(need, words[2 * BLOCK + 2 * i])
            store_row(shared, series.below[start + i + 1] - 1, split ^ -1)
