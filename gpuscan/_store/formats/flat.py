"""The netCDF layout of ``--flat``, for CDO: no groups, windows as time, and the map last.

The attribute ``gpuscan_flat`` holds what is needed to rebuild each variable's usual result.
"""

import json
from collections.abc import Container, Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cftime
import numpy as np
import xarray as xr

from gpuscan._core.errors import InputError
from gpuscan._core.figures import STORED
from gpuscan._geo.axes import WINDOW, latitude
from gpuscan._geo.planes import plane_dims
from gpuscan._scan.provenance import as_attrs, layout_options_of, stored

_ENDS = "window_start", "window_end"
_TIES = "coordinates", "grid_mapping", "bounds"
_MIDDLE_MONTHS = {"DJF": 1, "MAM": 4, "JJA": 7, "SON": 10}


class Flat(NamedTuple):
    """What is written in place of the groups."""

    dataset: xr.Dataset
    unlimited: Any
    """The first axis of windows, if there is one."""
    figures: set[Hashable]


def flatten(results: Mapping[str, xr.Dataset], attrs: dict[Any, Any]) -> Flat:
    """Join the stored results, which are keyed by their groups."""
    flat: dict[Hashable, xr.Variable] = {}
    contents, unlimited, figures = {}, None, set()
    for group, result in results.items():
        windows = (WINDOW, *_ENDS) if _by(result) else ()
        labels = {key: v for key, v in result.variables.items() if key in windows}
        variables, axis = _arranged(result, labels)
        names = _names(variables, flat, group)
        for key, variable in variables.items():
            flat.setdefault(names[key], _renamed(variable, names))
        unlimited = unlimited or names.get(axis)
        figures |= {names[key] for key in variables if key in STORED}
        entries: dict[Hashable, dict[str, Any]] = {}
        for key, variable in result.variables.items():
            entry = entries.setdefault(key, {"dims": variable.dims, "shape": variable.shape})
            if key in labels:
                kind = "O" if variable.dtype.kind in "UT" else variable.dtype.str
                entry |= {"values": variable.values.tolist(), "dtype": kind}
                entry["attrs"] = {k: v for k, v in variable.attrs.items() if k != "_FillValue"}
            else:
                entry["name"] = names[key]
                entry["order"] = [WINDOW if d == axis else d for d in variables[key].dims]
                entry["attrs"] = {k: variable.attrs[k] for k in _TIES if k in variable.attrs}
        own = result.attrs if group else {}
        contents[result.attrs["gpuscan_variable"]] = {"variables": entries, "attrs": own}
    return Flat(xr.Dataset(flat, attrs=attrs | as_attrs(flat=contents)), unlimited, figures)


def unflatten(flat: xr.Dataset, path: Path) -> dict[str, xr.Dataset]:
    """Each variable's result as it would have been stored without ``--flat``."""
    attrs = dict(flat.attrs)
    results = {}
    for name, content in json.loads(attrs.pop("gpuscan_flat")).items():
        variables = {key: _rebuilt(flat, entry) for key, entry in content["variables"].items()}
        if any(variable is None for variable in variables.values()):
            raise InputError(f"{path} was changed after gpuscan wrote it; use the original result.")
        results[name] = xr.Dataset(variables, attrs=content["attrs"] or attrs)
        results[name].set_close(flat.close)
    return results


def names_in_order(attrs: Mapping[str, Any], variable: str) -> dict[str, str]:
    """The names in the file of those parts of a variable's result whose axes were not reordered."""
    entries = json.loads(attrs["gpuscan_flat"])[variable]["variables"].items()
    return {key: entry["name"] for key, entry in entries if entry.get("order") == entry["dims"]}


def _rebuilt(flat: xr.Dataset, entry: dict[str, Any]) -> xr.Variable | None:
    """None if another program, which kept the attributes, has dropped or reshaped it."""
    if "values" in entry:
        return xr.Variable(entry["dims"], np.array(entry["values"], entry["dtype"]), entry["attrs"])
    sizes, order = dict(zip(entry["dims"], entry["shape"], strict=True)), entry["order"]
    found = flat.variables.get(entry["name"])
    letters = found.dims[-1:] if found is not None and found.dtype == "S1" else ()
    if found is None or found.shape[: found.ndim - len(letters)] != tuple(map(sizes.get, order)):
        return None
    variable = found.to_base_variable().copy(deep=False)
    variable.dims = (*order, *letters)
    variable.attrs = {k: v for k, v in found.attrs.items() if k not in _TIES} | entry["attrs"]
    return variable.transpose(*entry["dims"], *letters)


def _by(result: xr.Dataset) -> str | int | None:
    return layout_options_of(result)["by"]


def _arranged(
    result: xr.Dataset, labels: Mapping[Hashable, xr.Variable]
) -> tuple[dict[Hashable, xr.Variable], Hashable]:
    """The variables, with a time axis in place of the windows' labels, and that axis's name."""
    placed = result.set_coords([key for key in result.variables if key not in STORED])["flag"]
    plane, lat = plane_dims(placed), latitude(placed)
    if lat is not None and lat.ndim == 1:
        plane = tuple(sorted(plane, key=lambda dim: dim not in lat.dims))
    axis, variables = None, dict[Hashable, xr.Variable]()
    if labels:
        axis, variables = _time_axis(result, labels)
    for key, variable in result.variables.items():
        if key in labels:
            continue
        chunks = dict(zip(variable.dims, variable.encoding.get("chunks", ()), strict=False))
        dims, files = variable.dims, variable.encoding.get("files")
        variable = variable.to_base_variable().copy(deep=False)
        if key in STORED:
            variable = variable.transpose(..., *plane)
        kept = [k for k in variable.attrs.pop("coordinates", "").split() if k not in labels]
        variable.attrs |= {"coordinates": " ".join(kept)} if kept else {}
        variable.encoding = {"chunks": tuple(map(chunks.get, variable.dims))} if chunks else {}
        variable.encoding["files"] = files if variable.dims == dims else None
        variable.dims = tuple(axis if axis and dim == WINDOW else dim for dim in variable.dims)
        variables[key] = variable
    return variables, axis


def _time_axis(
    result: xr.Dataset, labels: Mapping[Hashable, xr.Variable]
) -> tuple[Hashable, dict[Hashable, xr.Variable]]:
    """Pooled months and seasons are dated in the first year. Without dates, steps are counted."""
    name = _free("time", {*result.variables, *result.dims})
    attrs: dict[str, Any] = {"standard_name": "time", "axis": "T"}
    if _by(result) in ("month", "season"):
        year = int(str(stored(result, "period", ["2000"])[0]).lstrip("-").partition("-")[0])
        months = [_MIDDLE_MONTHS.get(label, label) for label in labels[WINDOW].values.tolist()]
        calendar = "proleptic_gregorian"
        attrs |= {"units": f"days since {max(year, 1):04}-01-01", "calendar": calendar}
        attrs["long_name"] = f"a day in the {_by(result)}, which is pooled over all years"
        dates = [cftime.datetime(max(year, 1), month, 15, calendar=calendar) for month in months]
        times = np.asarray(cftime.date2num(dates, attrs["units"]), np.float64)
        return name, {name: xr.Variable(name, times, attrs)}
    if _ENDS[0] not in labels:
        return WINDOW, {WINDOW: labels[WINDOW].to_base_variable()}
    start, end = (labels[key] for key in _ENDS)
    calendar = start.attrs.get("calendar", "standard")
    first = cftime.num2date(0, _coarse(start)[1], calendar)
    attrs |= {"units": f"days since {first}", "calendar": calendar, "bounds": f"{name}_bounds"}
    attrs["long_name"] = start.attrs["long_name"]
    if "units_metadata" in start.attrs:
        attrs["units_metadata"] = start.attrs["units_metadata"]
    ends = [cftime.num2date(*_coarse(each), calendar) for each in (start, end)]
    bounds = np.asarray(cftime.date2num(np.stack(ends, 1), attrs["units"], calendar), np.float64)
    return name, {
        name: xr.Variable(name, bounds[:, 0], attrs),
        attrs["bounds"]: xr.Variable((name, _free("ends", result.dims)), bounds),
    }


def _coarse(times: xr.Variable) -> tuple[np.ndarray, str]:
    """Values and units that cftime knows, which has no nanoseconds."""
    units = times.attrs["units"]
    if units.startswith("nano"):
        return times.values // 1000, units.replace("nano", "micro", 1)
    return times.values, units


def _names(
    variables: Mapping[Hashable, xr.Variable], flat: Mapping[Hashable, xr.Variable], group: str
) -> dict[Hashable, Hashable]:
    """Figures get their group's prefix, as do coordinates and dimensions that cannot be shared."""
    sizes = {dim: size for each in flat.values() for dim, size in each.sizes.items()}
    own = {dim: size for each in variables.values() for dim, size in each.sizes.items()}
    apart = {dim for dim, size in own.items() if sizes.get(dim, size) != size}
    for key, variable in variables.items():
        if key in STORED or (key in flat and not variable.identical(flat[key])):
            apart |= {key} if key in STORED else {key, *variable.dims}
    apart |= {key for key in variables if key in sizes and key not in flat}
    apart |= {dim for dim in own if dim in flat and dim not in variables}
    apart |= {key for key, variable in variables.items() if apart & set(variable.dims)}
    names: dict[Hashable, Hashable] = {key: key for key in (*own, *variables)}
    for key in names:
        if group and key in apart:
            names[key] = _free(f"{group}_{key}", {*flat, *sizes, *names.values()})
    return names


def _renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    variable = variable.copy(deep=False)
    variable.dims = tuple(names[dim] for dim in variable.dims)
    for tie in variable.attrs.keys() & _TIES:
        variable.attrs[tie] = " ".join(str(names.get(k, k)) for k in variable.attrs[tie].split())
    return variable


def _free(name: str, taken: Container[Hashable]) -> str:
    return _free(f"{name}_", taken) if name in taken else name
