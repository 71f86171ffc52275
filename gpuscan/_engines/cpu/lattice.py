"""The lattice search of ``_method.lattice``, jumping over candidates that a gap rules out."""

import math

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._method.lattice import LOOSE_TOLERANCE, MOST_LEVELS, MOST_MISS, MOST_STEPS_IN_GAP

SMALL_GAPS = 24
"""Each gap rules out at least half of the candidates, so 24 leave one in 16 million."""

_FEW_CANDIDATES = 16
_ROUNDING = 1e-5  # in steps; products below 2³¹ are off by less than 1e-6


@part
def find_lattice(
    values: Pointer,
    start: int,
    size: int,
    where: Pointer,
    span: float,
    shrink: float,
    gaps: Pointer,
) -> int:
    """K for ``size`` distinct values from ``start`` on, whose positions are ``where``; or 0."""
    single = True
    for i in range(start, start + size):
        single &= np.float32(values[i]) == values[i]
    widest = _spacing(values[start], values[start + size - 1], single) * shrink
    gap = math.inf
    for i in range(start + 1, start + size):
        this = values[i] * shrink - values[i - 1] * shrink
        if this < gap and (
            this > 2 * widest or this > 2 * (_spacing(values[i - 1], values[i], single) * shrink)
        ):
            gap = this
    if gap == math.inf:
        return 0
    gap, epsilon = gap / span, widest / span
    most = min(float(MOST_LEVELS), np.floor(1 / (16 * epsilon)))
    if gap * most < 0.5:
        return 0
    known = 0
    for loose in range(2):
        drift, slack = (0.0, LOOSE_TOLERANCE) if loose else (4 * epsilon, 0.0)
        for steps in range(1, MOST_STEPS_IN_GAP + 1):
            top = max(1.0, np.floor((steps - 2 * slack) / (gap + 2 * drift)))
            last = most
            if gap > 2 * drift:
                last = min(most, np.ceil((steps + 2 * slack) / (gap - 2 * drift)))
            if not known and last - top > _FEW_CANDIDATES:
                known = _smallest_gaps(where, size, gaps)
            give = 2 * (min(drift * last, MOST_MISS) + slack) + _ROUNDING
            while top <= last:
                allowed = _next_allowed(top, gaps, known, give)
                if allowed == top and _fits(where, size, top, min(drift * top, MOST_MISS) + slack):
                    return int(top)
                top = max(top + 1, allowed)
    return 0


@part
def _spacing(low: float, high: float, single: bool) -> float:
    digits, least = (24, -149) if single else (53, -1074)
    return math.ldexp(1.0, max(math.frexp(max(abs(low), abs(high)))[1] - digits, least))


@part
def _smallest_gaps(where: Pointer, size: int, gaps: Pointer) -> int:
    """Put the smallest gaps in order, and return how many there are."""
    known = 0
    for i in range(1, size):
        gap = where[i] - where[i - 1]
        if known < SMALL_GAPS or gap < gaps[known - 1]:
            known = min(known + 1, SMALL_GAPS)
            place = known - 1
            while place and gaps[place - 1] > gap:
                gaps[place] = gaps[place - 1]
                place -= 1
            gaps[place] = gap
    return known


@part
def _next_allowed(top: float, gaps: Pointer, known: int, give: float) -> float:
    """``top`` if each gap is within ``give`` of whole steps; else no K below the result fits."""
    for i in range(known):
        steps = gaps[i] * top
        if abs(steps - np.rint(steps)) > give:
            return max(top + 1, np.floor((np.ceil(steps) - give) / gaps[i]))
    return top


@part
def _fits(where: Pointer, size: int, top: float, tolerance: float) -> bool:
    for i in range(size):
        level = where[i] * top
        if abs(level - np.rint(level)) > tolerance:
            return False
    return True
