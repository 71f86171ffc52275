"""Count the work of the cpu engine's search for a pixel, which is the same on any machine."""

import os
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from benchmarks.timing import figure, print_table
from benchmarks.workloads import HARD, REAL
from gpuscan import GpuscanWarning
from gpuscan._core.rule import FIRST_BINS, Rule
from gpuscan._engines import cpu
from gpuscan._engines.cpu import (
    abreast,
    curve,
    cuts,
    pairs,
    places,
    products,
    runs,
    sieve,
    sums,
    widths,
)
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.vectors import BLOCK

KINDS = (
    "M evaluated",
    "their bins or values",
    "samples × M",
    "pairs × M, at most",
    "levels × widths",
    "values × cuts",
    "samples in runs",
    "bins abreast",
)
TOTALS = np.zeros(len(KINDS), np.int64)


@intrinsic
def add(_: Any, kind: Any, amount: Any) -> Any:
    def codegen(context: Any, builder: Any, _: Any, args: Any) -> None:
        start = args[1].type(TOTALS.ctypes.data).inttoptr(args[1].type.as_pointer())
        builder.atomic_rmw("add", builder.gep(start, [args[0]]), args[1], "monotonic")

    return numba.none(numba.int64, numba.int64), codegen


def count(module: Any, name: str, tally: Callable[..., None]) -> None:
    """Have each call of a part call ``tally`` too."""
    original, counter = getattr(module, name), part(tally)

    def counted(*args: Any) -> Any:
        counter(*args)
        return original(*args)

    setattr(module, name, called_part(counted))


def evaluated(series: sums.Series, _: Any, bins: int) -> None:
    add(0, 1)
    add(1, min(bins, series.count))


def main() -> None:
    count(curve, "sum_of_gains", evaluated)
    count(places, "sum_by_intervals", lambda a, b, c, d, e, bins: add(1, bins))
    count(abreast, "copy_sums", lambda a, b, c: add(7, FIRST_BINS * (FIRST_BINS + 1) // 2))
    count(sieve, "sieve", lambda of, near, a, b, c, d: add(3, sieve.SPAN * of.run_start[near]))
    count(products, "bound_by_products", lambda size, a, b, c: add(2, BLOCK * size))
    count(pairs, "bound_by_pairs", lambda _, of, near, a, b, c: add(3, BLOCK * of.run_start[near]))
    count(widths, "bound_by_width", lambda series, a, b, c: add(4, series.top))
    count(cuts, "bound_by_cuts", lambda series, a, b, c, d: add(5, series.count))
    count(runs, "bound_by_runs", lambda size, a, b: add(6, size))
    vars(cpu)["compile_ahead"] = lambda: None  # another process would compile without the counts
    warnings.simplefilter("ignore", GpuscanWarning)
    rows = []
    with tempfile.TemporaryDirectory() as os.environ["GPUSCAN_CACHE_DIR"]:
        for workload in REAL + HARD:
            cube, TOTALS[:] = workload.cube(2e5), 0
            cpu.judge(cube, Rule())
            rows.append([workload.name, *map(figure, TOTALS / cube.shape[1])])
    print_table(["for a pixel of", *KINDS], rows)


if __name__ == "__main__":
    main()
