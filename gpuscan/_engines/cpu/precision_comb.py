"""The combs of ``_method.comb``."""

import math
from typing import NamedTuple

import numpy as np

from gpuscan._core.flag import Cause
from gpuscan._engines.cpu.compiling import called_part, part
from gpuscan._engines.cpu.intrinsics import Pointer, wide
from gpuscan._engines.cpu.precision_reach import Reach
from gpuscan._engines.cpu.precision_ties import Ties
from gpuscan._method import comb as method
from gpuscan._method.levels import PILEUP_COUNT
from gpuscan._method.precision import COMB_WEIGHTS
from gpuscan._method.table import HALF, SINGLE

HIDDEN = Cause.hidden.value
_ROUGH_WEIGHT, _EXACT_WEIGHT, _WHOLE_WEIGHT = COMB_WEIGHTS
_LEAST_COUNT = float(method.LEAST_COUNT)


class Teeth(NamedTuple):
    """Room for one run of teeth."""

    places: Pointer
    multiples: Pointer


def make_teeth(distinct: int) -> Teeth:
    """Room for so many distinct values, and a pile-up at either end."""
    return Teeth(*np.empty((2, min(distinct, method.MOST_TEETH) + 2)))


@part
def least_tooth(reach: Reach) -> float:
    """How far a tooth stands above the levels beside it, at least."""
    usual = method.TIMES_USUAL * reach.size / reach.distinct
    return max(max(usual, reach.size / method.MOST_TEETH), _LEAST_COUNT)


@part
def comb_step(
    reach: Reach, is_table: bool, tallest: float, ties: Ties, room: Teeth
) -> tuple[float, int, float, float]:
    """The best comb's weighted error, cause, step and share; the error is 0 if there is none."""
    places, last, size, least = reach.places, reach.distinct - 1, reach.size, least_tooth(reach)
    finest, error, best = method.LEAST_LEVELS * reach.on_lattice, 0.0, (0.0, 0.0)
    if is_table & (last < method.FEW_VALUES):
        step, share = _fit(places, last + 1, finest, room.multiples)
        error, best = _WHOLE_WEIGHT * share * step * step, (step, share)
    low, under, high, over = reach.beyond
    run, piled, held, previous, between = wide(0), 0.0, 0.0, 0.0, 0.0
    for i in range((last + 3) * (tallest >= least)):  # then the pile-up above, and then the end
        if i > last:
            void = run > 0 and high - places[last] >= HALF * (high - room.places[run - 1])
            if i == last + 1 and not (void and over >= PILEUP_COUNT):
                continue
            place, count, own = high if i == last + 1 else math.inf, over, 0.0
        else:
            count = own = np.float64(reach.counts[i])
            place = places[i]
            if count - method.TIMES_BESIDE * max(ties.left[i], ties.right[i]) < least:
                between += count
                continue
            if not run and under >= PILEUP_COUNT and -low >= HALF * (place - low):
                run, room.places[0], previous, piled = 1, low, under, under
        far = run > 0 and place - room.places[run - 1] > method.WIDEST * reach.sigma
        if far or method.BETWEEN * between > previous + count:
            if run > 1 and held + piled >= method.LEAST_SHARE * size:
                step, share = _fit(room.places, run, finest, room.multiples)
                weight = _EXACT_WEIGHT if share >= method.EXACT_SHARE else _ROUGH_WEIGHT
                share *= held / size
                if weight * share * step * step > error:
                    error, best = weight * share * step * step, (step, share)
            run, piled, held = 0, 0.0, 0.0
        room.places[run], piled = place, piled + count - own
        run, held, previous, between = run + 1, held + own, count, 0.0
    return error, wide(HIDDEN), best[0], best[1]


@called_part
def _fit(teeth: Pointer, count: int, finest: float, multiples: Pointer) -> tuple[float, float]:
    smallest, total, singles = math.inf, 0.0, 0
    for i in range(1, count):
        smallest = min(smallest, teeth[i] - teeth[i - 1])
    if not smallest:
        return 0.0, 0.0
    for i in range(1, count):
        if teeth[i] - teeth[i - 1] < SINGLE * smallest:
            total, singles = total + teeth[i] - teeth[i - 1], singles + 1
    step, multiples[0] = total / singles, 0.0
    for i in range(1, count):
        multiples[i] = multiples[i - 1] + np.floor((teeth[i] - teeth[i - 1]) / step + HALF)
    move = step / 4
    for _ in range(method.HALVINGS):
        under = _scatter(teeth, count, step * (1 - method.MARGIN), multiples)
        over = _scatter(teeth, count, step * (1 + method.MARGIN), multiples)
        step, move = step + (move if over < under else -move), move / 2
    scatter = _scatter(teeth, count, step, multiples) / step
    if scatter > method.MOST_SCATTER or step < finest:
        return 0.0, 0.0
    return step, math.sin(math.pi * scatter) / (math.pi * scatter) if scatter else 1.0


@called_part
def _scatter(teeth: Pointer, count: int, step: float, multiples: Pointer) -> float:
    low = high = teeth[0]
    for i in range(1, count):
        miss = teeth[i] - step * multiples[i]
        low, high = min(low, miss), max(high, miss)
    return high - low
