"""Write files so that a power cut leaves each whole or absent, and in the order written."""

import contextlib
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_FLUSHES_AT_ONCE = 16  # a file system commits those that wait together


def make_folder(folder: Path, inside: Path) -> None:
    """Make a folder and those above it, but never ``inside``, which may have been removed."""
    if folder != inside and not folder.is_dir():
        make_folder(folder.parent, inside)
        folder.mkdir(exist_ok=True)
        flush(folder.parent)


def write_durably(path: Path, content: bytes) -> None:
    """The file is whole or absent after a power cut, and there once this returns."""
    new = path.with_name(f"{uuid.uuid4().hex}.partial")
    with new.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
    flush(path.parent)


def flush_tree(folder: Path) -> None:
    """Put all that a folder holds on the disk."""
    paths = [os.path.join(at, name) for at, _, files in os.walk(folder) for name in (*files, "")]
    shares = [paths[start::_FLUSHES_AT_ONCE] for start in range(_FLUSHES_AT_ONCE)]
    with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as threads:
        list(threads.map(lambda share: list(map(flush, share)), shares))


def flush(path: Path | str) -> None:
    """Put a file, or the names in a folder, on the disk."""
    with contextlib.suppress(OSError):  # some systems cannot open a folder, or flush one
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
