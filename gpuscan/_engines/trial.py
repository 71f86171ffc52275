"""Try an engine on this machine: does it run, does it agree with the reference, how fast is it?"""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpuscan._core.cores import usable_cores
from gpuscan._core.errors import InputError
from gpuscan._core.rule import Rule
from gpuscan._engines import reference
from gpuscan._engines.choice import choose_engine
from gpuscan._engines.contract import Engine
from gpuscan._engines.cuda import trusted_engine
from gpuscan._engines.cuda.check import differing_figure
from gpuscan._engines.cuda.device import first_line
from gpuscan._engines.cuda.engine import CALLERS
from gpuscan._method.samples import native


class Workload(NamedTuple):
    """Gaussian series of one type, length and spread; floats may be rounded to a step."""

    dtype: str
    samples: int
    sigma: float
    step: float = 0

    def block(self, pixels: int) -> np.ndarray:
        """Seeded draws, time first. With no spread they are flat and have one tie."""
        rng, shape = np.random.default_rng(0), (self.samples, min(pixels, _MOST_DRAWN))
        if self.sigma:
            draws = self.sigma * rng.standard_normal(shape, np.float32)
        else:
            draws = rng.random(shape)[np.maximum(np.arange(self.samples), 1)]
        if np.dtype(self.dtype).kind != "f":
            draws = np.rint(draws + 128)
        elif self.step:
            draws = np.rint(draws / self.step) * self.step
        return native(draws.astype(self.dtype)).take(np.arange(pixels), axis=1, mode="wrap")


WORKLOADS = {
    "cloud: uint8, 216 steps": Workload("u1", 216, 14),
    "SST: int16, 3,650 steps": Workload("i2", 3650, 200),
    "model: float32, 1,000 steps": Workload("f4", 1000, 1),
}
BENCHMARK = WORKLOADS | {
    "thousandths: float32, 360 steps": Workload("f4", 360, 3, 0.001),
    "tenths: float32, 23,360 steps": Workload("f4", 23_360, 12, 0.1),
    "ten years of hours: int16": Workload("i2", 87_660, 3800),
    "float16, 3,650 steps": Workload("f2", 3650, 1),
    "flat with one tie: float64, 3,650 steps": Workload("f8", 3650, 0),
}
_MOST_DRAWN = 1024
_LEAST_SECONDS = 0.1
_MOST_SAMPLES = 1 << 25


class Trial(NamedTuple):
    """What an engine is or why it does not work, and its pixels per second if it does."""

    remark: str
    speeds: dict[str, float]


def try_engine(name: str) -> Trial:
    """Run an engine on every workload."""
    rule, speeds = Rule(), {}
    try:
        remark, engine = _describe(name), choose_engine(name)[1]
        for label, workload in WORKLOADS.items():
            block = workload.block(4)
            if figure := differing_figure(engine(block, rule), reference.judge(block, rule)):
                return Trial(f"it disagrees with the reference on the {figure} of {label}", {})
            speeds[label] = _speed(engine, workload)
    except InputError as error:
        return Trial(str(error), {})
    except Exception as error:  # a broken engine is what the user came to hear about
        return Trial(f"{type(error).__name__}: {first_line(error)}", {})
    return Trial(remark, speeds)


class Race(NamedTuple):
    """Pixels per second by engine, and the figure on which cuda differs from cpu, if any."""

    speeds: dict[str, float]
    difference: str | None


def race(workload: Workload, names: list[str]) -> Race:
    """Time engines as a scan uses them: from a thread for each core, copies included."""
    engines, threads = {name: choose_engine(name)[1] for name in names}, usable_cores()
    speeds = {
        name: _speed(engine, workload, min(threads, CALLERS) if name == "cuda" else threads, 5)
        for name, engine in engines.items()
    }
    found = [engine(workload.block(4), Rule()) for engine in engines.values()]
    return Race(speeds, differing_figure(found[-1], found[0]))


def _describe(name: str) -> str:
    if name == "cuda":
        return f"{trusted_engine().device.description}; every kernel path matches the reference"
    if name == "cpu":
        import numba

        return f"Numba {numba.__version__}"
    return f"NumPy {np.__version__}; the reference"


def _speed(engine: Engine, workload: Workload, threads: int = 1, patience: int = 1) -> float:
    """Pixels per second, on a block that is large enough to time."""
    pixels = 4
    engine(workload.block(1), Rule())  # which may compile
    while True:
        block = workload.block(pixels)
        seconds = _seconds(engine, block, threads)
        if seconds >= patience * _LEAST_SECONDS or 4 * block.size > _MOST_SAMPLES:
            # The first call at a size also allocates.
            return threads * pixels / min(seconds, _seconds(engine, block, threads))
        pixels *= 4


def _seconds(engine: Engine, block: np.ndarray, threads: int) -> float:
    with ThreadPoolExecutor(threads) as pool:
        start = time.perf_counter()
        list(pool.map(lambda _: engine(block, Rule()), range(threads)))
        return time.perf_counter() - start
