"""Keep what an archive's headers say from run to run, so that only new files are opened."""

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gpuscan._core import caches
from gpuscan._core.errors import listening, warn
from gpuscan._options.reading import ReadOptions
from gpuscan._read.archive.catalogue import AbsentError, is_result
from gpuscan._read.archive.member import Member, Recent, open_member
from gpuscan._read.archive.names import undated
from gpuscan._read.archive.paths import sidecars
from gpuscan._read.archive.views import EXPVER
from gpuscan._read.formats import open_file
from gpuscan._read.formats.location import Location

_FEWEST_FILES = 16
_MOST_COORDINATE_BYTES = 1 << 26
_WRITES_AN_OPENING = 32
_SETTLED_NS = 10**9
"""A file that changed more lately could change again within one tick of its file system's clock."""


class _Entry(NamedTuple):
    versions: list[str]
    """Of the file and its sidecars."""

    found: Member | AbsentError | None
    warnings: list[str]


class Headers:
    """Opens the members of one variable. On its own, it keeps nothing."""

    def __init__(self, files: Sequence[str], options: ReadOptions) -> None:
        self._files, self._options = files, options
        self._recent: Recent = {}

    def member(self, path: str, name: str | None) -> Member | None:
        """None for a result of gpuscan among other files."""
        location = Location.of(path)
        if len(self._files) > 1 and is_result(open_file(location)):
            return None
        return open_member(location, name, self._options, self._recent)

    def save(self) -> None:
        """Keep what was read for the next run."""


class KeptHeaders(Headers):
    """Takes the headers of unchanged local files from the user's cache, unless ``afresh``."""

    def __init__(
        self, files: Sequence[str], name: str | None, options: ReadOptions, afresh: bool
    ) -> None:
        super().__init__(files, options)
        # Other archives may share the folder; this one may gain and lose files at either end.
        folders = [*{*map(os.path.dirname, files)}]
        archive = os.path.commonpath(folders), undated(Path(files[0]).name)
        masks = options.where, options.missing, options.valid_range
        asked = name, masks, bool(options.sel), EXPVER in options.sel
        self._kept = caches.Entry("headers", archive, asked)
        self._sidecars, self._room = sidecars(files, folders), _MOST_COORDINATE_BYTES
        self._counted: set[int] = set()
        self._old: dict[tuple[str, str | None], _Entry] = {}
        self._new: dict[tuple[str, str | None], _Entry] = {}
        self._opened = 0
        if not afresh and (kept := self._kept.load()):
            self._old, self._recent = kept

    @staticmethod
    def suit(files: Sequence[str]) -> bool:
        """Whether the files are many, and of a kind whose changes are plain to see."""
        return len(files) >= _FEWEST_FILES and all(map(os.path.isfile, files))

    def member(self, path: str, name: str | None) -> Member | None:
        own = path, *self._sidecars.get(path, ())
        versions = [Location.of(each).version for each in own]
        entry, settled = self._old.get((path, name)), True
        if entry is None or entry.versions != versions:
            settled = all(time.time_ns() - os.stat(f).st_ctime_ns >= _SETTLED_NS for f in own)
            with listening(quiet=True) as heard:
                try:
                    entry = _Entry(versions, super().member(path, name), heard)
                except AbsentError as error:
                    entry = _Entry(versions, AbsentError(*error.args), heard)
            self._opened += 1
        if settled and self._has_room_for(entry):
            self._new[path, name] = entry
        for text in entry.warnings:
            warn(text)
        if isinstance(entry.found, AbsentError):
            raise AbsentError(*entry.found.args)
        return entry.found

    def save(self) -> None:
        """All are written anew, so the few latest files are opened again until that is dearer."""
        if 0 < len(self._new) <= _WRITES_AN_OPENING * self._opened**2:
            self._kept.save((self._new, self._recent))

    def _has_room_for(self, entry: _Entry) -> bool:
        """Files may each have large coordinates of their own, which joining lets go of."""
        coords = entry.found.coords.values() if isinstance(entry.found, Member) else ()
        own = {id(each): each.nbytes for each in coords if id(each) not in self._counted}
        if sum(own.values()) > self._room:
            return False
        self._room -= sum(own.values())
        self._counted.update(own)
        return True
