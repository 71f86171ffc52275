"""The room that inputs take where they are kept."""

import os
import posixpath
from collections.abc import Sequence

from gpuscan._core import zarr_files
from gpuscan._read.remote import server
from gpuscan._read.remote.url import Url, is_url


def sizes_of(original: Sequence[str], copy: Sequence[str]) -> dict[str, float] | None:
    """The bytes of two sets of files and their ratio, if both are known."""
    before, after = _stored_bytes(original), _stored_bytes(copy)
    if not (before and after):
        return None
    return {"original": before, "copy": after, "ratio": before / after}


def _stored_bytes(files: Sequence[str]) -> int | None:
    """The size of files and Zarr stores; None if there are none, or a server does not tell."""
    sizes = [size for file in files for size in (_remote if is_url(file) else _local)(file)]
    return None if not sizes or None in sizes else sum(filter(None, sizes))


def _local(path: str) -> list[int | None]:
    inside = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names]
    return [os.path.getsize(file) if os.path.exists(file) else None for file in inside or [path]]


def _remote(path: str) -> list[int | None]:
    marks = server(url := Url(path)).marks(url)
    names = {posixpath.basename(name) for name in marks}
    # Nothing, or an unlisted store.
    if names != {""} and names <= {"", *zarr_files.WATCHED}:
        return [None]
    return [details.get("size") for details in marks.values()]
