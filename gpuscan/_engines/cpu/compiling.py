"""Compile the kernels on first use, and keep them on disk wherever that is possible."""

import gc
import hashlib
import logging
import os
import platform
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching, event
from numba.core.runtime import rtsys
from numba.extending import overload

from gpuscan._core.caches import memory_is_budgeted
from gpuscan._engines.ahead import announce, kernel_folders, wait_for
from gpuscan._engines.cpu.shortcuts import Compiler, remembering_signatures

# Kernels allocate nothing, so they do without reference counts, which are atomic operations.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
OPTIONS |= {"no_cfunc_wrapper": True, "no_rewrites": True, "pipeline_class": Compiler}
kernel = numba.njit(**OPTIONS)
"""Marks a function that Python calls. No other that Numba compiles can call a part."""
_PART = OPTIONS | {"no_cpython_wrapper": True}
part = numba.njit(forceinline=True, **_PART)
"""Marks a function that only kernels call, and that is inlined into them."""
called_part = numba.njit(**_PART)
"""The same for one that is called from several places, and would be compiled in each."""
summing_part = numba.njit(fastmath={"reassoc", "contract"}, **_PART)
"""A called part whose sums may be taken in any order, and so in vector lanes."""


def by_type(choose: Callable[..., Any]) -> Any:
    """Marks a function that returns the part for its arguments' types, so no other is compiled."""
    return overload(choose, jit_options=_PART | {"forceinline": True}, strict=False)(choose)


_lock = threading.Lock()
_ready: dict[tuple[Callable[..., Any], str], Any] = {}


def run(function: Callable[..., Any], variant: str, *args: Any) -> Any:
    """Call a function compiled. ``variant`` names whichever of its argument types can vary."""
    if (function, variant) not in _ready:
        wait_for(function.__name__)
        with _lock:
            if (function, variant) not in _ready:
                types = tuple(numba.typeof(arg) for arg in args)
                collecting = gc.isenabled()
                if not memory_is_budgeted.get():
                    gc.disable()  # Numba makes millions of objects, and sweeping them takes a tenth
                try:
                    _ready[function, variant] = _compile(function, variant, types)
                finally:
                    if collecting:
                        gc.enable()
    return _ready[function, variant](*args)


def _compile(function: Callable[..., Any], variant: str, types: tuple[Any, ...]) -> Any:
    with event.install_listener("numba:compile", _Announcer()), remembering_signatures():
        for folder in kernel_folders(function.__name__, variant):
            compiled = kernel(function)
            users_own = numba.config.CACHE_DIR
            try:
                numba.config.CACHE_DIR = str(folder / _target())
                os.makedirs(numba.config.CACHE_DIR, exist_ok=True)
                compiled.enable_caching()
                compiled._cache = _QuickCache(function)
                compiled.compile(types)
            except Exception as error:  # read-only, full or damaged; any other fault recurs below
                logging.getLogger("gpuscan").debug("No kernel cache in %s: %r", folder, error)
            finally:
                numba.config.CACHE_DIR = users_own
            if compiled.signatures:
                return compiled
    with event.install_listener("numba:compile", _Announcer()):
        return numba.njit(types, **OPTIONS)(function)


class _QuickCache(caching.FunctionCache):
    """Before it loads a kernel, Numba imports all that it could compile with, and SciPy.

    That is a fifth of a small scan, and a finished kernel needs only the runtime's symbols.
    """

    def load_overload(self, sig: Any, context: Any) -> Any:
        context.refresh = lambda: rtsys.initialize(context)  # under Numba's own lock
        try:
            return super().load_overload(sig, context)
        finally:
            del context.refresh


@cache
def _target() -> str:
    """What the code is made for."""
    config = numba.config
    asked = config.CPU_NAME, config.CPU_FEATURES, config.BOUNDSCHECK
    host = platform.machine(), llvmlite.binding.get_host_cpu_name()
    return hashlib.sha256(repr((asked, host)).encode()).hexdigest()[:16]


class _Announcer(event.Listener):
    """Loading from the cache raises no such event."""

    def on_start(self, _: event.Event) -> None:
        announce()

    def on_end(self, _: event.Event) -> None:
        pass
