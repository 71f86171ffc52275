"""``gpuscan.scan``: tile arrays with Dask and judge every pixel."""

import contextvars
import os
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, overload

import dask
import dask.array
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from gpuscan._core.boxes import Box, Index, grown, regular
from gpuscan._core.errors import InputError, listening, warn
from gpuscan._core.figures import whole_records
from gpuscan._core.resident import on_device
from gpuscan._core.rule import make_rule
from gpuscan._read.arrays import array_source
from gpuscan._read.datasets import variables_of
from gpuscan._read.decoding.suspects import sketch_of_array, warn_of_undeclared_fill
from gpuscan._scan.layout import Dims
from gpuscan._scan.per_field import array_packing, samples_of, with_packing
from gpuscan._scan.provenance import as_attrs, joint_attrs, sketch_attrs
from gpuscan._scan.result import build_result
from gpuscan._scan.scan import Scan, fit_to_scan, make_scan
from gpuscan._scan.tile import device_tile, judge_tile

_MOST_TILE_SAMPLES = 1 << 24
_LEAST_TILE_SAMPLES = 1 << 16


@overload
def scan(data: xr.DataArray, dim: Dims = ..., **options: Any) -> xr.Dataset: ...
@overload
def scan(data: xr.Dataset | xr.DataTree, dim: Dims = ..., **options: Any) -> xr.DataTree: ...
def scan(
    data: xr.DataArray | xr.Dataset | xr.DataTree,
    dim: Dims = "time",
    *,
    engine: str = "auto",
    block: Mapping[Any, int] | None = None,
    by: str | int | None = None,
    curves: int | None = None,
    **rule: Any,
) -> xr.Dataset | xr.DataTree:
    """Flag the pixels whose rounding is a stronger feature than their distribution.

    Parameters
    ----------
    data
        Real numbers. The masks and packing that its attributes declare are applied. Of a Dataset
        or a DataTree, every variable that ``--all-vars`` would take is scanned.
    dim
        The dimension, or dimensions, along which each pixel's series runs. The default also finds
        a time dimension of another name. With ``block`` there need be none.
    engine
        ``"cpu"``, ``"cuda"``, ``"numpy"``, or ``"auto"`` for CUDA where a device works and the
        data is large or on it already. CuPy arrays are judged where they lie.
    block
        Pool blocks of pixels, as in ``{"y": 32, "x": 32}``, which gives a coarser map.
    by
        Judge windows along a new ``window`` dimension: ``"year"``, a number of steps, or
        ``"month"`` or ``"season"``, which pool the years.
    curves
        Also return L(M) for M = 1..curves as ``log_posterior``, along ``bins``.
    **rule
        ``max_bins``, ``min_samples``, ``min_margin``, ``keep_pileups``, ``exhaustive``, ``step``.

    Returns
    -------
    A CF Dataset with ``flag``, ``margin``, ``step`` and more; lazy if ``data`` is backed by Dask.
    For a Dataset or a DataTree, a DataTree with such a node for each variable.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(size=(200, 2))
    >>> cube[:, 1] = cube[:, 1].round(1)
    >>> scan(xr.DataArray(cube, dims=["time", "x"])).flag.values.tolist()
    [0, 1]
    """
    options = dim, block, by, make_rule(rule), engine, 0 if curves is None else curves
    if isinstance(data, xr.DataArray):
        return _scan_array(data, options)
    if isinstance(data, xr.Dataset | xr.DataTree):
        variables = variables_of(data)
        names = fit_to_scan(variables, dim, block)
        return as_tree({name: _scan_array(variables[name], options, name) for name in names})
    if _are_paths(data):
        raise InputError(
            "scan takes arrays, not paths; call gpuscan.scan_files(paths, 'flags.zarr'), or "
            "gpuscan.scan(gpuscan.open_variable(paths))."
        )
    raise InputError(
        f"scan takes an xarray DataArray, Dataset or DataTree, not a {type(data).__name__}; use "
        "gpuscan.assess for a single series."
    )


def as_tree(results: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Several variables' results, each in the node of its name."""
    root = xr.Dataset(attrs=joint_attrs(results.values()))
    return xr.DataTree.from_dict({"/": root, **results})


def _are_paths(data: Any) -> bool:
    first = data[0] if isinstance(data, list | tuple) and data else data
    return isinstance(first, str | os.PathLike)


def _scan_array(data: xr.DataArray, options: tuple, name: str | None = None) -> xr.Dataset:
    with listening() as heard:
        source = array_source(data, "scan", stays_on_device=True)
        scan = make_scan(source, *options, name=name)  # type: ignore[misc]
        result = result_of(scan)
    result.attrs |= as_attrs(warnings=heard)
    return result


def result_of(scan: Scan) -> xr.Dataset:
    """Judge the values in a source's header; lazily, if they are lazy."""
    figures: Any
    lazy = scan.source.header.chunks is not None
    figures, done = (_lazy_figures(scan), []) if lazy else figures_of(scan)
    for sample, side, part in samples_of(scan):
        packing = array_packing(sample, side.source.header.data)
        figures = (_lazily_with_packing if lazy else with_packing)(figures, packing, part)
    result = build_result(figures, scan, {tile.engine for tile in done} or [scan.engine])
    result.attrs |= sketch_attrs([tile.sketch for tile in done])
    return result


def _lazy_figures(scan: Scan) -> dask.array.Array:
    values, layout = scan.source.header.data, scan.layout
    # The input's own pieces of the map are kept, and split where whole series make them too big.
    pieces = dict(zip(layout.sizes, values.chunksize, strict=True))
    own = [max(1, int(pieces[dim]) // layout.block.get(dim, 1)) for dim in layout.map_sizes]
    shape = _tile_shape(own, max(_MOST_TILE_SAMPLES, device_tile(scan)), scan)
    if shape == tuple(own) and not on_device(values):  # a device takes small pieces together
        shape = _tile_shape([*layout.map_sizes.values()], device_tile(scan, _workers()), scan, own)
    tile = dict(zip(layout.map_sizes, shape, strict=True))
    values = values.rechunk(
        tuple(tile[dim] * layout.block.get(dim, 1) if dim in tile else -1 for dim in layout.sizes)
    )
    axes = {dim: axis for axis, dim in enumerate(layout.sizes)}
    window_axis = {values.ndim: len(layout.windows.steps)} if layout.windows else {}
    return dask.array.blockwise(
        partial(_judge_lazily, scan=scan.for_tasks()),
        [*window_axis, *(axes[dim] for dim in layout.map_sizes)],
        values,
        range(values.ndim),
        new_axes=window_axis,
        adjust_chunks={axes[dim]: partial(_blocks_in, size) for dim, size in layout.block.items()},
        concatenate=True,
        meta=np.empty((0,) * len(layout.result_sizes), scan.blank.dtype),
        token="gpuscan",
    )


def _lazily_with_packing(figures: Any, packing: Any, part: str) -> Any:
    cuts = zip(figures.chunks, packing.shape, strict=True)
    chunks = [(1,) if size == 1 else along for along, size in cuts]
    packing, task = dask.array.asarray(packing).rechunk(chunks), partial(_with_packing, part=part)
    return dask.array.map_blocks(task, figures, packing, meta=figures._meta)


def _with_packing(figures: np.ndarray, packing: np.ndarray, part: str) -> np.ndarray:
    return with_packing(figures.copy(), packing, part)


def _judge_lazily(values: np.ndarray, scan: Scan) -> np.ndarray:
    """No task sees more than its tile, so each warns of what it sees."""
    warn_of_undeclared_fill(scan.source, [sketch_of_array(values, scan.source)])
    return judge_tile(values, scan)[0]


def _blocks_in(block: int, length: int) -> int:
    return -(-length // block)


class _Judged(NamedTuple):
    figures: np.ndarray | None
    engine: str
    sketch: np.ndarray
    warnings: list[str]


def _judge_tile(values: np.ndarray, scan: Scan) -> _Judged:
    with listening(quiet=True) as heard:
        return _Judged(*judge_tile(values, scan), sketch_of_array(values, scan.source), heard)


def figures_of(scan: Scan) -> tuple[np.ndarray, list[_Judged]]:
    """Judge an array in memory. Tasks get views of it, which a Dask array would copy and hash."""
    values, layout = scan.source.header.data, scan.layout
    sizes = list(layout.map_sizes.values())
    threaded = get_scheduler() in (None, dask.threaded.get)
    shape = _tile_shape(sizes, device_tile(scan) or _tile_samples(values.size), scan)
    tiles = list(regular(sizes, shape))
    figures: Any = np.empty(list(layout.result_sizes.values()), scan.blank.dtype)

    def keep(tile: Box, judged: Any) -> _Judged:
        place: Any = (..., *tile)
        whole_records(figures)[place] = whole_records(judged.figures)
        return judged._replace(figures=None)

    def judge_and_keep(tile: Box) -> _Judged:
        return keep(tile, _judge_tile(values[layout.input_box(tile)], scan))

    # Dask's own threads fill the result as they go, from a bare graph: ``delayed`` and a copy at
    # the end would leave all but one of them idle for a tenth of a quick scan.
    if threaded and len(tiles) == 1:
        done = [_judge_tile(values, scan)]
        figures = done[0].figures
    elif threaded:
        graph = {
            ("gpuscan", n): (partial(contextvars.Context().run, judge_and_keep, tile),)
            for n, tile in enumerate(tiles)
        }
        done = dask.threaded.get(graph, list(graph))
    else:
        task = dask.delayed(partial(_judge_tile, scan=scan.for_tasks()), traverse=False)
        judged = dask.compute(*(task(values[layout.input_box(tile)]) for tile in tiles))
        done = list(map(keep, tiles, judged))
    for text in (text for tile in done for text in tile.warnings):
        warn(text)
    warn_of_undeclared_fill(scan.source, [tile.sketch for tile in done])
    return figures, list(done)


def _workers() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _tile_samples(total: int) -> int:
    """Several tiles for each core."""
    share = total // (8 * _workers() if _workers() > 1 else 1)
    return min(_MOST_TILE_SAMPLES, max(_LEAST_TILE_SAMPLES, share))


def _tile_shape(
    largest: list[int], samples: int, scan: Scan, unit: list[int] | None = None
) -> Index:
    """Shorten the leading axes of a tile, by whole units, until it holds about so many samples."""
    pixels = samples // max(1, scan.layout.samples_per_pixel, scan.curves)
    return grown(unit or [1] * len(largest), largest, pixels)
