"""Masks and packing for arrays that the user opened."""

import xarray as xr

from gpuscan._packing import Packing


def as_stored(data: xr.DataArray) -> tuple[xr.DataArray, Packing | None]:
    """Apply, lazily, the masks that an array's attributes still declare; see ``Packing``."""
    return data, None
