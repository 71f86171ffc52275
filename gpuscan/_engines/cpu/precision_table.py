"""The step of a table, as ``_method.table`` gives it."""

import math

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.precision_reach import Reach
from gpuscan._method import table


@part
def table_step(reach: Reach, steps: Pointer) -> float:
    """The rms distance between a table's entries, or 0."""
    places, counts, last = reach.places, reach.counts, reach.distinct - 1
    for i in range(last):
        steps[i] = places[i + 1] - places[i]
    total = centre = usual = spread = slope = 0.0
    for i in range(last):
        least = gap = steps[i]
        for j in range(max(i - table.WINDOW, 0), min(i + table.WINDOW + 1, last)):
            least = min(least, steps[j])
        if gap < table.SINGLE * least:
            weight = (min(counts[i] * counts[i + 1], table.CROWDED) - 1) / gap
            middle = places[i] + gap / 2 - reach.mean
            total, centre, usual = total + weight, centre + weight * middle, usual + weight * gap
            spread, slope = spread + weight * middle * middle, slope + weight * middle * gap
    if not total:
        return 0.0
    centre, usual = centre / total, usual / total
    slope = (slope / total - centre * usual) / (spread / total - centre * centre + usual * usual)
    for i in range(last):
        if counts[i] * counts[i + 1] < table.CROWDED:
            line = max(usual + slope * (places[i] + steps[i] / 2 - reach.mean - centre), usual / 2)
            steps[i] /= max(np.floor(steps[i] / line + table.HALF), 1.0)
    error = 0.0
    for i in range(last + 1):
        left, right = steps[max(i - 1, 0)], steps[min(i, last - 1)]
        width = min((left + right) / 2, 2 * min(left, right))
        error += counts[i] * width * width
    return math.sqrt(error / reach.size)
