"""Which samples of an array make up each pixel's series, and the windows that split it."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from shlex import quote
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._core.errors import InputError, suggestion, warn
from gpuscan._core.rule import MOST_SAMPLES, Rule, whole_number
from gpuscan._core.words import counted
from gpuscan._geo.axes import WINDOW, holds_dates, time_dims
from gpuscan._geo.planes import lead_dims, plane_dims

_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"], object)
_SIDE = 32


@dataclass(frozen=True)
class Windows:
    """The steps along ``dim`` that each window holds, and the windows' coordinates."""

    by: str | int
    dim: Hashable
    steps: tuple[slice | np.ndarray, ...]
    coords: dict[Hashable, xr.Variable]


def make_windows(data: xr.DataArray, pooled: tuple[Hashable, ...], by: str | int) -> Windows:
    """Windows along the time dimension among ``pooled``, or else along its first."""
    if not pooled:
        raise InputError("by splits the dimension that is scanned along; name one with dim.")
    dim = next((dim for dim in time_dims(data) if dim in pooled), pooled[0])
    dates = next((c for c in _along(data, dim) if holds_dates(c)), None)
    if isinstance(by, str):
        keys, meaning = _calendar_keys(dates, dim, by), by
    else:
        by = length = whole_number("by", by, 1, 2**31 - 1)
        keys, meaning = np.arange(data.sizes[dim]) // length * length, "index of the first step"
    order = np.argsort(keys, kind="stable")
    labels, starts = np.unique(keys[order], return_index=True)
    groups = np.split(order, starts[1:]) if order.size else []
    labels = _SEASONS[labels] if by == "season" else labels.astype(np.int32)
    coords: dict[Hashable, xr.Variable] = {
        WINDOW: xr.Variable(WINDOW, labels, {"long_name": meaning})
    }
    if dates is not None and by not in ("month", "season"):
        for name, end, word in ("window_start", 0, "first"), ("window_end", -1, "last"):
            values = dates.values[[group[end] for group in groups]]
            coords[name] = xr.Variable(WINDOW, values, {"long_name": f"time of the {word} step"})
    return Windows(by, dim, tuple(_as_slice(group) for group in groups), coords)


def _along(data: xr.DataArray, dim: Hashable) -> list[xr.DataArray]:
    """The 1-D coordinates on a dimension, its own first."""
    found = [coordinate for coordinate in data.coords.values() if coordinate.dims == (dim,)]
    return sorted(found, key=lambda coordinate: coordinate.name != dim)


def _calendar_keys(dates: xr.DataArray | None, dim: Hashable, by: str) -> np.ndarray:
    if by not in ("year", "month", "season"):
        raise InputError(f"by must be year, month, season or a number of steps, not {by!r}.")
    if dates is None or dates.isnull().any():
        raise InputError(
            f"Windows by {by} need a date for every step of {dim!r}, and its times are missing or "
            "could not be decoded; give a number of steps instead."
        )
    if by == "year":
        return dates.dt.year.values
    return dates.dt.month.values if by == "month" else dates.dt.month.values % 12 // 3


def _as_slice(steps: np.ndarray) -> slice | np.ndarray:
    """A slice where the steps are consecutive, so that taking them copies nothing."""
    first, last = int(steps[0]), int(steps[-1])
    return slice(first, last + 1) if last - first + 1 == steps.size else steps


Dims = Hashable | Iterable[Hashable] | None


@dataclass(frozen=True)
class Layout:
    """A series is all of the ``pooled`` dimensions and one ``block`` of each of the others.

    The map's dimensions are those not pooled, in the input's order. The result has the window
    dimension, if any, before them.
    """

    sizes: Mapping[Hashable, int]
    pooled: tuple[Hashable, ...]
    block: Mapping[Hashable, int]
    windows: Windows | None

    @property
    def map_sizes(self) -> dict[Hashable, int]:
        """The number of pixels along each dimension of the map. The last block may be short."""
        return {
            dim: -(-size // self.block.get(dim, 1))
            for dim, size in self.sizes.items()
            if dim not in self.pooled
        }

    @property
    def result_sizes(self) -> dict[Hashable, int]:
        """The sizes of the result's variables."""
        windows: dict[Hashable, int] = {WINDOW: len(self.windows.steps)} if self.windows else {}
        return windows | self.map_sizes

    @property
    def samples_per_pixel(self) -> int:
        """The samples behind one pixel of the map, over all windows."""
        return math.prod(self.sizes[dim] for dim in self.pooled) * math.prod(self.block.values())

    @property
    def longest_series(self) -> int:
        """The samples behind one pixel in its longest window."""
        if not (self.windows and self.samples_per_pixel):
            return self.samples_per_pixel
        size = self.sizes[self.windows.dim]
        steps = max(np.arange(size)[steps].size for steps in self.windows.steps)
        return self.samples_per_pixel // size * steps

    def input_box(self, tile: tuple[slice, ...]) -> tuple[slice, ...]:
        """The part of the input behind a tile, which is one bounded slice per map dimension."""
        cuts = dict(zip(self.map_sizes, tile, strict=True))
        region = []
        for dim, size in self.sizes.items():
            cut, block = cuts.get(dim, slice(0, size)), self.block.get(dim, 1)
            region.append(slice(cut.start * block, min(size, cut.stop * block)))
        return tuple(region)


def make_layout(
    data: xr.DataArray,
    dim: Dims,
    block: Mapping[Any, int] | None = None,
    by: str | int | None = None,
) -> Layout:
    """Check the user's ``dim``, ``block`` and ``by`` against an array."""
    block = _checked_block(block)
    pooled = _pooled_dims(data, dim, block)
    if len(set(data.dims)) < data.ndim:
        raise InputError(f"The data repeats a dimension in {data.dims}; give each its own name.")
    named = [*pooled, *block]
    for name in named:
        if name == "time" and name not in data.dims and name not in block:
            raise _no_time(data)
        if name not in data.dims:
            raise InputError(f"The data has no dimension {name!r}; {suggestion(name, data.dims)}")
        if named.count(name) > 1:
            raise InputError(
                f"The dimension {name!r} is named twice; give it once in dim or block."
            )
    if not named:
        raise InputError("There is nothing to scan along; name a dimension, or give a block.")
    if by is not None and WINDOW in data.dims:
        raise InputError(f"The data has a dimension {WINDOW!r} already; rename it to use by.")
    blocks = {
        name: min(whole_number(f"The block along {name}", size, 1, 2**31), data.sizes[name] or 1)
        for name, size in block.items()
    }
    windows = None if by is None else make_windows(data, pooled, by)
    layout = Layout(dict(data.sizes), pooled, blocks, windows)
    if layout.samples_per_pixel > MOST_SAMPLES:
        raise InputError(
            f"Each series would have {layout.samples_per_pixel:,} samples and the limit is "
            f"{MOST_SAMPLES:,}; select part of the data or judge it in blocks."
        )
    return layout


def has_dims(data: xr.DataArray, dim: Dims, block: Mapping[Any, int] | None) -> bool:
    """Whether an array has all that ``dim`` and ``block`` name."""
    block = _checked_block(block)
    return {*_pooled_dims(data, dim, block), *block} <= set(data.dims)


def in_blocks(data: xr.DataArray, layout: Layout) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """The data with each block along new dimensions, and all the dimensions of a series."""
    if not layout.block:
        return data, layout.pooled
    split = {dim: (dim, f"place in block of {dim}") for dim in layout.block}
    blocks = data.drop_vars(data.coords).coarsen(layout.block, boundary="pad").construct(split)
    return blocks, (*layout.pooled, *(place for _, place in split.values()))


def _checked_block(block: Mapping[Any, int] | None) -> Mapping[Any, int]:
    if block is not None and not isinstance(block, Mapping):
        raise InputError(f"block maps dimensions to sizes, as in {{'y': 32}}; {block!r} does not.")
    return block or {}


def _pooled_dims(data: xr.DataArray, dim: Dims, block: Mapping[Any, int]) -> tuple[Hashable, ...]:
    """A 1-D coordinate stands for its dimension, and "time" for the one time dimension.

    "time" by itself is the default, which blocks may do without.
    """
    if dim is None:
        return ()
    times: list[Hashable] = ["time"] if "time" in data.dims else time_dims(data)
    free = [name for name in times if name not in block]
    if block and not free and isinstance(dim, str) and dim == "time":
        return ()
    along = {name: coord.dims[0] for name, coord in data.coords.items() if coord.ndim == 1}
    if len(free or times) == 1:
        along["time"] = (free or times)[0]
    names = (dim,) if isinstance(dim, str) or not isinstance(dim, Iterable) else dim
    return tuple(name if name in data.dims else along.get(name, name) for name in names)


def _no_time(data: xr.DataArray) -> InputError:
    name = "The data" if data.name is None else data.name
    if times := time_dims(data):
        return InputError(
            f"{name} has several time dimensions; choose from {', '.join(map(str, times))} with "
            "--dim."
        )
    sizes = ", ".join(f"{dim}={size}" for dim, size in data.sizes.items())
    return InputError(f"{name} ({sizes}) has no time dimension; {_pooling_advice(data, ())}.")


def warn_if_too_short(data: xr.DataArray, layout: Layout, fewest: int) -> None:
    """Say what would work, if no series can have the ``fewest`` samples that are judged."""
    longest, whole = layout.longest_series, layout.samples_per_pixel
    if not 0 < longest < fewest:
        return
    if whole >= fewest:
        advice = "use longer windows with --by"
    elif layout.block:
        advice = "use larger blocks"
    else:
        advice = _pooling_advice(data, layout.pooled)
    warn(
        f"No series of {data.name or 'the data'} has more than {counted(longest, 'sample')}, and "
        f"{fewest:,} are needed; {advice}."
    )


def _pooling_advice(data: xr.DataArray, pooled: tuple[Hashable, ...]) -> str:
    """Options that lengthen the series. Levels stay apart: pooled, they would hide rounding."""

    def dim_option(more: Iterable[Hashable]) -> str:
        return "--dim " + quote(",".join(map(str, [*pooled, *more])))

    free = [dim for dim in data.dims if dim not in pooled and data.sizes[dim] > 1]
    long = [dim for dim in free if data.sizes[dim] >= Rule.min_samples]
    if leads := [dim for dim in lead_dims(data) if dim in long]:
        return f"scan along the forecast's steps with {dim_option(leads)}"
    if not (plane := [dim for dim in plane_dims(data) if dim in free]):
        return "it has no field to pool, so give more data, or another variable with --var"
    side = _SIDE if len(plane) > 1 else 8 * _SIDE
    blocks = quote(",".join(f"{dim}={side}" for dim in plane))
    return f"judge blocks with --block {blocks}, or each whole field with {dim_option(plane)}"
