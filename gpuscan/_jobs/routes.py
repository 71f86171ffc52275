"""Fill one variable's missing tiles, by the route that its plan chose."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuscan._core.boxes import (
    Box,
    Index,
    Partition,
    bounding_box,
    box_of,
    boxes,
    grown,
    marked,
    regular,
    shape_of,
    within,
)
from gpuscan._jobs import staging
from gpuscan._jobs.courses import Course
from gpuscan._jobs.staging import Staging
from gpuscan._options.job import Progress
from gpuscan._pools.threads import Pool
from gpuscan._read.decoding.suspects import sketch
from gpuscan._read.source import Read
from gpuscan._scan.per_field import read_packing, samples_of, with_packing
from gpuscan._scan.plan import Plan, chunk_grid
from gpuscan._scan.scan import Scan
from gpuscan._scan.tile import judge_tile
from gpuscan._store.ledger import Ledger


@dataclass(frozen=True)
class Work:
    """What all the tasks of a variable share. It is sent to each worker once."""

    read: Read
    dtype: np.dtype
    chunks: Partition
    compressed: bool
    piece: int
    scan: Scan
    ledger: Ledger
    staging: Staging | None = None
    packings: tuple[tuple[np.ndarray, str], ...] = ()
    """What a sample of the fields says of each part, in the result's shape or 1 along each axis."""

    def extent(self, box: Box) -> Box:
        """The part of the input behind a box of tiles."""
        return self.scan.layout.input_box(self.ledger.tiles.span(box))

    def pieces(self, extent: Box) -> Partition:
        """An extent in parts small enough to read at once, which split no compressed chunk."""
        pieces = self.chunks.clip(extent).merged(self.piece)
        if self.compressed:
            return pieces
        shape = grown([1] * len(extent), pieces.largest, self.piece)
        if shape == pieces.largest:
            return pieces
        return regular([cut.stop for cut in extent], shape).clip(extent)


class Slab(NamedTuple):
    """Tiles to judge, and the boxes of tiles whose masked samples are not yet counted."""

    tiles: Sequence[Index]
    uncounted: Sequence[Box] = ()


class Loaded(NamedTuple):
    """An extent's values in memory."""

    work: Work
    extent: Box
    values: np.ndarray


Fill = Callable[[Loaded, Partition], Counter[str]]


def load(work: Work, slab: Slab, fill: Fill | None = None) -> Loaded:
    """Read a slab, and note what was masked. ``fill`` may read its pieces in parallel."""
    box = bounding_box(slab.tiles)
    for part in slab.uncounted:
        if part != box:  # a resumed run has cut its slabs differently
            counts = (work.read(piece)[1] for piece in work.pieces(work.extent(part)))
            work.ledger.count(part, sum(counts, Counter()))
    extent = work.extent(box)
    pieces = work.pieces(extent)
    if len(pieces) == 1:
        values, masked = work.read(extent)
        loaded = Loaded(work, extent, values)
    else:
        loaded = Loaded(work, extent, np.empty(shape_of(extent), work.dtype))
        if fill:
            masked = fill(loaded, pieces)
        else:
            masked = sum((read_piece(loaded, piece) for piece in pieces), Counter())
    if box in slab.uncounted:
        work.ledger.count(box, masked)
    return loaded


def read_piece(loaded: Loaded, piece: Box) -> Counter[str]:
    """Put a piece in its place."""
    values, masked = loaded.work.read(piece)
    loaded.values[within(piece, loaded.extent)] = values
    return masked


def judge_loaded(loaded: Loaded, tile: Index) -> int:
    """Judge and store one tile of a slab. Like each task that judges, it counts its tiles."""
    work = loaded.work
    values = loaded.values[within(work.extent(box_of(tile)), loaded.extent)]
    figures, engine = judge_tile(values, work.scan)
    for packing, part in work.packings:
        everywhere = np.broadcast_to(packing, [*work.scan.layout.result_sizes.values()])
        windows = (slice(None),) * len(work.ledger.windows)
        with_packing(figures, everywhere[windows + work.ledger.tiles.cell(tile)], part)
    work.ledger.write(tile, figures, engine, sketch(values, work.scan.source.packing))
    return 1


def judge_slab(work: Work, slab: Slab) -> int:
    """Read a slab from the input, and judge its tiles."""
    loaded = load(work, slab)
    return sum(judge_loaded(loaded, tile) for tile in slab.tiles)


def stage_piece(work: Work, piece: Box) -> Counter[str]:
    """Copy a piece of the input to scratch."""
    assert work.staging
    return work.staging.write(piece, work.read)


def judge_staged(work: Work, tiles: Sequence[Index]) -> int:
    """Read tiles from scratch, and judge them."""
    assert work.staging
    extents = [work.extent(box_of(tile)) for tile in tiles]
    arrays = work.staging.read(extents)
    return sum(
        judge_loaded(Loaded(work, extent, values), tile)
        for tile, extent, values in zip(tiles, extents, arrays, strict=True)
    )


def scan_spans(
    course: Course,
    ledgers: Sequence[Ledger],
    pool: Pool,
    progress: Progress,
    store: Path,
    scratch: Path,
) -> None:
    """Judge and store a variable's missing tiles. Several spans show as one stage."""
    finished, scanning = list(course.finished), f"scanning {course.scan.name}"

    def of_all(number: int, stage: str, done: int, _: int) -> None:
        finished[number] = done if stage == scanning else finished[number]
        progress(scanning, sum(finished), course.span_tiles * len(ledgers))

    for number, span in enumerate(course.spans):
        if not ledgers[number].done().all():
            shown = progress if len(ledgers) == 1 else partial(of_all, number)
            TileScan(span.scan, course.plan(number), ledgers[number], pool, shown).run(
                store, scratch
            )


class TileScan:
    """The work that is left on one span."""

    def __init__(
        self, scan: Scan, plan: Plan, ledger: Ledger, pool: Pool, progress: Progress
    ) -> None:
        source = scan.source
        self._name, self._plan, self._pool, self._progress = scan.name, plan, pool, progress
        self._work = Work(
            source.read,
            source.header.dtype,
            chunk_grid(scan),
            source.compressed,
            plan.piece,
            scan.for_tasks(),
            ledger,
        )
        self._samples = list(samples_of(scan))
        self._missing = np.asarray(~ledger.done())
        self._uncounted = np.asarray(~ledger.counted())
        self._everything = tuple(slice(0, count) for count in ledger.tiles.shape)
        self._done = self._missing.size - int(self._missing.sum())

    def run(self, store: Path, scratch: Path) -> None:
        """Judge and store the missing tiles."""
        pool, threads = self._pool, self._plan.threads
        each = partial(pool.map, threads=threads)
        packings = tuple((read_packing(sample, each), part) for sample, _, part in self._samples)
        self._work = replace(self._work, packings=packings)
        if self._plan.route == "direct":
            self._track(pool.map(judge_slab, self._work, self._slabs(), threads))
        elif self._plan.route == "memory":
            for slab in self._slabs():
                self._in_memory(slab)
        else:
            work = self._stage(store, scratch)
            tiles, size = marked(self._missing, self._everything), math.prod(self._plan.slab)
            batches = (tiles[start : start + size] for start in range(0, len(tiles), size))
            self._track(pool.map(judge_staged, work, batches, threads))
            staging.clean(store)

    def _slabs(self) -> Iterator[Slab]:
        for box in regular(self._missing.shape, self._plan.slab):
            if tiles := marked(self._missing, box):
                yield Slab(tiles, list(boxes(self._uncounted, box)))

    def _in_memory(self, slab: Slab) -> None:
        threads = self._plan.threads

        def fill(loaded: Loaded, pieces: Partition) -> Counter[str]:
            counts = self._pool.map(read_piece, loaded, pieces, threads)
            return self._add_up("reading", counts, len(pieces))

        loaded = load(self._work, slab, fill)
        self._track(self._pool.map(judge_loaded, loaded, slab.tiles, threads))

    def _stage(self, store: Path, scratch: Path) -> Work:
        work, ledger = self._work, self._work.ledger
        pieces = work.pieces(work.extent(self._everything))
        name = "-".join([ledger.notes.parent.name, ledger.notes.name, *map(str, pieces.largest)])
        folder = staging.prepare(scratch, store, name)
        work = replace(work, staging=staging.Staging(folder, pieces, self._tiles(), work.dtype))
        counts = self._pool.map(stage_piece, work, pieces, self._plan.threads)
        ledger.count(self._everything, self._add_up("staging", counts, len(pieces)))
        return work

    def _tiles(self) -> Partition:
        """The tiles, over the input's own dimensions."""
        layout = self._work.scan.layout
        tile = dict(zip(layout.map_sizes, self._plan.tile, strict=True))
        shape = [
            tile.get(dim, size) * layout.block.get(dim, 1) for dim, size in layout.sizes.items()
        ]
        return regular(list(layout.sizes.values()), shape)

    def _add_up(self, stage: str, counts: Iterable[Counter[str]], total: int) -> Counter[str]:
        masked: Counter[str] = Counter()
        self._progress(f"{stage} {self._name}", 0, total)
        for done, count in enumerate(counts, 1):
            masked += count
            self._progress(f"{stage} {self._name}", done, total)
        return masked

    def _track(self, results: Iterable[int]) -> None:
        self._progress(f"scanning {self._name}", self._done, self._missing.size)
        for tiles in results:
            self._done += tiles
            self._progress(f"scanning {self._name}", self._done, self._missing.size)
