"""Split a record into windows: years, runs of steps, months or seasons."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpuscan._axes import holds_dates, time_dims
from gpuscan._errors import InputError
from gpuscan._rule import whole_number

WINDOW = "window"
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"], object)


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
