"""What a batch of pixels needs on the device: buffers and launches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuscan._core.figures import figures_dtype
from gpuscan._core.rule import FIRST_BINS, Rule
from gpuscan._engines.cuda.layout import SIZE_OF
from gpuscan._engines.cuda.program import LEAST_TIES_TO_CUT, MOST_THREADS
from gpuscan._method.hidden import COUNTS, FENCE, LONG_SERIES, MOST_CELLS, SPIKES

_WARP = 32
_POOL_PER_THREAD = 64  # bytes; three quarters of a T4's threads then fit its shared memory
_RESIDENT = 6  # blocks on a multiprocessor, at most
_GATHER_TILE = 32 * 33 * 8
_WIDTHS_POOL = 32 * 34 * 8
_CUTS_POOL = 64 * 16 * 12


class Limits(NamedTuple):
    """What a launch may take. Lower ones send short series along the paths of long ones."""

    pool_bytes: int = 29 * 1024
    """Shared memory for a team. Two blocks then fit the 64 KiB of the smallest device, a T4."""

    budget: int = 1 << 22
    """Instructions after which a warp stops a search: about 0.1 s of a full device."""


class Launch(NamedTuple):
    """One kernel's configuration. A block has ``teams`` teams of ``threads`` each."""

    kernel: str
    blocks: int
    threads: int
    teams: int = 1
    pool_bytes: int = 0
    stage: int = 0

    @property
    def shared_bytes(self) -> int:
        """A block's shared memory. ``screen`` is only told of the pool of ``search_rest``."""
        return self.teams * (SIZE_OF["Notes"] + self.pool_bytes * (self.kernel != "screen"))


@dataclass(frozen=True)
class Plan:
    """All that batches of one block have in common."""

    key_bytes: int
    real_keys: bool
    samples: int
    rule: Rule
    curves: int
    multiprocessors: int
    limits: Limits

    @property
    def most_bins(self) -> int:
        """The largest M that any pixel can have searched."""
        return min(self.rule.max_bins, 256**self.key_bytes)

    @property
    def room(self) -> int:
        """For a pixel's distinct values, and an end mark."""
        return min(self.samples, 256**self.key_bytes) + 1

    @property
    def tile(self) -> int:
        """The keys that one block of ``sort_long`` takes; 0 for series that need none."""
        fit = self._team(self.samples)[1] // self.key_bytes
        return power_of_two(fit + 1) // 2 if self.key_bytes > 2 and self.samples > fit else 0

    @property
    def resident(self) -> int:
        """The threads that the device runs at once, at most."""
        return self.multiprocessors * _RESIDENT * MOST_THREADS

    def buffers(self) -> dict[str, int]:
        """Bytes for each pixel, by the name of their pointer in kernels/batch.cuh."""
        chunks = _parts(self.most_bins, FIRST_BINS)
        return {
            "keys": self.samples * self.key_bytes,
            "values": self.room * max(4, self.key_bytes),
            "below": self.room * 4,
            "levels": self.room * SIZE_OF["Level"],
            "reals": self.room * 8 * self._has_mantissa,
            "places": self.room * 8,
            "ranks": self.room * 4,
            "reaches": SIZE_OF["Reach"],
            "states": SIZE_OF["Pixel"],
            "queued": SIZE_OF["Queued"],
            "chunks": chunks * SIZE_OF["Chunk"],
            "open": chunks * 4,
            "figures": figures_dtype(self.curves).itemsize,
        }

    def first_launches(self, pixels: int, again: bool = False) -> Iterator[Launch]:
        """The kernels of a round, in order. They run ``again`` for pixels that have stalled."""
        tiles = _parts(pixels, _WARP) * _parts(self.samples, _WARP)
        yield Launch("gather", min(tiles, 12 * self.multiprocessors), 128, 1, _GATHER_TILE)
        name = "tally_long" if self.tile else "tally_wide" if self.key_bytes == 8 else "tally"
        yield (tally := self._for_teams(name, pixels, self.samples)._replace(stage=int(again)))
        if self.tile:
            blocks = pixels * power_of_two(self.samples) // self.tile
            for stage in _sort_stages(self.samples, self.tile):
                pool = self.tile * self.key_bytes * (stage < self.tile)
                yield Launch("sort_long", blocks, self._team(self.tile)[0], 1, pool, stage)
            yield tally._replace(stage=2)
        yield self._for_teams("select_levels", pixels, self.room - 1)
        yield from self._precision_launches(pixels)
        yield self._for_teams("search_first", pixels, self.room - 1)
        if min(self.most_bins, self.samples) > FIRST_BINS:
            yield Launch("bound_widths", pixels, _WARP, 1, _WIDTHS_POOL)
            if self.samples > LEAST_TIES_TO_CUT:
                chunks = pixels * _parts(self.most_bins, FIRST_BINS)
                yield Launch("bound_cuts", _parts(chunks, 64), 64, 1, _CUTS_POOL)
        if self.curves:
            # A lane takes eight M of a chunk, and at most about 32 instructions for each bin.
            at_once = self.resident // _WARP * max(1, self.limits.budget // (8 * 32 * self.curves))
            chunks = pixels * _parts(self.curves, FIRST_BINS)
            for start in range(0, chunks, at_once):
                teams = min(at_once, chunks - start)
                yield self._for_teams("trace_curves", teams, self.room - 1)._replace(stage=start)

    def last_launches(self, pixels: int) -> Iterator[Launch]:
        """The kernels that run until the queue says that the long searches are done."""
        if self.most_bins > FIRST_BINS:
            chunks = pixels * _parts(self.most_bins, FIRST_BINS)
            # Few values are quicker to walk than to look up in a larger table.
            is_short = self._team(self.room - 1)[0] == _WARP
            pool = self._team(8 * MOST_THREADS)[1] if is_short else self.limits.pool_bytes
            resident, warps = _RESIDENT * self.multiprocessors, MOST_THREADS // _WARP
            yield Launch("screen", min(resident, _parts(chunks, warps)), _WARP, warps, pool)
            yield Launch("search_rest", min(resident, chunks), MOST_THREADS, 1, pool)
        yield self._for_teams("settle", pixels, self.room - 1)
        yield Launch("report", _parts(pixels, 64), 64)

    def is_done(self, queue: np.void) -> bool:
        """Whether a batch that left this queue needs no more of ``last_launches``."""
        screened = queue["screened"] >= queue["chunks"] and queue["taken"] >= queue["open"]
        return bool(screened) or self.most_bins <= FIRST_BINS

    @property
    def _has_mantissa(self) -> bool:
        return self.real_keys and self.rule.step is None

    def _precision_launches(self, pixels: int) -> Iterator[Launch]:
        launch = self._for_teams("find_reach", pixels, self.room - 1)
        yield launch
        mantissa = ["find_mantissa"] * self._has_mantissa
        for kernel in "list_reach", *mantissa, "find_table", "find_comb":
            yield launch._replace(kernel=kernel, pool_bytes=0)
        cells = MOST_CELLS // 2 if self.samples < LONG_SERIES else MOST_CELLS
        launch = self._for_teams("find_period", pixels, max(self.room - 1, cells // 2))
        for search in COUNTS, SPIKES, FENCE:
            yield launch._replace(pool_bytes=4 * (cells + 4), stage=search)

    def _team(self, items: int) -> tuple[int, int]:
        """The threads and the pool for so many samples or values: eight to a thread."""
        threads = max(_WARP, power_of_two(items) // 8)
        return min(threads, MOST_THREADS), min(_POOL_PER_THREAD * threads, self.limits.pool_bytes)

    def _for_teams(self, kernel: str, count: int, items: int) -> Launch:
        threads, pool = self._team(items)
        teams = min(count, MOST_THREADS // _WARP) if threads == _WARP else 1
        return Launch(kernel, _parts(count, teams), threads, teams, pool)


def _sort_stages(samples: int, tile: int) -> Iterator[int]:
    """See ``sort_part`` in kernels/sort.cuh."""
    yield 0
    merged = tile
    while merged < samples:
        yield 2 * merged - 1
        yield from (merged >> n for n in range(1, (merged // tile).bit_length()))
        yield 1
        merged *= 2


def power_of_two(number: int) -> int:
    """The least that is not below a number."""
    return 1 << (number - 1).bit_length()


def _parts(total: int, size: int) -> int:
    return -(-total // size)
