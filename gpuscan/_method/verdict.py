"""Judge one series, step by step as docs/method.md lists them."""

from dataclasses import dataclass, replace

import numpy as np

from gpuscan._core.figures import Assessment
from gpuscan._core.flag import Flag
from gpuscan._core.rule import FIRST_BINS, TIE, Rule
from gpuscan._method.levels import Levels, pileups, round_to_step, take_levels
from gpuscan._method.posterior import asymptote, log_posterior


@dataclass(frozen=True)
class Judged:
    """The samples that the search is run on: sorted, in physical units, without pile-ups."""

    samples: np.ndarray
    levels: Levels
    piled: np.ndarray

    @property
    def n_piled(self) -> int:
        """How many samples were set aside."""
        return self.piled.size


def select(samples: np.ndarray, rule: Rule) -> Judged | Assessment:
    """The samples to judge among the valid ones, or the verdict if there is nothing to search."""
    n_valid = samples.size
    if n_valid < rule.min_samples:
        return Assessment(Flag.too_few_samples if n_valid else Flag.no_data, n_valid=n_valid)
    samples = np.sort(samples if rule.step is None else round_to_step(samples, rule.step))
    if samples[0] == samples[-1]:
        return Assessment(Flag.constant, n_valid=n_valid)
    levels = take_levels(samples, whole=rule.step is not None)
    low, high = (0, 0) if rule.keep_pileups else pileups(levels.counts)
    piled = np.append(samples[:low], samples[n_valid - high :])
    if low or high:
        samples = samples[low : n_valid - high]
        if samples.size < rule.min_samples or samples[0] == samples[-1]:
            return Assessment(Flag.saturated, n_valid=n_valid, n_piled=low + high)
        levels = take_levels(samples, whole=rule.step is not None)
    if rule.step is not None:
        with np.errstate(over="ignore"):
            samples, levels = samples * rule.step, replace(levels, step=levels.step * rule.step)
            piled = piled * rule.step
    return Judged(samples, levels, piled)


def search(levels: Levels, rule: Rule) -> tuple[float, int]:
    """The peak of L(M) and the smallest M that reaches it."""
    last = min(levels.last_candidate, rule.max_bins)
    curve = log_posterior(levels, np.arange(1, min(last, FIRST_BINS) + 1))
    if last > FIRST_BINS and (rule.exhaustive or curve.max() < asymptote(levels) - TIE):
        curve = np.append(curve, log_posterior(levels, np.arange(FIRST_BINS + 1, last + 1)))
    peak = float(curve.max())
    return peak, int(np.argmax(curve >= peak - TIE)) + 1


def verdict(judged: Judged | Assessment, rule: Rule) -> Assessment:
    """The verdict on what ``select`` returned."""
    if isinstance(judged, Assessment):
        return judged
    levels = judged.levels
    limit = asymptote(levels)
    peak, best_bins = search(levels, rule)
    return Assessment(
        flag=Flag.rounded if limit - peak > rule.min_margin + TIE else Flag.resolved,
        margin=limit - peak,
        asymptote=limit,
        peak=peak,
        best_bins=best_bins,
        n_distinct=levels.counts.size,
        step=levels.step,
        relative_step=levels.relative_step,
        n_valid=levels.size + judged.n_piled,
        n_piled=judged.n_piled,
    )
