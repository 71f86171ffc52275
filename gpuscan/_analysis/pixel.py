"""Read and judge one pixel of a source, exactly as a scan of the whole would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._analysis.series import assess_samples, quickest_engine, samples_of
from gpuscan._core.boxes import Box
from gpuscan._core.figures import FIGURES, PRECISION, Assessment, assessment_of
from gpuscan._core.flag import Flag
from gpuscan._core.packing import Packing, unpack
from gpuscan._core.rule import Rule
from gpuscan._geo.axes import WINDOW
from gpuscan._method.samples import native, valid_samples
from gpuscan._method.verdict import Judged, select
from gpuscan._read.decoding.suspects import warn_of_undeclared_fill
from gpuscan._scan.layout import Layout
from gpuscan._scan.per_field import choose_sample, read_packing, with_packing
from gpuscan._scan.result import result_coords
from gpuscan._scan.scan import Scan
from gpuscan._scan.tile import judge_series


@dataclass(frozen=True)
class Case:
    """A series' verdict, the samples judged if it got that far, and the series itself."""

    verdict: Assessment
    judged: Judged | Assessment
    series: xr.DataArray
    """In physical units. Where it ran along one dimension, it has that dimension's coordinate."""

    @property
    def samples(self) -> np.ndarray:
        """The physical samples that were judged."""
        return self.judged.samples if isinstance(self.judged, Judged) else np.empty(0)


def blank_map(header: xr.DataArray, layout: Layout) -> xr.DataArray:
    """The dimensions and coordinates that the result of a scan would have."""
    sizes = layout.result_sizes
    flags = np.broadcast_to(np.uint8(Flag.not_scanned), tuple(sizes.values()))
    return xr.DataArray(flags, result_coords(header, layout), tuple(sizes))


def read_case(scan: Scan, index: Mapping[Any, int]) -> Case:
    """Judge the pixel at ``index``, which has a position along each dimension of the result."""
    layout, series = scan.layout, _read_series(scan, index)
    samples = series.values.ravel()
    quick = replace(scan, engine=quickest_engine(samples.size, scan.rule), curves=0)
    figures = judge_series(samples[:, None], quick)
    if sample := choose_sample(quick):
        window = {layout.windows.dim: index[WINDOW]} if layout.windows else {}
        with_packing(figures, read_packing(sample.behind({**index, **window})).ravel())
    return _case(scan, series, assessment_of(figures[0]))


def recall_case(scan: Scan, index: Mapping[Any, int], verdict: Assessment) -> Case:
    """``read_case`` where the verdict is known, which reads nothing but the pixel."""
    return _case(scan, _read_series(scan, index), verdict)


def rounded_case(case: Case, step: float, rule: Rule) -> Case:
    """What a judged series would be if it were rounded to a step.

    Rounding again can hide the step that it had, but does not undo that step's harm.
    """
    values = np.rint(case.series.values.astype(np.float64) / step) * step
    samples, rule = samples_of(values), replace(rule, step=None)
    verdict = assess_samples(samples, rule)
    if case.verdict.coarseness > verdict.coarseness:
        kept = {name: getattr(case.verdict, name) for name in PRECISION if name in FIGURES}
        verdict = replace(verdict, **kept)
    return Case(verdict, select(samples, rule), case.series.copy(data=values))


def _read_series(scan: Scan, index: Mapping[Any, int]) -> xr.DataArray:
    source, layout = scan.source, scan.layout
    box = _box(layout, index)
    values, _ = source.read(box)
    warn_of_undeclared_fill(source, [values])
    series = source.header[box].copy(data=native(values))
    if layout.windows:
        series = series.isel({layout.windows.dim: layout.windows.steps[index[WINDOW]]})
    return series


def _case(scan: Scan, series: xr.DataArray, verdict: Assessment) -> Case:
    packing = scan.source.packing
    judged = _samples_judged(series.values.ravel(), packing, scan.rule)
    return Case(verdict, judged, series.copy(data=unpack(series.values, packing)).squeeze())


def bytes_behind(scan: Scan, index: Mapping[Any, int]) -> int:
    """How much must be read, or decompressed, to get one pixel's series."""
    source, lengths = scan.source, []
    for cut, chunks in zip(_box(scan.layout, index), source.chunks, strict=True):
        edges = np.cumsum([0, *chunks])
        whole = edges[edges >= cut.stop][0] - edges[edges <= cut.start][-1]
        lengths.append(int(whole) if source.compressed else cut.stop - cut.start)
    return math.prod(lengths) * source.header.dtype.itemsize


def _box(layout: Layout, index: Mapping[Any, int]) -> Box:
    return layout.input_box(tuple(slice(index[dim], index[dim] + 1) for dim in layout.map_sizes))


def _samples_judged(values: np.ndarray, packing: Packing | None, rule: Rule) -> Judged | Assessment:
    """Packed integers are their own levels, as in a scan; the samples are physical."""
    if packing is None or values.dtype.kind == "f" or rule.step is not None or packing.scale == 0:
        return select(valid_samples(unpack(values, packing)), rule)
    turn = np.invert if packing.scale < 0 else np.positive
    judged = select(turn(valid_samples(values, packing.missing)), rule)
    if isinstance(judged, Judged):
        return replace(judged, samples=unpack(turn(judged.samples), packing))
    return judged
