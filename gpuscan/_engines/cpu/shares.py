"""For ``runs``: at which of 256 M each sample shares a bin with the next, as a row of bits.

Up to M = 256, neighbours less than 1/M apart share a bin if their bins are both even or both odd,
which is tabled for each interval. Beyond, they take the test of ``pairs``, or that of ``sieve``.
One in doubt counts as shared: that joins two bins, which cannot lower S(M).
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS
from gpuscan._engines.cpu.close import place_of, scale_of
from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.pairs import halves, upper_bytes
from gpuscan._engines.cpu.sums import Series
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    aligned,
    capped_sum,
    less,
    load,
    load_row,
    odd_bytes,
    push_bits,
    smaller,
    store,
    store_row,
    view,
    where,
)
from gpuscan._method.edges import CELLS, odd_bins

CYCLES = 26.0
"""Roughly, for one value beyond M = 256; half of that in bytes."""

ROUGH_SAMPLES = 5
"""With up to so many to a bin, the edges that bytes miss leave the bound close enough."""


class Shares(NamedTuple):
    """Tables, and room for 16 values."""

    odd: Pointer
    """For each interval, the M at which its bin is odd."""
    up_to: Pointer
    """Row m has the M from 33 to m + 1."""
    reach: Pointer
    """For each distance of places, the last M with wider bins than that, less one."""
    lanes: Pointer
    terms: Pointer
    words: Pointer


def make_shares() -> Shares:
    """The tables are made once."""
    terms, words = aligned(3 * BLOCK, "u2"), aligned(8 * BLOCK, "u4")
    return Shares(*_tables(), np.arange(LANES, dtype="i2"), terms, words)


@cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    less_one = np.arange(FIRST_BINS)
    lane, bit = less_one % LANES, (1 << less_one // LANES).astype("u2")
    table, up_to = odd_bins(lane, bit), np.zeros((FIRST_BINS, LANES), "u2")
    odd = aligned(table.size, "u2")
    odd[:], up_to[less_one, lane] = table, bit * (less_one >= BLOCK)
    reach = np.minimum(FIRST_BINS, (CELLS - 1) // np.maximum(1, np.arange(CELLS))) - 1
    return odd, up_to.cumsum(0, "u2").ravel(), reach.astype("u1")


@part
def share_by_places(size: int, places: Pointer, tables: Shares, shared: Pointer) -> None:
    """For M from 1 on; those up to 32 get no bits."""
    odd = load_row(tables.odd, wide(0))
    for i in range(size - 1):
        before, odd = odd, load_row(tables.odd, places[i + 1] >> 16)
        reach = tables.reach[np.uint16(places[i + 1] - places[i])]
        store_row(shared, i, load_row(tables.up_to, reach) & (before ^ odd ^ 0xFFFF))


@part
def share_by_rooms(
    series: Series, first: int, roughly: bool, tables: Shares, shared: Pointer
) -> None:
    """For M from ``first`` > 256 on. ``roughly`` is quicker, and misses a few more edges."""
    lanes = load_row(tables.lanes, wide(0))
    # In 2⁻¹⁶ of a bin, as are room and need. Of two bytes' rounding, "<" allows for one.
    error = 2 * LANES + 2 + (first + FIRST_BINS >> 14) + 256 * roughly
    scale, widest, level = scale_of(series.top), 0xFFFFFFFF // first, CELLS // series.top
    for i in range(series.size if series.count < series.size else 0):
        store_row(shared, i, lanes | -1)
    for start in range(0, series.count - 1, LANES):
        place = place_of(load(series.levels, start), scale)
        width = less(place - place_of(load(series.levels, start + 1), scale), 2)
        width = smaller(width, widest)
        least = smaller((width * first >> 16) + level, 0xFFFF)
        width = where(least < error, least & 0, width)
        # Both are offset by half a bin, since AVX2 and SSE compare signed numbers only.
        room, need = place * first + (1 << 31), less(least, error) << 16 ^ 1 << 31
        # What one M adds to the room, and its start; the same for the need; and what 16 M add.
        store(tables.terms, 0, halves(place, room))
        if roughly:
            _prepare_bytes(place, room, width, need, tables.words)
        else:
            store(tables.terms, BLOCK, halves(width, need))
            store(tables.terms, 2 * BLOCK, halves(width << 4, place << 4))
        for i in range(min(LANES, series.count - 1 - start)):
            turned = lanes * tables.terms[2 * i]
            if roughly:
                split = _split_by_bytes(turned, tables.words, i)
            else:
                split = _split(lanes, turned, tables.terms, i)
            store_row(shared, series.below[start + i + 1] - 1, split ^ -1)


@part
def _split(lanes: Any, turned: Any, terms: Pointer, i: int) -> Any:
    room, split = turned + terms[2 * i + 1], lanes & 0
    need = capped_sum(lanes * terms[BLOCK + 2 * i], terms[BLOCK + 2 * i + 1])
    for _ in range(4):
        for _ in range(4):  # LLVM unrolls four steps, and would leave 16 as a loop
            split = push_bits(split, room < need)
            room = room + terms[2 * BLOCK + 2 * i + 1]
            need = capped_sum(need, terms[2 * BLOCK + 2 * i])
    return split


@part
def _prepare_bytes(place: Any, room: Any, width: Any, need: Any, words: Pointer) -> None:
    """The room and the need at every 16th M, in bytes; those 128 M apart share a word."""
    rooms = halves(room, room + (place << 7))
    needs = capped_sum(halves(need, need), halves(width & 0, width << 7))
    for bit in range(8):
        store(words, BLOCK * bit, odd_bytes(rooms))
        store(words, BLOCK * bit + LANES, odd_bytes(needs))
        rooms = rooms + halves(place << 4, place << 4)
        needs = capped_sum(needs, halves(width << 4, width << 4))


@part
def _split_by_bytes(turned: Any, words: Pointer, i: int) -> Any:
    none, steps = view(turned & 0, np.uint32), upper_bytes(turned)
    split = steps & 0
    for start in range(i, i + 8 * BLOCK, 4 * BLOCK):
        for at in range(start, start + 4 * BLOCK, BLOCK):
            room, need = view(none | words[at], np.int8), view(none | words[at + LANES], np.int8)
            split = push_bits(split, steps + room < need)
    return view(split, np.int16)
