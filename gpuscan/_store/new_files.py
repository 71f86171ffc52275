"""A small new file: check its path before the work begins, and write it whole or not at all."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from gpuscan._core import zarr_files
from gpuscan._core.errors import InputError

PICTURES = (".png", ".pdf", ".svg")
PAGES = (".html", ".htm")


def check_new_file(
    path: str | Path, suffixes: Sequence[str], *, inputs: Iterable[str | Path], overwrite: bool
) -> Path:
    """Refuse a path that cannot or must not be written, and return it. Nothing is left behind."""
    if "://" in str(path):
        raise InputError(f"Cannot write {path}; give a path on this machine.")
    given, path = str(path), Path(os.path.expanduser(path))
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"Cannot tell the format of {given!r}; end its name with {' or '.join(suffixes)}."
        )
    for folder in Path(os.path.realpath(path)).parents:
        if (
            any(os.path.exists(folder / mark) for mark in zarr_files.NODES)
            or folder.suffix == ".zarr"
        ):
            raise InputError(f"{path} would lie inside the store {folder}; choose another path.")
    check_folder(path, path)
    if not os.path.lexists(path):
        return path
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a {'folder' if path.is_dir() else 'device'}; name a file.")
    if path.exists() and any(map(path.samefile, _local_files(inputs))) and not _is_own(path):
        raise InputError(f"Writing {path} would replace an input; choose another path.")
    if not overwrite:
        raise InputError(f"{path} exists; add --overwrite to replace it, or choose another path.")
    return path


def _local_files(inputs: Iterable[str | Path]) -> list[str]:
    from gpuscan._read.archive.paths import find_files

    local = [given for given in inputs if "://" not in str(given).removeprefix("file://")]
    return [file for file in find_files(local) if os.path.exists(file)] if local else []


def _is_own(path: Path) -> bool:
    """Whether it is a netCDF file from an earlier run, which reading leaves out."""
    from gpuscan._read.archive.catalogue import is_result
    from gpuscan._read.formats import blaming, open_file
    from gpuscan._read.formats.location import Location

    with contextlib.suppress(InputError), blaming(str(path)):
        return path.suffix.lower() == ".nc" and is_result(open_file(Location.of(str(path))))
    return False


def check_folder(path: Path, name: Path) -> None:
    """Refuse a path at which nothing can be made, under the name that the user gave."""
    folder = path.parent
    if not os.path.isdir(folder):
        raise InputError(
            f"Cannot write {name}: there is no folder {folder}; make it, or choose another path."
        )
    try:
        tempfile.TemporaryFile(dir=folder).close()  # only trying tells, on a read-only mount
        with contextlib.suppress(FileNotFoundError):
            path.lstat()  # raises for a name that is too long
    except OSError as error:
        raise InputError(f"Cannot write {name} ({error.strerror}); choose another path.") from None


def write_whole(path: Path, content: bytes) -> None:
    """Replace ``path`` in one step, so that a failure leaves what was there."""
    draft = path.with_name(f".gpuscan-{os.urandom(6).hex()}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); choose another path.") from error
    finally:
        if os.path.exists(draft):
            draft.unlink()
