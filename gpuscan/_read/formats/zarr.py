"""Zarr 2 and 3: a folder, a zip file, or a prefix on a server."""

import base64
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import zarr

from gpuscan._core import zarr_files
from gpuscan._core.boxes import Box
from gpuscan._core.errors import InputError
from gpuscan._read.decoding.attrs import canonical
from gpuscan._read.decoding.masks import netcdf_fill
from gpuscan._read.formats.contract import Array, anonymous_dim
from gpuscan._read.formats.location import Location
from gpuscan._read.formats.quantization import Quantization, binary_step
from gpuscan._read.remote.url import Url, is_url
from gpuscan._read.remote.zarr_store import RemoteStore

_LOSSY = (
    "quantize",
    "bitround",
    "fixedscaleoffset",
    "astype",
    "zfpy",
    "scale_offset",
    "cast_value",
)


class ZarrFile:
    """A group with everything below it, or one array."""

    def __init__(self, location: Location) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of stray files, and of what Zarr 3 leaves unspecified
            store, inside = _store(location)
            root = zarr.open(store, path=inside, mode="r")
            if isinstance(root, zarr.Array):
                name = location.path.rstrip("/").rpartition("/")[2]
                self._arrays = {re.sub(r"\.zarr(\.zip)?$", "", name): root}
            else:
                members = sorted(root.members(max_depth=None), key=lambda member: member[0])
                self._arrays = {key: node for key, node in members if isinstance(node, zarr.Array)}
        if not self._arrays and location.path.startswith("http"):
            raise InputError("HTTP cannot list its arrays; run zarr.consolidate_metadata on it")
        self.format = f"Zarr {root.metadata.zarr_format}"
        self.attrs = canonical(root.attrs.asdict())
        self.arrays = {path: _describe(path, array) for path, array in self._arrays.items()}

    def read(self, path: str, box: Box) -> np.ndarray:
        return np.asarray(self._arrays[path][box])


def _store(location: Location) -> tuple[Any, str]:
    """The store, and the folder in it that is the root: "zip -r" keeps the one it was given."""
    path = location.path
    if is_url(path) and not Url(path).stem.endswith(".zip"):
        return RemoteStore(Url(path)), ""
    path = location.local_path()
    if not zipfile.is_zipfile(path):
        with_files = zarr.storage.LocalStore(path, read_only=True)
        if with_files.root.is_file():
            raise InputError("it is a truncated zip archive; copy or download it again")
        return with_files, ""
    with zipfile.ZipFile(path) as archive:
        names = [name.rpartition("/") for name in archive.namelist()]
    nodes = {folder for folder, _, name in names if name in zarr_files.NODES}
    root = min(nodes, key=len, default="")
    if not nodes or (root and not all(f"{node}/".startswith(f"{root}/") for node in nodes)):
        raise InputError("it is a zip archive, and not of one Zarr store; unpack it first")
    return zarr.storage.ZipStore(path, mode="r"), root


def _describe(path: str, array: Any) -> Array:
    attrs, metadata = array.attrs.asdict(), array.metadata
    names = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(metadata, "dimension_names", None)
    if not names or len(names) != array.ndim:
        names = [None] * array.ndim
    default_fill = None
    if array.dtype.kind in "iuf":
        fill = None if metadata.fill_value is None else np.asarray(metadata.fill_value).item()
        if array.dtype.kind == "f" and str(attrs.get("_FillValue")).endswith("="):
            # xarray writes a float fill to Zarr 3 in base 64.
            attrs["_FillValue"] = np.frombuffer(base64.b64decode(attrs["_FillValue"]), "<f8")
        # Zarr's own default is 0, which is data, unless xarray wrote it for _FillValue = 0.
        if fill is not None and metadata.zarr_format == 2 and (fill or all(names)):
            attrs.setdefault("_FillValue", fill)
        default_fill = fill or (netcdf_fill(array.dtype) if array.dtype.kind == "f" else None)
    return Array(
        path,
        tuple(name or anonymous_dim(axis) for axis, name in enumerate(names)),
        array.shape,
        array.dtype,
        canonical(attrs),
        array.chunks,
        default_fill=default_fill,
        quantization=tuple(filter(None, map(_lossy, array.filters))),
    )


def _lossy(codec: Any) -> Quantization | None:
    described = codec.get_config() if hasattr(codec, "get_config") else codec.to_dict()
    name = str(described.get("id") or described.get("name")).removeprefix("numcodecs.")
    settings = described.get("configuration", described)
    words = [f"{key}={value}" for key, value in settings.items() if key not in ("id", "name")]
    if name not in _LOSSY:
        return None
    declared = Quantization(f"Zarr filter {name}({', '.join(words)})")
    if name == "quantize":
        return declared._replace(step=binary_step(settings["digits"]))
    if name == "fixedscaleoffset":
        return declared._replace(step=1 / abs(settings["scale"]))
    return declared._replace(bits=settings.get("keepbits"))
