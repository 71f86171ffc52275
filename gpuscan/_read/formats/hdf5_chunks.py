"""The values of an HDF5 dataset.

HDF5 lets one thread in at a time, so it only fetches the chunks, and they are decompressed here in
parallel. That also reads the compressors that netCDF-4 has and h5py's wheel lacks.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import deflate
import h5py
import numpy as np
from xarray.backends.locks import HDF5_LOCK

from gpuscan._core.boxes import Box, shape_of
from gpuscan._core.errors import InputError
from gpuscan._read.formats.contract import Direct
from gpuscan._read.formats.hdf5_stored import Corner, is_listed_rightly, stored_chunks
from gpuscan._read.formats.location import Location
from gpuscan._read.formats.quantization import Quantization
from gpuscan._read.formats.strided import c_strides, read_strided

_LEAST_CHUNK_BYTES = 1 << 13  # below this, HDF5's own loop over chunks is the faster
_MOST_CHUNKS = 1 << 12  # in one call of the library, which takes kilobytes for each
_FEW_CHUNKS = 32  # beside more, opening the file again costs little
_SLACK = 1 << 10  # for the checksum or header that another filter adds to a chunk
_DEFLATE, _SHUFFLE, _SCALE_OFFSET = 1, 2, 6
_NUMCODECS = {3: "fletcher32", 307: "bz2", 32001: "blosc", 32015: "zstd"}
_OURS = {_DEFLATE, _SHUFFLE, *_NUMCODECS}


def lossy_filters(dataset: h5py.Dataset) -> tuple[Quantization, ...]:
    """The filters that round."""
    if dataset.dtype.kind == "f" and _SCALE_OFFSET in _filters(dataset):
        decimals = dataset.scaleoffset
        return (
            Quantization(
                f"HDF5 scale-offset filter, {decimals} decimals", 10.0**-decimals, in_blocks=True
            ),
        )
    return ()


def read_dataset(dataset: h5py.Dataset, box: Box, location: Location) -> np.ndarray:
    """Beyond the dataset's end, where its unlimited dimension goes on, samples hold the fill."""
    with HDF5_LOCK:
        written = tuple(
            slice(min(cut.start, size), min(cut.stop, size))
            for cut, size in zip(box, dataset.shape, strict=True)
        )
        read = _reader(dataset, location)
        fill = None if written == box else dataset.fillvalue
    values = read(written)
    if written == box:
        return values
    padded = np.full(shape_of(box), fill, values.dtype)
    padded[tuple(slice(0, size) for size in values.shape)] = values
    return padded


class Storage(NamedTuple):
    """How a dataset lies in its file, where that is simple enough to be read without HDF5."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int | None
    """Of one that is not in chunks."""
    chunks: tuple[int, ...] = ()
    filters: tuple[int, ...] = ()

    def direct(self, file: Any, location: Location) -> Direct | None:
        """None if a chunk is unwritten, or odd in any way. Call it under HDF5's lock."""
        if self.offset:
            strides = c_strides(self.shape, self.dtype.itemsize)
            return partial(read_strided, location, self.offset, strides, self.dtype)
        if location.by_ranges:
            return None
        corners = {*itertools.product(*map(range, itertools.repeat(0), self.shape, self.chunks))}
        whole, places = math.prod(self.chunks) * self.dtype.itemsize, {}

        def note(chunk: Any) -> bool | None:
            corner, skipped, start, length = chunk
            if corner not in corners or corner in places or not 0 < length <= 2 * whole + _SLACK:
                return True  # which ends the walk
            places[corner] = start, length, skipped
            raw = bool(self.filters) and length == whole
            return (raw and _is_at_edge(corner, self.chunks, self.shape)) or None

        try:
            odd = h5py.h5d.open(file, self.name.encode()).chunk_iter(note)
        except (OSError, RuntimeError):
            return None
        return None if odd or len(places) < len(corners) else partial(self._read, location, places)

    def _read(
        self, location: Location, places: dict[Corner, tuple[int, int, int]], box: Box
    ) -> np.ndarray:
        shape, native = shape_of(box), self.dtype.newbyteorder("=")
        cuts = itertools.product(*map(_pieces, box, self.chunks)) if all(shape) else ()
        out = np.empty(shape, native)
        wanted = [tuple(zip(*pieces, strict=True)) for pieces in cuts]
        fetched = location.read_spans(places[corner][:2] for corner, *_ in wanted)
        for (corner, inside, placed, _), data in zip(wanted, fetched, strict=True):
            skipped = places[corner][2]
            chunk = _decompress(data, self.filters, skipped, self.dtype, self.chunks)
            if len(wanted) == 1 and shape == self.chunks:
                return chunk.astype(native, copy=not chunk.flags.writeable)
            out[placed] = chunk[inside]
        return out


def storage_of(dataset: h5py.Dataset, name: str) -> Storage | None:
    """None unless it holds plain numbers, in one piece or in a few chunks that we can decode."""
    shape, dtype, chunks = dataset.shape, dataset.dtype, dataset.chunks
    if chunks is None:
        return Storage(name, shape, dtype, offset) if (offset := _plain_offset(dataset)) else None
    count = math.prod(-(-size // length) for size, length in zip(shape, chunks, strict=True))
    if not 0 < count <= _FEW_CHUNKS or not _is_native(dataset) or not is_listed_rightly(dataset):
        return None
    filters = _filters(dataset)
    return Storage(name, shape, dtype, None, chunks, filters) if {*filters} <= _OURS else None


def _plain_offset(dataset: h5py.Dataset) -> int | None:
    """Where its values start, if they are plain numbers that lie in one piece in its own file."""
    if dataset.chunks or dataset.is_virtual or dataset.external or not _is_native(dataset):
        return None
    return dataset.id.get_offset() if dataset.id.get_storage_size() else None


def _is_native(dataset: h5py.Dataset) -> bool:
    dtype = dataset.dtype
    return dtype.kind in "iuf" and dataset.id.get_type() == h5py.h5t.py_create(dtype)


def _filters(dataset: h5py.Dataset) -> tuple[int, ...]:
    properties = dataset.id.get_create_plist()
    return tuple(properties.get_filter(index)[0] for index in range(properties.get_nfilters()))


def _by_library(dataset: h5py.Dataset, chunks: tuple[int, ...] | None, box: Box) -> np.ndarray:
    counts = [-(-size // n) for size, n in zip(shape_of(box), chunks or (), strict=False)]
    if chunks is None or math.prod(counts) <= _MOST_CHUNKS:
        with HDF5_LOCK:
            return np.asarray(dataset[box])
    axis = counts.index(max(counts))
    middle = box[axis].start + counts[axis] // 2 * chunks[axis]
    cuts = slice(box[axis].start, middle), slice(middle, box[axis].stop)
    halves = [(*box[:axis], cut, *box[axis + 1 :]) for cut in cuts]
    return np.concatenate([_by_library(dataset, chunks, half) for half in halves], axis)


def _reader(dataset: h5py.Dataset, location: Location) -> Callable[[Box], np.ndarray]:
    dtype, shape, chunks = dataset.dtype, dataset.shape, dataset.chunks

    by_library = partial(_by_library, dataset, chunks)

    def by_path(box: Box) -> np.ndarray:
        with HDF5_LOCK, h5py.File(location.local_path()) as file:
            return np.asarray(file[dataset.name][box])

    if chunks is None:
        if offset := _plain_offset(dataset):
            return partial(read_strided, location, offset, c_strides(shape, dtype.itemsize), dtype)
        # HDF5 finds the other files from this one's path.
        return by_path if dataset.is_virtual or dataset.external else by_library
    if not _is_native(dataset):
        return by_library
    filters = _filters(dataset)
    lacking = [code for code in filters if not h5py.h5z.filter_avail(code)]
    if not set(filters) <= _OURS:
        if lacking:
            raise InputError(
                f"it is compressed by HDF5 filter {lacking[0]}, which is not installed; point "
                "HDF5_PLUGIN_PATH at it"
            )
        return by_library
    whole = math.prod(chunks) * dtype.itemsize
    if not lacking and whole < _LEAST_CHUNK_BYTES and not location.by_ranges:
        return by_library

    def by_chunks(box: Box) -> np.ndarray:
        out = np.empty(shape_of(box), dtype.newbyteorder("="))
        if not out.size:
            return out
        cuts = list(map(_pieces, box, chunks))
        corners = list(itertools.product(*([piece[0] for piece in cut] for cut in cuts)))
        found = stored_chunks(dataset, corners, location)
        for pieces, stored in zip(itertools.product(*cuts), found, strict=True):
            corner, inside, placed, absolute = zip(*pieces, strict=True)
            if stored is None:  # unwritten or damaged: the library knows which
                out[placed] = by_library(absolute)
                continue
            skipped, data = stored
            if filters and len(data) == whole and _is_at_edge(corner, chunks, shape):
                out[placed] = by_library(absolute)
                continue
            out[placed] = _decompress(data, filters, skipped, dtype, chunks)[inside]
        return out

    return by_chunks


def _is_at_edge(corner: Corner, chunks: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """A dataset may keep such chunks unfiltered, and only the library can tell."""
    return bool((np.add(corner, chunks) > shape).any())


def _pieces(cut: slice, length: int) -> list[tuple[int, slice, slice, slice]]:
    """Each chunk's start, and its overlap with the cut: in the chunk, the cut and the array."""
    pieces = []
    for start in range(cut.start // length * length, cut.stop, length):
        low, high = max(start, cut.start), min(start + length, cut.stop)
        inside, placed = (slice(low - origin, high - origin) for origin in (start, cut.start))
        pieces.append((start, inside, placed, slice(low, high)))
    return pieces


def _decompress(
    data: Any, filters: tuple[int, ...], skipped: int, dtype: np.dtype, shape: tuple[int, ...]
) -> np.ndarray:
    for code in reversed([code for index, code in enumerate(filters) if not skipped >> index & 1]):
        if code == _DEFLATE:
            data = deflate.zlib_decompress(data, math.prod(shape) * dtype.itemsize + _SLACK)
        elif code == _SHUFFLE:
            data = _unshuffle(np.frombuffer(data, np.uint8), dtype.itemsize)
        else:
            import numcodecs

            data = numcodecs.get_codec({"id": _NUMCODECS[code]}).decode(data)
    return np.frombuffer(data, dtype).reshape(shape)


def _unshuffle(shuffled: np.ndarray, itemsize: int) -> np.ndarray:
    if itemsize == 1:
        return shuffled
    count = shuffled.size // itemsize
    out = np.empty_like(shuffled)
    if itemsize == 2:  # whole words are made with vector instructions, and single bytes are not
        words = out[: 2 * count].view("<u2")
        words[:] = shuffled[count : 2 * count]
        words *= 256
        words |= shuffled[:count]
    else:
        for byte in range(itemsize):  # long strided copies beat a transpose with a short inner axis
            out[byte : count * itemsize : itemsize] = shuffled[byte * count : (byte + 1) * count]
    out[count * itemsize :] = shuffled[count * itemsize :]
    return out
