"""The places of the samples within reach, as ``_method.reach`` gives them."""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part, summing_part
from gpuscan._engines.cpu.intrinsics import Pointer, pointers, wide
from gpuscan._engines.cpu.lattice import ROUNDER
from gpuscan._engines.cpu.levels import Kept
from gpuscan._engines.cpu.vectors import DOUBLES, LANES, aligned, load, same, store
from gpuscan._method.lattice import MOST_LEVELS
from gpuscan._method.reach import LARGEST_WHOLE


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


def make_listing(distinct: int) -> Listing:
    """Room for so many distinct values."""
    return Listing(*(aligned(distinct + LANES, kind) for kind in ("f8", "f4", "f4")))


@part
def within_reach(kept: Kept, pixel: int, whole: bool, room: Listing) -> Reach:
    """Place the values within reach, and join those that share a level."""
    facts, (places, x, counts) = pointers(kept.facts[pixel]), room
    at, every, start, stop = facts[0], facts[1], facts[2], facts[3]
    top, levels = facts[4], facts[5]
    values, below = pointers(kept.values[at:]), pointers(kept.below[at:])
    distinct, size = stop - start, float(below[stop] - below[start])
    low, high = values[start], values[stop - 1]
    before, after = max(start - 1, 0), min(stop + 1, every)
    lower, higher = values[before] - low, values[after - 1] - low
    under, over = float(below[start] - below[before]), float(below[after] - below[stop])
    values, below = pointers(kept.values[at + start :]), pointers(kept.below[at + start :])
    shrink = 1.0 if math.isfinite(high - low) else 0.5
    unit = span = high * shrink - low * shrink
    factor, rounder, on_lattice = 1 / shrink, 0.0, whole & (span < LARGEST_WHOLE)
    if on_lattice:
        unit = span = _common_divisor(values, distinct)
    elif (top < MOST_LEVELS) & (not whole):
        factor, rounder, on_lattice, unit = float(top), ROUNDER, True, span / top / shrink
    for i in range(0, distinct, DOUBLES):
        place = (load(values, i) * shrink - low * shrink) / span * factor
        store(places, i, place + rounder - rounder)
    if levels < distinct:
        distinct = _merge(values, places, below, distinct)
    mean, sigma, commonest = _moments(places, below, distinct, size, x, counts)
    beyond = lower / unit, under, higher / unit, over
    return Reach(
        values, places, x, counts, distinct, size, unit, on_lattice, mean, sigma, commonest, beyond
    )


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
