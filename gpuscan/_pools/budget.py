"""How much memory and how many cores a run may use."""

import contextlib
import ctypes
import functools
import math
import os
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from gpuscan._core.cores import usable_cores
from gpuscan._core.sizes import parse_size

# Numba, Zarr and the compiled kernels add this much to a process that has opened a file.
_LIBRARIES = 190_000_000
# A Dask worker with those, xarray and a reader loaded.
_WORKER = 380_000_000
# Dask pauses a worker at 80% of its limit.
_WORKER_SHARE = 0.78
# The default leaves the rest to the page cache and to other programs.
_DEFAULT_SHARE = 0.8
# Once the tiles are done: the room to write a file and sum it up, and to draw a map or a report.
_TO_FINISH = 90_000_000
_TO_DRAW = 290_000_000

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Budget:
    """What one process has, and how many such processes there are."""

    memory: int
    reserved: int
    """The part that Python and its libraries take."""
    threads: int
    workers: int = 0
    """The number of Dask workers; 0 for threads in this process."""
    afterwards: int = 0
    """The room that is needed once the tiles are done."""

    @property
    def room(self) -> int:
        """The bytes left for data."""
        return int(self.memory * self._share) - self.reserved

    def memory_for(self, room: int) -> int:
        """A round budget that leaves this room, even if the next start takes a little more."""
        memory = (room + self.reserved + 5_000_000) / self._share
        unit = 10 ** max(7, int(math.log10(memory)) - 2)
        return math.ceil(memory / unit) * unit

    @property
    def _share(self) -> float:
        return _WORKER_SHARE if self.workers else 1.0


def local_budget(
    memory: str | None, threads: int | None, draws: bool, granted: int | None
) -> Budget:
    """The budget of a run on threads. Call it once the inputs are open.

    ``granted`` is the memory of the batch job that this runs in, where only a config tells it.
    """
    used = psutil.Process().memory_info().rss
    return Budget(
        parse_size(memory) if memory else default_memory(granted),
        used + _LIBRARIES,
        threads or allowed_cores(),
        afterwards=_TO_DRAW if draws else _TO_FINISH,
    )


def worker_budget(memory: int, threads: int, workers: int) -> Budget:
    """The budget of each worker of a cluster."""
    return Budget(memory, _WORKER, threads, workers)


def default_memory(granted: int | None = None) -> int:
    """Most of what the machine has free, or of what the cgroup or the batch job allows."""
    free = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    pbs = _pbs_memory(os.environ["PBS_JOBID"]) if "PBS_JOBID" in os.environ else []
    return int(
        _DEFAULT_SHARE * min([free, granted or free, *pbs, *_slurm_memory(), *_cgroup_memory()])
    )


def allowed_cores() -> int:
    """The cores that the affinity mask, the cgroup and the batch job allow."""
    names = ["SLURM_CPUS_PER_TASK", *["NCPUS", "PBS_NUM_PPN"] * ("PBS_JOBID" in os.environ)]
    return min([usable_cores(), *_cgroup_cores(), *filter(None, map(_from_environment, names))])


def batch_size(number: str, unit: str) -> int:
    """Bytes, from a size as Slurm and PBS write it: their units are binary."""
    return int(number) << 10 * "bkmgt".index(unit.lower() or "b")


def release_freed_memory() -> None:
    """glibc keeps what a thread frees for that thread, where the next stage cannot use it."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _from_environment(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _slurm_memory() -> Iterator[int]:
    per_cpu = _from_environment("SLURM_MEM_PER_CPU")
    cpus = _from_environment("SLURM_CPUS_ON_NODE") or 1
    if mebibytes := _from_environment("SLURM_MEM_PER_NODE") or per_cpu * cpus:
        yield mebibytes << 20


@functools.cache
def _pbs_memory(job: str) -> list[int]:
    """PBS confines a job only where a site has set that up, and tells it nothing of memory."""
    try:
        done = subprocess.run(["qstat", "-f", job], capture_output=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return []
    found = re.findall(r"(?i)Resource_List\.mem = ([1-9]\d*)([kmgt]?)", str(done.stdout))
    return [batch_size(*size) for size in found]


def _cgroup_memory(membership: Path = _MEMBERSHIP, root: Path = _CGROUPS) -> Iterator[int]:
    for folder in _cgroups("memory", membership, root):
        for name in "memory.limit_in_bytes", "memory.max", "memory.high":
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                yield int((folder / name).read_text())


def _cgroup_cores(membership: Path = _MEMBERSHIP, root: Path = _CGROUPS) -> Iterator[int]:
    for folder in _cgroups("cpu", membership, root):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _cgroups(controller: str, membership: Path, root: Path) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in either version."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            yield from (root / controllers / up for up in (own, *own.parents))
