"""A whole job: its points, and the keys and checks that concern them all."""

import contextlib
import copy
import operator
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.paths import user_path
from mpilv.base.tasks import Table
from mpilv.job.changing import changed
from mpilv.job.design import with_design
from mpilv.job.hints import (
    refuse_strays_in_parameters,
    refuse_strays_in_sweep,
    unplaced,
    unused_rates,
)
from mpilv.job.keys import refusing, with_value, with_whole_names
from mpilv.job.limits import checked_copy
from mpilv.job.parameters import refuse_varying_record, unused_parameters
from mpilv.job.stored import as_text, normal_tables, with_defaults
from mpilv.job.survey import unrelated_keys
from mpilv.job.sweep import CASE, representatives
from mpilv.job.swept_points import SweptPoints
from mpilv.job.text import parse_table, read_table
from mpilv.schema.tables import whole
from mpilv.store.files import is_hdf5, opened
from mpilv.store.inputs import Inputs

if TYPE_CHECKING:
    from mpilv.job.until import Until

ENSEMBLE = "ensemble"
Value = TypeVar("Value")


class ExpandedJob(SweptPoints):
    """What lies behind `mpilv.Job`, whose methods of the same names are documented there."""

    _is_lazy = False
    repeats = frozenset[int]()  # see `repeated_points`
    until: "Until | None" = None

    def __init__(self, table: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        self._check(_entered(table), Inputs(user_path(folder)))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], set: Mapping[str, Any] | None = None, lazy: bool = False
    ) -> "ExpandedJob":
        """A `lazy` one is only compared with, so its points are checked when they are asked for."""
        path, job = user_path(path), cls.__new__(cls)
        job._is_lazy = lazy
        inputs = Inputs(path.parent)
        if is_hdf5(path):
            with opened(path) as file:
                table = parse_table(file.attrs["job"], f"the job in {path}")
                inputs.use_copies_in(file)
        else:
            table = read_table(path)
        table, set = _entered(table), set or {}
        if not any(str(key).startswith(f"sweep.{CASE}") or key == "sweep" for key in set):
            table = with_design(table, inputs.folder)  # Its keys cannot be set.
        job._check(changed(table, set), inputs)
        return job

    def set(self, values: Mapping[str, Any]) -> "ExpandedJob":
        job = ExpandedJob.__new__(ExpandedJob)
        job.code = self.code
        job._check(changed(self.given, values), copy.deepcopy(self.inputs))
        return job

    def _with_defaults(self) -> Table:
        points = map(self.point, self.representatives)
        return with_defaults(self.table, normal_tables(points), self.swept_keys())

    def toml(self) -> str:
        table = self._with_defaults()
        table = {"realizations": 1} | table if self.kind == ENSEMBLE else table
        if self.seed is not None and not self._seed_uses_parameters:
            # TOML promises only 64 bits for a whole number.
            table = table | {"seed": self.seed if self.seed < 2**63 else str(self.seed)}
        return as_text(table)

    def warnings(self) -> Iterator[str]:
        """Of keys that do nothing, and of files that may have been misread."""
        yield from unplaced(self.each_point()) if self.kind == ENSEMBLE else ()
        yield from unused_parameters(self._unused, self._used)
        yield from unused_rates(point.model for point in self.each_point())
        yield from self.until.warnings(self.has_rounds) if self.until else ()
        yield from self.inputs.warnings()

    def _check(self, table: Table, inputs: Inputs) -> None:
        self.given = table = with_design(table, inputs.folder)  # without the defaults of `table`
        refuse_strays_in_sweep(table.get("sweep"))
        super().__init__(table, inputs)
        with self._using(self._parameters) as texts:
            self.seed: int | None = _value(table, "seed", _seed, None)
            self._seed_uses_parameters = any(map(self._parameters.used_by, texts))
            self._try_corners()
            self._expand_sweep()
            if "survey" in table:
                self._check_survey()
            else:
                self._check_ensemble()
        self._unused = [name for name in self._parameters.names if name not in self._used]
        refuse_strays_in_parameters(table, () if self._is_lazy else self._unused)

    def _check_survey(self) -> None:
        self.kind: str = self.point(0).survey.kind
        unrelated = unrelated_keys(self.point(0))
        self.representatives: Sequence[int] = representatives(self._axes, unrelated)
        try:
            for number in self.representatives:
                self.point(number)
        except InputError:  # An earlier value may be at fault too, and that is the one to name.
            for number in representatives(self._axes, unrelated, every_value=True):
                self.point(number)
            raise

    def _check_ensemble(self) -> None:
        from mpilv.job.until import Until, check_until
        from mpilv.record.times import numbers

        self.kind, self.representatives = ENSEMBLE, range(self.points)
        count = _value(self.table, "realizations", lambda n: whole(n, 1, 2**40), 1)
        self.realization_count = count  # whatever `only` says
        self.realizations: Sequence[int] = _value(self.table, "only", numbers, ()) or range(count)
        self.until = _value(self.table, "until", Until.from_table, None)
        count = max(count, self.until.realizations if self.until else 0)
        if self.realizations[-1] >= count:
            last = f"the job's realizations are numbered 0 to {count - 1}"
            raise InputError(f"only cannot hold {self.realizations[-1]}: {last}")
        self._unswept = self._unswept_tables()
        if self._is_lazy and self.point(0).lattice.schedule:
            return
        self._choose_schedule()
        points = list(self.each_point())
        if self.until:
            check_until(self.until, self.realization_count, points, self.swept_keys())
        if len({point.rare is None for point in points}) > 1:
            raise InputError("rare is given for only some cases; give it for all, or for none")
        if self._swept_parameters:
            refuse_varying_record(point.record for point in points)
        self.repeats = self.repeated_points()

    def repeated_points(self) -> frozenset[int]:
        """Those that equal an earlier one, as where a swept parameter is rounded."""
        if not self._swept_parameters and CASE not in self.axes:
            return frozenset()
        firsts = {self.fingerprint(number): number for number in reversed(range(self.points))}
        return frozenset(range(self.points)) - frozenset(firsts.values())

    def _choose_schedule(self) -> None:
        from mpilv.job.serving import needed_default

        def name_schedule(numbers: Iterable[int]) -> None:
            if spec := needed_default(list(map(self.point, numbers))):
                self.table = with_value(self.table, "lattice.schedule", spec.name)
                self.parsed.clear()

        given = self.table
        if "lattice" in self._unswept and not self.point(0).lattice.schedule:
            # On one lattice, the first point's choice stands if it serves the others.
            with contextlib.suppress(InputError):
                name_schedule([0])
                list(self.each_point())
                return
            self.table, self.parsed = given, {}
        name_schedule(range(self.points))

    def has_sweep_of(self, other: "ExpandedJob") -> bool:
        """Whether the two have the same axes and points. Quick for a large map."""
        return self._axes == other._axes and (
            self._is_stored_as(other)
            or all(self.fingerprint(n) == other.fingerprint(n) for n in self.representatives)
        )

    def _is_stored_as(self, other: "ExpandedJob") -> bool:
        """Whether the other's table is what a results file keeps of this one's points."""
        meanings = ((job.round, job.rounds_changes) for job in (self, other))
        if not other._is_lazy or self.inputs.arrays or operator.ne(*meanings):
            return False
        ignored = dict.fromkeys(("seed", "sweep", "realizations", "only", "until"))
        return self._with_defaults() | ignored == other.table | ignored

    def realization_labels(self) -> np.ndarray:
        numbers = self.realizations
        return np.arange(len(numbers)) if isinstance(numbers, range) else np.array(numbers)

    def task_name(self, task: int) -> str:
        """It stays the same when the job is extended."""
        if self.kind != ENSEMBLE:
            return self.fingerprint(task)
        point, position = divmod(task, len(self.realizations))
        # Equal points may run at once, and must not share a checkpoint.
        twin = f"-at-{point}" if point in self.repeats else ""
        return f"{self.fingerprint(point)}-{self.realizations[position]}{twin}"

    @property
    def has_rounds(self) -> bool:
        return self.until is not None and isinstance(self.realizations, range)

    def realizations_at(self, number: int) -> int:
        """How many of `realizations` that point has."""
        return self.round.realizations[number] if self.round else len(self.realizations)


def _entered(table: Any) -> Table:
    return with_whole_names(checked_copy(table, "a job"))


def _value(table: Table, key: str, check: Callable[[Any], Value], default: Value) -> Value:
    with refusing(key):
        return check(table[key]) if key in table else default


def _seed(value: Any) -> int:
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = int(value, 0)
    if isinstance(value, float) and abs(value) > 2**53:
        raise ValueError(f"must be written out in digits, since {value} has lost some")
    return whole(value, 0, 2**128 - 1)
