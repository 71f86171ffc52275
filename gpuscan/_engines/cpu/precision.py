"""The last kernel: from each pixel's distinct values to the figures of ``_method.precision``.

It sees float64 whatever the block holds, so it is compiled once.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuscan._core.figures import unscanned
from gpuscan._core.flag import MOMENTS_FROM, QUANTILES_FROM, Cause, Flag
from gpuscan._core.rule import Rule
from gpuscan._engines.cpu.compiling import part, run
from gpuscan._engines.cpu.intrinsics import Pointer, pointers, wide
from gpuscan._engines.cpu.levels import Kept, make_kept
from gpuscan._engines.cpu.precision_comb import Teeth, comb_step, least_tooth, make_teeth
from gpuscan._engines.cpu.precision_hidden import Periods, Scale, Search, hidden_step, make_periods
from gpuscan._engines.cpu.precision_mantissa import Needs, make_needs, significant_step
from gpuscan._engines.cpu.precision_reach import Listing, Reach, make_listing, within_reach
from gpuscan._engines.cpu.precision_spectrum import Transform, make_transform
from gpuscan._engines.cpu.precision_table import table_step
from gpuscan._engines.cpu.precision_ties import Ties, make_ties, weigh_ties
from gpuscan._engines.cpu.vectors import LANES, load, smaller, store, total
from gpuscan._method.hidden import COUNTS, FENCE, FENCE_COUNT, LEAST_POWER, SPIKE_SHARE, SPIKES
from gpuscan._method.mantissa import WHOLE_RECORD
from gpuscan._method.precision import (
    LEAST_REPEATS,
    PERIOD_WEIGHTS,
    SEARCH_WEIGHTS,
    SKIPPING,
    TABLE_WEIGHT,
    TWO_LEVELS,
    WELL_USED,
)

NONE, STORED, HIDDEN = Cause.none.value, Cause.stored.value, Cause.hidden.value
TABLE, REPEATED_VALUE = Cause.table.value, Cause.repeated_value.value
_PART_WEIGHT, _WHOLE_WEIGHT = PERIOD_WEIGHTS
_SEARCH_WEIGHTS = np.array(SEARCH_WEIGHTS)

Found = tuple[float, int, float, float]
"""A weighted error, and its cause, step and share."""


class Room(NamedTuple):
    """For one pixel at a time."""

    listing: Listing
    needs: Needs
    ties: Ties
    teeth: Teeth
    transform: Transform
    periods: Periods
    steps: Pointer


def make_room(distinct: int) -> Room:
    """Room for so many distinct values."""
    return Room(
        make_listing(distinct),
        make_needs(distinct),
        make_ties(distinct),
        make_teeth(distinct),
        make_transform(distinct),
        make_periods(distinct),
        np.empty(distinct),
    )


def add_precision(kept: Kept, dtype: np.dtype, rule: Rule, room: Room, figures: np.ndarray) -> None:
    """Complete the records of a batch that have their flags."""
    whole, single = dtype.kind != "f" or rule.step is not None, dtype.itemsize <= 4
    run(measure, "all", kept, whole, single, rule.step or 1.0, room, figures)


@cache
def compile_measure() -> None:
    """Compile the kernel by running it on no pixels."""
    add_precision(make_kept(1, 1), np.dtype(float), Rule(), make_room(1), unscanned(0))


def measure(
    kept: Kept, whole: bool, single: bool, scale: float, arrays: Room, figures: np.ndarray
) -> None:
    """``whole`` says that the values are whole numbers, each of which stands for ``scale``.

    If they are not, ``single`` says that they were float32.
    """
    room = pointers(arrays)
    for pixel in range(len(figures)):
        out = figures[pixel]
        if out.flag > Flag.rounded.value:
            continue
        reach = within_reach(kept, pixel, whole, room.listing)
        cause, step, share = _coarsest(reach, whole, single, room)
        if cause == NONE and out.flag == Flag.rounded.value and _one_value_repeats(reach):
            cause = REPEATED_VALUE
        out.cause, out.effective_step, out.step_share = cause, step * (reach.unit * scale), share
        out.reach_sigma = reach.sigma * (reach.unit * scale)
        out.coarseness = step * math.sqrt(share) / reach.sigma
        out.impact = (out.coarseness >= QUANTILES_FROM) + (out.coarseness >= MOMENTS_FROM)


@part
def _coarsest(reach: Reach, whole: bool, single: bool, room: Room) -> tuple[int, float, float]:
    stored, size, ties = 1.0 * reach.on_lattice, reach.size, room.ties
    best = stored, STORED if reach.on_lattice else NONE, stored, stored
    if not whole:
        best = _better(best, significant_step(reach, single, room.needs))
    entry, spikes, excess = 0.0, 0, 0.0
    if (size - reach.distinct >= SPIKE_SHARE * size) | (reach.commonest >= least_tooth(reach)):
        is_table, tallest, spikes, excess = weigh_ties(reach, ties)
        entry = table_step(reach, room.steps) if is_table else 0.0
        best = _better(best, comb_step(reach, entry > 0, tallest, ties, room.teeth))
    least = SKIPPING * entry * (size >= WELL_USED * reach.distinct)
    mean = reach.mean - reach.places[reach.distinct >> 1]
    scale = Scale(reach.sigma, stored / reach.sigma, mean, size)
    search = counted = Search(wide(COUNTS), reach.x, reach.counts, reach.distinct, size)
    for kind in range(2 + (entry > 0)):
        if kind == SPIKES:
            search = Search(kind, ties.x, ties.weights, spikes, excess)
        elif kind == FENCE:
            search = Search(
                kind, reach.x, ties.weights, reach.distinct, _level_out(reach, ties.weights)
            )
        if search.size < LEAST_POWER:
            continue
        step, share = hidden_step(search, counted, scale, room.transform, room.periods)
        lowered = (step > TWO_LEVELS) & reach.on_lattice
        most = math.sin(math.pi / step) * step / math.pi if lowered else 1.0
        weight = _WHOLE_WEIGHT if (share >= WHOLE_RECORD * most) & (step >= least) else _PART_WEIGHT
        weight *= _SEARCH_WEIGHTS[kind]
        best = _better(best, (weight * share * step * step, wide(HIDDEN), step, share))
    _, cause, step, share = _better(best, (TABLE_WEIGHT * entry * entry, wide(TABLE), entry, 1.0))
    return cause, step, share


@part
def _better(first: Found, second: Found) -> Found:
    (error, _, _, _), (other, _, _, _) = first, second
    return second if other > error else first


@part
def _level_out(reach: Reach, weights: Pointer) -> float:
    """Fill in the weights of the last search, and return their sum."""
    size = 0.0
    for i in range(0, reach.distinct, LANES):
        store(weights, i, smaller(load(reach.counts, i), FENCE_COUNT))
        size += total(load(weights, i))
    return size


@part
def _one_value_repeats(reach: Reach) -> bool:
    most = 0.0
    for i in range(1, reach.distinct - 1):
        most = max(most, np.float64(reach.counts[i]))
    return (most >= LEAST_REPEATS) & (2 * (most - 1) > reach.size - reach.distinct)
