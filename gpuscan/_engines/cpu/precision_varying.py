"""Steps that vary with the value: those of ``_method.mantissa`` and ``_method.table``."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, bits_of, float_of
from gpuscan._engines.cpu.precision_reach import Reach
from gpuscan._method import mantissa as method
from gpuscan._method import table
from gpuscan._method.mantissa import BITS, BITS_PER_DIGIT, DIGITS, ONE, POWERS_OF_TEN
from gpuscan._method.precision import BITS_WEIGHTS

SMALLEST, LARGEST = 10.0**-method.LAST_DECADE, 10.0**method.LAST_DECADE
_SINGLE_DIGITS, _DOUBLE_DIGITS = method.MOST_IN_SINGLE[DIGITS], method.MOST_IN_DOUBLE[DIGITS]


@part
def significant_step(reach: Reach, probes: Pointer) -> tuple[float, int, float, float]:
    """The best precision's weighted error, cause, step and share; the error is 0 if there is none.

    ``probes`` has room to count the probes by what they need, in 64 places for each scheme.
    """
    values, distinct, doubles = reach.values, reach.distinct, 0
    for i in range(distinct):
        size = abs(values[i])
        doubles += (np.float32(size) != size) & (size > SMALLEST) & (size < LARGEST)
    single = doubles == 0
    for i in range(3 * 64):
        probes[i] = 0
    previous = -1
    for probe in range(method.PROBES):
        i = (2 * probe + 1) * distinct // (2 * method.PROBES)
        if i != previous and SMALLEST < abs(values[i]) < LARGEST:
            bits, granular, digits = _needs(abs(values[i]), single)
            probes[bits] += 1
            probes[64 + granular] += 1
            probes[128 + digits] += 1
        previous = i
    best = 0.0, 0, 0.0, 0.0
    for scheme in range(3):
        fitting = 0
        for kept in range((method.MOST_IN_SINGLE if single else method.MOST_IN_DOUBLE)[scheme] + 1):
            here = probes[64 * scheme + kept]
            fitting += here
            if fitting >= method.LEAST_PROBES and here and not probes[64 * scheme + kept + 1]:
                step, share = _try(reach, single, scheme, kept)
                weight = BITS_WEIGHTS[1] if share >= method.WHOLE_RECORD else BITS_WEIGHTS[0]
                if weight * share * step * step > best[0]:
                    best = weight * share * step * step, method.CAUSES[scheme], step, share
    return best


@part
def _magnitude(size: float) -> tuple[int, int]:
    """The binade and the decade."""
    binade = (bits_of(size) >> 52) - 1023
    decade = binade * 78913 >> 18  # ⌊binade · log₁₀2⌋
    return binade, decade + (size * method.NEARLY >= POWERS_OF_TEN[ONE + decade + 1])


@called_part
def _needs(size: float, single: bool) -> tuple[int, int, int]:
    """The bits or digits that a value needs under each scheme."""
    binade, decade = _magnitude(size)
    width = 23 if single else 52
    mantissa = bits_of(size) >> 52 - width
    bits = width - trailing_zeros(mantissa + (mantissa & 1) | 1 << width)
    granular = max(int(decade + 2 - (binade - bits + 1) / BITS_PER_DIGIT), 1)
    digits = 1 + (_SINGLE_DIGITS if single else _DOUBLE_DIGITS)
    scaled = size * POWERS_OF_TEN[ONE + digits - 1 - decade]
    whole = int(scaled + 0.5)
    if abs(scaled - whole) > scaled * (2.0**-23 if single else 2.0**-50):
        return bits, granular, digits + 1
    rest = np.uint64(whole)
    for zeros, power in (8, 10**8), (4, 10**4), (2, 100), (1, 10):
        quotient = rest // np.uint64(power)
        divides = quotient * np.uint64(power) == rest
        rest, digits = quotient if divides else rest, digits - zeros * divides
    return bits, granular, max(1, digits)


@called_part
def _step(size: float, scheme: int, kept: int) -> float:
    binade, decade = _magnitude(size)
    if scheme == DIGITS:
        return POWERS_OF_TEN[ONE + decade + 1 - kept]
    power = binade - kept if scheme == BITS else math.floor((decade + 1 - kept) * BITS_PER_DIGIT)
    return float_of(power + 1023 << 52)


@part
def _try(reach: Reach, single: bool, scheme: int, kept: int) -> tuple[float, float]:
    """The rms step and the share of one precision, or zeros if it is not borne out."""
    base, floor = method.BASES[scheme], reach.unit if reach.on_lattice else 0.0
    low, high = reach.values[0], reach.values[reach.distinct - 1]
    positive, largest = high >= -low, min(max(-low, high), LARGEST)
    if _step(largest, scheme, kept) < 0.99 * base * floor:
        return 0.0, 0.0
    votes = telling = fitting = error = balance = 0.0
    for i in range(reach.distinct):
        value, size, count = reach.values[i], abs(reach.values[i]), reach.counts[i]
        if SMALLEST < size < LARGEST:
            step = _step(size, scheme, kept)
            places = max(step, floor) / reach.unit
            error += count * places * places
            if step >= 0.99 * base * floor:
                needed = _needs(size, single)[scheme]
                fit, near = needed <= kept, needed == kept + 1
                votes += (
                    (fit - 3 * near) * min(count, method.MOST_VOTES) * ((value > 0) == positive)
                )
                telling, fitting = telling + count, fitting + fit * count
                balance += (fit - 8 * near) * count * places * places
    enough = votes * math.log(base) >= method.LEAST_EVIDENCE
    least = method.WHOLE_RECORD if reach.on_lattice else method.LEAST_SHARE
    if enough and fitting >= least * telling and balance >= 0:
        return math.sqrt(error / reach.size), fitting / telling
    return 0.0, 0.0


@part
def table_step(reach: Reach, steps: Pointer) -> float:
    """The rms distance between a table's entries, or 0."""
    if not _has_lone_ties(reach):
        return 0.0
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


@part
def _has_lone_ties(reach: Reach) -> bool:
    counts, places, last, tied = reach.counts, reach.places, reach.distinct - 1, 0
    if reach.size - reach.distinct < table.LEAST_REPEATED * reach.size:
        return False
    for i in range(last + 1):
        tied += counts[i] > 1
    if tied < table.LEAST_TIED * reach.distinct:
        return False
    running = lowest = highest = left = 0
    for i in range(last + 1):
        right = 1 * (reach.on_lattice & (places[min(i + 1, last)] - places[i] == 1))
        sides, repeats = left + right, int(min(counts[i] - 1, table.MOST_REPEATS))
        running += (repeats & (sides - 1 >> 63)) - sides  # repeats or −sides, without a branch
        lowest, highest, left = min(lowest, running), max(highest, running), right
    return max(highest, running - lowest) >= table.LEAST_EVIDENCE
