"""Which of a pixel's distinct values are pile-ups, and which are within ``_method.reach``."""

from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._method.levels import PILEUP_COUNT, PILEUP_RATIO
from gpuscan._method.reach import FEW_SAMPLES, FEW_VALUES, REACH, STRAY


@called_part
def pileups(below: Pointer, start: int, stop: int) -> tuple[int, int]:
    """How many of the lowest and of the highest samples are pile-ups."""
    low, high = below[start + 1] - below[start], below[stop] - below[stop - 1]
    if max(low, high) < PILEUP_COUNT:
        return 0, 0
    commonest = min(low, high) if stop - start == 2 else 0
    for i in range(start + 1, stop - 1):
        commonest = max(commonest, below[i + 1] - below[i])
    least = max(PILEUP_COUNT, PILEUP_RATIO * commonest)
    return (low if low >= least else 0), (high if high >= least else 0)


@part
def without_strays(
    values: Pointer, below: Pointer, first: int, end: int, keep_pileups: bool
) -> tuple[int, int]:
    """Where the values start and stop without the rare and far ones at either end."""
    start, stop, rare = first, end, FEW_SAMPLES * (below[end] - below[first])
    while stop - start > FEW_VALUES:
        low, high = values[start + 1] / 2, values[stop - 2] / 2
        far = STRAY * (high - low)
        if low - values[start] / 2 > far and below[start + 1] - below[start] <= rare:
            start += 1
        elif values[stop - 1] / 2 - high > far and below[stop] - below[stop - 1] <= rare:
            stop -= 1
        else:
            break
    if stop - start == end - first or keep_pileups:
        return start, stop
    under, over = pileups(below, start, stop)
    return start + (under > 0), stop - (over > 0)


@part
def near(values: Pointer, below: Pointer, first: int, end: int) -> tuple[int, int]:
    """Where the values start and stop that are near the median."""
    size = below[end] - below[first]
    tail = size // 4
    median = _ranked(values, below, first, end, (size - 1) // 2)
    median = (median + _ranked(values, below, first, end, size // 2)) / 2
    while tail:
        low = _ranked(values, below, first, end, tail)
        reach = REACH * (_ranked(values, below, first, end, size - 1 - tail) - low)
        start, stop = first, end
        while reach and median - values[start] / 16 > reach:
            start += 1
        while reach and values[stop - 1] / 16 - median > reach:
            stop -= 1
        far = size - (below[stop] - below[start])
        if reach and (end - stop + start - first <= FEW_VALUES or far <= FEW_SAMPLES * size):
            return start, stop
        tail //= 2
    return first, end


@called_part
def _ranked(values: Pointer, below: Pointer, first: int, end: int, rank: int) -> float:
    """A sixteenth of the sample of this rank."""
    # Without ties it is the value of the same rank, and each tie moves it down by at most one.
    last, ties = min(first + rank, end - 1), below[end] - below[first] - (end - first)
    first, rank = first + max(rank - ties, 0), rank + below[first]
    count = last + 1 - first
    while count > 1:
        half = count >> 1
        first += half if below[first + half] <= rank else 0
        count -= half
    return values[first] / 16
