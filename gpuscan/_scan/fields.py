"""Judge fields, each as one series of its pixels."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuscan._core.boxes import Box, Partition, grown, of_lengths, regular
from gpuscan._core.flag import Cause
from gpuscan._core.packing import unpack
from gpuscan._core.resident import on_device
from gpuscan._core.rule import Rule
from gpuscan._geo.planes import plane_dims
from gpuscan._method.reach import within_reach
from gpuscan._method.samples import valid_samples
from gpuscan._read.decoding.pending import on_host
from gpuscan._read.source import Source
from gpuscan._scan.scan import Scan
from gpuscan._scan.tile import made_ready

Picks = tuple[np.ndarray, ...]
"""Ascending indices along each of the input's dimensions. They select every combination."""

_READ_SAMPLES = 1 << 20
_POINTS = 6400
_PATCHES = 25
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Fields:
    """What it takes to read and judge a scan's fields. It is small enough to send to a worker."""

    scan: Scan
    plane: tuple[int, ...]
    """The axes that a field spans."""
    read: Callable[[Box], tuple[np.ndarray, object]] | None
    pieces: Partition
    """The boxes that are worth reading at once."""
    declared: Callable[[Sequence[int]], float | None] | None
    least_declared: float


def fields_of(scan: Scan, every: bool = False) -> Fields:
    """For reading a few fields, or ``every`` one.

    A field's precision needs no search for the best bins, and repays no copy to a GPU.
    """
    source = scan.source
    dims = plane_dims(source.header)
    plane = tuple(axis for axis, dim in enumerate(source.header.dims) if dim in dims)
    engine = scan.engine if scan.engine == "numpy" or on_device(source.header.data) else "cpu"
    scale = abs(source.stored.decoder.packing.scale) if source.stored else 1.0
    return Fields(
        replace(scan.for_tasks(), rule=Rule(max_bins=1), engine=engine, curves=0),
        plane,
        source.read,
        _pieces(source, range(source.header.ndim) if every else plane),
        source.declared_step,
        scale * max((each.step or 0.0 for each in source.quantization), default=0.0),
    )


def judge_fields(fields: Fields, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The record of each field among some values, and the step of its lattice or 0.

    The plane's axes stay, with a length of 1.
    """
    ready, judge, engine = made_ready(values, fields.scan)
    shape = [1 if axis in fields.plane else size for axis, size in enumerate(values.shape)]
    points = math.prod(values.shape[axis] for axis in fields.plane)
    matrix = np.moveaxis(ready, fields.plane, range(len(fields.plane)))
    records = judge(matrix.reshape(points, math.prod(shape))).reshape(shape)
    lattices = np.where(records["cause"] == Cause.stored, records["effective_step"], 0.0)
    # A coarser cause may lie on top of a lattice.
    covered = np.isin(records["cause"], (Cause.hidden, Cause.table))
    series = (_samples_of(fields, values, place) for place in np.argwhere(covered).tolist())
    if engine == "cpu" and values.dtype.kind == "f" and covered.any():
        from gpuscan._engines.cpu.levels import lattice_steps

        lattices[covered] = list(lattice_steps([*series]))
    else:
        lattices[covered] = [reach.unit * reach.on_lattice for reach in map(within_reach, series)]
    return records, lattices


def _samples_of(fields: Fields, values: np.ndarray, place: list[int]) -> np.ndarray:
    source = fields.scan.source
    cut = tuple(slice(None) if axis in fields.plane else at for axis, at in enumerate(place))
    return valid_samples(unpack(on_host(values[cut], source.pending).ravel(), source.packing))


def declared_steps(fields: Fields, picks: Picks) -> np.ndarray:
    """The step that the files declare for each field, or 0; shaped as by ``judge_fields``."""
    places = [pick[:1] if axis in fields.plane else pick for axis, pick in enumerate(picks)]
    steps = np.full([len(place) for place in places], fields.least_declared)
    if fields.declared is not None:
        found = [fields.declared(at) or 0.0 for at in itertools.product(*places)]
        steps = np.maximum(steps, np.reshape(found, steps.shape))
    return steps


def batches(fields: Fields, picks: Picks, samples: int) -> Iterator[Box]:
    """Boxes of the picks, of about this many samples, that share no chunk of the input."""
    edges = [
        np.array([0, len(pick)]) if axis in fields.plane else np.unique(pick.searchsorted(cuts))
        for axis, (pick, cuts) in enumerate(zip(picks, fields.pieces.edges, strict=True))
    ]
    return iter(Partition(tuple(edges)).merged(samples))


def read_picks(fields: Fields, picks: Picks) -> np.ndarray:
    """The picked values, from one read of each piece that holds any."""
    assert fields.read is not None
    runs = (
        [slice(*ends) for ends in itertools.pairwise(np.unique(pick.searchsorted(cuts)))]
        for pick, cuts in zip(picks, fields.pieces.edges, strict=True)
    )
    values = None
    for place in itertools.product(*runs):
        wanted = part_of(picks, place)
        read, _ = fields.read(tuple(slice(int(at[0]), int(at[-1]) + 1) for at in wanted))
        if values is None:
            values = np.empty([len(pick) for pick in picks], read.dtype)
        values[place] = taken(read, tuple(at - at[0] for at in wanted))
    assert values is not None
    return values


def part_of(picks: Picks, box: Box) -> Picks:
    """Some of the picks."""
    return tuple(pick[cut] for pick, cut in zip(picks, box, strict=True))


def taken(values: np.ndarray, picks: Picks) -> np.ndarray:
    """The picked values of a NumPy, CuPy or Dask array, thinnest axis first."""
    for axis in np.argsort([len(p) / size for p, size in zip(picks, values.shape, strict=True)]):
        pick = picks[axis]
        whole = pick[-1] - pick[0] + 1 == len(pick)
        values = values[(slice(None),) * axis + (slice(pick[0], pick[-1] + 1) if whole else pick,)]
    return values


def spread(steps: np.ndarray, count: int) -> np.ndarray:
    """One step from each equal part of a series, placed so as not to beat with a daily cycle."""
    count = min(steps.size, count)
    parts = np.arange(count)
    return np.unique(steps[((parts + (parts + 1) * _GOLDEN % 1) * steps.size / count).astype(int)])


def patches(size: int, axes: int) -> np.ndarray:
    """A few runs along one of a plane's axes, so that few chunks hold them."""
    points, runs = (round(total ** (1 / axes)) for total in (_POINTS, _PATCHES))
    if size <= points:
        return np.arange(size)
    starts = ((np.arange(runs) + 0.5) * size / runs - points / runs / 2).astype(int)
    return np.add.outer(starts, np.arange(points // runs)).ravel()


def _pieces(source: Source, along: Sequence[int]) -> Partition:
    """Whole chunks, joined along some axes only."""
    shape = source.header.shape
    chunks = of_lengths(source.chunks) if source.compressed else regular(shape, [1] * len(shape))
    limits = [shape[axis] if axis in along else n for axis, n in enumerate(chunks.largest)]
    most = grown(chunks.largest, limits, _READ_SAMPLES)
    every = (max(1, size // unit) for size, unit in zip(most, chunks.largest, strict=True))
    edges = zip(chunks.edges, every, strict=True)
    return Partition(tuple(np.append(cuts[:-1:n], cuts[-1]) for cuts, n in edges))
