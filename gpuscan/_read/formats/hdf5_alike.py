"""Describe an array of an archive once, as long as its own header is the same bytes in each file.

In a file that is just opened, what HDF5 says of a dataset follows from the superblock, the root's
links and the bytes that it goes on to read. So a file that has the same of all three has the same
answer, whatever its global attributes and other arrays, and any other is asked afresh. Values,
those of coordinates too, are always read from the file itself. Use all of this under HDF5's lock.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import h5py

_MOST_BYTES = 1 << 18
_MOST_ANSWERS = 64
_MOST_MISSED = 1 << 12


class Root(NamedTuple):
    """Where every look-up in a file starts."""

    superblock: bytes
    links: dict[bytes, int]


class Reads:
    """What HDF5 has read since ``start``."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.room = -1

    def start(self) -> None:
        """Until now, nothing was noted."""
        self.room = _MOST_BYTES

    def saw(self, at: int, content: memoryview) -> None:
        """Note a read."""
        self.room -= len(content)
        if self.room >= 0:
            self.pieces.append((at, _used(bytes(content))))


class Lesson(NamedTuple):
    """An answer, and all that it follows from."""

    answer: Any
    root: Root | None
    reads: Reads


_lessons: dict[str, Lesson] = {}
_missed: Counter[str] = Counter()


def root_of(stream: BinaryIO, group: Any) -> Root | None:
    """None where more than that may decide: a soft link, or a table of shared messages."""
    stream.seek(0)
    head = stream.read(72)
    # Less the file's length and the checksum, both of which HDF5 has checked.
    if head[:9] == b"\x89HDF\r\n\x1a\n\0" and head[13] == 8:
        superblock = head[:40] + head[48:]
    elif head[:10] in (b"\x89HDF\r\n\x1a\n\x02\x08", b"\x89HDF\r\n\x1a\n\x03\x08"):
        superblock = head[:28] + head[36:44] if head[20:28] == b"\xff" * 8 else b""  # no extension
    else:
        return None
    links: dict[bytes, int] = {}

    def note(name: bytes, info: Any) -> bool | None:
        links[name] = info.u
        return info.type != h5py.h5l.TYPE_HARD or None  # which ends the walk

    return (
        Root(superblock, links)
        if superblock and not group.links.iterate(note, info=True)[0]
        else None
    )


def recall(path: str, root: Root, stream: BinaryIO, learn: Callable[[], Lesson]) -> Any:
    """The answer for a path if it holds for this file too, or else None.

    Learning opens the file again, so it is done ever more rarely while it does not help.
    """
    if not _holds(_lessons.get(path), root, stream):
        if len(_missed) >= _MOST_MISSED:
            _missed.clear()
        _missed[path] += 1
        if _missed[path] < 2 or _missed[path].bit_count() > 1:
            return None
        if len(_lessons) >= _MOST_ANSWERS:
            _lessons.clear()
        _lessons[path] = learn()
        return _lessons[path].answer if _holds(_lessons[path], root, stream) else None
    del _missed[path]
    return _lessons[path].answer


def _holds(lesson: Lesson | None, root: Root, stream: BinaryIO) -> bool:
    if lesson is None or lesson.root != root or lesson.reads.room < 0:
        return False
    for at, content in lesson.reads.pieces:
        stream.seek(at)
        found = stream.read(len(content))
        if found != content and _undated(found) != _undated(content):
            return False
    return True


def _used(content: bytes) -> bytes:
    """Less what HDF5 reads in case an object's header is long."""
    return content[: _header_length(content)]


def _undated(content: bytes) -> bytes:
    """A whole header less its checksum and the times of writing, which old libraries put there."""
    dated = _header_length(content) == len(content) and content[5] & 32
    return content[:6] + content[22:-4] if dated else content


def _header_length(content: bytes) -> int | None:
    if content[:5] != b"OHDR\x02" or len(content) < 6:
        return None
    flags = content[5]
    start = 6 + 16 * bool(flags & 32) + 4 * bool(flags & 16)  # times, and limits of attributes
    stop = start + (1 << (flags & 3))
    return stop + int.from_bytes(content[start:stop], "little") + 4  # and a checksum
