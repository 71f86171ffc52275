"""The spectrum of a pixel's wrapped histogram.

Pairs of cells are taken as complex numbers. Their FFT is Stockham's, which keeps them in order. A
library's FFT cannot be called from within a kernel.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    add_two,
    aligned,
    flipped,
    load,
    root,
    same,
    store,
    unzipped,
    view,
    zipped,
)
from gpuscan._method.hidden import MOST_CELLS

IMAGINARY = MOST_CELLS // 2 + LANES
"""How far a buffer's imaginary parts lie after its real ones."""
ROUNDER = 1.5 * 2.0**23
"""Adding it rounds a float32 to a whole number, which is then in the lowest bits."""
NOUGHT = np.float32(0)
_ODD = MOST_CELLS + LANES
_TABLE = 16
"""The table for so many pairs begins at this multiple of their number."""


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
    return Transform(_tables(), aligned(4 * IMAGINARY, "f4"), sums, slots, parts)


@cache
def _tables() -> np.ndarray:
    """For each size, its vectors in the order of use.

    They are each stage's cosines and sines, and then those that join the halves, each with the
    gain that makes up for sharing between cells.
    """
    tables, pairs = aligned(_TABLE * MOST_CELLS, "f4"), 2 * LANES
    while pairs < MOST_CELLS:
        runs = 1 << np.arange(pairs.bit_length() - 1)[:, None]
        turns = (-2 * np.pi / pairs * (np.arange(pairs // 2) & -runs)).reshape(-1, LANES)
        joins = (-np.pi / pairs * np.arange(pairs)).reshape(-1, LANES)
        gains = (1 - 2 / 3 * np.sin(joins / 2) ** 2) ** -0.5 - 1
        table = np.append(
            np.hstack([np.cos(turns), np.sin(turns)]),
            np.hstack([np.cos(joins), np.sin(joins), gains]),
        )
        tables[_TABLE * pairs :][: table.size] = table
        pairs *= 2
    return tables


@part
def fold(
    x: Pointer, weights: Pointer, count: int, rate: float, shift: float, cells: int, room: Transform
) -> None:
    """Share each value, which lies at rate · x + shift, between two of so many cells.

    Too few cells for the transform are spread over twice as many, which repeats their spectrum.
    """
    _, buffers, sums, slots, parts = room
    for i in range(0, count, LANES):
        place, weight = load(x, i) * rate + (shift - 0.5), load(weights, i)
        rounded = place + ROUNDER
        upper = (place - (rounded - ROUNDER) + 0.5) * weight
        first, second = zipped(weight - upper, upper, 1)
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
        if cells == BLOCK:
            store(buffers, LANES, second)
            second = same(NOUGHT)
            store(buffers, IMAGINARY + LANES, second)
        else:
            first, second = unzipped(first, second)
        store(buffers, i >> 1, first)
        store(buffers, IMAGINARY + (i >> 1), second)


@part
def transform(room: Transform, cells: int, scale: float, gain: float, heights: Pointer) -> None:
    """Fill ``heights`` with the folded cells' spectrum times ``scale``, up to cells / 2 + 1.

    ``gain`` is ``scale`` to make up for sharing between cells, or else 0.
    """
    tables, buffers, pairs = room.tables, room.buffers, max(cells >> 1, 2 * LANES)
    source, target, at, run = 0, 2 * IMAGINARY, _TABLE * pairs, 1
    while run < pairs:
        span = max(run, LANES)
        for i in range(0, pairs >> 1, LANES):
            near, far, to = source + i, source + i + (pairs >> 1), target + i + (i & -span)
            real, imag = load(buffers, near), load(buffers, IMAGINARY + near)
            far_real, far_imag = load(buffers, far), load(buffers, IMAGINARY + far)
            odd_real, odd_imag = real - far_real, imag - far_imag
            cos, sin = load(tables, at), load(tables, at + LANES)
            first, second = zipped(real + far_real, odd_real * cos - odd_imag * sin, run)
            third, fourth = zipped(imag + far_imag, odd_real * sin + odd_imag * cos, run)
            store(buffers, to, first)
            store(buffers, to + span, second)
            store(buffers, IMAGINARY + to, third)
            store(buffers, IMAGINARY + to + span, fourth)
            at += 2 * LANES
        source, target, run = target, source, 2 * run
    even, odd = buffers[source], buffers[IMAGINARY + source]
    buffers[source + pairs], buffers[IMAGINARY + source + pairs] = even, odd
    for i in range(0, pairs, LANES):
        far = source + pairs - (LANES - 1) - i
        real, imag = load(buffers, source + i), load(buffers, IMAGINARY + source + i)
        far_real, far_imag = flipped(load(buffers, far)), flipped(load(buffers, IMAGINARY + far))
        odd_real, odd_imag = imag + far_imag, far_real - real
        cos, sin = load(tables, at), load(tables, at + LANES)
        real = real + far_real + odd_real * cos - odd_imag * sin
        imag = imag - far_imag + odd_real * sin + odd_imag * cos
        factor = load(tables, at + 2 * LANES) * (gain / 2) + scale / 2
        store(heights, i, root(real * real + imag * imag) * factor)
        at += 3 * LANES
    heights[pairs] = abs(even - odd) * scale
    heights[(cells >> 1) + 1] = heights[(cells >> 1) - 1]
