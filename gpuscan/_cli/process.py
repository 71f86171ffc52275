"""Savings that are safe only where the command has a process to itself."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator

_owned = False


def own_the_process() -> None:
    """Say that nothing but the command runs here, so that its objects need no sweep at the end."""
    global _owned
    _owned = True
    atexit.register(gc.freeze)
    gc.set_threshold(*gc.get_threshold()[:2], 100)  # a full sweep goes through every input's header


def do_without_dask() -> None:
    """Have xarray take other kinds of array for absent: it loads each to ask if an array is one."""
    if _owned and "xarray" not in sys.modules:  # which would have seen them already
        for name in "dask", "pint", "sparse":
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """What imports make lasts to the end, so the collector need never look at it."""
    if not _owned:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
