"""Choose tiles and a way to read them that fit a memory budget, in plain arithmetic.

A *tile* is a chunk of the result. A *slab* is a box of tiles whose series are read together. A
*piece* is a box of the input's whole chunks, which one call reads.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpuscan._core.boxes import Index, Partition, grown, of_lengths, regular
from gpuscan._core.errors import InputError
from gpuscan._core.sizes import format_size
from gpuscan._pools.budget import Budget
from gpuscan._scan.scan import Scan
from gpuscan._scan.tile import device_tile

MOST_READS = 2
"""How often a chunk may be decompressed."""

# Storing a tile takes about 15 ms, and judging the largest from 0.1 to 2 s.
_TILE_SAMPLES = 1 << 19, 1 << 24
_TILE_BYTES = 1 << 25
_WANTED_TILES = 32
_WANTED_TILES_A_SPAN = 16
_MOST_HALVINGS = 2
_PIECE_SAMPLES = 1 << 22
_LEAST_PIECE = 1 << 20
# Each piece is a file that every task opens, so long records get larger ones.
_WANTED_STAGED_PIECES = 256
_MOST_TILES_A_TASK = 64

Route = Literal["direct", "memory", "scratch"]


@dataclass(frozen=True)
class Plan:
    """How one variable is read.

    ``direct``: each task reads a slab and judges it. ``memory``: all threads fill one slab, then
    judge it. ``scratch``: the input is first copied, uncompressed and tile by tile, to disk.
    """

    route: Route
    tile: Index
    slab: Index
    """In tiles. On the route through scratch, only its size counts."""
    piece: int
    """The samples to read at once, unless a chunk is larger."""
    threads: int
    memory: int
    """The most that one process holds, beside its libraries."""
    reads: int
    """The most times that any chunk is read."""
    bytes_read: int
    scratch: int


def choose_tile(scan: Scan, budget: Budget, spans: int = 1) -> Index:
    """The best tile that the budget allows, for a scan or for one of its spans."""
    costs, share = _Costs(scan), budget.room // budget.threads
    tiles = costs.tiles(spans)
    wanted = device_tile(scan, budget.threads * max(1, budget.workers))
    for tile in costs.halved(wanted):
        pinned = costs.values(tile)  # a device's copy passes through these
        if math.prod(tile) > math.prod(tiles[0]) and costs.least(tile) + pinned <= share:
            return tile
    return next((tile for tile in tiles if costs.least(tile) <= share), tiles[-1])


def make_plan(scan: Scan, budget: Budget, tile: Index | None = None, left: int = 0) -> Plan:
    """Plan a new scan, or the ``left`` tiles of a store that has this ``tile``."""
    costs, share = _Costs(scan), budget.room // budget.threads
    tile = choose_tile(scan, budget) if tile is None else tile
    if budget.room < costs.least(tile):
        raise too_small(budget, costs.least(tile))
    piece = _PIECE_SAMPLES
    while piece > _LEAST_PIECE and costs.task(tile, piece) > max(costs.least(tile), share // 2):
        piece //= 2
    threads = min(budget.threads, budget.room // costs.task(tile, piece))
    by_slabs = _by_slabs(costs, budget, tile, piece, threads, left)
    return by_slabs or _through_scratch(costs, budget, tile, piece, threads)


def least_room(scan: Scan, tile: Index | None = None, spans: int = 1) -> int:
    """The bytes that one thread needs for the smallest tile, or for this one."""
    costs = _Costs(scan)
    return costs.least(costs.tiles(spans)[-1] if tile is None else tile)


def too_small(budget: Budget, room: int) -> InputError:
    """The refusal of a budget, which names the smallest that works."""
    return InputError(
        f"A budget of {format_size(budget.memory)}{' a worker' if budget.workers else ''} cannot "
        "hold the program, one chunk of the input and one tile; the smallest that can is "
        f"--memory {format_size(budget.memory_for(room))}."
    )


def chunk_grid(scan: Scan) -> Partition:
    """The input's chunks."""
    return of_lengths(scan.source.chunks)


class _Costs:
    """The sizes of a variable's parts, in bytes."""

    def __init__(self, scan: Scan) -> None:
        source = scan.source
        self.layout, self.compressed = scan.layout, source.compressed
        self.sizes = list(self.layout.map_sizes.values())
        self.blocks = [self.layout.block.get(dim, 1) for dim in self.layout.map_sizes]
        self.series = max(1, self.layout.samples_per_pixel)
        self.item = source.header.dtype.itemsize
        self.total = math.prod(source.header.shape) * self.item
        chunks = chunk_grid(scan)
        self.chunk = math.prod(chunks.largest) if self.compressed else 0
        # Any part of one plain file is as cheap as another. Of many, each is dear to open again.
        self.whole_chunks = self.compressed or len(source.files) > 1
        along = dict(zip(self.layout.sizes, chunks.edges, strict=True))
        self.chunk_edges = [along[dim] for dim in self.layout.map_sizes]
        windows = len(self.layout.windows.steps) if self.layout.windows else 1
        self.record = max(1, windows) * scan.blank.dtype.itemsize
        unpacked = source.packing is not None and (
            scan.rule.step is not None
            or source.packing.scale == 0
            or source.header.dtype.kind == "f"
        )
        # Taking a window, gathering blocks and reversing levels each copy the tile.
        copies = 1 + bool(self.layout.windows) + bool(source.packing and source.packing.scale < 0)
        copies += 2 * bool(scan.sides)  # each side is taken out of the pairs, and may be reversed
        self.per_pixel = self.series * (copies * self.item + 18 * unpacked) + 3 * self.record
        # The CPU engine lists up to 64 close pairs for each distinct value of a series.
        pairs = 32 * min(1 << 21, 64 * self.series, 64 << 8 * self.item)
        self.engine = 64 * self.series + pairs + 32 * min(scan.rule.max_bins, 1 << 20) + (8 << 20)

    def values(self, tile: Index) -> int:
        return math.prod(tile) * self.series * self.item

    def work(self, tile: Index, piece: int) -> int:
        """One thread's needs while it reads a piece or judges a tile."""
        reading = max(min(piece, self.total // self.item), self.chunk) * (3 * self.item + 4)
        return max(reading, math.prod(tile) * self.per_pixel + self.engine)

    def task(self, tile: Index, piece: int) -> int:
        return self.values(tile) + self.work(tile, piece)

    def least(self, tile: Index) -> int:
        return self.task(tile, min(_PIECE_SAMPLES, _LEAST_PIECE))

    def tiles(self, spans: int = 1) -> list[Index]:
        """The best tile, then smaller ones for tight budgets."""
        low, high = _TILE_SAMPLES
        wanted = _WANTED_TILES if spans == 1 else _WANTED_TILES_A_SPAN
        samples = min(high, _TILE_BYTES // self.item, self.total // self.item // wanted)
        return self.halved(max(low, samples))

    def halved(self, samples: int) -> list[Index]:
        """A tile of about so many samples, and its halves."""
        pixels = min(samples // self.series, _TILE_BYTES // self.record)
        return [self._tile(max(1, pixels >> halvings)) for halvings in range(_MOST_HALVINGS + 1)]

    def _tile(self, pixels: int) -> Index:
        """Whole chunks of the map where they are small enough, and else an even part of one."""
        shape = [1] * len(self.sizes)
        if self.whole_chunks:
            lengths = Partition(tuple(self.chunk_edges)).largest
            shape = [
                -(-length // block) for length, block in zip(lengths, self.blocks, strict=True)
            ]
        if math.prod(shape) <= pixels:
            return grown(shape, self.sizes, pixels)
        for axis, length in enumerate(shape):
            fits = max(1, pixels // math.prod(shape[axis + 1 :]))
            if fits < length:
                even = (n for n in range(fits, fits // 2, -1) if length % n == 0)
                shape[axis] = next(even, math.ceil(length / math.ceil(length / fits)))
        return tuple(shape)

    def slab_options(self, axis: int, tile: int) -> np.ndarray:
        """Rows of a slab's length in tiles and in pixels, and a chunk's most and mean reads."""
        edges, size = self.chunk_edges[axis], self.sizes[axis]
        step, count = tile * self.blocks[axis], max(1, -(-size // tile))
        chunk = int(np.diff(edges).max(initial=1))
        lengths = {-(-count // parts) for parts in (*range(1, 9), *(2**n for n in range(4, 31)))}
        lengths |= {-(-chunk // step), -(-chunk // (2 * step)), math.lcm(chunk, step) // step}
        rows = []
        for length in sorted(n for n in lengths if n <= count):
            reads = (edges[1:] - 1) // (length * step) - edges[:-1] // (length * step) + 1
            if not self.whole_chunks or not reads.size:
                reads = np.ones(1)
            mean = np.average(reads, weights=np.diff(edges)) if reads.size > 1 else reads[0]
            rows.append((length, min(size, length * tile), reads.max(), mean))
        return np.array(rows, float)


def _by_slabs(
    costs: _Costs, budget: Budget, tile: Index, piece: int, threads: int, left: int
) -> Plan | None:
    """The slab that reads least, if one both fits and reads no chunk too often."""
    options = list(itertools.starmap(costs.slab_options, enumerate(tile)))
    tiles, pixels, reads, mean = (
        functools.reduce(np.multiply.outer, [rows[:, column] for rows in options], np.ones(()))
        for column in range(4)
    )
    count = len(regular(costs.sizes, tile))
    reads, mean = (np.minimum(times, left or count or 1) for times in (reads, mean))
    values, work = pixels * costs.series * costs.item, costs.work(tile, piece)
    hands = threads * max(1, budget.workers)
    spread = (tiles == 1) | (count >= 2 * hands * tiles) | bool(budget.workers and count <= 4)
    direct = (threads * (values + work) <= budget.room) & spread
    shared = (values + threads * work <= budget.room) & (not budget.workers)
    usable = (direct | shared) & ((reads <= MOST_READS) | (not costs.compressed))
    if not usable.any():
        return None
    # Reading a little more is worth it for a smaller slab, whose reading and judging overlap.
    usable &= mean <= 1.25 * mean[usable].min()
    best = np.unravel_index(np.where(usable, tiles, np.inf).argmin(), np.shape(tiles))
    return Plan(
        "direct" if direct[best] else "memory",
        tile,
        tuple(int(rows[row, 0]) for rows, row in zip(options, best, strict=True)),
        piece,
        threads,
        int(values[best] * (threads if direct[best] else 1)) + threads * work,
        int(reads[best]) if costs.compressed else 1,
        int(costs.total * (mean[best] if costs.compressed else 1)),
        0,
    )


def _through_scratch(costs: _Costs, budget: Budget, tile: Index, piece: int, threads: int) -> Plan:
    share = budget.room // threads
    wanted = costs.total // costs.item // _WANTED_STAGED_PIECES
    while piece < wanted and costs.task(tile, 2 * piece) <= share:
        piece *= 2
    spread = len(regular(costs.sizes, tile)) // (4 * threads * max(1, budget.workers))
    fit = (share - costs.work(tile, 0)) // costs.values(tile)
    batch = max(1, min(_MOST_TILES_A_TASK, spread, fit))
    memory = max(costs.work(tile, piece), batch * costs.values(tile) + costs.work(tile, 0))
    return Plan(
        "scratch", tile, (batch,), piece, threads, threads * memory, 1, costs.total, costs.total
    )
