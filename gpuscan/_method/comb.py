"""Find a step from a few much repeated values, the teeth, which are too few to show a period."""

from collections.abc import Iterator

import numpy as np

from gpuscan._method.levels import PILEUP_COUNT
from gpuscan._method.reach import Reach
from gpuscan._method.table import HALF, SINGLE

ROUGH, EXACT, WHOLE = range(3)
"""The kinds: a part of the record, with and without scatter, and all of it."""
EXACT_SHARE = 0.995
FEW_VALUES = 12
LEAST_COUNT, TIMES_USUAL, MOST_TEETH = 5, 2.5, 60
"""A tooth has so many samples, so many times the mean count, and 1/MOST_TEETH of all samples."""
TIMES_BESIDE = 3
BETWEEN = 3
"""Neighbours in a comb hold so many times the samples that lie between them."""
LEAST_SHARE = 0.4
"""In a run, pile-ups included. Two entries of a table, with a wide gap between them, hold less."""
WIDEST = 3.0
"""In σ."""
LEAST_LEVELS = 2.3
MOST_SCATTER = 0.27
"""In steps, from the tooth furthest below its multiple to that furthest above."""
MARGIN = 0.02
HALVINGS = 22


def combs(reach: Reach, is_table: bool) -> Iterator[tuple[int, float, float]]:
    """Each comb's kind, its step in places and its share, which are 0 if it is uneven.

    The teeth are all of a table's few values, or a run with little between them, as where one
    season was rounded.
    """
    if is_table and reach.places.size <= FEW_VALUES:
        yield WHOLE, *_fit(reach, reach.places)
    places, held, below, upto = _teeth(reach).T
    apart = BETWEEN * (below[1:] - upto[:-1]) > held[1:] + held[:-1]
    apart |= np.diff(places) > WIDEST * reach.sigma
    for run in np.split(np.arange(places.size), np.flatnonzero(apart) + 1):
        if run.size > 1 and held[run].sum() >= LEAST_SHARE * reach.size:
            step, share = _fit(reach, places[run])
            kind = EXACT if share >= EXACT_SHARE else ROUGH
            yield kind, step, share * (upto - below)[run].sum() / reach.size


def _teeth(reach: Reach) -> np.ndarray:
    """Each one's place and count, and the samples within reach below it and up to it.

    Values crowd up to a bound. So a pile-up is a tooth if half the way to the next one is empty.
    """
    places, counts, size = reach.places, reach.counts, reach.size
    least = max(LEAST_COUNT, TIMES_USUAL * size / counts.size, size / MOST_TEETH)
    upto = np.cumsum(counts)
    teeth = np.column_stack([places, counts, upto - counts, upto])
    teeth = teeth[counts - TIMES_BESIDE * reach.beside >= least]
    (low, under), (high, over) = reach.beyond
    if teeth.size and under >= PILEUP_COUNT and -low >= HALF * (teeth[0, 0] - low):
        teeth = np.vstack([(low, under, 0, 0), teeth])
    if teeth.size and over >= PILEUP_COUNT and high - places[-1] >= HALF * (high - teeth[-1, 0]):
        teeth = np.vstack([teeth, (high, over, size, size)])
    return teeth


def _fit(reach: Reach, teeth: np.ndarray) -> tuple[float, float]:
    """The step likeliest to be right within ``MARGIN``, and the R of its scatter; or zeros.

    A second rounding moves no tooth by over half a level. So the offsets that a step allows, and
    with them its likelihood, fall with its scatter. The best window is as likely at either end.
    """
    gaps = np.diff(teeth)
    if not gaps.all():
        return 0.0, 0.0
    step = gaps[gaps < SINGLE * gaps.min()].mean()
    multiples = np.append(0, np.cumsum(np.floor(gaps / step + HALF)))
    move = step / 4
    for _ in range(HALVINGS):
        under, over = (np.ptp(teeth - step * by * multiples) for by in (1 - MARGIN, 1 + MARGIN))
        step += move if over < under else -move
        move /= 2
    scatter = np.ptp(teeth - step * multiples) / step
    fits = scatter <= MOST_SCATTER and step >= LEAST_LEVELS * reach.on_lattice
    return (float(step), float(np.sinc(scatter))) if fits else (0.0, 0.0)
