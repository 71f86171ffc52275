"""An HDF5 dataset's chunks as they are stored: through the library, or from a server by range."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from xarray.backends.locks import HDF5_LOCK

from gpuscan._core.errors import RunError
from gpuscan._read.formats.location import Location

Corner = tuple[int, ...]

_CHUNKS_A_NODE = 32  # about as many chunks are listed by each request for a part of the index
_MOST_LISTED = 1 << 20


def stored_chunks(
    dataset: h5py.Dataset, corners: Sequence[Corner], location: Location
) -> Iterator[tuple[int, Any] | None]:
    """Each chunk's mask of skipped filters and its bytes; None if it is unwritten or damaged."""
    table = _table(dataset, len(corners), location) if location.by_ranges else None
    if table is None:
        yield from (_by_library(dataset, corner) for corner in corners)
        return
    with HDF5_LOCK:
        chunks = dataset.chunks
    rows = table[tuple((np.array(corners) // chunks).T)].tolist()
    fetched = location.read_spans((start, length) for start, length, _ in rows if length)
    for _, length, skipped in rows:
        yield (skipped, next(fetched)) if length else None


def _by_library(dataset: h5py.Dataset, corner: Corner) -> tuple[int, bytes] | None:
    try:
        with HDF5_LOCK:
            return dataset.id.read_direct_chunk(corner)
    except RunError:
        raise
    except (OSError, RuntimeError):
        return None


@dataclass
class _Index:
    asked: int = 0
    table: np.ndarray | None = None


@functools.lru_cache(maxsize=32)
def _index(location: Location, name: str) -> _Index:
    return _Index()


def _table(dataset: h5py.Dataset, wanted: int, location: Location) -> np.ndarray | None:
    """The position, length and mask of every chunk, once reading them all is worth its cost."""
    with HDF5_LOCK:
        index, chunks = _index(location, dataset.name), dataset.chunks
        grid = [-(-size // length) for size, length in zip(dataset.shape, chunks, strict=True)]
        index.asked += wanted
        worthwhile = math.prod(grid) <= min(index.asked * _CHUNKS_A_NODE, _MOST_LISTED)
        if index.table is None and worthwhile and is_listed_rightly(dataset):
            table = np.zeros((*grid, 3), np.int64)

            def note(chunk: Any) -> None:
                place = (at // n for at, n in zip(chunk.chunk_offset, chunks, strict=True))
                table[tuple(place)] = chunk.byte_offset, chunk.size, chunk.filter_mask

            dataset.id.chunk_iter(note)
            index.table = table
        return index.table


def is_listed_rightly(dataset: h5py.Dataset) -> bool:
    """HDF5 gives wrong corners if the one unlimited dimension is not the first, and its versions
    differ on whether positions count a user block."""
    unlimited = [axis for axis, most in enumerate(dataset.maxshape) if most is None]
    swizzled = len(unlimited) == 1 and unlimited != [0]
    user_block = h5py.h5i.get_file_id(dataset.id).get_create_plist().get_userblock()
    return hasattr(dataset.id, "chunk_iter") and not swizzled and not user_block
