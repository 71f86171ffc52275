"""Words and numbers for figures and pages."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._flag import Flag


def plain(text: object, longest: int = 70) -> str:
    """A user's text on one line, without control characters, shortened if need be."""
    words = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return words if len(words) <= longest else words[: longest - 1] + "…"


def literal(text: object, longest: int = 70) -> str:
    """A user's text for Matplotlib, which would read what is between two $ as mathematics."""
    return plain(text, longest).replace("$", r"\$")


def flag_words(flag: Flag) -> str:
    """A flag's name in running text."""
    return flag.name.replace("_", " ")


def number(value: float) -> str:
    """A figure to about four digits, with a true minus sign."""
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}").replace("-", "−")


def units_of(data: Any) -> str:
    """An array's units, or nothing where it has none or is dimensionless."""
    units = plain(getattr(data, "attrs", {}).get("units", ""), 30)
    return "" if units == "1" else units


def with_units(label: str, units: str) -> str:
    """An axis label."""
    return f"{label} ({units})" if units else label


def degrees_north(lat: float) -> str:
    """A latitude as 45.5°N."""
    lat = round(lat, 4)
    return f"{abs(lat):.7g}°" + ("N" if lat > 0 else "S" if lat < 0 else "")


def degrees_east(lon: float) -> str:
    """A longitude in either convention as 30°W."""
    lon = round((lon + 180) % 360 - 180, 4)
    return f"{abs(lon):.7g}°" + ("" if abs(lon) in (0, 180) else "E" if lon > 0 else "W")


def label_at(grid: xr.DataArray, dim: Hashable, index: int) -> str:
    """The coordinate of one position along a dimension, or else its index."""
    if dim not in grid.coords:
        return str(index)
    value = grid[dim].values[index]
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return f"{value:.7g}" if isinstance(value, np.floating) else plain(value, 40)
