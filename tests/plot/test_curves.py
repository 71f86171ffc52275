from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import gpuscan
from gpuscan import InputError, plot
from gpuscan._analysis.pixel import Case
from gpuscan.plot._curves import case_of, draw_series
from gpuscan.plot._evidence import draw_fence, draw_fold, draw_quantogram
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


@pytest.mark.filterwarnings("ignore:.*looks like an undeclared fill")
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
@pytest.mark.filterwarnings("ignore:.*looks like an undeclared fill")
def test_extreme_values_are_drawn(draw, x):
    ax = draw(x)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.axis()).all()
    assert np.ptp(ax.dataLim.intervalx) > 0.5 * np.ptp(ax.get_xlim())


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("digits", [1, 3, 9])
def test_at_a_sixth_of_a_page_the_legend_is_above_every_line(digits, layout):
    figure, ax = pyplot.subplots(figsize=(3.3, 2.6), layout=layout)
    plot.posterior(NORMAL[:200].round(digits), ax=ax).set_title("a title")
    figure.canvas.draw()
    top = max(np.max(line.get_ydata()) for line in ax.lines)
    box = ax.get_legend().get_window_extent()
    assert box.y0 > ax.transData.transform((1, top))[1]
    assert box.x1 < ax.bbox.x1


def test_thousands_of_bins_are_summed_up_by_a_line_of_the_same_area():
    ax = plot.density(np.exp(2 * NORMAL), 5001)
    means, edges, _ = ax.patches[1].get_data()
    assert (means.size, ax.get_yscale()) == (50, "log")
    assert (means * np.diff(edges)).sum() == pytest.approx(1)


def test_a_month_of_hours_is_not_named_after_the_next():
    hours = xr.date_range("2019-03-01", periods=744, freq="h")
    series = xr.DataArray(NORMAL[:744], {"time": hours})
    ax = draw_series(pyplot.gca(), Case(gpuscan.assess(series), None, series))
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "time, 2019-03-01 to 2019-03-31"
    assert ax.xaxis.get_offset_text().get_text() == ""


def test_names_and_units_stay_text():
    x = xr.DataArray(NORMAL[:50], name=r"$\bad", attrs={"units": "US$"})
    ax = plot.density(x)
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == r"\$\bad (US\$)"


def fahrenheit_in_tenths():
    whole = np.random.default_rng(0).normal(50, 10, 1500).round()
    return case_of(((whole - 32) / 1.8).round(1), {})


def test_the_evidence_for_a_hidden_step_points_at_it():
    case = fahrenheit_in_tenths()
    fence, search, fold = pyplot.subplots(3)[1]
    (levels,) = draw_fence(fence, case).lines
    in_fahrenheit = levels.get_xdata() * 1.8 + 32
    np.testing.assert_allclose(in_fahrenheit, in_fahrenheit.round(), atol=0.02)
    assert sum(top for _, (_, top) in fence.collections[0].get_segments()) == case.samples.size
    steps, shares = draw_quantogram(search, case).lines[0].get_data()
    assert steps[shares.argmax()] == pytest.approx(5 / 9, rel=0.01)
    counts, edges, _ = draw_fold(fold, case).patches[0].get_data()
    assert counts[np.abs(edges[:-1] + edges[1:]) / 2 < 0.12].sum() == case.samples.size


@pytest.mark.parametrize("days", [2, 59, 700, 1000])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.filterwarnings("error")
def test_dates_run_in_order_and_their_labels_stay_apart_on_narrow_axes(days, calendar):
    dates = xr.date_range("2001-01-01", periods=24, freq=f"{days}h", calendar=calendar)
    case = replace(case_of(np.arange(24), {}), series=xr.DataArray(np.arange(24), {"time": dates}))
    ax = draw_series(pyplot.figure(figsize=(3.3, 2)).add_subplot(), case)
    ax.figure.draw_without_rendering()
    assert (np.diff(ax.lines[0].get_xydata()[:, 0]) > 0).all()
    boxes = [text.get_window_extent() for text in ax.get_xticklabels()]
    assert all(one.x1 < other.x0 for one, other in pairwise(boxes))
