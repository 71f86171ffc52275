"""What a result was made from, so that a later run can tell whether anything has changed."""

import contextlib
import hashlib
import json
import math
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gpuscan._core.errors import warn
from gpuscan._core.figures import FORMAT_VERSION
from gpuscan._options.job import KEYS, Comparison, Job
from gpuscan._read.archive.paths import Listing
from gpuscan._read.formats import UnreadableError, blaming
from gpuscan._read.remote import server
from gpuscan._read.remote.url import Url, is_url
from gpuscan._scan.scan import Scan
from gpuscan._scan.spans import Span
from gpuscan._store.formats import read_state
from gpuscan._version import __version__

Record = dict[str, Any]

_REMOTE_MARKS = ("size", "ETag", "LastModified", "Last-Modified", "updated", "mtime")


def make_record(job: Job, files: Listing) -> Record:
    """All that is known without opening a file. The engine is no part of it: all engines agree."""
    options = {"block": job.block, "by": job.by, "curves": job.curves}
    record = {
        "format": FORMAT_VERSION,
        "files": {real: _stamp(file) for file, real in files.real.items()},
        "options": options | asdict(job.rule) | asdict(job.reading),
        "asked": {"var": job.var, "all_vars": job.all_vars, "dim": job.dim},
    }
    if isinstance(job, Comparison):
        record["compared"] = [*map(Listing(job.inputs).real.get, job.inputs), job.copy_var]
    return json.loads(json.dumps(record))


def with_scans(record: Record, scans: Sequence[Scan], files: Listing) -> Record:
    """Add what the names and the defaults turned out to mean, and forget other results."""
    read = [files.real.get(file, file) for scan in scans for file in scan.source.files]
    skipped = {files.real.get(file, file) for scan in scans for file in scan.source.skipped}
    used, stamps = {*read, *skipped}, record["files"].items()
    return record | {
        "files": {f: stamp for f, stamp in stamps if f in used or not read_state(Path(f))},
        "variables": {scan.name: sorted(map(str, scan.layout.pooled)) for scan in scans},
        "order": _digest(read),
        "skipped": sorted(skipped),
    }


def span_digests(record: Record, scan: Scan, spans: Sequence[Span], files: Listing) -> list[str]:
    """For each span, a digest of all that decides its figures."""
    if scan.layout.windows is None:
        return [""]
    if scan.sides:  # one span, which any change redoes
        return [_digest([__version__, record])]
    whole = __version__, *(record[key] for key in ("format", "options", "variables"))
    digests, real = [], files.real
    for span in spans:
        layout, shares = span.scan.layout, scan.source.files_behind(span.box).items()
        behind = [(real[f], record["files"][real[f]], share) for f, share in shares]
        windows = (
            [np.r_[steps].tobytes() for steps in layout.windows.steps] if layout.windows else []
        )
        digests.append(_digest([*whole, dict(layout.sizes), *windows, *behind]))
    return digests


def changed_since(record: Record, scans: Sequence[Scan], files: Listing) -> list[str]:
    """The files read that are no longer as they were, in phrases."""
    read = {file for scan in scans for file in scan.source.files}
    now = {real: _stamp(file) for file, real in files.real.items() if file in read}
    return list(_file_changes({f: record["files"][f] for f in now}, now))


def warn_of_vanished(old: Record, new: Record) -> None:
    """An update leaves out what is gone, which a full disk or a lost mount may have taken."""
    if gone := [file for file in old.get("files", ()) if file not in new["files"]]:
        more = f" and {len(gone) - 1:,} more files were" if len(gone) > 1 else " was"
        warn(
            f"{gone[0]}{more} among the inputs of the last result, but not of this one, which "
            "therefore covers less."
        )


def plainly_same(old: Record, new: Record) -> bool:
    """Whether two jobs are the same even before the new one's inputs are opened."""
    return not old.get("skipped") and all(
        old.get(key) == new.get(key) and (key != "files" or list(old[key]) == list(new[key]))
        for key in ("format", "files", "options", "asked", "compared")
    )


def changes(old: Record, new: Record) -> list[str]:
    """How a job differs from an earlier one, in phrases. An older format is no difference."""
    if not old:
        return ["it does not record its inputs"]
    if old.get("format", math.inf) > new["format"]:
        return ["a later version of gpuscan wrote it"]
    if old.get("compared") != new.get("compared"):
        return ["it is of another comparison" if old.get("compared") else "it is a scan"]
    found = list(_file_changes(old["files"], new["files"]))
    for name, value in new["options"].items():
        before, now = (_text(v) for v in (old["options"].get(name, _default(name)), value))
        if before != now:
            found.append(f"{name} was {before} and is now {now}")
    if list(old["variables"]) != list(new["variables"]):
        found.append(f"it holds {', '.join(old['variables'])}, not {', '.join(new['variables'])}")
    elif old["variables"] != new["variables"]:
        before, now = (_text(next(iter(r["variables"].values()))) for r in (old, new))
        found.append(f"dim was {before} and is now {now}")
    if not found and old["skipped"] != new["skipped"]:
        found.append("other inputs could be read then")
    if not found and old["order"] != new["order"]:
        found.append("the inputs were in another order")
    return found


def _file_changes(old: dict[str, str], new: dict[str, str]) -> Iterator[str]:
    kinds = {
        "new": [file for file in new if file not in old],
        "no longer among the inputs": [file for file in old if file not in new],
        "changed": [file for file in new if old.get(file, new[file]) != new[file]],
    }
    for kind, files in kinds.items():
        if len(files) == 1:
            yield f"{files[0]} {'has' if kind == 'changed' else 'is'} {kind}"
        elif files:
            verb = "have" if kind == "changed" else "are"
            yield f"{files[0]} and {len(files) - 1:,} more {verb} {kind}"


def _default(key: str) -> Any:
    """What a record means that is older than an option."""
    row = KEYS[key]
    return row.default_factory() if callable(row.default_factory) else row.default


def _text(value: Any) -> str:
    return "unset" if value in (None, [], (), {}) else json.dumps(value, sort_keys=True)


def _stamp(file: str) -> str:
    """Changes when the file does, or any file in a Zarr store."""
    try:
        with blaming(file):
            return _digest(_remote_marks(Url(file)) if is_url(file) else _local_marks(file))
    except UnreadableError:  # the reader will say what is wrong with it
        return "unreadable"


def _local_marks(path: str) -> Iterator[object]:
    if not stat.S_ISDIR((status := os.stat(path)).st_mode):
        yield status.st_size, status.st_mtime_ns
        return
    for name in sorted(os.listdir(path)):
        yield name
        with contextlib.suppress(OSError):
            yield from _local_marks(os.path.join(path, name))


def _remote_marks(url: Url) -> Iterator[object]:
    for name, details in sorted(server(url).marks(url).items()):
        yield name, [str(details.get(mark)) for mark in _REMOTE_MARKS]


def _digest(items: Iterable[object]) -> str:
    digest = hashlib.blake2b(digest_size=8)
    for item in items:
        digest.update(ascii(item).encode())
    return digest.hexdigest()
