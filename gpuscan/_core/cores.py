"""The cores that this process may run on."""

import os


def usable_cores() -> int:
    """Those of its affinity mask, on systems that have one."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
