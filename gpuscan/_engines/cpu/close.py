"""List the pairs of values that can share a bin, with the weight h that ``pairs`` defines."""

from typing import Any, NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.sums import Series
from gpuscan._engines.cpu.vectors import (
    BLOCK,
    LANES,
    as_floats,
    as_integers,
    high_product,
    highest,
    interleaved,
    larger,
    less,
    load,
    same,
    smaller,
    store,
    total,
    until_not,
    view,
)

CYCLES = 25.0
"""Roughly, to list and sort one pair."""

_PAIRS_PER_VALUE = 64
_CLASSES = 32 * 28
_MEAN_WEIGHT = 768  # in units; 2²¹ such pairs add up to less than 2³²
_MOST_WEIGHT = 0xFFFF

Scale = tuple[int, int, int]


class Pairs(NamedTuple):
    """Room for one pixel's close pairs. They end up nearest first, in runs of like distance."""

    lower: Pointer
    """As listed: a, b, and h."""
    upper: Pointer
    nats: Pointer
    place: Pointer
    """In order: −a/K in units of 2⁻³², that rounded to 2⁻¹⁶ twice, d/K in 2⁻³⁰, and h twice."""
    step: Pointer
    width: Pointer
    weight: Pointer
    room: Pointer
    """At the first M of a block, in 16 bits twice."""
    run_start: Pointer
    run_distance: Pointer
    weight_before: Pointer
    """For each run, that of all nearer pairs. A run's own fits 16 bits."""
    class_end: Pointer
    active: Pointer


def make_pairs(distinct: int) -> Pairs:
    """Room for series with up to this many distinct values."""
    room = _most_pairs.py_func(distinct) + 2 * LANES
    kinds = ["u4", "u4", "f4", "u4", "u4", "u4", "u4", "u4", "i4", "i4", "u4"]
    ends, active = np.empty(_CLASSES + 1, np.int32), np.empty(distinct, np.int32)
    return Pairs._make([*(np.empty(room, kind) for kind in kinds), ends, active])


@part
def _most_pairs(distinct: int) -> int:
    return min(1 << 21, _PAIRS_PER_VALUE * distinct)


@part
def scale_of(top: int) -> Scale:
    """K, and 2³²/K rounded down as a whole part and 32 bits of fraction."""
    whole = (1 << 32) // top
    return top, whole, ((1 << 32) - whole * top << 32) // top


@part
def place_of(levels: Any, scale: Scale) -> Any:
    """−a/K of each lane in units of 2⁻³², less by 1½ to 3: a value on an edge has all the room."""
    top, whole, rest = scale
    levels = smaller(view(levels, np.uint32), top - 1)
    return (levels * whole + high_product(levels, same(np.uint32(rest))) + 2) ^ 0xFFFFFFFF


@part
def estimate(series: Series, bins: int) -> float:
    """About how many pairs are in reach at this M; if they are very many, too few."""
    found, stride = 0, series.count // BLOCK + 1
    for a in range(stride >> 1, series.count - 1, stride):
        far = min(series.levels[a] + series.top // bins + 1, series.top)
        found += until_not(load(series.levels, a + 1) < far)
    return found * stride


@called_part
def list_pairs(series: Series, gain: Pointer, pairs: Pairs, first: int, most: int) -> int:
    """List the pairs that can share a bin from M = ``first`` on. −1 if there are over ``most``."""
    levels, below, top, near = series.levels, series.below, series.top, pairs.active
    most, reach = min(most, _most_pairs(series.count)), (top - 1) // first
    for a in range(series.count):
        near[a] = a
    listed, active, between = 0, series.count, 0
    while active:  # each a with its next neighbour, then the one after, while they are in reach
        between, kept = between + 1, 0
        for i in range(active - (near[active - 1] + between == series.count)):
            near[kept] = a = near[i]
            # The last bin is closed, so for M < K the top level behaves as the one below it.
            kept += min(levels[a + between], top - 1) - levels[a] <= reach
        if listed + kept > most:
            return -1
        for i in range(kept):
            a = near[i]
            start, after = below[a], below[a + 1]
            before, end = below[a + between], below[a + between + 1]
            added = gain[end - start] - gain[end - after]
            pairs.nats[listed + i] = added - (gain[before - start] - gain[before - after])
        for i in range(kept):
            pairs.lower[listed + i] = levels[near[i]]
            pairs.upper[listed + i] = levels[near[i] + between]
        listed, active = listed + kept, kept
    return listed


@part
def _classify(pairs: Pairs, listed: int, top: int, spread: int) -> float:
    """Put each pair's key in ``room``. Returns the nats in a unit of weight.

    Distances below 64 have a class each. Beyond, those share one whose first six bits agree. A
    class has 2 ** ``spread`` keys, so that counting a pair need not wait for the one before.
    """
    sums = largest = same(np.float32(0))
    store(pairs.nats, listed, sums)
    turn = view(interleaved(), np.uint32) & (1 << spread) - 1
    for i in range(0, listed, LANES):
        distance = less(smaller(load(pairs.upper, i), top - 1), load(pairs.lower, i))
        dropped = less(view(as_floats(distance), np.uint32) >> 23, 132)
        store(pairs.room, i, (dropped << 5) + (distance >> dropped) << spread | turn)
        sums, largest = sums + load(pairs.nats, i), larger(largest, load(pairs.nats, i))
    mean = total(sums) / (listed + 1e-9)
    return max(1e-6, max(mean / _MEAN_WEIGHT, highest(largest) / (_MOST_WEIGHT - 2)))


@part
def order_pairs(series: Series, pairs: Pairs, first: int, listed: int) -> tuple[int, float]:
    """Sort the listed pairs into runs. Returns their number, and the nats in a unit of weight."""
    classes, farthest, ends = 1, series.top // first, pairs.class_end
    while farthest >= 64:
        classes, farthest = classes + 32, farthest >> 1
    classes += farthest
    spread = 2 * (16 * classes < min(listed, _CLASSES))
    unit = _classify(pairs, listed, series.top, spread)
    for key in range((classes << spread) + 1):
        ends[key] = 0
    for i in range(listed):
        ends[pairs.room[i] + 1] += 1
    for key in range(classes << spread):
        ends[key + 1] += ends[key]
    for i in range(listed):
        slot = ends[pairs.room[i]]
        ends[pairs.room[i]] = slot + 1
        pairs.place[slot], pairs.width[slot] = pairs.lower[i], pairs.upper[i]
        pairs.weight[slot] = np.float32(pairs.nats[i]).view(np.uint32)
    scale = scale_of(series.top)
    for i in range(0, listed, LANES):
        place = place_of(load(pairs.place, i), scale)
        step = place + 0x8000 >> 16
        store(pairs.place, i, place)
        store(pairs.step, i, step << 16 | step)
        store(pairs.width, i, less(place - place_of(load(pairs.width, i), scale), 2) >> 2)
        weight = as_integers(view(load(pairs.weight, i), np.float32) * (1 / unit) + 1.03)
        store(pairs.weight, i, weight << 16 | weight)
    runs = done = weight = 0
    for kind in range(classes):
        end = ends[(kind + 1 << spread) - 1]
        while done < end:
            dropped = max(0, (kind >> 5) - 1)
            pairs.run_start[runs], pairs.weight_before[runs] = done, weight
            pairs.run_distance[runs] = kind - 32 * dropped << dropped
            runs, full = runs + 1, weight + _MOST_WEIGHT
            while done < end and weight + (pairs.weight[done] >> 16) <= full:
                done, weight = done + 1, weight + (pairs.weight[done] >> 16)
    pairs.run_start[runs], pairs.weight_before[runs] = done, weight
    return runs, unit


@part
def runs_in_reach(top: int, pairs: Pairs, runs: int, known: int, bins: int) -> int:
    """How many of the runs can share a bin at this M, given that ``known`` can."""
    while known < runs and pairs.run_distance[known] * bins < top:
        known += 1
    return known
