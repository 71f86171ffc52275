"""Print the tables of docs/cuda.md: `make cuda-model`. Nothing here runs on a GPU."""

import tempfile
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.workloads import HARD, REAL
from gpuscan import GpuscanWarning
from gpuscan._core.figures import figures_dtype
from gpuscan._core.rule import Rule
from gpuscan._engines.cuda.engine import CudaEngine
from gpuscan._engines.cuda.plan import Limits, Plan
from gpuscan._engines.trial import WORKLOADS
from tests.engines.cuda.emulator import TURNS, EmulatedDevice, Emulator, build
from tests.engines.cuda.machine_code import INNER_LOOPS, copies_of
from tests.engines.cuda.nvrtc import ARCHITECTURES, compile_for, resident_blocks

PIXELS = 32
INSTRUCTIONS_PER_CLOCK = 2  # of a warp, per multiprocessor: 64 integer lanes
ASSUMED_INSTRUCTIONS = {"pairs": 5, "spot": 30, "widths": 30, "cuts": 12}
ASSUMED_INSTRUCTIONS |= {"places": 100, "words": 100, "runs": 13}


class Gpu(NamedTuple):
    architecture: int
    multiprocessors: int
    hertz: float
    memory_bytes: float  # per second
    link_bytes: float  # per second: three quarters of PCIe's nominal rate


GPUS = {
    "T4": Gpu(75, 40, 1.59e9, 0.32e12, 12e9),
    "A100": Gpu(80, 108, 1.41e9, 1.55e12, 24e9),
    "H100": Gpu(90, 132, 1.98e9, 3.35e12, 48e9),
}


def markdown(rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n"


def rounded(number, digits=3):
    return f"{float(f'{number:.{digits}g}'):,.10g}"


def launches(dtype, samples, curves=0):
    key_bytes = max(dtype.itemsize, 4 * (dtype.kind == "f"))
    plan = Plan(key_bytes, dtype.kind == "f", samples, Rule(), curves, 40, Limits())
    return [*plan.first_launches(1000), *plan.last_launches(1000)]


def occupancy(architecture, launch):
    """The share of a multiprocessor's warps that a launch can fill."""
    blocks = resident_blocks(architecture, compile_for(architecture).usage()[launch.kernel], launch)
    return blocks * launch.threads * launch.teams / 32 / ARCHITECTURES[architecture].warps


def resources():
    """Registers, spilled bytes and occupancy, for 216 floats a pixel."""
    rows = [["kernel", "shared bytes", *GPUS]]
    for name, launch in {each.kernel: each for each in launches(np.dtype("f4"), 216)}.items():
        rows.append([f"`{name}`", f"{launch.shared_bytes:,}"])
        for gpu in GPUS.values():
            used, share = (
                compile_for(gpu.architecture).usage()[name],
                occupancy(gpu.architecture, launch),
            )
            rows[-1].append(f"{used.registers}, {used.spilled}, {share:.0%}")
    return markdown(rows)


def counts_per_pixel(executable, block):
    with Emulator(executable) as emulator:
        CudaEngine(EmulatedDevice(emulator))(block, Rule())
    return Counter({name: total / block.shape[1] for name, total in emulator.counts.items()})


def counted(executable):
    rows = [["a pixel of", "look-ups", "barriers", "global kB"]]
    for workload in REAL + HARD:
        cube = workload.cube(2e5)
        block = cube[:, :: max(1, cube.shape[1] // PIXELS)][:, : 2 if workload in HARD else PIXELS]
        counts = counts_per_pixel(executable, block)
        figures = sum(map(counts.get, TURNS)), counts["barriers"], counts["global_bytes"] / 1000
        rows.append([workload.name, *map(rounded, figures)])
    return markdown(rows)


def ceilings(executable):
    """Millions of pixels a second that the inner loops, the memory and the link each allow."""
    rows = [["workload", *GPUS]]
    for label, workload in WORKLOADS.items():
        block = workload.block(PIXELS)
        counts, row = counts_per_pixel(executable, block), [label]
        for gpu in GPUS.values():
            costs = {name: copies_of(name, gpu.architecture)[0].per_turn() for name in INNER_LOOPS}
            issued = (
                sum(counts[name] * n for name, n in (costs | ASSUMED_INSTRUCTIONS).items()) / 32
            )
            speeds = (
                gpu.multiprocessors * gpu.hertz * INSTRUCTIONS_PER_CLOCK / issued,
                gpu.memory_bytes / counts["global_bytes"],
                gpu.link_bytes / max(block[:, 0].nbytes, figures_dtype().itemsize),  # full duplex
            )
            row.append(" / ".join(rounded(speed / 1e6, 2) for speed in speeds))
        rows.append(row)
    return markdown(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GpuscanWarning)
    with tempfile.TemporaryDirectory() as scratch:
        emulator = build("counting", scratch)
        print(counted(emulator), resources(), ceilings(emulator), sep="\n")
