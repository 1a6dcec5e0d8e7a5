"""A job's `[parameters]`, and the arithmetic over them that any of its numbers may be.

`tables.number` and `tables.whole` hand text to the parameters that are active. So every key that
takes a number takes arithmetic, a checked point holds only numbers, and other text stays text.
"""

import contextlib
import graphlib
import math
from collections.abc import Collection, Iterator, Mapping
from contextvars import ContextVar
from fractions import Fraction
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.wording import shortened, suggestion
from mpilv.schema.arithmetic import NAME, Expression, as_number, parse

MOST_PARAMETERS = 200
_READ_AS_NUMBERS = ("inf", "infinity", "nan")
# Other functions' names, such as exp and n, are free: only a bracket makes them functions.
_RESERVED = ("sqrt", "round", "min", "max")

_active: ContextVar[tuple["Parameters", list[str]] | None] = ContextVar("parameters", default=None)


class Parameters:
    """Named numbers, which may be arithmetic over each other, in any order.

    Those in `swept` have no one value, and nor have those that depend on them. A fault in `table`
    is an InputError that names its key.
    """

    def __init__(self, table: Any, swept: Collection[str] = ()) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"parameters must be a table, such as {{ L = 64 }}, not {table!r}")
        self.names = list(dict.fromkeys([*table, *swept]))
        if len(self.names) > MOST_PARAMETERS:
            raise InputError(f"parameters may hold {MOST_PARAMETERS} names at most")
        self._swept = set(swept)
        self._values: dict[str, Fraction] = {}
        self._needs = {name: {name} for name in self.names}  # itself, and all that it depends on
        expressions = {}
        for name in self.names:
            with _naming(name):
                _check_name(name)
                if name not in swept:
                    expressions[name] = self._definition(table[name])
        for name in _in_order(expressions):
            self._needs[name] |= self._needed_by(expressions[name])
            if not self._needs[name] & self._swept:
                with _naming(name), _quoting(table[name]):
                    self._values[name] = expressions[name].value(self._values)

    def exactly(self, text: str) -> Fraction:
        """A fault is a ValueError, worded to follow a key."""
        with _quoting(text):
            expression = self._parsed(text)
            if swept := sorted(self._needed_by(expression) & self._swept):
                raise ValueError(f"it must be the same all over the sweep, which varies {swept[0]}")
            return expression.value(self._values)

    def used_by(self, text: str) -> set[str]:
        """The parameters that the value of `text` depends on, directly or through others."""
        return self._needed_by(parse(text))

    @contextlib.contextmanager
    def active(self) -> Iterator[list[str]]:
        """Make `evaluated` use these. The list gains each text that it is given."""
        texts: list[str] = []
        token = _active.set((self, texts))
        try:
            yield texts
        finally:
            _active.reset(token)

    def _definition(self, value: Any) -> Expression:
        if isinstance(value, str):
            with _quoting(value):
                return self._parsed(value)
        if isinstance(value, bool) or not isinstance(value, int | float):
            fix = "; to try several values, sweep it" if isinstance(value, list) else ""
            raise ValueError(f"must be a number or arithmetic, not {shortened(repr(value))}{fix}")
        if not math.isfinite(value):
            raise ValueError(f"must be a finite number, not {value}")
        return Expression((Fraction(str(value)),))  # The digits as typed, and not the float's.

    def _parsed(self, text: str) -> Expression:
        expression = parse(text)
        for name in expression.names:
            if name not in self._needs:
                fix = suggestion(name, self.names) if self.names else "define it in [parameters]"
                raise ValueError(f"{shortened(name)!r} is not a parameter; {fix}")
        return expression

    def _needed_by(self, expression: Expression) -> set[str]:
        return set[str]().union(*(self._needs[name] for name in expression.names))


def evaluated(value: Any) -> Any:
    """The number that a text stands for while a job is checked. Anything else as it is."""
    return as_number(exact_value(value)) if isinstance(value, str) and _active.get() else value


def exact_value(text: str) -> Fraction:
    """The same before it is rounded."""
    active = _active.get()
    assert active
    parameters, texts = active
    result = parameters.exactly(text)
    texts.append(text)
    return result


def parameter_names() -> list[str]:
    """Those of the job that is being checked."""
    return active[0].names if (active := _active.get()) else []


def _check_name(name: str) -> None:
    if not NAME.fullmatch(name):
        raise ValueError("needs a name of letters, digits and _ that begins with no digit")
    if name in _RESERVED or name.lower() in _READ_AS_NUMBERS:
        raise ValueError("has the name of a function or a number; rename it")


def _in_order(expressions: Mapping[str, Expression]) -> list[str]:
    """Each after those that it depends on."""
    graph = {name: expression.names for name, expression in expressions.items()}
    try:
        return [name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph]
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        fault = f"depends on itself, in a circle: {shortened(' -> '.join(circle))}"
        raise InputError(f"parameters.{circle[0]} {fault}") from None


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"parameters.{shortened(name)} {error}") from None


@contextlib.contextmanager
def _quoting(text: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot be {shortened(text)!r}: {error}") from None
