"""Single instructions on plain words, and hints to the compiler, that numba does not offer."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.core.types import Array, boolean, float64, int64, uint64
from numba.extending import intrinsic

I1, I8, I32, I64 = map(ir.IntType, (1, 8, 32, 64))


def instruction(emit: Callable[..., Any]) -> Any:
    """Make a function for compiled code of one that writes LLVM's. Its annotations are its types.

    An argument is cast to its type, unless that is a class such as `Value`. An `Array` comes as
    the address of its first entry. In place of a type may stand a function of those passed.
    """
    _, *annotations = inspect.get_annotations(emit).values()

    def lower(context: Any, builder: IRBuilder, signature: Any, values: list[Value]) -> Value:
        given = (
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        return emit(builder, *given)

    @intrinsic
    @functools.wraps(emit)
    def typed(_: Any, *passed: types.Type) -> Any:
        *arguments, result = (
            own if inspect.isclass(kind) else kind(*passed) if inspect.isfunction(kind) else kind
            for kind, own in zip(annotations, (*passed, None), strict=True)
        )
        return (result or types.void)(*arguments), lower

    return typed


def call(builder: IRBuilder, name: str, result: ir.Type, *arguments: Value) -> Value:
    """One of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def address(builder: IRBuilder, array: Value, index: Value, kind: ir.Type) -> Value:
    """Where an entry lies, with no check, as the beginning of a value of that kind."""
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


@instruction
def fma(builder: IRBuilder, a: float64, b: float64, c: float64) -> float64:
    """a b + c in one instruction where the CPU has it. fastmath would also reorder sums."""
    return call(builder, "llvm.fmuladd.f64", a.type, a, b, c)


@instruction
def bits_of(builder: IRBuilder, array: Array) -> uint64:
    """The width of an array's integers, as a constant."""
    return I64(array.type.pointee.width)


_Pointer: Any = lambda array, _: types.CPointer(array.dtype)  # noqa: E731


@instruction
def from_entry(builder: IRBuilder, array: Array, index: int64) -> _Pointer:
    """`array[index:]` as a bare pointer, from which an unrolled loop reads at constant offsets."""
    return builder.gep(array, [index])


_Words: Any = types.CPointer(int64)


@instruction
def words_from(builder: IRBuilder, array: Array, index: int64) -> _Words:
    """`array[index:].view(np.int64)` likewise, without the dozens of instructions that check it."""
    return address(builder, array, index, I64)


@instruction
def bits_from(builder: IRBuilder, array: Array, bit: int64) -> uint64:
    """A word whose lowest 57 or more bits are those of an array from that bit on."""
    first = builder.bitcast(array, I8.as_pointer())
    word = builder.load(address(builder, first, builder.lshr(bit, I64(3)), I64), align=1)
    return builder.lshr(word, builder.and_(bit, I64(7)))


@instruction
def set_bits(builder: IRBuilder, word: uint64) -> int64:
    return builder.ctpop(word)


@instruction
def lowest_bit(builder: IRBuilder, word: uint64) -> uint64:
    """Its place, or 64 if no bit is set."""
    return builder.cttz(word, I1(0))


@instruction
def high_product(builder: IRBuilder, left: uint64, right: uint64) -> uint64:
    """The upper half of the 128-bit product of two plain words."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(left, wide), builder.zext(right, wide))
    return builder.trunc(builder.lshr(product, wide(64)), I64)


@instruction
def select(builder: IRBuilder, condition: boolean, then: uint64, otherwise: uint64) -> uint64:
    """`then if condition else otherwise` for plain words, which LLVM may not make a branch."""
    chosen = builder.select(condition, then, otherwise)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@instruction
def appended(builder: IRBuilder, bits: uint64, condition: boolean) -> uint64:
    """`2 * bits + condition`, as one addition with carry. LLVM would make four steps of it."""
    unseen = builder.asm(ir.FunctionType(I64, [I64]), "", "=r,0", [bits], False)
    return builder.add(builder.add(unseen, bits), builder.zext(condition, I64))


@instruction
def copy_values(
    builder: IRBuilder, target: Array, to: int64, source: Array, start: int64, count: int64
) -> None:
    """`target[to : to + count] = source[start : start + count]` for integers that lie apart."""
    into, out_of = builder.gep(target, [to]), builder.gep(source, [start])
    cgutils.raw_memcpy(builder, into, out_of, count, target.type.pointee.width // 8)


@instruction
def exchange_bytes(
    builder: IRBuilder, data: Array, at: int64, array: Array, size: int64, into_array: boolean
) -> None:
    """Copy bytes between `data[at:]` and the start of a contiguous array of any type."""
    there, here = builder.gep(data, [at]), builder.bitcast(array, data.type)
    into, out_of = builder.select(into_array, here, there), builder.select(into_array, there, here)
    cgutils.raw_memcpy(builder, into, out_of, size, 1)


def _prefetch(locality: int) -> Any:
    @instruction
    def fetch(builder: IRBuilder, array: Array, index: int64) -> None:
        place, reading_data = address(builder, array, index, I8), (I32(0), I32(locality), I32(1))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, *reading_data)

    return fetch


# Ask for an entry to be brought into the second-level cache, or the first. Any index is safe.
prefetch, prefetch_near = _prefetch(2), _prefetch(3)


@instruction
def rarely(builder: IRBuilder, condition: boolean) -> boolean:
    """The condition, with a hint that keeps its branch out of the way of a hot loop."""
    return call(builder, "llvm.expect.i1", I1, condition, I1(0))


@instruction
def assume(builder: IRBuilder, condition: boolean) -> None:
    """A promise, from which the compiler may prove a later check needless."""
    builder.assume(condition)


@instruction
def never_inline(builder: IRBuilder) -> None:
    """Keep the function that calls this out of its callers' loops, and of their registers."""
    builder.function.attributes.add("noinline")


@instruction
def not_unrolled(builder: IRBuilder) -> None:
    """Keep the loop that calls this as it is. Unrolled, a short one has more ends to guess."""
    nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
    builder.call(nothing, [], attrs=["convergent", "nounwind", "readnone"])
