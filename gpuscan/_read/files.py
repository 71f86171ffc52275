"""Open one variable of one or many files."""

import itertools
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gpuscan._core.boxes import of_lengths
from gpuscan._core.errors import InputError, warn
from gpuscan._options.reading import ReadOptions
from gpuscan._read.archive.agreement import conform
from gpuscan._read.archive.catalogue import (
    AbsentError,
    is_result,
    nothing_to_scan,
    worth_scanning,
)
from gpuscan._read.archive.headers import Headers, KeptHeaders
from gpuscan._read.archive.join import join
from gpuscan._read.archive.member import Member
from gpuscan._read.archive.names import first_and_more, kinds_of, unnumbered
from gpuscan._read.archive.paths import Paths, find_files
from gpuscan._read.archive.reading import Reading, read_part
from gpuscan._read.archive.views import open_view
from gpuscan._read.formats import UnreadableError, blaming
from gpuscan._read.formats.contract import AmbiguousError, File
from gpuscan._read.formats.location import Location
from gpuscan._read.source import Source

_log = logging.getLogger("gpuscan")
_ALL_RESULTS = "The inputs are all results; give the data itself."


def open_source(
    paths: Paths,
    name: str | None = None,
    options: ReadOptions | None = None,
    *,
    cache: Literal["no", "yes", "afresh"] = "no",
) -> Source:
    """Open a variable lazily. ``paths`` is a path, glob, folder or URL, or a list of them.

    With a ``cache``, the headers of an archive's unchanged files are not read again.
    """
    options = options or ReadOptions()
    skipped: dict[str, str] = {}
    files = _distinct(find_files(paths))
    headers = Headers(files, options)
    if cache != "no" and KeptHeaders.suit(files):
        headers = KeptHeaders(files, name, options, afresh=cache == "afresh")
    members = _open_members(files, headers, name, options, skipped)
    headers.save()
    source = join(members, options)
    if options.skip_unreadable and len(members) > 1:
        # Damage inside a chunk shows only when it is read, too late to leave the file out.
        checked: set[str] = set()
        while damaged := _damaged(source, checked):
            skipped |= damaged
            members = [member for member in members if member.path not in skipped]
            if not members:
                raise UnreadableError(*damaged.popitem())
            source = join(members, options)
    for path, reason in itertools.islice(skipped.items(), 10):
        warn(f"Left out {path}: {reason}.")
    if len(skipped) > 10:
        warn(f"Left out {len(skipped):,} files in all.")
    _explain_options(members[0], options)
    return replace(source, skipped=skipped)


def list_variables(paths: Paths) -> list[str]:
    """The variables that are worth scanning, in files of each kind."""
    return variables_in(end_files(paths), worth_scanning)


def variables_in(files: Mapping[str, File], names_in: Callable[[File], list[str]]) -> list[str]:
    """The variables that ``names_in`` finds, each under its name in the first file that has it."""
    names: dict[str, str] = {}
    for path, file in files.items():
        with blaming(path):
            for name in names_in(file):
                names.setdefault(file.arrays[name].identity or name, name)
    if not names:
        path, file = next(iter(files.items()))
        raise UnreadableError(path, nothing_to_scan(file))
    return list(dict.fromkeys(names.values()))


def end_files(paths: Paths) -> dict[str, File]:
    """The first and last inputs that open among those named alike, such as tas_*.nc and pr_*.nc.

    A forecast's first hour lacks some fields. Whether others may fail is for ``open_source``.
    """
    errors, files, found = [], find_files(paths), {}
    for order in (each for kind in kinds_of(files) for each in (kind, kind[:0:-1])):
        for path in order:
            try:
                with blaming(path):
                    file = open_view(Location.of(path))
                    if len(files) == 1 or not is_result(file):
                        found[path] = file
                        break
            except UnreadableError as error:
                errors.append(error)
    if not found:
        raise errors[0] if errors else InputError(_ALL_RESULTS)
    return found


def _distinct(files: Sequence[str]) -> list[str]:
    distinct = list(dict.fromkeys(files))
    if len(distinct) < len(files):
        again = next(file for file, once in itertools.zip_longest(files, distinct) if file != once)
        warn(f"{again} is given twice; its repeated time steps are kept once.")
    return distinct


def _open_members(
    files: list[str],
    headers: Headers,
    name: str | None,
    options: ReadOptions,
    skipped: dict[str, str],
) -> list[Member]:
    members: list[Member] = []
    lacking: list[UnreadableError] = []
    for path in files:
        try:
            with blaming(path):
                first = members[0].array if members else None
                member = headers.member(path, (first.identity or first.path) if first else name)
        except UnreadableError as error:
            cause = error.__cause__
            if isinstance(cause, AmbiguousError):
                raise cause from None
            if len(files) == 1 or isinstance(getattr(cause, "__cause__", None), ImportError):
                raise
            if isinstance(cause, AbsentError) and name is not None:
                lacking.append(error)
            elif options.skip_unreadable:
                skipped[path] = error.reason
            elif isinstance(cause, AbsentError):
                what = f"their variables, as only the first has {members[0].array.path}"
                raise InputError(
                    f"{members[0].path} and {path} differ in {what}; choose one with --var."
                ) from error
            else:
                raise UnreadableError(path, f"{error.reason}, or give --skip-unreadable") from error
            continue
        if member is None:
            _log.info("Left out %s, which is a result of gpuscan.", path)
        else:
            members.append(conform(members[0], member, files) if members else member.copy())
    if not members:
        reasons = {error.path: error.reason for error in lacking} | skipped
        for path, reason in reasons.items():
            raise UnreadableError(f"any of the {len(files):,} files, such as {path}", reason)
        raise InputError(_ALL_RESULTS)
    _tell_of_lacking([error.path for error in lacking], members)
    return members


def _tell_of_lacking(paths: list[str], members: list[Member]) -> None:
    """Files of other variables get a note; those named like the series' own are a gap in it."""
    if paths:
        own = {unnumbered(os.path.basename(member.path)) for member in members}
        gaps = [path for path in paths if unnumbered(os.path.basename(path)) in own]
        text = f"Left out, for lack of {members[0].array.path}: {first_and_more(gaps or paths)}."
        warn(text) if gaps else _log.info("%s", text)


def _damaged(source: Source, checked: set[str]) -> dict[str, str]:
    """Read the compressed files that are not yet checked, a few chunks at a time."""
    damaged: dict[str, str] = {}
    reading = source.read
    if not source.compressed or not isinstance(reading, Reading):
        return damaged
    _log.info("Reading every file once to find the unreadable ones.")
    for box in of_lengths(source.chunks).merged(1 << 22):
        for part in reading.parts_in(box):
            if (path := part.location.path) not in checked and path not in damaged:
                try:
                    read_part(part, reading.target)
                except UnreadableError as error:
                    damaged[path] = error.reason
    checked.update(source.files)
    return damaged


def _explain_options(member: Member, options: ReadOptions) -> None:
    """Say how the user's numbers were taken, where there are two ways."""
    decoder, (scale, offset, _) = member.decoder, member.decoder.packing
    packed = decoder.dtype.kind != "f" and (scale, offset) != (1, 0)
    for mask in decoder.masks:
        if packed and mask.rule == "--valid-range" and mask.low <= mask.high:
            low, high = sorted(end * scale + offset for end in (mask.low, mask.high))
            _log.info(
                "The valid range keeps stored values %d to %d, which are %.7g to %.7g %s(whole "
                "numbers are taken as stored values, and decimals as physical ones).",
                *(mask.low, mask.high, low, high),
                f"{member.array.attrs.get('units', '')} ".lstrip(),
            )
    if options.missing and "missing_value" in member.array.attrs:
        declared = member.array.attrs["missing_value"]
        if not np.array_equal(declared, member.array.attrs.get("_FillValue")):  # type: ignore[arg-type]
            _log.info("--missing takes the place of the file's missing_value, %s.", declared)
