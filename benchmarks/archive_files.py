"""Synthetic archives, and the measurement of a command that reads one."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np


class Measured(NamedTuple):
    """One run, from its start to its exit."""

    seconds: float
    peak_bytes: int
    most_reads: int


def write_archive(path: Path, size: float, steps: int, dtype: str, sigma: float) -> int:
    """About ``size`` bytes of Gaussian levels, deflated, a step a chunk. Returns the pixels."""
    rows = int(np.ceil(np.sqrt(size / steps / np.dtype(dtype).itemsize / 2)))
    rng = np.random.default_rng(0)
    with netCDF4.Dataset(path, "w") as file:
        for name, values, units in (
            ("time", np.arange(steps), "days since 2000-01-01"),
            ("lat", (np.arange(rows) + 0.5) * 180 / rows - 90, "degrees_north"),
            ("lon", (np.arange(2 * rows) + 0.5) * 180 / rows, "degrees_east"),
        ):
            file.createDimension(name, values.size)
            axis = file.createVariable(name, values.dtype, name)
            axis[:], axis.units = values, units
        field = file.createVariable(
            "field",
            dtype,
            ("time", "lat", "lon"),
            compression="zlib",
            complevel=1,
            chunksizes=(1, rows, 2 * rows),
            fill_value=False,
        )
        for step in range(steps):
            draws = rng.standard_normal((rows, 2 * rows), np.float32)
            field[step] = np.rint(draws * sigma + 120).astype(dtype)
    return 2 * rows * rows


def measure(module: str, *args: object) -> Measured:
    """Run a module in a new process, as ``python -m`` would."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.archive_probe", module, *map(str, args)],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return Measured(time.perf_counter() - start, **json.loads(done.stdout.splitlines()[-1]))
