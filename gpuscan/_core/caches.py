"""Where work is kept from one run to the next."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_MOST_ENTRIES = 256

memory_is_budgeted = ContextVar("memory_is_budgeted", default=False)
"""If so, a cache is filled, and a block judged, sparingly rather than quickly."""


def cache_folders(kind: str) -> Iterator[Path]:
    """The folders for one kind of thing, best first. They may not exist, or be read-only."""
    name = f"gpuscan-{kind}"
    for variable in "GPUSCAN_CACHE_DIR", "NUMBA_CACHE_DIR":
        if folder := os.environ.get(variable):
            yield Path(folder, name)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(os.path.join("~", ".cache"))
    if os.path.isabs(home):
        yield Path(home, name)
    if shared := _own_temporary_folder(name):
        yield shared


@functools.cache
def code_digest(folders: tuple[str, ...], libraries: tuple[str, ...]) -> str:
    """Changes with the source in some of the package's folders, with Python and with libraries."""
    from importlib.metadata import version

    digest = hashlib.sha256(repr((sys.version, *map(version, libraries))).encode())
    for folder in folders:
        for path in sorted(Path(__file__).parents[1].joinpath(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class Entry:
    """An object that is kept for later runs of the same code. Any fault only loses it."""

    def __init__(self, kind: str, *key: object) -> None:
        code = code_digest((".",), ("numpy", "xarray"))
        self._kind, self._name = kind, hashlib.sha256(ascii((key, code)).encode()).hexdigest()[:32]

    def load(self) -> Any:
        """None if there is none."""
        for folder in cache_folders(self._kind):
            with contextlib.suppress(Exception), open(folder / self._name, "rb") as stream:
                if _is_private(os.fstat(stream.fileno())):  # unpickling can run code
                    return pickle.load(stream)
        return None

    def save(self, content: object) -> None:
        """The oldest entries make way."""
        for folder in cache_folders(self._kind):
            try:
                return _write(folder / self._name, pickle.dumps(content))
            except Exception as error:
                logging.getLogger("gpuscan").debug("No cache in %s: %r", folder, error)
        return None

    def drop(self) -> None:
        """Forget it."""
        for folder in cache_folders(self._kind):
            with contextlib.suppress(OSError):
                (folder / self._name).unlink()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        new = Path(folder, path.name)
        new.touch(0o600)
        new.write_bytes(content)
        new.replace(path)
    for old in sorted(path.parent.glob("[!.]*"), key=os.path.getmtime)[:-_MOST_ENTRIES]:
        old.unlink()


def _is_private(status: os.stat_result) -> bool:
    """Whether nobody else can write to a file or folder."""
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


def _own_temporary_folder(name: str) -> Path | None:
    """A private folder, since what is cached there will be run."""
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        folder = Path(tempfile.gettempdir(), f"{name}-{user}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if stat.S_ISDIR(found.st_mode) and _is_private(found) else None
