"""Recognise time, latitude and longitude among an array's coordinates."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

Grid = xr.DataArray | xr.Dataset

WINDOW = "window"
"""The dimension that ``by`` adds to a result."""

TIME_NAMES = re.compile(r"t|n?times?|time_?\w+|\w+_time|dates?|days?|months?|years?", re.IGNORECASE)


def holds_dates(coordinate: xr.DataArray | xr.Variable) -> bool:
    """Whether the values are decoded dates, of any calendar."""
    if coordinate.dtype == object and coordinate.size:
        return hasattr(coordinate.values.flat[0], "timetuple")
    return coordinate.dtype.kind == "M"


def marks_time(attrs: Mapping[Any, Any]) -> bool:
    """Whether CF attributes say that a coordinate is time."""
    return (
        str(attrs.get("axis")).upper() == "T"
        or str(attrs.get("standard_name")) == "time"
        or " since " in str(attrs.get("units")).lower()
    )


def time_dims(data: xr.DataArray) -> list[Hashable]:
    """The dimensions that CF metadata marks as time or, failing that, whose names say so."""
    marked = {
        coordinate.dims[0]
        for coordinate in data.coords.values()
        if coordinate.ndim == 1 and coordinate.name in data.dims
        if holds_dates(coordinate) or marks_time(coordinate.attrs)
    }
    return [dim for dim in data.dims if dim in marked] or [
        dim for dim in data.dims if TIME_NAMES.fullmatch(str(dim))
    ]


def find_labels(labels: Sequence[str], text: str) -> list[int]:
    """The places that typed text names among labels, for ``--sel`` and ``--at`` alike.

    It is a label, in any case; or else a position or a range of them; or the start of one label.
    """
    wanted = text.strip()
    for fold in str, str.casefold:
        if found := [n for n, label in enumerate(labels) if fold(label.strip()) == fold(wanted)]:
            return found
    if ends := re.fullmatch(r"([0-9]*) *: *([0-9]*)", wanted):
        return list(range(len(labels))[int(ends[1] or 0) : int(ends[2] or len(labels)) + 1])
    if wanted.isdecimal() and int(wanted) < len(labels):
        return [int(wanted)]
    found = [n for n, label in enumerate(labels) if label.casefold().startswith(wanted.casefold())]
    return found if len(found) == 1 else []


def latitude(grid: Grid) -> xr.DataArray | None:
    """The coordinate, of any shape, that holds true latitude in degrees."""
    return _geographic(grid, "latitude", r"degrees?_?n(orth)?", r"(nav_|x)?lat(itude)?s?")


def longitude(grid: Grid) -> xr.DataArray | None:
    """The coordinate, of any shape, that holds true longitude in degrees."""
    return _geographic(grid, "longitude", r"degrees?_?e(ast)?", r"(nav_|x)?lon(g|gitude)?s?")


def grid_mapping(data: xr.DataArray) -> xr.DataArray | None:
    """The coordinate that describes the array's projection."""
    named = data.attrs.get("grid_mapping") or data.encoding.get("grid_mapping")
    if named and (name := str(named).split(":")[0].strip()) in data.coords:
        return data.coords[name]
    for coordinate in data.coords.values():
        if coordinate.ndim == 0 and {"grid_mapping_name", "crs_wkt"} & coordinate.attrs.keys():
            return coordinate
    return None


def area_factors(grid: Grid) -> tuple[xr.Variable, ...]:
    """A weight per row and one per column, whose product is proportional to a cell's area.

    There are none unless latitude and longitude are dimensions of their own.
    """
    lat, lon = latitude(grid), longitude(grid)
    if lat is None or lon is None or lat.ndim != 1 or lon.ndim != 1 or lat.dims == lon.dims:
        return ()
    rows = np.abs(np.diff(np.sin(np.radians(np.clip(cell_edges(lat.values), -90, 90)))))
    columns = np.abs(np.diff(cell_edges(np.unwrap(lon.values, period=360))))
    return xr.Variable(lat.dims, rows), xr.Variable(lon.dims, columns)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The edges half-way between 1-D centres; a lone cell is one unit wide."""
    centres = centres.astype(np.float64)
    if centres.size == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _geographic(grid: Grid, standard_name: str, units: str, names: str) -> xr.DataArray | None:
    by_name = None
    for name, coordinate in grid.coords.items():
        standard = str(coordinate.attrs.get("standard_name", ""))
        unit = str(coordinate.attrs.get("units", "")).lower()
        if coordinate.dtype.kind not in "iuf" or standard.startswith(("grid_", "projection_")):
            continue
        if unit.startswith("rad"):
            if standard == standard_name or re.fullmatch(names, str(name).lower()):
                return coordinate.copy(data=np.degrees(coordinate.values))
        elif standard == standard_name or re.fullmatch(units, unit):
            return coordinate
        elif by_name is None and re.fullmatch(names, str(name).lower()):
            by_name = coordinate
    return by_name
