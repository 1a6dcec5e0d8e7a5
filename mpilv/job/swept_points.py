"""The points of a job's sweep, each of which is checked when it is first asked for."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.stop_checks import check_for_stop
from mpilv.base.tasks import Table
from mpilv.base.wording import shortened
from mpilv.job.hints import with_right_place
from mpilv.job.keys import overlap, split, value_at, with_value
from mpilv.job.parameters import swept_parameters, written_out
from mpilv.job.survey import SurveyPoint
from mpilv.job.sweep import CASE, as_labels, outline, parse_sweep
from mpilv.job.text import inline, leaves
from mpilv.models.seasons import rounding_changes
from mpilv.schema.arithmetic import NAME
from mpilv.schema.parameters import Parameters
from mpilv.schema.tables import explain
from mpilv.store.inputs import InputArray, Inputs, misfit
from mpilv.store.rounds import Round

if TYPE_CHECKING:
    from mpilv.jit.user_code.freezing import FrozenCode

# A sweep of this many points takes a noticeable time to check.
_MANY_POINTS = 1000
# The least that a checked point of an ensemble takes.
_POINT_BYTES = 2500


class SweptPoints:
    _unswept: Sequence[str] = ()  # tables that are checked once for all points
    # What `variants` may add to the table.
    round: Round | None = None  # The one that it is in, in place of `realizations` and `steps`.
    code: "FrozenCode | None" = None  # a user's kernel
    rounds_changes = False

    def __init__(self, table: Table, inputs: Inputs) -> None:
        """It has no points until `_expand_sweep`."""
        self.table, self.inputs = table, inputs
        self.parsed: dict[int, Any] = {}
        self._used: set[str] = set()  # parameters
        self._swept_parameters = swept_parameters(table.get("sweep", {}))
        self._parameters = Parameters(table.get("parameters", {}), self._swept_parameters)

    @contextlib.contextmanager
    def _using(self, parameters: Parameters) -> Iterator[list[str]]:
        with parameters.active() as texts:
            yield texts
        self._used.update(*map(parameters.used_by, texts))

    def _try_corners(self) -> None:
        """Most faults of a large sweep show before its values are made."""
        points, corners = outline(self.table.get("sweep", {}))
        if points < _MANY_POINTS:
            return
        for swept in corners:
            self._parse_point(swept)
        if "survey" not in self.table and points * _POINT_BYTES > (room := available_memory()):
            raise InputError(
                f"sweep has {points} points, more than {in_bytes(room)} of memory holds"
            )

    def _expand_sweep(self) -> None:
        self._axes = parse_sweep(self.table.get("sweep", {}))
        first = self.swept_values(0)
        self._axes = [
            written_out(axis, lambda setting: self._parse_point(first | setting)[1])
            for axis in self._axes
        ]
        self.axes = {axis.name: axis.labels for axis in self._axes}
        self.points = math.prod(len(axis.settings) for axis in self._axes)

    def _unswept_tables(self) -> list[str]:
        """None in a job with maps, since each point tries its maps against each other."""
        self.point(0)
        swept, model = self.swept_keys(), self.table["model"]
        varying = set(self._parameters.names if self._swept_parameters else ())
        written = self.table | {"model.species": model.get("species")}
        fixed = {
            key
            for key in ("lattice", "record", "initial", "model.species")
            if not any(overlap(key, each) for each in swept)
            if varying.isdisjoint(NAME.findall(str(written.get(key))))
        }
        if not {"lattice", "model.species"} <= fixed:
            fixed.discard("initial")
        return [] if self.inputs.arrays else sorted(fixed - {"model.species"})

    def swept_keys(self) -> list[str]:
        return [key for axis in self._axes for key in axis.keys]

    def swept_values(self, number: int, by_name: bool = False) -> Table:
        """`by_name` gives a case's name, if it has one, in place of its values."""
        values: Table = {}
        for axis in reversed(self._axes):
            number, position = divmod(number, len(axis.settings))
            is_named = by_name and axis.name == CASE and axis.values
            own = {CASE: axis.values[position]} if is_named else axis.settings[position]
            values = own | values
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
        return value_at(self.table, split(key)) if value is None else value

    def parameters_at(self, number: int) -> Table:
        """As they are written, by their dotted keys."""
        given = dict(leaves(self.table.get("parameters", {}), "parameters."))
        swept = self.swept_values(number).items()
        return given | {key: value for key, value in swept if key.startswith("parameters.")}

    def point(self, number: int) -> Any:
        """A `Point` or a `SurveyPoint`, in C order over the axes."""
        check_for_stop()
        if number not in self.parsed:
            point = self._parse_point(self.swept_values(number))[0]
            if self.code:
                point = point.unchecked_copy(model=point.model.unchecked_copy(code=self.code))
            self.parsed[number] = self.in_own_round(number, point)
        return self.parsed[number]

    def each_point(self) -> Iterator[Any]:
        return map(self.point, range(self.points))

    def placed_maps(self, number: int) -> list[InputArray]:
        """Those of a point that have a georeference; first those that name a projection too.

        A point without any lies where the others of its shape do, if they agree.
        """
        if not (others := [array for array in self.inputs.arrays.values() if array.georeference]):
            return []
        self._parse_point(self.swept_values(number))
        if not (placed := self.inputs.placed()):
            placed = [each for each in others if each.shape[:2] == self.inputs.shape]
            placed *= not any(misfit(placed[0], each) for each in placed[1:])
        return sorted(placed, key=lambda array: not (array.georeference and array.georeference.crs))

    def in_own_round(self, number: int, point: Any) -> Any:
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
        if "survey" not in self.table:
            from mpilv.job.point import Point  # It brings numba, which a survey may do without.

            schema, not_per_point = Point, [*not_per_point, "realizations", "only", "until"]
        table = {key: value for key, value in self.table.items() if key not in not_per_point}
        for key, value in swept.items():
            table = with_value(table, key, value)
        given = table.pop("parameters", {})
        parameters = Parameters(given) if self._swept_parameters else self._parameters
        if first := self.parsed.get(0):
            table |= {name: getattr(first, name) for name in self._unswept}
        try:
            with (
                self.inputs.active(),
                self._using(parameters) as texts,
                rounding_changes(self.rounds_changes),
            ):
                return schema.from_table(table), texts
        except ValueError as error:
            raise InputError(with_right_place(explain(error), self.table)) from None

    def fingerprint(self, number: int) -> str:
        """The same for two points just if their values are, however they were written."""
        text = json.dumps(self.point(number).table(), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or another rank, parses only the points that it needs."""
        return self.__dict__ | {"parsed": {}}
