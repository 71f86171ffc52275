"""The samples within reach and their lattice, as ``_method.reach`` gives them."""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import called_part, part, summing_part
from gpuscan._engines.cpu.intrinsics import Pointer, move_up, wide
from gpuscan._engines.cpu.lattice import SMALL_GAPS, find_lattice, place
from gpuscan._engines.cpu.vectors import DOUBLES, LANES, aligned, load, same, store
from gpuscan._method.lattice import MOST_LEVELS
from gpuscan._method.levels import PILEUP_COUNT, PILEUP_RATIO
from gpuscan._method.reach import FEW_SAMPLES, FEW_VALUES, LARGEST_WHOLE, REACH, STRAY

UNSOUGHT = -1
"""In place of K, for values whose lattice has not been looked for."""


class Reach(NamedTuple):
    """The first ``distinct`` entries of each array describe ``size`` samples."""

    values: Pointer
    places: Pointer
    x: Pointer
    """The places less the middle one. Like the counts they are float32, and 0 past the end."""
    counts: Pointer
    distinct: int
    size: float
    unit: float
    on_lattice: bool
    mean: float
    sigma: float
    commonest: int
    beyond: tuple[float, float, float, float]


class Listing(NamedTuple):
    """Room for one pixel's values within reach."""

    places: Pointer
    x: Pointer
    counts: Pointer
    gaps: Pointer


def make_listing(distinct: int) -> Listing:
    """Room for so many distinct values."""
    places, x, counts = (aligned(distinct + LANES, kind) for kind in ("f8", "f4", "f4"))
    return Listing(places, x, counts, np.empty(SMALL_GAPS))


@part
def within_reach(
    values: Pointer,
    below: Pointer,
    facts: Pointer,
    levels: int,
    whole: bool,
    keep_pileups: bool,
    room: Listing,
) -> Reach:
    """Move the values within reach to the front.

    ``facts`` are those of ``Kept``, and the values judged have so many ``levels``.
    """
    every, first, end, top = facts[0], facts[1], facts[2], facts[3]
    places, x, counts, gaps = room
    start, stop = _without_strays(values, below, first, end, keep_pileups)
    start, stop = _near(values, below, start, stop)
    distinct, size = stop - start, float(below[stop] - below[start])
    low, high = values[start], values[stop - 1]
    before, after = max(start - 1, 0), min(stop + 1, every)
    lower, higher = values[before] - low, values[after - 1] - low
    under, over = float(below[start] - below[before]), float(below[after] - below[stop])
    if start:
        move_up(values, start, distinct)
        move_up(below, start, distinct + 1)
    shrink = 1.0 if math.isfinite(high - low) else 0.5
    unit = span = high * shrink - low * shrink
    on_lattice = whole & (span < LARGEST_WHOLE)
    if on_lattice:
        unit = _common_divisor(values, distinct)
    if ((distinct < end - first) | (top == UNSOUGHT)) & (not whole):
        top = find_lattice(places, distinct, place(values, wide(0), distinct, places), gaps)
        levels = 0
    else:
        for i in range(0, distinct, DOUBLES):
            store(places, i, (load(values, i) * shrink - low * shrink) / unit)
    if (top > 0) & (top < MOST_LEVELS) & (not whole):
        on_lattice, unit = True, span / top / shrink
        for i in range(distinct):
            places[i] = np.rint(places[i] * top)
        if levels != distinct:
            distinct = _merge(values, places, below, distinct)
    elif shrink < 1:
        for i in range(distinct):
            places[i] *= 2
    mean, sigma, commonest = _moments(places, below, distinct, size, x, counts)
    beyond = lower / unit, under, higher / unit, over
    return Reach(
        values, places, x, counts, distinct, size, unit, on_lattice, mean, sigma, commonest, beyond
    )


@part
def pileups(below: Pointer, start: int, stop: int) -> tuple[int, int]:
    """How many of the lowest and of the highest samples are pile-ups."""
    low, high = below[start + 1] - below[start], below[stop] - below[stop - 1]
    if max(low, high) < PILEUP_COUNT:
        return 0, 0
    commonest = min(low, high) if stop - start == 2 else 0
    for i in range(start + 1, stop - 1):
        commonest = max(commonest, below[i + 1] - below[i])
    least = max(PILEUP_COUNT, PILEUP_RATIO * commonest)
    return (low if low >= least else 0), (high if high >= least else 0)


@part
def _without_strays(
    values: Pointer, below: Pointer, first: int, end: int, keep_pileups: bool
) -> tuple[int, int]:
    start, stop, rare = first, end, FEW_SAMPLES * (below[end] - below[first])
    while stop - start > FEW_VALUES:
        low, high = values[start + 1] / 2, values[stop - 2] / 2
        far = STRAY * (high - low)
        if low - values[start] / 2 > far and below[start + 1] - below[start] <= rare:
            start += 1
        elif values[stop - 1] / 2 - high > far and below[stop] - below[stop - 1] <= rare:
            stop -= 1
        else:
            break
    if stop - start == end - first or keep_pileups:
        return start, stop
    under, over = pileups(below, start, stop)
    return start + (under > 0), stop - (over > 0)


@part
def _near(values: Pointer, below: Pointer, first: int, end: int) -> tuple[int, int]:
    size = below[end] - below[first]
    tail = size // 4
    median = _ranked(values, below, first, end, (size - 1) // 2)
    median = (median + _ranked(values, below, first, end, size // 2)) / 2
    while tail:
        low = _ranked(values, below, first, end, tail)
        reach = REACH * (_ranked(values, below, first, end, size - 1 - tail) - low)
        start, stop = first, end
        while reach and median - values[start] / 16 > reach:
            start += 1
        while reach and values[stop - 1] / 16 - median > reach:
            stop -= 1
        far = size - (below[stop] - below[start])
        if reach and (end - stop + start - first <= FEW_VALUES or far <= FEW_SAMPLES * size):
            return start, stop
        tail //= 2
    return first, end


@called_part
def _ranked(values: Pointer, below: Pointer, first: int, end: int, rank: int) -> float:
    """A sixteenth of the sample of this rank."""
    count, rank = end - first, rank + below[first]
    while count > 1:
        half = count >> 1
        first += half if below[first + half] <= rank else 0
        count -= half
    return values[first] / 16


@part
def _common_divisor(values: Pointer, distinct: int) -> float:
    divisor = 0
    for i in range(1, distinct):
        rest = int(values[i] - values[i - 1])
        while rest:
            divisor, rest = rest, divisor % rest
        if divisor == 1:
            break
    return float(divisor)


@part
def _merge(values: Pointer, places: Pointer, below: Pointer, distinct: int) -> int:
    """Join the values that share a level."""
    count = 1
    for i in range(1, distinct):
        values[count], below[count], places[count] = values[i], below[i], places[i]
        count += places[i] != places[count - 1]
    below[count] = below[distinct]
    return count


@summing_part
def _moments(
    places: Pointer, below: Pointer, distinct: int, size: float, x: Pointer, counts: Pointer
) -> tuple[float, float, int]:
    """The mean, σ and the largest count. Fills ``x`` and ``counts``."""
    middle, first, second, most = places[distinct >> 1], 0.0, 0.0, np.int32(0)
    for i in range(distinct):
        count, at = np.int32(below[i + 1] - below[i]), places[i] - middle
        x[i], counts[i], most = at, count, max(most, count)
        first, second = first + count * at, second + count * at * at
    store(x, distinct, same(np.float32(0)))
    store(counts, distinct, same(np.float32(0)))
    first /= size
    return middle + first, math.sqrt(second / size - first * first), wide(most)
