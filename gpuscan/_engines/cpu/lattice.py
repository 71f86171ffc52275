"""The lattice search of ``_method.lattice``, jumping over candidates that a gap rules out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from gpuscan._engines.cpu import vectors
from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer, bits_of
from gpuscan._engines.cpu.vectors import (
    DOUBLES,
    among_first,
    ceiling,
    in_all,
    larger,
    load,
    lowest,
    same,
    smaller,
    store,
    until_not,
    view,
)
from gpuscan._method.lattice import LOOSE_TOLERANCE, MOST_LEVELS, MOST_MISS, MOST_STEPS_IN_GAP

_SIZES, _AT_ONCE = 64, 4
_CHOSEN, _TOP = _SIZES, 2 * _SIZES + _AT_ONCE
SMALL_GAPS = _TOP + DOUBLES
"""The length of ``gaps``, which holds one of each size, then those chosen, then a vector of K."""

_STEPS = np.arange(1.0, MOST_STEPS_IN_GAP + 1).reshape(DOUBLES)
_EXPONENT, _ONE = 2047 << 52, 1023 << 52
_FEW_CANDIDATES = 16
_ROUNDING = 1e-5  # in steps; products below 2³¹ are off by less than 1e-6
ROUNDER = 1.5 * 2.0**52
"""Adding it rounds a float64 to a whole number."""


class Spread(NamedTuple):
    """How distinct values lie. Their range is span / shrink."""

    span: float
    shrink: float
    least: float
    """The smallest gap."""
    gap: float
    """The smallest that is more than noise, or infinity. Like ε it is a share of the range."""
    epsilon: float


@part
def place(values: Pointer, start: int, size: int, where: Pointer, single: bool) -> Spread:
    """Fill in the positions of ``size`` distinct values from ``start`` on.

    ``single`` says that they are known to be float32.
    """
    low, high = values[start], values[start + size - 1]
    unsure = size * (not single and np.float32(high) == high)
    single |= unsure > 0
    for i in range(start, start + unsure):
        single &= np.float32(values[i]) == values[i]
    # The spacing of floats is that at 1 times their power of two, down to the finest.
    at_one, finest = (2.0**-23, 2.0**-149) if single else (2.0**-52, 2.0**-1074)
    shrink = 1.0 if math.isfinite(high - low) else 0.5
    span = high * shrink - low * shrink
    least = gap = same(math.inf)
    for i in range(0, size, DOUBLES):
        this = load(values, start + i)
        store(where, i, (this * shrink - low * shrink) / span)
        inside = among_first(size - 1 - i)
        after = vectors.where(inside, load(values, start + i + 1), math.inf)
        power = view(view(larger(same(0.0) - this, after), np.int64) & _EXPONENT, np.float64)
        spacing, apart = larger(power * at_one, finest) * shrink, after * shrink - this * shrink
        gap = smaller(vectors.where(spacing + spacing < apart, apart, math.inf), gap)
        least = smaller(after - this, least)
    power = np.int64(bits_of(max(-low, high)) & _EXPONENT).view(np.float64)
    widest = max(power * at_one, finest) * shrink
    return Spread(span, shrink, lowest(least), lowest(gap) / span, widest / span)


@part
def find_lattice(where: Pointer, size: int, spread: Spread, gaps: Pointer) -> int:
    """K for the values that were placed, or 0."""
    _, _, _, gap, epsilon = spread
    most = min(float(MOST_LEVELS), np.floor(1 / (16 * epsilon)))
    if gap == math.inf or gap * most < 0.5:
        return 0
    # Few candidates are not worth a choice of gaps. A position is the gap from the lowest value.
    known, chosen, steps = _AT_ONCE, False, load(_STEPS, 0)
    for i in range(_AT_ONCE):
        gaps[_CHOSEN + i] = where[size * (i + 1) // (_AT_ONCE + 1)]
    for loose in range(2):
        drift, slack = (0.0, LOOSE_TOLERANCE) if loose else (4 * epsilon, 0.0)
        # A range of K for each number of steps in the smallest gap. They advance together.
        top = larger(ceiling((steps - 2 * slack) / -(gap + 2 * drift)) * -1, 1)
        last = smaller(ceiling((steps + 2 * slack) / max(gap - 2 * drift, 0.0)), most)
        give = (smaller(last * drift, MOST_MISS) + slack) * 2 + _ROUNDING
        while not in_all(last < top):
            store(gaps, _TOP, top)
            lane = until_not(last < top)
            candidate = gaps[_TOP + lane]
            if not chosen and not in_all(last - top < _FEW_CANDIDATES):
                known, chosen = _choose_gaps(where, size, gap, gaps), True
            for start in range(_CHOSEN, _CHOSEN + known, _AT_ONCE):
                top = top + _jump(top, give, gaps, start)
                if in_all(last < top):
                    break
            store(gaps, _TOP, top)
            if gaps[_TOP + lane] == candidate:
                if _fits(where, size, candidate, min(drift * candidate, MOST_MISS) + slack):
                    return int(candidate)
                top = vectors.where(among_first(lane + 1), top + 1, top)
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
def _choose_gaps(where: Pointer, size: int, least: float, gaps: Pointer) -> int:
    """List a gap of each size from ``least`` to 1, and return how many there are.

    Small gaps rule out long runs of K, and larger ones what those leave. A float's bits stand in
    for its logarithm.
    """
    scale, seen = (_SIZES - 1 << 32) // ((_ONE - bits_of(least) >> 40) + 1), 0
    for i in range(1, size):
        gap = where[i] - where[i - 1]
        kind = (_ONE - bits_of(gap) >> 40) * scale >> 32 & _SIZES - 1  # any gap will do
        gaps[kind], seen = gap, seen | 1 << kind
    known, seen = 0, seen & ~(-1 << _SIZES - 1)
    while seen:
        kind = 63 - leading_zeros(seen)
        gaps[_CHOSEN + known], known, seen = gaps[kind], known + 1, seen ^ 1 << kind
    for i in range(_AT_ONCE):
        gaps[_CHOSEN + known + i] = 1
    return known


@part
def _jump(top: Any, give: Any, gaps: Pointer, start: int) -> Any:
    """How many K leave one of a few gaps further from whole steps than both ends can miss by."""
    most = same(0.0)
    for i in range(start, start + _AT_ONCE):
        # The first whole number that the gap has not passed, and how far K has to go to reach it.
        steps = top * gaps[i]
        most = larger((ceiling(steps - give) - give - steps) * (1 / gaps[i]), most)
    return ceiling(most)


@part
def _fits(where: Pointer, size: int, top: float, tolerance: float) -> bool:
    for i in range(0, size, DOUBLES):
        level = load(where, i) * top
        nearest = level + ROUNDER - ROUNDER
        miss = vectors.where(among_first(size - i), larger(level - nearest, nearest - level), 0)
        if not in_all(larger(miss, tolerance) == tolerance):
            return False
    return True
