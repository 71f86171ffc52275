"""Open a written result, whatever its format."""

import os

import xarray as xr


def open_results(path: str | os.PathLike[str]) -> dict[str, xr.Dataset]:
    """Each scanned variable's result, read lazily."""
    result = xr.open_dataset(path, decode_coords="all")
    return {result.attrs["gpuscan_variable"]: result}
