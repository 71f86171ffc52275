"""The dimensions to scan along when the user names none."""

from collections.abc import Collection, Hashable
from shlex import quote

import xarray as xr

from gpuscan._axes import time_dims
from gpuscan._errors import InputError


def pick_dims(
    data: xr.DataArray, dim: tuple[str, ...], block: Collection[str]
) -> tuple[Hashable, ...]:
    """What ``--dim`` names, or else the one time dimension; with ``--block`` there may be none."""
    if dim:
        return dim
    times = tuple(name for name in time_dims(data) if name not in block)
    if len(times) > 1:
        raise InputError(
            f"{data.name} has several time dimensions; choose from "
            f"{', '.join(map(str, times))} with --dim."
        )
    if not times and not block:
        sizes = ", ".join(f"{name}={size}" for name, size in data.sizes.items())
        raise InputError(f"{data.name} ({sizes}) has no time dimension; {scene_advice(data)}.")
    return times


def scene_advice(data: xr.DataArray) -> str:
    """How to judge data that has no series in time."""
    if not data.ndim:
        return "it is a single value, so choose another variable with --var"
    longest = sorted(data.dims, key=lambda dim: data.sizes[dim])[-2:]
    plane = [str(dim) for dim in data.dims if dim in longest]
    return (
        f"judge blocks with --block {quote(','.join(f'{dim}=32' for dim in plane))}, or name the "
        f"dimensions to pool, as in --dim {quote(','.join(plane))} for the whole field"
    )
