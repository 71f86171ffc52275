"""``gpuscan.open_variable``."""

from typing import Any

import xarray as xr

from gpuscan._io.open import open_source
from gpuscan._io.source import Source


def open_variable(paths: Any, name: str | None = None) -> xr.DataArray:
    """Open a variable lazily, in physical units."""
    return as_dataarray(open_source(paths, name))


def as_dataarray(source: Source) -> xr.DataArray:
    """A source's physical values, lazily."""
    return source.header.chunk()
