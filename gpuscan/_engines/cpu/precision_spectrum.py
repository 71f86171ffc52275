"""The spectrum of a pixel's wrapped histogram.

Pairs of cells are taken as complex numbers. A vector holds the real parts of eight, and then their
imaginary parts. The FFT is Stockham's of radix 4, which keeps them in order. A library's FFT cannot
be called from within a kernel.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    add_two,
    aligned,
    load,
    multiply_add,
    root,
    same,
    shuffling,
    store,
    view,
)
from gpuscan._method.hidden import MOST_CELLS

LEAST_CELLS = 4 * LANES
ROUNDER = 1.5 * 2.0**23
"""Adding it rounds a float32 to a whole number, which is then in the lowest bits."""
NOUGHT = np.float32(0)
_ODD = MOST_CELLS + LANES
_TABLE = 5
"""The table for so many cells begins at this multiple of their number."""

_HALF = LANES // 2
_LANE = np.arange(BLOCK)
_zipped = shuffling(_LANE.reshape(2, LANES).T)
_unzipped = shuffling(_LANE.reshape(2, _HALF, 2).swapaxes(1, 2))
_by_parts = shuffling(_LANE.reshape(2, 2, _HALF).swapaxes(0, 1))
_mirrored = shuffling(np.add.outer([0, _HALF], [LANES, *range(_HALF - 1, 0, -1)]))
_conjugate, _by_minus_i = shuffling(_LANE.reshape(4, _HALF)[::3]), shuffling(_LANE[_HALF:-_HALF])
"""Of a vector and its negative."""
_zipped_in_fours = shuffling(_LANE.reshape(2, 4, 2, 2).transpose(2, 1, 3, 0))
_zipped_by_fours = shuffling(_LANE.reshape(2, 2, 2, 4).transpose(2, 1, 0, 3))


class Transform(NamedTuple):
    """Tables, and room for one histogram."""

    tables: Pointer
    buffers: Pointer
    sums: Pointer
    """The histogram of the values above even cells, and then of those above odd ones. Left as 0."""
    slots: Pointer
    parts: Pointer
    """Of the weight of each value, for the cell below it and for the cell above."""


def make_transform(distinct: int) -> Transform:
    """Room for so many distinct values."""
    slots, parts = aligned(distinct + LANES, "i4"), aligned(2 * (distinct + BLOCK), "f4")
    sums = aligned(2 * _ODD + LANES, "f4")
    sums[:] = 0
    return Transform(_tables(), aligned(2 * _ODD, "f4"), sums, slots, parts)


@cache
def _tables() -> np.ndarray:
    """For each size, its vectors in the order of use.

    They are each stage's three turns, and then those that join the halves, each pair with the gain
    that makes up for sharing between cells.
    """

    def vectors(angles: np.ndarray, across: int) -> np.ndarray:
        angles = angles.reshape(-1, _HALF)
        return np.hstack([np.cos(angles), np.sin(angles)]).reshape(-1, across * LANES)

    tables, cells = aligned(2 * _TABLE * MOST_CELLS, "f4"), LEAST_CELLS
    while cells <= MOST_CELLS:
        runs = 4 ** np.arange((cells.bit_length() - 2) // 2)[:, None]
        turns = 4 * np.pi / cells * (np.arange(cells // 8) & -runs)
        joins = 2 * np.pi / cells * np.arange(cells // 2)
        gains = (1 - 2 / 3 * np.sin(joins / 2) ** 2) ** -0.5 - 1
        table = np.append(
            np.hstack([vectors(power * turns, 1) for power in (1, 2, 3)]),
            np.hstack([vectors(joins + np.pi / 2, 2), gains.reshape(-1, LANES)]),
        )
        tables[_TABLE * cells :][: table.size] = table
        cells *= 2
    return tables


@part
def fold(
    x: Pointer, weights: Pointer, count: int, rate: float, shift: float, cells: int, room: Transform
) -> None:
    """Share each value, which lies at rate · x + shift, between two of so many cells."""
    _, buffers, sums, slots, parts = room
    for i in range(0, count, LANES):
        place, weight = load(x, i) * rate + (shift - 0.5), load(weights, i)
        rounded = place + ROUNDER
        upper = (place - (rounded - ROUNDER) + 0.5) * weight
        first, second = _zipped(weight - upper, upper)
        store(parts, 2 * i, first)
        store(parts, 2 * i + LANES, second)
        cell = view(rounded, np.int32) & cells - 1
        store(slots, i, cell + (cell & 1) * _ODD)
    half = count + 1 >> 1
    for i in range(half):  # neighbours share cells, and each would wait for the last
        add_two(sums, slots[i], parts, 2 * i)
        add_two(sums, slots[half + i], parts, 2 * (half + i))
    sums[_ODD], sums[_ODD + cells] = sums[_ODD + cells], 0
    for i in range(0, cells, BLOCK):
        first = load(sums, i) + load(sums, _ODD + i)
        second = load(sums, i + LANES) + load(sums, _ODD + i + LANES)
        for at in range(i, i + BLOCK, LANES):
            store(sums, at, same(NOUGHT))
            store(sums, _ODD + at, same(NOUGHT))
        first, second = _unzipped(first, second)
        store(buffers, i, first)
        store(buffers, i + LANES, second)


@part
def transform(room: Transform, cells: int, scale: float, gain: float, heights: Pointer) -> None:
    """Fill ``heights`` with the folded cells' spectrum times ``scale``, up to cells / 2 + 1.

    ``gain`` is ``scale`` to make up for sharing between cells, or else 0.
    """
    tables, buffers, quarter, half = room.tables, room.buffers, cells >> 2, cells >> 1
    source, target, at, run = 0, _ODD, _TABLE * cells, 2
    while run < half:
        span = max(run, LANES)
        for i in range(0, quarter, LANES):
            near, far, to = source + i, source + i + half, target + i + 3 * (i & -span)
            a, b = load(buffers, near), load(buffers, near + quarter)
            c, d = load(buffers, far), load(buffers, far + quarter)
            a, b, c, d = a + c, b + d, a - c, _by_minus_i(b - d, d - b)[0]
            a, b, c, d = a + b, _turned(c + d, tables, at), a - b, c - d
            c, d = _turned(c, tables, at + LANES), _turned(d, tables, at + 2 * LANES)
            if run == 2:
                (a, c), (b, d) = _zipped_in_fours(a, c), _zipped_in_fours(b, d)
                (a, b), (c, d) = _zipped_in_fours(a, b), _zipped_in_fours(c, d)
            if run < LANES:
                (a, c), (b, d) = _zipped_by_fours(a, b), _zipped_by_fours(c, d)
            store(buffers, to, a)
            store(buffers, to + span, b)
            store(buffers, to + 2 * span, c)
            store(buffers, to + 3 * span, d)
            at += 3 * LANES
        source, target, run = target, source, 4 * run
    for i in range(source, source + half * (run == half), LANES):  # a last stage of radix 2
        a, b = load(buffers, i), load(buffers, i + half)
        store(buffers, i, a + b)
        store(buffers, i + half, a - b)
    store(buffers, source + cells, load(buffers, source))
    for i in range(0, cells, BLOCK):
        near, far = source + i, source + cells - i
        a = _joined(buffers, near, far, tables, at)
        real, imag = _by_parts(a, _joined(buffers, near + LANES, far - LANES, tables, at + LANES))
        factor = load(tables, at + BLOCK) * (gain / 2) + scale / 2
        store(heights, i >> 1, root(multiply_add(real, real, imag * imag)) * factor)
        at += 3 * LANES
    heights[half] = abs(buffers[source] - buffers[source + _HALF]) * scale
    heights[half + 1] = heights[half - 1]


@part
def _turned(numbers: Any, tables: Pointer, at: int) -> Any:
    """Turned back by the angles whose cosines and sines lie there."""
    cos, sin = _by_parts(load(tables, at), load(tables, at))
    return multiply_add(_by_minus_i(numbers, numbers * -1)[0], sin, numbers * cos)


@part
def _joined(buffers: Pointer, near: int, far: int, tables: Pointer, at: int) -> Any:
    """Twice the cells' spectrum, from that of the pairs here and as far from its end."""
    here = load(buffers, near)
    there = _mirrored(load(buffers, far - LANES), load(buffers, far))[0]
    there = _conjugate(there, there * -1)[0]
    return here + there + _turned(here - there, tables, at)
