"""A figure's chunks in a store, as files. Zarr's own writes flush nothing, and cost twice as much.

The store behind a netCDF result compresses them as netCDF does. They then pass between the two as
they are, so a chunk is compressed once, by the task that judged it, however often it is carried.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import deflate
import numpy as np

from gpuscan._core import zarr_files
from gpuscan._core.boxes import Index


class Form(NamedTuple):
    """All that decides the bytes of a chunk."""

    shape: Index
    dtype: np.dtype
    deflated: bool
    """Shuffled and deflated, or else in Zstandard."""


class Chunks(NamedTuple):
    """Those of one array."""

    folder: Path
    form: Form
    fill: Any
    separator: str
    """In the names of chunks: a dot, or in older stores a slash."""
    lent: Callable[[Index], bytes | None] | None = None
    """What gives those that are still in the result which an update replaces."""

    def name(self, index: Index) -> str:
        """Along the axes that ``index`` leaves out, there is one chunk."""
        return self.separator.join(["c", *map(str, padded(index, self.form))])

    def path(self, index: Index) -> Path:
        """Of a chunk's file."""
        return self.folder / self.name(index)

    def paths(self, spans: Iterable[int], tiles: Iterable[Index]) -> Iterator[str]:
        """Of each tile in each span."""
        start = f"{self.folder}/c{self.separator}"
        ends = [self.name((0, *tile)).removeprefix(f"c{self.separator}0") for tile in tiles]
        return (f"{start}{span}{end}" for span in spans for end in ends)

    def encode(self, values: np.ndarray) -> bytes:
        """A chunk at the array's edge is stored whole too."""
        shape, dtype, deflated = self.form
        whole = np.full(shape, self.fill, dtype)
        whole[tuple(map(slice, values.shape))] = values
        if deflated:
            planes = whole.reshape(-1, 1).view(np.uint8).T
            return bytes(deflate.zlib_compress(np.ascontiguousarray(planes), 1))
        import numcodecs

        return numcodecs.Zstd().encode(whole.reshape(-1))

    def is_blank(self, values: np.ndarray) -> bool:
        """Whether a chunk needs no file."""
        for some in values.flat[:1], values:  # the first nearly always tells
            if not (np.isnan(some) if math.isnan(self.fill) else some == self.fill).all():
                return False
        return True

    def stored(self, index: Index) -> bytes:
        """A chunk's bytes, whether or not it has a file."""
        if self.lent and (content := self.lent(index)):
            return content
        try:
            return self.path(index).read_bytes()
        except FileNotFoundError:
            return self.encode(np.empty([0] * len(self.form.shape)))


def forms_of(arrays: Mapping[str, Chunks]) -> dict[str, Form]:
    """Where these are equal, chunks can pass from one result to another as they are."""
    return {name: chunks.form for name, chunks in arrays.items()}


def padded(index: Index, form: Form) -> Index:
    """With a 0 for each further axis."""
    return index + (0,) * (len(form.shape) - len(index))


def codecs(dtype: np.dtype, deflated: bool) -> list[dict[str, Any]]:
    """The compressors, as Zarr's metadata names them."""
    if not deflated:
        return [{"name": "zstd", "configuration": {"level": 0, "checksum": False}}]
    return [
        {"name": "numcodecs.shuffle", "configuration": {"elementsize": dtype.itemsize}},
        {"name": "numcodecs.zlib", "configuration": {"level": 1}},
    ]


def open_chunks(folder: Path) -> Chunks | None:
    """None if there is no such array, or another program has stored it in its own way."""
    try:
        said = json.loads((folder / zarr_files.NODE_3).read_bytes())
    except FileNotFoundError:
        return None
    dtype, (serializer, *compressors) = (
        np.dtype(said["data_type"]).newbyteorder("<"),
        said["codecs"],
    )
    plain = serializer.get("configuration", {}).get("endian", "little") == "little"
    separator = said["chunk_key_encoding"].get("configuration", {}).get("separator")
    plain &= said["chunk_key_encoding"]["name"] == "default" and separator in ("/", ".")
    shape = tuple(said["chunk_grid"]["configuration"]["chunk_shape"])
    for deflated in False, True:
        if plain and serializer["name"] == "bytes" and compressors == codecs(dtype, deflated):
            return Chunks(
                folder, Form(shape, dtype, deflated), float(said["fill_value"]), separator
            )
    return None
