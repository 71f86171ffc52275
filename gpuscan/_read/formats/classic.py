"""netCDF-3 in its three variants.

The header is parsed here because the netCDF library reads a truncated file as zeros, cannot read
through fsspec, and allows one thread at a time.
"""

import math
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from gpuscan._core.boxes import Box
from gpuscan._core.errors import InputError
from gpuscan._read.decoding.attrs import canonical, text
from gpuscan._read.decoding.masks import netcdf_fill
from gpuscan._read.formats.contract import Array, Direct
from gpuscan._read.formats.location import Location
from gpuscan._read.formats.strided import c_strides, read_strided

_TYPES = dict(enumerate("i1 S1 >i2 >i4 >f4 >f8 u1 >u2 >u4 >i8 >u8".split(), start=1))  # noqa: SIM905


class ClassicFile:
    """Holds no descriptor between reads."""

    format = "netCDF-3"

    def __init__(self, location: Location) -> None:
        self._location = location
        with location.open() as stream:
            header = _Header(stream, location.size())
            records = header.count()
            dims = [(header.name(), header.count()) for _ in header.items()]
            self.attrs = header.attrs()
            variables = [header.variable(dims) for _ in header.items()]
        slabs = {
            name: dtype.itemsize * math.prod(shape[1:])
            for name, _, shape, _, dtype, _ in variables
            if shape[:1] == (0,)
        }
        # Each variable's share of a record is padded to four bytes, unless it is the only one.
        record = sum(slab + (-slab % 4 if len(slabs) > 1 else 0) for slab in slabs.values())
        if slabs and records == 2 ** (8 * header.width) - 1:  # a streamed file has no count
            start = min(offset for name, *_, offset in variables if name in slabs)
            records = (header.size - start) // record
        self.arrays: dict[str, Array] = {}
        self._places: dict[str, tuple[int, list[int]]] = {}
        needed = 0
        for name, names, shape, attrs, dtype, offset in variables:
            strides = c_strides(shape, dtype.itemsize)
            if name in slabs:
                shape, strides[0] = (records, *shape[1:]), record
            if all(shape):
                last = sum((size - 1) * step for size, step in zip(shape, strides, strict=True))
                needed = max(needed, offset + last + dtype.itemsize)
            self._places[name] = offset, strides
            fill, unlimited = netcdf_fill(dtype), name in slabs
            self.arrays[name] = Array(
                name, names, shape, dtype, attrs, default_fill=fill, open_ended=unlimited
            )
        if needed > header.size:
            raise InputError(
                f"it is truncated, with {header.size:,} bytes of the {needed:,} that its header "
                "describes; copy or download it again"
            )

    def read(self, path: str, box: Box) -> np.ndarray:
        return self.direct(path)(box)

    def direct(self, path: str) -> Direct:
        """See ``contract.direct_read``."""
        return partial(read_strided, self._location, *self._places[path], self.arrays[path].dtype)


class _Header:
    """The items of the format's grammar, in the order in which they are asked for."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream, self.size, self._left = stream, size, size
        version = self._take(4)[3]
        self.width = 8 if version == 5 else 4
        self._offset_width = 4 if version == 1 else 8

    def _take(self, length: int) -> bytes:
        padded = length + -length % 4
        if padded > min(self._left, 1 << 28):
            raise InputError("its header is truncated or damaged; copy or download it again")
        self._left -= padded
        return self._stream.read(padded)[:length]

    def _integer(self, width: int) -> int:
        return int.from_bytes(self._take(width))

    def _dtype(self) -> np.dtype:
        if (code := self._integer(4)) not in _TYPES:
            raise InputError("its header is damaged; copy or download it again")
        return np.dtype(_TYPES[code])

    def count(self) -> int:
        return self._integer(self.width)

    def items(self) -> range:
        tag, count = self._integer(4), self.count()
        if tag not in (0, 10, 11, 12) or count > 1 << 20:
            raise InputError("its header is damaged; copy or download it again")
        return range(count)

    def name(self) -> str:
        return text(self._take(self.count()))

    def attrs(self) -> dict[str, Any]:
        found = {}
        for _ in self.items():
            name, dtype = self.name(), self._dtype()
            raw = self._take(self.count() * dtype.itemsize)
            found[name] = raw if dtype.kind == "S" else np.frombuffer(raw, dtype)
        return canonical(found)

    def variable(
        self, dims: list[tuple[str, int]]
    ) -> tuple[str, tuple[str, ...], tuple[int, ...], dict[str, Any], np.dtype, int]:
        name = self.name()
        own = [dims[self.count()] for _ in range(min(self.count(), 1024))]
        attrs, dtype = self.attrs(), self._dtype()
        self.count()  # the variable's size, which overflows for large ones
        names, shape = tuple(dim for dim, _ in own), tuple(size for _, size in own)
        return name, names, shape, attrs, dtype, self._integer(self._offset_width)
