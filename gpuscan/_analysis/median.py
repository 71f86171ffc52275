"""The median of more numbers than fit in memory."""

import numpy as np

_MOST_GROUPS = 4096


class RunningMedian:
    """The lower median of numbers, none negative, that come in parts, in any order.

    It is exact up to 4,096 distinct values. Beyond that, neighbours that share their leading bits
    are counted together, and the answer is the least of the group that holds the median.
    """

    def __init__(self) -> None:
        self.size = 0
        self._least = np.empty(0, np.float64)
        self._counts = np.empty(0, np.int64)
        self._dropped_bits = 0

    def add(self, values: np.ndarray) -> None:
        """Count some more numbers."""
        if not values.size:
            return
        self.size += values.size
        new = np.sort(values.astype(np.float64), axis=None)
        new, counts = self._grouped(new, np.ones(new.size, np.int64))
        least = np.concatenate([self._least, new])
        order = np.argsort(least)
        counts = np.concatenate([self._counts, counts])
        self._least, self._counts = self._grouped(least[order], counts[order])

    def value(self, share: float = 0.5) -> float | None:
        """The median, or another quantile, to six digits; None if nothing was counted."""
        if not self.size:
            return None
        middle = np.searchsorted(np.cumsum(self._counts), share * self.size)
        return float(f"{self._least[middle]:.6g}")

    def settle(self) -> None:
        """Keep only the median, now that no more numbers will come."""
        if self.size:
            self._least, self._counts = np.array([self.value()]), np.array([self.size])

    def _grouped(self, ordered: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bits = ordered.view(np.int64)  # positive floats sort as their bits do
        differences = bits[1:] ^ bits[:-1]
        ends = np.flatnonzero(differences >> self._dropped_bits != 0)
        if ends.size >= _MOST_GROUPS:
            too_fine = int(np.sort(differences[ends])[-_MOST_GROUPS])
            self._dropped_bits = max(self._dropped_bits, too_fine.bit_length())
            ends = ends[differences[ends] >> self._dropped_bits != 0]
        starts = np.append(0, ends + 1)
        return ordered[starts], np.add.reduceat(counts, starts)
