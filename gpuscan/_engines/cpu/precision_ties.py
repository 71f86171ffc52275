"""What a pixel's counts say beside those of the levels next to them."""

from typing import NamedTuple

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.precision_reach import Reach
from gpuscan._engines.cpu.precision_spectrum import NOUGHT
from gpuscan._engines.cpu.vectors import (
    LANES,
    aligned,
    as_integers,
    larger,
    load,
    lowest,
    same,
    smaller,
    store,
    total,
)
from gpuscan._method import table
from gpuscan._method.comb import TIMES_BESIDE
from gpuscan._method.hidden import SPIKE_SHARE


class Ties(NamedTuple):
    """An entry for each value."""

    left: Pointer
    right: Pointer
    """The counts of the levels beside it."""
    x: Pointer
    weights: Pointer
    """Of the spikes alone."""
    moves: Pointer
    """Of the running sum in ``_method.table``."""


def make_ties(distinct: int) -> Ties:
    """Room for so many distinct values."""
    return Ties(*(aligned(distinct + LANES + 1, kind) for kind in ("f4", "f4", "f4", "f4", "i4")))


@part
def weigh_ties(reach: Reach, room: Ties) -> tuple[bool, float, int, float]:
    """Whether they call for a table; the tallest tooth; and the spikes' number and total weight."""
    places, counts, distinct, last = reach.places, reach.counts, reach.distinct, reach.distinct - 1
    left, right, x, weights, moves = room
    level = 1.0 if reach.on_lattice else -1.0
    for i in range(last):
        touching = np.float32(places[i + 1] - places[i] == level)
        left[i + 1], right[i] = touching * counts[i], touching * counts[i + 1]
    left[0] = 0
    tied = excesses = deepest = same(NOUGHT)
    store(left, distinct, tied)
    store(right, last, tied)
    for i in range(0, distinct, LANES):
        count, before, after = load(counts, i), load(left, i), load(right, i)
        beside, sides = larger(before, after), smaller(before, 1) + smaller(after, 1)
        excess, repeats = larger(count - beside - 1, 0), smaller(count - 1, table.MOST_REPEATS)
        tied, excesses = tied + smaller(larger(repeats, 0), 1), excesses + excess
        deepest = smaller(deepest, beside * TIMES_BESIDE - count)
        store(weights, i, excess)
        store(moves, i, as_integers(repeats - repeats * smaller(sides, 1) - sides))
    running = low = high = spikes = 0
    repeated = reach.size - distinct >= table.LEAST_REPEATED * reach.size
    for i in range(distinct * (repeated & (total(tied) >= table.LEAST_TIED * distinct))):
        running += moves[i]
        low, high = min(low, running), max(high, running)
    first, final = weights[0] * (right[0] > 0), weights[last] * (left[last] > 0)
    weights[0], weights[last] = weights[0] - first, weights[last] - final
    size = np.float64(total(excesses) - first - final)
    size *= size >= SPIKE_SHARE * reach.size
    for i in range(distinct * (size > 0)):
        moves[spikes] = i
        spikes += weights[i] > 0
    for i in range(spikes):
        x[i], weights[i] = reach.x[moves[i]], weights[moves[i]]
    store(x, spikes, same(NOUGHT))
    store(weights, spikes, same(NOUGHT))
    is_table = max(high, running - low) >= table.LEAST_EVIDENCE
    return is_table, -np.float64(lowest(deepest)), spikes, size
