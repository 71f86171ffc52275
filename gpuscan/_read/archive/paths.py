"""From the paths, globs, folders and URLs that were given to a list of files."""

import functools
import glob
import logging
import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from gpuscan._core import zarr_files
from gpuscan._core.errors import InputError, warn
from gpuscan._read.archive.names import first_and_more
from gpuscan._read.formats import FORMATS, blaming, has_data_suffix, is_zarr, recognise
from gpuscan._read.formats.location import Location
from gpuscan._read.remote import server
from gpuscan._read.remote.url import Url, is_url

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_SIDECAR = re.compile(r"\.(xml|idx|hdr|prj|ovr|msk|tfw|wld|met|md5|sha\d*|dmrpp)$", re.IGNORECASE)
_UNFINISHED = re.compile(r"\.(part|partial|filepart|crdownload|aria2|tmp)$", re.IGNORECASE)
_PACKED = re.compile(r"\.(gz|bz2|z|xz|zst|zip|tar|tgz|7z)$", re.IGNORECASE)
_log = logging.getLogger("gpuscan")


class Listing(tuple[str, ...]):
    """The files that were found. They are not looked for again, so all who ask get the same."""

    @functools.cached_property
    def real(self) -> dict[str, str]:
        """``os.path.realpath`` of each, with each folder looked up once. A URL stays as it is."""
        real_folder, found = functools.cache(os.path.realpath), {}
        for file in self:
            folder, name = os.path.split(file)
            if is_url(file):
                found[file] = file
            elif name in ("", os.curdir, os.pardir) or os.path.islink(file):
                found[file] = os.path.realpath(file)
            else:
                found[file] = os.path.join(real_folder(folder), name)
        return found


def find_files(paths: Paths) -> Listing:
    """Absolute paths and URLs, in the order given; a glob's or a folder's in natural order."""
    if isinstance(paths, Listing):
        return paths
    single = isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable)
    given = [paths] if single else list(paths)  # type: ignore[arg-type]
    if not given or not all(isinstance(path, str | bytes | os.PathLike) for path in given):
        raise InputError("The input must be a path, a glob, a folder or a URL, or a list of them.")
    found = [file for path in given for file in _expand(os.fsdecode(path))]  # type: ignore[arg-type]
    return Listing(_finished([file for file in found if not _SIDECAR.search(file)]) or found)


def sidecars(files: Iterable[str], folders: Iterable[str]) -> dict[str, list[str]]:
    """The files beside each local one that may describe it, such as a.tif.aux.xml and a.hdr."""
    by_stem = defaultdict(list)
    for folder in folders:
        for name in sorted(filter(_SIDECAR.search, glob.glob("*", root_dir=folder))):
            if os.path.isfile(path := os.path.join(folder, name)):
                by_stem[os.path.splitext(path.removesuffix(".aux.xml"))[0]].append(path)
    return {f: by_stem[os.path.splitext(f)[0]] + by_stem[f] for f in files} if by_stem else {}


def natural_key(name: str) -> list[str | int]:
    """Sorts step2 before step10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _expand(path: str) -> list[str]:
    if not path:
        raise InputError("The input's name is empty; give a path, a glob, a folder or a URL.")
    if path.startswith("file://"):
        path = unquote(path.removeprefix("file://"))
    if is_url(path):
        return _expand_url(Url(path))
    path = os.path.expanduser(path)
    matches = [path]
    if not os.path.lexists(path) and glob.has_magic(path):
        _check_folders(path)
        matches = sorted(glob.glob(path, recursive=True), key=natural_key)
        if not matches:
            raise InputError(f"No file matches {path}; check the pattern.")
    files: list[str] = []
    for match in map(os.path.abspath, matches):
        is_folder = os.path.isdir(match) and not is_zarr(match)
        files += (
            _data_among(list(_walk(match, [os.path.realpath(match)])), match)
            if is_folder
            else [match]
        )
    return list(dict.fromkeys(files))


def _finished(files: list[str]) -> list[str]:
    kept = [file for file in files if not _UNFINISHED.search(file)]
    if 0 < len(kept) < len(files):
        _log.info("Unfinished, so left out: %s.", first_and_more(sorted({*files} - {*kept})))
    return kept


def _check_folders(pattern: str) -> None:
    """``glob`` passes in silence over the folders that it cannot look into."""
    names = pattern.split("/")
    for depth, name in enumerate(names):
        needed = os.X_OK | (os.R_OK if glob.has_magic(name) else 0)
        for folder in glob.glob("/".join([*names[:depth], ""]), recursive=True):
            if not os.access(folder, needed) and not folder.endswith("lost+found/"):
                raise InputError(
                    f"Cannot read {os.path.abspath(folder)}, which {pattern} reaches: permission "
                    "is denied; check its owner and mode."
                )


def _walk(folder: str, roots: list[str]) -> Iterator[str]:
    """A link is followed unless it leads into or above the ``roots``, which are walked anyway."""
    with blaming(folder):
        entries = [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    for entry in sorted(entries, key=lambda entry: entry.name):
        if not entry.is_dir() or is_zarr(entry.path):
            yield entry.path
        elif entry.is_symlink():
            real = os.path.realpath(entry.path)
            if all(os.path.commonpath([real, root]) not in (real, root) for root in roots):
                roots.append(real)
                yield from _walk(entry.path, roots)
        elif entry.name != "lost+found":
            yield from _walk(entry.path, roots)


def _expand_url(url: Url) -> list[str]:
    remote = server(url)
    with blaming(url):
        if remote.is_pattern(url):
            if found := sorted(remote.glob(url), key=natural_key):
                return found
            raise InputError("no file matches it; check the pattern")
        if not remote.is_folder(url) or is_zarr(url):
            return [url.child("")]
        return _data_among(list(remote.walk(url)), url)


def _data_among(files: list[str], folder: str) -> list[str]:
    """Leave out a folder's notes and pictures, but not data files that are damaged or packed."""
    files = _finished(sorted((f for f in files if not _SIDECAR.search(f)), key=natural_key))
    known = {file for file in files if has_data_suffix(_PACKED.sub("", file)) or _is_data(file)}
    endings = {*map(_ending, known)} - {""} if len(known) < len(files) else ()
    kept = [file for file in files if file in known or _ending(file) in endings]
    others = sorted(set(files) - set(kept))
    packed = [file for file in others if _PACKED.search(file)]
    if not kept:
        cure = f"unpack {first_and_more(packed)}" if packed else f"give one with {FORMATS}"
        raise InputError(f"The folder {folder} holds no data; {cure}.")
    if packed:
        warn(f"Left out {first_and_more(packed)}; unpack whatever holds data of the series.")
    if others := [file for file in others if not _PACKED.search(file)]:
        _log.info("Not rasters, so left out: %s.", first_and_more(others))
    return kept


def _ending(file: str) -> str:
    return os.path.splitext(_PACKED.sub("", file))[1]


def _is_data(file: str) -> bool:
    try:
        if not file.endswith(".zip"):
            return recognise(Location.of(file)) is not None
        if is_url(file):
            return False
        with zipfile.ZipFile(file) as archive:
            arrays = zarr_files.NODE_3, zarr_files.ARRAY_2
            return any(name.endswith(arrays) for name in archive.namelist())
    except (InputError, zipfile.BadZipFile):
        return False
    except OSError:
        return True  # so that it is reported as unreadable
