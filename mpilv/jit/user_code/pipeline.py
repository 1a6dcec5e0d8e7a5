"""What numba does differently for a user's function. It builds on numba's custom pipelines."""

import math
import operator
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite.ir import ArrayType, GlobalVariable, LiteralStructType, Ret
from numba.core import cgutils, ir, types
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from mpilv.jit.intrinsics import I32, I64
from mpilv.jit.user_code import arrays
from mpilv.jit.user_code.facades import mistake

LINE_BITS = 32
_TABLE_BITS, _GOLDEN = 8, 0x9E3779B97F4A7C15
_ONE = 0x3FF0000000000000  # the bits of exp(0)


class _CheckingLower(Lower):
    """Checks arrays by site, and notes the line on each path that raises, and on no other."""

    def lower_inst(self, statement: Any) -> None:
        blocks = self.builder.function.blocks
        current, known = self.builder.block, len(blocks)
        super().lower_inst(statement)
        files = self.metadata["files"]
        if isinstance(statement, ir.Return) or statement.loc.filename not in files:
            return
        place = I64(files.index(statement.loc.filename) << LINE_BITS | statement.loc.line)
        for block in (current, *blocks[known:]):
            if isinstance(block.terminator, Ret):
                with self.builder.goto_block(block):  # A helper that raised has noted its own.
                    field = arrays.failure_field(self.builder, 0)
                    noted = self.builder.load(field)
                    is_first = self.builder.icmp_signed("==", noted, I64(0))
                    self.builder.store(self.builder.select(is_first, place, noted), field)

    def _typed(self, variable: Any) -> tuple[Any, Any]:
        return self.loadvar(variable.name), self.typeof(variable.name)

    def _is_checked(self, array: Any, index: Any) -> bool:
        (value, kind), place = self._typed(array), self._typed(index)
        if not (isinstance(kind, arrays.Numbered) and isinstance(place[1], types.Integer)):
            return False
        arrays.check_index(self.context, self.builder, kind, value, *place)
        return True

    def lower_getitem(
        self, result: Any, expression: Any, array: Any, index: Any, *more: Any
    ) -> Any:
        self._is_checked(array, index)
        return super().lower_getitem(result, expression, array, index, *more)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if isinstance(kind, types.NumpyFlatType):
            raise mistake("a write through .flat cannot be checked; index the array itself")
        if self._is_checked(array, index) and kind.mutable:
            dtype, new = kind.dtype, self._typed(value)
            if not isinstance(dtype, types.Float) and arrays.is_real(new[1]):
                text = f"a field of the type {dtype} cannot hold {{:.15g}}"
                arrays.check_value(self.context, self.builder, dtype, text, *new)
        return super().lower_setitem(array, index, value, signature)

    def lower_call(self, result: Any, expression: Any) -> Any:
        function = getattr(self.typeof(expression.func.name), "typing_key", None)
        if function in (math.exp, np.exp) and result == types.float64 and len(expression.args) == 1:
            power = self.context.cast(self.builder, *self._typed(expression.args[0]), result)
            return _remembered(self.builder, power, partial(super().lower_call, result, expression))
        return super().lower_call(result, expression)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        if operation in (operator.pow, operator.ipow) and isinstance(result, types.Integer):
            value, kind = self._typed(expression.rhs)
            power = self.context.cast(self.builder, value, kind, types.int64)
            is_negative = self.builder.icmp_signed("<", power, I64(0))  # numba would give 0.
            text = "a whole number has no power {:.15g}; make the base a float"
            arrays.fail_if(self.context, self.builder, is_negative, text, (value, kind))
        return super().lower_binop(result, expression, operation)


def _remembered(builder: Any, power: Any, compute: Callable[[], Any]) -> Any:
    """exp, from a table of recent results: a rate by Boltzmann or Fermi asks for few of them.

    An entry has the result's bits, and those XOR the power's, so one that a thread tore is no hit.
    """
    entry = LiteralStructType([I64, I64])
    kind, name = ArrayType(entry, 2**_TABLE_BITS), builder.module.get_unique_name("recent")
    table = GlobalVariable(builder.module, kind, name)
    table.linkage, table.initializer = "internal", kind([entry([I64(_ONE)] * 2)] * kind.count)
    bits = builder.bitcast(power, I64)
    place = builder.lshr(builder.mul(bits, I64(_GOLDEN)), I64(64 - _TABLE_BITS))
    value, check = (builder.gep(table, [I32(0), place, I32(k)]) for k in range(2))
    found = cgutils.alloca_once_value(builder, builder.load(value))
    is_new = builder.icmp_unsigned(
        "!=", builder.xor(builder.load(found), builder.load(check)), bits
    )
    with cgutils.if_unlikely(builder, is_new):
        new = builder.bitcast(compute(), I64)
        for word, target in ((new, found), (new, value), (builder.xor(new, bits), check)):
            builder.store(word, target)
    return builder.bitcast(builder.load(found), power.type)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckingLowering(NativeLowering):
    _name = "mpilv_checking_lowering"
    lowering_class = _CheckingLower


@register_pass(mutates_CFG=False, analysis_only=False)
class _SpareArrays(FunctionPass):
    """`for x in owner.method(…)` calls the one that `in_loops` names, which makes no array."""

    _name = "mpilv_spare_arrays"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        statements = [each for block in state.func_ir.blocks.values() for each in block.body]
        mentions = Counter(variable.name for each in statements for variable in each.list_vars())
        made = {each.target.name: each.value for each in statements if isinstance(each, ir.Assign)}

        def used_once(variable: Any, operation: str) -> Any:
            found = made.get(variable.name)
            is_such = isinstance(found, ir.Expr) and found.op == operation
            return found if is_such and mentions[variable.name] == 2 else None

        for loop in (e for e in made.values() if isinstance(e, ir.Expr) and e.op == "getiter"):
            call = used_once(loop.value, "call")
            if call and (method := used_once(call.func, "getattr")):
                method.attr = state.metadata["in_loops"].get(method.attr, method.attr)
        return True


def pipeline(
    files: list[str], in_loops: dict[str, str], on_error: Callable[[Exception, Any], None]
) -> type:
    """`on_error` hears of an error in a function before its callers wrap that in their own."""

    class Pipeline(Compiler):
        def define_pipelines(self) -> Any:
            self.state.metadata.update(files=files, in_loops=in_loops)
            (manager,) = super().define_pipelines()
            manager.passes = [
                (_CheckingLowering if each is NativeLowering else each, text)
                for each, text in manager.passes
            ]
            manager.add_pass_after(_SpareArrays, IRProcessing)
            manager.finalize()
            return [manager]

        def compile_extra(self, function: Any) -> Any:
            try:
                return super().compile_extra(function)
            except Exception as error:
                on_error(error, function.__code__)
                raise

    return Pipeline
