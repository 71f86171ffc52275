"""The search for a period of ``_method.hidden``."""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part, summing_part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.precision_reach import Reach
from gpuscan._engines.cpu.precision_spectrum import Transform, spectrum
from gpuscan._method import hidden as method
from gpuscan._method.hidden import Period

TURN = 2 * math.pi


class Periods(NamedTuple):
    """Room for one pixel's search."""

    weights: Pointer
    cos: Pointer
    sin: Pointer
    heights: Pointer
    rises: Pointer
    scores: Pointer


def make_periods(distinct: int) -> Periods:
    """Room for so many distinct values."""
    return Periods(*np.empty((3, distinct)), *np.empty((3, method.MOST_CELLS), np.float32))


@summing_part
def _weigh(reach: Reach, search: int, weights: Pointer) -> float:
    """Fill the weights of a search after the first, and return their sum: 0 if it is too small."""
    counts, places, total = reach.counts, reach.places, 0.0
    if search == method.FENCE:
        for i in range(reach.distinct):
            weights[i] = min(counts[i], method.FENCE_COUNT)
            total += weights[i]
        return total
    if reach.size - reach.distinct < method.SPIKE_SHARE * reach.size:
        return 0.0
    left = 0.0
    for i in range(reach.distinct):
        after = min(i + 1, reach.distinct - 1)
        touching = reach.on_lattice & (places[after] - places[i] == 1)
        weights[i] = max(counts[i] - max(left, touching * counts[after]) - 1, 0.0)
        total, left = total + weights[i], touching * counts[i]
    for end, inner in (wide(0), wide(1)), (reach.distinct - 1, reach.distinct - 2):
        if reach.on_lattice and abs(places[end] - places[inner]) == 1:
            total, weights[end] = total - weights[end], 0.0
    return total if total >= method.SPIKE_SHARE * reach.size else 0.0


@part
def hidden_step(
    reach: Reach, search: int, transform: Transform, room: Periods
) -> tuple[float, float]:
    """The step that one search finds and its share, or zeros."""
    weights, size = reach.counts, reach.size
    if search != method.COUNTS:
        weights, size = room.weights, _weigh(reach, search, room.weights)
    if size < method.LEAST_POWER:
        return 0.0, 0.0
    level, heights = 1 / reach.sigma if reach.on_lattice else 0.0, room.heights
    spacing, last = spectrum(reach, weights, size, level, transform, heights)
    for _ in range(min(_score_peaks(room, last, spacing, level, size), method.MOST_PEAKS)):
        peak = 1
        for i in range(2, last):
            peak = i if room.scores[i] > room.scores[peak] else peak
        room.scores[peak] = 0
        before, at, after = heights[peak - 1], heights[peak], heights[peak + 1]
        start = (peak + 0.5 * (after - before) / ((at - before) + (at - after))) * spacing
        found = _period(reach, search, weights, size, start, wide(method.REFINEMENTS), room)
        if not found.holds:
            continue
        frequency = found.frequency
        for order in range(method.MOST_ORDER, 1, -1):
            if room.rises[int(frequency / order / spacing + 0.5)]:
                lower = _period(reach, search, weights, size, frequency / order, wide(0), room)
                alike = lower.share >= method.HARMONIC * found.share
                if lower.holds or (alike and 3 * lower.evidence >= found.evidence):
                    frequency = lower.frequency
                    break
        found = _period(reach, search, reach.counts, reach.size, frequency, wide(0), room)
        share, overtone = found.share, found.overtone
        per_level = frequency * level
        if share < _least_of_all(per_level, reach.size):
            continue
        if overtone < -share / 4 and share * (1 - per_level) < 1.5 * per_level:
            return 1 / (1 - per_level), share
        return reach.sigma / frequency, share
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
    """Mark the rises, score the peaks among them, and return how many those are."""
    heights, chance = room.heights, math.sqrt(method.LEAST_POWER / size)
    valley, peaks = 0.99, 0
    for i in range(last + 1):
        room.rises[i] = room.scores[i] = 0
    for i in range(1, last):
        at = heights[i]
        if at < valley:
            valley = at
        elif at - valley >= (1 - valley) * chance and at - valley >= (1 - valley) * at / 3:
            room.rises[i] = 1
            summit = at > heights[i - 1] and at >= heights[i + 1]
            if summit and at >= method.SLACK * _least(i * spacing, level, size):
                square = at * at if at < 1 else 1.0
                room.scores[i] = square * square / i
                peaks += 1
    return peaks


@summing_part
def _period(
    reach: Reach,
    search: int,
    weights: Pointer,
    size: float,
    frequency: float,
    left: int,
    room: Periods,
) -> Period:
    """``left`` counts the refinements."""
    places, cos, sin, scale = reach.places, room.cos, room.sin, 1 / reach.sigma
    while True:
        c0 = s0 = c1 = s1 = c2 = s2 = 0.0
        for i in range(reach.distinct):
            x = (places[i] - reach.mean) * scale
            turns = frequency * x
            # Taylor's series at half the angle, good to 1e-7.
            half = math.pi * (turns - np.rint(turns))
            q = half * half
            s = 1 / 120 - q * (1 / 5040 - q * (1 / 362880 - q * (1 / 39916800)))
            s = half * (1 - q * (1 / 6 - q * s))
            c = 1 / 24 - q * (1 / 720 - q * (1 / 40320 - q * (1 / 3628800 - q * (1 / 479001600))))
            c = 1 - q * (0.5 - q * c)
            c, s = weights[i] * (c * c - s * s), weights[i] * (2 * s * c)
            cos[i], sin[i] = c, s
            c0, s0, c1, s1 = c0 + c, s0 + s, c1 + x * c, s1 + x * s
            c2, s2 = c2 + x * x * c, s2 + x * x * s
        total, phase = math.sqrt(c0 * c0 + s0 * s0), math.atan2(s0, c0)
        c0, s0, length = math.cos(phase), math.sin(phase), max(total, 1.0)
        if not left:
            break
        along = c1 * c0 + s1 * s0
        bend = max(c2 * c0 + s2 * s0 - along * along / length, length / 4)
        shift = (s1 * c0 - c1 * s0) / bend / TURN
        frequency -= min(max(shift, -method.MOST_SHIFT), method.MOST_SHIFT)
        left -= 1
    overtone = 0.0
    for i in range(reach.distinct):
        along = cos[i] * c0 + sin[i] * s0
        overtone += 2 * along * along / max(weights[i], 1.0) - weights[i]
    rate = method.INWARDS * frequency * scale
    nodes, agreement = _agreement(reach, weights, rate, rate * reach.mean + phase / TURN, room)
    level, share = scale if reach.on_lattice else 0.0, total / size
    if search == method.SPIKES:
        agreement = min(agreement, -method.COINCIDENCE * math.log(max(frequency * level, 1e-9)))
    evidence = min(total * share, (nodes - 1) * agreement)
    fits = search == method.FENCE and share >= method.FENCE_SHARE
    holds = evidence >= (method.FENCE_EVIDENCE if fits else method.LEAST_EVIDENCE)
    holds &= share >= _least(frequency, level, size)
    return Period(frequency, share, evidence, overtone / size, holds)


@part
def _agreement(
    reach: Reach, weights: Pointer, rate: float, offset: float, room: Periods
) -> tuple[float, float]:
    """The nodes, and their agreement. A value belongs to the node rint(rate · place − offset)."""
    nodes = total = power = mean_cos = mean_sin = 0.0
    i, full = 0, min(method.FULL_NODE, method.FULL_SHARE * reach.size)
    while i < reach.distinct:
        edge = (np.rint(rate * reach.places[i] - offset) + 0.5 + offset) / rate
        count, cos, sin = weights[i], room.cos[i], room.sin[i]
        i += 1
        while i < reach.distinct and reach.places[i] < edge:
            count, cos, sin = count + weights[i], cos + room.cos[i], sin + room.sin[i]
            i += 1
        if count:
            weight = 1 / (1 + count / full)
            nodes, total = nodes + 1, total + weight * count
            power += weight * (cos * cos + sin * sin) / count
            mean_cos, mean_sin = mean_cos + weight * cos, mean_sin + weight * sin
    power, common = power / total, (mean_cos * mean_cos + mean_sin * mean_sin) / (total * total)
    alike = math.log(max(power / max(power - common, method.LEAST_SCATTER), 1.0))
    tight = -math.log(max(1 - common, method.LEAST_SCATTER))
    return nodes, method.AGREEMENT * alike + method.TIGHTNESS * tight
