"""Where a file is, and its bytes: on a local disk, or on a server."""

import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import BinaryIO

from gpuscan._read.formats import packed
from gpuscan._read.remote.files import RemoteFile, Span
from gpuscan._read.remote.url import Url, is_url


@dataclass(frozen=True)
class Location:
    """A file or a Zarr store as it was when it was opened, so that no cache outlives a change."""

    path: str
    version: str

    @classmethod
    def of(cls, path: str) -> "Location":
        """The present state of an absolute path or a URL."""
        if is_url(path):
            return cls(Url(path), uuid.uuid4().hex)
        return cls(path, _version(path) or uuid.uuid4().hex)

    def is_unchanged(self) -> bool:
        """Whether it is a local file that is still as it was."""
        return _version(self.path) == self.version

    @property
    def by_ranges(self) -> bool:
        """Whether it is read in parts from a server. Simple ones can only send a whole file."""
        return is_url(self.path) and not self._named_as_packed and self._remote.stat.ranged

    def open(self) -> BinaryIO:
        """A seekable stream, unpacked if need be."""
        return self._remote.open() if self.by_ranges else open(self.local_path(), "rb")

    def peek(self) -> AbstractContextManager[BinaryIO]:
        """The same for a look at the start, which need not unpack all of the file."""
        if not self.by_ranges and packed.opener(stored := self._stored_path(), self.version):
            return packed.unpacking(stored, self.version)
        return self.open()

    def size(self) -> int:
        """The length in bytes."""
        if self.by_ranges:
            return self._remote.stat.size or 0
        return os.path.getsize(self.local_path())

    def read_spans(self, spans: Iterable[Span]) -> Iterator[bytes | memoryview]:
        """The bytes at each position and length in turn; fewer where the file ends."""
        if self.by_ranges:
            yield from self._remote.read_spans(spans)
            return
        with self.open() as stream:
            for start, length in spans:
                stream.seek(start)
                yield stream.read(length)

    def local_path(self) -> str:
        """The content on a local disk, downloaded and unpacked if need be. Ask for each use."""
        path = self._stored_path()
        if packed.opener(path, self.version):
            return packed.unpacked_copy(path, self.version)
        return path

    def _stored_path(self) -> str:
        return self._remote.download() if is_url(self.path) else self.path

    @property
    def _named_as_packed(self) -> bool:
        return bool(packed.SUFFIX.search(Url(self.path).stem))

    @property
    def _remote(self) -> RemoteFile:
        return RemoteFile(Url(self.path), self.version)


def _version(path: str) -> str | None:
    """None unless it is a regular file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    regular = stat.S_ISREG(status.st_mode)
    return f"{status.st_ino} {status.st_size} {status.st_ctime_ns}" if regular else None
