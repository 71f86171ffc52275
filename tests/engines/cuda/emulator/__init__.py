"""The shipped kernels, compiled for the CPU, behind the engine's own launch code."""

import contextlib
import os
import platform
import struct
import subprocess
import tempfile
import threading
import weakref
from collections import Counter
from pathlib import Path

import numpy as np

from gpuscan._engines.cuda import program
from gpuscan._engines.cuda.layout import BATCH, POINTERS, QUEUE, TABLES

BUILDS = {
    "plain": ["-O1"],
    "coverage": ["-O0", "--coverage"],
    "counting": ["-O1", "-DCOUNTING", "-fsanitize=thread"],
    "tsan": ["-O1", "-g1", "-fsanitize=thread"],
    "asan": ["-O0", "-g1", "-fsanitize=address,undefined,float-cast-overflow"],
}
TURNS = (
    *("edges", "doubles", "guide", "walk", "places", "words", "runs"),
    *("spot", "pairs", "widths", "cuts"),
)
COUNTED = (*TURNS, "phasors", "barriers", "shuffles", "global_bytes", "steps", "most_steps")
GARBAGE = 0xA5
_LONGEST_LAUNCH = 300  # seconds; a kernel that never ends must not hang the tests


class KernelError(Exception):
    """The emulator crashed, or a sanitizer stopped it."""


def build(kind, folder, kernels=program.SOURCE.parent):
    """Compile the emulator into a folder, and return its path."""
    target, compiler, flags = Path(folder) / kind, os.environ.get("CXX", "g++"), BUILDS[kind]
    command = [compiler, "-std=c++20", *flags, "-U_FORTIFY_SOURCE", "-fcf-protection=none"]
    command += ["-ffp-contract=off", "-fno-strict-aliasing", "-fno-sanitize-recover=all"]
    command += ["-Wall", "-Werror", "-Wno-unknown-pragmas", f"-I{kernels}", *program.definitions()]
    command += [f"-DKERNELS={','.join(program.KERNELS)}", f"-DCOUNTED={','.join(COUNTED)}"]
    if kind == "counting":  # traffic.h takes the place of the sanitizer's library
        command += ["--param=tsan-instrument-func-entry-exit=0", "-fsanitize-coverage=trace-pc"]
        flags = []
    source = Path(__file__).with_name("main.cpp")
    subprocess.run([*command, "-c", source, "-o", f"{target}.o"], check=True)
    subprocess.run([compiler, *flags, f"{target}.o", "-o", target], check=True)
    return target


class Emulator(contextlib.AbstractContextManager):
    """A running emulator. The seed decides the order of blocks and of warps."""

    def __init__(self, executable, seed=1, fault=0):
        # Older sanitizers cannot cope with the address randomisation of newer kernels.
        fixed = ["setarch", platform.machine(), "-R"]
        if "san" not in Path(executable).name or subprocess.run([*fixed, "true"]).returncode:
            fixed = []
        self.counts = Counter()
        self.most_steps = Counter()  # of one thread in one launch, by kernel
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [*fixed, executable, str(seed), str(fault)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ
            | {
                "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0",
                "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
            },
        )

    def __exit__(self, *_):
        self._process.communicate()
        self._errors.close()

    def launch(self, kernel, shape, batch, memory):
        """Run (blocks, threads, teams, shared bytes) on the arrays that the batch points into."""
        buffers = _buffers(batch, memory)
        number, counts = program.KERNELS.index(kernel), np.empty(len(COUNTED), np.uint64)
        request = [struct.pack("6Q", number, *shape, len(buffers)), batch.tobytes()]
        answer = []
        for name, buffer in buffers.items():
            changes = name not in ("raw", *TABLES)
            request += [struct.pack("3Q", BATCH.fields[name][1], buffer.size, changes), buffer.data]
            answer += [buffer] * changes
        watchdog = threading.Timer(_LONGEST_LAUNCH, self._process.kill)
        with self._lock:
            watchdog.start()
            try:
                self._process.stdin.writelines(request)
                self._process.stdin.flush()
                whole = all(self._process.stdout.readinto(a) == a.nbytes for a in [*answer, counts])
            finally:
                watchdog.cancel()
        if not whole:
            status = self._process.wait()
            self._errors.seek(0)
            raise KernelError(f"{kernel} ended with {status}: {self._errors.read().decode()}")
        counted = dict(zip(COUNTED, counts.tolist(), strict=True))
        self.most_steps |= Counter({kernel: counted.pop("most_steps")})
        self.counts.update(counted, launches=1)


def _buffers(batch, memory):
    """The bytes behind each pointer. In an arena, they end where the next pointer's begin."""
    starts = {name: address for name in POINTERS if (address := int(batch[name][0]))}
    ends, found = [*starts.values(), starts["queue"] + QUEUE.itemsize], {}
    allocations = [(region.ctypes.data, region) for region in memory]
    for name, start in starts.items():
        [rest] = [
            region[start - at :] for at, region in allocations if 0 <= start - at < region.size
        ]
        found[name] = rest[: min((end - start for end in ends if end > start), default=None)]
    return found


class Stream(list):
    """Work is put off until someone waits for it, which exposes a missing wait."""

    # One piece at a time, over all streams: a wait must outlast work that another thread took up.
    _working = threading.RLock()

    def synchronize(self):
        with self._working:
            try:
                while self:
                    self.pop(0)()
            finally:
                self.clear()  # nothing runs after a fault


class Buffer:
    def __init__(self, size):
        self.bytes = np.full(size, GARBAGE, np.uint8)
        self.ptr = self.bytes.ctypes.data


class EmulatedDevice:
    """Stands in for ``gpuscan._engines.cuda.device.Device``, with no CuPy."""

    name = "emulator"
    multiprocessors = 1
    memory_bytes = 1 << 32
    alignment = 1  # so that an overrun of one byte is seen
    in_use = contextlib.nullcontext
    new_stream = Stream
    wait = staticmethod(Stream.synchronize)

    def __init__(self, emulator):
        self.emulator = emulator
        self._buffers = weakref.WeakValueDictionary()

    def free_bytes(self):
        return self.memory_bytes

    def wait_for_all(self):
        pass

    def allocate(self, size):
        buffer = Buffer(size)
        self._buffers[buffer.ptr] = buffer
        return buffer

    def pinned(self, size):
        return Buffer(size).bytes

    def upload(self, host, buffer, start, stream):
        stream.append(lambda: np.copyto(buffer.bytes[start:][: host.nbytes], host.view(np.uint8)))

    def download(self, buffer, start, host, stream):
        stream.append(lambda: np.copyto(host, buffer.bytes[start:][: host.nbytes]))

    def launch(self, launch, batch, stream):
        shape = launch.blocks, launch.threads, launch.teams, launch.shared_bytes
        batch = batch.copy()

        def run():
            memory = [buffer.bytes for buffer in self._buffers.values()]
            self.emulator.launch(launch.kernel, shape, batch, memory)

        stream.append(run)
