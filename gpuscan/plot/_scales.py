"""The colours of each figure that can be mapped, and the keys that explain them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import (
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    LogNorm,
    Normalize,
    SymLogNorm,
)
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gpuscan._core.errors import InputError
from gpuscan._core.flag import MOMENTS_FROM, QUANTILES_FROM, WEAK_MARGIN, Cause, Flag, Harm, Impact
from gpuscan._scan.provenance import rule_of
from gpuscan.plot._canvas import UNJUDGED, below, inches_of
from gpuscan.plot._overview import Overview, codes_of
from gpuscan.plot._text import literal, number, units_of, with_units

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness, but for
# a violet in place of its green, which would read as "passed".
FLAG_COLOURS = {
    Flag.rounded: "#D55E00",
    Flag.resolved: "#56B4E9",
    Flag.saturated: "#F0E442",
    Flag.constant: "#6F5FA7",
    Flag.too_few_samples: "#CC79A7",
    Flag.no_data: "#D9D9D9",
    Flag.not_scanned: "#777777",
}
IMPACT_COLOURS = {
    Impact.negligible: "#BFE0F5",
    Impact.quantiles: "#F2A93B",
    Impact.moments: "#B2182B",
    Impact.not_judged: UNJUDGED,
}
HARM_COLOURS = {
    Harm.none: IMPACT_COLOURS[Impact.negligible],
    Harm.rounded: "#F0E442",
    Harm.quantiles: IMPACT_COLOURS[Impact.quantiles],
    Harm.moments: IMPACT_COLOURS[Impact.moments],
    Harm.mask: "#6F5FA7",
    Harm.not_judged: UNJUDGED,
}
# From Paul Tol's muted palette, which is as safe.
CAUSE_COLOURS = {
    Cause.none: "#F3F7FA",
    Cause.stored: "#88CCEE",
    Cause.hidden: "#CC6677",
    Cause.bits: "#5B4DB1",
    Cause.digits: "#AA4499",
    Cause.table: "#DDCC77",
    Cause.per_field: "#44AA99",
    Cause.repeated_value: "#882255",
    Cause.not_judged: UNJUDGED,
}
# The coarseness at which each impact's shades start and end.
_COARSENESS = {
    (1e-3, QUANTILES_FROM): ("#F0F7FC", "#7DBDE6"),
    (QUANTILES_FROM, MOMENTS_FROM): ("#FFF0B3", "#EE8A1D"),
    (MOMENTS_FROM, 2.0): ("#D7301F", "#7A0C2E"),
}
# Paler shades for cells in which less than a share of the judged pixels is rounded.
_PARTLY_ROUNDED = (0.5, "#EE9B55", "10–50% of a cell"), (0.1, "#FBD9B9", "under 10% of a cell")
# Without their darkest ends, on which coastlines would vanish.
_DIVERGING = ListedColormap(colormaps["RdBu_r"](np.linspace(0.08, 0.92, 255)))
_SEQUENTIAL = ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 0.75, 255)))


class Style(NamedTuple):
    """What a user may change, under xarray's names."""

    vmin: float | None = None
    vmax: float | None = None
    cmap: Any = None


class Scale(NamedTuple):
    """A value for each cell (NaN where not judged), its colours, and what the key says.

    The key is a legend of ``classes``, each a colour and its words, or else a colour bar.
    """

    values: np.ndarray
    norm: Normalize
    cmap: Colormap
    classes: Sequence[tuple[Any, str]] = ()
    label: str = ""
    ticks: Callable[[float], Sequence[float]] | None = None
    """The ticks for a bar so many inches long."""


def flags(view: Overview, style: Style) -> Scale:
    """Each flag's colour, paler where few of a cell's pixels are rounded."""
    colours, values = _class_colours(FLAG_COLOURS, style.cmap), view.figures["flag"].copy()
    words = _counted_classes(view, "flag", FLAG_COLOURS, Flag.rounded)
    shades = {}
    for code, (share, colour, text) in enumerate(_PARTLY_ROUNDED * (style.cmap is None), 256):
        values[(view.rounded > 0) & (view.rounded < share * view.judged)] = code
        colours[code], shades[code] = colour, f"rounded in {text}"
    shades = {code: text for code, text in shades.items() if (values == code).any()}
    return _classes(values, colours, {Flag.rounded: ""} | shades | words)


def classes(view: Overview, style: Style, name: str) -> Scale:
    """A colour for each code: the flag's or the impact's where they fit, else the causes'."""
    codes = codes_of(view.result[name])
    always = -1 if len(codes) > len(IMPACT_COLOURS) else max(set(codes) - {255})
    usual: Any = CAUSE_COLOURS if always < 0 else IMPACT_COLOURS
    if name == "harm":
        usual, always = HARM_COLOURS, Harm.moments
    elif codes.get(Flag.rounded) == Flag.rounded.name:
        usual, always = FLAG_COLOURS, Flag.rounded
    colours = {code: usual.get(code, UNJUDGED) for code in (*usual, *codes) if code in codes}
    words = _counted_classes(view, name, colours, always)
    return _classes(view.figures[name], _class_colours(colours, style.cmap), words)


def coarsenesses(view: Overview, style: Style) -> Scale:
    """The same for all data: logarithmic, and changing hue where the impact changes."""
    ends = [end for pair in _COARSENESS for end in pair]
    whole, (low, high) = LogNorm(ends[0], ends[-1]), _limits(style, ends[0], ends[-1])
    norm = (LogNorm if low > 0 else Normalize)(low, high)
    shades = [shade for pair in _COARSENESS.values() for shade in pair]
    stops = list(zip(whole(np.array(ends)).round(12).tolist(), shades, strict=True))
    usual = LinearSegmentedColormap.from_list("coarseness", stops, 4096)

    def ticks(inches: float) -> list[float]:
        return [1e-3, QUANTILES_FROM, MOMENTS_FROM] + [0.01, 0.1, 1] * int(inches > 2.4)

    is_usual = low > 0 and style[:2] == (None, None)
    return Scale(
        _on_scale(view.figures["coarseness"], norm),
        norm,
        _colormap(style, usual, whole, norm),
        label="coarseness (step / σ)",
        ticks=ticks if is_usual else None,
    )


def margins(view: Overview, style: Style) -> Scale:
    """White at zero; linear where the evidence is weak, and logarithmic beyond."""
    margin = view.figures["margin"]
    largest = float(np.fmax.reduce(np.abs(margin), initial=10))
    limit = next(
        end for power in range(1, 99) for end in (10**power, 3 * 10**power) if end >= largest
    )
    if given := [abs(end) for end in style[:2] if end is not None]:
        limit = max(given)
    low, high = _limits(style, -limit, limit)
    norm, whole = (
        SymLogNorm(WEAK_MARGIN, linscale=0.5, vmin=ends[0], vmax=ends[1])
        for ends in ((low, high), (-limit, limit))
    )

    def ticks(inches: float) -> list[float]:
        if limit < WEAK_MARGIN:
            return [low, 0, high]
        return margin_ticks(limit, int(np.clip(inches, 1, 4)))

    label = f"margin (nats); rounded above {rule_of(view.result).min_margin:g}"
    return Scale(margin, norm, _colormap(style, _DIVERGING, whole, norm), label=label, ticks=ticks)


def margin_ticks(limit: float, most: int) -> list[float]:
    """Zero, and up to ``most`` round margins on each side of it."""
    powers = [10**power for power in range(1, 99) if 10**power <= limit]
    ticks = sorted([WEAK_MARGIN, *powers, *(3 * power for power in powers if 3 * power <= limit)])
    if len(ticks) > most:
        ticks = [*powers[:: -math.ceil(len(powers) / most)]]
    return sorted([0, *ticks, *(-tick for tick in ticks)])


def quantities(view: Overview, style: Style, name: str) -> Scale:
    """Linear from zero, unless they differ by a factor of 20; centred on zero if any is below."""
    words = "smallest gap" if name == "step" else name.replace("_", " ")
    values, units = view.figures[name], units_of(view.result[name])
    if (values < 0).any():
        limit = float(np.abs(values[np.isfinite(values)]).max(initial=1e-300))
        whole, norm = Normalize(-limit, limit), Normalize(*_limits(style, -limit, limit))
        label = literal(with_units(words, units))
        return Scale(values, norm, _colormap(style, _DIVERGING, whole, norm), label=label)
    step, label = drawable_steps(values, words, units)
    known = step[np.isfinite(step) & (step != 0)]
    low, high = (known.min(), known.max()) if known.size else (1.0, 1.0)
    is_wide = high > 20 * low > 0
    if not is_wide:
        low, high = min(0, low), 1.001 * max(0, high, 2 * low)
    low, high = _limits(style, low, high)
    norm = (LogNorm if is_wide and low > 0 else Normalize)(low, high)
    return Scale(_on_scale(step, norm), norm, _colormap(style, _SEQUENTIAL, norm, norm), (), label)


def drawable_steps(steps: np.ndarray, name: str, units: str) -> tuple[np.ndarray, str]:
    """Steps and their label; logarithms where an axis would overflow."""
    label = literal(with_units(name, units))
    powers = np.log10(np.where(steps > 0, steps, np.nan))
    return (powers, f"log10 of {label}") if (np.abs(powers) > 100).any() else (steps, label)


def add_key(ax: Axes, scale: Scale, holder: Axes | None = None) -> None:
    """Put the legend or the colour bar below a map, or the bar in ``holder``."""
    width = inches_of(ax)[0]
    if scale.classes:
        entries = [Patch(fc=fc, ec="#555555", lw=0.4, label=text) for fc, text in scale.classes]
        longest = max(len(text) for _, text in scale.classes)
        legend = ax.legend(
            handles=entries,
            loc="upper center",
            ncols=int(np.clip((width + 0.7) // (0.062 * longest + 0.35), 1, 4)),
            frameon=False,
            fontsize="small",
            handlelength=1.2,
            handletextpad=0.5,
            columnspacing=1.2,
            borderaxespad=0,
        )
        legend.set_bbox_to_anchor((0.5, 0), below(ax))
        return
    # An inset follows the map when its aspect shrinks it.
    holder = holder or ax.inset_axes((0.1, -0.12, 0.8, 0.1), transform=below(ax, inches=True))
    across, up = np.divide(holder.bbox.size, ax.figure.dpi)
    low, high = scale.norm.vmin or 0, scale.norm.vmax or 0
    past = (scale.values < low).any() + 2 * (scale.values > high).any()
    bar = ax.figure.colorbar(
        ScalarMappable(scale.norm, scale.cmap),
        cax=holder,
        orientation="horizontal" if across > up else "vertical",
        format=FuncFormatter(lambda value, _: number(value)),
        extend=("neither", "min", "max", "both")[past],
    )
    if scale.ticks is not None:
        bar.set_ticks([tick for tick in scale.ticks(max(across, up)) if low <= tick <= high])
        bar.minorticks_off()
    elif type(scale.norm) is Normalize:
        bar.set_ticks(MaxNLocator(4, steps=[1, 2, 5, 10]))
    bar.long_axis.set_minor_formatter(NullFormatter())
    holder.tick_params(labelsize="small")
    grey = ("; " if width > 4 else "\n") + "grey: not judged"
    bar.set_label(scale.label + grey * bool(np.isnan(scale.values).any()), size="small")


def _counted_classes(view: Overview, name: str, codes: Any, always: int) -> dict[int, str]:
    """The legend's words for the codes that occur, and for all up to ``always``."""
    counts, words = view.counts[name], codes_of(view.result[name])
    return {
        code: f"{literal(words[code])} ({counts[code]:,})"
        for code in codes
        if counts[code] or code <= always
    }


def _class_colours(usual: dict[Any, str], cmap: Any) -> dict[int, Any]:
    """A user's colours go to the codes in their order; those left over keep their own."""
    if cmap is None:
        return dict(usual)
    given, codes = _users_colormap(cmap), sorted(usual)
    places = np.arange(given.N) if given.N <= 20 else np.linspace(0, 1, len(codes))
    return usual | dict(zip(codes, map(tuple, given(places)), strict=False))


def _classes(codes: np.ndarray, colours: dict[int, Any], words: dict[int, str]) -> Scale:
    known = sorted(colours)
    cmap = ListedColormap([colours[code] for code in known])
    classes = [(colours[code], text) for code, text in words.items()]
    values = np.searchsorted(known, codes).astype(float)
    return Scale(values, Normalize(-0.5, len(known) - 0.5), cmap, classes)


def _limits(style: Style, low: float, high: float) -> tuple[float, float]:
    """The user's limits, or else ours, moved aside if the user's one has passed them."""
    if style.vmin is not None:
        low, high = style.vmin, high if high > style.vmin else style.vmin + abs(style.vmin or 1)
    if style.vmax is not None:
        high = style.vmax
        low = low if low < high or style.vmin is not None else high - abs(high) / 2
    if not -np.inf < low < high < np.inf:
        raise InputError(f"vmin must be below vmax, and both finite; they are {low:g}, {high:g}.")
    return low, high


def _on_scale(values: np.ndarray, norm: Normalize) -> np.ndarray:
    """Zero goes below a logarithmic scale, which would otherwise leave it out."""
    return np.where(values <= 0, 1e-300, values) if isinstance(norm, LogNorm) else values


def _colormap(style: Style, usual: Colormap, whole: Normalize, norm: Normalize) -> Colormap:
    """The user's, or the part of ours that gives each value the colour it has on the whole."""
    if style.cmap is not None:
        return _users_colormap(style.cmap)
    values = np.asarray(norm.inverse((np.arange(usual.N) + 0.5) / usual.N))
    return ListedColormap(usual(whole(_on_scale(values, whole))))


def _users_colormap(cmap: Any) -> Colormap:
    return ListedColormap(cmap) if isinstance(cmap, list | tuple) else colormaps.get_cmap(cmap)
