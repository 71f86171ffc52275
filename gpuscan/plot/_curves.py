"""Plots of one series: its log posterior and its density, on the samples judged."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import StepPatch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from gpuscan._analysis.pixel import Case
from gpuscan._analysis.series import assess_samples, checked_samples
from gpuscan._core.flag import Flag
from gpuscan._core.rule import MOST_BINS, make_rule, whole_number
from gpuscan._core.words import counted
from gpuscan._geo.axes import holds_dates
from gpuscan._geo.places import label
from gpuscan._method.density import estimate_density
from gpuscan._method.posterior import log_posterior
from gpuscan._method.verdict import Judged, select
from gpuscan.plot._canvas import inches_of
from gpuscan.plot._text import code_words, literal, number, units_of, with_units

BLUE, PALE, ORANGE, GREY = "#0072B2", "#A9D3EE", "#D55E00", "#555555"
_LONGEST_LINEAR_AXIS = 600
_MOST_ERROR_BARS, _MOST_OUTLINED = 80, 300
_BINS_OF_SUMMARY = 50
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DOTS = 200_000


def case_of(x: Any, options: dict[str, Any]) -> Case:
    """Judge any series under the rule that ``options`` give."""
    samples, rule = checked_samples(x), make_rule(options)
    series = xr.DataArray(samples, name=getattr(x, "name", None), attrs={"units": units_of(x)})
    return Case(assess_samples(samples, rule), select(samples, rule), series)


def posterior(
    x: ArrayLike,
    bins: int | None = None,
    *,
    log: bool | None = None,
    ax: Axes | None = None,
    **rule: Any,
) -> Axes:
    """Draw L(M) with its peak, its asymptote and V/Δx, and return the axes.

    The series ``x`` is excessively rounded when the asymptote lies above the peak. ``bins`` is the
    largest M shown. ``log`` chooses the axis of M, which by default is logarithmic only where V/Δx
    is too far out for a linear one. ``rule`` is as for :func:`gpuscan.assess`.
    """
    last = None if bins is None else whole_number("bins", bins, 2, 2**53)
    case = case_of(x, rule)
    return draw_posterior(ax or new_axes(), case, last, log)


def density(x: ArrayLike, bins: int | None = None, *, ax: Axes | None = None, **rule: Any) -> Axes:
    """Draw the density with error bars of one standard deviation, and return the axes.

    It is estimated from the samples judged, on the optimal number of bins unless ``bins`` is
    given. ``rule`` is as for :func:`gpuscan.assess`.
    """
    count = None if bins is None else whole_number("bins", bins, 1, MOST_BINS)
    case = case_of(x, {"exhaustive": count is None} | rule)
    return draw_density(ax or new_axes(), case, count)


def draw_posterior(ax: Axes, case: Case, last: int | None = None, log: bool | None = None) -> Axes:
    """The curve up to ``last`` bins."""
    ax.set(xlabel="number of bins M", ylabel="log posterior L(M) (nats)")
    if not isinstance(case.judged, Judged):
        return say_why_not(ax, case)
    levels, verdict = case.judged.levels, case.verdict
    turn = levels.top / levels.gap
    if log is None:
        log = (last or 2 * turn) > _LONGEST_LINEAR_AXIS
    if last is None and log:
        last = round(max(100 * turn, 1000))
    elif last is None:
        fits = verdict.flag == Flag.rounded or 2 * turn <= _LONGEST_LINEAR_AXIS
        last = round(max(2 * turn, 20)) if fits else max(100, 3 * verdict.best_bins)
    # Every M while that is cheap, and then as many as a picture can show.
    count = int(np.clip(5e7 // levels.counts.size, 100, 1500))
    spread = (np.geomspace if log else np.linspace)(1, last, count).round()
    marked = [m for m in (verdict.best_bins, round(turn)) if m <= last]
    tried = np.unique(np.r_[np.arange(1, min(last, count) + 1), spread, marked].astype(np.int64))
    curve = log_posterior(levels, tried)
    ax.plot(tried, curve, color=BLUE, linewidth=1, label="_curve")
    peak = f"peak {number(verdict.peak)} at M = {verdict.best_bins:,}"
    if (curve[tried <= levels.last_candidate] > verdict.peak + 1e-6).any():
        peak += "\n(the search ended early)"
    ax.plot(verdict.best_bins, verdict.peak, "o", color="black", mfc="white", ms=6, label=peak)
    limit = f"asymptote {number(verdict.asymptote)}"
    ax.axhline(verdict.asymptote, color=ORANGE, linestyle="--", linewidth=1.2, label=limit)
    ratio = f"V/Δx = {number(turn)}" + (", off the axis" if turn > last else "")
    low, high = min(curve.min(), verdict.asymptote), max(curve.max(), verdict.asymptote)
    ax.plot([turn, turn], [low, high], color=GREY, linestyle=":", linewidth=1.2, label=ratio)
    if log:
        ax.set(xscale="log", xlim=(0.8, last))
        ax.xaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    else:
        ax.set_xlim(0, last)
        ax.xaxis.set_major_locator(MaxNLocator(ticks_across(ax), steps=[1, 2, 5, 10], integer=True))
    title = f"{code_words(verdict.flag)}: margin {number(verdict.margin)}"
    legend_above(ax, low, high, title)
    return ax


def _power_of_ten(value: float, _: int) -> str:
    """As plain text, since Matplotlib takes longer to set mathematics than to draw the curve."""
    return "10" + f"{math.log10(value):.0f}".translate(_RAISED) if value > 100 else f"{value:g}"


def draw_density(ax: Axes, case: Case, bins: int | None = None) -> Axes:
    """The density on ``bins`` bins, or on those of the peak."""
    ax.set_xlabel(axis_words(case.series))
    ax.set_ylabel("probability density")
    if not isinstance(case.judged, Judged):
        return say_why_not(ax, case)
    bins, samples = bins or case.verdict.best_bins, case.judged.samples
    (low, high), change = drawable(samples[[0, -1]])
    ax.set_xlabel(ax.get_xlabel() + change)
    estimate = estimate_density(case.judged.levels, bins, low, high)
    edges, mean, std = estimate.edges, estimate.mean, estimate.std
    words = f"{counted(bins, 'bin')}, {samples.size:,} samples"
    if case.judged.n_piled:
        words += f"\n({case.judged.n_piled:,} piled up, set aside)"
    # Axes.stairs would walk each step in Python to find the limits: seconds for 65,536 bins.
    outline = BLUE if bins <= _MOST_OUTLINED else PALE
    ax.add_artist(StepPatch(mean, edges, fc=PALE, ec=outline, lw=0.8, label=words))
    bottom, top = 0.0, float((mean + std).max())
    if bins <= _MOST_ERROR_BARS:
        centres = edges[:-1] / 2 + edges[1:] / 2
        ax.errorbar(centres, mean, std, fmt="none", color="black", lw=0.8, label="± 1 s.d.")
    elif bins <= _MOST_OUTLINED:
        band = np.maximum(0, mean - std)
        ax.add_artist(
            StepPatch(mean + std, edges, baseline=band, fc="#0005", lw=0, label="± 1 s.d.")
        )
    else:  # bins narrower than a line: their errors would black the picture out
        run = -(-bins // _BINS_OF_SUMMARY)
        cuts = np.append(np.arange(0, bins, run), bins)
        means = np.add.reduceat(mean, cuts[:-1]) / np.diff(cuts)
        ax.stairs(means, edges[cuts], baseline=None, color=BLUE, label=f"mean of {run:,} bins")
        top = float(mean.max())
        if top > 50 * np.median(means):
            ax.set_yscale("log")
            bottom = float(mean.min()) / 2
    ax.update_datalim([(low, top), (high, top)])
    value_axis(ax)
    legend_above(ax, bottom, top)
    ax.set_ylim(bottom, None, auto=None)
    return ax


def legend_above(ax: Axes, low: float, high: float, title: str | None = None) -> None:
    """Add a legend, and room for it above the values from ``low`` to ``high``."""
    width, height = inches_of(ax)
    size = "small" if min(width, height) > 2.4 else "x-small"
    legend = ax.legend(
        title=title,
        loc="upper left",
        ncols=1 if width < 3.3 else 2 if width < 6 else 3,
        fontsize=size,
        title_fontsize=size,
        alignment="left",
        frameon=False,
        labelspacing=0.25,
        handlelength=1.6,
        columnspacing=1.2,
        borderpad=0.1,
    )
    # A layout engine may yet shrink the axes.
    share = min(0.6, 1.2 * (legend.get_window_extent().height / ax.figure.dpi + 0.1) / height)
    scale = ax.yaxis.get_transform()
    start, end = scale.transform(np.array([low, high]))
    top = scale.inverted().transform(np.array([start + (end - start) / (1 - share)]))[0]
    ax.update_datalim([(1, top)], updatex=False)
    ax.autoscale_view()


def ticks_across(ax: Axes) -> int:
    """How many numbers of several digits fit along the x axis."""
    return int(np.clip(inches_of(ax)[0] / 0.55, 3, 9))


def value_axis(ax: Axes) -> None:
    """Keep the ticks short and apart, however small or large the values."""
    ax.xaxis.set_major_locator(MaxNLocator(ticks_across(ax), steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="both" if ax.get_yscale() == "linear" else "x", scilimits=(-2, 5))


def draw_series(ax: Axes, case: Case) -> Axes:
    """The samples in order, as dots, in which coarse rounding shows as stripes."""
    series = case.series
    values, change = drawable(series.values.ravel())
    ax.set(xlabel="sample", ylabel=axis_words(series, 22) + change)
    if not np.isfinite(values).any():
        return say_why_not(ax, case)
    along = np.arange(values.size)
    if series.ndim == 1:
        axis = series[series.dims[0]]
        ax.set_xlabel(axis_words(axis))
        if holds_dates(axis) and not axis.isnull().any():
            along = _date_axis(ax, axis)
        elif axis.dtype.kind in "iuf":
            along = axis.values
    every = -(-values.size // _MOST_DOTS)
    if every > 1:
        ax.set_xlabel(f"{ax.get_xlabel()} (one sample in {every:,})")
    size = float(np.clip(60 / np.sqrt(values.size), 0.8, 3.5))
    style: dict[str, Any] = {"ms": size, "mew": 0, "rasterized": values.size > 2000}
    ax.plot(along[::every], values[::every], "o", color=BLUE, **style)
    return ax


def _date_axis(ax: Axes, axis: xr.DataArray) -> np.ndarray:
    """Positions for dates. Matplotlib knows one calendar; others go by their fractional year."""
    if axis.dtype.kind == "M":
        # The formatter's own note names the month of the last tick, which may be past the data.
        locator = AutoDateLocator(minticks=2, maxticks=max(6, ticks_across(ax)))
        dates = ConciseDateFormatter(locator, show_offset=False)
        ax.xaxis.set(major_locator=locator, major_formatter=dates)
        days = dict.fromkeys(label(end)[:10] for end in (axis.values.min(), axis.values.max()))
        ax.set_xlabel(f"{ax.get_xlabel()}, {' to '.join(days)}")
        return axis.values
    years = np.fromiter(map(fractional_year, axis.values), float)
    if np.ptp(years) >= 3:
        ax.xaxis.set_major_locator(MaxNLocator(ticks_across(ax), steps=[1, 2, 5, 10], integer=True))
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        marked = np.unique(
            np.linspace(0, years.size - 1, max(2, ticks_across(ax) // 3)).astype(int)
        )
        ax.set_xticks(years[marked], [label(date)[:16] for date in axis.values[marked]])
    return years


def fractional_year(date: Any) -> float:
    """With months of equal length, which is many times quicker than xarray's ``decimal_year``."""
    days = date.day - 1 + (date.hour + (date.minute + date.second / 60) / 60) / 24
    return date.year + (date.month - 1 + days / date.daysinmonth) / 12


def drawable(values: np.ndarray) -> tuple[np.ndarray, str]:
    """Floats that an axis can hold and tell apart, and what was done to get them."""
    finite, change = values[np.isfinite(values)], ""
    low, high = (finite.min().item(), finite.max().item()) if finite.size else (0, 0)
    if 0 < high - low < 1e-12 * abs(low):
        values, low, high, change = values - low, 0, high - low, f" less {low}"
    values = values.astype(np.float64)
    if abs(power := round(math.log10(max(-low, high) or 1))) > 100:
        values = values / 10.0 ** (power // 2) / 10.0 ** (power - power // 2)
        change += f" / 1e{power}"
    return values, change


def axis_words(data: xr.DataArray, longest: int = 40) -> str:
    """A name and its units."""
    name = "value" if data.name is None else literal(data.name, longest)
    return with_units(name, literal(units_of(data)))


def say_why_not(ax: Axes, case: Case) -> Axes:
    """Fill axes that have nothing to show."""
    words = f"not judged: {code_words(case.verdict.flag)}"
    ax.text(0.5, 0.5, words, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(5.5, 3.8), layout="constrained").add_subplot()
