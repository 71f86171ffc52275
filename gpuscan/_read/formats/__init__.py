"""Recognise a file by its content and open it. Each reader is imported when it is first needed."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator
from importlib import import_module
from typing import BinaryIO, NamedTuple

from gpuscan._core import zarr_files
from gpuscan._core.errors import InputError, RunError
from gpuscan._read.formats import packed
from gpuscan._read.formats.contract import File
from gpuscan._read.formats.location import Location
from gpuscan._read.remote import exists
from gpuscan._read.remote.url import Url, is_url

_MOST_OPEN = 32
_HEAD = 1 << 12
_HDF5 = b"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    """A row of the table of formats."""

    reader: str
    """The class that opens it, in the module that the row's key names."""

    family: str
    """What messages call it."""

    suffixes: str
    """In a folder, a file so named is data even if its content is damaged."""

    signature: bytes
    """A pattern for its first bytes. The rows are tried in order."""


_FORMATS = {
    "classic": Format("ClassicFile", "netCDF", "nc nc3 cdf", rb"CDF[\x01\x02\x05]"),
    "hdf5": Format("Hdf5File", "HDF", "nc4 h5 he5 hdf5", _HDF5),
    "hdf4": Format("Hdf4File", "HDF", "hdf h4 he4 hdf4", rb"\x0e\x03\x13\x01"),
    "zarr": Format("ZarrFile", "Zarr", "zarr", rb"PK\x03\x04"),
    "gdal": Format(
        "GdalFile",
        "a GDAL raster",
        "tif tiff jp2",
        rb"II[*+]\0|MM\0[*+]|\0\0\0\x0cjP  |\xff\x4f\xff\x51|EHFA_HEADER"
        rb"|\s*<VRTDataset|(?i:ncols\s)",
    ),
    # A bulletin's heading, or an archive's own, may come first.
    "grib": Format(
        "GribFile", "GRIB", "grib grb grib1 grib2 grb1 grb2", rb"(?s:.*?GRIB...[\x01\x02])"
    ),
}
_NOT_DATA = {
    rb"\x1f\x8b|BZh\d|\x1f\x9d|\xfd7zXZ|\x28\xb5\x2f\xfd": "it is compressed; unpack it first",
    rb"(?s:.{257}ustar)": "it is a tar archive; unpack it first",
    rb"(?i:\s*<(!doctype html|html))": (
        "it is a web page, as a failed login or download leaves; download the data again"
    ),
    rb"version https://git-lfs": "it is a Git LFS pointer; run git lfs pull",
}
_FAMILIES = sorted(dict.fromkeys(row.family for row in _FORMATS.values()), key=lambda f: " " in f)
FORMATS = f"{', '.join(_FAMILIES[:-1])} or {_FAMILIES[-1]}"
_SUFFIXES = {suffix for row in _FORMATS.values() for suffix in row.suffixes.split()}


class UnreadableError(InputError):
    """One file cannot be used."""

    def __init__(self, path: str, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"Cannot read {self.path}: {self.reason}" + "." * (self.reason[-1] != "?")


@contextlib.contextmanager
def blaming(path: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into one sentence that names the file."""
    try:
        yield
    except (UnreadableError, RunError, MemoryError):
        raise
    except Exception as error:
        raise UnreadableError(path, _reason(path, error)) from error


def open_file(location: Location) -> File:
    """Open a file, or reuse one of the few that this process opened last."""
    return _open_file(location, os.getpid())


@functools.lru_cache(maxsize=_MOST_OPEN)
def _open_file(location: Location, process: int) -> File:
    kind = recognise(location) or "gdal"  # GDAL knows many formats that have no signature
    return getattr(import_module(f"{__name__}.{kind}"), _FORMATS[kind].reader)(location)


def has_data_suffix(path: str) -> bool:
    """Whether a name ends as those of some format's files do."""
    return _suffix(path) in _SUFFIXES


def _suffix(path: str) -> str:
    return os.path.splitext(packed.SUFFIX.sub("", path))[1][1:].lower()


def is_zarr(path: str) -> bool:
    """Whether a folder, or a prefix on a server, is a Zarr store."""
    if not is_url(path):
        return any(os.path.isfile(os.path.join(path, mark)) for mark in zarr_files.STORES)
    url = Url(path)
    if url.stem != url and not url.stem.endswith(".zarr"):  # a script may answer to any path
        return False
    return any(exists(url.child(mark)) for mark in zarr_files.STORES)


def recognise(location: Location) -> str | None:
    """The name of the reader, or None for binary content of no known kind."""
    path = location.path
    if not is_url(path):
        if os.path.isdir(path):
            return "zarr"
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError("it is a pipe or a device; save the data to a file first")
    elif (path.endswith(".zarr") or not has_data_suffix(path)) and is_zarr(path):
        return "zarr"
    with location.peek() as stream:
        head = stream.read(_HEAD)
        if not head:
            raise InputError("it is empty; copy or download it again")
        other = next((why for mark, why in _NOT_DATA.items() if re.match(mark, head)), None)
        for kind, row in _FORMATS.items():
            if re.match(row.signature, head) and not (other and kind == "grib"):
                return kind
        if _has_user_block(stream):
            return "hdf5"
    if any(os.path.isfile(f"{stem}.hdr") for stem in (path, os.path.splitext(path)[0])):
        return "gdal"  # raw samples, described by an ENVI or ESRI header
    if any(mark.startswith(head) for mark in (_HDF5, b"CDF", b"GRIB")):
        raise InputError("it is truncated; copy or download it again")
    if other:
        raise InputError(other)
    if len(head) == _HEAD and _suffix(path) in _FORMATS["grib"].suffixes.split():
        return "grib"  # its reader looks further
    if not re.search(rb"[\0-\x08\x0e-\x1a]", head):
        raise InputError(f"it is text, not a raster; give {FORMATS}")
    return None


def _has_user_block(stream: BinaryIO) -> bool:
    """HDF5 may start at any power of two from 512, after whatever its maker put first."""
    for power in range(9, 27):
        stream.seek(1 << power)
        if (found := stream.read(len(_HDF5))) in (_HDF5, b""):
            return bool(found)
    return False


def _reason(path: str, error: Exception) -> str:
    said = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    if isinstance(error, InputError):
        return said
    if isinstance(error, FileNotFoundError) and not os.path.exists(path):
        return "it does not exist; check the path"
    if isinstance(error, PermissionError):
        return "permission is denied; check its owner and mode"
    if "truncated" in said:
        return "it is truncated; copy or download it again"
    return f"it is damaged or truncated ({said}); copy or download it again"
