"""A grid's projection, and its axes in the units of that projection."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    import pyproj  # slow to import, and a plain scan needs no projection

_ROTATED = {"x": "grid_longitude", "y": "grid_latitude"}


def map_axis(data: xr.DataArray, letter: str) -> xr.DataArray | None:
    """The 1-D coordinate that is the projection's ``"x"`` or ``"y"``."""
    for name, coordinate in data.coords.items():
        standard = str(coordinate.attrs.get("standard_name"))
        if (coordinate.ndim == 1 and coordinate.dtype.kind in "iuf") and (
            standard.startswith((f"projection_{letter}", _ROTATED[letter]))
            or letter in (str(name).lower(), str(coordinate.attrs.get("axis")).lower())
        ):
            return coordinate
    return None


def crs_of(mapping: Mapping[Any, Any], axis: xr.DataArray) -> pyproj.CRS | None:
    """What a grid mapping's attributes describe. CF gives false origins in the axes' units."""
    import pyproj

    attrs = dict(mapping)
    try:
        for name in {"false_easting", "false_northing"} & attrs.keys():
            attrs[name] = float(attrs[name]) * _metres_in_unit(axis, mapping)
        return pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def projected(axis: xr.DataArray, mapping: Mapping[Any, Any]) -> np.ndarray:
    """An axis in the units of its projection, from kilometres or scanning angles."""
    size = _metres_in_unit(axis, mapping)
    # CF's parameters always give a projection in metres, but a WKT may itself be in kilometres.
    if size != 1 and {"crs_wkt", "spatial_ref"} & mapping.keys() and (crs := crs_of(mapping, axis)):
        size /= crs.axis_info[0].unit_conversion_factor
    return axis.values.astype(np.float64) * size


def _metres_in_unit(axis: xr.DataArray, mapping: Mapping[Any, Any]) -> float:
    units = str(axis.attrs.get("units", "")).lower()
    if "rad" in units and "perspective_point_height" in mapping:
        return float(mapping["perspective_point_height"]) / (1e6 if "micro" in units else 1)
    return 1000.0 if units.startswith(("km", "kilom")) else 1.0
