"""Gather the parts of the page and fill in its template, which escapes every text."""

import base64
import hashlib
import logging
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from gpuscan._analysis.harm import opening
from gpuscan._analysis.regions import Regions, find_regions
from gpuscan._analysis.summary import Summary, summarize
from gpuscan._analysis.verdict import papers_verdict
from gpuscan._core.figures import FIGURES
from gpuscan._core.flag import WEAK_MARGIN, Flag, Impact
from gpuscan._core.words import (
    FLAG_MEANINGS,
    IMPACT_MEANINGS,
    counted,
    degrees_east,
    degrees_north,
    percent,
    plain,
)
from gpuscan._geo.places import label, place_words
from gpuscan._read.source import Source
from gpuscan._scan.provenance import stored
from gpuscan._store.new_files import write_whole
from gpuscan.plot._overview import check_result
from gpuscan.plot._report import charts
from gpuscan.plot._report.maps import figures_in, make_maps
from gpuscan.plot._report.origin import how_made, worst_cases
from gpuscan.plot._scales import FLAG_COLOURS, IMPACT_COLOURS
from gpuscan.plot._text import code_words, number, units_of

MOST_BYTES = 9_500_000
_ROOM = 400, 800
_MOST_REGIONS = 12
_MOST_WARNINGS = 8
_MOST_ROWS = 400


def write_report(result: xr.Dataset, path: str | Path, source: Source | None = None) -> None:
    """Write the page. The curves come from ``source``, or else from the inputs the result names."""
    check_result(result, tuple(name for name, row in FIGURES.items() if row.since == 1))
    summary = summarize(result)
    places, coarsest = (
        [place_words(result.flag, pixel.index) or "the whole field" for pixel in pixels]
        for pixels in (summary.worst, summary.coarsest)
    )
    cases, no_curves = worst_cases(result, summary.worst, source)
    if no_curves:
        logging.getLogger("gpuscan").info("The report has no curves, because %s.", no_curves)
    windows = summary.windows or []
    if len(windows) > _MOST_ROWS:
        windows = [windows[0], *(w for w in windows if w.step[1])][:_MOST_ROWS]
    name = plain(result.attrs.get("gpuscan_variable", "the data"))
    units = units_of(result.step)
    facts = {
        "title": plain(result.attrs.get("title", "Excessive rounding"), 150),
        "answer": opening(name, result, summary),
        "compared": "harm" in result,
        "papers_verdict": papers_verdict(name, summary),
        "units": units,
        "summary": summary,
        "warnings": stored(result, "warnings", []),
        "most_warnings": _MOST_WARNINGS,
        "figures": {name: FIGURES[name].long_name for name in figures_in(result)},
        "thing": summary.unit,
        "impacts": _impact_rows(summary),
        "levels": summary.levels_shown(_MOST_ROWS),
        "coarsest": list(zip(coarsest, summary.coarsest, strict=True)),
        "flags": _flag_rows(summary),
        "spread": charts.spread(result) if summary.judged else None,
        "regions": _region_rows(find_regions(result.flag, _MOST_REGIONS)) if places else None,
        "worst": list(zip(places, summary.worst, strict=True)),
        "curves": charts.curves(cases, places) if cases else None,
        "no_curves": no_curves,
        "windows": windows,
        "history": charts.history(summary.windows, units) if summary.windows else None,
        "made": how_made(result),
    }
    # Only noise compresses so badly that the maps must be made again, coarser.
    for shrink in 1, 2, 4, 8:
        room = _ROOM[0] // shrink, _ROOM[1] // shrink
        page = _fill(facts | {"maps": make_maps(result, room) if summary.pixels else None})
        if len(page) <= MOST_BYTES:
            break
    write_whole(Path(path), page)


def _fill(facts: dict[str, Any]) -> bytes:
    template, style, script = (
        (files(__package__) / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    engine = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    engine.filters |= {"number": number, "percent": percent, "counted": counted, "plain": plain}
    engine.filters |= {"label": label, "whole": lambda value: f"{value:,.0f}"}
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    fixed = {"style": style, "script": script, "digest": digest, "weak_margin": WEAK_MARGIN}
    return engine.from_string(template).render(facts | fixed).encode("utf-8", "replace")


def _impact_rows(summary: Summary) -> list[tuple[str, str, int, str]]:
    counts = summary.precision.impacts if summary.precision and summary.judged else {}
    return [
        (name, IMPACT_COLOURS[Impact[name]], count, IMPACT_MEANINGS[name])
        for name, count in counts.items()
    ]


def _flag_rows(summary: Summary) -> list[dict[str, Any]]:
    return [
        {
            "name": code_words(flag),
            "colour": colour,
            "meaning": FLAG_MEANINGS[flag.name],
            "count": summary.flags[flag.name],
            "area": summary.area_shares[flag.name] if summary.area_shares else None,
        }
        for flag, colour in FLAG_COLOURS.items()
        if summary.flags[flag.name] or flag <= Flag.rounded
    ]


def _region_rows(regions: Regions | None) -> dict[str, Any] | None:
    if regions is None:
        return None
    on_earth = regions.geometry.kind != "plain"
    rows = []
    for region in regions.largest:
        south, north, west, east = (float(region[k]) for k in ("south", "north", "west", "east"))
        if on_earth:
            decimals = 2 if min(north - south, east - west) > 0.5 else 4
            down = " to ".join(degrees_north(lat, decimals) for lat in (south, north))
            across = " to ".join(degrees_east(lon, decimals) for lon in (west, east))
            if east - west > 359.999:
                across = "all round"
            elif (west + 180 + 1e-6) % 360 + east - west > 360.001:
                across += ", across the date line"
        else:
            down, across = f"{south:.0f} to {north - 1:.0f}", f"{west:.0f} to {east - 1:.0f}"
        area = float(f"{region['area']:.3g}")
        rows.append({"area": area, "pixels": int(region["pixels"]), "bounds": (down, across)})
    indices = [f"{plain(dim, 30)} index" for dim in regions.geometry.sizes]
    headings = ["Latitude", "Longitude, eastward"] if on_earth else indices
    return {"count": regions.count, "rows": rows, "on_earth": on_earth, "headings": headings}
