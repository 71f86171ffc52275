"""Find values that come from a table, and the distance between its entries."""

import math

import numpy as np

from gpuscan._method.reach import Reach

LEAST_TIED = 0.125
"""Of the distinct values."""
LEAST_REPEATED = 0.2
"""Of the samples. A record that repeats a few of its years has fewer."""
LEAST_EVIDENCE = 8
MOST_REPEATS = 4
WINDOW = 2
SINGLE = 1.599
"""A gap skips no entry if it is under this many times the least within ``WINDOW`` of it."""
HALF = 0.501
"""Like SINGLE, just off a ratio that values on a lattice would often meet exactly."""
CROWDED = 12
"""Between two values whose counts multiply to this, no entry is likely to have gone unused."""


def table_step(reach: Reach) -> float:
    """The rms distance between entries, in places; 0 if the ties do not call for a table."""
    counts, gaps = reach.counts, np.diff(reach.places)
    repeated = reach.size - counts.size >= LEAST_REPEATED * reach.size
    if not (repeated and np.sum(counts > 1) >= LEAST_TIED * counts.size and _has_lone_ties(reach)):
        return 0.0
    middles = reach.centred[1:] - gaps / 2
    crowd = np.minimum(counts[1:] * counts[:-1], CROWDED)
    padded = np.pad(gaps, WINDOW, "edge")
    least = np.lib.stride_tricks.sliding_window_view(padded, 2 * WINDOW + 1).min(axis=1)
    weights = np.divide(crowd - 1, gaps, np.zeros(gaps.size), where=gaps < SINGLE * least)
    if not weights.any():
        return 0.0
    centre, usual = np.average(middles, weights=weights), np.average(gaps, weights=weights)
    spread = weights @ (middles - centre) ** 2
    slope = weights @ ((middles - centre) * (gaps - usual)) / (spread + weights.sum() * usual**2)
    line = np.maximum(usual + slope * (middles - centre), usual / 2)
    steps = np.where(crowd < CROWDED, gaps / np.maximum(np.floor(gaps / line + HALF), 1), gaps)
    left, right = np.append(steps[0], steps), np.append(steps, steps[-1])
    widths = np.minimum((left + right) / 2, 2 * np.minimum(left, right))
    return math.sqrt(counts @ widths**2 / reach.size)


def _has_lone_ties(reach: Reach) -> bool:
    """Whether, from either end, values are repeated while the levels beside them stay empty.

    On a lattice, chance puts a second sample beside a value twice as often as on it.
    """
    touching = reach.touching
    sides = np.append(touching, False).astype(int) + np.append(False, touching)
    running = np.cumsum(np.where(sides, -sides, np.minimum(reach.counts - 1, MOST_REPEATS)))
    return bool(max(running.max(), running[-1] - running.min()) >= LEAST_EVIDENCE)
