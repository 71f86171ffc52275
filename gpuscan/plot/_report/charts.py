"""The page's charts, each as a picture in a data URL."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from gpuscan._analysis.pieces import pieces_of
from gpuscan._analysis.pixel import Case
from gpuscan._analysis.summary import Window
from gpuscan._core.flag import WEAK_MARGIN, Flag, Impact
from gpuscan._core.words import plain
from gpuscan.plot._curves import BLUE, GREY, draw_density, draw_posterior
from gpuscan.plot._figures import data_url
from gpuscan.plot._scales import FLAG_COLOURS, IMPACT_COLOURS, drawable_steps, margin_ticks
from gpuscan.plot._text import literal, number, wrapped

_WIDTH, _DPI = 10.3, 150
# Bars of equal width on an axis that is linear where the evidence is weak, and logarithmic beyond.
_POSITIVE = np.append(np.arange(0.5, WEAK_MARGIN, 0.5), WEAK_MARGIN * np.logspace(0, 10, 101))
_EDGES = np.concatenate([-_POSITIVE[::-1], [0], _POSITIVE])


def count_margins(result: xr.Dataset) -> np.ndarray:
    """The resolved and the rounded pixels (rows) between each two of ``_EDGES``."""
    counts = np.zeros((2, _EDGES.size - 1), np.int64)
    for _, piece in pieces_of(result[["flag", "margin"]]):
        for flag in Flag.resolved, Flag.rounded:
            # Negated, so that a bar holds its right edge: a margin of 0 is not above 0.
            margins = -piece.margin.values[piece.flag.values == flag]
            counts[flag] += np.histogram(margins, _EDGES)[0][::-1]
    return counts


def spread(result: xr.Dataset) -> str:
    """The histogram of the margins."""
    resolved, rounded = count_margins(result)
    used = np.flatnonzero(resolved + rounded)
    low = min(-10, _EDGES[max(0, used.min(initial=_EDGES.size // 2) - 1)])
    high = max(10, _EDGES[1:][min(rounded.size - 1, used.max(initial=0) + 1)])
    figure = Figure((_WIDTH, 2.9), _DPI, layout="constrained")
    ax = figure.add_subplot()
    weak = f"weak evidence, within ±{WEAK_MARGIN:g}"
    ax.axvspan(-WEAK_MARGIN, WEAK_MARGIN, color="#EEEEEE", label=weak)
    for flag, counts, base in (Flag.resolved, resolved, 0), (Flag.rounded, rounded, resolved):
        style: dict[str, Any] = {"fc": FLAG_COLOURS[flag], "ec": "white", "label": flag.name}
        bars = ax.bar(_EDGES[:-1], counts, np.diff(_EDGES), base, align="edge", lw=0.5, **style)
        for bar in bars:
            bar.sticky_edges.y[:] = [0]
    ax.set_xscale("symlog", linthresh=WEAK_MARGIN, linscale=0.54)
    ticks = [tick for tick in margin_ticks(max(high, -low), 12) if low <= tick <= high]
    ax.set_xticks(ticks, [number(tick) for tick in ticks])
    ax.minorticks_off()
    ax.set(xlim=(low, high), xlabel="margin (nats)", ylabel="pixels")
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return data_url(figure)


def curves(cases: list[Case], places: list[str]) -> str:
    """The curve of each pixel above its density."""
    figure = Figure((_WIDTH, 6), _DPI, layout="constrained")
    axes = figure.subplots(2, len(cases), squeeze=False).T
    for (above, below), case, place in zip(axes, cases, places, strict=False):
        draw_posterior(above, case, log=True)
        above.set_title(wrapped(place, 105 // len(cases)), size="medium")
        draw_density(below, case)
    for ax in axes[1:].flat:
        ax.set_ylabel("")
    return data_url(figure)


def history(windows: list[Window], units: str) -> str:
    """Each window's harmed and rounded shares, above its median step."""
    figure = Figure((_WIDTH, 4.2), _DPI, layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    shares = np.array([window.rounded_share for window in windows], float)
    steps = np.array([window.step[0] for window in windows], float)
    steps, name = drawable_steps(steps, "median step", plain(units, 12))
    low, high = (
        end.reduce(steps[np.isfinite(steps)], initial=np.nan) for end in (np.fmin, np.fmax)
    )
    style: dict[str, Any] = {"marker": "o", "ms": 4 if len(windows) < 200 else 1, "lw": 1}
    for impact in (Impact.quantiles, Impact.moments) if windows[0].precision else ():
        harmed = [_harmed_share(window, impact) for window in windows]
        top.plot(harmed, color=IMPACT_COLOURS[impact], label=f"{impact.name} harmed", **style)
    top.plot(shares, ".--", color=GREY, ms=2, lw=0.8, label="rounded, by the paper's test")
    top.set(ylim=(-0.06, 1.06), ylabel="pixels")
    top.yaxis.set_major_formatter(PercentFormatter(1))
    bottom.plot(steps, color=BLUE, **style)
    bottom.set(xlabel="window", ylabel=name)
    if high > 20 * low > 0:
        bottom.set_yscale("log")
        bottom.yaxis.set_minor_formatter(NullFormatter())
    elif low > 0:
        bottom.set_ylim(0, 1.15 * high)
    bottom.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    if changes := [at - 0.5 for at, window in enumerate(windows) if window.step[1]]:
        lines = {"colors": GREY, "linestyles": ":", "label": "the step halves or doubles"}
        bottom.vlines(changes, 0, 1, transform=bottom.get_xaxis_transform(), **lines)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    marked = range(0, len(windows), -(-len(windows) // 13))
    bottom.set_xticks(marked, [literal(windows[at].label, 12) for at in marked])
    for ax in top, bottom:
        ax.spines[["top", "right"]].set_visible(False)
    return data_url(figure)


def _harmed_share(window: Window, least: Impact) -> float:
    counts = window.precision.impacts if window.precision else {}
    return sum(n for name, n in counts.items() if Impact[name] >= least) / (window.judged or np.nan)
