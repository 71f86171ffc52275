"""``gpuscan.open_variable``, and a source as a lazy DataArray."""

import itertools
import math
import uuid
from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from gpuscan._axes import time_dims
from gpuscan._errors import InputError
from gpuscan._io.attrs import numbers
from gpuscan._io.open import open_source
from gpuscan._io.options import ReadOptions
from gpuscan._io.paths import Paths
from gpuscan._io.source import Source
from gpuscan._packing import Packing, unpack

_CHUNK_SAMPLES = 1 << 23
_opened: WeakValueDictionary[str, Source] = WeakValueDictionary()


def open_variable(
    paths: Paths,
    name: str | None = None,
    *,
    valid_range: tuple[float, float] | None = None,
    missing: float | Iterable[float] = (),
    where: Mapping[str, float | Iterable[float]] | None = None,
    skip_unreadable: bool = False,
) -> xr.DataArray:
    """Open a variable lazily, in physical units, with NaN wherever the files mask it.

    Parameters
    ----------
    paths
        A path, glob, folder or URL, or a list of them: netCDF, HDF, Zarr, GRIB or GDAL rasters.
        Many files are joined in time order, each decoded by its own packing.
    name
        The variable, or its path among groups. It may be left out if only one fits.
    valid_range, missing
        Override the file's masks. On packed integers, ints are stored values and floats are
        physical ones.
    where
        Keep only the samples at which other variables have these values, as in ``{"DQF": [0, 1]}``.
    skip_unreadable
        Leave out, with a warning, the files that cannot be read.

    Examples
    --------
    >>> sst = open_variable("ostia/*.nc", "analysed_sst")  # doctest: +SKIP
    >>> scan(sst.sel(time="2004")).compute()  # doctest: +SKIP
    """
    bounds = None if valid_range is None else _numbers("valid_range", valid_range)
    if bounds is not None and len(bounds) != 2:
        raise InputError(f"valid_range takes a low and a high value, not {valid_range!r}.")
    kept = {key: _numbers(f"where[{key!r}]", value) for key, value in (where or {}).items()}
    options = ReadOptions(bounds, _numbers("missing", missing), kept, {}, skip_unreadable)  # type: ignore[arg-type]
    return as_dataarray(open_source(paths, name, options))


def as_dataarray(source: Source) -> xr.DataArray:
    """A source's physical values, lazily. Packed integers become float64, which merges none."""
    data = source.header.copy(deep=False, data=lazy_values(source, physical=True))
    _opened[data.data.name] = source
    if (packing := source.packing) not in (None, Packing()):
        data.encoding["dtype"] = source.header.dtype
        if packing[:2] != (1, 0):
            data.encoding |= {"scale_factor": packing.scale, "add_offset": packing.offset}
        data.encoding["_FillValue"] = packing.missing
    return data


def source_of(data: xr.DataArray) -> Source | None:
    """The source of an array from ``as_dataarray`` whose values nothing has touched since."""
    return None if data.chunks is None else _opened.get(getattr(data.data, "name", ""))


def lazy_values(source: Source, *, physical: bool) -> Any:
    """A Dask array of the physical values, or of what ``source.read`` gives."""
    import dask.array

    values = _Values(source, source.packing if physical else None)
    return dask.array.from_array(
        values,
        _dask_chunks(source),
        name=f"gpuscan-open-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * values.ndim, values.dtype),
    )


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    found = numbers(items)
    if len(found) != len(items):
        raise InputError(f"{name} takes numbers, not {given!r}.")
    return tuple(found)


class _Values:
    """A source as something that Dask can slice."""

    def __init__(self, source: Source, packing: Packing | None) -> None:
        self._source, self._packing = source, packing
        self.shape, self.ndim = source.header.shape, source.header.ndim
        self.dtype = unpack(np.empty(0, source.header.dtype), packing).dtype

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        """Dask merges the user's slices with its own, so they may be stepped or single indexes."""
        region: list[slice] = []
        rest: list[Any] = []
        for size, cut in itertools.zip_longest(self.shape, key, fillvalue=slice(None)):
            wanted = range(size)[cut]  # type: ignore[arg-type]
            if isinstance(wanted, int):
                region.append(slice(wanted, wanted + 1))
                rest.append(0)
            else:
                ends = (wanted[0], wanted[-1]) if wanted else (0, -1)
                region.append(slice(min(ends), max(ends) + 1) if wanted else slice(0, 0))
                rest.append(slice(None, None, wanted.step))
        return unpack(self._source.read(tuple(region))[0][(*rest, ...)], self._packing)


def _dask_chunks(source: Source) -> tuple[tuple[int, ...], ...]:
    """Whole stored chunks, merged along time first, since a scan wants whole series."""
    header = source.header
    pieces = source.chunks if source.compressed else [None] * header.ndim
    longest = [1 if lengths is None else max(lengths) for lengths in pieces]
    times = [header.dims.index(dim) for dim in time_dims(header)]
    others = [axis for axis in reversed(range(header.ndim)) if axis not in times]
    # Cutting many files into tiles would open each of them once for every tile.
    order = [*others, *times] if len(source.files) > 32 else [*times, *others]
    chunks: list[tuple[int, ...]] = [()] * header.ndim
    for axis in order:
        room = max(longest[axis], _CHUNK_SAMPLES * longest[axis] // math.prod(longest))
        whole, rest = divmod(header.shape[axis], room)
        merged: list[int] = []
        for length in pieces[axis] or (room,) * whole + (rest,) * bool(rest):
            if merged and merged[-1] + length <= room:
                merged[-1] += length
            else:
                merged.append(length)
        chunks[axis], longest[axis] = tuple(merged), max(merged)
    return tuple(chunks)
