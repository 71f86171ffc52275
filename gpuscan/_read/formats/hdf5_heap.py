"""HDF5 loops for ever on a global heap with a zeroed entry, so each is checked as it is read.

Every netCDF-4 file has such a heap, and it has no checksum.
"""

import struct
from collections.abc import Callable
from typing import Any, BinaryIO

_SIGNATURE = b"GCOL\x01\0\0\0"
_ENTRY = struct.Struct("<H6xQ")  # an index and a size; the heap's own header is as long
_MOST_BYTES = 1 << 26


class DamagedHeapError(Exception):
    """Of no class that stands for metadata which is merely absent."""


class Guarded:
    """A stream for h5py, which tells ``saw`` where and what it reads."""

    def __init__(self, stream: BinaryIO, saw: Callable[[int, memoryview], None]) -> None:
        self._saw = saw
        self._stream: Any = stream
        self.seek, self.tell, self.read = stream.seek, stream.tell, stream.read

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), self._stream.readinto(buffer)
        self._saw(start, view := memoryview(buffer)[:count])
        if count >= _ENTRY.size and bytes(view[:8]) == _SIGNATURE:
            self.seek(start)
            _check(self.read(min(int.from_bytes(view[8:16], "little"), _MOST_BYTES)))
            self.seek(start + count)
        return count


def _check(heap: bytes) -> None:
    at = _ENTRY.size
    while at + _ENTRY.size <= len(heap):
        index, size = _ENTRY.unpack_from(heap, at)
        length = _ENTRY.size + size + -size % 8 if index else size
        if not 0 < length < 1 << 63:
            raise DamagedHeapError("a heap has an entry of no length")
        at += length
