"""The first kernel: from each pixel's samples to the levels that are judged.

It does what ``_method.verdict.select`` does. A pixel left ``not_scanned`` awaits the search.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from gpuscan._core.flag import Flag
from gpuscan._engines.cpu.compiling import OPTIONS
from gpuscan._engines.cpu.intrinsics import Pointer, pointers, wide
from gpuscan._engines.cpu.lattice import SMALL_GAPS, find_lattice, may_share_levels
from gpuscan._engines.cpu.precision import Kept, keep
from gpuscan._engines.cpu.precision_reach import pileups
from gpuscan._engines.cpu.tally import NO_CODE, count_codes, count_floats, count_integers
from gpuscan._method.lattice import MOST_LEVELS


class Tally(NamedTuple):
    """Room for one series on its way to levels."""

    values: Pointer
    below: Pointer
    where: Pointer
    gaps: Pointer
    counts: Pointer


def make_tally(dtype: np.dtype, distinct: int) -> Tally:
    """Room for rows of this type with up to this many distinct values."""
    floats = dtype.kind == "f"
    return Tally(
        values=np.empty(distinct + 1, np.float64 if floats else np.uint64),
        below=np.empty(distinct + 1, np.int32),
        where=np.empty(distinct if floats else 0),
        gaps=np.empty(SMALL_GAPS),
        counts=np.zeros(NO_CODE + 1 if dtype.itemsize <= 2 else 0, np.int32),
    )


def select(
    rows: np.ndarray,
    masked: bool,
    missing: int,
    min_samples: int,
    keep_pileups: bool,
    step: float,
    room: Tally,
    all_levels: np.ndarray,
    all_below: np.ndarray,
    kept: Kept,
    figures: np.ndarray,
) -> int:
    """Give each row its ascending levels, and the samples below each. Returns the largest K.

    ``step`` is 0, or the step of which the rows hold whole numbers.
    """
    tally, largest = pointers(room), 0
    for pixel in range(len(rows)):
        out = figures[pixel]
        out.margin = out.asymptote = out.peak = out.step = out.relative_step = math.nan
        distinct = _count(pointers(rows[pixel]), rows.shape[1], masked, missing, tally)
        out.n_valid = size = tally.below[distinct]
        if size < min_samples:
            out.flag = Flag.too_few_samples.value if size else Flag.no_data.value
            continue
        if distinct == 1:
            out.flag = Flag.constant.value
            continue
        levels, below = pointers(all_levels[pixel]), pointers(all_below[pixel])
        low, high = (0, 0) if keep_pileups else pileups(tally.below, wide(0), distinct)
        if not (low or high) or may_share_levels(tally.values, distinct):
            count, gap = _take_levels(tally, wide(0), distinct, step > 0, levels, below)
            if count < distinct and not keep_pileups:
                low, high = pileups(below, wide(0), count)
        start, stop = 0, distinct
        if low or high:
            out.n_piled = low + high
            while tally.below[start] < low:
                start += 1
            while tally.below[stop] > size - high:
                stop -= 1
            if size - low - high < min_samples or stop - start < 2:
                out.flag = Flag.saturated.value
                continue
            count, gap = _take_levels(tally, start, stop - start, step > 0, levels, below)
        out.flag, out.n_distinct = Flag.not_scanned.value, count
        out.step = gap * step if step else gap
        keep(kept, pixel, tally.values, tally.below, distinct, start, stop, levels[count - 1])
        largest = max(largest, levels[count - 1])
    return largest


def _count(row: Pointer, size: int, masked: bool, missing: int, tally: Tally) -> int:
    """Stands for the tally that suits the row's type, so that no other is compiled."""
    raise NotImplementedError


@overload(_count, jit_options=OPTIONS)
def _choose_count(row: Any, size: Any, masked: Any, missing: Any, tally: Any) -> Any:
    def floats(row: Any, size: Any, masked: Any, missing: Any, tally: Any) -> Any:
        return count_floats(row, size, tally.values, tally.below)

    def codes(row: Any, size: Any, masked: Any, missing: Any, tally: Any) -> Any:
        code = missing if masked else NO_CODE
        return count_codes(row, size, code, tally.values, tally.below, tally.counts)

    def integers(row: Any, size: Any, masked: Any, missing: Any, tally: Any) -> Any:
        return count_integers(row, size, masked, missing, tally.values, tally.below)

    if isinstance(row.dtype, types.Float):
        return floats
    return codes if row.dtype.bitwidth <= 16 else integers


def _take_levels(
    tally: Tally, start: int, count: int, whole: bool, levels: Pointer, below: Pointer
) -> tuple[int, float]:
    """The levels of ``count`` values from ``start`` on: how many there are, and their step."""
    raise NotImplementedError


@overload(_take_levels, jit_options=OPTIONS, strict=False)
def _choose_levels(tally: Any, start: Any, count: Any, whole: Any, levels: Any, below: Any) -> Any:
    return _float_levels if isinstance(tally[0].dtype, types.Float) else _integer_levels


def _integer_levels(
    tally: Tally, start: int, count: int, whole: bool, levels: Pointer, below: Pointer
) -> tuple[int, float]:
    values, low = tally.values, tally.values[start]
    gap = span = values[start + count - 1] - low
    for i in range(start + 1, start + count):
        gap = min(gap, values[i] - values[i - 1])
    for i in range(count + 1):
        below[i] = tally.below[start + i] - tally.below[start]
    if span <= np.uint64(MOST_LEVELS):
        for i in range(count):
            levels[i] = values[start + i] - low
    else:
        for i in range(count):
            levels[i] = np.rint((values[start + i] - low) / span * MOST_LEVELS)
    return count, float(gap)


def _float_levels(
    tally: Tally, start: int, count: int, whole: bool, levels: Pointer, below: Pointer
) -> tuple[int, float]:
    values, where, before = tally.values, tally.where, tally.below[start]
    low, high = values[start], values[start + count - 1]
    shrink = 1.0 if math.isfinite(high - low) else 0.5
    span = high * shrink - low * shrink
    for i in range(count):
        where[i] = (values[start + i] * shrink - low * shrink) / span
    top = 0 if whole else find_lattice(values, start, count, where, span, shrink, tally.gaps)
    if top:
        merged, least = 0, top
        levels[0] = below[0] = previous = 0
        for i in range(1, count):
            level = int(np.rint(where[i] * top))
            if level != previous:
                merged += 1
                levels[merged], below[merged] = level, tally.below[start + i] - before
                least, previous = min(least, level - previous), level
        below[merged + 1] = tally.below[start + count] - before
        return merged + 1, least * (span / top) / shrink
    gap = math.inf
    for i in range(start + 1, start + count):
        gap = min(gap, values[i] - values[i - 1])
    for i in range(count + 1):
        below[i] = tally.below[start + i] - before
    if whole and high - low <= MOST_LEVELS:
        for i in range(count):
            levels[i] = values[start + i] - low
    else:
        for i in range(count):
            levels[i] = np.rint(where[i] * MOST_LEVELS)
    return count, gap
