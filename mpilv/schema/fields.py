"""Classes whose annotated fields are checked in order, up to the first fault.

pydantic is not used, since it takes as long to start as numpy does, and every value here has a
check of our own, with a message that names the fix.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Self, Union, get_args, get_origin

# The checked values of the earlier fields. A check with a second parameter is given them.
Known = Mapping[str, Any]
_Checker = Callable[[Any, Known], Any]


class KeyProblem(ValueError):
    """A fault that belongs to one key of the table being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


@contextlib.contextmanager
def inside_key(key: str) -> Iterator[None]:
    """Make any fault within belong to `key`, or to a key inside its table."""
    try:
        yield
    except ValueError as error:
        raise _within(key, error) from None


def _within(key: str, error: ValueError) -> KeyProblem:
    inner = f".{error.key}" if isinstance(error, KeyProblem) else ""
    return KeyProblem(f"{key}{inner}", str(error))


class Check:
    """In `Annotated`: turns what is given into the annotated type, or raises ValueError."""

    def __init__(self, convert: Callable[..., Any], takes: str = "") -> None:
        self.convert, self.takes = convert, takes


class Field:
    """Required if `default` is `...`. A default is checked like any value."""

    def __init__(self, default: Any, alias: str | None = None, words: Any = None) -> None:
        self.default, self.alias, self.words = default, alias, words
        self.annotation: Any = Any

    def is_required(self) -> bool:
        return self.default is ...


def prepares_table(method: Any) -> Any:
    """Mark a class method that changes the table first. Later ones run before earlier ones."""
    method.__func__.role = "prepares"
    return method


def checks_together(method: Any) -> Any:
    """Mark a method that checks how the fields fit each other, and returns the instance."""
    method.role = "together"
    return method


class Checked:
    """Frozen, and equal if the class and the values are. No field goes without a check."""

    fields: ClassVar[dict[str, Field]] = {}

    def __init_subclass__(cls) -> None:
        fields: dict[str, Field] = {}
        for base in reversed(cls.__mro__[1:]):
            fields |= vars(base).get("_own_fields", {})
        own = {}
        for name, annotation in inspect.get_annotations(cls).items():
            if get_origin(annotation) is not ClassVar:
                given = vars(cls).get(name, ...)
                own[name] = given if isinstance(given, Field) else Field(given)
                own[name].annotation = annotation
        cls._own_fields, cls.fields = own, fields | own  # type: ignore[attr-defined]

    def __init__(self, **table: Any) -> None:
        vars(self).update(vars(self.from_table(table)))

    @classmethod
    def from_table(cls, table: Any) -> Self:
        if isinstance(table, cls):
            return table
        for change in reversed(cls._marked("prepares")):
            table = change(table)
        made = object.__new__(cls)
        known = vars(made)
        for name, key, default, checker in cls._checkers():
            if (value := table.get(key, default)) is ...:
                raise KeyProblem(key, "is missing; add it to the job")
            try:  # `inside_key` would slow the check of a large sweep.
                known[name] = checker(value, known)
            except ValueError as error:
                raise _within(key, error) from None
        for check in cls._marked("together"):
            made = check(made)
        return made

    @classmethod
    @functools.cache
    def _marked(cls, role: str) -> list[Any]:
        names = {name: None for base in reversed(cls.__mro__) for name in vars(base)}
        methods = (getattr(cls, name, None) for name in names)
        return [method for method in methods if getattr(method, "role", None) == role]

    @classmethod
    @functools.cache
    def _checkers(cls) -> list[tuple[str, str, Any, _Checker]]:
        fields = cls.fields.items()
        return [(name, f.alias or name, f.default, _checker(f.annotation)) for name, f in fields]

    def unchecked_copy(self, **changes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({values})"


def _informed(function: Callable[..., Any]) -> _Checker:
    later = list(inspect.signature(function).parameters.values())[1:]
    if later and later[0].default is later[0].empty:
        return function
    return lambda value, _: function(value)


@functools.cache
def _checker(annotation: Any, converted: bool = False) -> _Checker:
    """Text, None, tables and tuples are seen to. Any other type must be `converted` by a Check."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        first = _informed(parts[-1].convert)
        then = _checker(Annotated[parts[:-1]] if len(parts) > 2 else parts[0], True)
        return lambda value, known: then(first(value, known), known)
    if origin in (Union, UnionType) and parts[1:] == (NoneType,):
        given = _checker(parts[0], converted)
        return lambda value, known: None if value is None else given(value, known)
    if origin is tuple and parts[1:] == (...,):
        each = _checker(parts[0], converted)
        return lambda values, known: tuple(each(value, known) for value in values)
    if origin is dict:
        return functools.partial(_check_entries, _checker(parts[1], converted))
    if isinstance(annotation, type) and issubclass(annotation, Checked):
        return lambda table, _: annotation.from_table(table)
    if converted:
        return lambda value, _: value
    if annotation is str:
        return _check_text
    raise TypeError(f"a field of type {annotation} would go unchecked; annotate it with a Check")


def _check_text(value: Any, _: Known) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {value!r}")
    return value


def _check_entries(each: _Checker, table: Any, known: Known) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"must be a table, not {table!r}")
    checked = {}
    for key, value in table.items():
        with inside_key(key):
            checked[key] = each(value, known)
    return checked
