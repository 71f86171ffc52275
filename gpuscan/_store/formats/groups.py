"""The groups of a Zarr or netCDF result, as they are stored."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"),
    False,
)


def groups_of(attrs: dict[str, Any]) -> dict[str, str]:
    """The group of each variable, by a result's root attributes: "" for the root itself."""
    if "gpuscan_groups" in attrs:
        return json.loads(attrs["gpuscan_groups"])
    return {attrs["gpuscan_variable"]: ""}


def open_stored(path: Path, group: str) -> xr.Dataset:
    """A group of a Zarr or netCDF result as it is stored, with nothing decoded."""
    # Naming an engine would make xarray import every installed one, a tenth of a small scan.
    engine = (
        xr.backends.ZarrBackendEntrypoint if path.is_dir() else xr.backends.NetCDF4BackendEntrypoint
    )
    with quietly():
        return xr.open_dataset(path, engine=engine, group=group or None, cache=False, **_UNDECODED)


def open_groups(path: Path, attrs: dict[str, Any]) -> dict[str, xr.Dataset]:
    """Each variable's group, as it is stored."""
    return {name: open_stored(path, group) for name, group in groups_of(attrs).items()}


def xarray_call(function: str, path: Path, attrs: dict[str, Any]) -> str:
    """The Python that opens a result, or its first group."""
    group = next(iter(groups_of(attrs).values())) if "gpuscan_groups" in attrs else ""
    return f"xr.{function}({str(path)!r}{group and f', group={group!r}'})"


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Zarr warns of the consolidated metadata that xarray wants, and of what only an unfinished
    store has: our own folder, and netCDF's compression."""
    with warnings.catch_warnings():
        known = "Consolidated metadata|Object at .* is not recognized|Numcodecs codecs are not"
        warnings.filterwarnings("ignore", known)
        yield
