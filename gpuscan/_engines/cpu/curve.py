"""One pixel's curve: L(M) where that was evaluated, and elsewhere a number that it does not exceed.

An M whose bound is below the peak may also hold −∞. Beyond M = 256, ``long`` leaves gaps.
"""

import math
from typing import NamedTuple

from gpuscan._core.rule import TIE
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.sums import Series, sum_of_gains
from gpuscan._engines.cpu.tables import Tables, penalty, quick_penalty
from gpuscan._engines.cpu.vectors import DOUBLES, highest, in_all, larger, load, same, until_not


class Pixel(NamedTuple):
    """What all ways to bound a curve share."""

    series: Series
    tables: Tables
    curve: Pointer
    sums: Pointer
    """Room for the bounds of 256 M, as whole numbers."""
    spare: float
    """What each bound adds for rounding."""


@called_part
def evaluate(series: Series, tables: Tables, bins: int) -> float:
    """L(M)."""
    return sum_of_gains(series, tables.gain, bins) - penalty(tables, series.size, bins)


@called_part
def verify(pixel: Pixel, first: int, last: int, peak: float) -> float:
    """Evaluate each M whose bound reaches the peak, the highest first. Returns the new peak."""
    curve = pixel.curve
    best = next_to_reach(curve, first, last, max(peak - TIE, top_of(curve, first, last)))
    bins, after = best, first
    while bins <= last:
        if bins != best or after == first:
            curve[bins] = evaluate(pixel.series, pixel.tables, bins)
            peak = max(peak, curve[bins])
        bins = next_to_reach(curve, after, last, peak - TIE)
        after = bins + 1
    return peak


@part
def bound_at(pixel: Pixel, bins: int, gains: float) -> float:
    """A bound on L(M) from one on S(M)."""
    return gains + pixel.spare - quick_penalty(pixel.tables, pixel.series.size, bins)


@called_part
def set_bounds(pixel: Pixel, first: int, last: int, base: float, unit: float) -> None:
    """Given that S(M) ≤ base + unit · sums[M − first]."""
    for bins in range(first, last + 1):
        pixel.curve[bins] = bound_at(pixel, bins, base + unit * pixel.sums[bins - first])


@called_part
def set_all(curve: Pointer, first: int, last: int, value: float) -> None:
    """+∞ where nothing is known, or −∞ where all is below the peak."""
    for bins in range(first, last + 1):
        curve[bins] = value


@called_part
def top_of(curve: Pointer, first: int, last: int) -> float:
    """The highest value."""
    tops = same(-math.inf)
    while first + DOUBLES <= last + 1:
        tops, first = larger(tops, load(curve, first)), first + DOUBLES
    top = highest(tops)
    while first <= last:
        top, first = max(top, curve[first]), first + 1
    return top


@called_part
def count_reaching(curve: Pointer, first: int, last: int, level: float) -> int:
    """How many M are not below a level."""
    count = 0
    for bins in range(first, last + 1):
        count += curve[bins] >= level
    return count


@called_part
def next_to_reach(curve: Pointer, first: int, last: int, level: float) -> int:
    """The first M up to ``last`` that is not below a level; else one beyond."""
    while first <= last and in_all(load(curve, first) < level):
        first += DOUBLES
    return min(first + until_not(load(curve, min(first, last)) < level), last + 1)
