"""The method against the paper's formulae, evaluated independently."""

from collections import Counter

import mpmath
import numpy as np
import pytest
import xarray as xr

import gpuscan
from gpuscan._method.posterior import penalty

PAPER_SAMPLE = np.random.default_rng(2).normal(size=1000)


def papers_posterior(levels, bins):
    """The paper's form of L(M) for whole numbers, to 50 digits."""
    levels = [int(level) - int(min(levels)) for level in levels]
    top, size = max(levels), len(levels)
    counts = Counter(min(level * bins // top, bins - 1) for level in levels)
    with mpmath.workdps(50):
        half, log_gamma = mpmath.mpf(1) / 2, mpmath.loggamma
        occupied = sum(log_gamma(count + half) for count in counts.values())
        empty = (bins - len(counts)) * log_gamma(half)
        return float(
            size * mpmath.log(bins)
            + log_gamma(bins * half)
            - bins * log_gamma(half)
            - log_gamma(size + bins * half)
            + occupied
            + empty
        )


@pytest.mark.parametrize(("size", "spread"), [(10, 3), (216, 14), (1000, 200), (300, 1e7)])
def test_log_posterior_is_the_papers(size, spread):
    levels = np.rint(np.random.default_rng(size).normal(size=size) * spread).astype(int)
    bins = [1, 2, 3, 11, 42, 255, 256, 257, 5000, 65_536, 10**9, 10**13, 10**18]
    desired = [papers_posterior(levels, m) for m in bins]
    np.testing.assert_allclose(gpuscan.log_posterior(levels, bins), desired, rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("spread", [14, 1e6])
def test_each_engines_curve_and_peak_are_the_papers(engine, spread):
    levels = np.rint(np.random.default_rng(5).normal(size=60) * spread).astype(int)
    result = gpuscan.scan(xr.DataArray(levels, dims="time"), engine=engine, curves=300)
    desired = np.array([papers_posterior(levels, m) for m in range(1, 301)])
    np.testing.assert_allclose(result.log_posterior, desired, atol=1e-9)
    candidates = desired[: min(256, np.ptp(levels) - 1)]
    assert float(result.peak) == pytest.approx(candidates.max(), abs=1e-9)
    assert int(result.best_bins) == candidates.argmax() + 1


@pytest.mark.parametrize("size", [2, 17, 1000, 10**7])
@pytest.mark.parametrize("bins", [1, 2, 31, 33, 10**4, 10**9, 10**17])
def test_penalty_keeps_its_digits_far_above_n_squared(size, bins):
    with mpmath.workdps(60):
        half = mpmath.mpf(bins) / 2
        desired = mpmath.loggamma(size + half) - mpmath.loggamma(half) - size * mpmath.log(half)
    assert float(penalty(size, bins)) == pytest.approx(float(desired), rel=1e-12, abs=0)


def test_one_bin_is_exactly_zero():
    assert gpuscan.log_posterior(PAPER_SAMPLE, 1) == 0.0


def test_distinct_values_tend_to_zero_from_below():
    curve = gpuscan.log_posterior(PAPER_SAMPLE, [10**10, 10**12, 10**14])
    np.testing.assert_allclose(curve, [-999e3 / m for m in (1e10, 1e12, 1e14)], rtol=1e-6)


def test_rounded_values_tend_to_the_asymptote():
    rounded = PAPER_SAMPLE.round(1)
    limit = gpuscan.assess(rounded).asymptote
    assert gpuscan.log_posterior(rounded, 10**14) == pytest.approx(limit, abs=1e-7)


def test_the_papers_gaussian(engine):
    assert gpuscan.optimal_bins(PAPER_SAMPLE) == 11
    pair = xr.DataArray([PAPER_SAMPLE, PAPER_SAMPLE.round(1)], dims=["x", "time"])
    result = gpuscan.scan(pair, engine=engine)
    assert result.flag.values.tolist() == [gpuscan.Flag.resolved, gpuscan.Flag.rounded]
    assert result.best_bins.values.tolist() == [11, 42]
    assert result.asymptote.values.round(3).tolist() == [0, 2917.923]
    assert float(result.peak[1]) == pytest.approx(393.591, abs=5e-4)


@pytest.mark.parametrize("bins", [None, 1, 7, 5000])
def test_density_integrates_to_one(bins):
    found = gpuscan.density(PAPER_SAMPLE, bins)
    assert len(found.mean) == (bins or 11)
    assert found.edges[[0, -1]].tolist() == [PAPER_SAMPLE.min(), PAPER_SAMPLE.max()]
    assert np.sum(found.mean * np.diff(found.edges)) == pytest.approx(1, abs=1e-12)


def test_density_has_the_moments_of_the_dirichlet_posterior():
    counts, edges = np.histogram(PAPER_SAMPLE[:40], 5)
    draws = np.random.default_rng(0).dirichlet(counts + 0.5, 200_000) / np.diff(edges)
    found = gpuscan.density(PAPER_SAMPLE[:40], 5)
    np.testing.assert_allclose(found.mean, draws.mean(axis=0), rtol=0.01)
    np.testing.assert_allclose(found.std, draws.std(axis=0), rtol=0.01)
