"""The first kernel: from each pixel's samples to the levels that are judged.

It does what ``_method.verdict.select`` does. A pixel left ``not_scanned`` awaits the search.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types

from gpuscan._core.figures import unscanned
from gpuscan._core.flag import Flag
from gpuscan._core.rule import Rule
from gpuscan._engines.cpu.compiling import by_type, called_part, part, run
from gpuscan._engines.cpu.intrinsics import Pointer, pointers, prefetch, wide
from gpuscan._engines.cpu.lattice import SMALL_GAPS, find_lattice, may_share_levels, place
from gpuscan._engines.cpu.network import make_strip, sort_strip
from gpuscan._engines.cpu.reach import near, pileups, without_strays
from gpuscan._engines.cpu.rows import batch_pixels, batches, is_short, missing_code
from gpuscan._engines.cpu.tally import CODES, Fill, count_codes, count_floats, count_integers
from gpuscan._engines.cpu.vectors import DOUBLES, LANES, load, store
from gpuscan._method.lattice import MOST_LEVELS, positions

Taken = tuple[int, float]
"""How many levels there are, and their step."""


class Space(NamedTuple):
    """Room for one series on its way to levels."""

    strip: Pointer
    where: Pointer
    """Of floats, unless the samples are integers, which need none."""
    gaps: Pointer
    counts: Pointer
    spare: tuple[Pointer, Pointer]
    """For the levels within reach, and the samples below them."""


class Tally(NamedTuple):
    """One series' distinct values, the samples below each, and room to look for their lattice."""

    where: Pointer
    gaps: Pointer
    values: Pointer
    below: Pointer
    whole: bool
    single: bool


class Kept(NamedTuple):
    """The distinct values of a batch's pixels, one after the other, and the samples below each."""

    values: np.ndarray
    below: np.ndarray
    facts: np.ndarray
    """Where a pixel's values begin and their number; where among them those within reach start and
    stop; and the K and the number of their levels."""


def make_kept(pixels: int, distinct: int) -> Kept:
    """Room for a batch."""
    size = pixels * (distinct + 1) + LANES
    return Kept(np.empty(size), np.empty(size, np.int32), np.empty((pixels, 6), np.int64))


def most_distinct(block: np.ndarray) -> int:
    """How many values a pixel can have."""
    return min(len(block), 1 << 8 * block.itemsize)


def selections(
    block: np.ndarray,
    rule: Rule,
    missing: int | None,
    figures: np.ndarray,
    whole_series: bool = False,
) -> Iterator[tuple[slice, int, np.ndarray, np.ndarray, Kept]]:
    """Each batch's pixels, its largest K, and what ``select`` fills, which the next overwrites.

    ``whole_series`` sets no pile-up aside unless strays had hidden it.
    """
    dtype = block.dtype if rule.step is None else np.dtype(float)
    size, distinct, floats = len(block), most_distinct(block), dtype.kind == "f"
    short, width = is_short(block, dtype), batch_pixels(block, dtype)
    space = Space(
        make_strip(dtype, size * short),
        np.empty(distinct + DOUBLES) if floats else np.empty(0, int),
        np.empty(SMALL_GAPS),
        np.zeros(CODES if dtype.itemsize <= 2 and not short else 0, np.int32),
        (*np.empty((2, distinct + LANES), np.int32),),
    )
    levels, below = np.empty((2, width, distinct + LANES), np.int32)
    kept = make_kept(width, distinct)
    values = kept.values.view(float if floats or dtype.itemsize < 8 else np.uint64)
    layout = size, short, missing_code(missing, dtype), not floats or rule.step is not None
    keeping = rule.keep_pileups or whole_series, rule.keep_pileups
    options = *layout, rule.min_samples, *keeping, rule.step or 1.0
    arrays, name = (space, values, levels, below, kept), dtype.name
    for batch, *samples in batches(block, dtype, missing, rule.step):
        top = run(select, name, *samples, *options, *arrays, figures[batch])
        yield batch, top, levels, below, kept


def lattice_steps(series: Sequence[np.ndarray]) -> Iterator[float]:
    """The step of the lattice within reach, or 0, of each series of valid floats, not all equal."""
    dtype = np.result_type(np.float32, *{samples.dtype for samples in series})
    block = np.full((len(series), max(map(len, series))), np.nan, dtype)
    for row, samples in zip(block, series, strict=True):
        row[: samples.size] = samples
    figures = unscanned(len(series))
    for batch, *_, kept in selections(block.T, Rule(min_samples=2), None, figures, True):
        for at, _, start, stop, top, _ in kept.facts[: batch.stop - batch.start].tolist():
            _, span, shrink = positions(kept.values[[at + start, at + stop - 1]])
            yield span / top / shrink if top < MOST_LEVELS else 0.0


def select(
    samples: np.ndarray,
    pitch: int,
    length: int,
    short: bool,
    fill: Fill,
    whole: bool,
    min_samples: int,
    keep_pileups: bool,
    keep_hidden_pileups: bool,
    scale: float,
    arrays: Space,
    all_values: np.ndarray,
    all_levels: np.ndarray,
    all_below: np.ndarray,
    kept: Kept,
    figures: np.ndarray,
) -> int:
    """Give each series its ascending levels, and the samples below each. Returns the largest K.

    ``samples`` are rows that begin ``pitch`` apart, as ``rows`` gives them for series of this
    ``length``. If they are ``whole`` numbers, each stands for ``scale``.
    """
    room, largest, at, lanes = pointers(arrays), 0, 0, 4 * LANES // samples.itemsize
    for pixel in range(len(figures)):
        out = figures[pixel]
        out.margin = out.asymptote = out.peak = out.step = out.relative_step = math.nan
        values, under = pointers(all_values[at:]), pointers(kept.below[at:])
        if not short:
            row, series = pointers(samples), (pixel * pitch, wide(1), length)
        else:
            # The last strip may overlap the one before.
            first = min(pixel & -lanes, max(len(figures) - lanes, 0))
            row, series = room.strip, (pixel - first, lanes, length)
            if not pixel & lanes - 1:
                sort_strip(pointers(samples), (first, pitch, length), lanes, row)
            for i in range(pixel & lanes - 1, length, lanes):
                prefetch(pointers(samples), i * pitch + first + 2 * lanes - 1)
        distinct = _count(row, series, fill, values, under, room.counts)
        out.n_valid = size = under[distinct]
        if size < min_samples:
            out.flag = Flag.too_few_samples.value if size else Flag.no_data.value
            continue
        if distinct == 1:
            out.flag = Flag.constant.value
            continue
        levels, below = pointers(all_levels[pixel]), pointers(all_below[pixel])
        tally = Tally(room.where, room.gaps, values, under, whole, samples.itemsize == 4)
        start, stop = wide(0), distinct
        low, high = (0, 0) if keep_pileups else pileups(under, start, stop)
        if not (low or high) or may_share_levels(values, distinct):
            count, gap = _take_levels(tally, start, stop, levels, below)
            if count < distinct and not keep_pileups:
                low, high = pileups(below, start, count)
        if low or high:
            out.n_piled = low + high
            while under[start] < low:
                start += 1
            while under[stop] > size - high:
                stop -= 1
            if size - low - high < min_samples or stop - start < 2:
                out.flag = Flag.saturated.value
                continue
            count, gap = _take_levels(tally, start, stop - start, levels, below)
        out.flag, out.n_distinct, out.step = Flag.not_scanned.value, count, gap * scale
        top = wide(levels[count - 1])
        largest, floats = max(largest, top), pointers(kept.values[at:])
        _as_floats(values, distinct, start + stop >> 1, floats)
        first, end = without_strays(floats, under, start, stop, keep_hidden_pileups)
        first, end = near(floats, under, first, end)
        if whole:
            count = end - first
        elif end - first < stop - start:
            levels, below = room.spare
            count, _ = _take_levels(tally, first, end - first, levels, below)
            top = wide(levels[count - 1])
        facts = pointers(kept.facts[pixel])
        facts[0], facts[1], facts[2], facts[3] = at, distinct, first, end
        facts[4], facts[5], at = top, count, at + distinct + 1
    return largest


@by_type
def _count(row: Any, *_: Any) -> Any:
    def floats(row: Any, series: Any, fill: Any, values: Any, below: Any, counts: Any) -> Any:
        return count_floats(row, series, values, below)

    def integers(row: Any, series: Any, fill: Any, values: Any, below: Any, counts: Any) -> Any:
        return count_integers(row, series, fill, values, below)

    def codes(row: Any, series: Any, fill: Any, values: Any, below: Any, counts: Any) -> Any:
        if series[1] == 1:  # a row, which has not been sorted
            return count_codes(row, series, fill, values, below, counts)
        return count_integers(row, series, fill, values, below)

    if isinstance(row.dtype, types.Float):
        return floats
    return codes if row.dtype.bitwidth <= 16 else integers


@by_type
def _as_floats(values: Any, *_: Any) -> Any:
    """64-bit integers are taken about the middle one, where float64 holds them exactly."""

    def centre(values: Pointer, distinct: int, half: int, floats: Pointer) -> None:
        middle = values[half]
        for i in range(distinct):
            floats[i] = -float(middle - values[i]) if i < half else float(values[i] - middle)

    return centre if values.dtype == types.uint64 else lambda values, distinct, half, floats: None


@called_part
def _take_levels(tally: Tally, start: int, count: int, levels: Pointer, below: Pointer) -> Taken:
    """The levels of ``count`` values from ``start`` on."""
    for i in range(0, count + 1, LANES):
        store(below, i, load(tally.below, start + i) - tally.below[start])
    return _fill_levels(tally, start, count, levels, below)


@by_type
def _fill_levels(tally: Any, *_: Any) -> Any:
    return _float_levels if isinstance(tally[0].dtype, types.Float) else _integer_levels


def _integer_levels(tally: Tally, start: int, count: int, levels: Pointer, below: Pointer) -> Taken:
    values, low = tally.values, tally.values[start]
    gap = span = values[start + count - 1] - low
    if span <= MOST_LEVELS:
        for i in range(count):
            levels[i] = values[start + i] - low
        return count, float(least_gap(levels, count))
    levels[0] = 0
    for i in range(1, count):
        gap = min(gap, values[start + i] - values[start + i - 1])
        levels[i] = np.rint((values[start + i] - low) / span * MOST_LEVELS)
    return count, float(gap)


def _float_levels(tally: Tally, start: int, count: int, levels: Pointer, below: Pointer) -> Taken:
    where, gaps, values, _, whole, single = tally
    spread = place(values, start, count, where, single)
    top = 0 if whole else find_lattice(where, count, spread, gaps)
    scale = float(top) if top else min(spread.span if whole else math.inf, float(MOST_LEVELS))
    for i in range(count):
        levels[i] = np.rint(where[i] * scale)
    if not top:
        return count, spread.least
    least = least_gap(levels, count)
    if not least:
        merged, least = 1, top
        for i in range(1, count):
            if levels[i] != levels[merged - 1]:
                least = min(least, levels[i] - levels[merged - 1])
                levels[merged], below[merged], merged = levels[i], below[i], merged + 1
        below[merged], count = below[count], merged
    return count, least * (spread.span / top) / spread.shrink


@part
def least_gap(levels: Pointer, count: int) -> int:
    """The smallest difference of neighbours; 0 where two values share a level."""
    least = levels[count - 1]
    for i in range(1, count):
        least = min(least, np.int32(levels[i] - levels[i - 1]))
    return wide(least)
