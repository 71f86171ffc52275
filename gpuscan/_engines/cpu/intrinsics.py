"""What the kernels need of LLVM beyond Numba: bare pointers, and vectors of 32-bit integers.

The vectors are LLVM's own, which it maps to AVX-512, AVX2, SSE or NEON as the machine allows.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

Pointer = Any
"""A 1-D array without its length, as ``pointers`` gives it."""

wide: Any = np.int64
"""Widens an integer. Each narrower or literal type of argument would compile a part anew."""

_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(_INT32, LANES)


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


class _Lanes(types.Type):
    """Sixteen 32-bit integers, with ``+``, ``*`` and a logical ``>>`` that wrap around."""


_lanes = _Lanes("gpuscan_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Lanes as they are, or the low 32 bits of an integer in every lane."""
    if kind == _lanes:
        return value
    low = context.cast(builder, value, kind, types.int32)
    first = builder.insert_element(_VECTOR(ir.Undefined), low, _INT32(0))
    return builder.shuffle_vector(first, first, _VECTOR(None))


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        spread = [_spread(context, builder, *pair) for pair in zip(kinds, args, strict=True)]
        return emit(builder, *spread)

    return _lanes(*kinds), codegen


def _define(operation: Any, emit: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanewise(emit, left, right)

    @overload(operation)
    def _(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if left == _lanes else None


_define(operator.add, ir.IRBuilder.add)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.rshift, ir.IRBuilder.lshr)


@intrinsic
def same(_: Any, value: Any) -> Any:
    """One integer in every lane."""
    return _lanewise(lambda builder, lanes: lanes, value)


@intrinsic
def count_from(_: Any, first: Any) -> Any:
    """first, first + 1, ... across the lanes."""
    return _lanewise(lambda builder, lanes: builder.add(lanes, _VECTOR(list(range(LANES)))), first)


@intrinsic
def add_where_at_most(_: Any, total: Any, term: Any, left: Any, right: Any) -> Any:
    """total + term in the lanes where left ≤ right, unsigned, and total in the others."""

    def emit(builder: Any, total: Any, term: Any, left: Any, right: Any) -> Any:
        chosen = builder.icmp_unsigned("<=", left, right)
        return builder.select(chosen, builder.add(total, term), total)

    return _lanewise(emit, total, term, left, right)


@intrinsic
def store(_: Any, target: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes' 64 bytes from ``target[index]`` on."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> None:
        start, offset = args[0], context.cast(builder, args[1], index, types.intp)
        if isinstance(target, types.Array):
            array = context.make_array(target)(context, builder, start)
            end = builder.add(offset, offset.type(32 * LANES // target.dtype.bitwidth - 1))
            numba.core.cgutils.do_boundscheck(context, builder, end, array.nitems)
            start = array.data
        place = builder.bitcast(builder.gep(start, [offset]), _VECTOR.as_pointer())
        builder.store(args[2], place, align=1)

    return types.none(target, index, lanes), codegen
