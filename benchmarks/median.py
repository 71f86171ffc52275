"""The scan against ``np.median`` on one core: real series, hard shapes, and ten times the data."""

import argparse
import statistics
import warnings

import numpy as np

import gpuscan
from benchmarks.timing import best_seconds, figure, print_table, scanning, taking_median
from benchmarks.workloads import HARD, REAL, WORST, Workload

HEADER = ["series", "type", "steps × pixels", "µs a pixel", "of the median"]
GROWTH = ["10 × the steps", "10 × the pixels"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small cubes, and no check of growth")
    parser.add_argument("--only", default="", help="the series whose names hold this text")
    parser.add_argument("--engine", default="cpu")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gpuscan.GpuscanWarning)
    for workloads in REAL, HARD, WORST:
        rows, ratios, brief = [], [], args.quick or workloads is WORST
        chosen = [workload for workload in workloads if args.only in workload.name]
        size = 6e5 if workloads is WORST else 2e6 if args.quick else 6e6
        cubes = [workload.cube(size) for workload in chosen]
        # All take turns, so that a busy spell of the machine falls on no series alone.
        rivals = [f for c in cubes for f in (scanning(c, engine=args.engine), taking_median(c))]
        seconds = best_seconds(*rivals, rounds=3 if brief else 25)
        for workload, cube, scan, median in zip(
            chosen, cubes, seconds[::2], seconds[1::2], strict=True
        ):
            ratios.append(scan / median)
            name = workload.name + (" (stand-in)" if workload.file and not workload.is_real else "")
            shape, each = "{:,} × {:,}".format(*cube.shape), figure(scan / cube.shape[1] * 1e6)
            rows.append([name, cube.dtype.name, shape, each, f"**{ratios[-1]:.1f}×**"])
            if not brief:
                rows[-1] += [f"{ratio:.1f}×" for ratio in growth(workload, args.engine)]
        if rows:
            print_table(HEADER if brief else HEADER + GROWTH, rows)
        if rows and workloads is REAL:
            mean = statistics.geometric_mean(ratios)
            print(f"\nThe geometric mean is {mean:.2f}× the median, the worst {max(ratios):.1f}×.")


def growth(workload: Workload, engine: str) -> tuple[float, float]:
    """The cost of ten times the steps, and of ten times the pixels.

    Longer series are drawn: repeating a real one would tie all its values.
    """
    cube = workload.cube(5e5)
    short, long = (workload.drawn(len(cube) * times, cube.shape[1]) for times in (1, 10))
    cubes = short, long, cube, np.tile(cube, 10)
    seconds = best_seconds(*(scanning(cube, engine=engine) for cube in cubes), rounds=2)
    return seconds[1] / seconds[0], seconds[3] / seconds[2]


if __name__ == "__main__":
    main()
