"""Runs a user's kernel."""

import functools
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from mpilv.engines.kernel import given, kernels
from mpilv.jit.records import new_record
from mpilv.jit.user_code.freezing import FrozenCode
from mpilv.jit.user_code.program import Program
from mpilv.lattice.border_bands import BANDS, new_zone_moves
from mpilv.lattice.domain import Domain
from mpilv.lattice.picks import BATCH_ROOM
from mpilv.lattice.settings import Lattice
from mpilv.lattice.stencils import stencil_of
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.models.kernel import Kernel
from mpilv.schedules.engine import Engine, Population
from mpilv.schedules.seasons import SeasonSequence
from mpilv.schedules.sequential.schedule import run_steps
from mpilv.schedules.steps import DRAWS_PER_CALL

BLOCKED_STATE = -1
_MOST_UNROLLED = 8
_FIRST_COST, _SECONDS_PER_CALL = 2**12, 0.05


@functools.lru_cache(16)
def _program(
    code: FrozenCode,
    species: int,
    fields: tuple[tuple[str, str], ...],
    values: tuple[tuple[str, bool], ...],
) -> Program:
    methods = [*given.Lattice.methods.values(), *given.Random.methods.values()]
    program = Program(code, given.IN_LOOPS, (species, fields, values, kernels.link, methods))
    kernels.link(program, species, dict(fields), dict(values))
    return program


class KernelEngine(Engine):
    can_list, start_sees_seasons = False, True

    def __init__(
        self, model: Kernel, lattice: Lattice, initial: Initial, calendar: Calendar
    ) -> None:
        super().__init__(model, lattice, initial, calendar)
        self.site_rate = model.picks
        self.needs_classes = bool(lattice.blocked)  # They slow the search for neighbours.

    @functools.cached_property
    def program(self) -> Program:
        model = self.model
        values = tuple((name, rate.by_class) for name, rate in model.values.items())
        return _program(model.code, self.species, tuple(model.field_types.items()), values)

    @functools.cached_property
    def rules(self) -> kernels.KernelRules:
        model, lattice, classes = self.model, self.lattice, None
        if self.by_class:
            rows = [self.class_rows(*block) for block in Domain.whole(lattice).blocks()]
            classes = np.concatenate(rows, axis=None)
        shared = [name for name, rate in model.values.items() if not rate.by_class]
        return kernels.KernelRules(
            self.program.tag,
            self._records(model.values, 1 if classes is None else len(model.habitats.class_names)),
            self._records(shared, 1).ravel(),
            classes,
            0,
            self.model.picks * self.sites,
            np.array([(_FIRST_COST, 0, 0)], kernels.PACE),
            self._layout,
        )

    def _records(self, names: Iterable[str], classes: int) -> np.ndarray:
        """Those values, by phase and class."""
        calendar, season_name = self.calendar, self.model.season_name
        levels = {
            name: np.stack([calendar.levels(season_name(name, k)) for k in range(classes)], axis=1)
            for name in names
        } or {"_": np.zeros((calendar.phase_count, classes))}  # A record needs a field.
        fields = [(name, each.dtype) for name, each in levels.items()]
        records = np.empty((calendar.phase_count, classes), fields)
        for name, each in levels.items():
            records[name] = each
        return records

    @property
    def bytes_per_site(self) -> float:
        fields = sum(np.dtype(dtype).itemsize for dtype in self.model.field_types.values())
        return 1 + self.by_class + fields

    def population(self, key: np.ndarray, domain: Domain) -> "KernelPopulation":
        return KernelPopulation(self, key, domain)

    def conversions(self, phases: np.ndarray) -> Iterator[tuple[set[int], set[int]]]:
        yield set(), {self.model.species.index(name) + 1 for name in self.model.can_return or ()}

    @property
    def types(self) -> Hashable:
        """Equal for two engines that run the same machine code."""
        seasons = (rate.forms for rate in self.model.values.values())
        are_whole = [all(type(x) is int for each in v for x in each.levels) for v in seasons]
        return (
            self.program,
            *are_whole,
            len(self.lattice.shape),
            self._layout.few,
            self._layout.zoned,
        )

    @functools.cached_property
    def _layout(self) -> given.Layout:
        lattice, moves = self.lattice, stencil_of(self.lattice).moves
        few = (0,) * len(moves) * (len(moves) <= _MOST_UNROLLED)
        is_even = not (lattice.jumps or lattice.well_mixed) and lattice.weights is None
        zoned = few * (is_even and lattice.reach == 1 and min(lattice.shape) > 2)
        order = np.arange(len(moves)) if lattice.irregular else np.lexsort([moves, abs(moves)])
        return given.Layout(lattice.shape, lattice.walls, few, zoned, order)

    def compile(self) -> None:
        """Raise InputError if the kernel cannot be."""
        idle = self.population(np.zeros(2, np.uint64), Domain.whole(self.lattice))
        no_steps = np.zeros(0, np.int64), np.zeros((0, 1, self.species), np.int64)
        with self.program.compiling():
            run_steps(self.rules, idle.storage, idle.context, *no_steps)
            if "start" in self.program.entries:
                kernels.start_sites(self.rules, idle.storage, idle.context, 0)


class KernelPopulation(Population):
    engine: KernelEngine

    def __init__(self, engine: KernelEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        types, zones = engine.model.field_types, (new_record(BANDS), new_zone_moves(engine.lattice))
        kernels.prepare_zones(*zones, engine.box, self.context.links, engine.lattice.reach)
        # The counts must lie just before the states, and all is copied at once for `[rare]`.
        parts = [(np.int64, 1), (np.int64, engine.species + 1), (np.int8, engine.sites)]
        everything, (now, counts, states, *fields) = _in_one_buffer(
            parts + [(dtype, engine.sites) for dtype in types.values()]
        )
        self._fields, words = dict(zip(types, fields, strict=True)), np.zeros(BATCH_ROOM, np.uint64)
        batch = words, np.zeros(2 * BATCH_ROOM, np.uint32)
        self._sites = kernels.Sites(states, counts, tuple(fields), now, everything, *batch, *zones)
        self._fault: str | None = None

    @property
    def storage(self) -> kernels.Sites:
        return self._sites

    def place(self, first: int, rows: np.ndarray) -> None:
        engine, end = self.engine, first + len(rows)
        sites, blocked = self.domain.sites(first, end), engine.lattice.blocked_rows(first, end)
        self._sites.states[sites] = np.where(blocked, BLOCKED_STATE, rows.astype(np.int8)).ravel()
        self._sites.counts[:] += np.bincount(rows[~blocked], minlength=engine.species + 1)
        for name, field in engine.model.arrays.items():
            if field.start:
                self._fields[name][sites] = np.nan_to_num(field.start.rows(first, end)).ravel()
        if end == self.domain.end and "start" in engine.program.entries:
            phase = SeasonSequence.first_phase(engine.calendar, self.context.key)
            rules = engine.rules._replace(phase=phase)
            self.work(kernels.start_sites, rules, self._sites, self.context, engine.sites)

    def rows(self, first: int, end: int) -> np.ndarray:
        return self._rows_of(self._sites.states, first, end).clip(0).view(np.uint8)

    def fields(self, first: int, end: int) -> dict[str, np.ndarray]:
        return {name: self._rows_of(array, first, end) for name, array in self._fields.items()}

    def _rows_of(self, array: np.ndarray, first: int, end: int) -> np.ndarray:
        return array.reshape(self.domain.shape)[first:end]

    def own_counts(self) -> np.ndarray:
        return self._sites.counts[1:]

    def work(self, loop: Callable[..., Any], *arguments: Any) -> int:
        """A pick may take any time, so the clock says how many to make before the next pause."""
        pace, began, before = self.engine.rules.pace[0], time.monotonic(), self._sites.time[0]
        pace["work"] = 0
        try:
            result = loop(*arguments)
        except Exception as error:
            self._fault = self.engine.program.explained(error)
            if not self._fault:
                raise
            return int(self._sites.time[0] - before + self.step["in_step"])
        share = (time.monotonic() - began) / _SECONDS_PER_CALL
        if share > 1 or (share < 1 / 4 and 2 * pace["work"] > DRAWS_PER_CALL):
            pace["cost"] = min(max(1, pace["cost"] * max(2 * share, 1 / 4)), DRAWS_PER_CALL)
        return result

    def fault(self) -> str | None:
        return self._fault

    def state(self) -> dict[str, np.ndarray]:
        sites, fields = self._sites, {f"field_{k}": array for k, array in self._fields.items()}
        own = {"cells": sites.states, "by_state": sites.counts, "batch": sites.words}
        return super().state() | own | fields | {"kernel_time": sites.time}


def _in_one_buffer(parts: list[tuple[Any, int]]) -> tuple[np.ndarray, list[np.ndarray]]:
    """It, and arrays of those types and lengths within it, each from a whole word on."""
    ends = np.cumsum([0, *(-(-np.dtype(dtype).itemsize * n // 8) * 8 for dtype, n in parts)])
    buffer = np.zeros(ends[-1], np.uint8)
    return buffer, [buffer[at:].view(t)[:n] for at, (t, n) in zip(ends[:-1], parts, strict=True)]


DRIVER = KernelEngine
