"""The last kernel: from each pixel's distinct values to the figures of ``_method.precision``.

It sees float64 whatever the block holds, so it is compiled once.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._core.figures import unscanned
from gpuscan._core.flag import MOMENTS_FROM, QUANTILES_FROM, Cause, Flag
from gpuscan._core.rule import Rule
from gpuscan._engines.cpu.compiling import part, run
from gpuscan._engines.cpu.intrinsics import Pointer, pointers
from gpuscan._engines.cpu.lattice import SMALL_GAPS
from gpuscan._engines.cpu.precision_comb import Teeth, comb_step, make_teeth
from gpuscan._engines.cpu.precision_hidden import Periods, hidden_step, make_periods
from gpuscan._engines.cpu.precision_reach import Reach, within_reach
from gpuscan._engines.cpu.precision_spectrum import Transform, make_transform
from gpuscan._engines.cpu.precision_varying import significant_step, table_step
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


class Room(NamedTuple):
    """For one pixel at a time."""

    places: Pointer
    counts: Pointer
    gaps: Pointer
    probes: Pointer
    teeth: Teeth
    transform: Transform
    periods: Periods


class Kept(NamedTuple):
    """A row for each pixel of a batch: its distinct values, and the samples below each."""

    values: np.ndarray
    below: np.ndarray
    facts: np.ndarray
    """How many values there are, where those judged start and stop, and their K."""


def make_kept(pixels: int, distinct: int) -> Kept:
    """Room for a batch."""
    below = np.empty((pixels, distinct + 1), np.int32)
    return Kept(np.empty((pixels, distinct)), below, np.empty((pixels, 4), np.int64))


@part
def keep(
    kept: Kept,
    pixel: int,
    values: Pointer,
    below: Pointer,
    distinct: int,
    start: int,
    stop: int,
    top: int,
) -> None:
    """Keep a tally of floats or unsigned integers."""
    kept_values, kept_below = pointers(kept.values[pixel]), pointers(kept.below[pixel])
    facts = pointers(kept.facts[pixel])
    facts[0], facts[1], facts[2], facts[3] = distinct, start, stop, top
    for i in range(distinct + 1):
        kept_below[i] = below[i]
    half = (start + stop) >> 1
    middle = values[half]
    if isinstance(middle, float):
        for i in range(distinct):
            kept_values[i] = values[i]
    else:
        for i in range(half):
            kept_values[i] = -float(middle - values[i])
        for i in range(half, distinct):
            kept_values[i] = values[i] - middle


def add_precision(kept: Kept, dtype: np.dtype, rule: Rule, figures: np.ndarray) -> None:
    """Complete the records of a batch that have their flags."""
    whole, distinct = dtype.kind != "f" or rule.step is not None, kept.values.shape[1]
    places, counts = np.empty((2, distinct))
    small = np.empty(SMALL_GAPS), np.empty(3 * 64, np.int32)
    room = Room(places, counts, *small, make_teeth(), make_transform(), make_periods(distinct))
    run(measure, "all", kept, whole, rule.keep_pileups, rule.step or 1.0, room, figures)


def compile_measure() -> None:
    """Compile the kernel by running it on no pixels."""
    add_precision(make_kept(1, 1), np.dtype(float), Rule(), unscanned(0))


def measure(
    kept: Kept, whole: bool, keep_pileups: bool, scale: float, arrays: Room, figures: np.ndarray
) -> None:
    """``whole`` says that the values are whole numbers, each of which stands for ``scale``."""
    room = pointers(arrays)
    for pixel in range(len(figures)):
        out = figures[pixel]
        if out.flag > Flag.rounded.value:
            continue
        values, below = pointers(kept.values[pixel]), pointers(kept.below[pixel])
        facts = pointers(kept.facts[pixel])
        reach = within_reach(
            values, below, facts, whole, keep_pileups, room.places, room.counts, room.gaps
        )
        cause, step, share = _coarsest(reach, whole, room)
        if cause == NONE and out.flag == Flag.rounded.value and _one_value_repeats(reach):
            cause = REPEATED_VALUE
        out.cause, out.effective_step, out.step_share = cause, step * (reach.unit * scale), share
        out.reach_sigma = reach.sigma * (reach.unit * scale)
        out.coarseness = step * math.sqrt(share) / reach.sigma
        out.impact = (out.coarseness >= QUANTILES_FROM) + (out.coarseness >= MOMENTS_FROM)


@part
def _coarsest(reach: Reach, whole: bool, room: Room) -> tuple[int, float, float]:
    error = step = share = 1.0 if reach.on_lattice else 0.0
    cause = STORED if reach.on_lattice else NONE
    if not whole:
        found = significant_step(reach, room.probes)
        if found[0] > error:
            error, cause, step, share = found
    entry = table_step(reach, room.periods.weights)
    least = SKIPPING * entry * (reach.size >= WELL_USED * reach.distinct)
    found = comb_step(reach, entry > 0, room.teeth)
    if found[0] > error:
        error, cause, step, share = found
    for search in range(3 if entry else 2):
        period, kept = hidden_step(reach, search, room.transform, room.periods)
        if not period:
            continue
        angle = math.pi / period
        most = math.sin(angle) / angle if period > TWO_LEVELS and reach.on_lattice else 1.0
        weight = (
            PERIOD_WEIGHTS[1]
            if kept >= WHOLE_RECORD * most and period >= least
            else PERIOD_WEIGHTS[0]
        )
        weight *= SEARCH_WEIGHTS[search]
        if weight * kept * period * period > error:
            error, cause, step, share = weight * kept * period * period, HIDDEN, period, kept
    if TABLE_WEIGHT * entry * entry > error:
        cause, step, share = TABLE, entry, 1.0
    return cause, step, share


@part
def _one_value_repeats(reach: Reach) -> bool:
    most = 0.0
    for i in range(1, reach.distinct - 1):
        most = max(most, reach.counts[i])
    return most >= LEAST_REPEATS and 2 * (most - 1) > reach.size - reach.distinct
