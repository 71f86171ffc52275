"""A stream with memory of its own, which carries one batch at a time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.resident import Resident
from gpuscan._engines.cuda.device import Device
from gpuscan._engines.cuda.layout import QUEUE
from gpuscan._engines.cuda.plan import Launch, Plan


class _Flight(NamedTuple):
    plan: Plan
    batch: np.ndarray
    figures: np.ndarray
    start: int
    """Where the records are in the arena. The queue follows them."""
    answer: np.ndarray


class Lane:
    """The arena holds what goes up, the kernels' own buffers, and what comes down, in that order.

    It is kept for the next batch, as are the pinned bytes through which all copies pass.
    """

    def __init__(self, device: Device) -> None:
        self._device, self._stream = device, device.new_stream()
        self._flight: _Flight | None = None
        self.release()

    def release(self) -> None:
        """Give the memory back, once the device has done with it."""
        self.abandon()
        self._arena: Any = None
        self._pinned, self.arena_bytes = np.empty(0, np.uint8), 0

    def abandon(self) -> None:
        """Forget the batch in flight, once the device has done with it."""
        if self._flight:
            self._flight = None
            self._device.wait(self._stream)

    def send(
        self, inputs: dict[str, np.ndarray], figures: np.ndarray, plan: Plan, batch: np.ndarray
    ) -> None:
        """Queue one batch's upload, kernels and download, without waiting for any."""
        sizes = {name: array.nbytes for name, array in inputs.items()}
        sizes |= {name: figures.size * each for name, each in plan.buffers().items()}
        starts, end = {}, 0
        for name, size in (sizes | {"queue": QUEUE.itemsize}).items():
            starts[name] = end + -end % self._device.alignment
            end = starts[name] + size
        up, down = starts["keys"], end - starts["figures"]
        self._reserve(end, up + down)
        for name, array in inputs.items():
            place = self._pinned[starts[name] :][: array.nbytes]
            np.copyto(place.view(array.dtype).reshape(array.shape), array)
        batch = batch.copy()
        batch["pixels"] = figures.size
        for name, start in starts.items():
            batch[name] = self._arena.ptr + start if sizes.get(name) != 0 else 0
        self._flight = _Flight(plan, batch, figures, starts["figures"], self._pinned[up:][:down])
        self._device.upload(self._pinned[:up], self._arena, 0, self._stream)
        self._launch(plan.first_launches(figures.size), batch)
        self._go_on(self._flight)

    def land(self) -> None:
        """Wait for the batch in flight, if there is one, and deliver its records."""
        while flight := self._flight:
            self._device.wait(self._stream)
            [queue] = flight.answer[-QUEUE.itemsize :].view(QUEUE)
            if not flight.plan.is_done(queue):
                self._go_on(flight)
            elif queue["stalled"]:
                self._launch(flight.plan.first_launches(flight.figures.size, True), flight.batch)
                self._go_on(flight)
            else:
                flight.figures.view(np.uint8)[:] = flight.answer[: flight.figures.nbytes]
                self._flight = None

    def _reserve(self, arena_bytes: int, pinned_bytes: int) -> None:
        if arena_bytes > self.arena_bytes:
            self._arena, self.arena_bytes = None, 0
            self._arena, self.arena_bytes = self._device.allocate(arena_bytes), arena_bytes
        if pinned_bytes > self._pinned.size:
            self._pinned = self._device.pinned(pinned_bytes)

    def _go_on(self, flight: _Flight) -> None:
        self._launch(flight.plan.last_launches(flight.figures.size), flight.batch)
        self._device.download(self._arena, flight.start, flight.answer, self._stream)

    def _launch(self, launches: Iterable[Launch], batch: np.ndarray) -> None:
        for launch in launches:
            batch["pool_bytes"], batch["stage"] = launch.pool_bytes, launch.stage
            self._device.launch(launch, batch, self._stream)


def inputs_of(block: np.ndarray | Resident, batch: np.ndarray) -> dict[str, np.ndarray]:
    """What must go up for the kernels to find a block's samples. Notes their order in ``batch``."""
    if isinstance(block, Resident):
        samples, pixels = block.offsets
        batch["raw"] = block.address
        batch["time_first"] = np.ptp(samples[:2]) >= np.ptp(pixels[:2]) > 0
        doubts = np.zeros(len(pixels), np.uint32)
        return {"sample_offsets": samples, "pixel_offsets": pixels, "doubts": doubts}
    # The block keeps its order in memory: a transpose is far quicker on the device.
    time_first = block.shape[1] > 1 and abs(block.strides[0]) >= abs(block.strides[1])
    batch["time_first"] = time_first
    return {"raw": block if time_first else block.T}
