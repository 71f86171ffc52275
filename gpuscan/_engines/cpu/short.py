"""Bound L(M) for M ≤ 256, where all pixels have the same edges."""

import math

from gpuscan._core.rule import TIE
from gpuscan._engines.cpu import abreast, places, products, runs, shares
from gpuscan._engines.cpu.compiling import called_part
from gpuscan._engines.cpu.curve import (
    Pixel,
    count_reaching,
    next_to_reach,
    set_all,
    set_bounds,
    top_of,
    verify,
)
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.sums import cycles_for
from gpuscan._engines.cpu.tables import quick_penalty
from gpuscan._engines.cpu.vectors import BLOCK


@called_part
def short_peak(
    pixel: Pixel, placed: places.Places, sharing: shares.Shares, rows: runs.Runs, last: int
) -> float:
    """Fill the curve from 2 to ``last``, and return the highest L."""
    series, curve, size, peak, first = pixel.series, pixel.curve, pixel.series.size, 0.0, wide(2)
    by_samples = size <= places.MOST_SAMPLES
    cycles = size * (places.CYCLES + products.CYCLES * last)
    if cycles_for(series, last >> 1) * last < cycles if by_samples else series.tabled:
        set_all(curve, first, last, math.inf)
        return verify(pixel, first, last, peak)
    places.place_values(series, placed)
    if not by_samples:
        places.rank_intervals(series, placed)
        for bins in range(first, last + 1):
            gains = places.sum_by_intervals(
                placed.other, wide(1), wide(0), placed.rows, pixel.tables.gain, bins
            )
            curve[bins] = gains - quick_penalty(pixel.tables, size, bins)
        return top_of(curve, wide(1), last)
    of_samples = placed.of_values
    if series.count < size:
        places.repeat_places(series, placed)
        of_samples = placed.other
    if products.CYCLES * (last - BLOCK) > runs.CYCLES:
        shares.share_by_places(size, of_samples, sharing, rows.shared)
        unit = runs.bound_by_runs(size, rows, pixel.sums)
        set_bounds(pixel, wide(1), last, 0.0, unit)
    else:
        set_all(curve, first, last, math.inf)
    # Products bound the first block, and any other in which they are cheaper than what is left.
    start, stop, cycles = wide(1), wide(1), products.CYCLES * BLOCK * size
    while start <= last:
        stop = min(start + BLOCK - 1, last)
        left = count_reaching(curve, start, stop, peak - TIE)
        if start == 1 or left * cycles_for(series, start) > cycles:
            unit = products.bound_by_products(size, of_samples, start, pixel.sums)
            set_bounds(pixel, start, stop, 0.0, unit)
            peak = max(peak, top_of(curve, start, stop) - products.EXCESS - 2 * pixel.spare)
        start = next_to_reach(curve, stop + 1, last, peak - TIE)
    curve[1] = 0.0
    return verify(pixel, first, stop, peak)


@called_part
def peak_in_group(pixel: Pixel, table: abreast.Table, lane: int, rows: Pointer, last: int) -> float:
    """The same for a pixel whose group has been summed. Its ranks give each L that is needed."""
    curve, size, first = pixel.curve, pixel.series.size, wide(2)
    abreast.copy_sums(table, lane, pixel.sums)
    set_bounds(pixel, wide(1), last, abreast.PER_SAMPLE * size, abreast.UNIT)
    curve[1] = peak = 0.0
    bins = next_to_reach(curve, first, last, top_of(curve, first, last))
    while bins <= last:
        gains = places.sum_by_intervals(
            table.ranks, wide(BLOCK), lane, rows, pixel.tables.gain, bins
        )
        curve[bins] = gains - quick_penalty(pixel.tables, size, bins)
        peak = max(peak, curve[bins])
        bins = next_to_reach(curve, first, last, peak - TIE)
        first = bins + 1
    return peak
