import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import gpuscan
from gpuscan import InputError, plot
from tests.plot.grids import NORMAL


def test_the_papers_rounded_gaussian_has_its_marks():
    x = NORMAL.round(1)
    curve, peak, asymptote, turn = plot.posterior(x).lines
    np.testing.assert_allclose(curve.get_ydata(), gpuscan.log_posterior(x, curve.get_xdata()))
    assert peak.get_xydata()[0] == pytest.approx([42, 393.591], abs=1e-3)
    assert asymptote.get_ydata()[0] == pytest.approx(2917.923, abs=1e-3)
    assert turn.get_xdata()[0] == pytest.approx(np.ptp(x) / 0.1)


@pytest.mark.parametrize(
    ("digits", "log", "scale"),
    [(1, None, "linear"), (1, True, "log"), (9, None, "log"), (9, False, "linear")],
)
def test_the_axis_is_linear_or_logarithmic(digits, log, scale):
    _, ax = pyplot.subplots()
    assert plot.posterior(NORMAL[:200].round(digits), log=log, ax=ax) is ax
    assert ax.get_xscale() == scale


def test_the_curve_is_that_of_the_samples_judged():
    wet = np.abs(NORMAL[:100]) + 0.01
    x = np.r_[wet, np.zeros(100), np.nan]
    for rule, judged in ({}, wet), ({"keep_pileups": True}, x):
        curve = plot.posterior(x, 30, **rule).lines[0]
        np.testing.assert_allclose(curve.get_ydata(), gpuscan.log_posterior(judged, range(1, 31)))


def test_a_peak_beyond_the_search_is_owned_up_to_and_used_for_the_density():
    x = np.r_[NORMAL[:200], 3000]
    best = gpuscan.log_posterior(x, range(1, 5001)).argmax() + 1
    assert best > 256
    assert "ended early" in plot.posterior(x).lines[1].get_label()
    assert (
        plot.posterior(x, exhaustive=True, max_bins=5000)
        .lines[1]
        .get_label()
        .endswith(f"M = {best:,}")
    )
    assert plot.density(x, max_bins=5000).patches[0].get_data().values.size == best


def test_the_density_is_the_optimal_one_with_its_error_bars():
    ax, expected = plot.density(NORMAL), gpuscan.density(NORMAL, 11)
    mean, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(mean, expected.mean)
    assert (mean * np.diff(edges)).sum() == pytest.approx(1)
    lengths = [np.ptp(bar[:, 1]) for bar in ax.collections[0].get_segments()]
    np.testing.assert_allclose(lengths, 2 * expected.std)


@pytest.mark.parametrize("draw", [plot.posterior, plot.density])
def test_a_series_that_is_not_judged_says_why(draw):
    assert draw([7] * 20).texts[0].get_text() == "not judged: constant"
    assert draw([]).texts[0].get_text() == "not judged: no data"
    with pytest.raises(InputError, match="bins"):
        draw(NORMAL, 0)


@pytest.mark.parametrize("draw", [plot.posterior, plot.density])
@pytest.mark.parametrize(
    "x",
    [
        NORMAL[:50].round() * 5e307,
        NORMAL[:50].round() * 5e-324,
        np.r_[NORMAL[:50].round(), 1e8],
        np.array([-(2**63), 2**63 - 1, 0, 1] * 5),
        2**62 + np.arange(20) % 3,
    ],
    ids=["huge", "tiny", "outlier", "int64", "past floats"],
)
def test_extreme_values_are_drawn(draw, x):
    ax = draw(x)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.axis()).all()
    assert np.ptp(ax.dataLim.intervalx) > 0.5 * np.ptp(ax.get_xlim())


def test_names_and_units_stay_text():
    x = xr.DataArray(NORMAL[:50], name=r"$\bad", attrs={"units": "US$"})
    ax = plot.density(x)
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == r"\$\bad (US\$)"
