"""``min``, ``max``, ``int`` and ``range`` as the kernels get them, each a few instructions.

Numba compiles a whole function for each pair of types that ``min`` meets, and its ``range`` takes
70 instructions and a division. These give the same numbers, but a range is always of int64.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model

_WHOLE = ir.IntType(64)


def _choosing(better: Any) -> Any:
    @intrinsic
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = types.unliteral(typing.unify_types(first, second))

        def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
            wins = context.get_function(better, types.boolean(kind, kind))(builder, args[::-1])
            return builder.select(wins, *args[::-1])

        return kind(kind, kind), codegen

    return choose


@intrinsic
def _truncate(_: Any, value: Any) -> Any:
    kind = value if isinstance(value, types.Integer) else types.int64
    return kind(value), lambda context, builder, _, args: context.cast(builder, *args, value, kind)


class _Range(types.SimpleIteratorType):
    """Where the next number is kept, the stop, and the step."""


_RANGE = _Range("gpuscan_range", types.int64)


@register_model(_Range)
class _RangeModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_WHOLE.as_pointer(), _WHOLE, _WHOLE]))


@intrinsic
def _range(_: Any, *limits: Any) -> Any:
    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, *args), limits, strict=True)
        numbers = [context.cast(builder, *each, types.int64) for each in given]
        start, stop, step, *_ = [_WHOLE(0)] * (len(limits) == 1) + numbers + [_WHOLE(1)]
        coming = cgutils.alloca_once_value(builder, start)
        return cgutils.make_anonymous_struct(builder, [coming, stop, step])

    return _RANGE(types.StarArgTuple.from_types(limits)), codegen


@lower_builtin("iternext", _Range)
def _next(context: Any, builder: Any, _: Any, args: Any) -> Any:
    coming, stop, step = cgutils.unpack_tuple(builder, args[0], 3)
    this = builder.load(coming)
    builder.store(builder.add(this, step, flags=["nsw"]), coming)
    rising, *before = (
        builder.icmp_signed("<", *pair) for pair in ((_WHOLE(0), step), (this, stop), (stop, this))
    )
    return cgutils.make_anonymous_struct(builder, [this, builder.select(rising, *before)])


STAND_INS = {"min": _choosing(operator.lt), "max": _choosing(operator.gt)}
STAND_INS |= {"int": _truncate, "range": _range}
