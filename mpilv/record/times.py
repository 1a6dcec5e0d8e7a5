"""When an observable is measured, and other lists of numbers in `[record]`."""

import functools
import itertools
import operator
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from decimal import Context, Decimal, localcontext
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, checks_together, prepares_table
from mpilv.schema.tables import (
    Count,
    Flag,
    KeyProblem,
    Section,
    Whole,
    whole,
    whole_between,
)

_MOST_COUNTED = 10**6


def as_list(value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not values:
        raise ValueError("must have at least one entry")
    return values


def numbers(value: Any) -> tuple[int, ...]:
    """One whole number or several, in order."""
    return tuple(sorted({whole(item) for item in as_list(value)}))


Numbers = Annotated[tuple[int, ...], Check(numbers, takes="a whole number, or a list of them")]


# False becomes None, so that it is the same job as one that leaves the key out.
Switch = Annotated[Flag | None, Check(lambda on: None if on is False else on)]


class Times(Section):
    every: Count | None = described(
        None,
        "Steps between samples. Without `from` and `to`, the last step is sampled too.",
        unset="1",
    )
    start: Whole | None = described(
        None, "The first time.", unset="0, or 1 with `log`", alias="from"
    )
    end: Whole | None = described(None, "The last time.", unset="`steps`", alias="to")
    at: Numbers | None = described(
        None,
        "Just these times, as far as the run reaches them. It cannot stand beside the other "
        "keys of times.",
    )
    count: Annotated[int, whole_between(2, _MOST_COUNTED)] | None = described(
        None,
        "So many times, evenly spaced, in place of `every`. They are rounded to whole steps and "
        "repeats are dropped, so there may be fewer.",
    )
    log: Switch = described(None, "Space the times of `count` at equal ratios.", unset="`false`")

    # Whether a table that gives no times means the last step alone, rather than every step.
    COSTLY: ClassVar[bool] = False

    @prepares_table
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, Mapping | Times):
            return value
        if isinstance(value, list | tuple | range | np.ndarray):
            return {"at": value}
        return {} if value is True else {"every": value}

    @checks_together
    def _one_form(self) -> Self:
        if self.at and (self.every, self.start, self.end, self.count) != (None,) * 4:
            raise KeyProblem("at", "cannot stand beside every, from, to or count; keep one form")
        if self.count and self.every:
            raise KeyProblem("count", "cannot stand beside every; keep one of them")
        if self.log and not self.count:
            raise KeyProblem("log", "needs count, as in { from = 1, count = 60, log = true }")
        if self.log and self.start == 0:
            raise KeyProblem("from", "must be at least 1 for logarithmic times, not 0")
        if self.end is not None and self.end < self._first:
            raise KeyProblem("to", f"must be at least from ({self._first}), not {self.end}")
        return self

    @property
    def _first(self) -> int:
        return self.start or int(bool(self.log))

    def _parts(self, steps: int) -> tuple[Sequence[int], ...]:
        """Stretches of times, in order. A range takes no memory, however long the run."""
        if self.at or self.count:
            last = max(steps, self._first) if self.end is None else self.end
            times = self.at or _counted(self._first, last, self.count, bool(self.log))
            return (times[: bisect_right(times, steps)],)
        whole_run = self.start is None and self.end is None
        if self.COSTLY and whole_run and not self.every:
            return ((steps,),)
        last = steps if self.end is None else min(self.end, steps)
        spaced = range(self._first, last + 1, self.every or 1)
        return (spaced, (steps,)) if whole_run and steps not in spaced else (spaced,)

    def how_many(self, steps: int) -> int:
        """The number of times in a run of that many steps, without making them."""
        return sum(map(len, self._parts(steps)))

    def one_by_one(self, steps: int) -> Iterator[int]:
        return itertools.chain(*self._parts(steps))

    def within(self, steps: int) -> np.ndarray:
        """The times in a run of that many steps."""
        parts = [
            np.arange(part.start, part.stop, part.step) if isinstance(part, range) else part
            for part in self._parts(steps)
        ]
        return np.concatenate([np.asarray(part, np.int64) for part in parts])


class Summable(Times):
    sum: Flag = described(False, "Add up the samples in flight, and store one entry.")


@functools.lru_cache(maxsize=16)
def _counted(first: int, last: int, count: int, log: bool) -> tuple[int, ...]:
    """Evenly spaced, then rounded, without repeats. Decimals round alike on every machine."""
    with localcontext(Context(prec=40)):
        if log:
            ratios = [(Decimal(last) / first) ** (Decimal(1) / (count - 1))] * (count - 1)
            exact = list(itertools.accumulate(ratios, operator.mul, initial=Decimal(first)))
        else:
            exact = [first + Decimal(k * (last - first)) / (count - 1) for k in range(count)]
    return tuple(dict.fromkeys(map(round, exact)))
