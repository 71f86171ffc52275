"""Copy a finished store to netCDF-4, a chunk at a time."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from gpuscan._engines.contract import figures_dtype
from gpuscan._errors import RunError
from gpuscan._jobs.formats import root_attrs, write_error
from gpuscan._jobs.grid import Grid, regular
from gpuscan._jobs.job import Progress
from gpuscan._jobs.results import groups_of, open_stored

_FIGURES = figures_dtype(1).names or ()


def write_netcdf(store: Path, path: Path, progress: Progress) -> None:
    """Write a new file."""
    groups = list(groups_of(root_attrs(store)).values())
    try:
        with netCDF4.Dataset(path, "w") as file:
            if groups != [""]:
                file.setncatts(open_stored(store, "").attrs)
            for group in groups:
                _copy(
                    open_stored(store, group), file.createGroup(group) if group else file, progress
                )
    except RunError:
        raise
    except (RuntimeError, PermissionError) as error:  # all that HDF5 says of a full disk
        raise write_error(path, error) from error


def _copy(stored: xr.Dataset, group: Any, progress: Progress) -> None:
    group.setncatts(stored.attrs)
    for dim, size in stored.sizes.items():
        group.createDimension(dim, size)

    names = sorted(map(str, stored.variables), key=lambda name: name not in _FIGURES)
    grids = {name: _grid(stored.variables[name]) for name in names}
    done, total = 0, sum(map(len, grids.values()))
    for name in names:
        variable = stored.variables[name]
        written = _create(group, name, variable, grids[name].largest)
        for region in grids[name]:
            values = variable[region].values
            written[region or ...] = values.astype(object) if written.dtype is str else values
            done += 1
            progress("writing netCDF", done, total)


def _grid(variable: xr.Variable) -> Grid:
    return regular(
        variable.shape, variable.encoding.get("chunks") or [max(1, n) for n in variable.shape]
    )


def _create(group: Any, name: str, variable: xr.Variable, chunks: tuple[int, ...]) -> Any:
    is_text, attrs = variable.dtype.kind in "OUT", dict(variable.attrs)
    attrs.pop("_FillValue", None)
    if variable.dtype == bool:
        attrs["dtype"] = "bool"  # xarray's mark
    packed = bool(variable.ndim and variable.size) and not is_text
    written = group.createVariable(
        name,
        str if is_text else np.int8 if variable.dtype == bool else variable.dtype.newbyteorder("="),
        variable.dims,
        compression="zlib" if packed else None,
        complevel=1,
        chunksizes=chunks if packed else None,
        fill_value=np.nan if name in _FIGURES and variable.dtype.kind == "f" else None,
        chunk_cache=1 << 16,  # whole chunks are written, and each variable's default is 16 MB
    )
    written.set_auto_maskandscale(False)
    for key in {"flag_values", "valid_range", "valid_min", "valid_max"} & attrs.keys():
        if not is_text and np.asarray(attrs[key]).dtype.kind in "iuf":
            attrs[key] = np.asarray(attrs[key]).astype(written.dtype)  # JSON forgot the type
    written.setncatts({key: value for key, value in attrs.items() if np.size(value)})
    return written
