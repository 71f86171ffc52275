"""What one file holds of a variable: its description, decoder and coordinates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpuscan._core.errors import InputError
from gpuscan._core.packing import unpack
from gpuscan._geo.axes import TIME_NAMES, marks_time
from gpuscan._method.samples import check_numeric
from gpuscan._options.reading import ReadOptions
from gpuscan._read.archive.catalogue import (
    POSITION,
    AbsentError,
    coordinates_of,
    find_variable,
    look_up,
    shared_dims,
)
from gpuscan._read.archive.views import EXPVER, View, open_view
from gpuscan._read.decoding.attrs import STORAGE, plain
from gpuscan._read.decoding.decoder import Decoder, Target, common_target, make_decoder
from gpuscan._read.formats import limits
from gpuscan._read.formats.contract import Array, Direct, File, direct_read, read_whole
from gpuscan._read.formats.location import Location
from gpuscan._read.formats.quantization import Quantization, in_attrs
from gpuscan._read.times import Ticks, dates_in_names, spelled_ticks, to_ticks

_BYTES_A_STEP = 80  # to put the steps in order
_RANGES = {"valid_range", "valid_min", "valid_max"}
_NOT_TIME = ("reference", "period")  # a forecast's start and lead
_START_ATTRS = ("time_coverage_start", "RangeBeginningDate", "start_date")


class Companion(NamedTuple):
    """A quality variable, and the values of it at which samples are kept."""

    rule: str
    path: str
    axes: tuple[int, ...]
    """The axis of the scanned array that each of its own lies along."""

    decoder: Decoder
    kept: tuple[float, ...]


@dataclass
class Member:
    """One file's share of the variable."""

    location: Location
    format: str
    is_view: bool
    direct: Direct | None
    array: Array
    decoder: Decoder
    companions: tuple[Companion, ...]
    coords: dict[str, xr.Variable]
    time_dim: str | None
    time_name: str | None
    """The coordinate that holds the times along ``time_dim``, or the scalar time of a scene."""

    ticks: Ticks | None
    """Those times, if they are dates."""

    start: Ticks | None
    """The date that the global attributes give."""

    quantization: tuple[Quantization, ...]

    @property
    def path(self) -> str:
        """The file's path or URL."""
        return self.location.path

    def copy(self) -> "Member":
        """One whose coordinates may be replaced, or given other values."""
        return replace(self, coords={k: each.copy(deep=False) for k, each in self.coords.items()})

    def renamed(self, names: Mapping[str, str]) -> "Member":
        """With other names for some dimensions and coordinates."""
        if not (names := {old: new for old, new in names.items() if old != new}):
            return self

        def rename(words: Any) -> tuple[Any, ...]:
            return tuple(names.get(word, word) for word in words)

        coords = {
            names.get(name, name): xr.Variable(rename(each.dims), each.values, each.attrs)
            for name, each in self.coords.items()
            if name not in names.values()
        }
        time_dim, time_name = rename([self.time_dim, self.time_name])
        array = replace(self.array, dims=rename(self.array.dims))
        return replace(self, array=array, coords=coords, time_dim=time_dim, time_name=time_name)


Recent = dict[tuple[str, str], tuple[Any, Any]]
"""For each array's path and each thing made of it: what the last file had, and what was made."""


def open_member(
    location: Location, name: str | None, options: ReadOptions, recent: Recent
) -> Member:
    """Read a file's header and coordinates. Errors speak of the file as "it"."""
    file = open_view(location, EXPVER not in options.sel)
    array = find_variable(file, name)
    check_numeric(array.dtype, array.path)
    if not all(array.dims):
        raise InputError(f"it is damaged, as a dimension of {array.path} has no name")
    if len(set(array.dims)) < len(array.dims):
        raise InputError(f"{array.path} repeats a dimension in {array.dims}; rename one")
    for dim, size in zip(array.dims, array.shape, strict=True):
        limits.check_length(dim, size)
    limits.check_chunks(array.path, array.chunks, array.dtype.itemsize)
    found = list(coordinates_of(file, array))
    time_dim, time = _find_time(file, array, found)
    if not options.sel:
        sizes = dict(zip(array.dims, array.shape, strict=True))
        limits.check_size(array.path, sizes, time_dim)  # type: ignore[arg-type]
    for dim, size in zip(array.dims, array.shape, strict=True):
        limits.check_memory(dim, size, _BYTES_A_STEP if dim == time_dim else 8)
    if time is not None and time_dim is None:
        found = [*(pair for pair in found if pair[0].name != time.name), (time, ())]
    coords = {
        other.name: _load(file, other, dims, recent)
        for other, dims in found
        if (
            other.dtype.kind in "iufMSUOT"
            and (other.name not in array.dims or dims == (other.name,))
        )
    }
    time_name = time.name if time and time.name in coords else None
    ticks = None
    if time_name is not None:
        times = coords[time_name].values.reshape(-1), coords[time_name].attrs
        ticks = to_ticks(*times) or spelled_ticks(*times)
    if time_dim and (written := _written_times(file, array, time_dim)):
        time_name, ticks = time_dim, written
        coords[time_dim] = xr.Variable(time_dim, written.values.astype("M8[us]"))
    started = [str(file.attrs[key]) for key in _START_ATTRS if key in file.attrs]
    container = str(array.attrs.get("quantization", ""))
    method = look_up(file, container, array) if container else None
    decoder = _shared(
        recent,
        "decoder",
        array,
        lambda: make_decoder(array.dtype, array.attrs, options, array.default_fill),
    )
    return Member(
        location,
        file.format,
        isinstance(file, View),
        direct_read(file, array.path),
        array,
        decoder,
        tuple(_companion(file, array, *item) for item in options.where.items()),
        coords,
        time_dim,
        time_name,
        ticks,
        dates_in_names(started[:1], daily=True) if started else None,
        in_attrs(array.attrs, method.attrs if method else {}) + array.quantization,
    )


def _find_time(
    file: File, array: Array, coords: list[tuple[Array, tuple[str, ...]]]
) -> tuple[str | None, Array | None]:
    """The time dimension, and the array that best tells the times."""
    marked = [
        (other, dims)
        for other, dims in coords
        if len(dims) < 2 and (other.dtype.kind == "M" or marks_time(other.attrs))
    ]
    own = [dims[0] for other, dims in marked if dims == (other.name,)]
    dims = own or [dim for dim in array.dims if TIME_NAMES.fullmatch(dim)]
    marked.sort(key=lambda pair: any(word in pair[0].name for word in _NOT_TIME))
    if dims:  # of several, files are joined along the first
        along = [other for other, others in marked if others == (dims[0],)]
        along += [other for other, others in coords if others == (other.name,) == (dims[0],)]
        along.sort(key=lambda other: (" since " not in _units(other), other.name != dims[0]))
        return dims[0], next(iter(along), None)
    scalars = [other for other, others in marked if not others]
    scalars += filter(None, (look_up(file, name, array) for name in ("time", "Time")))
    return None, next((one for one in scalars if math.prod(one.shape) == 1), None)


def _written_times(file: File, array: Array, dim: str) -> Ticks | None:
    """The dates that WRF and MPAS write as text, beside a time dimension without a coordinate."""
    for name in ("Times", "xtime") if dim == "Time" and dim not in file.arrays else ():
        text = look_up(file, name, array)
        if text and text.dtype.kind in "SUOT" and shared_dims(text, array) == (dim,):
            return spelled_ticks(_load(file, text, (dim,), {}).values, {})
    return None


def _units(array: Array) -> str:
    return str(array.attrs.get("units", "")).lower()


def _shared(recent: Recent, thing: str, array: Array, make: Callable[[], Any], *more: Any) -> Any:
    """What was made for the last file if this one is the same, to save both time and memory."""
    terms = array.dtype.str, array.default_fill, *array.attrs, *array.attrs.values(), *more
    key, content = (array.path, thing), [*map(_comparable, terms)]
    if recent.get(key, [None])[0] != content:
        recent[key] = content, make()
    return recent[key][1]


def _comparable(value: Any) -> object:
    if not isinstance(value, np.ndarray | np.generic):
        return repr(value)
    return (
        value.dtype,
        value.shape,
        repr(value.tolist()) if value.dtype.kind in "OT" else value.tobytes(),
    )


def _load(file: File, array: Array, dims: tuple[str, ...], recent: Recent) -> xr.Variable:
    """A coordinate in physical units. Other members may share it."""
    values = None
    if dims or not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & array.attrs.keys():
        limits.check_length(array.path, math.prod(array.shape))
        limits.check_memory(array.path, math.prod(array.shape), 2 * array.dtype.itemsize)
        limits.check_chunks(array.path, array.chunks, array.dtype.itemsize)
        values = read_whole(file, array)
    make = partial(_decoded, array, dims, values, recent)
    return _shared(recent, "values", array, make, dims, values)


def _coordinate_decoder(array: Array) -> tuple[Decoder, Target]:
    """Ranges on coordinates are often stale, and a fill of 0 is Zarr's default."""
    declared = {key: value for key, value in array.attrs.items() if key not in _RANGES}
    if np.array_equal(declared.get("_FillValue"), 0):  # type: ignore[arg-type]
        del declared["_FillValue"]
    decoder = make_decoder(array.dtype, declared, None, array.default_fill)
    return decoder, common_target([decoder])


def _decoded(
    array: Array, dims: tuple[str, ...], values: np.ndarray | None, recent: Recent
) -> xr.Variable:
    attrs = {
        key: value
        for key, value in array.attrs.items()
        if key not in STORAGE | {"coordinates"} and not key.startswith("_") and _is_storable(value)
    }
    if values is None:  # a grid mapping
        return xr.Variable((), np.zeros((), np.int32), attrs)
    if values.dtype.kind in "iuf":
        decoder, target = _shared(recent, "target", array, partial(_coordinate_decoder, array))
        decoded, masked = decoder.decode(values, target)
        plain_numbers = not masked and decoder.packing[:2] == (1, 0)
        values = decoder.stored(values) if plain_numbers else unpack(decoded, target.packing)
        if len(dims) > 1 and values.dtype.kind == "f" and POSITION.fullmatch(array.name):
            values = np.where(np.isin(values, (-999, -9999)), np.nan, values)
    elif values.dtype.kind != "M":
        if values.dtype == "S1" and values.ndim > len(dims):
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        labels = [str(plain(label)).strip() for label in values.ravel().tolist()]
        values = np.array(labels, str).reshape(values.shape)
    return xr.Variable(dims, values if dims else values.reshape(()), attrs)


def _is_storable(value: Any) -> bool:
    """Whether netCDF can hold an attribute; Zarr's may be any JSON."""
    if isinstance(value, list):
        return bool(value) and all(type(item) in (int, float) for item in value)
    return isinstance(value, str | int | float | np.ndarray | np.number) and type(value) is not bool


def _named(file: File, name: str) -> Array:
    try:
        return find_variable(file, name)
    except AbsentError as error:  # the file is of the series, so it is not to be left out
        raise InputError(str(error)) from None


def _companion(file: File, array: Array, name: str, kept: tuple[float, ...]) -> Companion:
    other = look_up(file, name, array) or _named(file, name)
    check_numeric(other.dtype, other.path)
    dims = shared_dims(other, array)
    if dims is None:
        raise InputError(
            f"{name} {other.dims} does not lie on the grid of {array.path} {array.dims}; "
            "give --where a variable that does"
        )
    decoder = make_decoder(other.dtype, other.attrs)
    axes = tuple(array.dims.index(dim) for dim in dims)
    return Companion(f"--where {name}", other.path, axes, decoder, tuple(kept))
