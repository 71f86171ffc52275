"""The distinct values of one series, ascending, and how many samples lie below each.

Each function fills ``values`` and ``below``, which has one entry more, and returns their number.
The loops store first and advance conditionally, since a branch here is mispredicted half the time.
"""

import math
from typing import Any

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide

_LEAP = 8
_ZERO = 1 << 15
CODES = 3 * _ZERO
"""Counts for every 8- or 16-bit integer, signed or not; that of 0 lies at ``_ZERO``."""

Series = tuple[int, int, int]
"""Where a series begins, how far apart its samples lie, and their number."""
Fill = tuple[bool, Any]
"""Whether any integer stands for a missing sample, and which."""


@part
def count_codes(
    row: Pointer, series: Series, fill: Fill, values: Pointer, below: Pointer, counts: Pointer
) -> int:
    """Tally 8- or 16-bit integers in any order. ``counts`` comes and goes as zeros."""
    (first, _, size), (masked, missing) = series, fill
    low, high = np.int32(CODES), np.int32(-CODES)
    for i in range(first, first + size):
        code, absent = np.int32(row[i]), masked & (row[i] == missing)
        low = min(low, np.int32(CODES) if absent else code)
        high = max(high, np.int32(-CODES) if absent else code)
    for i in range(first, first + size):
        counts[_ZERO + row[i]] += 1
    counts[_ZERO + missing] *= not masked
    distinct = total = 0
    for level in range(wide(low), high + 1):
        count, counts[_ZERO + level] = counts[_ZERO + level], 0
        values[distinct], below[distinct] = level, total
        distinct += count > 0
        total += count
    below[distinct] = total
    return distinct


@part
def count_integers(
    row: Pointer, series: Series, fill: Fill, values: Pointer, below: Pointer
) -> int:
    """Tally sorted integers. Those of 64 bits become unsigned ones whose differences are right."""
    (first, stride, size), (masked, missing) = series, fill
    distinct = _count_runs(row, first, stride, size, values, below)
    if masked and size and row[first] <= missing <= row[first + (size - 1) * stride]:
        values[distinct] = missing
        for i in range(distinct):
            if values[i] == values[distinct]:
                absent = below[i + 1] - below[i]
                for j in range(i, distinct - 1):
                    values[j], below[j + 1] = values[j + 1], below[j + 2] - absent
                return distinct - 1
    return distinct


@part
def count_floats(row: Pointer, series: Series, values: Pointer, below: Pointer) -> int:
    """Tally the finite ones among sorted floats."""
    first, stride, size = series
    while size and not math.isfinite(row[first]):
        first, size = first + stride, size - 1
    while size and not row[first + (size - 1) * stride] < math.inf:
        size -= 1
    return _count_runs(row, first, stride, size, values, below)


@part
def _count_runs(
    row: Pointer, first: int, stride: int, size: int, values: Pointer, below: Pointer
) -> int:
    distinct = below[0] = 0
    if not size:
        return 0
    previous, start = row[first], 0
    while start + _LEAP < size and row[first + (start + _LEAP) * stride] == previous:
        start += _LEAP  # the lowest value is often most of a series
    for i in range(start + 1, size):
        value = row[first + i * stride]
        values[distinct], below[distinct + 1] = previous, i
        distinct += previous < value
        previous = value
    values[distinct], below[distinct + 1] = previous, size
    return distinct + 1
