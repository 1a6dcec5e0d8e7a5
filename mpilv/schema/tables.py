"""Building blocks for the tables of a job file: strict values, and errors that name the fix."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar

from mpilv.base.wording import shortened
from mpilv.base.wording import suggestion as suggestion
from mpilv.schema.fields import Check, Checked, prepares_table
from mpilv.schema.fields import KeyProblem as KeyProblem
from mpilv.schema.fields import inside_key as inside_key
from mpilv.schema.parameters import evaluated

Value = TypeVar("Value")


def number(value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]. In a job it may be text with arithmetic."""
    found = evaluated(value)
    result = _real(found)
    if not (math.isfinite(result) and low <= result <= high):
        if math.isfinite(high):
            raise ValueError(f"must be between {low:g} and {high:g}, not {_shown(found, value)}")
        bound = f" of at least {low:g}" if math.isfinite(low) else ""
        raise ValueError(f"must be a finite number{bound}, not {_shown(found, value)}")
    return result + 0.0  # -0.0 would hash differently from 0.0


def positive(value: Any) -> float:
    """A finite number above 0, or arithmetic."""
    if (result := number(value)) <= 0:
        raise ValueError(f"must be above 0, not {_shown(evaluated(value), value)}")
    return result


def whole(value: Any, low: int = 0, high: int = 2**62) -> int:
    """A whole number in [low, high], or arithmetic; `1e4` counts as one."""
    found = evaluated(value)
    if isinstance(value, str) and isinstance(found, float):
        raise ValueError(f"must be a whole number, not {_shown(found, value)}; use round(...)")
    if (isinstance(found, bool) or not isinstance(found, Integral)) and number(found) % 1:
        raise ValueError(f"must be a whole number, not {found}")
    result = int(found)
    if result < low:
        raise ValueError(f"must be at least {low}, not {_shown(result, value)}")
    if result > high:
        raise ValueError(f"must be at most {high}, not {_shown(result, value)}")
    return result


def _real(value: Any) -> float:
    # Asking an abstract class is slow, and a large sweep has many numbers.
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        hint = "; write it without quotes" if isinstance(value, str) else ""
        raise ValueError(f"must be a number, not {shortened(repr(value))}{hint}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("must be a number of at most 300 digits") from None


def _shown(found: float, written: Any) -> str:
    text = shortened(str(found))
    return f"{text} (from {shortened(written)!r})" if isinstance(written, str) else text


def choice(value: Any, options: Iterable[str]) -> str:
    """One of `options`, whatever its case."""
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in options:
        raise ValueError(f"cannot be {value!r}; {suggestion(str(value), options)}")
    return word


def one_of(*options: str) -> Check:
    """For `Annotated[str, one_of("keep", "cull")]`."""
    *others, last = (f'`"{option}"`' for option in options)
    return Check(lambda value: choice(value, options), takes=f"{', '.join(others)} or {last}")


def number_between(low: float, high: float) -> Check:
    return Check(lambda value: number(value, low, high), takes=f"a number from {low:g} to {high:g}")


def whole_between(low: int, high: int) -> Check:
    takes = f"a whole number from {low:,} to {high:,}"
    return Check(lambda value: whole(value, low, high), takes=takes)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {value!r}")
    return value


Number = Annotated[float, Check(number, takes="a number")]
NonNegative = Annotated[float, Check(lambda value: number(value, 0), takes="a number from 0 up")]
Positive = Annotated[float, Check(positive, takes="a number above 0")]
Probability = Annotated[float, number_between(0, 1)]
Whole = Annotated[int, Check(whole, takes="a whole number from 0 up")]
Count = Annotated[int, Check(lambda value: whole(value, 1), takes="a whole number from 1 up")]
Flag = Annotated[bool, Check(flag, takes="`true` or `false`")]


def check_keys(
    table: Iterable[str], known: Collection[str], fault: str = "is not a known key"
) -> None:
    for key in table:
        if key not in known:
            raise KeyProblem(key, f"{fault}; {suggestion(str(key), known)}")


def checked_values(
    table: Mapping[str, Any], checks: Mapping[str, Callable[[Any], Value]]
) -> dict[str, Value]:
    """Of those keys that have a check."""
    values = {}
    for key in filter(checks.__contains__, table):
        with inside_key(key):
            values[key] = checks[key](table[key])
    return values


def each_value(table: Mapping[str, Any], check: Callable[[Any], Value]) -> dict[str, Value]:
    return checked_values(table, dict.fromkeys(table, check))


def required(table: Mapping[str, Any], key: str, check: Callable[[Any], Value], fix: str) -> Value:
    with inside_key(key):
        if key not in table:
            raise ValueError(f"is missing; {fix}")
        return check(table[key])


class Section(Checked):
    """A table of a job file. Each of its keys is `described`."""

    @prepares_table
    @classmethod
    def _known_keys_only(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise ValueError(f"must be a table, not {table!r}")
        check_keys(table, cls._field_names())
        return table

    @classmethod
    @functools.cache
    def _field_names(cls) -> dict[str, str]:
        """By their keys. Cached, as a survey may check tens of thousands of points."""
        return {field.alias or name: name for name, field in cls.fields.items()}

    def table(self) -> dict[str, Any]:
        """The values in their normal form, as a job file would give them."""
        values = {key: getattr(self, name) for key, name in self._field_names().items()}
        return {key: plain(value) for key, value in values.items() if value is not None}

    def changed(self) -> dict[str, Any]:
        """`table()` without its defaults, so that a later new key changes no stream."""
        defaults = {field.alias or name: field.default for name, field in type(self).fields.items()}
        return {key: value for key, value in self.table().items() if value != defaults.get(key)}


Kind = TypeVar("Kind", bound=Section)


def of_kind(table: Any, kinds: Mapping[str, type[Kind]]) -> Kind:
    """A table whose key `kind` says which section it is."""
    if not isinstance(table, Mapping):
        raise ValueError(f"must be a table with a kind ({', '.join(kinds)}), not {table!r}")
    kind = required(table, "kind", lambda k: choice(k, kinds), f"use one of: {', '.join(kinds)}")
    return kinds[kind].from_table({**table, "kind": kind})


def plain(value: Any) -> Any:
    """`value` as dicts, lists, strings and numbers."""
    if isinstance(value, str | int | float):
        return value
    if hasattr(value, "table"):
        return value.table()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def explain(error: ValueError) -> str:
    """The fault, as `dotted.key problem`."""
    return f"{getattr(error, 'key', '')} {error}".strip()
