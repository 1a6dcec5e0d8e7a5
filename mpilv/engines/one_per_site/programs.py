"""Formulas as programs that a kernel runs, for when a table would be too large.

A program reads and writes `slots`, an array of floats of which each lattice needs its own copy of
`Programs.blank`. Before `run`, a kernel puts there what the formula sees:

- at `first_count(programs, place) + state`, the number of sites in that state; and their total
  after the last state. For the LATTICE, `see_lattice` does so.
- with `see_rates`, the named rates at a place.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.elementary import add, divide, exceeds, exp, log, power, rounded
from mpilv.jit.intrinsics import never_inline
from mpilv.jit.streams import Word
from mpilv.models.formula import LATTICE, Count, Formula, Named, Variable
from mpilv.models.formulas.intervals import Interval
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.transitions import NONE, SURE

_QUICK = ("*", "+", "-", "share", "/", "min", "max")
_OTHERS = ("^", "exp", "log", "sqrt", "abs", "negative", "round", "<", "<=", ">", ">=", "==", "!=")
_TIMES, _PLUS, _MINUS, _SHARE, _OVER, _MIN, _MAX = range(len(_QUICK))
_POWER, _EXP, _LOG, _SQRT, _ABS, _NEGATIVE, _ROUND, _LT, _LE, _GT, _GE, _EQ, _NE = range(
    len(_QUICK), len(_QUICK) + len(_OTHERS)
)
_INSTRUCTION = np.dtype([(name, np.uint32) for name in ("operation", "left", "right", "result")])
_PROGRAM = np.dtype([(name, np.uint32) for name in ("first", "end", "result")])


class Programs(NamedTuple):
    instructions: np.ndarray
    programs: np.ndarray
    blank: np.ndarray  # the slots, with the constants in theirs
    levels: np.ndarray  # by phase, class and named rate
    site_rates: np.ndarray  # for each named rate, its row in `Context.site_chances`, or NONE
    states: int


class Assembler:
    """Makes a program of each distinct formula. `numbers` says which."""

    def __init__(self, surroundings: Surroundings, every: Iterable[Formula]) -> None:
        table, formulas = surroundings.transitions, list(dict.fromkeys(every))
        self._formulas, self.numbers = formulas, {each: k for k, each in enumerate(formulas)}
        self._names = sorted(set[str]().union(*(formula.names for formula in formulas)))
        self._surroundings, self._states = surroundings, table.states
        self._slots = [0.0] * (3 * (table.states + 1) + 2 * len(self._names))
        self._instructions: list[tuple[int, ...]] = []
        programs = [self._program(formula) for formula in formulas]
        by_site = {name: row for row, name in enumerate(table.model.site_rates())}
        levels = np.empty((table.phases, len(table.model.landscape.class_names), len(self._names)))
        for k, name in enumerate(self._names):
            levels[..., k] = table.named_levels(name)
        self.programs = Programs(
            np.array(self._instructions, _INSTRUCTION),
            np.array(programs, _PROGRAM),
            np.array(self._slots),
            levels,
            np.array([by_site.get(name, NONE) for name in self._names], np.int64),
            table.states,
        )

    def _program(self, formula: Formula) -> tuple[int, int, int]:
        def slot(value: float) -> int:
            self._slots.append(value)
            return len(self._slots) - 1

        def operation(name: str, *operands: int) -> int:
            code, result = (_QUICK + _OTHERS).index(name), slot(0.0)
            self._instructions.append((code, operands[0], operands[-1], result))
            return result

        def leaf(step: float | Variable) -> int:
            if not isinstance(step, Variable):
                return slot(step)
            own, total = self.places(step)
            return operation("share", own, total) if total else own

        first, result = len(self._instructions), formula.fold(leaf, operation)
        return first, len(self._instructions), result

    def places(self, variable: Variable) -> tuple[int, int]:
        """Its slot, and for a share that of the total."""
        room = self._states + 1
        if isinstance(variable, Count):
            first = variable.place * room
            return first + variable.state % room, (first + room - 1) * variable.is_share
        assert isinstance(variable, Named)
        return 3 * room + variable.place * len(self._names) + self._names.index(variable.name), 0

    def fault(self, number: int, slots: np.ndarray) -> str:
        """The message for a program that gave no rate, with the slots as it left them."""
        places = {variable: self.places(variable) for variable in self._formulas[number].variables}
        values = {
            v: slots[k] / (max(slots[total], 1) if total else 1) for v, (k, total) in places.items()
        }
        seen = {variable: Interval(value, value) for variable, value in values.items()}
        return self._surroundings.fault(self._formulas[number], seen)


@inlined
def first_count(programs: Programs, place: int) -> Word:
    return u64(place * (programs.states + 1))


@inlined
def see_lattice(programs: Programs, slots: np.ndarray, counts: np.ndarray, sites: int) -> None:
    """From the species' counts, and the number of open sites."""
    first, empty = first_count(programs, LATTICE), sites
    for species in range(len(counts)):
        slots[first + u64(species + 1)] = counts[species]
        empty -= counts[species]
    slots[first], slots[first + u64(programs.states)] = empty, sites


@inlined
def see_rates(
    programs: Programs,
    slots: np.ndarray,
    place: int,
    levels: np.ndarray,
    site_chances: np.ndarray,
    site: Word,
) -> None:
    """`levels` are those of `programs` in the phase, and in the class of `site`."""
    first = first_count(programs, 3) + u64(place * len(levels))
    for name in range(len(levels)):
        value, row = levels[name], programs.site_rates[name]
        if row != NONE:
            rest = np.int32(site_chances[row + len(site_chances) // 2, site])
            value *= (site_chances[row, site] + rest / SURE) / SURE
        slots[first + u64(name)] = value


@inlined
def run(programs: Programs, number: Word, slots: np.ndarray) -> float:
    """A formula's value, which may be no rate."""
    program = programs.programs[number]
    for k in range(u64(program.first), u64(program.end)):
        instruction = programs.instructions[k]
        operation, a, b = instruction.operation, slots[instruction.left], slots[instruction.right]
        if operation == _TIMES:
            value = a * b
        elif operation == _PLUS:
            value = add(a, b)
        elif operation == _MINUS:
            value = add(a, -b)
        elif operation == _SHARE:
            value = a / max(b, 1.0)
        elif operation == _OVER:
            value = divide(a, b)
        elif operation == _MIN:
            value = np.minimum(a, b)
        elif operation == _MAX:
            value = np.maximum(a, b)
        else:
            value = _other_operation(operation, a, b)
        slots[instruction.result] = value
    return slots[program.result]


@outlined
def _other_operation(operation: int, a: float, b: float) -> float:
    never_inline()
    if operation == _POWER:
        return power(a, b)
    if operation == _EXP:
        return exp(a)
    if operation == _LOG:
        return log(a)
    if operation == _SQRT:
        return np.sqrt(a)
    if operation == _ROUND:
        return rounded(a)
    if operation < _LT:
        return abs(a) if operation == _ABS else -a
    above, below = exceeds(a, b), exceeds(b, a)
    results = below, 1 - above, above, 1 - below, 1 - above - below, above + below
    return results[operation - _LT]
