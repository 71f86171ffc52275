"""From a command's settings to the data that it works on."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from gpuscan._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from gpuscan._cli.options import Settings
    from gpuscan._io.source import Source


def open_one(settings: Settings) -> Source:
    """The variable that ``--var`` names, or the only one that fits."""
    from gpuscan._io.open import open_source

    if len(settings.var) > 1:
        raise InputError(
            f"This command takes one variable; choose from {', '.join(settings.var)} with --var."
        )
    return open_source(list(settings.inputs), next(iter(settings.var), None), settings.reading)


def pick_dims(data: xr.DataArray, settings: Settings) -> tuple[Hashable, ...]:
    """What ``--dim`` names, or else the one time dimension; with ``--block`` there may be none."""
    from gpuscan._raster.axes import time_dims

    if settings.dim:
        return settings.dim
    times = tuple(dim for dim in time_dims(data) if dim not in settings.block)
    if len(times) > 1:
        raise InputError(
            f"{data.name} has several time dimensions; choose from "
            f"{', '.join(map(str, times))} with --dim."
        )
    if not times and not settings.block:
        sizes = ", ".join(f"{dim}={size}" for dim, size in data.sizes.items())
        raise InputError(f"{data.name} ({sizes}) has no time dimension; {scene_advice(data)}.")
    return times


def scene_advice(data: xr.DataArray) -> str:
    """How to judge data that has no series in time."""
    from shlex import quote

    if not data.ndim:
        return "it is a single value, so choose another variable with --var"
    longest = sorted(data.dims, key=lambda dim: data.sizes[dim])[-2:]
    plane = [str(dim) for dim in data.dims if dim in longest]
    return (
        f"judge blocks with --block {quote(','.join(f'{dim}=32' for dim in plane))}, or name the "
        f"dimensions to pool, as in --dim {quote(','.join(plane))} for the whole field"
    )
