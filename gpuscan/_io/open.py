"""Open one variable of one or many files."""

import glob
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._errors import InputError
from gpuscan._io.options import ReadOptions
from gpuscan._io.source import Region, Source


def open_source(paths: Any, name: str | None = None, options: ReadOptions | None = None) -> Source:
    """Open a variable lazily. ``paths`` is a path, glob or folder, or a list of them."""
    files, choices = _files(paths), list_variables(paths)
    if name is None and len(choices) == 1:
        name = choices[0]
    if name not in choices:
        raise InputError(f"Choose a variable with --var from {', '.join(choices)}.")
    parts = [xr.load_dataset(file, decode_coords="all")[name] for file in files]
    data = xr.concat(parts, "time") if len(parts) > 1 else parts[0]
    data = data.astype(np.result_type(data.dtype, np.float32))
    return Source(data, _Read(data.values), None, tuple((n,) for n in data.shape), False, files)


def list_variables(paths: Any) -> list[str]:
    """The variables that are worth scanning."""
    with xr.open_dataset(_files(paths)[0], decode_coords="all") as dataset:
        return [str(name) for name, variable in dataset.data_vars.items() if variable.ndim]


def _files(paths: Any) -> tuple[str, ...]:
    given = [paths] if isinstance(paths, str | Path) else paths
    found = [str(Path(file).absolute()) for path in given for file in sorted(glob.glob(str(path)))]
    if not found:
        raise InputError(f"{paths} does not exist; check the path.")
    return tuple(found)


@dataclass(frozen=True)
class _Read:
    values: np.ndarray

    def __call__(self, region: Region) -> tuple[np.ndarray, Counter[str]]:
        return self.values[region], Counter()
