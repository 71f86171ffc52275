"""Which samples of an array make up each pixel's series."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpuscan._axes import time_dims
from gpuscan._errors import InputError, suggestion
from gpuscan._raster.windows import WINDOW, Windows, make_windows
from gpuscan._rule import MOST_SAMPLES, whole_number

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

    def input_region(self, tile: tuple[slice, ...]) -> tuple[slice, ...]:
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
    if block is not None and not isinstance(block, Mapping):
        raise InputError(f"block maps dimensions to sizes, as in {{'y': 32}}; {block!r} does not.")
    block = block or {}
    pooled = _pooled_dims(data, dim, block)
    if len(set(data.dims)) < data.ndim:
        raise InputError(f"The data repeats a dimension in {data.dims}; give each its own name.")
    named = [*pooled, *block]
    for name in named:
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


def _pooled_dims(data: xr.DataArray, dim: Dims, block: Mapping[Any, int]) -> tuple[Hashable, ...]:
    """A 1-D coordinate stands for its dimension, and "time" for the one time dimension."""
    if dim is None:
        return ()
    if isinstance(dim, str) and dim == "time":
        times = ["time"] if "time" in data.dims else time_dims(data)
        if block and not set(times) - set(block):
            return ()
        if len(times) == 1:
            return tuple(times)
    names = (dim,) if isinstance(dim, str) or not isinstance(dim, Iterable) else dim
    along = {name: coord.dims[0] for name, coord in data.coords.items() if coord.ndim == 1}
    return tuple(name if name in data.dims else along.get(name, name) for name in names)
