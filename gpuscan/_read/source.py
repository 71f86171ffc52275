"""An opened variable: what the readers hand to everything downstream."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpuscan._core.boxes import Box
from gpuscan._core.packing import Packing
from gpuscan._read.archive.reading import Reading
from gpuscan._read.decoding.decoder import Decoder
from gpuscan._read.decoding.pending import Pending
from gpuscan._read.formats.contract import Array
from gpuscan._read.formats.quantization import Quantization

Read = Callable[[Box], tuple[np.ndarray, Counter[str]]]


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
    Its values are a broadcast placeholder, unless the source is an array of the user's."""

    read: Read
    """The values in a box, and how many of them each masking rule removed. Thread-safe."""

    packing: Packing | None
    """How the integers from ``read`` stand for physical values; None when it returns floats,
    which are physical with NaN where masked."""

    chunks: tuple[tuple[int, ...], ...]
    """The lengths, along each dimension, of the pieces that must be decompressed whole."""

    compressed: bool
    """False when any box can be read without reading the rest of its chunks."""

    files: tuple[str, ...]
    """The paths or URLs read, in order."""

    skipped: Mapping[str, str] = field(default_factory=dict)
    """Unreadable files that were left out, and why."""

    stored: Stored | None = None

    quantization: tuple[Quantization, ...] = ()
    """The rounding that the files declare, other than packing into integers."""

    declared_step: Callable[[Sequence[int]], float | None] | None = None
    """The physical step of the packing of the field that holds a sample, given that sample's
    index along each dimension. It gives None for floats, and for a constant GRIB message."""

    pending: Pending | None = None
    """For an array that stays on a device: the decoding that its values have not had yet."""

    def declared(self) -> list[str]:
        """What the files say of their own precision, in words."""
        words = [each.words for each in self.quantization]
        if self.stored is None:
            return words
        scale, offset, _ = self.stored.decoder.packing
        if (scale, offset) != (1, 0):
            first = "the first file is " if self.stored.repacked else ""
            words.insert(0, f"{first}packed with scale {scale:.7g}, offset {offset:.8g}")
        elif self.stored.decoder.dtype.kind != "f":
            words.insert(0, "whole numbers")
        return words + ["the packing varies along the series"] * self.stored.repacked

    def files_behind(self, box: Box) -> dict[str, str]:
        """The files that give samples to a box, without reading any; none for an array.

        Each has a digest of what is taken from it, where that stands in the box, and as what type.
        While these and the files are unchanged, so are the box's values.
        """
        return self.read.files_behind(box) if isinstance(self.read, Reading) else {}


_PLACES = 8


def sample_boxes(source: Source, samples: int) -> list[Box]:
    """All of a small source; of a large one, a few boxes along its diagonal, each in few chunks."""
    shape = source.header.shape
    if math.prod(shape) <= samples:
        return [tuple(slice(0, size) for size in shape)] if all(shape) else []
    chunk = [max(lengths) for lengths in source.chunks]
    places = _PLACES
    if source.compressed:  # a chunk costs its whole size, however little of it is wanted
        places = max(1, min(_PLACES, 8 * samples // math.prod(chunk)))
    extent, room = list(chunk), samples // places
    while math.prod(extent) > room:
        longest = extent.index(max(extent))
        extent[longest] = -(-extent[longest] // 2)
    for axis in reversed(range(len(extent))):
        if extent[axis] == chunk[axis]:
            extent[axis] = min(shape[axis], extent[axis] * min(16, room // math.prod(extent)))
    boxes = []
    for place in range(places):
        box = []
        for size, length, lengths in zip(shape, extent, source.chunks, strict=True):
            edges = np.array([0, *itertools.accumulate(lengths)])
            start = int((size - length) * (place + 0.5) / places)
            edge = int(edges[edges <= start][-1])
            start = edge if length >= max(lengths) else min(start, edge + max(lengths) - length)
            box.append(slice(start, min(size, start + length)))
        boxes.append(tuple(box))
    return [box for index, box in enumerate(boxes) if box not in boxes[:index]]
