"""The step that one series really has, its cause and its impact."""

import math
from typing import Any

import numpy as np

from gpuscan._core.figures import SIGMA, impact_of
from gpuscan._core.flag import Cause, Flag
from gpuscan._core.rule import Rule
from gpuscan._method.comb import combs
from gpuscan._method.hidden import hidden_step
from gpuscan._method.levels import round_to_step
from gpuscan._method.mantissa import WHOLE_RECORD, significant_steps
from gpuscan._method.reach import Reach, within_reach
from gpuscan._method.table import table_step
from gpuscan._method.verdict import Judged

# Causes compete by share · step². One rounding can show in several ways: bits also make a table,
# and a period in each binade. So each is weighted by how much of the record it accounts for.
BITS_WEIGHTS = 0.7, 3.5
PERIOD_WEIGHTS = 1.0, 3.0
"""For a part of the record, and for the whole."""
SEARCH_WEIGHTS = 1.0, 1.1, 1.2
"""Where a later search finds the same period, it measures it better."""
COMB_WEIGHTS = 1.0, 1.5, 4.0
"""By kind. An exact or a whole comb measures a step better than a period does."""
TABLE_WEIGHT = 0.8
SKIPPING, WELL_USED = 0.85, 5
"""A period under this share of a table's step, whose entries are used so many times each, has
multiples that the record skips. It does not account for the whole."""
TWO_LEVELS = 2.01
"""The finest period that a lattice can show, with room for the error in measuring it."""
LEAST_REPEATS = 3


def precision(judged: Judged, rule: Rule, flag: Flag) -> dict[str, Any]:
    """The figures of precision, by name, of the samples that were judged."""
    samples, piled = judged.samples, judged.piled
    whole = samples.dtype.kind != "f" or rule.step is not None
    if rule.step is not None:
        samples, piled = round_to_step(samples, rule.step), round_to_step(piled, rule.step)
    reach = within_reach(samples, whole, rule.keep_pileups, piled)
    cause, step, share = _coarsest(reach, whole)
    if cause == Cause.none and flag == Flag.rounded and _one_value_repeats(reach.counts):
        cause = Cause.repeated_value
    unit, coarseness = reach.unit * (rule.step or 1.0), step * math.sqrt(share) / reach.sigma
    return {
        "effective_step": step * unit,
        "step_share": share,
        "coarseness": coarseness,
        "impact": impact_of(coarseness),
        "cause": cause,
        SIGMA: reach.sigma * unit,
    }


def _coarsest(reach: Reach, whole: bool) -> tuple[Cause, float, float]:
    """The cause that adds most error, its step in places, and its share."""
    found = [(1.0, Cause.stored, 1.0, 1.0) if reach.on_lattice else (1.0, Cause.none, 0.0, 0.0)]
    for cause, step, share in () if whole else significant_steps(reach):
        found.append((BITS_WEIGHTS[bool(share >= WHOLE_RECORD)], cause, step, share))
    entry = table_step(reach)
    least = SKIPPING * entry * (reach.size >= WELL_USED * reach.counts.size)
    for kind, step, share in combs(reach, entry > 0):
        found.append((COMB_WEIGHTS[kind], Cause.hidden, step, share))
    for search, weight in enumerate(SEARCH_WEIGHTS[: 3 if entry else 2]):
        step, share = hidden_step(reach, search)
        # Rounding again to the lattice lowers a period's share.
        most = np.sinc(1 / step) if step > TWO_LEVELS and reach.on_lattice else 1.0
        weight *= PERIOD_WEIGHTS[bool(share >= WHOLE_RECORD * most and step >= least)]
        found.append((weight, Cause.hidden, step, share))
    found.append((TABLE_WEIGHT, Cause.table, entry, 1.0))
    return max(found, key=lambda each: each[0] * each[3] * each[2] ** 2)[1:]


def _one_value_repeats(counts: np.ndarray) -> bool:
    """Whether one interior value makes most of the ties."""
    most = counts[1:-1].max(initial=0)
    return bool(most >= LEAST_REPEATS and 2 * (most - 1) > counts.sum() - counts.size)
