"""The step that a scan would find, from a few series and a few fields."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from gpuscan._analysis.tallies import Causes, Finding
from gpuscan._core.flag import Flag, Impact
from gpuscan._core.rule import Rule
from gpuscan._geo.axes import time_dims
from gpuscan._read.source import Source
from gpuscan._scan.fields import fields_of, judge_fields, patches, read_picks, spread
from gpuscan._scan.layout import make_layout
from gpuscan._scan.per_field import choose_sample, read_packing, with_packing
from gpuscan._scan.scan import Scan
from gpuscan._scan.tile import judge_series

_SERIES = 36
_MOST_LEVELS = 8
_LEAST_HARMED = 3
"""Fewer harmed series than this, among more that are not, may be false alarms."""
_MOST_STEPS = 25_000
_MOST_READ = 1 << 26
_SHORT = 30
"""Series shorter than this tell less than fields do."""


def glance(source: Source) -> Finding | None:
    """Uses the reference engine, which has nothing to compile. None if nothing could be judged."""
    if not source.header.size or not source.header.ndim:
        return None
    times = time_dims(source.header)[:1]
    long = bool(times) and source.header.sizes[times[0]] >= _SHORT
    for judge in [_series] * long + [_fields] + [_series] * (bool(times) and not long):
        records = judge(source).ravel()
        if (records := records[records["flag"] <= Flag.rounded]).size:
            return _finding(records)
    return None


def _finding(records: np.ndarray) -> Finding | None:
    harmed = records["impact"] != Impact.negligible
    if harmed.sum() < min(_LEAST_HARMED, records.size / 2):
        records = records[~harmed]
    causes = Causes()
    causes.add({name: records[name] for name in records.dtype.names or ()})
    return causes.finding()


def _series(source: Source) -> np.ndarray:
    header, time = source.header, time_dims(source.header)[0]
    scan = _scan(source, time)
    fields, axis = fields_of(scan, every=True), header.dims.index(time)
    steps = max(_SHORT, min(_MOST_STEPS, _MOST_READ * header.shape[axis] // header.size))
    others = [size for n, size in enumerate(header.shape) if n not in (axis, *fields.plane)]
    levels = max(2, round(_MOST_LEVELS ** (1 / max(1, sum(size > 1 for size in others)))))
    # Past two levels, they share the series that two would have.
    each = min(_SERIES, 2 * _SERIES / math.prod(min(size, levels) for size in others))
    across = round(each ** (1 / max(1, len(fields.plane))))
    picks = tuple(
        spread(np.arange(size), steps if n == axis else across if n in fields.plane else levels)
        for n, size in enumerate(header.shape)
    )
    if len(picks[axis]) < header.shape[axis]:
        fields = fields_of(scan)
    values = np.moveaxis(read_picks(fields, picks), axis, 0)
    matrix = values.reshape(len(values), math.prod(values.shape[1:]))
    records = judge_series(matrix, fields.scan).reshape(values.shape[1:])
    if sample := choose_sample(scan):
        groups = [
            along if len(along) == 1 else [along[at] for at in pick]
            for along, pick in zip(sample.groups, picks, strict=True)
        ]
        with_packing(records, read_packing(replace(sample, groups=tuple(groups))))
    return records


def _fields(source: Source) -> np.ndarray:
    fields = fields_of(_scan(source, source.header.dims[-1]))
    picks = tuple(
        patches(size, len(fields.plane)) if axis in fields.plane else spread(np.arange(size), 3)
        for axis, size in enumerate(source.header.shape)
    )
    return judge_fields(fields, read_picks(fields, picks))[0]


def _scan(source: Source, dim: Hashable) -> Scan:
    return Scan("", source, make_layout(source.header, dim), Rule(), "numpy", 0)
