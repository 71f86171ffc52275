"""The map and the report that go with a scan: which files they are, and writing them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from os.path import getmtime
from pathlib import Path
from typing import TYPE_CHECKING

from gpuscan._cli.outputs import PAGES, PICTURES, check_new_file
from gpuscan._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from gpuscan._cli.options import Settings
    from gpuscan._jobs.job import Outcome

_SUFFIXES = {"map": PICTURES, "report": PAGES}


def check_exhibits(settings: Settings) -> None:
    """Refuse, before the scan, a map or a report that could not be written after it."""
    if settings.map is None and settings.report is None:
        return
    from gpuscan._io.open import list_variables

    names = list_variables(list(settings.inputs)) if settings.all_vars else settings.var
    _checked_paths(settings, names or [""])


def write_exhibits(
    settings: Settings, results: Mapping[str, xr.Dataset], outcome: Outcome
) -> list[Path]:
    """Write each variable's map and report, unless current, and return the paths written."""
    written = []
    for (kind, name), path in _checked_paths(settings, results).items():
        if outcome.up_to_date and path.exists() and getmtime(path) >= getmtime(outcome.output):
            continue
        if kind == "map":
            from gpuscan.plot._figures import save_map

            save_map(results[name], path)
        else:
            from gpuscan.plot._report import write_report

            write_report(results[name], path)
        written.append(path)
    return written


def _checked_paths(settings: Settings, names: Iterable[str]) -> dict[tuple[str, str], Path]:
    paths = {}
    for kind, suffixes in _SUFFIXES.items():
        if (given := getattr(settings, kind)) is None:
            continue
        for name, text in per_variable(given, list(names)).items():
            path = paths[kind, name] = check_new_file(
                text,
                suffixes,
                inputs=settings.inputs,
                overwrite=settings.overwrite or settings.update,
            )
            if settings.update and path.exists() and not _is_ours(path):
                raise InputError(
                    f"{path} exists and gpuscan did not make it, so --update leaves it; choose "
                    "another path, or replace it with --overwrite."
                )
    return paths


def per_variable(path: str, names: list[str]) -> dict[str, str]:
    """``flags.png`` for one variable; ``flags_tas.png`` and ``flags_pr.png`` for two."""
    if len(set(names)) == 1:
        return {names[0]: path}
    stem, suffix = os.path.splitext(path)
    paths: dict[str, str] = {}
    for name in sorted(set(names)):
        word = re.sub(r"[^\w.-]+", "_", name.strip("/"))
        while f"{stem}_{word}{suffix}".lower() in map(str.lower, paths.values()):
            word += "_"
        paths[name] = f"{stem}_{word}{suffix}"
    return paths


def _is_ours(path: Path) -> bool:
    """Our files name gpuscan in their metadata, which is at one end or the other."""
    with path.open("rb") as file:
        head = file.read(1 << 12)
        file.seek(max(0, path.stat().st_size - (1 << 16)))
        return b"gpuscan" in head + file.read()
