"""Check the path of a picture or a page before the work that fills it begins."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from gpuscan._errors import InputError

PICTURES = (".png", ".pdf", ".svg")
PAGES = (".html", ".htm")


def check_new_file(
    path: str | Path, suffixes: Sequence[str], *, inputs: Iterable[str | Path], overwrite: bool
) -> Path:
    """Refuse a path that cannot or must not be written, and return it. Nothing is left behind."""
    if "://" in str(path):
        raise InputError(f"Cannot write {path}; give a path on this machine.")
    path = Path(os.path.expanduser(path))
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"Cannot tell the format of {path}; end its name with {' or '.join(suffixes)}."
        )
    real = Path(os.path.realpath(path))
    for given in inputs:
        source = Path(os.path.realpath(given))
        if source == real or (source in real.parents and _is_zarr(source)):
            raise InputError(f"Writing {path} would change {given}; choose another path.")
    check_folder(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; add --overwrite to replace it, or choose another path.")
    return path


def check_folder(path: Path) -> None:
    """Refuse a path beside which no file can be made. Only trying tells, on a read-only mount."""
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
        path.exists()  # raises for a name that is too long
    except FileNotFoundError:
        raise InputError(
            f"Cannot write {path}: there is no folder {path.parent}; make it, or choose another "
            "path."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); choose another path.") from None


def _is_zarr(folder: Path) -> bool:
    marks = ("zarr.json", ".zgroup", ".zarray")
    return folder.suffix == ".zarr" or any(os.path.exists(folder / mark) for mark in marks)
