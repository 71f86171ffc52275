"""The ``cpu`` engine: three serial Numba kernels that release the GIL.

``rows`` cuts up the block, ``levels`` finds what each pixel's search runs on, ``search`` finds
its peak, and ``precision`` its real step. docs/performance.md explains why they are quick.
"""

import numpy as np

from gpuscan._core.figures import CURVE, figures_dtype, unscanned
from gpuscan._core.rule import Rule
from gpuscan._engines.ahead import compile_ahead
from gpuscan._engines.cpu.compiling import run
from gpuscan._engines.cpu.levels import most_distinct, selections
from gpuscan._engines.cpu.precision import add_precision, compile_measure, make_room
from gpuscan._engines.cpu.search import make_work, search
from gpuscan._engines.cpu.tables import tables_for

__all__ = ["compile_measure", "compile_search", "judge"]


def judge(block: np.ndarray, rule: Rule, missing: int | None = None, curves: int = 0) -> np.ndarray:
    """Judge each column of a block; see ``contract.Engine``."""
    compile_ahead()
    size, pixels = block.shape
    figures = unscanned(pixels)
    curve = np.full((pixels, curves), np.nan)
    distinct, work = most_distinct(block), None
    options = rule.max_bins, rule.min_margin, rule.exhaustive
    room = make_room(distinct)
    for batch, top, levels, below, kept in selections(block, rule, missing, figures):
        if not top:
            continue
        bins = max(curves, min(top, rule.max_bins))
        compile_measure()  # once, rather than wait idly for the search
        if work is None or bins >= len(work.tables.log_half):
            work = make_work(tables_for(size, bins), size, distinct)
        run(search, "all", levels, below, *options, work, figures[batch], curve[batch])
        add_precision(kept, block.dtype, rule, room, figures[batch])
    if not curves:
        return figures
    with_curves = np.zeros(pixels, figures_dtype(curves))
    for name in figures.dtype.names or ():
        with_curves[name] = figures[name]
    with_curves[CURVE] = curve
    return with_curves


def compile_search() -> None:
    """Compile the kernel by running it on no pixels."""
    rule, work = Rule(), make_work(tables_for(2, 2), 2, 2)
    levels, below = np.empty((2, 1, 3), np.int32)
    options = rule.max_bins, rule.min_margin, rule.exhaustive
    run(search, "all", levels, below, *options, work, unscanned(0), np.empty((0, 0)))
