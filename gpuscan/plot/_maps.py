"""Maps of the flag, the margin and the step."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import (
    Colormap,
    ListedColormap,
    LogNorm,
    Normalize,
    SymLogNorm,
    to_rgba_array,
)
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from gpuscan._flag import WEAK_MARGIN, Flag
from gpuscan._raster.windows import WINDOW
from gpuscan._words import plain
from gpuscan.plot._canvas import (
    add_map_axes,
    aspect_of,
    frame,
    inches_of,
    is_cartopy,
    name_points,
    paint,
)
from gpuscan.plot._overview import Overview, make_overview
from gpuscan.plot._sheet import Sheet, make_sheet
from gpuscan.plot._text import flag_words, literal, number, units_of, with_units

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
FLAG_COLOURS = {
    Flag.rounded: "#D55E00",
    Flag.resolved: "#56B4E9",
    Flag.saturated: "#F0E442",
    Flag.constant: "#009E73",
    Flag.too_few_samples: "#CC79A7",
    Flag.no_data: "#D9D9D9",
    Flag.not_scanned: "#777777",
}
# Paler shades for cells in which less than a share of the judged pixels is rounded.
_PARTLY_ROUNDED = (0.5, "#EE9B55", "10–50% of a cell"), (0.1, "#FBD9B9", "under 10% of a cell")
_UNJUDGED = "#BDBDBD"
# Without their darkest ends, on which coastlines would vanish.
_DIVERGING = ListedColormap(colormaps["RdBu_r"](np.linspace(0.08, 0.92, 255)))
_SEQUENTIAL = ListedColormap(colormaps["YlGnBu"](np.linspace(0.08, 0.75, 255)))
_ROOM = 500, 720

Draw = Callable[[Axes, Overview, Sheet], None]


def flag_map(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Map each pixel's verdict, with a legend that counts them, and return the axes.

    ``result`` is what :func:`gpuscan.scan` returned, or a selection of it; it may be lazy and of
    any size. ``ax`` may be plain or Cartopy axes. Where several pixels fall in one cell of the
    picture (a large grid, levels, windows) the cell shows the worst of them, and a note says so.
    """
    return _map(draw_flags, result, ax)


def margin_map(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Map the margin on a scale centred on zero, and return the axes.

    The scale is linear within ±3, where the evidence is weak, and logarithmic beyond. Pixels that
    were not judged are grey. The arguments are those of :func:`flag_map`.
    """
    return _map(draw_margins, result, ax)


def _map(draw: Draw, result: xr.Dataset, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        view = make_overview(result, _ROOM)
        sheet = make_sheet(view)
        width, height = map_inches(view, sheet)
        figure = pyplot.figure(figsize=(width + 0.8, height + 1.5), dpi=160, layout="constrained")
        ax = add_map_axes(figure, 111, sheet)
    else:
        view = make_overview(result, (ax.bbox.height, ax.bbox.width))
        sheet = make_sheet(view, polar=not is_cartopy(ax))
    draw(ax, view, sheet)
    ax.set_title(literal(result.attrs.get("title", "")))
    if note := pooling_note(view):
        inside = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
        where: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        ax.annotate(literal(note, 200), (0, 0), (3, 4), size="x-small", bbox=inside, **where)
    return ax


def map_inches(view: Overview, sheet: Sheet) -> tuple[float, float]:
    """A good width and height for one map."""
    aspect = aspect_of(view, sheet)
    return float(np.clip(4.6 / aspect, 3.2, 6.4)), float(np.clip(6.4 * aspect, 0.7, 4.6))


def map_figure(
    sheet: Sheet, inches: tuple[float, float], shape: tuple[int, int], dpi: float
) -> tuple[Figure, list[Axes]]:
    """Rows and columns of maps of one size, with fixed room for their ticks and keys.

    Automatic layout would draw each map several times, and leaves gaps around a fixed aspect.
    """
    (width, height), (rows, columns) = inches, shape
    left, right, below, above = 0.95, 0.3, 1.3, 0.15
    across, up = columns * (left + width) + right, rows * (below + height + above)
    if sheet.cells is not None:  # with fewer dots than cells, a lone rounded one could vanish
        dpi = int(np.clip(1.02 * max(np.divide(sheet.cells.shape, (height, width))), dpi, 2 * dpi))
    figure = Figure((across, up), dpi)
    figure.set_layout_engine("none")
    edges = {"left": left / across, "right": 1 - right / across, "wspace": left / width}
    edges |= {"bottom": below / up, "top": 1 - above / up, "hspace": (below + above) / height}
    grid = figure.add_gridspec(rows, columns, **edges)
    return figure, [add_map_axes(figure, grid[at], sheet) for at in range(rows * columns)]


def pooling_note(view: Overview) -> str:
    """What a cell stands for, where that is not one pixel."""
    parts = [
        f"{size:,} " + ("windows" if dim == WINDOW else f"layers of {plain(dim, 30)}")
        for dim, size in view.stacked.items()
    ]
    if view.geometry.kind == "points" and view.coarsened:
        parts.insert(0, "the points near it")
    elif view.coarsened:
        parts.insert(0, " × ".join(map(str, view.block)) + " pixels")
    if not parts:
        return ""
    start = "Coarsened: each" if view.coarsened else "Each"
    return f"{start} cell shows the worst of {' and '.join(parts)}."


def draw_flags(ax: Axes, view: Overview, sheet: Sheet) -> None:
    """The flag map and its legend."""
    palette = np.zeros((256, 4), np.uint8)
    palette[list(FLAG_COLOURS)] = _as_bytes(list(FLAG_COLOURS.values()))
    colours = palette[view.figures["flag"].astype(int)]
    entries = [
        (colour, f"{flag_words(flag)} ({view.counts.get(flag, 0):,})")
        for flag, colour in FLAG_COLOURS.items()
        if flag in view.counts or flag <= Flag.rounded
    ]
    for share, colour, _ in _PARTLY_ROUNDED:
        colours[(view.rounded > 0) & (view.rounded < share * view.judged)] = _as_bytes(colour)
    shades = [
        (colour, f"rounded in {words}")
        for _, colour, words in _PARTLY_ROUNDED
        if (colours == _as_bytes(colour)).all(axis=1).any()
    ]
    entries[1:1] = shades
    paint(ax, sheet, colours)
    frame(ax, view, sheet)
    name_points(ax, view, sheet)
    wide = inches_of(ax)[0] > 4.2
    legend = ax.legend(
        handles=[Patch(fc=colour, ec="#555555", lw=0.4, label=text) for colour, text in entries],
        loc="upper center",
        ncols=3 if wide and not shades else 2,
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        columnspacing=1.4,
        borderaxespad=0,
    )
    legend.set_bbox_to_anchor((0.5, 0), _below(ax))


def draw_margins(ax: Axes, view: Overview, sheet: Sheet) -> None:
    """The margin map and its colour bar."""
    margin = view.figures["margin"]
    largest = float(np.fmax.reduce(np.abs(margin), initial=10))
    limit = next(
        end for power in range(1, 99) for end in (10**power, 3 * 10**power) if end >= largest
    )
    norm = SymLogNorm(WEAK_MARGIN, linscale=0.5, vmin=-limit, vmax=limit)
    bar = _draw_field(ax, view, sheet, margin, norm, _DIVERGING)
    bar.set_ticks(margin_ticks(limit, max(1, min(4, int(inches_of(ax)[0] / 1.25)))))
    bar.minorticks_off()
    least = float(view.result.attrs.get("gpuscan_min_margin", 0))
    bar.set_label(f"margin (nats); rounded above {least:g}{_grey_note(margin)}", size="small")


def margin_ticks(limit: float, most: int) -> list[float]:
    """Zero, and up to ``most`` round margins on each side of it."""
    powers = [10**power for power in range(1, 99) if 10**power <= limit]
    ticks = sorted([WEAK_MARGIN, *powers, *(3 * power for power in powers if 3 * power <= limit)])
    if len(ticks) > most:
        ticks = [*powers[:: -math.ceil(len(powers) / most)]]
    return sorted([0, *ticks, *(-tick for tick in ticks)])


def draw_steps(ax: Axes, view: Overview, sheet: Sheet) -> None:
    """The step map and its colour bar."""
    step = view.figures["step"]
    known = step[np.isfinite(step) & (step > 0)]
    low, high = (known.min(), known.max()) if known.size else (1.0, 1.0)
    norm = LogNorm(low, high) if high > 20 * low else Normalize(0, max(high, 2 * low))
    bar = _draw_field(ax, view, sheet, step, norm, _SEQUENTIAL)
    bar.set_label(
        literal(with_units("step", units_of(view.result.step))) + _grey_note(step), size="small"
    )


def _draw_field(
    ax: Axes, view: Overview, sheet: Sheet, values: np.ndarray, norm: Normalize, colormap: Colormap
) -> Any:
    scale = ScalarMappable(norm, colormap.with_extremes(bad=_UNJUDGED))
    paint(ax, sheet, scale.to_rgba(np.ma.masked_invalid(values), bytes=True))
    frame(ax, view, sheet)
    # An inset follows the map when its aspect shrinks it, and takes no room from the user's axes.
    holder = ax.inset_axes((0.1, -0.12, 0.8, 0.1), transform=_below(ax, inches=True))
    numbers = FuncFormatter(lambda value, _: number(value))
    bar = ax.figure.colorbar(scale, cax=holder, orientation="horizontal", format=numbers)
    if type(norm) is Normalize:
        bar.set_ticks(MaxNLocator(4, steps=[1, 2, 5, 10]))
    holder.xaxis.set_minor_formatter(NullFormatter())
    holder.tick_params(labelsize="small")
    return bar


def _grey_note(values: np.ndarray) -> str:
    return "; grey: not judged" if np.isnan(values).any() else ""


def _below(ax: Axes, inches: bool = False) -> Any:
    """Axes coordinates shifted to clear the tick labels; y may be in inches."""
    to_dots = ax.figure.dpi_scale_trans
    base: Any = ax.transAxes
    if inches:
        base = blended_transform_factory(base, to_dots + ScaledTranslation(0, 0, base))
    return base + ScaledTranslation(0, -0.52 if ax.get_xlabel() else -0.33, to_dots)


def _as_bytes(colours: Any) -> np.ndarray:
    return np.rint(to_rgba_array(colours) * 255).astype(np.uint8)
