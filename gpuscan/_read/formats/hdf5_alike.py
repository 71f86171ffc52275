"""Describe the arrays of an archive's files once, where their headers are the same bytes.

What HDF5 says of a file follows from the bytes that it has read. So a file that has those bytes in
the same places has the same answers, and one that differs in any is asked afresh. Values, those of
coordinates too, are always read from the file itself.
"""

from typing import BinaryIO

from gpuscan._read.formats.contract import Array

_MOST_BYTES = 1 << 18
_SUPERBLOCKS = (b"\x89HDF\r\n\x1a\n\x02\x08", b"\x89HDF\r\n\x1a\n\x03\x08")
"""The versions that netCDF writes, with addresses of eight bytes."""


class Answers:
    """What is known of one file, and the bytes that it follows from. Use it under HDF5's lock."""

    _last: "Answers | None" = None

    def __init__(self) -> None:
        self.arrays: dict[str, Array | None] = {}
        self.offsets: dict[str, int] = {}
        """Of the arrays that are stored plainly, in one piece."""
        self._read: list[tuple[int, bytes]] = []
        self._room, self._needed = _MOST_BYTES, 0

    def saw(self, at: int, content: memoryview) -> None:
        """Note a read by HDF5."""
        self._room -= len(content)
        if self._room >= 0:
            self._read.append((at, _used(bytes(content))))

    def add(self, path: str, array: Array | None, offset: int | None) -> None:
        """Note what a path holds, and offer all that is known to the next file."""
        self.arrays[path] = array
        if offset:
            self.offsets[path] = offset
        self._needed = len(self._read)
        Answers._last = self if self._room >= 0 else None

    def adopt(self, stream: BinaryIO) -> None:
        """Take over the last file's answers, if they hold for this one, which is open."""
        if (last := Answers._last) is None:
            return
        needed = last._read[: last._needed]
        for at, content in needed:
            stream.seek(at)
            if _used(stream.read(len(content))) != content:
                return
        self.arrays, self.offsets = dict(last.arrays), dict(last.offsets)
        self._read += needed


def _used(content: bytes) -> bytes:
    """Less the file's length and its checksum, and what HDF5 reads in case a header is long."""
    if content.startswith(_SUPERBLOCKS) and len(content) == 48:
        return content[:28] + bytes(8) + content[36:44] + bytes(4)  # HDF5 has checked both
    if content[:5] != b"OHDR\x02" or len(content) < 6:
        return content
    flags = content[5]
    start = 6 + 16 * bool(flags & 32) + 4 * bool(flags & 16)  # times, and limits of attributes
    stop = start + (1 << (flags & 3))
    return content[: stop + int.from_bytes(content[start:stop], "little") + 4]  # and a checksum
