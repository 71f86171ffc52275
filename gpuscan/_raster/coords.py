"""The coordinates that a result inherits from its input."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from gpuscan._axes import latitude, longitude
from gpuscan._raster.layout import Layout

# Attributes that name variables which a DataArray cannot carry, or that blocks would falsify.
_DROPPED = {"bounds", "climatology", "formula_terms", "actual_range", "_FillValue", "missing_value"}


def result_coords(data: xr.DataArray, layout: Layout) -> dict[Hashable, xr.Variable]:
    """The coordinates of the map, at the centres of blocks if there are any, and the windows'."""
    lat, lon = latitude(data), longitude(data)
    lat_name, lon_name = (None if axis is None else axis.name for axis in (lat, lon))
    coords = dict(layout.windows.coords) if layout.windows else {}
    for name, coordinate in data.coords.items():
        if set(coordinate.dims) & set(layout.pooled):
            continue
        variable = coordinate.variable.to_base_variable()
        attrs = {key: value for key, value in variable.attrs.items() if key not in _DROPPED}
        in_degrees = not str(attrs.get("units")).startswith("rad")
        for dim, block in layout.block.items():
            if dim in variable.dims:
                variable = _block_centres(variable, dim, block, name == lon_name and in_degrees)
        if name == lat_name and in_degrees:
            attrs |= {"standard_name": "latitude", "units": "degrees_north"}
        elif name == lon_name and in_degrees:
            attrs |= {"standard_name": "longitude", "units": "degrees_east"}
        elif not {"standard_name", "long_name"} & attrs.keys():
            attrs["long_name"] = str(name)
        if layout.block and "GeoTransform" in attrs:
            attrs["GeoTransform"] = _coarser_transform(attrs["GeoTransform"], data, layout)
        coords[name] = xr.Variable(variable.dims, variable.data, attrs)
    for variable in coords.values():
        variable.encoding = {"_FillValue": None}  # CF forbids the one that xarray would add
    return coords


def _block_centres(variable: xr.Variable, dim: Hashable, block: int, wraps: bool) -> xr.Variable:
    """The mean of each block's numbers; for labels and dates, the middle one."""
    size, axis = variable.sizes[dim], variable.get_axis_num(dim)
    starts = np.arange(0, size, block)
    lengths = np.minimum(block, size - starts)
    if variable.dtype.kind not in "iuf":
        return variable.isel({dim: starts + (lengths - 1) // 2})
    means = partial(_block_means, axis=axis, starts=starts, lengths=lengths, wraps=wraps)
    if variable.chunks is None:
        return xr.Variable(variable.dims, means(variable.values))
    whole = variable.chunk({dim: -1}).data
    chunks = *whole.chunks[:axis], (starts.size,), *whole.chunks[axis + 1 :]
    meta = np.empty((0,) * variable.ndim)
    return xr.Variable(variable.dims, whole.map_blocks(means, chunks=chunks, meta=meta))


def _block_means(
    values: np.ndarray, axis: int, starts: np.ndarray, lengths: np.ndarray, wraps: bool
) -> np.ndarray:
    values = np.moveaxis(values.astype(np.float64), axis, 0)
    base = np.fmax.reduceat(values, starts)
    offsets = values - np.repeat(base, lengths, axis=0)
    if wraps:
        offsets = (offsets + 180) % 360 - 180
    known = np.isfinite(offsets)
    with np.errstate(invalid="ignore"):
        shift = np.add.reduceat(np.where(known, offsets, 0), starts)
        shift /= np.add.reduceat(known, starts)
    return np.moveaxis(base + shift, 0, axis)


def _coarser_transform(transform: str, data: xr.DataArray, layout: Layout) -> str:
    """GDAL's affine transform for blocks of a raster whose last dimensions are rows, columns."""
    dims = ("y", "x") if {"y", "x"} <= set(data.dims) else (None, *data.dims)[-2:]
    rows, columns = (layout.block.get(dim, 1) for dim in dims)
    terms = np.array(str(transform).split(), float) * [1, columns, rows, 1, columns, rows]
    return " ".join(map(str, terms.tolist()))
