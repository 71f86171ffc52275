"""Tables of the inner edges k/M of all M ≤ 256, which are the same for every pixel.

Two such fractions are over 2⁻¹⁶ apart. So one of the two multiples of 2⁻¹⁶ around a sample has no
edge between itself and the sample. That is its *place*, and stands for it at every M. Its
*interval* is the number of distinct edges up to it.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS

CELLS = 1 << 16


class Edges(NamedTuple):
    """As arrays, or in a kernel as pointers."""

    in_cell: Any
    """For c: 2¹⁶ · its interval + 256 · (M − 1) + k of the edge in (c, c + 1] · 2⁻¹⁶; k is 1 and
    M − 1 is 0 if there is none."""
    interval: Any
    """The interval that each edge begins: those of M = 2, then of M = 3, and so on."""


@cache
def edges() -> Edges:
    """Made once."""
    less_one, k = np.tril_indices(FIRST_BINS - 1)
    less_one, k = less_one + 1, k + 1
    cells = (k * CELLS - 1) // (less_one + 1)
    in_cell = np.ones(CELLS, np.uint32)
    in_cell[cells] = less_one << 8 | k
    passed = np.cumsum(in_cell > 1, dtype=np.uint32)
    in_cell[1:] |= passed[:-1] << 16
    return Edges(in_cell, passed[cells].astype(np.uint16))


def odd_bins(word: np.ndarray, bit: np.ndarray) -> np.ndarray:
    """For each interval, a row of bits for the M at which it lies in an odd bin.

    At M − 1, ``word`` says which word of a row holds that bit, and ``bit`` is its value.
    """
    interval, less_one = edges().interval, np.repeat(np.arange(FIRST_BINS), np.arange(FIRST_BINS))
    flips = np.zeros((int(interval.max()) + 1, word.max() + 1), bit.dtype)
    np.add.at(flips, (interval, word[less_one]), bit[less_one])
    return np.bitwise_xor.accumulate(flips, dtype=bit.dtype).ravel()
