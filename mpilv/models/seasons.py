"""A value that is constant, follows a cycle, switches at random, changes once, or is a series."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from mpilv.models.series import SERIES_KEYS, Level, Series, parse_series
from mpilv.schema.descriptions import Key
from mpilv.schema.parameters import evaluated
from mpilv.schema.tables import KeyProblem, check_keys, choice, flag, inside_key, required, whole
from mpilv.schema.tables import number as real

_KEYS = {
    "low": Key("a value", "That of the first season."),
    "high": Key("a value", "That of the second season."),
    "period": Key(
        "a whole number from 2 up",
        "The steps of both together. The low season gets the extra step of an odd period. In "
        "continuous time any other period from 2 · 10⁻⁶ up is halved.",
    ),
    "low_steps": Key(
        "a whole number from 1 up; in continuous time any from 10⁻⁶ up",
        "The steps of the first season, in place of `period`.",
    ),
    "high_steps": Key("as `low_steps`", "The steps of the second season, beside `low_steps`."),
    "random": Key(
        "`true` or `false`",
        "End a season after each step with the chance 1 / its length. The lengths are then "
        "means, and need not be whole. Each realization draws its own.",
        "`false`",
    ),
    "start": Key(
        '`"low"` or `"random"`',
        'Where a random season begins. With `"random"`, each season has the chance of its share '
        "of the time. That holds for all values that switch with it.",
        '`"low"`',
    ),
}
_CHANGE_KEYS = {
    "before": Key("a value", "For one change: the value before time `at`."),
    "after": Key("a value", "The value from then on."),
    "at": Key(
        "a number from 0 up",
        "The time of the change. It is rounded up to a whole step, except in continuous time.",
    ),
}
SEASON_KEYS = _KEYS | _CHANGE_KEYS | SERIES_KEYS
_LONGEST_CYCLE, _SHORTEST_STAGE = 2**62, 1e-6
_continuous, _rounds_changes = (ContextVar(name, default=False) for name in ("time", "changes"))


@contextlib.contextmanager
def _setting(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


# The seasons that are parsed within may change at any time, and not just between steps.
continuous_time = functools.partial(_setting, _continuous)
# Except that `at` is rounded up to a step, as it is in the files of early releases.
rounding_changes = functools.partial(_setting, _rounds_changes)


@dataclass(frozen=True)
class Season:
    """Stage k holds `levels[k]` for `lengths[k]` steps, or for that many on average if `random`.

    A change that happens `once` has a second stage that outlasts any run. Lengths that are whole
    are integers, unless they switch at random. A `series` has a stage for each row. If those are
    drawn, it is `random` too, but its lengths are exact.
    """

    levels: tuple[float, ...]
    lengths: tuple[float, ...] = (1,)
    random: bool = False
    once: bool = False
    stationary: bool = False  # whether its first stage is drawn too
    series: Series | None = None

    @property
    def constant(self) -> bool:
        return len(self.levels) == 1 and not self.series

    @property
    def shares(self) -> tuple[float, ...]:
        """The chances of the rows, if they are drawn."""
        return self.series.shares if self.series else ()

    @property
    def end(self) -> float:
        """The time at which it runs out."""
        return self.series.end if self.series else math.inf

    @property
    def changes_within_steps(self) -> bool:
        return not self.random and any(length % 1 for length in self.lengths)

    def table(self) -> Any:
        if self.series:
            return self.series.table()
        if self.constant:
            return self.levels[0]
        if self.once:
            return dict(zip(_CHANGE_KEYS, (*self.levels, self.lengths[0]), strict=True))
        if len(self.levels) > 2:
            return [list(stage) for stage in zip(self.lengths, self.levels, strict=True)]
        keys = ("low", "high", "low_steps", "high_steps")
        table: dict[str, Any] = dict(zip(keys, self.levels + self.lengths, strict=True))
        table |= {"start": "random"} if self.stationary else {}
        return table | {"random": True} if self.random else table


def parse_season(value: Any, level: Level) -> Season:
    if isinstance(value, Season):
        return value
    if isinstance(value, Mapping) and value.keys() & {"file", *SERIES_KEYS}:
        series = parse_series(value, level, _length)
        lengths = (series.every,) * len(series.levels)
        season = Season(series.levels, lengths, bool(series.shares), series=series)
    elif isinstance(value, Mapping):
        is_cycle = value.keys().isdisjoint(_CHANGE_KEYS)
        season = _two_stages(value, level) if is_cycle else _change(value, level)
    elif isinstance(value, list | tuple):
        if not value or any(not isinstance(s, list | tuple) or len(s) != 2 for s in value):
            raise ValueError("as a list must hold [steps, value] pairs, such as [[50, 1], [20, 8]]")
        season = Season(tuple(level(v) for _, v in value), tuple(_length(n) for n, _ in value))
    else:
        return Season((level(value),))
    if sum(season.lengths) > _LONGEST_CYCLE:
        raise ValueError(f"has seasons whose lengths together must be at most {_LONGEST_CYCLE}")
    return season if season.series or len(set(season.levels)) > 1 else Season(season.levels[:1])


def _length(value: Any, stages: int = 1) -> float:
    """Of so many stages together."""
    found = real(value)
    if found >= stages and not found % 1:
        return whole(evaluated(value))
    if _continuous.get():
        return real(value, stages * _SHORTEST_STAGE)
    try:
        return whole(value, stages)
    except ValueError as error:
        hint = "; a season can end within a step only on a schedule in continuous time"
        raise ValueError(f"{error}{hint * (found > 0)}") from None


def _change(table: Mapping[str, Any], level: Level) -> Season:
    check_keys(table, _CHANGE_KEYS, "cannot stand beside before, after or at")
    fix = "give before, after, and the time of the change as at"
    before, after = (required(table, key, level, fix) for key in ("before", "after"))
    time = required(table, "at", lambda time: real(time, 0, _LONGEST_CYCLE / 2), fix)
    if not time:
        return Season((after,))
    steps = math.ceil(time)
    first = time if time % 1 and _continuous.get() and not _rounds_changes.get() else steps
    return Season((before, after), (first, _LONGEST_CYCLE - steps), once=True)


def _two_stages(table: Mapping[str, Any], level: Level) -> Season:
    check_keys(table, SEASON_KEYS)
    fix = "give low, high, and either period or low_steps and high_steps"
    read = functools.partial(required, table, fix=fix)
    with inside_key("random"):
        random = flag(table.get("random", False))
    with inside_key("start"):
        stationary = choice(table.get("start", "low"), ("low", "random")) == "random"
        if stationary and not random:
            raise ValueError("is for a season that switches at random; add random = true")
    length: Callable[[Any, int], float] = real if random else _length
    levels = (read("low", level), read("high", level))
    if "low_steps" in table or "high_steps" in table:
        if "period" in table:
            raise KeyProblem("period", "cannot stand beside low_steps or high_steps; keep one form")
        lengths = tuple(read(key, lambda n: length(n, 1)) for key in ("low_steps", "high_steps"))
    else:
        period = read("period", lambda n: length(n, 2))
        high = period / 2 if isinstance(period, float) else period // 2
        lengths = (period - high, high)
    return Season(levels, lengths, random, stationary=stationary)
