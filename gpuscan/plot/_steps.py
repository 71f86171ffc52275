"""The plot of ``fields``: each field's step through time."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gpuscan._analysis.fields import places_along
from gpuscan._geo.axes import holds_dates, time_dims
from gpuscan._geo.places import label
from gpuscan.plot._curves import BLUE, GREY, ORANGE, fractional_year
from gpuscan.plot._figures import save_figure
from gpuscan.plot._text import literal, number, units_of, with_units

_MOST_NAMED = 10
_MOST_NOTES = 6


def save_steps(steps: xr.DataArray, path: str | Path) -> None:
    """Write the plot, with neither pyplot nor a display."""
    figure = Figure((8, 4), 160, layout="constrained")
    steps = steps if steps.ndim else steps.expand_dims("field")
    along = (time_dims(steps) or steps.dims)[0]
    _draw(steps.transpose(..., along), figure.add_subplot())
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    save_figure(figure, path)


def _draw(steps: xr.DataArray, ax: Axes) -> None:
    coordinate = places_along(steps, steps.dims[-1])
    x, positive = _positions(coordinate), steps.values[steps.values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    none = low / max(3, (high / low) ** 0.15)  # where the fields without a step are drawn
    heights = np.where(steps.values == 0, none, steps.values)
    levels = list(np.ndindex(steps.shape[:-1]))
    for count, level in enumerate(levels):
        places = zip(steps.dims, level, strict=False)
        name = ", ".join(f"{dim} {label(places_along(steps, dim)[at])}" for dim, at in places)
        colour = colormaps["viridis"](0.9 * count / len(levels)) if len(levels) > 1 else BLUE
        named = len(levels) > 1 and count % -(-len(levels) // _MOST_NAMED) == 0
        style: dict[str, Any] = {"color": colour, "markersize": 3, "rasterized": steps.size > 5000}
        ax.plot(x, heights[level], ".", label=literal(name, 40) if named else None, **style)

    odd = np.nonzero(steps["stands_out"].values)
    if odd[-1].size:
        ax.plot(x[odd[-1]], heights[odd], "o", color=ORANGE, fillstyle="none", label="stands out")
    if odd[-1].size <= _MOST_NOTES:
        for at, height in zip(odd[-1], heights[odd], strict=True):
            _note(ax, label(coordinate.values[at]), (x[at], height), at > x.size * 0.8, "data")
    changes = np.unique(np.nonzero(steps["changed"].values)[-1])
    for count, at in enumerate(changes):
        ax.axvline(x[at], color=GREY, linewidth=0.8, zorder=0, label=None if count else "changes")
        if changes.size <= _MOST_NOTES:
            place, axes = (x[at], 0.97 - 0.05 * count), ("data", "axes fraction")
            _note(ax, label(coordinate.values[at]), place, at > x.size * 0.8, axes)

    ax.set(yscale="log", ylim=(none / 1.3, high * max(2, (high / low) ** 0.15)))
    ticks = LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)).tick_values(low / 2, high * 2)
    ticks = [tick for tick in ticks if 1.3 * none < tick < 2 * high and positive.size]
    ax.set_yticks([none] * bool((steps.values == 0).any()) + ticks)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: "none" if y == none else number(y)))
    ax.yaxis.set_minor_formatter(NullFormatter())
    if x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_ylabel(with_units("step", literal(units_of(steps), 30)))
    ax.set_xlabel("" if holds_dates(coordinate) else literal(steps.dims[-1]))
    ax.set_title(literal(steps.attrs["long_name"].replace("step", "Step", 1)), loc="left")


def _positions(coordinate: xr.DataArray) -> np.ndarray:
    """Dates of a model's calendar become years, and labels their indices."""
    if coordinate.dtype.kind in "Miuf":
        return coordinate.values
    if holds_dates(coordinate):
        return np.fromiter(map(fractional_year, coordinate.values), float)
    return np.arange(coordinate.size)


def _note(ax: Axes, text: str, place: Any, leftwards: bool | np.bool_, axes: Any) -> None:
    ax.annotate(
        literal(text),
        place,
        (-6 if leftwards else 6, 0),
        xycoords=axes,
        textcoords="offset points",
        ha="right" if leftwards else "left",
        va="center",
        fontsize="small",
    )
