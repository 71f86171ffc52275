"""S3, and any other protocol that fsspec has. Their own clients try passing faults again."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator
from glob import has_magic
from typing import Any

import fsspec

from gpuscan._core import zarr_files
from gpuscan._core.errors import InputError
from gpuscan._read.remote.contract import AbsentError, RefusedError, ServerError, Stat
from gpuscan._read.remote.url import Url

_PIECE = 1 << 23


def filesystem(url: Url) -> Any:
    """The fsspec file system of a URL."""
    protocol = url.partition("://")[0].lower()
    options: dict[str, Any] = {}
    if protocol == "s3":
        options = {"use_listings_cache": False}
        if not fsspec.config.conf.get("s3", {}).keys() & {"key", "anon", "profile"}:
            settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
            options["anon"] = _s3_is_anonymous(settings)
    try:
        return fsspec.filesystem(protocol, **options)
    except (ImportError, TypeError, ValueError) as error:
        raise InputError(
            f"{url} cannot be reached ({error}); give a path, or an s3:// or https:// URL."
        ) from error


def stat(url: Url) -> Stat:
    """The size of one object, which takes no listing."""
    with _asking(url) as system:
        info = system.info(url)
    if info["type"] != "file":
        raise AbsentError
    return Stat(int(info["size"]), True)


def stream(url: Url, start: int, stop: int | None, known: Stat | None) -> Iterator[bytes]:
    """The bytes from ``start`` to ``stop`` or the end."""
    with _asking(url) as system:
        if known is None and not start and stop is None:
            yield system.cat_file(url)
            return
        size = (known or stat(url)).size or 0
        stop = size if stop is None else min(stop, size)
        for at in range(start, stop, _PIECE):
            end = min(at + _PIECE, stop)
            data = system.cat_file(url, start=at, end=end)
            if len(data) not in (end - at, size):
                raise ServerError(url, "the server sends other bytes than those asked for")
            yield data[at:end] if len(data) == size else data


def names(folder: Url) -> list[str]:
    """What lies directly below a prefix."""
    with _asking(folder) as system:
        return [name.rstrip("/").rpartition("/")[2] for name in system.ls(folder, detail=False)]


def is_pattern(url: Url) -> bool:
    """Whether it has a wildcard."""
    return has_magic(url)


def is_folder(url: Url) -> bool:
    """An object is looked for first, as many buckets give objects and refuse lists."""
    if url.endswith("/"):
        return True
    with contextlib.suppress(AbsentError, RefusedError), _asking(url) as system:
        return system.info(url)["type"] == "directory"
    return False


def glob(pattern: Url) -> list[Url]:
    """The objects and prefixes that match."""
    with _asking(pattern) as system:
        return [Url(system.unstrip_protocol(name)) for name in system.glob(pattern)]


def walk(folder: Url) -> Iterator[Url]:
    """Every object below a prefix, and every Zarr store."""
    with _asking(folder) as system:
        found = map(system.unstrip_protocol, system.find(folder))
    return map(Url, {re.sub(r"(\.zarr)/.*", r"\1", name) for name in found})


def marks(url: Url) -> dict[str, dict[str, Any]]:
    """What changes with an object or with any in a Zarr store; unlisted, with its metadata."""
    with contextlib.suppress(RefusedError), _asking(url) as system:
        info = system.info(url)
        return {info["name"]: info} if info["type"] == "file" else system.find(url, detail=True)
    found = {}
    for name in zarr_files.WATCHED:
        with contextlib.suppress(AbsentError, RefusedError), _asking(url) as system:
            found[name] = system.info(url.child(name))
    return found


@contextlib.contextmanager
def _asking(url: Url) -> Iterator[Any]:
    system = filesystem(url)
    try:
        yield system
    except (InputError, ServerError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise AbsentError from None
    except Exception as error:  # not chained: a reply may quote a key, and an error a proxy's login
        said = re.sub(r"""\w+://[^\s"']+""", lambda found: Url(found[0]), str(error)).rstrip(".")
        if isinstance(error, PermissionError) or "credential" in said:
            raise RefusedError("the server refuses access; check your credentials") from None
        said = said or type(error).__name__
        raise ServerError(url, f"the server fails ({said}); check the URL, or try later") from None


@functools.cache
def _s3_is_anonymous(environment: frozenset[tuple[str, str]]) -> bool:
    """Public buckets refuse nobody, but s3fs asks for credentials unless told not to."""
    import botocore.session

    return botocore.session.get_session().get_credentials() is None
