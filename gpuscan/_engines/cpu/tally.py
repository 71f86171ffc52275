"""The distinct values of one series, ascending, and how many samples lie below each.

Each function fills ``values`` and ``below``, which has one entry more, and returns their number.
The loops store first and advance conditionally, since a branch here is mispredicted half the time.
"""

import math

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide

NO_CODE = 1 << 16
"""Stands for ``missing`` where 8- or 16-bit data has none."""


@part
def count_codes(
    row: Pointer, size: int, missing: int, values: Pointer, below: Pointer, counts: Pointer
) -> int:
    """Tally unsigned 8- or 16-bit codes in any order. ``counts`` comes and goes as zeros."""
    low, high = np.int32(NO_CODE), np.int32(0)
    for i in range(size):
        code = np.int32(row[i])
        low = min(low, np.int32(NO_CODE) if code == np.int32(missing) else code)
        high = max(high, np.int32(0) if code == np.int32(missing) else code)
    for i in range(size):
        counts[row[i]] += 1
    counts[missing] = 0
    distinct = total = 0
    for level in range(wide(low), high + 1):
        count, counts[level] = counts[level], 0
        values[distinct], below[distinct] = level, total
        distinct += count > 0
        total += count
    below[distinct] = total
    return distinct


@part
def count_integers(
    row: Pointer, size: int, masked: bool, missing: int, values: Pointer, below: Pointer
) -> int:
    """Tally sorted integers, as unsigned 64-bit values whose differences are right."""
    distinct = _count_runs(row, 0, size, values, below)
    for i in range(distinct if masked else 0):
        if values[i] == np.uint64(missing):
            absent = below[i + 1] - below[i]
            for j in range(i, distinct - 1):
                values[j], below[j + 1] = values[j + 1], below[j + 2] - absent
            return distinct - 1
    return distinct


@part
def count_floats(row: Pointer, size: int, values: Pointer, below: Pointer) -> int:
    """Tally the finite ones among sorted floats."""
    start = 0
    while size and not math.isfinite(row[size - 1]):
        size -= 1
    while start < size and not math.isfinite(row[start]):
        start += 1
    return _count_runs(row, start, size, values, below)


@part
def _count_runs(row: Pointer, start: int, stop: int, values: Pointer, below: Pointer) -> int:
    distinct = below[0] = 0
    if start == stop:
        return 0
    previous = row[start]
    for i in range(start + 1, stop):
        value = row[i]
        values[distinct], below[distinct + 1] = previous, i - start
        distinct += value != previous
        previous = value
    values[distinct], below[distinct + 1] = previous, stop - start
    return distinct + 1
