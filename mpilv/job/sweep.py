"""The `[sweep]` table: a grid of axes, each of which sets some keys."""

import decimal
import functools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations
from types import NoneType
from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.stop_checks import check_for_stop
from mpilv.base.tasks import Table
from mpilv.job.keys import overlap, refusing, unquoted, with_whole_names
from mpilv.job.text import inline
from mpilv.schema.descriptions import described
from mpilv.schema.parameters import evaluated
from mpilv.schema.tables import Count, Flag, Number, Section

CASE, CASE_NAME = "case", "name"
MOST_POINTS = 10_000_000
# HDF5 allows 32 dimensions, and a variable needs some of its own.
MOST_AXES = 24
_DECIMALS = decimal.Context(28, decimal.ROUND_HALF_EVEN)
_RANGE_KEYS = ("from", "to", "count")
_SECTIONS = ("model", "lattice", "initial", "survey", "record", "parameters")
# These shape the whole file, so they have one value in a job.
_FIXED = (
    "seed",
    "realizations",
    "only",
    "common_random_numbers",
    "until",
    "record",
    "sweep",
    "model.kind",
    "survey.kind",
    "lattice.schedule",
)


class Range(Section):
    start: Number = described(..., "The first value.", alias="from")
    to: Number = described(..., "The last value.")
    count: Count = described(..., "How many values, evenly spaced.")
    log: Flag = described(False, "Space them at equal ratios instead.")


@dataclass(frozen=True)
class Axis:
    name: str
    settings: tuple[Table, ...]  # the keys that each position sets
    values: tuple[Any, ...] = ()  # what labels each position; nothing for cases without names

    @functools.cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for setting in self.settings for key in setting))

    @property
    def labels(self) -> np.ndarray:
        return as_labels(self.values) if self.values else np.arange(len(self.settings))


def as_labels(values: Sequence[Any]) -> np.ndarray:
    """Numbers, or else text. None is no value."""
    if all(type(value) in (int, float, NoneType) for value in values):
        numbers = (math.nan if v is None else v for v in values)
        return np.array([float(v) if abs(v) >= 2**63 else v for v in numbers])
    texts = (v if isinstance(v, str) else "" if v is None else inline(v) for v in values)
    return np.array(list(texts), dtype=object)


def sweep_entries(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The axes by their dotted keys, whether or not the job quoted them."""
    if not isinstance(table, Mapping):
        raise InputError(f'sweep must be a table of axes, such as "steps" = [10, 20], not {table}')
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not _is_range(value):
            yield from sweep_entries(value, f"{prefix}{key}.")
        else:
            yield unquoted(prefix + key), value


def _is_range(table: Mapping[str, Any]) -> bool:
    """A species or a rate may be named `count` too, but then it has a list or a range."""
    return any(not isinstance(table.get(key, []), list | Mapping) for key in _RANGE_KEYS)


def keys_of_axis(name: str, values: Any) -> list[str]:
    """The keys that an entry of the sweep sets, without making its values."""
    return _axis(name, _checked(name, values)).keys if name == CASE else [name]


def parse_sweep(table: Any) -> list[Axis]:
    """Ranges are worked out with the active parameters. Text in a list is left as it is."""
    return _grid((name, list(values)) for name, values in _entries(table))


def outline(table: Any) -> tuple[int, list[Table]]:
    """How many points a sweep has, and the settings of its first and last. Quick at any size."""
    entries = _entries(table)
    corners = []
    for end in (0, -1):
        axes = _grid((name, [values[end]]) for name, values in entries)
        corners.append({key: value for axis in axes for key, value in axis.settings[0].items()})
    return math.prod(len(values) for _, values in entries), corners


def _entries(table: Any) -> list[tuple[str, Any]]:
    entries = [(name, _checked(name, values)) for name, values in sweep_entries(table)]
    if len(entries) > MOST_AXES:
        raise InputError(f"sweep has {len(entries)} axes; a job can have {MOST_AXES}")
    points = math.prod(len(values) for _, values in entries)
    if points > MOST_POINTS:
        raise InputError(f"sweep has {points} points; a job can have {MOST_POINTS}")
    return entries


def _grid(entries: Iterable[tuple[str, list[Any]]]) -> list[Axis]:
    axes = [_axis(name, values) for name, values in entries]
    for axis in axes:
        for key in axis.keys:
            if key == "parameters" or any(overlap(key, fixed) for fixed in _FIXED):
                fix = "sweep the keys within it" if key in _SECTIONS else "use a job for each value"
                raise InputError(f"sweep cannot vary {key}; {fix}")
    for first, second in combinations(axes, 2):
        for key in first.keys:
            if any(overlap(key, other) for other in second.keys):
                raise InputError(f"sweep sets {key} by both {first.name} and {second.name}")
    return axes


def representatives(
    axes: Sequence[Axis], unrelated: Collection[str], every_value: bool = False
) -> list[int]:
    """The numbers of enough points to show any fault in the grid, in order.

    An `unrelated` key needs one point for each end of its values, or with `every_value` for each
    of them. The other axes are combined in full.
    """
    combined, alone, stride = [0], set[int](), 1
    for axis in reversed(axes):
        offsets = range(0, stride * len(axis.settings), stride)
        if axis.name in unrelated:
            alone.update(offsets if every_value else (offsets[k] for k in _ends(axis.values)))
        else:
            combined = [offset + number for offset in offsets for number in combined]
        stride *= len(axis.settings)
    return sorted(alone.union(combined))


def _ends(values: Sequence[Any]) -> Sequence[int]:
    """Where the least and the greatest stand; or all positions, unless they are plain numbers."""
    if not all(type(value) in (int, float) and value == value for value in values):
        return range(len(values))
    return values.index(min(values)), values.index(max(values))


def _checked(name: str, values: Any) -> Any:
    """An axis's list or range, which knows its length before any value is made."""
    where = f"sweep.{inline(name)}"
    if "/" in name:
        raise InputError(f"{where} cannot be an axis, as HDF5 allows no / in a name; use case")
    if isinstance(values, Mapping) and name != CASE:
        return _Spaced(where, values)
    if not isinstance(values, list) or not values:
        raise InputError(f"{where} must be a list of values, or {{ from, to, count }}")
    return values


def refuse_repeats(name: str, values: Sequence[Any]) -> None:
    seen = set()
    for value in values:
        mark = value if type(value) in (int, float) else inline(value)
        if mark in seen:
            raise InputError(f"sweep.{inline(name)} has {inline(value)} twice; remove one")
        seen.add(mark)


def _axis(name: str, values: list[Any]) -> Axis:
    if name != CASE:
        refuse_repeats(name, values)
        return Axis(name, tuple({name: value} for value in values), tuple(values))
    if not all(isinstance(case, Mapping) for case in values):
        raise InputError('sweep.case must be a list of tables, such as [{ "model.birth" = 0.2 }]')
    # Cases may repeat, as the rows of Morris's designs do.
    cases = tuple(dict(_case_keys(case)) for case in values)
    names = [case.pop(CASE_NAME, None) for case in cases]
    if all(each is None for each in names):
        return Axis(name, cases)
    for number, each in enumerate(names, 1):
        if type(each) not in (str, int) or not str(each).strip():
            raise InputError(f"sweep.case has no name in case {number}; name all cases, or none")
    refuse_repeats(f"{CASE}.{CASE_NAME}", texts := tuple(map(str, names)))
    return Axis(name, cases, texts)


def _case_keys(case: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in with_whole_names(case).items():
        if key in _SECTIONS and isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield unquoted(key), value


class _Spaced:
    """The values of `{ from, to, count }`."""

    def __init__(self, where: str, table: Mapping[str, Any]) -> None:
        with refusing(where):
            self._range = spec = Range.from_table(table)
        if spec.count > MOST_POINTS:
            raise InputError(f"{where}.count must be at most {MOST_POINTS}")
        if spec.log and min(spec.start, spec.to) <= 0:
            raise InputError(f"{where} needs from and to above 0, since log = true")
        if spec.count > 1 and spec.start == spec.to:
            raise InputError(f"{where} has {spec.start:g} twice; make from and to differ")
        self._whole_ends = all(isinstance(evaluated(table[end]), int) for end in ("from", "to"))

    def __len__(self) -> int:
        return self._range.count

    def __getitem__(self, position: int) -> float:
        # In decimal, so that a value is the very number a user would type, on any CPU.
        spec = self._range
        start, end = Decimal(repr(spec.start)), Decimal(repr(spec.to))
        with decimal.localcontext(_DECIMALS):
            part = Decimal(range(spec.count)[position]) / max(1, spec.count - 1)
            value = start * (end / start) ** part if spec.log else start + (end - start) * part
            # Rounding makes a 0 of what only misses it. Above 1e4 there are no 24 places.
            return float(f"{round(value, 24) if abs(value) < 1e4 else value:.15g}")

    def __iter__(self) -> Iterator[float]:
        values = []
        for position in range(len(self)):
            check_for_stop()
            values.append(self[position])
        return map(int if self._whole_ends and not any(v % 1 for v in values) else float, values)
