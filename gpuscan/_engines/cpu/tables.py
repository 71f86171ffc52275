"""Tables that every pixel shares."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part, run
from gpuscan._engines.cpu.intrinsics import Pointer


class Tables(NamedTuple):
    """Logarithms."""

    gain: Pointer
    """T(n)."""
    log_gamma: Pointer
    """lnΓ(i/2)."""
    log_half: Pointer
    """ln(M/2)."""


def tables_for(samples: int, bins: int) -> Tables:
    """Tables for series of up to this length, and up to this many bins."""
    return _tables(_round_up(samples), _round_up(bins))


def _round_up(size: int) -> int:
    """So that a few sizes serve all tiles."""
    unit = min(1 << 16, max(1 << 10, 1 << (size - 1).bit_length()))
    return max(1, -(-size // unit)) * unit


@lru_cache(maxsize=3)
def _tables(samples: int, bins: int) -> Tables:
    gain, log_gamma = np.empty(samples + 1), np.empty(2 * samples + bins + 2)
    log_half = np.empty(bins + 1)
    run(fill_logarithms, "all", gain, log_gamma, log_half)
    return Tables(gain, log_gamma, log_half)


def fill_logarithms(gain: np.ndarray, log_gamma: np.ndarray, log_half: np.ndarray) -> None:
    """Compiled because NumPy has no lnΓ, and SciPy's takes longer to import than a small scan."""
    for i in range(len(log_gamma)):
        log_gamma[i] = math.lgamma(i / 2)
    for i in range(len(log_half)):
        log_half[i] = math.log(i / 2)
    for n in range(len(gain)):
        gain[n] = n * math.log(2) + log_gamma[2 * n + 1] - log_gamma[1] if n > 1 else 0


@part
def quick_penalty(tables: Tables, size: int, bins: int) -> float:
    """D(N, M), to within the rounding of lnΓ(N + M/2)."""
    return tables.log_gamma[2 * size + bins] - tables.log_gamma[bins] - size * tables.log_half[bins]


@part
def penalty(tables: Tables, size: int, bins: int) -> float:
    """D(N, M); by Stirling's series, good to 1e-12, where the difference of lnΓ would cancel."""
    if bins <= max(4096, 16 * size):
        return quick_penalty(tables, size, bins)
    half = bins / 2
    rest = size / (12 * half * (size + half))
    return (size + half - 0.5) * math.log1p(size / half) - size - rest
