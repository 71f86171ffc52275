"""A result's summary as lines for a person to read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from gpuscan._cli.console import table
from gpuscan._core.flag import WEAK_MARGIN
from gpuscan._core.words import FLAG_MEANINGS, IMPACT_MEANINGS, figure, percent, quantity

if TYPE_CHECKING:
    from gpuscan._analysis.summary import CoarsePixel, Level, Pixel, Summary, Window

_MOST_ROWS = 200
_MOST_FILES = 5


def describe(
    name: str, summary: Summary, masked: Mapping[str, int], skipped: Mapping[str, str]
) -> str:
    """The answer, the paper's verdict, and then their tables, in paragraphs."""
    from gpuscan._analysis.verdict import answer, papers_verdict

    paragraphs = [
        [*filter(None, [answer(name, summary), papers_verdict(name, summary)])],
        _impacts(summary),
        _causes(summary),
        _levels(summary),
        _windows(summary),
        _coarsest(summary),
        _flags(summary),
        _usual(summary) + _left_out(masked, skipped),
        _worst(summary),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def compare_variables(summaries: Mapping[str, Summary]) -> str:
    """A row for each of several variables."""
    rows = [[name, *_figures(each), each.units] for name, each in summaries.items()]
    header = ["variable", *_headings(next(iter(summaries.values()))), "units"]
    return "\n".join(["Variables:", *table([header, *rows], f"<{'>' * (len(header) - 2)}<")])


def _impacts(summary: Summary) -> list[str]:
    if summary.precision is None or not summary.judged:
        return []
    rows = [
        [impact, f"{count:,}", percent(count / summary.judged), IMPACT_MEANINGS[impact]]
        for impact, count in summary.precision.impacts.items()
    ]
    return table([["impact", summary.unit + "s", "share", ""], *rows], "<>><")


def _causes(summary: Summary) -> list[str]:
    shares = [f"{cause} {percent(n / summary.judged)}" for cause, n in summary.causes.items()]
    lines = [f"Causes: {', '.join(shares)}."] if shares else []
    if summary.precision is not None:
        lines.append(f"Declared: {'; '.join(summary.declared) or 'nothing'}.")
    return lines


def _headings(summary: Summary) -> list[str]:
    if summary.precision is None:
        return ["judged", "rounded", "median step"]
    return ["judged", "step", "coarseness", "harmed", "moments", "rounded", "harms"]


def _figures(part: Summary | Level | Window) -> list[str]:
    """The columns under ``_headings``."""
    judged, rounded, precision = f"{part.judged:,}", percent(part.rounded_share), part.precision
    if precision is None:
        return [judged, rounded, figure(part.median_step)]
    if not part.judged:
        return [judged, *["-"] * 5, "not judged"]
    moments = precision.impacts["moments"] / part.judged
    harmed = 1 - precision.impacts["negligible"] / part.judged
    usual = "moments" if moments >= 0.5 else "quantiles" if harmed >= 0.5 else "nothing"
    return [
        judged,
        f"{precision.effective_step:.3g}" if precision.effective_step else "none",
        f"{precision.coarseness:.2g}",
        *map(percent, (harmed, moments)),
        rounded,
        "in part" if usual == "nothing" and harmed >= 0.01 else usual,
    ]


def _levels(summary: Summary) -> list[str]:
    if not summary.levels or not summary.judged:
        return []
    from gpuscan._geo.places import label

    levels, heading = summary.levels_shown(_MOST_ROWS), "Levels:"
    if len(levels) < len(summary.levels):
        heading = f"Levels (the coarsest; --json lists all {len(summary.levels):,}):"
    rows = [[*map(label, each.coords.values()), *_figures(each)] for each in levels]
    header = [*levels[0].coords, *_headings(summary)]
    return [heading, *table([header, *rows], ">" * len(header))]


def _flags(summary: Summary) -> list[str]:
    areas = summary.area_shares
    rows = [["flag", summary.unit + "s", "share", *(["by area"] if areas else []), ""]]
    for flag, meaning in FLAG_MEANINGS.items():
        if (count := summary.flags[flag]) or (summary.judged and flag in ("rounded", "resolved")):
            by_area = [percent(areas[flag])] if areas else []
            rows.append([flag, f"{count:,}", percent(count / summary.pixels), *by_area, meaning])
    return table(rows, "<>>><" if areas else "<>><") if summary.pixels else []


def _usual(summary: Summary) -> list[str]:
    if summary.median_step is None:
        return []
    gap, samples = quantity(summary.median_step, summary.units), summary.median_samples
    lines = [f"Usual smallest gap between values: {gap}, in series of {samples:,.0f} samples."]
    if summary.flags["rounded"]:
        lines.append(
            f"Usual margin where rounded: {figure(summary.rounded_medians['margin'])}. It is weak "
            f"(under {WEAK_MARGIN:g}; one chance tie gives 1.1) in {summary.weak:,}."
        )
    return lines


def _left_out(masked: Mapping[str, int], skipped: Mapping[str, str]) -> list[str]:
    counts = "; ".join(f"{count:,} by {rule}" for rule, count in masked.items() if count)
    lines = [f"Masked samples: {counts or 'none'}."]
    if skipped:
        more = ", ..." if len(skipped) > _MOST_FILES else "."
        names = ", ".join(list(skipped)[:_MOST_FILES])
        lines.append(f"Unreadable files left out ({len(skipped):,}): {names}{more}")
    return lines


def _coarsest(summary: Summary) -> list[str]:
    rows = [[f"{p.effective_step:.3g}", f"{p.coarseness:.2g}", p.cause] for p in summary.coarsest]
    return _pixels("Coarsest pixels:", summary.coarsest, ["step", "coarseness", "cause"], rows)


def _worst(summary: Summary) -> list[str]:
    rows = [
        [*map(figure, (pixel.margin, pixel.step, pixel.relative_step)), f"{pixel.n_valid:,}"]
        for pixel in summary.worst
    ]
    return _pixels("Worst pixels:", summary.worst, ["margin", "gap", "gap/std", "samples"], rows)


def _pixels(
    heading: str, pixels: Sequence[Pixel | CoarsePixel], header: list[str], rows: list[list[str]]
) -> list[str]:
    if not pixels:
        return []
    from gpuscan._geo.places import label

    places = [
        pixel.coords
        | {f"{dim} index": at for dim, at in pixel.index.items() if dim not in pixel.coords}
        for pixel in pixels
    ]
    rows = [[*map(label, place.values()), *row] for place, row in zip(places, rows, strict=True)]
    return [heading, *table([[*places[0], *header], *rows], ">" * len(rows[0]))]


def _windows(summary: Summary) -> list[str]:
    if not summary.windows or not summary.judged:
        return []
    lines, changes, before = [], [], 0.0
    dated = summary.windows[0].start is not None
    for window in summary.windows:
        step, changed, mark = window.step[0] or 0.0, window.step[1], ""
        if changed:
            times = f"{max(step, before) / min(step, before):.2g} times " if step and before else ""
            mark = f"<- {times}{'finer' if step < before else 'coarser'}"
            ends = (quantity(n, summary.units, 3) if n else "none" for n in (before, step))
            changes.append(f"at {window.label} from {' to '.join(ends)}")
        before = step if window.judged else before
        span = [str(window.start)[:16]] if dated else []
        lines.append([str(window.label), *span, *_figures(window), mark])
    heading = "Windows:"
    if len(lines) > _MOST_ROWS:
        heading = f"Windows (the first, the last and changes; --json lists all {len(lines):,}):"
        marked = [line for line in lines[1:-1] if line[-1]]
        lines = [lines[0], *marked[: _MOST_ROWS - 2], lines[-1]]
    header = ["window", *(["from"] if dated else []), *_headings(summary), ""]
    return [heading, *table([header, *lines], ">" * (len(header) - 1) + "<"), _changes(changes)]


def _changes(changes: list[str]) -> str:
    if len(changes) > 3:
        return f"The median step moves by a factor of two or more {len(changes):,} times."
    if changes:
        return f"The median step moves {', and '.join(changes)}."
    return "The median step never moves by a factor of two between neighbouring windows."
