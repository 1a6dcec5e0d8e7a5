"""Arrays by site. They are numpy's, except that no index counts from the end, nothing is rounded
or cut to fit, and the states keep their counts.

The counts lie just before the states in one buffer. So the states are an array like any other.
"""

import ctypes
import operator
from collections.abc import Mapping
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import from_dtype
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from mpilv.jit.intrinsics import I64

_SYMBOL, _DOUBLE = "mpilv_failure", ir.DoubleType()


class Failure(ctypes.Structure):
    """What compiled code leaves behind when it raises: where, and two numbers for the message."""

    _fields_ = [("place", ctypes.c_int64), ("numbers", ctypes.c_double * 2)]


FAILURE = Failure()
llvmlite.binding.add_symbol(_SYMBOL, ctypes.addressof(FAILURE))


class Misuse(Exception):
    """Its text has fields for `Failure.numbers`."""


def failure_field(builder: Any, position: int) -> Any:
    kind = ir.LiteralStructType([I64, _DOUBLE, _DOUBLE])
    known = builder.module.globals.get(_SYMBOL)
    record = ir.GlobalVariable(builder.module, kind, _SYMBOL) if known is None else known
    return cgutils.gep_inbounds(builder, record, 0, position)


def fail_if(context: Any, builder: Any, condition: Any, text: str, *numbers: Any) -> None:
    """Each of `numbers` is a value with its type."""
    with cgutils.if_unlikely(builder, condition):
        for position, (value, kind) in enumerate(numbers, 1):
            real = context.cast(builder, value, kind, types.float64)
            builder.store(real, failure_field(builder, position))
        context.call_conv.return_user_exc(builder, Misuse, (text,))


@intrinsic(prefer_literal=True)
def require(_: Any, condition: Any, text: Any, first: Any, second: Any) -> Any:
    """Raise `Misuse` unless the condition holds. The text is written out in the call."""
    if not isinstance(text, types.StringLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        numbers = zip(values[2:], signature.args[2:], strict=True)
        fail_if(context, builder, builder.not_(values[0]), text.literal_value, *numbers)

    return types.void(types.boolean, text, types.float64, types.float64), emit


class Numbered(types.Array):
    def __init__(self, dtype: Any, noun: str, readonly: bool = False) -> None:
        self.noun = noun
        name = f"array({dtype}, by {noun}{', read-only' * readonly})"
        super().__init__(dtype, 1, "C", readonly=readonly, name=name)

    @property
    def key(self) -> Any:
        return self.name


class States(Numbered):
    """numba takes it for read-only, so nothing changes it but the assignments below."""

    def __init__(self, species: int) -> None:
        super().__init__(types.int8, "site", readonly=True)
        self.species, self.name = species, f"array(int8, of {species + 1} states)"


for _kind in (Numbered, States):
    register_model(_kind)(models.ArrayModel)


def site_arrays(species: int, fields: Mapping[str, str]) -> dict[str, Numbered]:
    """The types of the states, of their counts, and of fields."""
    own = {name: Numbered(from_dtype(np.dtype(dtype)), "site") for name, dtype in fields.items()}
    return {"state": States(species), "counts": Numbered(types.int64, "state", readonly=True)} | own


def check_index(context: Any, builder: Any, kind: Numbered, array: Any, *index: Any) -> Any:
    """`index` is a value and its type. Return the entry's address."""
    entries = context.make_array(kind)(context, builder, array)
    length = builder.extract_value(entries.shape, 0)  # as in numba's own check, which then goes
    place, last = context.cast(builder, *index, types.int64), builder.sub(length, I64(1))
    text = f"there is no {kind.noun} {{:.15g}}, only 0 to {{:.15g}}"
    is_outside = builder.or_(
        builder.icmp_signed("<", place, I64(0)), builder.icmp_signed(">=", place, length)
    )
    builder.assume(builder.icmp_signed(">=", length, I64(0)))  # Then they are one comparison.
    fail_if(context, builder, is_outside, text, index, (last, types.int64))
    return builder.gep(entries.data, [place])


def check_value(context: Any, builder: Any, dtype: Any, text: str, value: Any, kind: Any) -> Any:
    """That a field of whole numbers can hold it. Return it as a 64-bit one."""
    low, high = (0, 1) if dtype == types.boolean else (dtype.minval, dtype.maxval)
    if isinstance(kind, types.Float):
        real = context.cast(builder, value, kind, types.float64)
        is_huge = builder.or_(
            builder.fcmp_unordered("<", real, _DOUBLE(-(2.0**63))),
            builder.fcmp_unordered(">=", real, _DOUBLE(2.0**63)),
        )
        fail_if(context, builder, is_huge, text, (value, kind))
        whole = builder.fptosi(real, I64)
        has_fraction = builder.fcmp_ordered("!=", builder.sitofp(whole, _DOUBLE), real)
        fail_if(context, builder, has_fraction, text, (value, kind))
    else:
        whole = context.cast(builder, value, kind, types.int64)
    is_outside = builder.icmp_unsigned(">", builder.sub(whole, I64(low)), I64(high - low))
    fail_if(context, builder, is_outside, text, (value, kind))
    return whole


@intrinsic
def _set_state(_: Any, states: Any, site: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = check_index(context, builder, states, values[0], values[1], site)
        text = f"there is no state {{:.15g}}, only 0 to {states.species}"
        new = check_value(context, builder, types.int8, text, values[2], state)
        old = builder.sext(builder.load(address), I64)
        is_blocked = builder.icmp_unsigned(">", old, I64(states.species))
        with builder.if_else(is_blocked, False) as (blocked, is_open):
            with blocked:
                is_filled = builder.icmp_signed(">", new, I64(0))
                problem = "the site {:.15g} is blocked, and can hold nothing"
                fail_if(context, builder, is_filled, problem, (values[1], site))
            with is_open:
                is_unknown = builder.icmp_unsigned(">", new, I64(states.species))
                fail_if(context, builder, is_unknown, text, (new, types.int64))
                builder.store(builder.trunc(new, address.type.pointee), address)
                data = context.make_array(states)(context, builder, values[0]).data
                counts = builder.gep(
                    builder.bitcast(data, I64.as_pointer()), [I64(-states.species - 1)]
                )
                for position, change in ((old, -1), (new, 1)):
                    count = builder.gep(counts, [position])
                    builder.store(builder.add(builder.load(count), I64(change)), count)

    return types.void(states, site, state), emit


def is_real(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Float | types.Boolean)


def _set_one(states: Any, index: Any, value: Any) -> None:
    _set_state(states, index, value)


def _set_listed(states: Any, index: Any, value: Any) -> None:
    """Both are copied first, as either may be a view of the states."""
    require(len(value) == len(index), "{:.15g} states for {:.15g} sites", len(value), len(index))
    sites, new = index.copy(), np.asarray(value).copy()
    for position in range(len(sites)):
        _set_state(states, sites[position], new[position])


def _fill_listed(states: Any, index: Any, value: Any) -> None:
    for site in index.copy():
        _set_state(states, site, value)


def _set_marked(states: Any, index: Any, value: Any) -> None:
    require(
        len(index) == len(states), "a mask of {:.15g} for {:.15g} sites", len(index), len(states)
    )
    states[np.flatnonzero(index)] = value


def _set_slice(states: Any, index: Any, value: Any) -> None:
    first, end, step = index.indices(len(states))
    states[np.arange(first, end, step)] = value


@overload(operator.setitem, strict=False, jit_options={"forceinline": True})
def _assignment(states: Any, index: Any, value: Any) -> Any:
    if not isinstance(states, States):
        return None
    if isinstance(index, types.Integer):
        return _set_one if is_real(value) else None
    if isinstance(index, types.Array) and index.ndim == 1:
        listed = _fill_listed if is_real(value) else _set_listed
        return _set_marked if index.dtype == types.boolean else listed
    return _set_slice if isinstance(index, types.SliceType) else None
