"""Check that files hold the same quantity on the same grid."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from gpuscan._read.archive.member import Member
from gpuscan._read.archive.names import not_one_series

_SAME_UNITS = {
    "kelvin": "K",
    "kelvins": "K",
    "degk": "K",
    "percent": "%",
    "degc": "celsius",
    "degreec": "celsius",
    "degreesc": "celsius",
    "degreecelsius": "celsius",
    "degreescelsius": "celsius",
    "celsius": "celsius",
    "°c": "celsius",
    "mb": "hPa",
    "mbar": "hPa",
    "millibar": "hPa",
    "millibars": "hPa",
    "metre": "m",
    "metres": "m",
    "meter": "m",
    "meters": "m",
}


def conform(first: Member, other: Member, paths: Sequence[str]) -> Member:
    """Refuse ``other``, or give it the first's names for dimensions and its copy of the grid.

    Files may still differ in the values along a dimension and in scalars: ``mosaic`` places them.
    """
    if _is_twin(first, other):
        times = {name: each for name, each in other.coords.items() if name == other.time_name}
        return replace(other, coords=first.coords | times)
    other = replace(other, coords=dict(other.coords)).renamed(_synonyms(first, other))
    if difference := _difference(first, other) or _share_coords(first, other):
        raise not_one_series(first.path, other.path, difference, paths)
    return other


def same_values(one: np.ndarray, other: np.ndarray) -> bool:
    """Equal but for float noise."""
    if one.shape != other.shape:
        return False
    if "f" not in (kinds := {one.dtype.kind, other.dtype.kind}) or not kinds <= {*"iuf"}:
        return bool(np.all(one == other))
    if one.tobytes() == other.tobytes() and one.dtype == other.dtype:
        return True
    return bool(np.allclose(one, other, rtol=0, atol=float_noise(one), equal_nan=True))


def float_noise(values: np.ndarray) -> float:
    """How far equal coordinates may differ: float32's rounding error or a thousandth of a cell."""
    values = values.astype(np.float64)
    noise = 5e-7 * np.abs(values[np.isfinite(values)]).max(initial=0)
    gaps = np.concatenate([[], *(np.diff(values, axis=n).ravel() for n in range(values.ndim))])
    if (gaps := np.abs(gaps[np.abs(gaps) > 0])).size:
        noise = np.clip(noise, np.median(gaps) / 1000, np.median(gaps) / 10)
    return float(noise)


def completed(one: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """A coordinate with its gaps filled from another, or None if they disagree where both tell."""
    if one.shape != other.shape or not one.dtype.kind == other.dtype.kind == "f":
        return one if same_values(one, other) else None
    gaps = np.isnan(one)
    filled = np.where(gaps, other, one) if gaps.any() else one
    return filled if same_values(filled, np.where(np.isnan(other), filled, other)) else None


def open_dim(member: Member) -> str | None:
    """The dimension that files may be joined along when none is known to be time."""
    array = member.array
    return array.dims[0] if member.time_dim is None and array.open_ended else None


def grid_sizes(member: Member) -> dict[str, int]:
    """The sizes of the dimensions that do not run on from file to file."""
    sizes = zip(member.array.dims, member.array.shape, strict=True)
    return {dim: size for dim, size in sizes if dim not in (member.time_dim, open_dim(member))}


def grids_in_words(one: Member, other: Member) -> str:
    """The dimensions of two members, for a refusal."""
    grids = [
        ", ".join(f"{dim}={sizes[dim]}" if dim in sizes else dim for dim in member.array.dims)
        for member, sizes in ((one, grid_sizes(one)), (other, grid_sizes(other)))
    ]
    return f"their grids ({grids[0]} and {grids[1]})"


def units_of(coordinate: xr.Variable) -> str:
    """In one spelling."""
    return spelling(str(coordinate.attrs.get("units", "")))


def _is_twin(first: Member, other: Member) -> bool:
    """Whether they have the very same coordinates but for their times, as most of an archive do."""
    return _outline(first) == _outline(other) and all(
        name == first.time_name or each.data is other.coords[name].data
        for name, each in first.coords.items()
    )


def _outline(member: Member) -> tuple[object, ...]:
    array, times = member.array, (member.time_dim, member.time_name)
    kinds = str(array.attrs.get("units", "")), member.ticks and member.ticks.calendar
    return array.dims, array.shape, array.open_ended, times, kinds, member.coords.keys()


def _synonyms(first: Member, other: Member) -> dict[str, str]:
    """Such as latitude for lat: dimensions in the same place whose coordinates have equal units."""
    ours, theirs = grid_sizes(first), grid_sizes(other)
    return {
        old: new
        for new, old in zip(ours, theirs, strict=False)
        if new not in theirs and old not in ours and new in first.coords and old in other.coords
        if (units := units_of(first.coords[new])) and units == units_of(other.coords[old])
    }


def _difference(first: Member, other: Member) -> str | None:
    pair = first, other
    units = [str(member.array.attrs.get("units", "")).strip() for member in pair]
    if all(units) and units[0] != units[1] and spelling(units[0]) != spelling(units[1]):
        return f"units ({units[0]!r} and {units[1]!r})"
    ours, theirs = map(grid_sizes, pair)
    placed = first.coords.keys() & other.coords.keys()
    if (
        ours.keys() != theirs.keys()
        or any(size != theirs[dim] and dim not in placed for dim, size in ours.items())
        or open_dim(first) != open_dim(other)
        or (bool(first.time_dim) != bool(other.time_dim) and not (first.ticks and other.ticks))
    ):
        return grids_in_words(first, other)
    calendars = [member.ticks.calendar for member in pair if member.ticks]
    if len({name.replace("proleptic_gregorian", "standard") for name in calendars}) > 1:
        return f"calendars ({calendars[0]} and {calendars[1]})"
    for name in sorted(placed):
        one, two = first.coords[name], other.coords[name]
        if not one.ndim and not same_projection(one, two):
            return f"their grids' projections ({name})"
        if "x" not in placed and one.attrs.get("GeoTransform") != two.attrs.get("GeoTransform"):
            return "their grids (GeoTransform)"
    return None


def _share_coords(first: Member, other: Member) -> str | None:
    """Keep one copy of the coordinates that agree; say which one must and does not."""
    alike = set(grid_sizes(first))
    for name, one in sorted(first.coords.items(), key=lambda item: item[1].dims != item[:1]):
        two = other.coords.get(name)
        if two is None or not one.ndim or not {*one.dims, *two.dims} <= alike:
            continue
        if one.dims != (name,) and one.data is not two.data:
            if (values := completed(one.values, two.values)) is None:
                return f"their grids (the values of {name})"
            one.values = values
        elif one.data is not two.data and not same_values(one.values, two.values):
            alike.remove(name)
            continue
        other.coords[name] = one
    return None


def spelling(units: str) -> str:
    """One spelling for the usual variants: kg/m^2, kg m**-2 and kg m-2."""
    if known := _SAME_UNITS.get(re.sub("[ _]", "", units.lower())):
        return known
    units = re.sub(r"\*\*|\^", "", units)
    units = re.sub(r"/\s*([A-Za-z]+)(\d*)", lambda match: f" {match[1]}-{match[2] or 1}", units)
    return " ".join(re.split(r"[\s.*]+", units))


def same_projection(one: xr.Variable, other: xr.Variable) -> bool:
    texts = [mapping.attrs.get("crs_wkt") for mapping in (one, other)]
    if all(texts):
        if texts[0] == texts[1]:
            return True
        from pyproj import CRS

        return CRS(texts[0]).equals(texts[1], ignore_axis_order=True)
    if "grid_mapping_name" not in one.attrs:
        return True
    return all(
        same_values(np.asarray(value), np.asarray(other.attrs[key]))
        for key, value in one.attrs.items()
        if key in other.attrs and (key == "grid_mapping_name" or not isinstance(value, str))
    )
