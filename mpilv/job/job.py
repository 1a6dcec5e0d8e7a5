"""A whole job: its table, its sweep, and its checked points."""

import contextlib
import copy
import hashlib
import json
import math
import operator
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.stop_checks import check_for_stop
from mpilv.base.tasks import Table
from mpilv.base.wording import shortened
from mpilv.job.changing import changed
from mpilv.job.design import with_design
from mpilv.job.hints import (
    refuse_strays_in_parameters,
    refuse_strays_in_sweep,
    unplaced,
    unused_rates,
    with_right_place,
)
from mpilv.job.keys import overlap, split, value_at, with_value, with_whole_names
from mpilv.job.limits import checked_copy
from mpilv.job.parameters import (
    refuse_varying_record,
    swept_parameters,
    unused_parameters,
    written_out,
)
from mpilv.job.stored import as_text, normal_tables, with_defaults
from mpilv.job.survey import SurveyPoint, unrelated_keys
from mpilv.job.sweep import CASE, as_labels, outline, parse_sweep, representatives
from mpilv.job.text import inline, leaves, parse_table, read_table
from mpilv.models.seasons import rounding_changes
from mpilv.schema.arithmetic import NAME
from mpilv.schema.parameters import Parameters
from mpilv.schema.tables import explain, whole
from mpilv.store.files import is_hdf5, open_file, reading
from mpilv.store.inputs import InputArray, Inputs
from mpilv.store.rounds import Round

if TYPE_CHECKING:
    from mpilv.jit.user_code.freezing import FrozenCode
    from mpilv.job.until import Until

ENSEMBLE = "ensemble"
# A sweep of this many points takes a noticeable time to check.
_MANY_POINTS = 1000
# The least that a checked point of an ensemble takes.
_POINT_BYTES = 2500
Value = TypeVar("Value")


class ExpandedJob:
    """What lies behind `mpilv.Job`, whose methods of the same names are documented there."""

    _rounds_changes = _is_lazy = False
    _repeats = frozenset[int]()
    _unswept: Sequence[str] = ()  # tables that are checked once for all points
    until: "Until | None" = None
    round: Round | None = None  # The one that it is in, in place of `realizations` and `steps`.
    code: "FrozenCode | None" = None  # a user's kernel

    def __init__(self, table: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        self._check(_entered(table), Inputs(Path(folder).expanduser()))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], set: Mapping[str, Any] | None = None, lazy: bool = False
    ) -> "ExpandedJob":
        """A `lazy` one is only compared with, so its points are checked when they are asked for."""
        path, job = Path(path).expanduser(), cls.__new__(cls)
        job._is_lazy = lazy
        inputs = Inputs(path.parent)
        if is_hdf5(path):
            with reading(path), open_file(path) as file:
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
        job._check(changed(self._given, values), copy.deepcopy(self.inputs))
        return job

    def _with_defaults(self) -> Table:
        points = map(self.point, self.representatives)
        return with_defaults(self._table, normal_tables(points), self._swept_keys())

    def toml(self) -> str:
        table = self._with_defaults()
        table = {"realizations": 1} | table if self.kind == ENSEMBLE else table
        if self.seed is not None and not self._seed_uses_parameters:
            # TOML promises only 64 bits for a whole number.
            table = table | {"seed": self.seed if self.seed < 2**63 else str(self.seed)}
        return as_text(table)

    def warnings(self) -> Iterator[str]:
        """Of keys that do nothing, and of files that may have been misread."""
        yield from unplaced(map(self.point, range(self.points))) if self.kind == ENSEMBLE else ()
        yield from unused_parameters(self._unused, self._used)
        yield from unused_rates(self.point(number).model for number in range(self.points))
        yield from self.until.warnings(self.has_rounds) if self.until else ()
        yield from self.inputs.warnings()

    def _check(self, table: Table, inputs: Inputs) -> None:
        table = with_design(table, inputs.folder)
        self._given, self._table, self.inputs = table, table, inputs
        self._points: dict[int, Any] = {}
        self._used: set[str] = set()
        refuse_strays_in_sweep(table.get("sweep"))
        self._swept_parameters = swept_parameters(table.get("sweep", {}))
        self._parameters = Parameters(table.get("parameters", {}), self._swept_parameters)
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

    @contextlib.contextmanager
    def _using(self, parameters: Parameters) -> Iterator[list[str]]:
        with parameters.active() as texts:
            yield texts
        self._used.update(*map(parameters.used_by, texts))

    def _try_corners(self) -> None:
        """Most faults of a large sweep show before its values are made."""
        points, corners = outline(self._table.get("sweep", {}))
        if points < _MANY_POINTS:
            return
        for swept in corners:
            self._parse_point(swept)
        if "survey" not in self._table and points * _POINT_BYTES > (room := available_memory()):
            raise InputError(
                f"sweep has {points} points, more than {in_bytes(room)} of memory holds"
            )

    def _expand_sweep(self) -> None:
        self._axes = parse_sweep(self._table.get("sweep", {}))
        first = self.swept_values(0)
        self._axes = [
            written_out(axis, lambda setting: self._parse_point(first | setting)[1])
            for axis in self._axes
        ]
        self.axes = {axis.name: axis.labels for axis in self._axes}
        self.points = math.prod(len(axis.settings) for axis in self._axes)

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
        from mpilv.job.until import check_until, parse_until
        from mpilv.record.times import numbers

        self.kind, self.representatives = ENSEMBLE, range(self.points)
        count = _value(self._table, "realizations", lambda n: whole(n, 1, 2**40), 1)
        self.realization_count = count  # whatever `only` says
        self.realizations: Sequence[int] = _value(self._table, "only", numbers, ()) or range(count)
        self.until = parse_until(self._table["until"]) if "until" in self._table else None
        if self.realizations[-1] >= (
            count := max(count, self.until.realizations if self.until else 0)
        ):
            last = f"the job's realizations are numbered 0 to {count - 1}"
            raise InputError(f"only cannot hold {self.realizations[-1]}: {last}")
        self._unswept = self._unswept_tables()
        if self._is_lazy and self.point(0).lattice.schedule:
            return
        self._choose_schedule()
        points = [self.point(number) for number in range(self.points)]
        if self.until:
            check_until(self.until, self.realization_count, points, self._swept_keys())
        if len({point.rare is None for point in points}) > 1:
            raise InputError("rare is given for only some cases; give it for all, or for none")
        if self._swept_parameters:
            refuse_varying_record(point.record for point in points)
        self._repeats = self._repeated_points()

    def _repeated_points(self) -> frozenset[int]:
        """Those that equal an earlier one, as where a swept parameter is rounded."""
        if not self._swept_parameters and CASE not in self.axes:
            return frozenset()
        firsts = {self.fingerprint(number): number for number in reversed(range(self.points))}
        return frozenset(range(self.points)) - frozenset(firsts.values())

    def _unswept_tables(self) -> list[str]:
        """None in a job with maps, since each point tries its maps against each other."""
        self.point(0)
        swept, model = self._swept_keys(), self._table["model"]
        varying = set(self._parameters.names if self._swept_parameters else ())
        written = self._table | {"model.species": model.get("species")}
        fixed = {
            key
            for key in ("lattice", "record", "initial", "model.species")
            if not any(overlap(key, each) for each in swept)
            if varying.isdisjoint(NAME.findall(str(written.get(key))))
        }
        if not {"lattice", "model.species"} <= fixed:
            fixed.discard("initial")
        return [] if self.inputs.arrays else sorted(fixed - {"model.species"})

    def _choose_schedule(self) -> None:
        from mpilv.job.serving import needed_default

        def name_schedule(numbers: Iterable[int]) -> None:
            if spec := needed_default(list(map(self.point, numbers))):
                self._table = with_value(self._table, "lattice.schedule", spec.name)
                self._points.clear()

        given = self._table
        if "lattice" in self._unswept and not self.point(0).lattice.schedule:
            # On one lattice, the first point's choice stands if it serves the others.
            with contextlib.suppress(InputError):
                name_schedule([0])
                for number in range(self.points):
                    self.point(number)
                return
            self._table, self._points = given, {}
        name_schedule(range(self.points))

    def _swept_keys(self) -> list[str]:
        return [key for axis in self._axes for key in axis.keys]

    def swept_values(self, number: int) -> Table:
        values: Table = {}
        for axis in reversed(self._axes):
            number, position = divmod(number, len(axis.settings))
            values = axis.settings[position] | values
        return values

    def case_values(self) -> dict[str, np.ndarray]:
        """For each key that a case sets, its value in each case."""
        stride, found = self.points, {}
        for axis in self._axes:
            stride //= len(axis.settings)
            for key in axis.keys if axis.name == CASE else ():
                found[key] = as_labels(
                    [
                        case[key] if key in case else self._value_at(position * stride, key)
                        for position, case in enumerate(axis.settings)
                    ]
                )
        return found

    def _value_at(self, number: int, key: str) -> Any:
        value = value_at(self.point(number).table(), split(key))
        return value_at(self._table, split(key)) if value is None else value

    def parameters_at(self, number: int) -> Table:
        """As they are written, by their dotted keys."""
        given = dict(leaves(self._table.get("parameters", {}), "parameters."))
        swept = self.swept_values(number).items()
        return given | {key: value for key, value in swept if key.startswith("parameters.")}

    def point(self, number: int) -> Any:
        """A `Point` or a `SurveyPoint`, in C order over the axes."""
        check_for_stop()
        if number not in self._points:
            point = self._parse_point(self.swept_values(number))[0]
            if self.code:
                point = point.unchecked_copy(model=point.model.unchecked_copy(code=self.code))
            self._points[number] = self._in_own_round(number, point)
        return self._points[number]

    def placed_maps(self, number: int) -> list[InputArray]:
        """Those of a point that have a georeference; first those that name a projection too."""
        if not any(array.georeference for array in self.inputs.arrays.values()):
            return []
        self._parse_point(self.swept_values(number))
        placed = self.inputs.placed()
        return sorted(placed, key=lambda array: not (array.georeference and array.georeference.crs))

    def _in_own_round(self, number: int, point: Any) -> Any:
        return point.unchecked_copy(steps=self.round.steps[number]) if self.round else point

    def _parse_point(self, swept: Table) -> tuple[Any, list[str]]:
        """The point, and the texts in it that stand for numbers."""
        try:
            return self._validated(swept)
        except InputError as error:
            fault = str(error)
        try:
            self._validated({})
        except InputError as error:
            if str(error) == fault:
                raise
        where = ", ".join(f"{key} = {shortened(inline(value))}" for key, value in swept.items())
        raise InputError(f"{fault} (in the sweep at {where})")

    def _validated(self, swept: Table) -> tuple[Any, list[str]]:
        schema: Any = SurveyPoint
        not_per_point = ["seed", "sweep"]
        if "survey" not in self._table:
            from mpilv.job.point import Point  # It brings numba, which a survey may do without.

            schema, not_per_point = Point, [*not_per_point, "realizations", "only", "until"]
        table = {key: value for key, value in self._table.items() if key not in not_per_point}
        for key, value in swept.items():
            table = with_value(table, key, value)
        given = table.pop("parameters", {})
        parameters = Parameters(given) if self._swept_parameters else self._parameters
        if first := self._points.get(0):
            table |= {name: getattr(first, name) for name in self._unswept}
        try:
            with (
                self.inputs.active(),
                self._using(parameters) as texts,
                rounding_changes(self._rounds_changes),
            ):
                return schema.from_table(table), texts
        except ValueError as error:
            raise InputError(with_right_place(explain(error), self._table)) from None

    def fingerprint(self, number: int) -> str:
        """The same for two points just if their values are, however they were written."""
        text = json.dumps(self.point(number).table(), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def has_sweep_of(self, other: "ExpandedJob") -> bool:
        """Whether the two have the same axes and points. Quick for a large map."""
        return self._axes == other._axes and (
            self._is_stored_as(other)
            or all(self.fingerprint(n) == other.fingerprint(n) for n in self.representatives)
        )

    def _is_stored_as(self, other: "ExpandedJob") -> bool:
        """Whether the other's table is what a results file keeps of this one's points."""
        meanings = ((job.round, job._rounds_changes) for job in (self, other))
        if not other._is_lazy or self.inputs.arrays or operator.ne(*meanings):
            return False
        ignored = dict.fromkeys(("seed", "sweep", "realizations", "only", "until"))
        return self._with_defaults() | ignored == other._table | ignored

    def realization_labels(self) -> np.ndarray:
        numbers = self.realizations
        return np.arange(len(numbers)) if isinstance(numbers, range) else np.array(numbers)

    def task_name(self, task: int) -> str:
        """It stays the same when the job is extended."""
        if self.kind != ENSEMBLE:
            return self.fingerprint(task)
        point, position = divmod(task, len(self.realizations))
        # Equal points may run at once, and must not share a checkpoint.
        twin = f"-at-{point}" if point in self._repeats else ""
        return f"{self.fingerprint(point)}-{self.realizations[position]}{twin}"

    def with_schedule(self, name: str) -> "ExpandedJob":
        """In place of `auto`, by one that serves it."""
        job = copy.copy(self)
        job._given = with_value(self._given, "lattice.schedule", name)
        job._table, job._points = with_value(self._table, "lattice.schedule", name), {}
        return job

    @property
    def has_rounds(self) -> bool:
        return self.until is not None and isinstance(self.realizations, range)

    def in_round(self, round: Round) -> "ExpandedJob":
        """Its text stays that of the first round."""
        job = copy.copy(self)
        if "steps" not in (*self._table, *self._swept_keys()):
            job._table = {"steps": self.point(0).steps} | self._table
        job.round, job.realizations = round, range(max(round.realizations))
        job._points = {n: job._in_own_round(n, point) for n, point in self._points.items()}
        return job

    def realizations_at(self, number: int) -> int:
        """How many of `realizations` that point has."""
        return self.round.realizations[number] if self.round else len(self.realizations)

    def seeded(self, seed: int | None = None) -> "ExpandedJob":
        """If it has no seed: with that one, or else with one that is drawn."""
        if self.seed is not None:
            return self
        seed = secrets.randbits(63) if seed is None else seed
        job = copy.copy(self)
        job.seed, job._points = seed, self._points
        job._given, job._table = self._given | {"seed": seed}, self._table | {"seed": seed}
        return job

    def with_code(self, code: "FrozenCode") -> "ExpandedJob":
        job = copy.copy(self)
        job.code, job._points = code, {}
        return job

    def with_changes_rounded(self) -> "ExpandedJob":
        """Each season's `at` is rounded up to a whole step, also in continuous time."""
        job = copy.copy(self)
        job._rounds_changes = True
        job._repeats = job._repeated_points()
        return job

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_points": {}}  # Other ranks parse only the points they need.


def _entered(table: Any) -> Table:
    return with_whole_names(checked_copy(table, "a job"))


def _value(table: Table, key: str, check: Callable[[Any], Value], default: Value) -> Value:
    try:
        return check(table[key]) if key in table else default
    except ValueError as error:
        raise InputError(f"{key} {error}") from None


def _seed(value: Any) -> int:
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = int(value, 0)
    if isinstance(value, float) and abs(value) > 2**53:
        raise ValueError(f"must be written out in digits, since {value} has lost some")
    return whole(value, 0, 2**128 - 1)
