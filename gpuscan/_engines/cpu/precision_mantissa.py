"""The significant bits and digits of ``_method.mantissa``.

A word has a bit for each precision of each scheme, so that all are weighed at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, bits_of, wide
from gpuscan._engines.cpu.lattice import ROUNDER
from gpuscan._engines.cpu.precision_reach import Reach
from gpuscan._engines.cpu.vectors import (
    DOUBLES,
    aligned,
    larger,
    load,
    same,
    store,
    trailing,
    view,
    where,
)
from gpuscan._method import mantissa as method
from gpuscan._method.mantissa import BITS_PER_DIGIT, DIGITS, ONE, POWERS_OF_TEN, PROBES
from gpuscan._method.precision import BITS_WEIGHTS

_SMALLEST, _LARGEST = 10.0**-method.LAST_DECADE, 10.0**method.LAST_DECADE
_SINGLE_DIGITS, _DOUBLE_DIGITS = method.MOST_IN_SINGLE[DIGITS], method.MOST_IN_DOUBLE[DIGITS]
_PART_WEIGHT, _WHOLE_WEIGHT = BITS_WEIGHTS
_CAUSES, _BASES = np.array(method.CAUSES), np.array(method.BASES)
_AT_ONCE = 64
_UNSIGNED = 2**63 - 1

_GRANULAR, _DIGITS = 32, 48
"""Where these schemes begin in a word."""
_TOLD_IN_SINGLE, _TOLD_IN_DOUBLE = (
    sum(
        (2 << most) - 1 << start for most, start in zip(mosts, (0, _GRANULAR, _DIGITS), strict=True)
    )
    for mosts in (method.MOST_IN_SINGLE, method.MOST_IN_DOUBLE)
)

_POWERS = np.arange(-ONE, ONE + 1)
_STEPS = np.concatenate(
    [POWERS_OF_TEN, 2 ** np.floor(_POWERS * BITS_PER_DIGIT), 2.0 ** np.arange(-4 * ONE, 4 * ONE)]
)
_ONES = np.array([2 * _POWERS.size + 4 * ONE, _POWERS.size + ONE + 1, ONE + 1])
"""For each scheme, the index in ``_STEPS`` at a binade or decade of 0, if nothing is kept."""


class Needs(NamedTuple):
    """Room for one pixel's values."""

    steps: Pointer
    probes: Pointer
    words: Pointer
    """What each value needs under each scheme; 0 if it is too near 0 or too large."""
    decades: Pointer
    scales: Pointer
    """What makes each value whole, if it has few digits."""


def make_needs(distinct: int) -> Needs:
    """Room for so many distinct values."""
    size = distinct + DOUBLES
    return Needs(
        _STEPS, np.empty(PROBES + DOUBLES), *(aligned(size, kind) for kind in ("i8", "i8", "f8"))
    )


@part
def significant_step(reach: Reach, single: bool, room: Needs) -> tuple[float, int, float, float]:
    """The best precision's weighted error, cause, step and share; the error is 0 if there is none.

    ``single`` says that the values are known to be float32.
    """
    values, distinct, doubles = reach.values, reach.distinct, 0
    for start in range(0, 0 if single else distinct, _AT_ONCE):
        for i in range(start, min(start + _AT_ONCE, distinct)):
            doubles += (np.float32(values[i]) != values[i]) & _is_usable(abs(values[i]))
        if doubles:
            break
    single, count = not doubles, min(distinct, PROBES)
    for i in range(count):
        room.probes[i] = values[(2 * i + 1) * distinct // (2 * PROBES) if distinct > PROBES else i]
    _list_needs(room.probes, count, single, room)
    seen = once = twice = thrice = 0
    for i in range(count):
        fits = ((1 << _GRANULAR | 1 << _DIGITS) - room.words[i]) * (room.words[i] != 0)
        thrice, twice = thrice | twice & fits, twice | once & fits
        seen, once = seen | room.words[i], once | fits
    proposed = seen & ~(seen >> 1) & thrice & (_TOLD_IN_SINGLE if single else _TOLD_IN_DOUBLE)
    error, cause, best, listed = 0.0, wide(0), (0.0, 0.0), count == distinct
    floor = reach.unit * reach.on_lattice
    binade, decade = _magnitude(max(-values[0], values[distinct - 1]), room.steps)
    while proposed:
        bit = trailing_zeros(proposed)
        scheme, proposed = max(bit >> 4, 1) - 1, proposed & proposed - 1
        first = _ONES[scheme] - (bit & 15 if scheme else bit)
        if room.steps[first + (decade if scheme else binade)] < 0.99 * _BASES[scheme] * floor:
            continue
        if not listed:
            _list_needs(values, distinct, single, room)
            listed = True
        step, share = _try(reach, scheme, bit, first, room)
        weight = _WHOLE_WEIGHT if share >= method.WHOLE_RECORD else _PART_WEIGHT
        if weight * share * step * step > error:
            error, cause, best = weight * share * step * step, _CAUSES[scheme], (step, share)
    return error, cause, best[0], best[1]


@part
def _is_usable(size: float) -> bool:
    return (size > _SMALLEST) & (size < _LARGEST)


@part
def _magnitude(size: float, tens: Pointer) -> tuple[int, int]:
    """The binade and the decade, of the nearest size that is usable."""
    size = min(max(size, _SMALLEST), _LARGEST)
    binade = (bits_of(size) >> 52) - 1023
    decade = binade * 78913 >> 18  # ⌊binade · log₁₀2⌋
    return binade, decade + (size * method.NEARLY >= tens[ONE + decade + 1])


@called_part
def _list_needs(values: Pointer, count: int, single: bool, room: Needs) -> None:
    tens, _, words, decades, scales = room
    width, most = (23, _SINGLE_DIGITS + 1) if single else (52, _DOUBLE_DIGITS + 1)
    tolerance, one = 2.0**-23 if single else 2.0**-50, same(wide(1))
    for i in range(count):
        _, decades[i] = _magnitude(abs(values[i]), tens)
        scales[i] = tens[ONE + most - 1 - decades[i]]
    for i in range(0, count, DOUBLES):
        code = view(load(values, i), np.int64) & _UNSIGNED
        size, mantissa = view(code, np.float64), code >> 52 - width
        spare = trailing(mantissa + (mantissa & 1) | 1 << width)
        bits = same(wide(width)) - spare
        granular = load(decades, i) + 2 + ((bits - (code >> 52) + 1022) * 78913 >> 18)
        scaled = size * load(scales, i)
        rest = whole = scaled + ROUNDER - ROUNDER
        digits = same(wide(most))
        for zeros, power in (8, 1e8), (4, 1e4), (2, 100.0), (1, 10.0):
            quotient = rest * (1 / power) + ROUNDER - ROUNDER
            divides = quotient * power == rest
            rest, digits = where(divides, quotient, rest), where(divides, digits - zeros, digits)
        missed = scaled * tolerance < larger(scaled - whole, whole - scaled)
        digits = where(missed, one + most, where(digits < 1, one, digits))
        word = one << where(bits < _GRANULAR, bits, _GRANULAR - 1) | one << digits + _DIGITS
        granular = where(granular < 1, one, where(granular < 15, granular, 15))
        word = word | one << granular + _GRANULAR
        store(words, i, where(size < _LARGEST, where(same(_SMALLEST) < size, word, 0), 0))


@part
def _try(reach: Reach, scheme: int, bit: int, first: int, room: Needs) -> tuple[float, float]:
    """The rms step and the share of one precision, or zeros if it is not borne out."""
    values, base, floor = reach.values, _BASES[scheme], reach.unit * reach.on_lattice
    fewer = (2 << bit) - (1 << (bit & -16 if scheme else 0))
    positive = values[reach.distinct - 1] >= -values[0]
    votes = telling = fitting = error = balance = 0.0
    for i in range(reach.distinct):
        word, count = room.words[i], np.float64(reach.counts[i])
        if word:
            binade = (bits_of(abs(values[i])) >> 52) - 1023
            step = room.steps[first + (room.decades[i] if scheme else binade)]
            places = max(step, floor) / reach.unit
            error += count * places * places
            if step >= 0.99 * base * floor:
                fit, near = word & fewer != 0, word >> bit + 1 & 1
                side = (values[i] > 0) == positive
                votes += (fit - 3 * near) * side * min(count, method.MOST_VOTES)
                telling, fitting = telling + count, fitting + fit * count
                balance += (fit - 8 * near) * count * places * places
    least = method.WHOLE_RECORD if reach.on_lattice else method.LEAST_SHARE
    enough = votes * math.log(base) >= method.LEAST_EVIDENCE
    if enough & (fitting >= least * telling) & (balance >= 0):
        return math.sqrt(error / reach.size), fitting / telling
    return 0.0, 0.0
