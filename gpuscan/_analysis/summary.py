"""What a result says, in a few figures. It is read in pieces, so it may be of any size."""

import itertools
import pickle
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._analysis.median import RunningMedian
from gpuscan._analysis.pieces import pieces_of
from gpuscan._analysis.tallies import Causes, Figures, Finding, Precision, Tally
from gpuscan._core.boxes import NamedBox
from gpuscan._core.caches import Entry
from gpuscan._core.flag import WEAK_MARGIN, Cause, Flag, Impact
from gpuscan._core.words import counted
from gpuscan._geo.axes import WINDOW, area_factors
from gpuscan._geo.places import naming_coordinate, plain_value
from gpuscan._geo.planes import plane_dims
from gpuscan._scan.provenance import layout_options_of, stored

_WORST_PIXELS = 5
# Steps recovered from floats miss an exact factor of two by rounding error.
_STEP_CHANGE = 2 * (1 - 1e-3)
_WINDOW_BOUNDS = ("window_start", "window_end")
_FIGURES = ("margin", "step", "relative_step", "n_valid")
_PRECISION = ("effective_step", "step_share", "coarseness", "impact", "cause")
_SIGNIFICANT = {"bits": "mantissa bit", "digits": "significant digit"}


@dataclass(frozen=True)
class Pixel:
    """One pixel: its position along each dimension, its coordinates and its figures."""

    index: dict[str, int]
    coords: dict[str, Any]
    margin: float
    step: float
    relative_step: float
    n_valid: int


@dataclass(frozen=True)
class CoarsePixel:
    """A harmed pixel."""

    index: dict[str, int]
    coords: dict[str, Any]
    effective_step: float
    coarseness: float
    cause: str


@dataclass(frozen=True)
class Level:
    """All the pixels at one place along the dimensions that are neither horizontal nor windows."""

    coords: dict[str, Any]
    judged: int
    rounded: int
    rounded_share: float | None
    median_step: float | None
    precision: Precision | None


@dataclass(frozen=True)
class Window:
    """One window. Changes are from the last one before it that has a step."""

    label: int | str
    start: str | None
    end: str | None
    judged: int
    rounded: int
    rounded_share: float | None
    median_step: float | None
    step_changed: bool
    precision: Precision | None
    precision_changed: bool

    @property
    def step(self) -> tuple[float | None, bool]:
        """Its median step and whether that has moved; in format 1, of the smallest gap."""
        if self.precision is None:
            return self.median_step, self.step_changed
        return self.precision.effective_step, self.precision_changed


@dataclass(frozen=True)
class Summary:
    """The figures of ``scan --json``, which docs/cli.md describes. None is "of no pixels"."""

    units: str
    pixels: int
    flags: dict[str, int]
    area_shares: dict[str, float] | None
    judged: int
    rounded_share: float | None
    rounded_area_share: float | None
    weak: int
    median_step: float | None
    median_samples: float | None
    rounded_medians: dict[str, float | None]
    worst: list[Pixel]
    windows: list[Window] | None
    levels: list[Level] | None
    precision: Precision | None
    """None for a result of format 1, as is ``finding``."""
    finding: Finding | None
    causes: dict[str, int]
    coarsest: list[CoarsePixel]
    declared: list[str]
    significant: dict[str, str]
    """How many ``bits`` or ``digits`` the values keep, in words, where that is a cause."""

    @property
    def unit(self) -> str:
        """What is counted."""
        return "pixel" if self.windows is None else "pixel-window"

    def levels_shown(self, most: int) -> list[Level]:
        """All the levels, or if they are too many, the coarsest."""
        if len(levels := self.levels or []) <= most:
            return levels
        return sorted(levels, key=lambda row: -(getattr(row.precision, "coarseness", 0) or 0))[
            :most
        ]


def summarize(result: xr.Dataset, kept: Entry | None = None) -> Summary:
    """Count flags and impacts, and find the usual figures, the worst pixels and each row's.

    ``kept`` is for a whole result as it was written. It holds the sums from one update to the next,
    so that only the last span and the new ones are read, unless an earlier one has changed.
    """
    if _has_windows(result):
        result = result.transpose(WINDOW, ...)
    if kept and len(spans := stored(result, "spans", [])) > 1:
        totals = _by_spans(result, spans, kept)
    else:
        totals = _Totals(result)
        totals.read(result)
    flags = {flag.name: int(totals.counts[flag]) for flag in Flag}
    whole, area, causes = totals.whole, totals.area, totals.causes.counts()
    has_area = bool(area.sum() > 0)
    return Summary(
        units=str(result["step"].attrs.get("units", "")),
        pixels=int(result.flag.size),
        flags=flags,
        area_shares={f.name: float(area[f] / area.sum()) for f in Flag} if has_area else None,
        judged=whole.judged,
        rounded_share=_share(whole.rounded, whole.judged),
        rounded_area_share=_share(area[Flag.rounded], area[Flag.rounded] + area[Flag.resolved]),
        weak=totals.weak,
        median_step=whole.median("step"),
        median_samples=totals.samples.value(),
        rounded_medians={name: median.value() for name, median in totals.of_rounded.items()},
        worst=[_pixel(result, index) for _, index in totals.worst],
        windows=list(_windows(result, totals)) if _has_windows(result) else None,
        levels=list(_levels(result, totals)) if totals.level_dims else None,
        precision=totals.precision(whole),
        finding=totals.causes.finding(),
        causes=causes,
        coarsest=[_coarse_pixel(result, index) for _, index in totals.coarsest],
        declared=stored(result, "declared", []),
        significant={
            cause: counted(count, _SIGNIFICANT[cause])
            for cause, count in stored(result, "significant", {}).items()
            if causes.get(cause, 0) > whole.judged / 2
        },
    )


_Ranking = list[tuple[float, tuple[int, ...]]]


class _Totals:
    """Sums over the pieces seen so far."""

    def __init__(self, result: xr.Dataset) -> None:
        self.has_precision = "impact" in result.data_vars
        self.area_factors = area_factors(result) if result.flag.size else ()
        self.counts, self.area, self.weak = np.zeros(256, np.int64), np.zeros(256), 0
        self.whole, self.causes, self.samples = Tally(), Causes(), RunningMedian()
        self.of_rounded = {name: RunningMedian() for name in ("margin", "step", "relative_step")}
        self.worst: _Ranking = []
        self.coarsest: _Ranking = []
        self.window_dims = [WINDOW] * _has_windows(result)
        self.level_dims = _level_dims(result, self.window_dims)
        self.windows: dict[tuple[int, ...], Tally] = defaultdict(Tally)
        self.levels: dict[tuple[int, ...], Tally] = defaultdict(Tally)

    def precision(self, tally: Tally) -> Precision | None:
        return tally.precision() if self.has_precision else None

    def read(self, result: xr.Dataset, windows: slice | None = None) -> None:
        maps = result[["flag", *_FIGURES, *_PRECISION * self.has_precision]]
        for box, piece in pieces_of(maps.isel({WINDOW: windows}) if windows else maps):
            if windows:
                box[WINDOW] = slice(
                    *(windows.start + n for n in (box[WINDOW].start, box[WINDOW].stop))
                )
            self._add(box, piece)
        for window in range(windows.start, windows.stop) if windows else ():
            self.windows[window,].settle()

    def _add(self, box: NamedBox, piece: xr.Dataset) -> None:
        flag = piece.flag.values.astype(np.uint8)
        self.counts += np.bincount(flag.ravel(), minlength=256)
        if self.area_factors:
            rows, columns = (f.isel(box, missing_dims="ignore") for f in self.area_factors)
            areas = (rows * columns).set_dims(dict(piece.flag.sizes))
            self.area += np.bincount(flag.ravel(), areas.values.ravel(), minlength=256)
        judged, rounded = flag <= Flag.rounded, flag == Flag.rounded
        if not judged.any():
            return
        maps = {str(name): variable.values for name, variable in piece.data_vars.items()}
        figures = {name: values[judged] for name, values in maps.items()}
        self.whole.add(figures)
        self.samples.add(figures["n_valid"])
        for name, median in self.of_rounded.items():
            median.add(maps[name][rounded])
        self.weak += int(np.count_nonzero(maps["margin"][rounded] < WEAK_MARGIN))
        self.worst = _ranked(self.worst, maps["margin"], rounded, box)
        if self.has_precision:
            self.causes.add(figures)
            harmed = judged & (maps["impact"] != Impact.negligible)
            self.coarsest = _ranked(self.coarsest, maps["coarseness"], harmed, box)
        for dims, tallies in (self.window_dims, self.windows), (self.level_dims, self.levels):
            for place, part in _parts(maps, judged, box, dims):
                tallies[place].add(part)


def _by_spans(result: xr.Dataset, spans: list[dict[str, Any]], kept: Entry) -> _Totals:
    """The sums are kept with and without the last span, which the next file may add to."""
    known = [pair for pair in kept.load() or [] if pair[0] == spans[: len(pair[0])]]
    done, totals = (known[-1][0], pickle.loads(known[-1][1])) if known else ([], _Totals(result))
    for count in range(len(done) + 1, len(spans) + 1):
        totals.read(result, slice(*spans[count - 1]["windows"]))
        if count >= len(spans) - 1:
            known.append((spans[:count], pickle.dumps(totals)))
    if len(done) < len(spans):
        kept.save(known[-2:])
    return totals


def _parts(
    maps: Figures, judged: np.ndarray, box: NamedBox, dims: list[Any]
) -> Iterator[tuple[tuple[int, ...], Figures]]:
    """The judged pixels at each place along some dimensions."""
    places = itertools.product(*(range(box[dim].start, box[dim].stop) for dim in dims))
    for place in places if dims else ():
        at = dict(zip(dims, place, strict=True))
        cut: Any = (*(at[d] - box[d].start if d in at else slice(None) for d in box), ...)
        yield place, {name: values[cut][judged[cut]] for name, values in maps.items()}


def _ranked(before: _Ranking, values: np.ndarray, among: np.ndarray, box: NamedBox) -> _Ranking:
    """Keep the highest values, and of equal ones the first."""
    left = np.where(among, values, -np.inf)
    corner, found = [cut.start for cut in box.values()], []
    for _ in range(min(_WORST_PIXELS, int(np.count_nonzero(among)))):
        place = np.unravel_index(left.argmax(), left.shape)
        found.append((-float(left[place]), tuple(np.add(corner, place).tolist())))
        left[place] = -np.inf
    return sorted(before + found)[:_WORST_PIXELS]


def _level_dims(result: xr.Dataset, window_dims: list[Any]) -> list[Hashable]:
    plane = plane_dims(result.flag)
    others = [dim for dim, size in result.flag.sizes.items() if dim not in plane and size > 1]
    return [dim for dim in others if dim not in window_dims]


def _has_windows(result: xr.Dataset) -> bool:
    """An input may have had a dimension of that name; the scan's own comes with ``by``."""
    return WINDOW in result.dims and layout_options_of(result)["by"] is not None


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


def _place(result: xr.Dataset, position: tuple[int, ...]) -> tuple[dict, dict, xr.Dataset]:
    index = {str(dim): place for dim, place in zip(result.flag.dims, position, strict=True)}
    pixel = result.isel(dict(zip(result.flag.dims, position, strict=True)))
    coords = {
        str(name): plain_value(pixel[name].values)
        for name in [*result.flag.dims, *sorted(result.flag.coords, key=str)]
        if name in result.coords and result[name].ndim and name not in _WINDOW_BOUNDS
    }
    return index, coords, pixel


def _pixel(result: xr.Dataset, position: tuple[int, ...]) -> Pixel:
    index, coords, pixel = _place(result, position)
    return Pixel(index, coords, **{name: pixel[name].values.item() for name in _FIGURES})


def _coarse_pixel(result: xr.Dataset, position: tuple[int, ...]) -> CoarsePixel:
    index, coords, pixel = _place(result, position)
    step, coarseness = float(pixel["effective_step"]), float(pixel["coarseness"])
    return CoarsePixel(index, coords, step, coarseness, Cause(int(pixel["cause"])).name)


def _row(tally: Tally) -> tuple[int, int, float | None, float | None]:
    return tally.judged, tally.rounded, _share(tally.rounded, tally.judged), tally.median("step")


def _levels(result: xr.Dataset, totals: _Totals) -> Iterator[Level]:
    names = {str(dim): naming_coordinate(result.flag, dim).values for dim in totals.level_dims}
    for place in np.ndindex(*map(len, names.values())):
        coords = {dim: plain_value(names[dim][at]) for dim, at in zip(names, place, strict=True)}
        yield Level(coords, *_row(totals.levels[place]), totals.precision(totals.levels[place]))


def _windows(result: xr.Dataset, totals: _Totals) -> Iterator[Window]:
    labels = result[WINDOW].values
    starts, ends = (
        [plain_value(date) for date in result[name].values]
        if name in result
        else [None] * labels.size
        for name in _WINDOW_BOUNDS
    )
    gap = step = None
    for row, label in enumerate(labels):
        tally = totals.windows[row,]
        own_gap, own_step = tally.median("step"), tally.median("effective_step")
        changes = _differ(own_gap, gap), totals.precision(tally), _differ(own_step, step)
        yield Window(plain_value(label), starts[row], ends[row], *_row(tally), *changes)
        if tally.judged:
            gap, step = own_gap, own_step


def _differ(step: float | None, before: float | None) -> bool:
    if step is None or before is None or step == before:
        return False
    return max(step, before) >= _STEP_CHANGE * min(step, before)
