"""What the explorer shows for each choice. It needs no widgets, and alone is a still picture."""

import html
import io
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from gpuscan._analysis.harm import opening
from gpuscan._analysis.pixel import Case, blank_map, recall_case, rounded_case
from gpuscan._analysis.summary import summarize
from gpuscan._analysis.verdict import explain_flag, papers_verdict, pixel_answer
from gpuscan._core.errors import InputError, listening
from gpuscan._core.figures import FIGURES, assessment_of
from gpuscan._core.flag import Flag
from gpuscan._core.words import plain, quantity
from gpuscan._geo.places import place_words
from gpuscan._method.verdict import Judged
from gpuscan._read.arrays import array_source
from gpuscan._scan.provenance import layout_options_of, rule_of, stored
from gpuscan._scan.scan import Scan, make_scan
from gpuscan.plot._canvas import unmanaged_figure
from gpuscan.plot._curves import draw_posterior, draw_series
from gpuscan.plot._evidence import draw_fence
from gpuscan.plot._explore.board import DPI, Board, Place
from gpuscan.plot._figures import as_url, png_of
from gpuscan.plot._maps import MAPS
from gpuscan.plot._overview import check_result, make_overview
from gpuscan.plot._text import code_words, units_of

PANELS_INCHES = 10.4, 2.9
_MOST_LOADED = 1 << 28
_MOST_WARNINGS = 4
_STEPS = 1, 1.5, 2, 3, 5, 7
_OTHER_DATA = "explore needs the whole result of scanning this data, or none"


class Explorer:
    """A variable and its result, with the figure, the pixel and the trial step that are chosen."""

    def __init__(self, data: xr.DataArray, result: xr.Dataset) -> None:
        check_result(result, ("margin", "n_valid"))
        self._scan = _scan_behind(data, result)
        self.result = result = result.compute() if result.nbytes <= _MOST_LOADED else result
        self._figure = "coarseness" if "coarseness" in result else "flag"
        whole = make_overview(result, (1, 1), by=MAPS[self._figure].worst)
        self._layers = list(whole.stacked)
        self.index = {dim: int(at[whole.rank.argmax()]) for dim, at in whole.indices().items()}
        """The position of the chosen pixel along each dimension of the result."""
        self._step = 0.0
        name, summary = plain(self._scan.name), summarize(result)
        self._opening = [opening(name, result, summary) or papers_verdict(name, summary)]
        self._opening += [f"Warning: {text}" for text in stored(result, "warnings", [])]
        del self._opening[1 + _MOST_WARNINGS :]
        self._board = Board(self._layer(), self._figure)
        self._mark = self._board.place_of(self.index)
        self._read()
        self._explain()
        self._draw_panels()

    def __repr__(self) -> str:
        return "\n".join([*self._opening, *self._words])

    def _repr_png_(self) -> bytes:
        """The map with its mark, above the pixel's panels."""
        pictures = self._board.picture, self._panels
        board, panels = (Image.open(io.BytesIO(png)).convert("RGB") for png in pictures)
        board = board.resize((self._board.inches * DPI).round().astype(int).tolist())
        if self._mark is not None:
            middle, pen = np.multiply(self._mark, board.size).tolist(), ImageDraw.Draw(board)
            pen.circle(middle, 10, outline="white", width=4)
            pen.circle(middle, 9, outline="black", width=2)
        size = max(board.width, panels.width), board.height + panels.height
        both, buffer = Image.new("RGB", size, "white"), io.BytesIO()
        both.paste(board, ((both.width - board.width) // 2, 0))
        both.paste(panels, (0, board.height))
        both.save(buffer, "png")
        return buffer.getvalue()

    def _repr_html_(self) -> str:
        return self._page(self._repr_png_())

    def _page(self, png: bytes) -> str:
        image = f'<img alt="The map and the pixel" style="max-width:100%" src="{as_url(png)}">'
        return paragraphs(self._opening) + image + paragraphs(self._words)

    def _layer(self) -> xr.Dataset:
        return self.result.isel({dim: [self.index[dim]] for dim in self._layers})

    def _draw_map(self) -> None:
        sheet = self._board.sheet
        self._board = Board(self._layer(), self._figure, sheet if sheet.homes is None else None)

    def _choose(self, place: Place) -> bool:
        """Move to the pixel at a place on the map, if there is one."""
        pixel = self._board.pixel_at(place)
        if pixel is not None:
            self.index = self.index | pixel
            self._mark = self._board.place_of(self.index)
        return pixel is not None

    def _read(self) -> None:
        pixel = self.result[[name for name in FIGURES if name in self.result]].isel(self.index)
        record = {name: np.asarray(row.blank) for name, row in FIGURES.items()}
        for name, found in pixel.compute().data_vars.items():
            # Masking, or decoding a fill, makes NaN of whole numbers.
            row = FIGURES[str(name)]
            record[str(name)] = np.nan_to_num(found.values, nan=row.blank).astype(row.dtype)
        # By position, since a result renames a dimension that is called like one of its variables.
        dims: list[Hashable] = list(self._scan.layout.result_sizes)
        index = dict(zip(dims, self.index.values(), strict=True))
        with listening(quiet=True):  # the scan has given its warnings
            case = recall_case(self._scan, index, assessment_of(record))
        if case.verdict.flag == Flag.not_scanned:
            case = replace(case, judged=case.verdict)
        elif not _agrees(case):
            raise InputError(f"The data at {self._place()} is not what was scanned; {_OTHER_DATA}.")
        self._case = case

    def _place(self) -> str:
        return place_words(self.result.flag, self.index) or "its only pixel"

    def _trial_steps(self) -> list[float]:
        """Round steps from well below the first that could harm this pixel to well above."""
        samples = self._case.samples.astype(np.float64)
        if not samples.size:
            return []
        with np.errstate(all="ignore"):
            spread = float(np.ptp(np.percentile(samples, [16, 84])) / 2 or samples.std())
        if not 1e-290 < spread < 1e290:
            return []
        powers = range(math.floor(math.log10(spread)) - 3, math.ceil(math.log10(spread)) + 1)
        steps = [float(f"{digits}e{power}") for power in powers for digits in _STEPS]
        return [step for step in steps if spread / 1000 <= step <= 3 * spread]

    def _units(self) -> str:
        return units_of(self._scan.source.header)

    def _explain(self) -> None:
        case, subject = self._case, f"{plain(self._scan.name)} at {self._place()}"
        if self._step and case.samples.size:
            case = rounded_case(case, self._step, self._scan.rule)
            subject = f"Rounded to {quantity(self._step, self._units())}, {subject}"
        self._shown, flag = case, code_words(case.verdict.flag)
        answer = pixel_answer(subject, case.verdict, self._units(), case.samples)
        self._words = [answer or f"{subject}: {flag}."]
        if case.verdict.flag != Flag.not_scanned:
            reasons = explain_flag(case.verdict, self._scan.rule, self._units())
            self._words += [
                f"By the paper's test it is {flag}. " * bool(answer) + " ".join(reasons)
            ]

    def _draw_panels(self) -> None:
        """In fixed places, since automatic layout would take as long as the drawing."""
        figure = unmanaged_figure(PANELS_INCHES, DPI)
        panels: dict[str, Any] = {"Series": draw_series, "Values": draw_fence}
        for at, (title, draw) in enumerate((panels | {"Posterior": draw_posterior}).items()):
            ax = draw(figure.add_axes((0.075 + at / 3, 0.17, 0.245, 0.73)), self._shown)
            ax.set_title(title, loc="left", size="medium", y=1)
            ax.tick_params(labelsize="small")
            ax.minorticks_off()
            ax.locator_params("y", nbins=4)
            ax.xaxis.set_label_coords(0.5, -0.13)
            ax.yaxis.set_label_coords(-0.22, 0.5)
        self._panels = png_of(figure)


def paragraphs(texts: list[str]) -> str:
    """The first in bold. MathJax would read what is between two $ as mathematics."""
    first, *rest = (html.escape(plain(text, 900)) for text in texts)
    body = "".join(f"<p>{text}</p>" for text in [f"<b>{first}</b>", *rest])
    body = body.replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore" style="line-height:1.45">{body}</div>'


def _scan_behind(data: xr.DataArray, result: xr.Dataset) -> Scan:
    if "gpuscan_layout" not in result.attrs:
        raise InputError(f"This result has lost its attributes; {_OTHER_DATA}.")
    with listening(quiet=True):
        source = array_source(data, "explore")
        scan = make_scan(source, **layout_options_of(result), rule=rule_of(result))
    own, given = blank_map(source.header, scan.layout), result.flag
    if own.shape != given.shape:
        sizes = f"The result has the sizes {dict(given.sizes)}, and the data {dict(own.sizes)}"
        raise InputError(f"{sizes}; {_OTHER_DATA}.")
    for ours, theirs in zip(own.dims, given.dims, strict=True):
        if theirs not in (ours, f"input_{ours}") or not _same(
            own[ours].values, given[theirs].values
        ):
            raise InputError(f"The result's {theirs} is not the data's {ours}; {_OTHER_DATA}.")
    return scan


def _same(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Stored labels may come back as another type, so only numbers are compared."""
    numeric = {ours.dtype.kind, theirs.dtype.kind} <= set("iuf")
    return not numeric or np.allclose(ours, theirs, 1e-6, 0, equal_nan=True)


def _agrees(case: Case) -> bool:
    """Whether a stored verdict can be that of the series just read."""
    verdict, judged = case.verdict, case.judged
    if not isinstance(judged, Judged):
        return judged.flag == verdict.flag
    counts = judged.samples.size + judged.n_piled, judged.levels.counts.size
    return counts == (verdict.n_valid, verdict.n_distinct)
