"""Plot the cost of a pixel against the length N of its series and the range K of its levels."""

import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks import workloads
from benchmarks.timing import best_seconds, scanning, taking_median


def measure(steps: int, sigma: float | None) -> tuple[float, float, float]:
    """The usual K, and µs a pixel for the scan and for the median."""
    pixels = max(64, min(32_768, 2**23 // steps))
    if sigma is None:
        cube = workloads.gaussian(steps, pixels)
    else:
        cube = workloads.packed(steps, pixels, sigma, "uint8" if sigma < 35 else "int16")
    scan, median = best_seconds(scanning(cube), taking_median(cube), rounds=2)
    return np.median(np.ptp(cube.astype(float), axis=0)), scan / pixels * 1e6, median / pixels * 1e6


def main(path: str) -> None:
    figure = Figure((9, 3.6), 130, layout="constrained")
    by_length, by_range = figure.subplots(1, 2, sharey=True)
    lengths = [30, 100, 300, 1000, 3000, 10_000, 30_000]
    series = {"uint8, σ = 14 levels": 14, "int16, σ = 200 levels": 200, "float32, unrounded": None}
    for (label, sigma), colour in zip(
        series.items(), ["#0072B2", "#D55E00", "#009E73"], strict=True
    ):
        _, scans, medians = zip(*(measure(steps, sigma) for steps in lengths), strict=True)
        by_length.loglog(lengths, scans, "o-", color=colour, label=label)
    by_length.loglog(lengths, medians, "--", color="0.4", label="np.median")
    by_length.set(xlabel="samples in a series, N", ylabel="µs a pixel, on one core")
    for steps, colour in (216, "#CC79A7"), (3650, "#E69F00"):
        sigmas = [2, 5, 14, 30, 80, 200, 500, 1500, 5000]
        ranges, scans, medians = zip(*(measure(steps, sigma) for sigma in sigmas), strict=True)
        by_range.loglog(ranges, scans, "o-", color=colour, label=f"N = {steps:,}")
        by_range.loglog(ranges, medians, "--", color=colour, label="its np.median")
    by_range.set(xlabel="range of the levels, K")
    for ax in by_length, by_range:
        ax.legend(frameon=False, fontsize="small")
        ax.grid(alpha=0.25)
    figure.savefig(path)
    print(f"\nCost against N and K: {path}")


if __name__ == "__main__":
    main(sys.argv[1])
