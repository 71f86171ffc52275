"""Results in netCDF-4, copied from a finished store a chunk at a time, if possible as it is."""

import contextlib
import json
import operator
from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np
import xarray as xr

from gpuscan._core.boxes import Index, Partition, regular
from gpuscan._core.errors import RunError
from gpuscan._core.figures import STORED
from gpuscan._options.job import Job, Progress
from gpuscan._scan.scan import Scan
from gpuscan._store.chunks import Chunks, Form, forms_of, open_chunks, padded
from gpuscan._store.durable import write_durably
from gpuscan._store.formats import EARLIER, LENT, root_attrs, write_error
from gpuscan._store.formats.flat import flatten, names_in_order, unflatten
from gpuscan._store.formats.groups import groups_of, open_groups, open_stored, xarray_call


def global_attrs(path: Path) -> dict[str, Any]:
    """Through h5py, as netCDF4 crashes on some HDF5 files."""
    with h5py.File(path, locking=False) as file:
        values = {
            key: np.asarray(file.attrs[key]).item()
            for key in file.attrs
            if key.startswith("gpuscan_")
        }
    return {key: v.decode() if isinstance(v, bytes) else v for key, v in values.items()}


@contextlib.contextmanager
def _small_caches() -> Iterator[None]:
    """Files that are opened meanwhile keep few chunks. By default each figure keeps 64 MB."""
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1 << 20)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


@_small_caches()
def open_variables(path: Path) -> dict[str, xr.Dataset]:
    """See ``FormatModule``."""
    attrs = root_attrs(path)
    if "gpuscan_flat" in attrs:
        return unflatten(open_stored(path, ""), path)
    results = open_groups(path, attrs)
    if "gpuscan_groups" in attrs:  # CF allows this one only at the root
        with open_stored(path, "") as root:
            for result in results.values():
                result.attrs.setdefault("Conventions", root.attrs.get("Conventions"))
    return results


@contextlib.contextmanager
def stored_chunks(
    path: Path, variable: str, forms: dict[str, Form]
) -> Iterator[Callable[[str, Index], bytes] | None]:
    """What gives the bytes of a figure's chunk, if the file has all the figures in these forms."""
    attrs = root_attrs(path)
    if "gpuscan_flat" in attrs:
        names = names_in_order(attrs, variable)
    else:
        names = {name: f"{groups_of(attrs)[variable]}/{name}" for name in forms}
    with h5py.File(path, locking=False) as file:
        found = {name: file[names[name]] for name in forms if name in names}

        def read(name: str, index: Index) -> bytes:
            corner = map(operator.mul, padded(index, forms[name]), forms[name].shape)
            return found[name].id.read_direct_chunk(tuple(corner))[1]

        yield read if {name: _form(each) for name, each in found.items()} == forms else None


def _form(dataset: h5py.Dataset) -> Form | None:
    """None unless it is shuffled, deflated and no more."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    plain = filters == [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
    return Form(dataset.chunks, dataset.dtype, True) if plain else None


def how_to_open(path: Path) -> str:
    """See ``FormatModule``."""
    attrs = root_attrs(path)
    if "gpuscan_flat" in attrs:
        return f"Open it with {xarray_call('open_dataset', path, {})}, CDO, NCO or GDAL."
    call = xarray_call("open_dataset", path, attrs)
    if "gpuscan_groups" in attrs or json.loads(attrs["gpuscan_layout"])["by"]:
        return f"Open it with {call}, NCO or GDAL; for CDO, scan with --flat."
    return f"Open it with {call}, CDO, NCO or GDAL."


def check_fits(scans: Sequence[Scan]) -> None:
    """netCDF-4 holds any result."""


def write(store: Path, path: Path, scans: Sequence[Scan], job: Job, progress: Progress) -> None:
    """See ``FormatModule``."""
    with contextlib.ExitStack() as stack:
        groups, arrays = {}, []
        for variable, group in groups_of(root_attrs(store)).items():
            groups[group] = stored = open_stored(store, group)
            for name, files in stack.enter_context(_figures(store, variable, group)).items():
                stored.variables[name].encoding["files"] = files
                arrays.append((files, _grid(stored.variables[name])))
        attrs, unlimited, figures = open_stored(store, "").attrs, None, set[Hashable](STORED)
        if job.flat:
            attrs.pop("gpuscan_groups", None)
            flat, unlimited, figures = flatten(groups, attrs)
            groups = {"": flat}
        every = (each.variables[n] for each in groups.values() for n in figures & {*each.variables})
        if not all(map(_fitting_files, every)):  # so that some are read through Zarr
            for files, grid in arrays:
                _fetch_lent(files, grid)
        _write(path, groups, attrs, unlimited, figures, progress)


@contextlib.contextmanager
def _figures(store: Path, variable: str, group: str) -> Iterator[dict[str, Chunks]]:
    """The chunks of a variable's figures, with those that an update has left in the old file."""
    arrays = {name: files for name in STORED if (files := open_chunks(store / group / name))}
    if not (store / group / LENT).exists():
        yield arrays
        return
    numbers = json.loads((store / group / LENT).read_bytes())
    lost = RunError(f"{store} has lost the last result's figures; add --overwrite to start again.")
    if not root_attrs(store / EARLIER):
        raise lost
    with stored_chunks(store / EARLIER, variable, forms_of(arrays)) as read:
        if read is None:
            raise lost

        def lent(name: str, index: Index) -> bytes | None:
            number = numbers.get(str(index[0]))
            return None if number is None else read(name, (number, *index[1:]))

        yield {name: files._replace(lent=partial(lent, name)) for name, files in arrays.items()}


def _fetch_lent(files: Chunks, grid: Partition) -> None:
    for index in np.ndindex(grid.shape):
        if files.lent and (content := files.lent(index)):
            write_durably(files.path(index), content)


def _fitting_files(variable: xr.Variable) -> Chunks | None:
    """Its chunks in the store, if netCDF can take them as they are."""
    files, dtype = variable.encoding.get("files"), variable.dtype.newbyteorder("=")
    fit = files and variable.ndim and files.form == Form(_grid(variable).largest, dtype, True)
    return files if fit else None


def _write(
    path: Path,
    groups: dict[str, xr.Dataset],
    attrs: dict[Any, Any],
    unlimited: Any,
    figures: Container[Hashable],
    progress: Progress,
) -> None:
    try:
        with netCDF4.Dataset(path, "w") as file:
            if "" not in groups:
                file.setncatts(attrs)
            if unlimited:
                file.createDimension(unlimited)
            left: dict[str, tuple[Chunks, Partition]] = {}
            for group, stored in groups.items():
                left |= _copy(stored, figures, file.createGroup(group) if group else file, progress)
        _add_chunks(path, left, progress)
    except RunError:
        raise
    except (RuntimeError, PermissionError) as error:  # all that HDF5 says of a full disk
        raise write_error(path, error) from error


def _copy(
    stored: xr.Dataset, figures: Container[Hashable], group: Any, progress: Progress
) -> dict[str, tuple[Chunks, Partition]]:
    """Returns the variables that are left empty, since their chunks fit as they are."""
    allowed = stored.attrs.keys() - {"Conventions"} if group.parent else stored.attrs.keys()
    group.setncatts({key: value for key, value in stored.attrs.items() if key in allowed})
    names = sorted(map(str, stored.variables), key=lambda name: name not in figures)
    variables = {name: _storable(name, stored.variables[name]) for name in names}
    left = {}
    for name, variable in variables.items():
        grid = _grid(variable)
        written = _create(group, name, variable, grid.largest, name in figures)
        if files := _fitting_files(variable):
            left[f"{group.path}/{name}"] = files, grid
            continue
        for done, box in enumerate(grid, 1):
            written[box or ...] = variable[box].values
            if name in figures:
                progress(f"writing {name} to netCDF", done, len(grid))
    return left


def _add_chunks(path: Path, left: dict[str, tuple[Chunks, Partition]], progress: Progress) -> None:
    """The netCDF library has no call for this."""
    done, total = 0, sum(len(grid) for _, grid in left.values())
    with path.open("r+b") as stream, h5py.File(stream, "r+") as file:
        for name, (files, grid) in left.items():
            dataset, shape = file[name], tuple(int(edges[-1]) for edges in grid.edges)
            if dataset.shape != shape:  # it has an unlimited dimension
                dataset.resize(shape)
            for index in np.ndindex(grid.shape):
                corner = tuple(map(operator.mul, index, files.form.shape))
                dataset.id.write_direct_chunk(corner, files.stored(index))
                done += 1
                progress("writing netCDF", done, total)


def _storable(name: str, variable: xr.Variable) -> xr.Variable:
    """Text as characters, since CF takes a 1-D variable named like its dimension for numbers."""
    if variable.dtype == bool:
        return xr.Variable(
            variable.dims, variable.values.astype(np.int8), variable.attrs | {"dtype": "bool"}
        )
    if variable.dtype.kind not in "OUT":
        return variable
    text = np.array([str(item).encode() for item in variable.values.flat], "S")
    letters = text.view("S1").reshape(*variable.shape, text.itemsize)
    dims = (*variable.dims, f"string{text.itemsize}")
    return xr.Variable(dims, letters, variable.attrs | {"_Encoding": "utf-8"})


def _grid(variable: xr.Variable) -> Partition:
    whole = [max(1, size) for size in variable.shape]
    return regular(variable.shape, variable.encoding.get("chunks") or whole)


def _create(
    group: Any, name: str, variable: xr.Variable, chunks: tuple[int, ...], is_figure: bool
) -> Any:
    for dim, size in variable.sizes.items():
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    packed = bool(variable.ndim and variable.size)
    written = group.createVariable(
        name,
        variable.dtype.newbyteorder("="),
        variable.dims,
        compression="zlib" if packed else None,
        complevel=1,
        shuffle=True,
        chunksizes=chunks if packed else None,
        fill_value=np.nan if is_figure and variable.dtype.kind == "f" else None,
        chunk_cache=1 << 16,  # whole chunks are written, and each variable's default is 16 MB
    )
    written.set_auto_maskandscale(False)
    written.set_auto_chartostring(False)
    attrs = {key: v for key, v in variable.attrs.items() if key != "_FillValue" and np.size(v)}
    for key in {"flag_values", "valid_range", "valid_min", "valid_max"} & attrs.keys():
        if {np.asarray(attrs[key]).dtype.kind, variable.dtype.kind} <= set("iuf"):
            attrs[key] = np.asarray(attrs[key]).astype(written.dtype)  # JSON forgot the type
    written.setncatts(attrs)
    return written
