"""Vectors of integers as single values in compiled code: 8 of 64 bits, or 8 or 16 of 32.

LLVM maps them onto whatever vector registers the CPU has, with the same results. Left to itself it
would not vectorise these loops, or not on every CPU. A plain integer beside a vector is repeated.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import types
from numba.core.types import Array, int64, uint64
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from mpilv.jit.intrinsics import I32, I64, address, instruction

Vector = Any
LANES = 8
NARROW_LANES = 16


class VectorType(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        self.llvm = ir.VectorType(ir.IntType(bits), count)
        super().__init__(f"Vector{bits}x{count}")


def _vector_among(*kinds: types.Type) -> types.Type:
    return next((kind for kind in kinds if isinstance(kind, VectorType)), int64)


_Wide: Any = VectorType(64, LANES)
_Narrow: Any = VectorType(32, NARROW_LANES)
_Short: Any = VectorType(32, LANES)
_Alike: Any = _vector_among  # the vector among the arguments, or else a plain word
_Loaded: Any = lambda array, _: _Wide if array.dtype.bitwidth == 64 else _Narrow  # noqa: E731


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


def shuffled(builder: IRBuilder, first: Value, second: Value, order: Iterable[int]) -> Value:
    """Those lanes of the two, end to end."""
    lanes = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(lanes))


def repeated(builder: IRBuilder, value: Value, count: int) -> Value:
    blank = ir.VectorType(value.type, count)(None)
    return shuffled(builder, builder.insert_element(blank, value, I32(0)), blank, [0] * count)


def loaded(builder: IRBuilder, array: Value, index: Value, vector: ir.VectorType) -> Value:
    return builder.load(address(builder, array, index, vector), align=1)


@lower_cast(types.Boolean, VectorType)
@lower_cast(types.Integer, VectorType)
def _repeat(context: Any, builder: IRBuilder, kind: Any, vector: VectorType, value: Value) -> Value:
    entry = types.Integer.from_bitwidth(vector.bits, signed=False)
    return repeated(builder, context.cast(builder, value, kind, entry), vector.count)


def _define(name: str, *symbols: Callable[..., Any]) -> None:
    """Below numba's `overload`, which would compile a function for each pair of types."""

    def typed(left: types.Type, right: types.Type) -> VectorType | None:
        return vector if isinstance(vector := _vector_among(left, right), VectorType) else None

    def emit(context: Any, builder: IRBuilder, signature: Any, values: list[Value]) -> Value:
        both = zip(values, signature.args, strict=True)
        left, right = (context.cast(builder, *each, signature.return_type) for each in both)
        return getattr(builder, name)(left, right)

    for symbol in symbols:
        type_callable(symbol)(lambda _: typed)
        lower_builtin(symbol, VectorType, VectorType)(emit)
        lower_builtin(symbol, VectorType, types.Integer)(emit)
        lower_builtin(symbol, types.Integer, VectorType)(emit)


_define("add", operator.add, operator.iadd)
_define("sub", operator.sub)
_define("mul", operator.mul)
_define("and_", operator.and_)
_define("or_", operator.or_)
_define("xor", operator.xor)
_define("shl", operator.lshift)
_define("lshr", operator.rshift)


@instruction
def load(builder: IRBuilder, array: Array, index: int64) -> _Loaded:
    """From an array of 64-bit or 32-bit integers."""
    return loaded(builder, array, index, (_Wide if array.type.pointee == I64 else _Narrow).llvm)


@instruction
def load_short(builder: IRBuilder, array: Array, index: int64) -> _Short:
    """8 lanes of 32 bits, from an array whose entries have no sign and no more bits."""
    entries = loaded(builder, array, index, ir.VectorType(array.type.pointee, LANES))
    return builder.zext(entries, _Short.llvm)


@instruction
def store(builder: IRBuilder, array: Array, index: int64, lanes: Value) -> None:
    """Into an array of any integers, from their entry `index` on."""
    builder.store(lanes, address(builder, array, index, lanes.type), align=1)


@instruction
def gather(builder: IRBuilder, array: Array, places: Value) -> _Alike:
    """`array[places]` for a narrow vector or a plain word. Entries have 32 bits or fewer."""

    def entry(place: Value, wanted: ir.Type) -> Value:
        return builder.zext(builder.load(builder.gep(array, [builder.zext(place, I64)])), wanted)

    if not isinstance(places.type, ir.VectorType):
        return entry(places, I64)
    found = places.type(None)
    for lane in map(I32, range(places.type.count)):
        value = entry(builder.extract_element(places, lane), I32)
        found = builder.insert_element(found, value, lane)
    return found


def _halves(half: int) -> Any:
    @instruction
    def interleave(builder: IRBuilder, left: _Wide, right: _Wide) -> _Narrow:
        order = [2 * k + half + NARROW_LANES * side for k in range(LANES) for side in (0, 1)]
        a, b = (builder.bitcast(value, _Narrow.llvm) for value in (left, right))
        return shuffled(builder, a, b, order)

    return interleave


# The lower or upper 32 bits of two wide vectors, as one narrow vector.
low_halves, high_halves = _halves(0), _halves(1)


def _where(comparison: str) -> Any:
    @instruction
    def where(builder: IRBuilder, a: _Alike, b: _Alike, c: _Alike, d: _Alike) -> _Alike:
        return builder.select(builder.icmp_unsigned(comparison, a, b), c, d)

    return where


# where_below(a, b, c, d) is `c if a < b else d` in each lane, or for plain words. None has a sign.
where_below, where_equal = _where("<"), _where("==")


def has_top_bit(builder: IRBuilder, lanes: Value) -> Value:
    return builder.icmp_signed("<", lanes, lanes.type(None))


@instruction
def top_bits(builder: IRBuilder, lanes: Value) -> uint64:
    """A plain word whose bit k is the highest of lane k."""
    bits = builder.bitcast(has_top_bit(builder, lanes), ir.IntType(lanes.type.count))
    return builder.zext(bits, I64)


@instruction
def narrow_high_product(builder: IRBuilder, left: _Alike, right: _Alike) -> _Alike:
    """The upper half of the 64-bit product of 32-bit lanes."""
    count = left.type.count
    wide = ir.VectorType(I64, count // 2)
    a, b = builder.bitcast(left, wide), builder.bitcast(right, wide)
    low, half = (wide([value] * wide.count) for value in (2**32 - 1, 32))
    even = builder.mul(builder.and_(a, low), builder.and_(b, low))
    odd = builder.mul(builder.lshr(a, half), builder.lshr(b, half))
    even, odd = builder.bitcast(even, left.type), builder.bitcast(odd, left.type)
    return shuffled(builder, even, odd, [k + count * (k % 2) | 1 for k in range(count)])


@instruction
def low_product(builder: IRBuilder, left: _Wide, right: _Wide) -> _Wide:
    """The product of the low 32 bits of wide lanes, which is one instruction on any vector unit."""
    mask = _Wide.llvm([2**32 - 1] * LANES)
    return builder.mul(builder.and_(left, mask), builder.and_(right, mask))


@instruction
def matches_in_64(builder: IRBuilder, array: Array, at: int64, mask: int64, value: int64) -> uint64:
    """A bit for each of the 64 entries from `at` on: whether `entry & mask == value`."""
    entry = array.type.pointee
    entries = loaded(builder, array, at, ir.VectorType(entry, 64))
    masks, wanted = (repeated(builder, builder.trunc(each, entry), 64) for each in (mask, value))
    equal = builder.icmp_unsigned("==", builder.and_(entries, masks), wanted)
    return builder.bitcast(equal, I64)
