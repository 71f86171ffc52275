"""Find rounding to a number of significant bits or digits, whose step grows with the value."""

import math
from collections.abc import Iterator

import numpy as np

from gpuscan._core.flag import Cause
from gpuscan._method.reach import Reach

BITS, GRANULAR, DIGITS = range(3)
"""The schemes. Granular BitRound keeps digits, but with a step that is a power of two."""
CAUSES = Cause.bits.value, Cause.bits.value, Cause.digits.value
BASES = 2.0, 8.0, 10.0
"""How many times finer the step is, at least, with one more bit or digit."""
MOST_IN_SINGLE, MOST_IN_DOUBLE = (19, 5, 5), (30, 9, 9)
"""The most bits or digits that can be told from the float's own."""
PROBES = 24
LEAST_PROBES = 3
LEAST_EVIDENCE = 12.0
MOST_VOTES = 5.0
"""Of one value, which may be a bound. Only one side of 0 votes, or bounds of ±10 would suffice."""
WHOLE_RECORD = 0.85
LEAST_SHARE = 0.4
"""Off a lattice. On one, a fifth of all tenths are halves, so the whole record must fit."""
BITS_PER_DIGIT = math.log2(10)
LAST_DECADE = 100
POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(-120, 121)])
ONE = 120
"""Where 1 lies in ``POWERS_OF_TEN``."""
NEARLY = 1 + 2.0**-23
"""0.01 in float32 lies just below its decade."""


def significant_steps(reach: Reach) -> Iterator[tuple[Cause, float, float]]:
    """Each precision that the values keep to: its cause, its rms step in places, and its share."""
    size = np.abs(reach.values)
    usable = (size > 10.0**-LAST_DECADE) & (size < 10.0**LAST_DECADE)
    probed = np.zeros(size.size, bool)
    probed[(2 * np.arange(PROBES) + 1) * size.size // (2 * PROBES)] = True
    positive = reach.values[-1] >= -reach.values[0]
    votes = np.minimum(reach.counts, MOST_VOTES)[usable] * ((reach.values > 0) == positive)[usable]
    size, counts, probed = size[usable], reach.counts[usable], probed[usable]
    single, binade = _is_single(size), np.frexp(size)[1] - 1
    decade = np.searchsorted(POWERS_OF_TEN, size * NEARLY, "right") - 1 - ONE
    grain = _binary_grain(size, single)
    needs = (
        binade - grain,
        np.maximum(np.floor(decade + 2 - (grain + 1) / BITS_PER_DIGIT), 1),
        _digits_needed(size, decade, single),
    )
    floor, least = (reach.unit, WHOLE_RECORD) if reach.on_lattice else (0.0, LEAST_SHARE)
    for scheme, most in enumerate(MOST_IN_SINGLE if single else MOST_IN_DOUBLE):
        needed, base = needs[scheme], BASES[scheme]
        for kept in _proposals(needed[probed], most):
            steps = _steps(scheme, kept, binade, decade)
            # Where the lattice is nearly as coarse, values would fit whatever was kept.
            telling = steps >= 0.99 * base * floor
            fit, near = telling & (needed <= kept), telling & (needed == kept + 1)
            errors = counts * (np.maximum(steps, floor) / reach.unit) ** 2
            if votes @ (fit - 3 * near) * math.log(base) < LEAST_EVIDENCE:
                continue
            share = counts[fit].sum() / counts[telling].sum()
            if share >= least and 8 * errors[near].sum() <= errors[fit].sum():
                yield Cause(CAUSES[scheme]), math.sqrt(errors.sum() / reach.size), share


def significant(values: np.ndarray) -> dict[str, int]:
    """The mantissa ``bits`` and decimal ``digits`` that floats keep, to name the origin of a step.

    Half of the values need all that is kept. A tenth, such as fills, may need more.

    >>> significant(np.array([1.25, 1.75, 2.5, 3.5, 6.0], "f4"))
    {'bits': 2, 'digits': 3}
    """
    if values.dtype.kind != "f" or not (size := np.abs(values[values != 0], dtype=float)).size:
        return {}
    single = _is_single(size)
    texts = map(np.format_float_scientific, size.astype(np.float32) if single else size)
    needs = {
        "bits": np.frexp(size)[1] - 1 - _binary_grain(size, single),
        "digits": np.array([len(text.partition("e")[0].replace(".", "")) for text in texts]),
    }
    return {key: int(np.quantile(each, 0.9, method="lower")) for key, each in needs.items()}


def _is_single(values: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool(np.all(values.astype(np.float32) == values))


def _proposals(needed: np.ndarray, most: int) -> list[int]:
    """The precisions that several probes keep to, while none needs just one more."""
    return [
        int(kept)
        for kept in np.unique(needed[needed <= most])
        if kept + 1 not in needed and np.sum(needed <= kept) >= LEAST_PROBES
    ]


def _steps(scheme: int, kept: int, binade: np.ndarray, decade: np.ndarray) -> np.ndarray:
    if scheme == BITS:
        return 2.0 ** (binade - kept)
    if scheme == GRANULAR:
        return 2.0 ** np.floor((decade + 1 - kept) * BITS_PER_DIGIT)
    return POWERS_OF_TEN[ONE + decade + 1 - kept]


def _binary_grain(size: np.ndarray, single: bool) -> np.ndarray:
    """log₂ of the largest power of two that divides each value, once trailing ones are carried."""
    fraction, exponent = np.frexp(size)
    width = 24 if single else 53
    mantissa = np.ldexp(fraction, width).astype(np.int64)
    mantissa += mantissa & 1
    return np.minimum(np.frexp(mantissa & -mantissa)[1], width) - 1 + exponent - width


def _digits_needed(size: np.ndarray, decade: np.ndarray, single: bool) -> np.ndarray:
    """The significant digits of each value, up to two more than can be told."""
    most = (MOST_IN_SINGLE if single else MOST_IN_DOUBLE)[DIGITS] + 1
    scaled = size * POWERS_OF_TEN[ONE + most - 1 - decade]
    whole = np.rint(scaled)
    zeros = sum(whole % 10.0**place == 0 for place in range(1, most))
    exact = np.abs(scaled - whole) <= scaled * (2.0**-23 if single else 2.0**-50)
    return np.where(exact, most - zeros, most + 1)
