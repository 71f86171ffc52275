"""What a result's global attributes say of how it was made: writing them, and reading them back."""

import json
from collections.abc import Iterable
from dataclasses import asdict, fields
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._core.figures import FORMAT_VERSION
from gpuscan._core.rule import Rule
from gpuscan._geo.axes import holds_dates
from gpuscan._geo.places import plain_value
from gpuscan._method.mantissa import significant
from gpuscan._options.reading import ReadOptions
from gpuscan._read.decoding.suspects import joined
from gpuscan._read.sizes import sizes_of
from gpuscan._scan.scan import Scan
from gpuscan._version import __version__

SHARED = ("Conventions", "source", "references", "gpuscan_version", "gpuscan_format_version")
"""The attributes that the results of several variables have in common."""


def scan_attrs(scan: Scan, engines: Iterable[str]) -> dict[str, Any]:
    """The attributes that every result has."""
    layout, given = scan.layout, scan.source.header.attrs
    options = {
        "dim": [str(dim) for dim in layout.pooled],
        "block": {str(dim): size for dim, size in layout.block.items()},
        "by": layout.windows.by if layout.windows else None,
    }
    stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    history = [given.get("history"), f"{stamp}: gpuscan {__version__} scanned {scan.name}"]
    attrs: dict[str, Any] = {
        "Conventions": "CF-1.11",
        "title": f"Test for excessive rounding: {given.get('long_name') or scan.name}",
        "source": f"gpuscan {__version__}",
        "references": "Knuth, Castle, Wheeler: Identifying Excessively Rounded or Truncated Data",
        "history": "\n".join(str(line) for line in history if line),
        "gpuscan_version": __version__,
        "gpuscan_format_version": FORMAT_VERSION,
        "gpuscan_engine": " ".join(sorted(set(engines))),
        "gpuscan_variable": scan.name,
    }
    for name, value in asdict(scan.rule).items():
        if value is not None:  # netCDF has neither null nor boolean attributes
            attrs[f"gpuscan_{name}"] = int(value) if isinstance(value, bool) else value
    facts: dict[str, Any] = {
        "layout": options,
        "period": _period(scan),
        "declared": scan.source.declared(),
    }
    if scan.sides:
        attrs["title"] = f"A copy against its original: {given.get('long_name') or scan.name}"
        facts["sizes"] = sizes_of(*(side.source.files for side in scan.sides))
    return attrs | as_attrs(**facts, warnings=[])


def sketch_attrs(sketches: Iterable[np.ndarray]) -> dict[str, str]:
    """What the outermost values of all tiles tell of the bits and digits kept."""
    return as_attrs(significant=significant(joined(sketches)))


def file_attrs(scan: Scan, reading: ReadOptions) -> dict[str, str]:
    """The attributes that a result made from files has besides."""
    *original, judged = (side.source for side in scan.sides or [scan])
    return as_attrs(
        inputs=judged.files,
        original=original[0].files if original else None,
        read_options=asdict(reading),
        masked={},
        skipped=dict(scan.source.skipped),
    )


def joint_attrs(results: Iterable[xr.Dataset]) -> dict[str, Any]:
    """The attributes of the root above several variables' results."""
    every = [result.attrs for result in results]
    names = ", ".join(attrs["gpuscan_variable"] for attrs in every)
    heard = [text for attrs in every for text in json.loads(attrs.get("gpuscan_warnings", "[]"))]
    return {
        **{key: every[0][key] for key in SHARED},
        "title": f"Test for excessive rounding: {names}",
        "history": "\n".join(attrs["history"].rpartition("\n")[2] for attrs in every),
        **as_attrs(warnings=list(dict.fromkeys(heard))),
    }


def as_attrs(**facts: Any) -> dict[str, str]:
    """Facts as JSON in ``gpuscan_`` attributes, but for those that are None."""
    return {f"gpuscan_{key}": json.dumps(fact) for key, fact in facts.items() if fact is not None}


def stored(result: xr.Dataset, name: str, default: Any) -> Any:
    """A fact from ``as_attrs``. A result may be older than the fact, or made from an array."""
    text = result.attrs.get(f"gpuscan_{name}")
    return default if text is None else json.loads(text)


def rule_of(result: xr.Dataset) -> Rule:
    """The rule that a result was made with."""
    keys = {option.name: f"gpuscan_{option.name}" for option in fields(Rule)}
    return Rule(**{name: result.attrs[key] for name, key in keys.items() if key in result.attrs})


def layout_options_of(result: xr.Dataset) -> dict[str, Any]:
    """The ``dim``, ``block`` and ``by`` that a result was made with."""
    return json.loads(result.attrs["gpuscan_layout"])


def read_options_of(result: xr.Dataset) -> ReadOptions:
    """How a result's input was read."""
    options = stored(result, "read_options", {})
    options["where"] = {name: tuple(kept) for name, kept in options.get("where", {}).items()}
    options |= {key: tuple(value) for key, value in options.items() if isinstance(value, list)}
    return ReadOptions(**options)


def _period(scan: Scan) -> list[Any] | None:
    """The first and the last date of the series, if they have any at hand."""
    for coordinate in scan.source.header.coords.values():
        along = coordinate.ndim == 1 and coordinate.dims[0] in scan.layout.pooled
        if along and coordinate.chunks is None and holds_dates(coordinate):
            dates = coordinate.values[coordinate.notnull().values]
            return [plain_value(dates.min()), plain_value(dates.max())] if dates.size else None
    return None
