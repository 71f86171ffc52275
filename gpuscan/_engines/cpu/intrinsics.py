"""Bare pointers and plain integers, which Numba lacks."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Pointer = Any
"""A 1-D array without its length, as ``pointers`` gives it."""

wide: Any = np.int64
"""Widens an integer. Each narrower or literal type of argument would compile a part anew."""


def _bare_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_bare_type(member) for member in kind]
        return types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    return types.CPointer(kind.dtype)


@intrinsic
def pointers(_: Any, arrays: Any) -> Any:
    """A contiguous array, or a tuple of them, as pointers.

    Indexing these has no test for a negative index, which costs as much as the look-up and keeps
    loops from being vectorized. Under NUMBA_BOUNDSCHECK=1 the arrays stay, and are checked.
    """

    def strip(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return context.make_array(kind)(context, builder, value).data
        members = [
            strip(context, builder, member, builder.extract_value(value, place))
            for place, member in enumerate(kind)
        ]
        return context.make_tuple(builder, _bare_type(kind), members)

    if numba.config.BOUNDSCHECK:
        return arrays(arrays), lambda context, builder, signature, args: args[0]
    return _bare_type(arrays)(arrays), lambda context, builder, signature, args: strip(
        context, builder, arrays, args[0]
    )


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """The bits of a float64, as an int64."""
    return types.int64(types.float64), lambda context, builder, signature, args: builder.bitcast(
        args[0], context.get_value_type(types.int64)
    )


@intrinsic
def prefetch(_: Any, source: Any, index: Any) -> Any:
    """Ask for ``source[index]`` to be brought into the second cache. It need not exist."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if not isinstance(source, types.Array):
            at = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
            asked = [at, *map(cgutils.int32_t, (0, 2, 1))]
            kind = ir.FunctionType(ir.VoidType(), [each.type for each in asked])
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), asked
            )

    return types.none(source, types.intp), codegen
