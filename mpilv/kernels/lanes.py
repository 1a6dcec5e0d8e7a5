"""Vectors of integers as single values in compiled code: 8 of 64 bits, or 16 of 32 bits.

LLVM maps them onto whatever vector registers the CPU has, with the same results. Left to itself it
would not vectorise these loops, or not on every CPU. A plain integer beside a vector is repeated.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
NARROW_LANES = 16
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits, self.count = bits, 512 // bits
        super().__init__(f"Lanes{bits}")


_wide, _narrow = _LanesType(64), _LanesType(32)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(kind.bits), kind.count))


def _repeated(builder: Any, value: Any, count: int) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, count), None)
    first = builder.insert_element(blank, value, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_I32, count), None))


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vector = signature.return_type
    entry = types.Integer.from_bitwidth(vector.bits, signed=False)
    return [
        value
        if kind == vector
        else _repeated(builder, context.cast(builder, value, kind, entry), vector.count)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(ir.IntType(kind.dtype.bitwidth), count)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _define(symbols: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*_operands(context, builder, signature, values))

        return _vector_among(left, right)(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]
        if _vector_among(left, right):
            return lambda left, right: apply(left, right)
        return None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True, "_nrt": False})(choose)


_define((operator.add, operator.iadd), "add")
_define((operator.sub,), "sub")
_define((operator.mul,), "mul")
_define((operator.and_,), "and_")
_define((operator.or_,), "or_")
_define((operator.xor,), "xor")
_define((operator.lshift,), "shl")
_define((operator.rshift,), "lshr")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """From an array of 64-bit or 32-bit integers."""
    lanes = _wide if array.dtype.bitwidth == 64 else _narrow

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], lanes.count)
        return builder.load(address, align=1)

    return lanes(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Into an array of any integers, from their entry `index` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], lanes.count)
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=1)

    return types.void(array, types.int64, lanes), emit


def _halves(half: int) -> Any:
    @intrinsic
    def interleave(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = ir.VectorType(_I32, NARROW_LANES)
            order = [2 * k + half + NARROW_LANES * side for k in range(LANES) for side in (0, 1)]
            a, b = (builder.bitcast(value, vector) for value in values)
            return builder.shuffle_vector(a, b, ir.Constant(vector, order))

        return _narrow(_wide, _wide), emit

    return interleave


# The lower or upper 32 bits of two wide vectors, as one narrow vector.
low_halves, high_halves = _halves(0), _halves(1)


def _where(comparison: str) -> Any:
    @intrinsic
    def where(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a, b, first, second = _operands(context, builder, signature, values)
            return builder.select(builder.icmp_unsigned(comparison, a, b), first, second)

        return _vector_among(left, right)(left, right, then, otherwise), emit

    return where


# where_below(a, b, c, d) is `c if a < b else d` in each lane.
where_below, where_equal = _where("<"), _where("==")


@intrinsic
def bits_below(_: Any, left: Any, right: Any) -> Any:
    """A plain word whose bit k says whether lane k of `left` is below that of `right`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _operands(context, builder, left(left, right), values)
        below = builder.icmp_unsigned("<", *vectors)
        return builder.zext(builder.bitcast(below, ir.IntType(left.count)), _I64)

    return types.uint64(left, right), emit


@intrinsic
def where_bit(_: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    """Lane k is that of `then` if bit k of a plain word is set, else that of `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.trunc(values[0], ir.IntType(otherwise.count))
        flags = builder.bitcast(chosen, ir.VectorType(ir.IntType(1), otherwise.count))
        return builder.select(
            flags, *_operands(context, builder, otherwise(then, otherwise), values[1:])
        )

    return otherwise(types.uint64, then, otherwise), emit


@intrinsic
def narrow_high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper half of the 64-bit product of narrow lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow = _operands(context, builder, signature, values)
        wide = ir.VectorType(_I64, LANES)
        a, b = (builder.bitcast(value, wide) for value in narrow)
        low, half = ir.Constant(wide, [2**32 - 1] * LANES), ir.Constant(wide, [32] * LANES)
        even = builder.mul(builder.and_(a, low), builder.and_(b, low))
        odd = builder.mul(builder.lshr(a, half), builder.lshr(b, half))
        both = (builder.bitcast(product, narrow[0].type) for product in (even, odd))
        order = [k + NARROW_LANES * (k % 2) | 1 for k in range(NARROW_LANES)]
        return builder.shuffle_vector(*both, ir.Constant(narrow[0].type, order))

    return _narrow(left, right), emit


@intrinsic
def low_product(_: Any, left: Any, right: Any) -> Any:
    """The product of the low 32 bits of wide lanes, which is one instruction on any vector unit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = ir.Constant(ir.VectorType(_I64, LANES), [2**32 - 1] * LANES)
        a, b = (builder.and_(v, mask) for v in _operands(context, builder, signature, values))
        return builder.mul(a, b)

    return _wide(left, right), emit


@intrinsic
def matches_in_64(_: Any, array: Any, index: Any, mask: Any, value: Any) -> Any:
    """How many of 64 entries from `index` on have `entry & mask == value`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = builder.load(_address(context, builder, array, values[0], values[1], 64), align=1)
        masks, wanted = (
            _repeated(builder, builder.trunc(v, entries.type.element), 64) for v in values[2:]
        )
        equal = builder.icmp_unsigned("==", builder.and_(entries, masks), wanted)
        return builder.ctpop(builder.bitcast(equal, _I64))

    return types.int64(array, types.int64, types.int64, types.int64), emit


@intrinsic
def set_bits(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.uint64), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Its place, or 64 if no bit is set."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), emit


@intrinsic
def high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper half of the 128-bit product of two plain words."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), _I64)

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic
def select(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """`then if condition else otherwise` for plain words, which LLVM may not make a branch."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.uint64(types.boolean, types.uint64, types.uint64), emit


@intrinsic
def copy_values(_: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    """`target[to : to + count] = source[start : start + count]`, with no test for overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        into = _address(context, builder, target, values[0], values[1], 1)
        out_of = _address(context, builder, source, values[2], values[3], 1)
        cgutils.raw_memcpy(builder, into, out_of, values[4], target.dtype.bitwidth // 8)

    return types.void(target, types.int64, source, types.int64, types.int64), emit


def _prefetch(locality: int) -> Any:
    @intrinsic
    def fetch(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            pointer = ir.IntType(8).as_pointer()
            kind = ir.FunctionType(ir.VoidType(), [pointer, _I32, _I32, _I32])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            address = _address(context, builder, array, values[0], values[1], 1)
            reading_data = [_I32(0), _I32(locality), _I32(1)]
            builder.call(function, [builder.bitcast(address, pointer), *reading_data])

        return types.void(array, types.int64), emit

    return fetch


# Ask for an entry to be brought into the second-level cache, or the first. Any index is safe.
prefetch, prefetch_near = _prefetch(2), _prefetch(3)


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """The condition, with a hint that keeps its branch out of the way of a hot loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [values[0], bit(0)])

    return types.boolean(types.boolean), emit


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the function that calls this out of its callers' loops, and of their registers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), emit
