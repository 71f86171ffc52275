"""An opened variable: what the readers hand to everything downstream."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpuscan._io.decoder import Decoder
from gpuscan._io.formats.contract import Array, Region
from gpuscan._packing import Packing

__all__ = ["Region", "Source", "Stored"]


class Stored(NamedTuple):
    """How the first file stores the variable."""

    format: str
    array: Array
    decoder: Decoder
    repacked: bool
    """Whether other files or steps are packed on other levels."""


@dataclass(frozen=True)
class Source:
    """One variable of one or many files, after selection. It pickles, and holds no open file."""

    header: xr.DataArray
    """Name, dimensions, coordinates, descriptive attributes and the type that ``read`` returns.
    Its values are a broadcast placeholder."""

    read: Callable[[Region], tuple[np.ndarray, Counter[str]]]
    """The values in a region, and how many of them each masking rule removed. Thread-safe."""

    packing: Packing | None
    """How the integers from ``read`` stand for physical values; None when it returns floats,
    which are physical with NaN where masked."""

    chunks: tuple[tuple[int, ...], ...]
    """The lengths, along each dimension, of the pieces that must be decompressed whole."""

    compressed: bool
    """False when any region can be read without reading the rest of its chunks."""

    files: tuple[str, ...]
    """The paths or URLs read, in order."""

    skipped: Mapping[str, str] = field(default_factory=dict)
    """Unreadable files that were left out, and why."""

    stored: Stored | None = None
