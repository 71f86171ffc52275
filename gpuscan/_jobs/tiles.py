"""Fill one variable's missing tiles, by the route that its plan chose."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuscan._jobs import staging, tasks
from gpuscan._jobs.grid import Grid, boxes, marked, regular
from gpuscan._jobs.job import Progress
from gpuscan._jobs.ledger import Ledger
from gpuscan._jobs.plan import Plan, chunk_grid
from gpuscan._jobs.pool import Pool
from gpuscan._jobs.targets import Target
from gpuscan._jobs.tasks import Judged, Loaded, Slab, Work


class TileScan:
    """The work that is left on one variable."""

    def __init__(
        self, target: Target, plan: Plan, ledger: Ledger, pool: Pool, progress: Progress
    ) -> None:
        source = target.source
        self._name, self._plan, self._pool, self._progress = target.name, plan, pool, progress
        self._work = Work(
            source.read,
            source.header.dtype,
            chunk_grid(target),
            source.compressed,
            plan.piece,
            target.spec,
            ledger,
        )
        self._missing = np.asarray(~ledger.done())
        self._uncounted = np.asarray(~ledger.counted())
        self._everything = tuple(slice(0, count) for count in ledger.tiles.shape)
        self._done = self._missing.size - int(self._missing.sum())

    def run(self, store: Path, scratch: Path) -> Iterator[np.ndarray]:
        """Judge and store the missing tiles. Yields a thin sample of each task's values."""
        pool, threads = self._pool, self._plan.threads
        if self._plan.route == "direct":
            yield from self._track(pool.map(tasks.judge_slab, self._work, self._slabs(), threads))
        elif self._plan.route == "memory":
            for slab in self._slabs():
                yield from self._in_memory(slab)
        else:
            work = self._stage(store, scratch)
            tiles, size = marked(self._missing, self._everything), math.prod(self._plan.slab)
            batches = (tiles[start : start + size] for start in range(0, len(tiles), size))
            yield from self._track(pool.map(tasks.judge_staged, work, batches, threads))
            staging.clean(store)

    def _slabs(self) -> Iterator[Slab]:
        for box in regular(self._missing.shape, self._plan.slab):
            if tiles := marked(self._missing, box):
                yield Slab(tiles, list(boxes(self._uncounted, box)))

    def _in_memory(self, slab: Slab) -> Iterator[np.ndarray]:
        threads = self._plan.threads

        def fill(loaded: Loaded, pieces: Grid) -> Counter[str]:
            counts = self._pool.map(tasks.read_piece, loaded, pieces, threads)
            return self._add_up("reading", counts, len(pieces))

        loaded = tasks.load(self._work, slab, fill)
        yield from self._track(self._pool.map(tasks.judge_loaded, loaded, slab.tiles, threads))

    def _stage(self, store: Path, scratch: Path) -> Work:
        work, ledger = self._work, self._work.ledger
        pieces = work.pieces(work.region(self._everything))
        name = "-".join([ledger.notes.parent.name, ledger.notes.name, *map(str, pieces.largest)])
        folder = staging.prepare(scratch, store, name)
        work = replace(work, staging=staging.Staging(folder, pieces, self._tiles(), work.dtype))
        counts = self._pool.map(tasks.stage_piece, work, pieces, self._plan.threads)
        ledger.count(self._everything, self._add_up("staging", counts, len(pieces)))
        return work

    def _tiles(self) -> Grid:
        """The tiles, over the input's own dimensions."""
        layout = self._work.spec.layout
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

    def _track(self, results: Iterable[Judged]) -> Iterator[np.ndarray]:
        self._progress(f"scanning {self._name}", self._done, self._missing.size)
        for judged in results:
            self._done += judged.tiles
            self._progress(f"scanning {self._name}", self._done, self._missing.size)
            yield judged.sample
