"""Work that Numba need not do for these kernels, and that is a fifth of its time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock

_IDLE_PASSES = "InlineClosureLikes", "InlineOverloads", "IRLegalization"
"""No part has a closure, or a variable whose reference has to be given up."""


def without_idle_passes(pipelines: list[Any]) -> list[Any]:
    """Should Numba rename the passes, it merely runs them again."""
    for pipeline in pipelines:
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _IDLE_PASSES]
    return pipelines


@contextmanager
def remembering_signatures() -> Iterator[None]:
    """Numba tries all templates of an operator anew at each use, in each round of inference."""
    known: dict[Any, Any] = {}

    def get_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
        key = function, context, *args
        if kws:
            return resolve(function, context, args, kws)
        if key not in known:
            known[key] = resolve(function, context, args, kws)
        return known[key]

    with global_compiler_lock:  # so no one else's code is compiled meanwhile
        resolve, types.Function.get_call_type = types.Function.get_call_type, get_call_type
        try:
            yield
        finally:
            types.Function.get_call_type = resolve
