"""Read a GeoTIFF result back as the Datasets that were stored."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from xarray.core import indexing

from gpuscan._errors import InputError


def open_geotiff(path: Path) -> dict[str, xr.Dataset]:
    """Each variable's result, undecoded and lazy."""
    with _open(path) as file:
        tags, shape = file.tags(), file.shape
    contents = json.loads(tags.pop("gpuscan_bands", "{}"))
    results = {}
    for name, content in contents.items():
        variables = {}
        for key, entry in content["variables"].items():
            if "band" not in entry:
                values = np.array(entry["values"], entry["dtype"])
                variables[key] = xr.Variable(entry["dims"], values, entry["attrs"])
            elif tuple(entry["shape"][-2:]) == shape:
                dims = [dim for dim in entry["dims"] if dim not in content["plane"]]
                lazy = indexing.LazilyIndexedArray(_Bands(path, entry))
                variable = xr.Variable([*dims, *content["plane"]], lazy, entry["attrs"])
                variables[key] = variable.transpose(*entry["dims"])
        if "flag" in variables:
            results[name] = xr.Dataset(variables, attrs=content["attrs"])
    if not results:
        raise InputError(f"{path} was changed after gpuscan wrote it; use the original result.")
    return results


class _Bands(xr.backends.BackendArray):
    """The bands of one figure."""

    def __init__(self, path: Path, entry: dict[str, Any]) -> None:
        self.path, self.first = path.absolute(), entry["band"]
        self.shape, self.dtype = tuple(entry["shape"]), np.dtype(entry["dtype"])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        count = int(np.prod(self.shape[:-2]))
        bands = np.asarray((self.first + np.arange(count)).reshape(self.shape[:-2])[key[:-2]])
        rows, columns = (np.arange(n)[k] for n, k in zip(self.shape[-2:], key[-2:], strict=True))
        shape = (*bands.shape, *rows.shape, *columns.shape)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        window = tuple((int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
        with rasterio.Env(GDAL_CACHEMAX=1 << 24), _open(self.path) as file:
            values = file.read(bands.ravel().tolist(), window=window)
        steps = [slice(None, None, k.step if isinstance(k, slice) else 1) for k in key[-2:]]
        return values[:, steps[0], steps[1]].astype(self.dtype).reshape(shape)


def _open(path: Path) -> Any:
    with warnings.catch_warnings(action="ignore"):  # a bare image has no transform
        return rasterio.open(path)
