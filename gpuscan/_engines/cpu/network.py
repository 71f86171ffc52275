"""Sort the series of neighbouring pixels together, each in its own lane of a vector.

This is Batcher's bitonic network, whose steps do not depend on the data. NumPy sorts one series at
a time, and is slower unless they are very long.
"""

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.tally import Series
from gpuscan._engines.cpu.vectors import LANES, aligned, in_all, load, ordered, store, where

_CACHED = 256
"""Vectors that are finished with while the first cache holds them."""


def lanes_of(dtype: np.dtype) -> int:
    """The pixels in a strip."""
    return 4 * LANES // dtype.itemsize


def make_strip(dtype: np.dtype, size: int) -> np.ndarray:
    """Room for a vector of each sample, and up to a power of two for ones that none exceeds."""
    lanes = lanes_of(dtype)
    strip = aligned(max(4, 1 << size.bit_length()) * lanes, dtype.name)
    strip[size * lanes :] = np.inf if dtype.kind == "f" else np.iinfo(dtype).max
    return strip


@part
def sort_strip(samples: Pointer, columns: Series, lanes: int, strip: Pointer) -> None:
    """Fill the strip with this series and those next to it, sorted. NaN becomes infinity."""
    first, stride, size = columns
    end, alike = size * lanes, True  # as over land, where there is nothing to sort
    for i in range(size):
        sample = load(samples, first + i * stride)
        sample = where(sample == sample, sample, load(strip, end))
        store(strip, i * lanes, sample)
        alike &= in_all(sample == load(strip, 0))
    merged = 4 * lanes
    while merged < 2 * max(end, 3 * lanes) and not alike:
        # Sorted halves are merged two steps at a time, of which the first mirrors the upper half.
        # Two steps sort four vectors ``gap`` apart, and never join those of different ``length``s.
        for start in range(0, end, _CACHED * lanes):
            gap = merged >> 2
            mirror = gap - lanes
            while gap:
                length = max(4 * gap, _CACHED * lanes)
                first, stop = start, 0 if start & length - 1 else min(start + length, end) - gap
                while first < stop:
                    third, fourth = first + 2 * gap ^ mirror, first + 3 * gap ^ mirror
                    _sort_four(strip, first, first + gap, third, fourth)
                    first = (first | 3 * gap) + lanes & ~(3 * gap)
                gap, mirror = max(gap >> 2, lanes) * (gap > lanes), 0
        merged *= 2


@part
def _sort_four(strip: Pointer, first: int, second: int, third: int, fourth: int) -> None:
    a, b, c, d = load(strip, first), load(strip, second), load(strip, third), load(strip, fourth)
    (a, b), (c, d) = ordered(a, b), ordered(c, d)
    (a, c), (b, d) = ordered(a, c), ordered(b, d)
    b, c = ordered(b, c)
    store(strip, first, a)
    store(strip, second, b)
    store(strip, third, c)
    store(strip, fourth, d)
