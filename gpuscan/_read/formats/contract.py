"""What every format's reader offers: arrays as stored, with nothing decoded."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from gpuscan._core.boxes import Box
from gpuscan._core.errors import InputError
from gpuscan._core.packing import Packing
from gpuscan._read.formats.quantization import Quantization


@dataclass(frozen=True)
class Array:
    """The description of a stored array."""

    path: str
    """Its groups and its name, joined by slashes, with none in front."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any] = field(default_factory=dict)

    chunks: tuple[int, ...] | None = None
    """The shape of the pieces that are read whole; None if any box can be read alone."""

    coords: tuple[str, ...] = ()
    """Paths of coordinates that the format ties to it by other means than CF's."""

    default_fill: int | float | None = None
    """What unwritten samples hold when no ``_FillValue`` is declared."""

    open_ended: bool = False
    """Whether the first dimension may run on from file to file, though it is not marked as time."""

    quantization: tuple[Quantization, ...] = ()
    """Lossy filters and packing that the format applies itself."""

    steps: np.ndarray | None = None
    """The step of each field, where the format's library unpacks them itself. It broadcasts to
    ``shape``, and is NaN for a field that is absent, constant or not packed."""

    lattice: Packing | None = None
    """The levels of the first step, where the format's library unpacks them itself."""

    repacked: bool = False
    """Whether those levels change from step to step."""

    identity: str = ""
    """The name to ask other files for it by, where its path depends on what else a file holds."""

    periods: frozenset[tuple[str, ...]] = frozenset()
    """For each span of time that its fields are statistics of, the names that the span goes by."""

    notes: tuple[str, ...] = ()
    """Warnings for whoever reads it, each to follow the file's name."""

    values: np.ndarray | None = None
    """The values, for a coordinate that the reader worked out or holds already."""

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        """The rest of the path."""
        return self.path.rpartition("/")[0]


class File(Protocol):
    """An open file. It frees what it holds when it is no longer referred to."""

    @property
    def format(self) -> str:
        """The format's name, for people."""

    @property
    def attrs(self) -> Mapping[str, Any]:
        """The global attributes."""

    @property
    def arrays(self) -> Mapping[str, Array]:
        """Every array, by path."""

    def read(self, path: str, box: Box) -> np.ndarray:
        """A new array with the stored values of a box. Several threads may call at once."""


Direct = Callable[[Box], np.ndarray]


def direct_read(file: File, path: str) -> Direct | None:
    """What reads an array without its header, if the format offers that. It is small, and pickles.

    It holds only while the file is unchanged.
    """
    return file.direct(path) if hasattr(file, "direct") else None


class AmbiguousError(InputError):
    """Several variables fit."""

    def __init__(self, choices: list[str]) -> None:
        super().__init__(choices)
        self.choices = choices

    def __str__(self) -> str:
        more = f" and {len(self.choices) - 30} more" if len(self.choices) > 30 else ""
        return (
            f"Several variables fit; choose one with --var: {', '.join(self.choices[:30])}{more}."
        )


def coordinate(path: str, dims: tuple[str, ...], values: Any, attrs: Mapping[str, Any]) -> Array:
    """An array whose values are in memory."""
    values = np.asarray(values)
    return Array(path, dims, values.shape, values.dtype, attrs, values=values)


def read_whole(file: File, array: Array) -> np.ndarray:
    """All the stored values of an array."""
    if array.values is not None:
        return array.values
    return file.read(array.path, tuple(slice(0, size) for size in array.shape))


def anonymous_dim(axis: int) -> str:
    """netCDF's name for a dimension that has none."""
    return f"phony_dim_{axis}"


def is_anonymous(dim: str) -> bool:
    """Whether a library made the name up, so that it says nothing of which arrays share it."""
    return bool(re.fullmatch(r"(phony_dim_|fakeDim)\d+", dim))


def join_path(group: str, name: str) -> str:
    """The path of a name in a group."""
    return f"{group}/{name}" if group else name
