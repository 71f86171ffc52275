"""Ways to round a series. Each returns what would be stored, and the true step of every sample."""

from collections.abc import Callable

import numpy as np

Laid = tuple[np.ndarray, np.ndarray | float]
Rounding = Callable[[np.ndarray, np.random.Generator], Laid]


def to_step(x: np.ndarray, step: float) -> np.ndarray:
    return np.rint(x / step) * step


def twice(step: float, stored: float, zero: float = 0) -> Rounding:
    """Rounded in other units, whose zero lies at ``zero``, then converted and rounded again."""
    return lambda x, rng: (to_step(to_step(x - zero, step) + zero, stored).astype("f4"), step)


def partly(step: float, stored: float, share: float) -> Rounding:
    """The start of the record at one step, and the rest at a finer one."""

    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        early = np.arange(x.size) < share * x.size
        return np.where(early, to_step(x, step), to_step(x, stored)).astype("f4"), step

    return lay


def jittered(step: float, jitter: float) -> Rounding:
    return lambda x, rng: (to_step(x, step) + rng.normal(0, jitter * step, x.size), step)


def repacked(step: float, every: int = 24) -> Rounding:
    """Packed to 16 bits with a scale and offset for each file."""

    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        file = np.arange(x.size) // every
        low = x.min() - np.ptp(x) * rng.random(x.size)[file]
        scale = (2 + rng.random(x.size)[file]) * np.ptp(x) / 65534
        return (np.rint((to_step(x, step) - low) / scale) * scale + low).astype("f4"), step

    return lay


def in_sigmas(steps: float, rounding: Callable[[float], Rounding]) -> Rounding:
    """A rounding whose step is so many standard deviations of each series."""
    return lambda x, rng: rounding(steps * x.std())(x, rng)


def drawn(rounding: Callable[[float], Rounding], *ratios: float) -> Rounding:
    """A rounding to a ratio drawn between two, of the series moved at random. Dry days stay 0."""

    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        ratio, shift = np.exp(rng.uniform(*np.log(ratios))), rng.uniform(0, 20) * x.std()
        return rounding(ratio)(x + shift * (x.min() != 0), rng)

    return lay


def with_a_fill(rounding: Rounding) -> Rounding:
    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        stored, step = rounding(x, rng)
        stored[rng.integers(x.size)] = -9999
        return stored, step

    return lay


def _binade(x: np.ndarray) -> np.ndarray:
    return 2.0 ** (np.frexp(x)[1] - 1)


def _decade(x: np.ndarray) -> np.ndarray:
    return np.floor(np.log10(np.abs(x) + (x == 0)))


def _by_value(step_of: Callable[[np.ndarray], np.ndarray]) -> Rounding:
    return lambda x, rng: ((np.rint(x / step_of(x)) * step_of(x)).astype("f4"), step_of(x))


def bit_round(bits: int) -> Rounding:
    return _by_value(lambda x: _binade(x) / 2**bits)


def granular(digits: int) -> Rounding:
    """Granular BitRound: the largest power of two that keeps so many digits."""
    return _by_value(lambda x: 2 ** np.floor((_decade(x) + 1 - digits) * np.log2(10)))


def significant(digits: int) -> Rounding:
    return _by_value(lambda x: 10 ** (_decade(x) + 1 - digits))


def groomed(bits: int) -> Rounding:
    """BitGroom: trailing bits are cleared and set in turn."""

    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        codes, tail = x.astype("f4").view("u4"), np.uint32((1 << 23 - bits) - 1)
        filled = (np.arange(x.size) % 2 == 1) & (x != 0)
        return np.where(filled, codes | tail, codes & ~tail).view("f4"), _binade(x) / 2**bits

    return lay


def half_precision(x: np.ndarray, rng: np.random.Generator) -> Laid:
    return x.astype("f2").astype("f4"), _binade(x) / 2**10


def first_half(rounding: Rounding) -> Rounding:
    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        stored, step = rounding(x, rng)
        return np.where(np.arange(x.size) < x.size / 2, stored, x).astype("f4"), step

    return lay


def through(entries: np.ndarray, stored: float = 0, unused: float = 0) -> Rounding:
    """Each sample becomes the nearest entry of a table, of which a share may be left out."""

    def lay(x: np.ndarray, rng: np.random.Generator) -> Laid:
        table = entries[rng.random(entries.size) >= unused]
        code = np.searchsorted((table[1:] + table[:-1]) / 2, x)
        values = to_step(table[code], stored) if stored else table[code]
        return values.astype("f4"), np.gradient(table)[code]

    return lay


CALIBRATION = -20 + 45 * np.linspace(0.02, 1, 256) ** 0.6
"""Counts to °C, with steps that shrink towards the warm end."""

RADAR = np.append(0, (10 ** (np.arange(-10, 70, 0.5) / 10) / 200) ** (1 / 1.6))
"""Half dBZ to rain rate, by Z = 200 R^1.6."""
