"""What threads and workers do: read, stage, judge and store."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuscan._io.source import Region
from gpuscan._jobs.grid import Grid, Index, bounding_box, box_of, grown, regular, shape_of, within
from gpuscan._jobs.ledger import Ledger
from gpuscan._jobs.staging import Staging
from gpuscan._raster.tile import ScanSpec, judge_tile

Read = Callable[[Region], tuple[np.ndarray, Counter[str]]]


@dataclass(frozen=True)
class Work:
    """What all the tasks of a variable share. It is sent to each worker once."""

    read: Read
    dtype: np.dtype
    chunks: Grid
    compressed: bool
    piece: int
    spec: ScanSpec
    ledger: Ledger
    staging: Staging | None = None

    def region(self, box: Region) -> Region:
        """The part of the input behind a box of tiles."""
        return self.spec.layout.input_region(self.ledger.tiles.span(box))

    def pieces(self, region: Region) -> Grid:
        """A region in parts that are small enough to read at once and split no compressed chunk."""
        pieces = self.chunks.clip(region).merged(self.piece)
        if self.compressed:
            return pieces
        shape = grown([1] * len(region), pieces.largest, self.piece)
        if shape == pieces.largest:
            return pieces
        return regular([cut.stop for cut in region], shape).clip(region)


class Slab(NamedTuple):
    """Tiles to judge, and the boxes of tiles whose masked samples are not yet counted."""

    tiles: Sequence[Index]
    uncounted: Sequence[Region] = ()


class Judged(NamedTuple):
    """The number of tiles stored, and a thin sample of their values."""

    tiles: int
    sample: np.ndarray


class Loaded(NamedTuple):
    """A region's values in memory."""

    work: Work
    region: Region
    values: np.ndarray


Fill = Callable[[Loaded, Grid], Counter[str]]


def load(work: Work, slab: Slab, fill: Fill | None = None) -> Loaded:
    """Read a slab, and note what was masked. ``fill`` may read its pieces in parallel."""
    box = bounding_box(slab.tiles)
    for part in slab.uncounted:
        if part != box:  # a resumed run has cut its slabs differently
            counts = (work.read(piece)[1] for piece in work.pieces(work.region(part)))
            work.ledger.count(part, sum(counts, Counter()))
    region = work.region(box)
    pieces = work.pieces(region)
    if len(pieces) == 1:
        values, masked = work.read(region)
        loaded = Loaded(work, region, values)
    else:
        loaded = Loaded(work, region, np.empty(shape_of(region), work.dtype))
        if fill:
            masked = fill(loaded, pieces)
        else:
            masked = sum((read_piece(loaded, piece) for piece in pieces), Counter())
    if box in slab.uncounted:
        work.ledger.count(box, masked)
    return loaded


def read_piece(loaded: Loaded, piece: Region) -> Counter[str]:
    """Put a piece in its place."""
    values, masked = loaded.work.read(piece)
    loaded.values[within(piece, loaded.region)] = values
    return masked


def judge_loaded(loaded: Loaded, tile: Index) -> Judged:
    """Judge and store one tile of a slab."""
    work = loaded.work
    values = loaded.values[within(work.region(box_of(tile)), loaded.region)]
    work.ledger.write(tile, *judge_tile(values, work.spec))
    return Judged(1, _sample(values))


def judge_slab(work: Work, slab: Slab) -> Judged:
    """Read a slab from the input, and judge its tiles."""
    loaded = load(work, slab)
    judged = [judge_loaded(loaded, tile) for tile in slab.tiles]
    return Judged(len(judged), judged[0].sample)


def stage_piece(work: Work, piece: Region) -> Counter[str]:
    """Copy a piece of the input to scratch."""
    assert work.staging
    return work.staging.write(piece, work.read)


def judge_staged(work: Work, tiles: Sequence[Index]) -> Judged:
    """Read tiles from scratch, and judge them."""
    assert work.staging
    regions = [work.region(box_of(tile)) for tile in tiles]
    arrays = work.staging.read(regions)
    judged = [
        judge_loaded(Loaded(work, region, values), tile)
        for tile, region, values in zip(tiles, regions, arrays, strict=True)
    ]
    return Judged(len(judged), judged[0].sample)


def _sample(values: np.ndarray) -> np.ndarray:
    return values.flat[:: max(1, values.size >> 14) | 1]
