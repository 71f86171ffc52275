"""The ``cuda`` engine: cut a block into batches, and keep two of them in flight."""

import contextlib
import itertools
import queue
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gpuscan._core.errors import RunError
from gpuscan._core.figures import figures_dtype, unscanned
from gpuscan._core.flag import Flag
from gpuscan._core.resident import Resident
from gpuscan._core.rule import TIE, Rule
from gpuscan._engines.cuda.blocks import key_fields
from gpuscan._engines.cuda.device import Device
from gpuscan._engines.cuda.lane import Lane, inputs_of
from gpuscan._engines.cuda.layout import BATCH
from gpuscan._engines.cuda.plan import Limits, Plan, power_of_two
from gpuscan._engines.cuda.tables import fraction_bits, make_tables

MOST_BATCH_BYTES = 512 << 20
CALLERS = 4  # more threads than this sleep until their turn
_IN_FLIGHT = 2  # batches per caller: one is copied while the other is judged
_SHARE = 4  # all arenas together take at most this fraction of the device's memory
_BYTES_PER_SAMPLE = 48  # in an arena, about


class CudaEngine:
    """Judges blocks on one device, from any thread; see ``contract.Engine``."""

    def __init__(self, device: Device, limits: Limits | None = None) -> None:
        self.device, self._limits = device, limits or Limits()
        self._idle: queue.LifoQueue[list[Lane]] = queue.LifoQueue()
        for _ in range(CALLERS):
            self._idle.put([])
        self._tables = lru_cache(maxsize=4)(partial(_upload_tables, device))

    @property
    def _most_arena_bytes(self) -> int:
        return min(MOST_BATCH_BYTES, self.device.memory_bytes // (_SHARE * CALLERS * _IN_FLIGHT))

    def __call__(
        self, block: np.ndarray | Resident, rule: Rule, missing: int | None = None, curves: int = 0
    ) -> np.ndarray:
        samples, pixels = block.shape
        if not samples * pixels:
            figures = unscanned(pixels, curves)
            figures["flag"] = Flag.no_data
            return figures
        fields, masks = key_fields(block, missing, rule.step)
        keys = fields["key_bytes"], fields["real_keys"]
        plan = Plan(*keys, samples, rule, curves, self.device.multiprocessors, self._limits)
        figures = np.empty(pixels, figures_dtype(curves))
        try:
            with self.device.in_use():
                # Powers of two, so that series of similar lengths share their tables.
                longest = power_of_two(samples)
                tables = self._tables(longest, power_of_two(max(plan.most_bins, curves)))
                fields |= {name: buffer.ptr for name, buffer in tables.items()}
                batch = _argument(plan, fields, fraction_bits(longest))
                if isinstance(block, Resident):
                    self.device.wait_for_all()  # any stream may still be writing it
                with self._lanes() as lanes:
                    self._judge(block, masks, figures, plan, batch, lanes)
        except MemoryError as error:
            raise RunError(
                f"The {self.device.name} has too little free memory for one series of "
                f"{samples:,} samples; free some, or use the cpu engine."
            ) from error
        return figures

    def _judge(
        self,
        block: np.ndarray | Resident,
        masks: np.ndarray,
        figures: np.ndarray,
        plan: Plan,
        batch: np.ndarray,
        lanes: list[Lane],
    ) -> None:
        each = sum(plan.buffers().values()) + plan.samples * block.dtype.itemsize
        room = lanes[0].arena_bytes
        if figures.size * each > room:
            spare = self.device.free_bytes() // (CALLERS * _IN_FLIGHT)
            room = max(room, min(self._most_arena_bytes, spare))
        start, width = 0, min(figures.size, max(1, room // each))
        for lane in itertools.cycle(lanes):
            lane.land()
            if start >= figures.size:
                break
            part = slice(start, start + width)
            inputs = inputs_of(block[:, part], batch) | {"masks": masks}
            try:
                with self.device.in_use():
                    lane.send(inputs, figures[part], plan, batch)
                start += width
            except MemoryError:
                if width == 1 and not any(other.arena_bytes for other in lanes):
                    raise
                lane.abandon()
                for other in lanes:
                    other.land()
                    other.release()
                width = max(1, width // 2)
        for lane in lanes:
            lane.land()

    @contextlib.contextmanager
    def _lanes(self) -> Iterator[list[Lane]]:
        lanes = self._idle.get()
        try:
            with contextlib.ExitStack() as stack:
                lanes += [Lane(self.device) for _ in range(_IN_FLIGHT - len(lanes))]
                for lane in lanes:
                    stack.callback(lane.abandon)
                yield lanes
        finally:
            self._idle.put(lanes)


def tile_samples(total: int, readers: int = 0) -> int:
    """How many of some samples to give each call: what fills both of a caller's arenas, unless
    that leaves callers idle, or fewer than two tiles for each thread that reads them."""
    most = _IN_FLIGHT * MOST_BATCH_BYTES // _BYTES_PER_SAMPLE
    return min(most, max(most, total) // CALLERS, total // (2 * readers) if readers else most)


def uploaded(device: Device, array: np.ndarray) -> Any:
    """A buffer that holds a contiguous array, ready for any stream."""
    buffer, stream = device.allocate(array.nbytes), device.new_stream()
    device.upload(array.ravel(), buffer, 0, stream)
    device.wait(stream)
    return buffer


def _upload_tables(device: Device, samples: int, bins: int) -> dict[str, Any]:
    tables = make_tables(samples, bins)._asdict()
    return {name: uploaded(device, table) for name, table in tables.items()}


def _argument(plan: Plan, fields: dict[str, Any], bits: int) -> np.ndarray:
    """The kernels' argument, but for what changes from batch to batch."""
    rule, batch = plan.rule, np.zeros(1, BATCH)
    for name in "max_bins", "min_samples", "keep_pileups", "exhaustive":
        batch[name] = getattr(rule, name)
    for name in "samples", "curves", "room", "tile", "resident":
        batch[name] = getattr(plan, name)
    for name, value in fields.items():
        batch[name] = value
    batch["least_margin"], batch["budget"] = rule.min_margin + TIE, plan.limits.budget
    batch["unit"], batch["tie"] = 2.0**-bits, round(TIE * 2**bits)
    return batch
