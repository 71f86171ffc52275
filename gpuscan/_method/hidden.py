"""Find a period in the values: Kendall's cosine quantogram, guarded against lumpy distributions.

Frequencies are in cycles per σ, so a step is σ/f. R(f) = |Σ exp(2πi f x)| / n is the share of
the samples that keep to it, and n R² is about exponential with mean 1 by chance.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuscan._method.reach import Reach

FOLD = 5.0
"""The histogram wraps around after so many σ. A peak then loses at most a fifth between bins."""
SLACK = 0.8
FEWEST_CELLS, MOST_CELLS = 32, 1024
LONG_SERIES = 2000
SEARCHED = 0.45
"""The highest frequency, in cycles per cell: a step of 0.022σ, or 0.011σ in a long series."""
LEAST_POWER = 8.99
LEAST_SHARE = 0.05
LUMPS = 0.5
"""A seasonal cycle alone gives R = 0.27/√f. A peak must reach LUMPS/f, and LUMPS below f = 1."""
BEAT_SHARE = 0.22
"""Repacking to a slightly coarser lattice doubles one level in m, which gives R = 1/(m + 1). So
a period of m levels must reach R = 1.25/m, or this."""
MOST_PEAKS = 6
REFINEMENTS = 2
MOST_SHIFT = 0.1
INWARDS = 0.9999
"""A value halfway between two multiples goes to the one nearer the mean, not by rounding error."""
FULL_NODE, FULL_SHARE = 30.0, 0.1
"""No multiple of a step weighs more than so many samples, or this share of them."""
AGREEMENT, TIGHTNESS = 0.7, 0.3
LEAST_SCATTER = 1e-5
COINCIDENCE = 1.6
LEAST_EVIDENCE = 11.99
"""Like LEAST_POWER, not whole: n samples that keep exactly to a step have n R² = n."""
MOST_ORDER = 10
HARMONIC = 0.6

COUNTS, SPIKES, FENCE = range(3)
"""The searches, which weight the values differently."""
SPIKE_SHARE = 0.05
FENCE_COUNT, FENCE_SHARE, FENCE_EVIDENCE = 4.0, 0.75, 4.0
"""Once the ties have shown a table, it takes little to show that its entries are evenly spaced."""


class Period(NamedTuple):
    """A frequency, as the values themselves bear it out."""

    frequency: float
    share: float
    evidence: float
    overtone: float
    """R at twice the frequency, in phase with the peak: negative if a comb of holes made it."""
    holds: bool


class Quantogram(NamedTuple):
    """The share that keeps to each trial step, and the least that would count as a peak."""

    steps: np.ndarray
    shares: np.ndarray
    least: np.ndarray


def hidden_step(reach: Reach, search: int) -> tuple[float, float]:
    """The step that one search finds, in places, and its share; or zeros."""
    weights = _weights(reach, search)
    x, level, size = reach.centred / reach.sigma, _level(reach), weights.sum()
    if size < LEAST_POWER:
        return 0.0, 0.0
    spacing, heights = _spectrum(x, weights, level, reach.size)
    rises = _rises(heights, size)
    period = partial(_period, reach, search)
    for peak in _peaks(heights, rises, spacing, level, size):
        found = period(weights, _summit(heights, peak) * spacing, REFINEMENTS)
        if not found.holds:
            continue
        frequency = found.frequency
        for order in range(MOST_ORDER, 1, -1):
            if rises[int(frequency / order / spacing + 0.5)]:
                lower = period(weights, frequency / order)
                alike = lower.share >= HARMONIC * found.share
                if lower.holds or (alike and 3 * lower.evidence >= found.evidence):
                    frequency = lower.frequency
                    break
        _, share, _, overtone, _ = period(reach.counts, frequency)
        per_level = frequency * level
        if share < _least_of_all(per_level, reach.size):
            continue
        if overtone < -share / 4 and share * (1 - per_level) < 1.5 * per_level:
            # A step of under two levels leaves some empty, and shows as its alias.
            return 1 / (1 - per_level), share
        return reach.sigma / frequency, share
    return 0.0, 0.0


def quantogram(reach: Reach) -> Quantogram:
    """R over all the steps searched, in the units of the values and coarsest first: a picture."""
    x, level = reach.centred / reach.sigma, _level(reach)
    spacing, heights = _spectrum(x, reach.counts, level, reach.size)
    frequencies = np.arange(0.25, spacing * (heights.size - 2) + 0.02, 0.02)
    # Cells of σ/4096 bound the work, and move no phase by more than a hundredth of a turn.
    cells, first = np.unique(np.rint(x * 4096), return_index=True)
    counts = np.add.reduceat(reach.counts, first)
    sums = [counts @ np.exp(2j * np.pi * each / 4096 * cells) for each in frequencies]
    least = np.maximum(_least(frequencies, level, reach.size), (LEAST_EVIDENCE / reach.size) ** 0.5)
    return Quantogram(reach.sigma * reach.unit / frequencies, np.abs(sums) / reach.size, least)


def _weights(reach: Reach, search: int) -> np.ndarray:
    """The counts; or their excess over those of the levels beside them; or nearly equal weights.

    Where only a part of the record is coarse, the excess leaves out the other part. Where a few
    values hold most samples, equal weights let the others say what the step is.
    """
    counts, touching = reach.counts, reach.touching
    if search != SPIKES:
        return counts if search == COUNTS else np.minimum(counts, FENCE_COUNT)
    excess = np.maximum(counts - reach.beside - 1, 0)
    # An end of the range, where drizzle is densest, has only one side to compare with.
    excess[[0, -1]] *= ~touching[[0, -1]]
    return excess * (excess.sum() >= SPIKE_SHARE * reach.size)


def _level(reach: Reach) -> float:
    """The step of the lattice, in σ."""
    return 1 / reach.sigma if reach.on_lattice else 0.0


def _spectrum(x: np.ndarray, weights: np.ndarray, level: float, n: int) -> tuple[float, np.ndarray]:
    """R at multiples of a frequency, from a histogram that shares each sample between two cells.

    No cell is narrower than a level. The last height lies just past the search.
    """
    cells = MOST_CELLS // 2 if n < LONG_SERIES else MOST_CELLS
    while cells > FEWEST_CELLS and cells * level >= 2 * FOLD:
        cells //= 2
    width = max(FOLD / cells, level)
    part, cell = np.modf((x - x[0]) / width)
    cell = cell.astype(np.int64)
    folded = np.bincount(cell % cells, weights * (1 - part), cells)
    folded += np.bincount((cell + 1) % cells, weights * part, cells)
    heights = np.abs(np.fft.fft(folded)) / weights.sum()
    if width == level:
        return 1 / (width * cells), heights[: cells // 2 + 2]
    index = np.arange(int(SEARCHED * cells) + 2)
    # Sharing between cells damps high frequencies; this levels the noise again.
    damping = np.sqrt(1 - 2 / 3 * np.sin(np.pi * index / cells) ** 2)
    return 1 / (width * cells), heights[index] / damping


def _least(frequency: np.ndarray | float, level: float, size: float) -> np.ndarray:
    """The R below which lumps, chance or the beat of two lattices could have made a peak."""
    return np.maximum(LUMPS / np.maximum(frequency, 1), _least_of_all(level * frequency, size))


def _least_of_all(per_level: np.ndarray | float, size: float) -> np.ndarray:
    chance = max(LEAST_SHARE, math.sqrt(LEAST_POWER / size))
    return np.maximum(np.minimum(1.25 * per_level, BEAT_SHARE), chance)


def _rises(heights: np.ndarray, size: float) -> np.ndarray:
    """Where R has come back up from its lowest point so far. One spike alone keeps it level."""
    valley = np.minimum(np.minimum.accumulate(heights), 0.99)
    return heights - valley >= (1 - valley) * np.maximum(heights / 3, math.sqrt(LEAST_POWER / size))


def _peaks(
    heights: np.ndarray, rises: np.ndarray, spacing: float, level: float, size: float
) -> np.ndarray:
    """The local maxima to try, by R⁴/f: harmonics are about as high as the peak they belong to."""
    index = np.arange(1, heights.size - 1)
    at = heights[index]
    peak = rises[index] & (at > heights[index - 1]) & (at >= heights[index + 1])
    peak &= at >= SLACK * _least(index * spacing, level, size)
    return index[peak][
        np.argsort(-(np.minimum(at, 1) ** 4 / index)[peak], kind="stable")[:MOST_PEAKS]
    ]


def _summit(heights: np.ndarray, peak: int) -> float:
    before, at, after = heights[peak - 1 : peak + 2]
    return peak + 0.5 * (after - before) / ((at - before) + (at - after))


def _period(
    reach: Reach,
    search: int,
    weights: np.ndarray,
    frequency: float,
    refinements: int = 0,
) -> Period:
    """Climb towards a peak by Newton's method, and weigh the evidence for it."""
    x, level = (reach.centred / reach.sigma)[weights > 0], _level(reach)
    weights = weights[weights > 0]
    for left in range(refinements, -1, -1):
        phasors = np.exp(2j * np.pi * frequency * x)
        total = weights @ phasors
        length, phase = max(abs(total), 1), np.angle(total)
        phasors *= np.exp(-1j * phase)
        if left:
            first = weights @ (x * phasors)
            bend = max(weights @ (x * x * phasors.real) - first.real**2 / length, length / 4)
            frequency -= np.clip(first.imag / bend / (2 * np.pi), -MOST_SHIFT, MOST_SHIFT)
    nodes = np.rint(INWARDS * frequency * x - phase / (2 * np.pi))
    starts = np.flatnonzero(np.diff(nodes, prepend=-np.inf))
    held, size = np.add.reduceat(weights, starts), weights.sum()
    agreement = _agreement(held, np.add.reduceat(weights * phasors, starts) / held, reach.size)
    if search == SPIKES:
        # They lie on single levels, which agree exactly by chance once in as many as a step has.
        agreement = min(agreement, -COINCIDENCE * math.log(max(frequency * level, 1e-9)))
    share = abs(total) / size
    evidence = min(size * share**2, (held.size - 1) * agreement)
    needed = FENCE_EVIDENCE if search == FENCE and share >= FENCE_SHARE else LEAST_EVIDENCE
    holds = bool(evidence >= needed and share >= _least(frequency, level, size))
    return Period(frequency, share, evidence, weights @ (phasors**2).real / size, holds)


def _agreement(counts: np.ndarray, means: np.ndarray, n: int) -> float:
    """How surely the mean phasors at the multiples of a step agree, and are long, in nats for each.

    Ties and lumps raise R, but at a few multiples only. The first term is an F test.
    """
    weights = counts / (1 + counts / min(FULL_NODE, FULL_SHARE * n))
    power = weights @ np.abs(means) ** 2 / weights.sum()
    common = abs(weights @ means / weights.sum()) ** 2
    alike = math.log(max(power / max(power - common, LEAST_SCATTER), 1))
    tight = -math.log(max(1 - common, LEAST_SCATTER))
    return AGREEMENT * alike + TIGHTNESS * tight
