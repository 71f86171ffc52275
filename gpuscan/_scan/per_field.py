"""Packing that changes from field to field, which no pixel's series shows.

A fixed sample of the fields behind each window and level is judged. The sample depends on the
sizes alone, so every way of reading the data finds the same step.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuscan._core.boxes import Box
from gpuscan._core.figures import ORIGINAL, SIGMA, impact_of
from gpuscan._core.flag import Cause
from gpuscan._scan.differences import weigh
from gpuscan._scan.fields import (
    Fields,
    Picks,
    batches,
    declared_steps,
    fields_of,
    judge_fields,
    part_of,
    patches,
    read_picks,
    spread,
    taken,
)
from gpuscan._scan.scan import Scan

PACKING = np.dtype([("step", "f8"), ("share", "f8")])
"""What the fields behind a pixel say. An array of these broadcasts against the result."""

FEWEST_VALUES = 6
"""Fewer distinct values may lie on a lattice by chance."""

_FIELDS = 5, 15
_BATCH_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Sample:
    """Along each of the input's axes, the indices that stand for each pixel or window."""

    fields: Fields
    groups: tuple[list[np.ndarray], ...]

    @cached_property
    def picks(self) -> Picks:
        """All that is read."""
        return tuple(np.flatnonzero(np.bincount(np.concatenate(along))) for along in self.groups)

    def behind(self, index: dict[Any, int]) -> "Sample":
        """The part behind one pixel, given its place along some of the input's dimensions."""
        places = (index.get(dim, 0) for dim in self.fields.scan.layout.sizes)
        groups = zip(self.groups, places, strict=True)
        return replace(self, groups=tuple(g if len(g) == 1 else [g[at]] for g, at in groups))


def samples_of(scan: Scan) -> Iterator[tuple[Sample, Scan, str]]:
    """Each sample that a scan needs, the scan that it is of, and its ``part`` of the records."""
    for side, part in zip(scan.sides, (ORIGINAL, ""), strict=True) if scan.sides else [(scan, "")]:
        if sample := choose_sample(side):
            yield sample, side, part


def choose_sample(scan: Scan) -> Sample | None:
    """None where the pixels' own series tell all that fields could."""
    layout, source = scan.layout, scan.source
    one_packing = source.header.dtype.kind != "f" and not any(q.step for q in source.quantization)
    if one_packing or scan.rule.step is not None or not source.header.size:
        return None
    fields = fields_of(scan)
    groups, series_spans_fields = [], False
    for axis, (dim, size) in enumerate(layout.sizes.items()):
        everything = np.arange(size)
        if axis in fields.plane:
            groups.append([patches(size, len(fields.plane))])
            continue
        if layout.windows and dim == layout.windows.dim:
            parts = [everything[steps] for steps in layout.windows.steps]
        else:
            length = size if dim in layout.pooled else layout.block.get(dim, 1)
            parts = np.split(everything, range(length, size, length))
        counts = [2 if series_spans_fields else np.clip(p.size // 16, *_FIELDS) for p in parts]
        groups.append(list(map(spread, parts, counts)))
        series_spans_fields |= len(parts) < size
    return Sample(fields, tuple(groups)) if series_spans_fields else None


Map = Callable[[Callable[[Sample, Box], Any], Sample, Iterable[Box]], Iterable[Any]]


def read_packing(sample: Sample, run: Map | None = None) -> np.ndarray:
    """Read the sample from files. ``run`` may do the tasks in parallel, and in any order."""
    boxes = batches(sample.fields, sample.picks, _BATCH_SAMPLES)
    done = run(_read_batch, sample, boxes) if run else (_read_batch(sample, b) for b in boxes)
    steps = np.empty(_field_shape(sample))
    for box, found in done:
        steps[box] = found
    return _summed_up(steps, sample)


def array_packing(sample: Sample, values: Any) -> Any:
    """Take the sample from an array. For a Dask array the answer is lazy too."""
    sample = replace(sample, fields=replace(sample.fields, read=None))  # which holds the array
    picks, plane = sample.picks, sample.fields.plane
    values = taken(values, picks)
    if not hasattr(values, "dask"):
        return _summed_up(_steps(sample.fields, values, picks), sample)

    import dask.array

    def steps_in(block: np.ndarray, block_info: Any) -> np.ndarray:
        box = tuple(slice(*ends) for ends in block_info[0]["array-location"])
        return _steps(sample.fields, block, part_of(picks, box))

    values = values.rechunk(dict.fromkeys(plane, -1))
    chunks = [(1,) if axis in plane else along for axis, along in enumerate(values.chunks)]
    steps = values.map_blocks(steps_in, chunks=chunks, meta=np.empty((0,) * values.ndim))
    packing = dask.delayed(lambda found: _summed_up(found, sample))(steps)
    shape = _as_result(np.empty([len(along) for along in sample.groups], bool), sample).shape
    return dask.array.from_delayed(packing, shape, PACKING)


def with_packing(records: np.ndarray, packing: np.ndarray, part: str = "") -> np.ndarray:
    """Give records, or a part of them, the fields' step in place where that is the larger cause."""
    figures = records[part] if part else records
    step, share = (np.broadcast_to(packing[name], figures.shape) for name in ("step", "share"))
    if not packing["step"].any():
        return records
    own, own_share = figures["effective_step"], figures["step_share"]
    # A pixel that shows the same step knows its share better than a few fields do.
    same = (np.abs(step - own) <= 0.02 * step) & (own_share >= share / 2)
    wins = (step * np.sqrt(share) > own * np.sqrt(own_share)) & ~same
    coarseness = step[wins] * np.sqrt(share[wins]) / figures[SIGMA][wins]
    for name, value in (
        ("effective_step", step[wins]),
        ("step_share", share[wins]),
        ("coarseness", coarseness),
        ("impact", impact_of(coarseness)),
        ("cause", Cause.per_field),
    ):
        figures[name][wins] = value
    if ORIGINAL in (records.dtype.names or ()):
        weigh(records)
    return records


def usual_step(steps: np.ndarray) -> tuple[float, float]:
    """The step of some fields, and the share that is at least half as coarse. NaN is unknown.

    It is the median, unless a quarter of the fields or more are much coarser than that.
    """
    if not (steps := np.sort(steps[~np.isnan(steps)])).size:
        return 0.0, 0.0
    step = steps[steps.size // 2]
    if 4 * (coarser := steps[steps > 4 * step]).size >= steps.size:
        step = coarser[coarser.size // 2]
    return float(step), float(np.mean(steps >= 0.49 * step)) if step else 0.0


def _read_batch(sample: Sample, box: Box) -> tuple[Box, np.ndarray]:
    picks = part_of(sample.picks, box)
    return box, _steps(sample.fields, read_picks(sample.fields, picks), picks)


def _steps(fields: Fields, values: np.ndarray, picks: Picks) -> np.ndarray:
    """Each field's measured lattice, or its declared step where that is coarser."""
    records, measured = judge_fields(fields, values)
    unknown = (records["cause"] == Cause.not_judged) | (records["n_distinct"] < FEWEST_VALUES)
    declared = declared_steps(fields, picks)
    return np.fmax(np.where(unknown, np.nan, measured), np.where(declared > 0, declared, np.nan))


def _summed_up(steps: np.ndarray, sample: Sample) -> np.ndarray:
    places = [
        [np.zeros(1, int)] if axis in sample.fields.plane else [*map(pick.searchsorted, along)]
        for axis, (pick, along) in enumerate(zip(sample.picks, sample.groups, strict=True))
    ]
    found = [usual_step(steps[np.ix_(*cell)]) for cell in itertools.product(*places)]
    return _as_result(np.array(found, PACKING).reshape([*map(len, places)]), sample)


def _as_result(cells: np.ndarray, sample: Sample) -> np.ndarray:
    """From the input's axes to the result's."""
    layout = sample.fields.scan.layout
    dims = list(layout.sizes)
    kept = [*([layout.windows.dim] if layout.windows else []), *layout.map_sizes]
    axes = [dims.index(dim) for dim in kept]
    return np.moveaxis(cells, axes, range(len(axes))).reshape([cells.shape[n] for n in axes])


def _field_shape(sample: Sample) -> list[int]:
    return [1 if n in sample.fields.plane else len(pick) for n, pick in enumerate(sample.picks)]
