"""Vectors of bytes: 32 for the lanes of a bundle, and 64 for a cache line of adjacent sites.

The operations of `simd` work on both. A mask has all bits set in the lanes where something holds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, registry, types
from numba.core.types import Array, int64, uint32

from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import I1, I8, I32, I64, address, call, instruction
from mpilv.jit.simd import Vector, VectorType, has_top_bit, loaded, repeated, shuffled, top_bits

BYTE_LANES, WIDE = 32, 64
TABLE = 16  # entries that one instruction looks up
# By the feature of a CPU: its instruction for a table, and how many lanes that takes.
_SHUFFLES = {
    "+avx512bw": ("llvm.x86.avx512.pshuf.b.512", 64),
    "+avx2": ("llvm.x86.avx2.pshuf.b", 32),
    "+ssse3": ("llvm.x86.ssse3.pshuf.b.128", 16),
}
_TABLE = ir.VectorType(I8, TABLE)
_Bytes: Any = VectorType(8, BYTE_LANES)
_Line: Any = VectorType(8, WIDE)
_Words: Any = VectorType(64, 4)
_Widened: Any = lambda lanes: VectorType(2 * lanes.bits, BYTE_LANES)  # noqa: E731
_Rows: Any = types.UniTuple(int64, 3)
_Eight: Any = types.UniTuple(_Bytes, 8)


def _has(feature: str) -> bool:
    return feature in registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def _loader(kind: Any) -> Any:
    @instruction
    def load(builder: IRBuilder, array: Array, index: int64) -> kind:
        return loaded(builder, array, index, kind.llvm)

    return load


# From an entry of an array on: 32 bytes, the same as four words, or WIDE bytes.
load_bytes, load_words, load_wide = _loader(_Bytes), _loader(_Words), _loader(_Line)
lanes_of = top_bits  # a plain word with a bit for each lane of a mask


@instruction
def as_bytes(builder: IRBuilder, words: _Words) -> _Bytes:
    return builder.bitcast(words, _Bytes.llvm)


@instruction
def as_wide(builder: IRBuilder, eight_words: Value) -> _Line:
    return builder.bitcast(eight_words, _Line.llvm)


@instruction
def all_bytes(builder: IRBuilder, value: _Bytes) -> _Bytes:
    return value


@instruction
def widened(builder: IRBuilder, lanes: Value) -> _Widened:
    """To twice as many bits each."""
    return builder.zext(lanes, ir.VectorType(ir.IntType(2 * lanes.type.element.width), BYTE_LANES))


def _summing(name: str) -> Any:
    @instruction
    def change(builder: IRBuilder, sums: Array, index: int64, lanes: Value) -> None:
        longs = ir.VectorType(I64, BYTE_LANES)
        place = address(builder, sums, index, longs)
        after = getattr(builder, name)(builder.load(place, align=1), builder.zext(lanes, longs))
        builder.store(after, place, align=1)

    return change


# Lanes of either width, to or from 32 entries of an array of 64-bit integers.
add_to, take_from = _summing("add"), _summing("sub")


def _comparison(method: str, symbol: str) -> Any:
    @instruction
    def compare(builder: IRBuilder, left: _Bytes, right: _Bytes) -> _Bytes:
        return builder.sext(getattr(builder, method)(symbol, left, right), _Bytes.llvm)

    return compare


# Masks. `less` takes bytes as signed, which is one instruction where `lower` needs two.
less, lower = _comparison("icmp_signed", "<"), _comparison("icmp_unsigned", "<")
equal, unequal = _comparison("icmp_unsigned", "=="), _comparison("icmp_unsigned", "!=")


@instruction
def floored_difference(builder: IRBuilder, left: _Bytes, right: _Bytes) -> _Bytes:
    """`max(left - right, 0)`, of bytes without a sign."""
    return call(builder, "llvm.usub.sat.v32i8", _Bytes.llvm, left, right)


@instruction
def where(builder: IRBuilder, mask: _Bytes, then: _Bytes, otherwise: _Bytes) -> _Bytes:
    return builder.select(has_top_bit(builder, mask), then, otherwise)


@instruction
def mask_of(builder: IRBuilder, lanes: uint32) -> _Bytes:
    """The way back from `lanes_of`."""
    bits = builder.bitcast(lanes, ir.VectorType(I1, BYTE_LANES))
    if not _has("+avx512bw"):  # LLVM would take that apart bit by bit.
        copies = builder.bitcast(repeated(builder, lanes, BYTE_LANES // 4), _Bytes.llvm)
        order = [k // 16 * 16 + k // 8 for k in range(BYTE_LANES)]
        own = _Bytes.llvm([1 << k % 8 for k in range(BYTE_LANES)])
        spread = builder.and_(shuffled(builder, copies, copies, order), own)
        bits = builder.icmp_unsigned("==", spread, own)
    return builder.sext(bits, _Bytes.llvm)


def _found(builder: IRBuilder, table: Value, index: Value) -> Value:
    """By the widest instruction that the CPU has, or else lane by lane."""
    count, nothing = index.type.count, index.type(None)
    for feature, (name, lanes) in _SHUFFLES.items():
        if lanes <= count and _has(feature):
            tables = shuffled(builder, table, table, [k % table.type.count for k in range(lanes)])
            parts = [
                call(builder, name, tables.type, tables, shuffled(builder, index, index, some))
                for some in (range(k, k + lanes) for k in range(0, count, lanes))
            ]
            while len(parts) > 1:
                parts = _paired(builder, parts, 1, [[*range(2 * parts[0].type.count)]])
            return parts[0]
    places, found = builder.and_(index, index.type([TABLE - 1] * count)), nothing
    for lane in map(I32, range(count)):
        entry = builder.extract_element(table, builder.extract_element(places, lane))
        found = builder.insert_element(found, entry, lane)
    return builder.select(has_top_bit(builder, index), nothing, found)


@instruction
def load_table(builder: IRBuilder, array: Array, index: int64) -> _Bytes:
    """TABLE bytes, twice."""
    table = loaded(builder, array, index, _TABLE)
    return shuffled(builder, table, table, [k % TABLE for k in range(BYTE_LANES)])


@instruction
def look_up(builder: IRBuilder, table: _Bytes, index: _Bytes) -> _Bytes:
    """`table[index % TABLE]` in each lane, or 0 where the index has its top bit set."""
    return _found(builder, table, index)


@instruction
def take_wide(builder: IRBuilder, array: Array, start: int64, index: _Line) -> _Line:
    """The same for WIDE lanes, in the table that begins at `array[start]`."""
    return _found(builder, loaded(builder, array, start, _TABLE), index)


@inlined
def look_up_any(table: np.ndarray, start: int, index: Vector, entries: int) -> Vector:
    found = look_up(load_table(table, start), index & 15)
    for low in range(TABLE, entries, TABLE):
        found = where(lower(index, low), found, look_up(load_table(table, start + low), index & 15))
    return found


def _paired(builder: IRBuilder, rows: list[Value], apart: int, orders: list[Any]) -> list[Value]:
    pairs = [(rows[k], rows[k + apart]) for k in range(len(rows)) if not k & apart]
    return [shuffled(builder, *pair, order) for pair in pairs for order in orders]


def _columns(builder: IRBuilder, rows: list[Value]) -> list[Value]:
    """Of 32 rows of TABLE bytes, or of twice as many.

    x86 interleaves bytes only within 16, so squares of that side are transposed, and then joined.
    """
    size = rows[0].type.count
    rows = _paired(builder, rows, TABLE, [range(2 * size)])
    places = [(first + k // 2, k % 2) for first in range(0, 2 * size, 16) for k in range(16)]
    within = [[place + part + 2 * size * side for place, side in places] for part in (0, 8)]
    for _ in range(4):
        rows = _paired(builder, rows, 8, within)
    orders = [[first + k % 16 + k // 16 * size for k in range(32)] for first in range(0, size, 16)]
    return [shuffled(builder, each, each, order) for order in orders for each in rows]


@instruction
def transpose(
    builder: IRBuilder, target: Array, to: _Rows, source: Array, start: _Rows, table: Value
) -> None:
    """32 rows of 32 bytes as columns, looked up in a table unless that is None.

    `start` and `to` each say where row 0 begins, and how much later rows 1 and 2 do. The others
    follow likewise.
    """

    def rows_of(array: Value, places: Value) -> list[Value]:
        first, odd, even = cgutils.unpack_tuple(builder, places)
        rows = [builder.gep(array, [first])]
        for k in range(1, BYTE_LANES):
            rows.append(builder.gep(rows[-1], [odd]) if k % 2 else builder.gep(rows[-2], [even]))
        return rows

    starts, places = rows_of(source, start), rows_of(target, to)
    part = _Bytes.llvm if _has("+avx512bw") else _TABLE  # What 16 registers hold.
    for first in range(0, BYTE_LANES, part.count):
        columns = _columns(builder, [loaded(builder, row, I32(first), part) for row in starts])
        for column, place in zip(columns, places[first:], strict=False):
            found = _found(builder, table, column) if table.type == _Bytes.llvm else column
            builder.store(found, builder.bitcast(place, _Bytes.llvm.as_pointer()), align=1)


@instruction
def fetch_rows(builder: IRBuilder, array: Array, start: int64, places: Array, at: int64) -> _Eight:
    """Eight vectors: in each lane, the bytes of an array from `start + 8 * place` on.

    The lanes' places stand from `at` on. It reads TABLE bytes at each. Plain loads and
    a transposition beat AVX2's gathers.
    """
    first = address(builder, array, start, I64)
    # Behind this, LLVM cannot prepare 32 addresses outside a loop, and then spill them.
    kind = ir.FunctionType(first.type, [first.type])
    first = builder.asm(kind, "", "=r,0,~{memory}", [first], True)
    held = builder.gep(places, [at])
    own = (builder.load(builder.gep(held, [I32(lane)])) for lane in range(BYTE_LANES))
    rows = [loaded(builder, first, builder.zext(place, I64), _TABLE) for place in own]
    return cgutils.pack_array(builder, _columns(builder, rows)[:8])
