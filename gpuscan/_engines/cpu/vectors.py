"""Vectors of 64 bytes for the kernels, with NumPy's operators. Integers wrap around.

They are LLVM's own, which it maps to AVX-512, AVX2, SSE or NEON as the machine allows. A number on
the right of an operator stands for itself in every lane, cast to the vector's type.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
"""Of 32 bits each."""
DOUBLES = LANES // 2
"""Lanes of 64 bits."""
BLOCK = 2 * LANES
"""Lanes of 16 bits: how many M are bounded at once."""

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = 0) -> None:
        self.dtype, self.lanes = dtype, lanes or 32 * LANES // dtype.bitwidth
        super().__init__(f"gpuscan_vector({dtype}, {self.lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.lanes))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if kind == vector:
        return value
    lane = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(context.get_value_type(vector)(ir.Undefined), lane, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, vector.lanes)(None))


def _call(builder: Any, name: str, args: Any, result: Any = None) -> Any:
    kind = ir.FunctionType(result or args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _pick(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _define(operation: Any, unsigned: str, signed: str, real: str = "", *sign: str) -> None:
    """Give an operator, by the names of its instructions. Comparisons have a ``sign``."""

    @infer_global(operation)
    class _(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            if len(args) != 2 or not isinstance(args[0], _Vector):
                return None
            return (_Vector(types.boolean, args[0].lanes) if sign else args[0])(*args)

    @lower_builtin(operation, _Vector, types.Any)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, other = signature.args
        lane = vector.dtype
        name = real if lane in types.real_domain else (unsigned, signed)[lane.signed]
        right = _spread(context, builder, args[1], other, vector)
        return getattr(builder, name)(*sign, args[0], right)


_define(operator.add, "add", "add", "fadd")
_define(operator.sub, "sub", "sub", "fsub")
_define(operator.mul, "mul", "mul", "fmul")
_define(operator.truediv, "", "", "fdiv")
_define(operator.and_, "and_", "and_")
_define(operator.or_, "or_", "or_")
_define(operator.xor, "xor", "xor")
_define(operator.lshift, "shl", "shl")
_define(operator.rshift, "lshr", "ashr")
_define(operator.eq, "icmp_unsigned", "icmp_signed", "fcmp_ordered", "==")
_define(operator.lt, "icmp_unsigned", "icmp_signed", "fcmp_ordered", "<")


@intrinsic
def same(_: Any, value: Any) -> Any:
    """One number in every lane; its type is theirs."""
    vector = _Vector(value)
    return vector(value), lambda context, builder, _, args: _spread(
        context, builder, args[0], value, vector
    )


@intrinsic
def interleaved(_: Any) -> Any:
    """0, 16, 1, 17, ... in 16 bits. Viewed in 32, the low halves are 0 to 15, the high the rest."""
    vector = _Vector(types.uint16)
    lanes = [place // 2 + place % 2 * LANES for place in range(BLOCK)]
    return vector(), lambda context, *_: context.get_value_type(vector)(lanes)


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as another type."""
    result = _Vector(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)
    return result(vector, dtype), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(result)
    )


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As ``np.where``; ``other`` may be a number."""
    return chosen(mask, chosen, other), lambda context, builder, _, args: builder.select(
        args[0], args[1], _spread(context, builder, args[2], other, chosen)
    )


@intrinsic
def ordered(_: Any, left: Any, right: Any) -> Any:
    """The smaller and the larger in each lane, of any type; none may be NaN."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        less = context.get_function(operator.lt, _Vector(types.boolean, left.lanes)(left, left))
        pairs = args, args[::-1]
        return cgutils.pack_array(builder, [builder.select(less(builder, p), *args) for p in pairs])

    return types.UniTuple(left, 2)(left, right), codegen


@intrinsic
def among_first(_: Any, count: Any) -> Any:
    """A mask for lanes of 64 bits, which holds in so many."""
    lanes = _Vector(types.int64)
    return _Vector(types.boolean, DOUBLES)(
        count
    ), lambda context, builder, _, args: builder.icmp_signed(
        "<",
        context.get_value_type(lanes)(list(range(DOUBLES))),
        _spread(context, builder, args[0], count, lanes),
    )


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    """One number of a vector."""
    return vector.dtype(vector, lane), lambda context, builder, _, args: builder.extract_element(
        *args
    )


@intrinsic
def in_all(_: Any, mask: Any) -> Any:
    """Whether a comparison holds in every lane."""
    bits = ir.IntType(mask.lanes)
    return types.boolean(mask), lambda context, builder, _, args: builder.icmp_unsigned(
        "==", builder.bitcast(args[0], bits), bits(-1)
    )


@intrinsic
def until_not(_: Any, mask: Any) -> Any:
    """In how many lanes a comparison holds before the first in which it does not."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))
        return builder.cttz(builder.not_(bits), cgutils.true_bit)

    return types.int64(mask), codegen


def _on_x86(context: Any, builder: Any, name: str, args: Any, bits: int) -> Any:
    """Its own instruction for 16-bit lanes, which LLVM misses in loops; elsewhere None."""
    triple, _, features = context.codegen().magic_tuple()
    if not triple.startswith("x86_64"):
        return None
    kind, lanes = "sse2." + name, 8
    if "+avx2" in features.split(","):
        kind, lanes = "avx2." + name, 16
    if "+avx512bw" in features.split(","):
        kind, lanes = f"avx512.{name.replace('pmadd.wd', 'pmaddw.d')}.512", 32
    result = ir.VectorType(ir.IntType(bits), 16 * lanes // bits)
    parts = [
        _call(
            builder,
            "llvm.x86." + kind,
            [_pick(builder, v, v, range(i, i + lanes)) for v in args],
            result,
        )
        for i in range(0, BLOCK, lanes)
    ]
    while len(parts) > 1:
        parts = [*parts[2:], _pick(builder, parts[0], parts[1], range(2 * parts[0].type.count))]
    return parts[0]


@intrinsic
def high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper half of the product of unsigned lanes."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = left.dtype.bitwidth
        if bits == 16 and (found := _on_x86(context, builder, "pmulhu.w", args, 16)):
            return found
        double = ir.VectorType(ir.IntType(2 * bits), left.lanes)
        product = builder.mul(*(builder.zext(factor, double) for factor in args))
        return builder.trunc(builder.lshr(product, double([bits] * left.lanes)), args[0].type)

    return left(left, right), codegen


def _saturating(operation: str) -> Any:
    @intrinsic
    def capped(_: Any, left: Any, right: Any) -> Any:
        name = f"llvm.{'us'[left.dtype.signed]}{operation}.sat.v{left.lanes}i{left.dtype.bitwidth}"
        return left(left, right), lambda context, builder, _, args: _call(
            builder, name, [args[0], _spread(context, builder, args[1], right, left)]
        )

    return capped


capped_sum, less = _saturating("add"), _saturating("sub")
"""The sum and the difference, which stop at the end of their type rather than wrap."""


@intrinsic
def paired_products(_: Any, left: Any, right: Any) -> Any:
    """left · right of signed 16-bit lanes, with each two neighbours added in 32 bits."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if found := _on_x86(context, builder, "pmadd.wd", args, 32):
            return found
        product = builder.mul(*(builder.sext(v, ir.VectorType(_INDEX, BLOCK)) for v in args))
        return builder.add(*(_pick(builder, product, product, range(i, BLOCK, 2)) for i in (0, 1)))

    return _Vector(types.int32)(left, right), codegen


@intrinsic
def push_bits(_: Any, bits: Any, mask: Any) -> Any:
    """Shift short lanes that end in 0 right by one, and put a comparison in the top bit."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        # As an average that is rounded up, for which processors have an instruction.
        double = ir.VectorType(_INDEX, bits.lanes)
        one, added = double([1] * bits.lanes), builder.sext(args[1], args[0].type)
        both = builder.add(builder.zext(args[0], double), builder.zext(added, double))
        return builder.trunc(builder.lshr(builder.add(both, one), one), args[0].type)

    return bits(bits, mask), codegen


@intrinsic
def as_floats(_: Any, vector: Any) -> Any:
    """Lanes of 32 bits below 2³¹, converted to float32."""
    result = _Vector(types.float32)
    return result(vector), lambda context, builder, _, args: builder.sitofp(
        args[0], context.get_value_type(result)
    )


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, added: Any) -> Any:
    """left · right + added in float32, rounded once or twice."""
    return left(left, right, added), lambda context, builder, _, args: _call(
        builder, f"llvm.fmuladd.v{LANES}f32", args
    )


@intrinsic
def ceiling(_: Any, vector: Any) -> Any:
    """As ``np.ceil``, of float64."""
    return vector(vector), lambda context, builder, _, args: _call(
        builder, f"llvm.ceil.v{DOUBLES}f64", args
    )


def aligned(size: int, dtype: str) -> np.ndarray:
    """An empty array that begins a cache line."""
    room = np.empty(size + 64, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size]


def _address(context: Any, builder: Any, signature: Any, args: Any, row: int = 0) -> Any:
    """Of the vector at an index of a pointer, or of an array, whose bounds are checked."""
    (target, index, *_), start = signature.args, args[0]
    vector, offset = _Vector(target.dtype, row), context.cast(builder, args[1], index, types.intp)
    offset = builder.mul(offset, offset.type(row or 1))
    if isinstance(target, types.Array):
        array = context.make_array(target)(context, builder, start)
        for end in offset, builder.add(offset, offset.type(vector.lanes - 1)):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
        start = array.data
    return builder.bitcast(
        builder.gep(start, [offset]), context.get_value_type(vector).as_pointer()
    )


@intrinsic
def load(_: Any, source: Any, index: Any) -> Any:
    """The vector from ``source[index]`` on."""
    return _Vector(source.dtype)(source, index), lambda context, builder, *call: builder.load(
        _address(context, builder, *call), align=1
    )


@intrinsic
def store(_: Any, target: Any, index: Any, vector: Any) -> Any:
    """Write a vector from ``target[index]`` on."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = _address(context, builder, signature, args)
        builder.store(builder.bitcast(args[2], place.type.pointee), place, align=1)

    return types.none(target, index, vector), codegen


@intrinsic
def fill_half(_: Any, target: Any, index: Any, value: Any) -> Any:
    """Write a number from ``target[index]`` on, as far as half a vector goes."""
    half = _Vector(target.dtype, 16 * LANES // target.dtype.bitwidth)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        run = _spread(context, builder, args[2], value, half)
        place = _address(context, builder, signature, args)
        builder.store(run, builder.bitcast(place, run.type.as_pointer()), align=1)

    return types.none(target, index, value), codegen


@intrinsic
def load_row(_: Any, source: Any, row: Any) -> Any:
    """A row of a table that is ``LANES`` wide."""
    return _Vector(source.dtype, LANES)(source, row), lambda context, builder, *call: builder.load(
        _address(context, builder, call[0], call[1], LANES), align=1
    )


@intrinsic
def store_row(_: Any, target: Any, row: Any, vector: Any) -> Any:
    """Write such a row."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, LANES), align=1)

    return types.none(target, row, vector), codegen


@intrinsic
def widened(_: Any, row: Any) -> Any:
    """Such a row, unsigned, in 32 bits."""
    result = _Vector(types.uint32)
    return result(row), lambda context, builder, _, args: builder.zext(
        args[0], context.get_value_type(result)
    )


@intrinsic
def as_integers(_: Any, vector: Any) -> Any:
    """Small whole numbers in float32, converted to int32."""
    result = _Vector(types.int32)
    return result(vector), lambda context, builder, _, args: builder.fptosi(
        args[0], context.get_value_type(result)
    )


@intrinsic
def trailing(_: Any, vector: Any) -> Any:
    """The trailing zeros of 64-bit lanes that are not 0."""
    return vector(vector), lambda context, builder, _, args: _call(
        builder, f"llvm.cttz.v{DOUBLES}i64", [args[0], cgutils.true_bit]
    )


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """As ``np.sqrt``, of float32."""
    return vector(vector), lambda context, builder, _, args: _call(
        builder, f"llvm.sqrt.v{LANES}f32", args
    )


@intrinsic
def polynomial(_: Any, vector: Any, factors: Any) -> Any:
    """As ``np.polyval(factors, vector)``, of float32 and a tuple."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, args[1])
        value, *rest = (_spread(context, builder, each, factors.dtype, vector) for each in numbers)
        for factor in rest:
            value = _call(builder, f"llvm.fmuladd.v{LANES}f32", [value, args[0], factor])
        return value

    return vector(vector, factors), codegen


def _choice(sign: str) -> Callable[[Any, Any, Any], Any]:
    def choose(builder: Any, a: Any, b: Any) -> Any:
        whole = isinstance(a.type.element, ir.IntType)
        return builder.select(
            (builder.icmp_unsigned if whole else builder.fcmp_ordered)(sign, a, b), a, b
        )

    return choose


def _in_pairs(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def paired(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda context, builder, _, args: combine(
            builder, args[0], _spread(context, builder, args[1], right, left)
        )

    return paired


def _across(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = args[0]
        while half := value.type.count // 2:
            halves = range(half), range(half, 2 * half)
            value = combine(builder, *(_pick(builder, value, value, lanes) for lanes in halves))
        return builder.extract_element(value, _INDEX(0))

    return intrinsic(lambda _, vector: (vector.dtype(vector), codegen))


smaller, larger = _in_pairs(_choice("<")), _in_pairs(_choice(">"))
"""As ``np.minimum`` and ``np.maximum``, of no signed integers; the second may be a number."""
total, lowest, highest = map(_across, (ir.IRBuilder.fadd, _choice("<"), _choice(">")))
"""The sum, the least and the greatest of the lanes, of floats."""


def shuffling(order: Any) -> Any:
    """A function of two vectors of 32 bits that gives a vector for each ``LANES`` of this order.

    Their lanes are numbered one after the other.
    """
    rows = np.reshape(order, (-1, LANES)).tolist()

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.pack_array(builder, [_pick(builder, args[0], args[1], row) for row in rows])

    return intrinsic(lambda _, left, right: (types.UniTuple(left, len(rows))(left, right), codegen))


def picking_bytes(order: Sequence[int]) -> Any:
    """A function that fills each 32 bits of a vector with these four of their bytes."""
    lanes, kind = [4 * word + byte for word in range(LANES) for byte in order], _Vector(types.uint8)

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        whole = builder.bitcast(args[0], context.get_value_type(kind))
        return _pick(builder, whole, whole, lanes)

    return intrinsic(lambda _, vector: (kind(vector), codegen))


odd_bytes = picking_bytes([1, 3, 1, 3])
"""The upper bytes of each two 16-bit lanes, twice over."""


@intrinsic
def add_two(_: Any, target: Any, index: Any, source: Any, start: Any) -> Any:
    """Add two floats from ``source[start]`` on to those from ``target[index]`` on, at once."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pair = ir.VectorType(context.get_value_type(target.dtype), 2).as_pointer()
        to, of = (
            builder.bitcast(_address(context, builder, types.none(*kinds), values), pair)
            for kinds, values in ((signature.args[:2], args[:2]), (signature.args[2:], args[2:]))
        )
        builder.store(builder.fadd(*(builder.load(at, align=1) for at in (to, of))), to, align=1)

    return types.none(target, index, source, start), codegen
