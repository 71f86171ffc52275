"""Seeded (time, pixel) cubes like those that people scan."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

REAL_FILES = Path(__file__).resolve().parents[2] / "shared" / "data"


class Workload(NamedTuple):
    name: str
    stored: str
    make: Callable[[], np.ndarray]


def gaussian(steps: int, pixels: int) -> np.ndarray:
    """Unrounded float32; each pixel has its own draws."""
    return np.random.default_rng(steps).normal(size=(steps, pixels)).astype(np.float32)


def packed(steps: int, pixels: int, sigma: float, dtype: str) -> np.ndarray:
    """Gaussian levels; 8-bit ones lie in 0..252."""
    levels = np.rint(gaussian(steps, pixels) * sigma)
    return (np.clip(levels + 126, 0, 252) if dtype == "uint8" else levels).astype(dtype)


def with_gaps(cube: np.ndarray) -> np.ndarray:
    """30% missing, as NaN in float32: the form in which xarray hands such data over."""
    absent = np.random.default_rng(1).random(cube.shape) < 0.3
    return np.where(absent, np.nan, cube.astype(np.float32))


def with_dry_days(cube: np.ndarray) -> np.ndarray:
    """60% of the samples at the lowest value."""
    return np.where(np.random.default_rng(1).random(cube.shape) < 0.6, cube.min(), cube)


def uniform_with_a_tie(steps: int, pixels: int) -> np.ndarray:
    """No structure and one tie: the peak stays below A, so every M is searched."""
    cube = np.random.default_rng(steps).random((steps, pixels))
    cube[0] = cube[1]
    return cube


WORKLOADS = [
    Workload("cloud", "uint8, σ = 14", lambda: packed(216, 65_536, 14, "uint8")),
    Workload(
        "cloud, decoded",
        "float32, step 0.5",
        lambda: packed(216, 65_536, 14, "uint8") * np.float32(0.5),
    ),
    Workload("reflectance", "uint8, σ = 40", lambda: packed(400, 65_536, 40, "uint8")),
    Workload("SST", "int16, σ = 200", lambda: packed(3650, 8192, 200, "int16")),
    Workload("model output", "float32, unrounded", lambda: gaussian(1000, 16_384)),
]
