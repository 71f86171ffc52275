"""The ``numpy`` engine: the method applied to one pixel after another."""

import numpy as np

from gpuscan._core.figures import CURVE, unscanned
from gpuscan._core.rule import Rule
from gpuscan._method.posterior import log_posterior
from gpuscan._method.precision import precision
from gpuscan._method.samples import valid_samples
from gpuscan._method.verdict import Judged, select, verdict


def judge(block: np.ndarray, rule: Rule, missing: int | None = None, curves: int = 0) -> np.ndarray:
    """Judge each column of a block; see ``contract.Engine``."""
    figures = unscanned(block.shape[1], curves)
    for pixel, series in enumerate(block.T):
        judged = select(valid_samples(series, missing), rule)
        paper = verdict(judged, rule)
        found = vars(paper)
        if isinstance(judged, Judged):
            found = found | precision(judged, rule, paper.flag)
        for name, value in found.items():
            figures[name][pixel] = value
        if curves and isinstance(judged, Judged):
            figures[CURVE][pixel] = log_posterior(judged.levels, np.arange(1, curves + 1))
    return figures
