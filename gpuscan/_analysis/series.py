"""The public functions on one series."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from gpuscan._core.errors import InputError, warn
from gpuscan._core.figures import Assessment, assessment_of
from gpuscan._core.flag import Flag
from gpuscan._core.packing import unpack
from gpuscan._core.rule import MOST_BINS, MOST_SAMPLES, Rule, make_rule, whole_number
from gpuscan._engines.choice import choose_engine
from gpuscan._method import posterior
from gpuscan._method.density import Density, estimate_density
from gpuscan._method.levels import take_levels
from gpuscan._method.samples import check_numeric, check_step, native, valid_samples
from gpuscan._read.decoding.suspects import sketch, warn_of_far_values

# Up to these lengths the reference is quicker than loading the kernels, let alone compiling them.
_SHORT_SERIES = 2000
_SHORT_SERIES_IN_FULL = 100


def assess(x: ArrayLike, **rule: Any) -> Assessment:
    """Judge whether one series is excessively rounded.

    ``x`` is a list, array, masked array, Series or DataArray, whose values are pooled whatever its
    shape. ``rule`` is any of ``max_bins``, ``min_samples``, ``min_margin``, ``keep_pileups``,
    ``exhaustive`` and ``step``. The result has the figures of a scan as attributes.

    >>> verdict = assess(np.random.default_rng(2).normal(size=1000).round(1))
    >>> verdict.flag.name, round(verdict.margin), round(verdict.step, 6)
    ('rounded', 2524, 0.1)
    """
    return assess_samples(checked_samples(x), make_rule(rule))


@overload
def log_posterior(x: ArrayLike, bins: int) -> float: ...  # type: ignore[overload-overlap]
@overload
def log_posterior(x: ArrayLike, bins: ArrayLike) -> np.ndarray: ...
def log_posterior(x: ArrayLike, bins: ArrayLike) -> float | np.ndarray:
    """Knuth's log posterior for a number of bins M, or an array of them, in nats.

    L(M) = N ln M + lnΓ(M/2) − M lnΓ(½) − lnΓ(N + M/2) + Σ_k lnΓ(n_k + ½), on all finite samples.

    >>> log_posterior([1, 2, 2, 3, 9], [1, 2]).round(3).tolist()
    [0.0, -0.134]
    """
    counts = np.asarray(bins)
    if counts.dtype.kind == "f" and np.all((counts == np.rint(counts)) & (abs(counts) < 2.0**63)):
        counts = counts.astype(np.int64)
    if counts.dtype.kind not in "iu" or np.any(counts < 1):
        raise InputError(f"bins must be whole numbers from 1 to 2**63, not {bins!r}.")
    curve = posterior.log_posterior(take_levels(_spread_samples(x)), counts.ravel())
    return curve.reshape(counts.shape) if counts.ndim else float(curve[0])


def optimal_bins(x: ArrayLike) -> int:
    """The number of equal bins with the highest posterior, on all finite samples.

    Every M below V/Δx, up to 65,536, is a candidate. Warns when the series is rounded.

    >>> optimal_bins(np.random.default_rng(2).normal(size=1000))
    11
    """
    return _optimal_bins(_spread_samples(x))


def density(x: ArrayLike, bins: int | None = None) -> Density:
    """The piecewise-constant density of all finite samples, on the optimal bins unless given.

    The result has the bins' ``edges``, and the posterior ``mean`` (M/V)(n_k + ½)/(N + M/2) and
    ``std`` of the density in each, per unit of ``x``.

    >>> density([0, 1, 1, 4], bins=2).mean.round(2).tolist()
    [0.35, 0.15]
    """
    samples = _spread_samples(x)
    bins = _optimal_bins(samples) if bins is None else whole_number("bins", bins, 1, MOST_BINS)
    return estimate_density(take_levels(samples), bins, float(samples.min()), float(samples.max()))


def samples_of(x: Any) -> np.ndarray:
    """The valid samples of any container of real numbers, as a flat native array."""
    if hasattr(x, "dropna") and not hasattr(x, "dims") and x.ndim == 1:
        x = x.dropna()  # pandas' nullable integers stay integers once their gaps are gone
    elif hasattr(x, "coords") and getattr(x, "dtype", np.dtype(object)).kind in "iuf":
        from gpuscan._read.arrays import as_stored  # it loads xarray, which a list does not need

        stored, packing = as_stored(x)
        x = unpack(stored.values, packing)
    try:
        values = x.compressed() if np.ma.isMaskedArray(x) else np.asarray(x)
        if values.dtype == object:
            values = np.array([item for item in values.ravel() if item is not None])
    except ValueError as error:
        raise InputError(f"The series is not an array of numbers ({error}).") from error
    check_numeric(values.dtype, "The series")
    if values.size > MOST_SAMPLES:
        raise InputError(f"A series may have {MOST_SAMPLES:,} samples, not {values.size:,}.")
    return valid_samples(native(values.ravel()))


def checked_samples(x: Any) -> np.ndarray:
    """``samples_of`` a user's series, with a warning of any undeclared fill."""
    samples = samples_of(x)
    warn_of_far_values(sketch(samples, None), getattr(x, "name", None))
    return samples


def quickest_engine(n_samples: int, rule: Rule) -> str:
    """The engine for a single series."""
    short = _SHORT_SERIES_IN_FULL if rule.exhaustive else _SHORT_SERIES
    return "numpy" if n_samples <= short else "cpu"


def _spread_samples(x: ArrayLike) -> np.ndarray:
    samples = checked_samples(x)
    if samples.size == 0 or samples.min() == samples.max():
        held = "is constant" if samples.size else "has no finite values"
        raise InputError(f"The series {held}; a histogram needs at least two distinct values.")
    return samples


def assess_samples(samples: np.ndarray, rule: Rule) -> Assessment:
    """``assess``, of what ``samples_of`` gives."""
    if rule.step is not None:
        check_step(samples, rule.step)
    _, judge = choose_engine(quickest_engine(samples.size, rule))
    return assessment_of(judge(samples[:, None], rule)[0])


def _optimal_bins(samples: np.ndarray) -> int:
    best = assess_samples(samples, Rule(min_samples=2, keep_pileups=True, exhaustive=True))
    verdict = assess_samples(samples, Rule())
    if verdict.flag == Flag.rounded:
        warn(
            f"The series is excessively rounded (step {verdict.step:.4g}, margin "
            f"{verdict.margin:.1f}), so {best.best_bins} bins may describe the rounding and not "
            "the distribution; see gpuscan.dither."
        )
    return best.best_bins
