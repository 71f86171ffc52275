"""The table of the formats of results, and what a path holds already."""

from __future__ import annotations

import errno
import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from gpuscan._core.errors import InputError, require

if TYPE_CHECKING:
    import xarray as xr

    from gpuscan._options.job import Job, Progress
    from gpuscan._scan.scan import Scan

PROGRESS = ".progress"
"""The folder of notes in an unfinished store."""

EARLIER = ".earlier"
"""In the store behind an update of netCDF: a link to the old file, where the kept chunks stay."""

LENT = ".lent.json"
"""In each group of that store: for each span that is kept, its number in the old file."""


class FormatModule(Protocol):
    """The functions of a format's module. Zarr, which is the store itself, has the first three."""

    def global_attrs(self, path: Path) -> dict[str, Any]:
        """At least gpuscan's own. The path may hold anything."""

    def open_variables(self, path: Path) -> dict[str, xr.Dataset]:
        """Each scanned variable's result, undecoded and lazy."""

    def how_to_open(self, path: Path) -> str:
        """A sentence for the summary."""

    def check_fits(self, scans: Sequence[Scan]) -> None:
        """Refuse, before the scan, what the format cannot hold."""

    def write(
        self, store: Path, path: Path, scans: Sequence[Scan], job: Job, progress: Progress
    ) -> None:
        """Copy a finished store to a new file."""


class Format(NamedTuple):
    """``name`` is that of its module, and of the extra that brings the library which it needs."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    needs: str | None = None

    @property
    def is_store(self) -> bool:
        """Whether it is the folder that a run fills, so that nothing is copied."""
        return not self.signatures

    @property
    def module(self) -> FormatModule:
        """Imported when it is first wanted."""
        if self.needs:
            require(self.needs, self.name, f"A {self.suffixes[0]} result")
        return import_module(f"{__name__}.{self.name}")


FORMATS = (
    Format("zarr", (".zarr",)),
    Format("netcdf", (".nc", ".nc4"), (b"\x89HDF",)),
    Format("geotiff", (".tif", ".tiff"), (b"II", b"MM"), needs="rasterio"),
)


@dataclass(frozen=True)
class State:
    """What a result, or an unfinished store, says of itself."""

    complete: bool
    record: dict[str, Any]
    """Empty for a result that was saved from Python."""
    flat: bool = field(default=False, compare=False)


def format_by_name(path: Path) -> Format:
    """The format to write."""
    for row in FORMATS:
        if path.suffix.lower() in row.suffixes:
            return row
    *others, last = (row.suffixes[0] for row in FORMATS)
    raise InputError(
        f"Cannot tell the format of {path}; end its name with {', '.join(others)} or {last}."
    )


def format_by_content(path: Path) -> Format:
    """The format to read."""
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(8)
    for row in FORMATS:
        if path.is_dir() if row.is_store else start.startswith(row.signatures):
            return row
    raise LookupError(f"{path} is in no format of results")


def root_attrs(path: Path) -> dict[str, Any]:
    """gpuscan's own global attributes. There are none where the path holds no result."""
    try:
        attrs = format_by_content(path).module.global_attrs(path)
        if "gpuscan_format_version" not in attrs:
            return {}
        return {key: value for key, value in attrs.items() if key.startswith("gpuscan_")}
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        return {}


def read_state(path: Path) -> State | None:
    """None where the path holds no result."""
    if not (attrs := root_attrs(path)):
        return None
    try:
        record = dict(json.loads(attrs["gpuscan_job"]))
    except (KeyError, TypeError, ValueError):
        record = {}
    return State(str(attrs.get("gpuscan_complete", 1)) == "1", record, "gpuscan_flat" in attrs)


def write_error(path: Path, error: object) -> OSError:
    """The likely cause of a library's failure to write."""
    if shutil.disk_usage(path.parent).free < 1 << 25:
        return OSError(errno.ENOSPC, "No space left on device")
    return OSError(f"Writing the file failed ({error}), as it does when the disk or quota is full")
