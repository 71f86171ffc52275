"""The search for a period of ``_method.hidden``."""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.precision_spectrum import (
    LEAST_CELLS,
    NOUGHT,
    ROUNDER,
    Transform,
    fold,
    transform,
)
from gpuscan._engines.cpu.vectors import (
    LANES,
    aligned,
    in_all,
    larger,
    load,
    lowest,
    polynomial,
    same,
    smaller,
    store,
    total,
    where,
)
from gpuscan._method import hidden as method
from gpuscan._method.hidden import Period

TURN = 2 * math.pi
# Taylor's series for half of an angle in turns, in its square. They are good to 1e-7.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(6))[
    ::-1
]
_COSINE = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(7))[::-1]


class Search(NamedTuple):
    """Weighted values, of which the weights are 0 for a vector past the end."""

    kind: int
    x: Pointer
    weights: Pointer
    length: int
    size: float


class Periods(NamedTuple):
    """Room for one pixel's search."""

    cos: Pointer
    sin: Pointer
    heights: Pointer
    rises: Pointer
    scores: Pointer
    peaks: Pointer


def make_periods(distinct: int) -> Periods:
    """Room for so many distinct values."""
    cos, sin = (aligned(distinct + LANES, "f4") for _ in range(2))
    return Periods(
        cos, sin, *(aligned(method.MOST_CELLS, kind) for kind in ("f4", "f4", "f4", "i4"))
    )


class Scale(NamedTuple):
    """What all searches of a pixel share. Its x are places, less a constant."""

    sigma: float
    level: float
    mean: float
    size: float


@part
def hidden_step(
    search: Search, counted: Search, scale: Scale, spectrum: Transform, room: Periods
) -> tuple[float, float]:
    """The step that one search finds and its share, or zeros. ``counted`` has all the samples."""
    level, heights, scores = scale.level, room.heights, room.scores
    cells = method.MOST_CELLS >> (scale.size < method.LONG_SERIES)
    while cells > method.FEWEST_CELLS and cells * level >= 2 * method.FOLD:
        cells >>= 1
    width = max(method.FOLD / cells, level)
    rate, spacing, shared = 1 / (scale.sigma * width), 1 / (width * cells), width != level
    # Too few cells for the transform are single levels. Spread out, they repeat their spectrum.
    spread = 1 + (cells < LEAST_CELLS)
    rate, folded = rate * spread, cells * spread
    shift = -rate * counted.x[0]
    fold(search.x, search.weights, search.length, rate, shift - np.floor(shift), folded, spectrum)
    transform(spectrum, folded, 1 / search.size, shared / search.size, heights)
    last = int(method.SEARCHED * cells) + 1 if shared else (cells >> 1) + 1
    peaks = _score_peaks(room, last, spacing, level, search.size)
    for _ in range(min(peaks, method.MOST_PEAKS)):
        best = 0
        for i in range(peaks):
            best = i if scores[i] > scores[best] else best
        peak, scores[best] = room.peaks[best], 0
        before, at, after = heights[peak - 1], heights[peak], heights[peak + 1]
        start = (peak + 0.5 * (after - before) / ((at - before) + (at - after))) * spacing
        found = _period(search, scale, start, wide(method.REFINEMENTS), math.inf, room)
        if not found.holds:
            continue
        frequency, alike = found.frequency, method.HARMONIC * found.share
        for order in range(method.MOST_ORDER, 1, -1):
            if room.rises[int(frequency / order / spacing + 0.5)]:
                lower = _period(search, scale, frequency / order, wide(0), alike, room)
                if lower.holds | (lower.share >= alike) & (3 * lower.evidence >= found.evidence):
                    frequency = lower.frequency
                    break
        found = _period(counted, scale, frequency, wide(0), math.nan, room)
        share, per_level = found.share, frequency * level
        if share >= _least_of_all(per_level, scale.size):
            alias = (found.overtone < -share / 4) & (share * (1 - per_level) < 1.5 * per_level)
            return 1 / (1 - per_level) if alias else scale.sigma / frequency, share
    return 0.0, 0.0


@part
def _least(frequency: float, level: float, size: float) -> float:
    return max(method.LUMPS / max(frequency, 1.0), _least_of_all(level * frequency, size))


@part
def _least_of_all(per_level: float, size: float) -> float:
    chance = max(method.LEAST_SHARE, math.sqrt(method.LEAST_POWER / size))
    return max(min(1.25 * per_level, method.BEAT_SHARE), chance)


@part
def _score_peaks(room: Periods, last: int, spacing: float, level: float, size: float) -> int:
    """Mark the rises, list and score the peaks among them, and return how many those are."""
    heights, chance = room.heights, math.sqrt(method.LEAST_POWER / size)
    valleys, peaks = same(np.float32(0.99)), 0
    room.rises[0], risen = 0, heights[1] > 0.99
    for start in range(1, last + 1, LANES):
        vector = load(heights, start)
        store(room.rises, start, same(NOUGHT))
        # A rise reaches chance. If the height before it is no lower, that has the same valley and
        # is a rise too. So a run of them begins with a climb, or else at 1 and above every valley.
        climbing = where(load(heights, start - 1) < vector, vector, 0)
        if risen or not in_all(climbing < chance):
            valley = np.float64(lowest(valleys))
            for i in range(start, min(start + LANES, last)):
                at = np.float64(heights[i])
                valley = min(valley, at)
                if at - valley >= (1 - valley) * max(chance, at / 3):
                    room.rises[i] = 1
                    summit = (at > heights[i - 1]) & (at >= heights[i + 1])
                    if summit and at >= method.SLACK * _least(i * spacing, level, size):
                        square = min(at * at, 1.0)
                        room.peaks[peaks], room.scores[peaks] = i, square * square / i
                        peaks += 1
        valleys, risen = smaller(valleys, vector), room.rises[start + LANES - 1] > 0
    return peaks


@called_part
def _period(
    search: Search, scale: Scale, frequency: float, left: int, alike: float, room: Periods
) -> Period:
    """``left`` counts the refinements.

    The evidence is weighed if it could suffice, or the share reaches ``alike``. NaN asks for none.
    """
    kind, xs, weights, count, size = search
    while True:
        c0 = s0 = c1 = s1 = c2 = s2 = same(NOUGHT)
        for i in range(0, count, LANES):
            x, weight = load(xs, i) * (1 / scale.sigma), load(weights, i)
            turns = x * frequency
            turns = turns - (turns + ROUNDER - ROUNDER)
            s, c = polynomial(turns * turns, _SINE) * turns, polynomial(turns * turns, _COSINE)
            c, s = (c * c - s * s) * weight, s * c * (weight + weight)
            store(room.cos, i, c)
            store(room.sin, i, s)
            c0, s0, c, s = c0 + c, s0 + s, x * c, x * s
            c1, s1, c2, s2 = c1 + c, s1 + s, c2 + x * c, s2 + x * s
        cos, sin = np.float64(total(c0)), np.float64(total(s0))
        whole = math.sqrt(cos * cos + sin * sin)
        cos, sin, length = cos / (whole + 1e-99), sin / (whole + 1e-99), max(whole, 1.0)
        if not left:
            break
        along = total(c1 * cos + s1 * sin)
        bend = max(total(c2 * cos + s2 * sin) - along * along / length, length / 4)
        shift = total(s1 * cos - c1 * sin) / bend / TURN
        frequency -= min(max(shift, -method.MOST_SHIFT), method.MOST_SHIFT)
        left -= 1
    squares = same(NOUGHT)
    for i in range(0, count, LANES):
        c = load(room.cos, i) * cos + load(room.sin, i) * sin
        squares = squares + c * c / larger(load(weights, i), 1)
    share, evidence = whole / size, whole * whole / size
    fits = (kind == method.FENCE) & (share >= method.FENCE_SHARE)
    needed = method.FENCE_EVIDENCE if fits else method.LEAST_EVIDENCE
    holds = (evidence >= needed) & (share >= _least(frequency, scale.level, size))
    if holds & (alike > 0) | (share >= alike):
        rate = frequency / scale.sigma
        offset = math.atan2(sin, cos) / TURN - (1 - method.INWARDS) * rate * scale.mean
        full = min(method.FULL_NODE, method.FULL_SHARE * scale.size)
        nodes, agreement = _agreement(search, method.INWARDS * rate, offset, full, room)
        if kind == method.SPIKES:
            by_chance = -method.COINCIDENCE * math.log(max(frequency * scale.level, 1e-9))
            agreement = min(agreement, by_chance)
        evidence = min(evidence, (nodes - 1) * agreement)
    overtone = 2 * total(squares) / size - 1
    return Period(frequency, share, evidence, overtone, holds & (evidence >= needed))


@part
def _agreement(
    search: Search, rate: float, offset: float, full: float, room: Periods
) -> tuple[float, float]:
    """The nodes, and their agreement. A value belongs to the node rint(rate · x − offset)."""
    nodes = weights = power = mean_cos = mean_sin = 0.0
    i = 0
    while i < search.length:
        edge = (np.rint(rate * search.x[i] - offset) + 0.5 + offset) / rate
        count = cos = sin = 0.0
        while not count or (i < search.length and search.x[i] < edge):
            count, cos, sin, i = (
                count + search.weights[i],
                cos + room.cos[i],
                sin + room.sin[i],
                i + 1,
            )
        weight = full / (full + count)
        nodes, weights = nodes + 1, weights + weight * count
        power += weight * (cos * cos + sin * sin) / count
        mean_cos, mean_sin = mean_cos + weight * cos, mean_sin + weight * sin
    power /= weights
    common = (mean_cos * mean_cos + mean_sin * mean_sin) / (weights * weights)
    alike = math.log(max(power / max(power - common, method.LEAST_SCATTER), 1.0))
    tight = -math.log(max(1 - common, method.LEAST_SCATTER))
    return nodes, method.AGREEMENT * alike + method.TIGHTNESS * tight
