"""The piecewise-constant density estimate."""

from dataclasses import dataclass

import numpy as np

from gpuscan._method.levels import Levels
from gpuscan._method.posterior import bin_of_levels


@dataclass(frozen=True)
class Density:
    """M + 1 bin ``edges``, and the posterior ``mean`` and ``std`` of the density in each bin."""

    edges: np.ndarray
    mean: np.ndarray
    std: np.ndarray


def estimate_density(levels: Levels, bins: int, low: float, high: float) -> Density:
    """The density on ``bins`` equal bins from ``low`` to ``high``."""
    index = bin_of_levels(levels, np.array([bins]))[0]
    counts = np.bincount(index, weights=levels.counts, minlength=bins)
    weight = levels.size + bins / 2
    mean = (counts + 0.5) / weight
    variance = mean * (levels.size - counts + (bins - 1) / 2) / (weight * (weight + 1))
    # Halves, because the range itself may overflow.
    per_width = (bins / 2) / (high / 2 - low / 2)
    edges = 2 * np.linspace(low / 2, high / 2, bins + 1)
    return Density(edges, mean * per_width, np.sqrt(variance) * per_width)
