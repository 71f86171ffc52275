"""Knuth's log posterior for the number of bins: L(M) = Σ_k T(n_k) − D(N, M)."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gpuscan._method.levels import Levels

_STIRLING_FROM = 16.0
_CELLS_AT_ONCE = 1 << 16


def penalty(size: ArrayLike, bins: ArrayLike) -> np.ndarray:
    """D(N, M) = Σ_{i<N} ln(1 + 2i/M) = lnΓ(N + M/2) − lnΓ(M/2) − N ln(M/2), broadcast.

    The log-gamma form cancels badly for M far above N, so Stirling's series is subtracted from
    itself term by term.
    """
    size, half = np.broadcast_arrays(np.asarray(size, float), np.asarray(bins, float) / 2)
    # The series needs a large argument: the first terms of the sum are added one at a time.
    head = np.minimum(size, np.maximum(0, np.ceil(_STIRLING_FROM - half)))
    total = (size - head) * np.log1p(head / half)
    for i in range(1, int(head.max(initial=0))):
        total = total + np.where(i < head, np.log1p(i / half), 0)
    start, rest = half + head, size - head
    ratio = rest / start
    # (1 + r) ln(1 + r) − r, from its Taylor series where that difference cancels.
    small = np.minimum(ratio, 0.01)
    series = small**2 * np.polyval([(-1) ** k / (k * (k - 1)) for k in range(10, 1, -1)], small)
    area = np.where(ratio < 0.01, series, (1 + ratio) * np.log1p(ratio) - ratio)
    total = total + start * area - np.log1p(ratio) / 2 + (_tail(start + rest) - _tail(start))
    return np.where(size > 1, total, 0.0)


def _tail(z: np.ndarray) -> np.ndarray:
    """lnΓ(z) less Stirling's approximation."""
    return np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], (1 / z) ** 2) / z


def gains(size: int) -> np.ndarray:
    """A read-only table of T(n) = ln (2n − 1)!! = D(n, 1) for n = 0..size."""
    return _gain_table(max(10, math.ceil(math.log2(size + 1))))[: size + 1]


@lru_cache(maxsize=4)
def _gain_table(bits: int) -> np.ndarray:
    table = np.empty(1 << bits)
    for start in range(0, table.size, _CELLS_AT_ONCE):
        counts = np.arange(start, min(table.size, start + _CELLS_AT_ONCE))
        table[start : start + counts.size] = penalty(counts, 1)
    table.flags.writeable = False
    return table


def asymptote(levels: Levels) -> float:
    """A = Σ_p T(n_p), the limit of L(M)."""
    return float(gains(levels.size)[levels.counts].sum())


def bin_of_levels(levels: Levels, bins: np.ndarray) -> np.ndarray:
    """The bin of each level (columns) for each M (rows): min(q·M // K, M − 1)."""
    exact = object if bins.max() > 2**32 else np.int64
    column = bins.astype(exact)[:, None]
    return np.minimum(levels.levels.astype(exact) * column // levels.top, column - 1)


def log_posterior(levels: Levels, bins: np.ndarray) -> np.ndarray:
    """L(M) for each M of a 1-D integer array."""
    table = gains(levels.size)
    total = np.empty(bins.size)
    rows = max(1, _CELLS_AT_ONCE // levels.counts.size)
    for start in range(0, bins.size, rows):
        index = bin_of_levels(levels, bins[start : start + rows])
        opens_bin = np.ones(index.shape, bool)
        opens_bin[:, 1:] = index[:, 1:] != index[:, :-1]
        occupied = np.add.reduceat(np.tile(levels.counts, len(index)), np.flatnonzero(opens_bin))
        first_of_row = np.concatenate([[0], np.cumsum(opens_bin.sum(axis=1))[:-1]])
        total[start : start + rows] = np.add.reduceat(table[occupied], first_of_row)
    return np.where(bins == 1, 0.0, total - penalty(levels.size, bins))
