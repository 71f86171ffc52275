"""Time rivals in turn, so that whatever else the machine does falls on all of them."""

import math
import time
from collections.abc import Callable, Sequence

import dask
import numpy as np
import xarray as xr

import gpuscan


def best_seconds(*rivals: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each rival's shortest time, after one run that warms it up."""
    best = [math.inf] * len(rivals)
    for turn in range(rounds + 1):
        for place, rival in enumerate(rivals):
            start = time.perf_counter()
            rival()
            if turn:
                best[place] = min(best[place], time.perf_counter() - start)
    return best


def cores_busy(work: Callable[[], object]) -> float:
    """CPU time over elapsed time: the gain from threads, were all cores equally fast."""
    elapsed, used = time.perf_counter(), time.process_time()
    for _ in range(3):
        work()
    return (time.process_time() - used) / (time.perf_counter() - elapsed)


def scanning(cube: np.ndarray, threads: int = 1, engine: str = "cpu") -> Callable[[], xr.Dataset]:
    """The public scan of a (time, pixel) array."""
    data = xr.DataArray(cube, dims=["time", "pixel"])

    def scan() -> xr.Dataset:
        with dask.config.set(scheduler="threads", num_workers=threads):
            return gpuscan.scan(data, engine=engine)

    return scan


def taking_median(cube: np.ndarray) -> Callable[[], np.ndarray]:
    """The yardstick: the median of the same cube in float32."""
    single = cube.astype(np.float32)
    return lambda: np.median(single, axis=0)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a Markdown table."""
    print()
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(row), "|", flush=True)


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"
