"""Values by year: a column of a table, or a list of choices."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpilv.maps.keys import fetch_column, place_of_row
from mpilv.schema.descriptions import Key
from mpilv.schema.tables import (
    KeyProblem,
    check_keys,
    checked_values,
    flag,
    inside_key,
    number,
    required,
    whole,
)
from mpilv.store.inputs import InputArray

SERIES_KEYS = {
    "series": Key(
        "a file's name",
        "A table with a header, and a row for each `every` steps, from the top. The name counts "
        "from the job file's folder.",
    ),
    "column": Key("a heading", "That of the table's values.", "its only column"),
    "every": Key("as `low_steps`, and whole for draws", "The steps that a row or a choice lasts."),
    "repeat": Key(
        "`true` or `false`",
        "Begin again after the last row. Otherwise a run that outlasts the table is refused.",
        "`false`",
    ),
    "draw": Key(
        "`true` or `false`",
        "Each realization draws every row at random. Tables and `choices` with the same `every`, "
        "length and weights draw the same place.",
        "`false`",
    ),
    "choices": Key("a list of values", "In place of a table: values to draw from."),
    "weights": Key("a list of numbers from 0 up", "The odds of the `choices`.", "equal"),
}
SERIES_HINT = 'for a table of years, write { series = "years.csv", column = "birth", every = 12 }'
_OF_A_TABLE = ("series", "column", "every", "repeat", "draw")
_OF_CHOICES = ("choices", "weights", "every")
Level = Callable[[Any], float]  # checks one value


@dataclass(frozen=True)
class Series:
    """Each of `levels` lasts `every` steps. They come in order, or are drawn by their `shares`."""

    levels: tuple[float, ...]
    every: float
    shares: tuple[float, ...] = ()
    repeat: bool = False
    column: InputArray | None = field(default=None, compare=False)

    @property
    def end(self) -> float:
        """The time at which it runs out."""
        if self.repeat or self.shares:
            return math.inf
        return round(len(self.levels) * self.every, 6)

    def table(self) -> dict[str, Any]:
        """Without `repeat`, so that a run which has come to the last row can be extended."""
        if self.column:
            drawn = {"draw": True} if self.shares else {}
            return {"series": self.column.table(), "every": self.every} | drawn
        return {"choices": list(self.levels), "weights": list(self.shares), "every": self.every}

    def check_lasts(self, time: float, key: str) -> None:
        """Up to the time that `key` gives."""
        if self.column and time > self.end:
            raise KeyProblem(
                key,
                f"is {time:,}, but the {len(self.levels):,} rows of {self.column.name} last only "
                f"{self.end:,} steps; add rows, or give the series repeat = true or draw = true",
            )


def parse_series(table: Mapping[str, Any], level: Level, length: Level) -> Series:
    """`length` checks how long a row lasts, unless rows are drawn."""
    if "file" in table:
        raise KeyProblem("file", f"is for a map with a value on each site; {SERIES_HINT}")
    keys = _OF_CHOICES if table.keys() & {"choices", "weights"} else _OF_A_TABLE
    check_keys(table, keys, f"cannot stand beside {keys[0]}")
    flags = checked_values(table, {"draw": flag, "repeat": flag})
    draw = flags.get("draw", keys == _OF_CHOICES)
    lasts = (lambda steps: whole(steps, 1)) if draw else length
    every = required(table, "every", lasts, "give the steps that each value lasts")
    if keys == _OF_CHOICES:
        fix = "list the values to draw from"
        levels = required(table, "choices", lambda given: tuple(map(level, _listed(given))), fix)
        with inside_key("weights"):
            shares = _shares(table.get("weights", [1] * len(levels)), len(levels))
        return Series(levels, every, shares)
    heading = table.get("column")
    column = required(table, "series", lambda file: fetch_column(file, heading), SERIES_HINT)
    with inside_key("series"):
        levels = _levels(column, level)
    shares = (1 / len(levels),) * len(levels) * draw
    return Series(levels, every, shares, flags.get("repeat", False), column)


def _listed(given: Any) -> list[Any]:
    if not isinstance(given, list | tuple) or not given:
        raise ValueError(f"must be a list of numbers, such as [0.2, 0.6], not {given!r}")
    return list(given)


def _shares(given: Any, count: int) -> tuple[float, ...]:
    weights = [number(weight, 0, 1e300) for weight in _listed(given)]
    if len(weights) != count:
        raise ValueError(f"must be as many as the choices, which are {count}, not {len(weights)}")
    if not (total := math.fsum(weights)):
        raise ValueError("must not all be 0")
    return tuple(weight / total for weight in weights)


def _levels(column: InputArray, level: Level) -> tuple[float, ...]:
    """A column of whole numbers is given to `level` as integers."""
    values = column.rows(0, column.shape[0])
    if not (values % 1).any() and abs(values).max() < 2**53:
        values = values.astype(np.int64)
    # A check is of a range and of wholeness, so three values spare a large sweep from all others.
    with contextlib.suppress(ValueError):
        telling = values[[values.argmin(), values.argmax(), (values % 1).argmax()]]
        kind, *_ = (type(level(value)) for value in telling.tolist())
        return tuple(values.astype(kind).tolist())
    for row, value in enumerate(values.tolist()):
        try:
            level(value)
        except ValueError as error:
            place = place_of_row(column, row)
            raise ValueError(f"names {column.name}, whose value in {place} {error}") from None
    raise AssertionError("one of them was refused before")
