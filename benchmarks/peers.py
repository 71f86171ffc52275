"""The scan against the ways in which one would otherwise find the peak.

The loops are given every advantage: they are told which M to try, have their logarithms tabulated,
and find neither levels, pile-ups nor the asymptote. Being slow, they get the first few pixels only.
"""

from collections.abc import Callable
from functools import partial

import fast_histogram
import numba
import numpy as np
from astropy.stats import knuth_bin_width
from scipy.special import gammaln

import gpuscan
from benchmarks import workloads
from benchmarks.timing import best_seconds, figure, print_table, scanning

Histogram = Callable[[np.ndarray, int, float, float], np.ndarray]


def by_numpy(series: np.ndarray, bins: int, low: float, high: float) -> np.ndarray:
    return np.histogram(series, bins, (low, high))[0]


def by_fast_histogram(series: np.ndarray, bins: int, low: float, high: float) -> np.ndarray:
    closed = np.nextafter(high, np.inf)
    return fast_histogram.histogram1d(series, bins, (low, closed)).astype(np.intp)


def python_loop(
    histogram: Histogram, rows: np.ndarray, lasts: np.ndarray, terms: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    peaks = np.zeros(len(rows))
    for pixel, series in enumerate(rows):
        low, high = series.min(), series.max()
        for bins in range(2, lasts[pixel] + 1):
            value = terms[histogram(series, bins, low, high)].sum() + rest[bins]
            peaks[pixel] = max(peaks[pixel], value)
    return peaks


@numba.njit
def numba_loop(
    rows: np.ndarray, lasts: np.ndarray, terms: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    peaks, counts = np.zeros(len(rows)), np.empty(lasts.max(), np.intp)
    for pixel, series in enumerate(rows):
        low, high = series.min(), series.max()
        for bins in range(2, lasts[pixel] + 1):
            counts[:bins] = 0
            per_unit = bins / (high - low)
            for sample in series:
                counts[min(int((sample - low) * per_unit), bins - 1)] += 1
            value = rest[bins]
            for k in range(bins):
                value += terms[counts[k]]
            peaks[pixel] = max(peaks[pixel], value)
    return peaks


def main() -> None:
    table = []
    for workload in workloads.WORKLOADS:
        cube = workload.make()
        result, size = scanning(cube)(), len(cube)
        rows = np.ascontiguousarray(cube[:, :512].T, np.float64)
        lasts = np.rint(np.ptp(rows, axis=1) / result.step.values[:512]).astype(int) - 1
        lasts = np.where(result.flag[:512] == gpuscan.Flag.rounded, lasts, np.minimum(lasts, 256))
        terms = gammaln(np.arange(size + 1) + 0.5) - gammaln(0.5)
        bins = np.maximum(1, np.arange(lasts.max() + 1))
        rest = size * np.log(bins) + gammaln(bins / 2) - gammaln(size + bins / 2)
        loops = [
            (partial(python_loop, by_numpy), 8),
            (partial(python_loop, by_fast_histogram), 8),
            (numba_loop, min(512, 200_000 // size)),
        ]
        rivals = [partial(loop, rows[:count], lasts, terms, rest) for loop, count in loops]
        for rival in rivals:  # they bin in floating point, so they agree only roughly
            peaks = rival()
            np.testing.assert_allclose(peaks, result.peak[: len(peaks)], rtol=0.2)
        ours, *theirs = best_seconds(scanning(cube), *rivals, rounds=3)
        ours /= cube.shape[1]
        gains = [time / count / ours for time, (_, count) in zip(theirs, loops, strict=True)]
        table.append([workload.name, *(figure(gain) + "×" for gain in gains)])
    print_table(["times as fast as", "`np.histogram`", "fast-histogram", "Numba loop"], table)
    against_astropy()


def against_astropy(count: int = 300) -> None:
    """Unrounded data only: on ties its search runs away."""
    cube = workloads.gaussian(1000, 16_384)
    rows = [series for series in cube.T[: 2 * count] if np.unique(series).size == series.size]
    rows = np.array(rows[:count], np.float64)

    def search() -> list[int]:
        return [len(knuth_bin_width(series, return_bins=True)[1]) - 1 for series in rows]

    ours, theirs = best_seconds(scanning(cube), search, rounds=2)
    shortfalls = np.array(
        [
            -np.diff(gpuscan.log_posterior(series, [gpuscan.optimal_bins(series), found]))[0]
            for series, found in zip(rows, search(), strict=True)
        ]
    )
    missed = shortfalls[shortfalls > 1e-9]
    print(
        f"\nastropy's knuth_bin_width: {figure(theirs / count / (ours / cube.shape[1]))}× as long; "
        f"missed the optimum in {missed.size} of {count} series, by a median of "
        f"{np.median(missed):.1f} nats"
    )


if __name__ == "__main__":
    main()
