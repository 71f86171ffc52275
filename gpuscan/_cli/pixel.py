"""``gpuscan pixel``: one pixel's verdict in words, and the picture behind it."""

from __future__ import annotations

import itertools
import os
import re
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpuscan._cli import parsers
from gpuscan._cli.console import note, say, say_json
from gpuscan._cli.options import LAYOUT, READING, RULE, Json, Overwrite, takes
from gpuscan._core.errors import InputError, listening
from gpuscan._options.job import Job
from gpuscan._store.new_files import PICTURES, check_new_file

if TYPE_CHECKING:
    import xarray as xr


_AT = "The pixel, as in lat=45,lon=-30. Other dimensions take a value, a label or an index."
_OUTPUT = "The figure: a .png, .pdf or .svg path. Default: a new PNG here, or none with --json."
_LOG = "The axis of the number of bins. Default: whichever shows V/Δx."


@takes(*READING, *LAYOUT, *RULE)
def pixel(
    job: Job,
    at: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE,...", help=_AT)] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="PNG", help=_OUTPUT)
    ] = None,
    log: Annotated[bool | None, typer.Option("--log/--linear", help=_LOG)] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Explain one pixel's verdict, and draw its series, density and curve."""
    asked = parsers.pairs("--at", at or [], "lat=45,lon=-30")

    from gpuscan._analysis.pixel import blank_map, read_case
    from gpuscan._analysis.verdict import explain_flag, pixel_answer
    from gpuscan._geo.nearest import nearest_pixel
    from gpuscan._geo.places import place_words
    from gpuscan._scan.scan import open_scan

    path = None
    if output is not None:
        path = check_new_file(output, PICTURES, inputs=job.inputs, overwrite=overwrite)
    with listening() as heard:
        scan = open_scan(job)
        header = scan.source.header
        grid = blank_map(header, scan.layout)
        index, km = nearest_pixel(grid, asked)
        case = read_case(scan, index)
    place = place_words(grid, index)
    subject = f"{header.name} at {place}" if place else str(header.name)
    units = str(header.attrs.get("units", ""))
    away = f" ({km:,.{0 if km >= 10 else 1}f} km away)" if km and km >= 0.05 else ""
    opening = pixel_answer(subject + away, case.verdict, units, case.samples)
    sentences = explain_flag(case.verdict, job.rule, units)
    if not as_json:
        flag = case.verdict.flag.name.replace("_", " ")
        say(textwrap.fill(opening or f"{subject}{away}: {flag}.", 80, break_on_hyphens=False))
        reasons = [f"By the paper's test it is {flag}."] * bool(opening) + sentences[:-1]
        for paragraph in filter(None, [" ".join(reasons), sentences[-1]]):
            say("\n" + textwrap.fill(paragraph, 80, break_on_hyphens=False))
        path = path or _default_path(subject, overwrite)
    if path is not None:
        from gpuscan.plot._figures import save_case

        save_case(case, subject, path, log)
    if as_json:
        facts = {"variable": header.name, "units": units, **_position(grid, index)}
        facts["distance_km"] = km
        facts |= {key: getattr(v, "name", v) for key, v in asdict(case.verdict).items()}
        facts |= {"answer": opening, "verdict": " ".join(sentences), "warnings": heard}
        say_json(facts | {"figure": path})
    elif path is not None:
        say(f"\nWrote {path}")


def _position(grid: xr.DataArray, index: dict[Any, int]) -> dict[str, Any]:
    from gpuscan._geo.geometry import geometry_of
    from gpuscan._geo.places import plain_value

    lon, lat = geometry_of(grid).locate(index)
    coords = {
        name: plain_value(value.values)
        for name, value in grid.isel(index).coords.items()
        if grid[name].ndim
    }
    return {"index": index, "coords": coords, "latitude": lat, "longitude": lon}


def _default_path(subject: str, overwrite: bool) -> Path | None:
    """A name that says what the figure shows, and that no file has yet."""
    words = subject.replace(" at ", " ").replace("°", "")
    stem = "pixel_" + re.sub(r"[^A-Za-z0-9.-]+", "_", words).strip("_")[:100]
    names = (f"{stem}{f'-{n}' * (n > 1)}.png" for n in itertools.count(1))
    name = next(name for name in names if overwrite or not os.path.lexists(name))
    try:
        return check_new_file(name, PICTURES, inputs=(), overwrite=overwrite)
    except InputError:
        note("warning: No figure can be written in this folder; give a path with -o.")
        return None
