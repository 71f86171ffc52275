"""The lattice search of ``_method.lattice``, jumping over candidates that a gap rules out."""

import math

import numpy as np

from gpuscan._engines.cpu import vectors
from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.vectors import DOUBLES, ceiling, load, same, store
from gpuscan._method.lattice import LOOSE_TOLERANCE, MOST_LEVELS, MOST_MISS, MOST_STEPS_IN_GAP

_SIZES = 4 * 32
_ONE = 4 * 1023  # the exponent of 1, and two bits more
_TOP, _LAST, _GIVE, SMALL_GAPS = range(_SIZES, _SIZES + 4 * DOUBLES, DOUBLES)
"""Where three vectors lie in ``gaps``, after the gaps themselves, and its length."""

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
    known = wide(0)
    for loose in range(2):
        drift, slack = (0.0, LOOSE_TOLERANCE) if loose else (4 * epsilon, 0.0)
        # A range of K for each number of steps in the smallest gap. They advance together.
        for lane in range(MOST_STEPS_IN_GAP):
            gaps[_TOP + lane] = max(1.0, np.floor((lane + 1 - 2 * slack) / (gap + 2 * drift)))
            last = np.ceil((lane + 1 + 2 * slack) / (gap - 2 * drift))
            gaps[_LAST + lane] = last = min(most, last) if gap > 2 * drift else most
            gaps[_GIVE + lane] = 2 * (min(drift * last, MOST_MISS) + slack) + _ROUNDING
        for lane in range(MOST_STEPS_IN_GAP):
            while gaps[_TOP + lane] <= gaps[_LAST + lane]:
                top = gaps[_TOP + lane]
                if not known and gaps[_LAST + lane] - top > _FEW_CANDIDATES:
                    known = _choose_gaps(where, size, gaps)
                if known:
                    _jump(gaps, known)
                if gaps[_TOP + lane] == top:
                    if _fits(where, size, top, min(drift * top, MOST_MISS) + slack):
                        return int(top)
                    gaps[_TOP + lane] = top + 1
    return 0


@part
def may_share_levels(values: Pointer, size: int) -> bool:
    """Whether some gap may be noise. Any other is over a quarter of a step on any lattice."""
    close = False
    for i in range(1, size):
        gap = values[i] - values[i - 1]
        close |= gap <= (abs(values[i]) + gap) * 2.0**-22 + 2.0**-148
    return close


@part
def _spacing(low: float, high: float, single: bool) -> float:
    digits, least = (24, -149) if single else (53, -1074)
    return math.ldexp(1.0, max(math.frexp(max(abs(low), abs(high)))[1] - digits, least))


@part
def _choose_gaps(where: Pointer, size: int, gaps: Pointer) -> int:
    """Keep a gap of each size, four to the octave, and return how many there are.

    Small gaps rule out long runs of K, and larger ones what those leave.
    """
    for kind in range(_SIZES):
        gaps[kind] = 0
    for i in range(1, size):
        gap = where[i] - where[i - 1]
        gaps[min(_SIZES - 1, _ONE - (np.float64(gap).view(np.int64) >> 50))] = gap
    known = 0
    for kind in range(_SIZES - 1):
        gaps[known] = gap = gaps[kind]
        known += gap > 0
    return known


@part
def _jump(gaps: Pointer, known: int) -> None:
    """Pass the K that leave some gap further from whole steps than both its ends can miss by."""
    top, give, most = load(gaps, _TOP), load(gaps, _GIVE), same(0.0)
    for i in range(known):
        # The first whole number that the gap has not passed, and how far K has to go to reach it.
        steps = top * gaps[i]
        run = (ceiling(steps - give) - give - steps) * (1 / gaps[i])
        most = vectors.where(most < run, run, most)
    store(gaps, _TOP, top + ceiling(most))


@part
def _fits(where: Pointer, size: int, top: float, tolerance: float) -> bool:
    for i in range(size):
        level = where[i] * top
        if abs(level - np.rint(level)) > tolerance:
            return False
    return True
