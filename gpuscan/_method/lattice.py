"""Recover the uniform lattice that a series of floats was rounded to.

The search is complete: it returns the smallest K in the candidate ranges that passes ``_fitting``.
Another engine may rule candidates out by any sound argument, and so finds the same K.
"""

import math

import numpy as np

MOST_LEVELS = 2**31 - 1
MOST_STEPS_IN_GAP = 8
LOOSE_TOLERANCE = 0.01
MOST_MISS = 0.125
"""No value may miss its point by more of a step. With a quarter, which 4ε is of the finest step,
any gap fits any lattice, and a million candidates would have to be tried one by one."""
_CANDIDATES_AT_ONCE = 1 << 16


def positions(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Place sorted float64 values in [0, 1].

    Also returns ``span`` and ``shrink``: the range is span / shrink, where shrink is ½ if the
    range would overflow and otherwise 1.
    """
    low, high = float(values[0]), float(values[-1])
    shrink = 1.0 if math.isfinite(high - low) else 0.5
    span = high * shrink - low * shrink
    return (values * shrink - low * shrink) / span, span, shrink


def spacing(magnitude: np.ndarray, single: bool) -> np.ndarray:
    """The float32 or float64 spacing at a non-zero magnitude; finite at the largest float too."""
    digits, least = (24, -149) if single else (53, -1074)
    return np.ldexp(1.0, np.maximum(np.frexp(magnitude)[1] - digits, least))


def find_lattice(values: np.ndarray) -> int | None:
    """The number of steps K from the first to the last of sorted, distinct float64 values."""
    with np.errstate(over="ignore"):
        single = bool(np.all(values.astype(np.float32) == values))
    where, span, shrink = positions(values)
    gaps = np.diff(values * shrink)
    spacings = spacing(np.maximum(np.abs(values[:-1]), np.abs(values[1:])), single) * shrink
    real_gaps = gaps[gaps > 2 * spacings]
    if real_gaps.size == 0:
        return None
    gap = float(real_gaps.min()) / span
    epsilon = float(spacings.max()) / span
    most = min(MOST_LEVELS, math.floor(1 / (16 * epsilon)))
    if gap * most < 0.5:
        return None
    # A value may miss its point by `drift` of the range (4ε), or else by `slack` of a step.
    for drift, slack in (4 * epsilon, 0.0), (0.0, LOOSE_TOLERANCE):
        for steps in range(1, MOST_STEPS_IN_GAP + 1):
            # Each end of the smallest gap may be off by the tolerance.
            first = max(1, math.floor((steps - 2 * slack) / (gap + 2 * drift)))
            last = most
            if gap > 2 * drift:
                last = min(most, math.ceil((steps + 2 * slack) / (gap - 2 * drift)))
            for start in range(first, last + 1, _CANDIDATES_AT_ONCE):
                candidates = np.arange(start, min(start + _CANDIDATES_AT_ONCE, last + 1))
                fitting = _fitting(candidates.astype(np.float64), where, drift, slack)
                if fitting.size:
                    return int(fitting[0])
    return None


def _fitting(candidates: np.ndarray, where: np.ndarray, drift: float, slack: float) -> np.ndarray:
    """The candidates for K on whose lattice every position lies."""
    done = 0
    while done < where.size and candidates.size:
        count = max(1, 4096 // candidates.size)
        levels = where[done : done + count, None] * candidates
        tolerance = np.minimum(drift * candidates, MOST_MISS) + slack
        near = np.abs(levels - np.rint(levels)) <= tolerance
        candidates = candidates[near.all(axis=0)]
        done += count
    return candidates
