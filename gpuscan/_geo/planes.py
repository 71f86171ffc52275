"""Which dimensions a field spans, and which tell one field from another."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from gpuscan._geo.axes import WINDOW, latitude, longitude, time_dims

_LAYERS = re.compile(
    r"\w*(lev(el)?|layer|depth|height|altitude|pressure|member|realization|band|channel)s?"
    r"|(height|depth|pressure|isobaric|member|ensemble|band|channel|soil|bottom_top)\w*"
    r"|ens|number|wavelength|z|sigma|hybrid|s_rho",
    re.IGNORECASE,
)
_LEADS = re.compile(r"step|lead\w*|forecast_(period|hour)", re.IGNORECASE)
_PRESSURE = re.compile(r"[hkd]?pa|m?bar|mb|millibars?", re.IGNORECASE)


def plane_dims(data: xr.DataArray) -> tuple[Hashable, ...]:
    """Those of latitude and longitude; failing that, the longest two that may be horizontal."""
    located = {
        dim for axis in (latitude(data), longitude(data)) if axis is not None for dim in axis.dims
    }
    others = {WINDOW, *time_dims(data)}
    if located - others:
        return tuple(dim for dim in data.dims if dim in located - others)
    if {"y", "x"} <= set(data.dims):
        return tuple(dim for dim in data.dims if dim in ("y", "x"))
    others.update(lead_dims(data))
    attrs = {name: variable.attrs for name, variable in data.coords.variables.items()}
    flat = [dim for dim in data.dims if dim not in others and not is_layer(dim, attrs.get(dim, {}))]
    longest = sorted(flat, key=lambda dim: data.sizes[dim])[-2:]
    return tuple(dim for dim in flat if dim in longest)


def lead_dims(data: xr.DataArray) -> list[Hashable]:
    """Those that count a forecast's steps."""
    durations = {name for name, each in data.coords.variables.items() if each.dtype.kind == "m"}
    return [dim for dim in data.dims if dim in durations or _LEADS.fullmatch(str(dim))]


def is_layer(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Whether a coordinate counts levels, bands or ensemble members."""
    return bool(
        any(_LAYERS.fullmatch(str(word)) for word in (name, attrs.get("standard_name")))
        or _PRESSURE.fullmatch(str(attrs.get("units")))
        or "positive" in attrs
        or str(attrs.get("axis")).upper() in ("Z", "E")
    )
