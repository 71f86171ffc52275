"""The samples within reach of the median, on which precision is measured, and their lattice."""

from dataclasses import dataclass, replace

import numpy as np

from gpuscan._method.lattice import find_lattice, positions
from gpuscan._method.levels import pileups

REACH = 8 / 1.349
"""In interquartile ranges: eight standard deviations of Gaussian data."""
STRAY = 1.01
"""Not quite 1, which values on a lattice would often meet exactly."""
FEW_VALUES = 8
FEW_SAMPLES = 0.1
LARGEST_WHOLE = 2.0**53


@dataclass(frozen=True)
class Reach:
    """Distinct values in ascending order. A value is ``values[0] + place * unit``."""

    values: np.ndarray
    places: np.ndarray
    """Whole numbers of steps on a lattice; otherwise from 0 to 1."""
    counts: np.ndarray
    unit: float
    on_lattice: bool
    beyond: tuple[tuple[float, int], ...] = ()
    """The place and count of the next value below and of the next above: a pile-up, perhaps."""

    @property
    def size(self) -> int:
        """n."""
        return int(self.counts.sum())

    @property
    def centred(self) -> np.ndarray:
        """The places less their mean."""
        return self.places - self.counts @ self.places / self.size

    @property
    def touching(self) -> np.ndarray:
        """Whether each value but the last has the next one a single level away."""
        return (np.diff(self.places) == 1) & self.on_lattice

    @property
    def beside(self) -> np.ndarray:
        """The larger count of the two levels beside each value."""
        counts, touching = self.counts, self.touching
        return np.maximum(np.append(counts[1:] * touching, 0), np.append(0, counts[:-1] * touching))

    @property
    def sigma(self) -> float:
        """The standard deviation of the places."""
        return float(np.sqrt(self.counts @ self.centred**2 / self.size))


def within_reach(
    samples: np.ndarray,
    whole: bool = False,
    keep_pileups: bool = False,
    piled: np.ndarray | None = None,
) -> Reach:
    """The part of valid samples, not all equal, that no far value can disturb.

    ``whole`` says that floats hold whole numbers, as integers do. ``piled`` were set aside.
    """
    every = samples if piled is None else np.append(samples, piled)
    values, counts = np.unique(every, return_counts=True)
    first, last = np.searchsorted(values, [samples.min(), samples.max()])
    if values.dtype.kind != "f":
        # About the middle value, where float64 holds even 64-bit integers exactly.
        codes, middle = values.astype(np.uint64), (first + last + 1) // 2
        under, over = codes[middle] - codes[:middle], codes[middle:] - codes[middle]
        values, whole = np.append(-under.astype(float), over.astype(float)), True
    values = values.astype(np.float64)
    kept = np.arange(first, last + 1)
    kept = kept[_without_strays(values[kept], counts[kept], keep_pileups)]
    kept = kept[_near(values[kept], counts[kept])]
    reach = _placed(values[kept], counts[kept], whole)
    beyond = (
        ((float(values[i]) - float(reach.values[0])) / reach.unit, int(counts[i]))
        if 0 <= i < values.size
        else (0.0, 0)
        for i in (kept[0] - 1, kept[-1] + 1)
    )
    return replace(reach, beyond=tuple(beyond))


def _placed(values: np.ndarray, counts: np.ndarray, whole: bool) -> Reach:
    where, span, shrink = positions(values)
    if whole and span < LARGEST_WHOLE:
        step = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
        return Reach(values, (values - values[0]) / step, counts, step, True)
    if not whole and (top := find_lattice(values)):
        places, first = np.unique(np.rint(where * top), return_index=True)
        return Reach(
            values[first], places, np.add.reduceat(counts, first), span / top / shrink, True
        )
    return Reach(values, where / shrink, counts, span, False)


def _without_strays(values: np.ndarray, counts: np.ndarray, keep_pileups: bool) -> slice:
    """Leave out rare end values that are further from the rest than the rest is wide.

    An undeclared fill would shift the quartiles, and hide a pile-up from the verdict.
    """
    start, stop, rare = 0, values.size, FEW_SAMPLES * counts.sum()
    while stop - start > FEW_VALUES:
        lowest, low, high, highest = values[[start, start + 1, stop - 2, stop - 1]] / 2
        if low - lowest > STRAY * (high - low) and counts[start] <= rare:
            start += 1
        elif highest - high > STRAY * (high - low) and counts[stop - 1] <= rare:
            stop -= 1
        else:
            break
    if stop - start == values.size or keep_pileups:
        return slice(start, stop)
    below, above = pileups(counts[start:stop])
    return slice(start + (below > 0), stop - (above > 0))


def _near(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which values lie within ``REACH`` interquartile ranges of the median.

    Where one value or one tight cluster spans both quartiles, that would leave out the rest of
    the distribution. The octiles then stand in for the quartiles, and so on outwards.
    """
    ends = np.cumsum(counts)
    size = tail = int(ends[-1])
    tail //= 4
    while tail:
        ranks = tail, (size - 1) // 2, size // 2, size - 1 - tail
        # Sixteenths, so that nothing overflows.
        low, left, right, high = values[np.searchsorted(ends, ranks, "right")] / 16
        near = np.abs(values / 16 - (left + right) / 2) <= REACH * (high - low)
        few = np.sum(~near) <= FEW_VALUES or counts[~near].sum() <= FEW_SAMPLES * size
        if high > low and few:
            return near
        tail //= 2
    return np.ones(values.size, bool)
