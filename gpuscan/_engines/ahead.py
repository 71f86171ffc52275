"""Where the CPU kernels are kept, and the processes that compile the two large ones meanwhile.

Those only fill the cache: whatever goes wrong in them, a scan compiles its kernels itself. Nothing
here loads Numba, which takes time and 70 MB.
"""

import atexit
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpuscan._core.caches import cache_folders, code_digest
from gpuscan._core.cores import usable_cores

SOURCES = ("_engines/cpu", "_method", "_core")
"""All that a kernel depends on. Numba itself notices changes only in the kernel's own file."""

LARGE_KERNELS = ("search", "measure")
"""``cpu.compile_NAME`` compiles each, for all types of data. The slowest comes first."""

_MOST_SECONDS = 300
_SCRIPT = """import os, sys
sys.path[:] = sys.argv[1:]
sys.modules["scipy"] = None  # which Numba would load to look for BLAS
from gpuscan._core.caches import memory_is_budgeted
from gpuscan._engines import cpu
memory_is_budgeted.set({sparingly})
{calls}
os._exit(0)"""

_lock = threading.Lock()
_helpers: dict[str, subprocess.Popen[bytes] | None] = {}


def kernel_folders(kernel: str, variant: str) -> Iterator[Path]:
    """Best first. Numba's index is not safe from processes that add different variants to one."""
    name = Path(code_digest(SOURCES, ("numba",)), f"{kernel}-{variant}")
    return (folder / name for folder in cache_folders("kernels"))


def compile_ahead(sparingly: bool = False) -> None:
    """Start on the large kernels that are not kept yet, once in a process, and return.

    Each gets a process while a core is to spare. ``sparingly``, they share one: compiling leaves a
    process some 100 MB larger, for which a small budget has no room once there is data.
    """
    with _lock:
        if _helpers:
            return
        _helpers.update(dict.fromkeys(LARGE_KERNELS))
        if not _may_start() or not (wanted := list(filter(_is_wanted, LARGE_KERNELS))):
            return
        for kernels in [wanted] if sparingly else [[each] for each in wanted[: usable_cores() - 1]]:
            _helpers.update(dict.fromkeys(kernels, _start(kernels, sparingly)))


def wait_for(*kernels: str) -> None:
    """Return when no other process of ours is compiling these."""
    for helper in filter(None, map(_helpers.get, kernels)):
        if helper.poll() is None:
            announce()
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_MOST_SECONDS)
            _end(helper)


@cache
def announce() -> None:
    """Say once why the scan does not start."""
    logging.getLogger("gpuscan").info(
        "Compiling the CPU kernels for this type of data; later runs reuse them."
    )


def _is_wanted(kernel: str) -> bool:
    """Whether a kernel is not in the cache, and has somewhere to go."""
    for folder in kernel_folders(kernel, "all"):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if (kept := any(folder.rglob("*.nbc"))) or os.access(folder, os.W_OK):
                return not kept
    return False


def _may_start() -> bool:
    """Not in one of many worker processes, nor where Python is embedded in another program."""
    plain = Path(sys.executable or "").name.startswith("python")
    return plain and multiprocessing.parent_process() is None


def _start(kernels: list[str], sparingly: bool) -> subprocess.Popen[bytes] | None:
    calls = "; ".join(f"cpu.compile_{kernel}()" for kernel in kernels)
    script = _SCRIPT.format(sparingly=sparingly, calls=calls)
    command, silent = [sys.executable, "-c", script, *map(str, sys.path)], subprocess.DEVNULL
    try:
        helper = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    except OSError:
        return None
    atexit.register(_end, helper)
    return helper


def _end(helper: subprocess.Popen[bytes]) -> None:
    helper.kill()
    helper.wait()
