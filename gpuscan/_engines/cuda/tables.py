"""Tables of the bins of M ≤ 256, and of logarithms in fixed point, for T and D with no FP64."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuscan._core.rule import FIRST_BINS
from gpuscan._method.edges import edges, odd_bins
from gpuscan._method.mantissa import POWERS_OF_TEN

_AT_ONCE = 1 << 18


class Tables(NamedTuple):
    """The arrays that kernels/batch.cuh describes, by their names there. Sums wrap around."""

    gains: np.ndarray
    even_sums: np.ndarray
    logs: np.ndarray
    log_tails: np.ndarray
    in_cell: np.ndarray
    odd: np.ndarray
    powers_of_ten: np.ndarray = POWERS_OF_TEN


def fraction_bits(samples: int) -> int:
    """The most binary places that leave room for any L(M), whose size is at most T(N) < N ln 2N."""
    bound = max(64.0, samples * math.log(2 * samples))
    return 62 - math.ceil(math.log2(bound))


def make_tables(samples: int, bins: int) -> Tables:
    """Tables for series of up to ``samples`` values, and M up to ``bins``."""
    bits, length = fraction_bits(samples), samples + bins // 2 + 1
    logs, tails = _logs(np.arange(bins + 1), bits)
    sums = _sums(1, length, bits), _sums(0, length, bits)
    return Tables(*sums, logs, tails.astype(np.uint32), edges().in_cell, _odd())


@cache
def _odd() -> np.ndarray:
    less_one = np.arange(FIRST_BINS)
    return odd_bins(less_one // 32, (1 << less_one % 32).astype(np.uint32))


def _logs(numbers: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Logarithms rounded down to ``bits`` places, and their next 32 bits; 0 for the number 0."""
    # Extended precision, where there is any: the error in ln M is multiplied by N.
    scaled = np.log(np.maximum(numbers, 1).astype(np.longdouble)) * 2.0**bits
    heads = scaled.astype(np.uint64)
    return heads, ((scaled - heads) * 2.0**32).astype(np.uint64)


def _sums(first: int, length: int, bits: int) -> np.ndarray:
    """Σ_{i<n} ln(first + 2i) for each n below ``length``, each rounded once."""
    sums = np.zeros(length, np.uint64)
    head, tail = np.uint64(0), np.uint64(1 << 31)
    for start in range(1, length, _AT_ONCE):
        stop = min(length, start + _AT_ONCE)
        heads, tails = _logs(first + 2 * np.arange(start - 1, stop - 1), bits)
        heads, tails = np.cumsum(heads) + head, np.cumsum(tails) + tail
        sums[start:stop] = heads + (tails >> np.uint64(32))
        head, tail = heads[-1], tails[-1]
    return sums
