"""The walkers of one ensemble: their states, and the loop that runs them all for a step.

States lie end to end in one of two buffers. A part of a step reads each chosen walker's parent from
one and writes the outcome to the other, so resampling itself copies no lattice.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.base.errors import ModelFailed, MpilvError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.base.team import Team
from mpilv.jit.compiling import kernel
from mpilv.jit.intrinsics import not_unrolled
from mpilv.jit.records import Record, new_record, record_type, values_of
from mpilv.jit.streams import SEASONS, draw_words, new_stream, single_word, uniform
from mpilv.schedules import copies
from mpilv.schedules.copies import CURSOR, PART, PAST_LIMIT, PAUSED, Copy, copy_state
from mpilv.schedules.seasons import BITS, SeasonSequence, switching_chances
from mpilv.schedules.steps import Context
from mpilv.simulation.plan import Plan
from mpilv.simulation.weighted.resampling import SWITCH_BITS, SWITCHED, WALKER, Grid, resample

_FIRST_WALKERS = 64
_WORK_OF_A_TURN = 64  # in draws, besides its picks and its bytes
_PROGRESS = record_type(
    walkers=0,
    chosen=0,  # 0 until this part's resampling is done
    part=0,
    turn=0,  # the walker that is run next, or now
    stage=0,
    side=0,  # the buffer that has the parents
    written=0,  # in the other
    filled=0,  # of the parents' buffer
)
_TO_LOAD, _TO_RUN, _TO_STORE = range(3)
_STEP_DONE, _PAUSE, _BUFFER_FULL, _WALKER_PAST_LIMIT = range(4)


class _Tables(NamedTuple):
    progress: Record
    part: Record
    cursor: Record
    walkers: np.ndarray
    counts: np.ndarray
    chosen: np.ndarray
    buffers: np.ndarray
    stream: np.ndarray
    phase_of_stages: np.ndarray  # what they add to the phase


class Walkers:
    def __init__(self, plan: Plan, key: bytes, number: int) -> None:
        plan = plan.of_realization(key, number)
        self.plan, self.number, calendar = plan, number, plan.calendar
        self.schedule = plan.schedule(plan.engine, key, [number], Team())
        self._own = self.schedule.for_walkers()
        self.time, self.escaped = 0, 0.0  # the weight that has passed a site's limit in this step
        random = [k for k, cycle in enumerate(calendar.cycles) if cycle.switches]
        self._chances = np.array(
            [switching_chances(calendar.cycles[k].lengths) for k in random], np.uint64
        ).reshape(-1, 2)
        strides = np.array([calendar.strides[k] for k in random], np.int64)
        bits = np.arange(2 ** len(random))[:, None] >> np.arange(len(random)) & 1
        first = SeasonSequence(calendar, self._first_keys()).phases(0, 1)[:, 0]
        stages = sum(calendar.stages_in(first, k) << bit for bit, k in enumerate(random))
        drawn = first - calendar.fixed_phases(np.zeros(1)) - bits[stages] @ strides
        walkers = np.zeros(len(first), WALKER)
        walkers["weight"], walkers["row"] = 1 / len(first), -1
        walkers["stages"] = stages | drawn << SWITCH_BITS
        self.tables = _Tables(
            new_record(_PROGRESS, walkers=len(first)),
            new_record(PART, last_phase=-1),
            new_record(CURSOR),
            walkers,
            np.zeros((len(first), plan.engine.species), np.int64),
            np.zeros(len(first), WALKER),
            np.zeros((2, 1024), np.uint8),
            new_stream(),
            bits @ strides,
        )
        # A place in the seasons' streams that plain runs never reach.
        draw_words(self.stream, self.schedule.keys[0], SEASONS, 2**62, 0, np.empty(0, np.uint64))

    def _first_keys(self) -> np.ndarray:
        """Of the first walkers' seasons. A first year that they shared could decide the risk."""
        drawn = any(cycle.shares or cycle.stationary for cycle in self.plan.calendar.cycles)
        count = _FIRST_WALKERS if drawn and not self.plan.engine.start_sees_seasons else 1
        return self.schedule.keys[0] + np.arange(count, dtype=np.uint64)[:, None]

    @property
    def stream(self) -> np.ndarray:
        """For all that is drawn outside the lattices."""
        return self.tables.stream

    @property
    def table(self) -> np.ndarray:
        """Between steps. A walker whose weight is set to 0 is dropped."""
        return self.tables.walkers[: self.tables.progress["walkers"]]

    @property
    def counts(self) -> np.ndarray:
        return self.tables.counts[: self.tables.progress["walkers"]]

    def begin(self) -> Iterator[None]:
        """The first walkers share one start."""
        population = self.schedule.population
        yield from self.schedule.begin(self.plan.start)
        self._raise_fault(0)
        population.make_room()
        while not _store_start(population.storage, population.context, self.tables):
            self._grow_buffers()
        self.counts[:] = self.schedule.counts[0]

    def step(self, grid: Grid, resamplings: int) -> Iterator[None]:
        """Run the present step, or the rest of it, with pauses."""
        population, parts = self.schedule.population, self._parts(resamplings)
        self._make_room(grid.bins.size * int(grid.settings["walkers"]) + 1)
        positions = np.empty((len(grid.rows), len(self.tables.walkers)))
        self.tables.part["time"] = self.time
        while outcome := population.work(
            _run_step,
            self._own,
            self.plan.engine.rules,
            population.storage,
            population.context,
            self.tables,
            grid,
            positions,
            *parts,
        ):
            self._raise_fault(self.time + 1)
            population.make_room()
            if outcome == _BUFFER_FULL:
                self._grow_buffers()
            elif outcome == _WALKER_PAST_LIMIT:
                self._drop_last()
            yield
        self._raise_fault(self.time + 1)
        self.time += 1
        if len(self._chances):
            _switch_seasons(self.table, self._chances, self.stream)
        self._draw_years()

    def _draw_years(self) -> None:
        """Each walker draws its own, of those that begin now."""
        calendar = self.plan.calendar
        for k, cycle in enumerate(calendar.cycles):
            if cycle.shares and not self.time % cycle.lengths[0]:
                stages = self.table["stages"]
                _fill_with_uniforms(self.stream, uniforms := np.empty(len(stages)))
                change = cycle.stages_drawn(uniforms) - calendar.stages_in(stages >> SWITCH_BITS, k)
                stages += change * calendar.strides[k] << SWITCH_BITS

    def _parts(self, resamplings: int) -> tuple[np.ndarray, np.ndarray]:
        """Their phases and ends. A season that changes within the step ends one too."""
        calendar, ends = self.plan.calendar, np.arange(1, resamplings + 1) / resamplings
        phase = calendar.fixed_phases(np.array([self.time]))
        if not calendar.changes_within_steps:
            return phase.repeat(resamplings), ends
        phases, changes = np.empty(0, np.int64), np.zeros(1)
        while changes[-1] < 1:
            more = calendar.stretches(self.time, changes[-1], phase)
            phases, changes = np.append(phases, more[0]), np.append(changes, more[1])
        ends = np.union1d(ends, changes[1:])
        return phases[changes[1:].searchsorted(ends)], ends

    def _raise_fault(self, time: int) -> None:
        if fault := self.schedule.population.fault():
            raise ModelFailed(f"{fault} (by time {time} of realization {self.number})")

    def _drop_last(self) -> None:
        walker = self.tables.chosen[self.tables.progress["turn"] - 1]
        self.escaped += walker["weight"]
        walker["weight"] = 0

    def _make_room(self, walkers: int) -> None:
        tables = self.tables
        if walkers > len(tables.walkers):
            grown = {
                name: _grown(getattr(tables, name), 2 * walkers, 0)
                for name in ("walkers", "counts", "chosen")
            }
            self.tables = tables._replace(**grown)

    def _grow_buffers(self) -> None:
        buffers = self.tables.buffers
        self.tables = self.tables._replace(buffers=_grown(buffers, 2 * buffers.shape[1], 1))

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from self.schedule.save()
        tables, progress = self.tables, self.tables.progress
        used = max(progress["walkers"], progress["chosen"])
        yield "time", np.array(self.time)
        yield "walkers/escaped", np.array(self.escaped)
        yield "walkers/progress", values_of(progress)
        yield "walkers/part", tables.part.base.view(np.int64)
        yield "walkers/stream", tables.stream
        yield "walkers/table", tables.walkers[:used].view(np.int64)
        yield "walkers/chosen", tables.chosen[:used].view(np.int64)
        yield "walkers/counts", tables.counts[:used]
        yield "walkers/room", np.array(tables.buffers.shape[1])
        yield "walkers/buffers", tables.buffers[:, : max(progress["filled"], progress["written"])]

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.schedule.restore(saved)
        self.time, self.escaped = saved["time"].item(), saved["walkers/escaped"].item()
        tables = self.tables
        values_of(tables.progress)[:] = saved["walkers/progress"]
        tables.part.base.view(np.int64)[:] = saved["walkers/part"]
        tables.stream[:] = saved["walkers/stream"]
        self.tables = tables._replace(
            walkers=np.array(saved["walkers/table"]).view(WALKER),
            chosen=np.array(saved["walkers/chosen"]).view(WALKER),
            counts=np.array(saved["walkers/counts"]),
            buffers=_grown(saved["walkers/buffers"], saved["walkers/room"].item(), 1),
        )


def _grown(array: np.ndarray, length: int, axis: int) -> np.ndarray:
    shape = (*array.shape[:axis], length, *array.shape[axis + 1 :])
    if (size := math.prod(shape) * array.itemsize) > 2**26 and size > (room := available_memory()):
        raise MpilvError(
            f"the walkers have outgrown memory, with {in_bytes(room)} left; lower rare.walkers, "
            "or use a smaller lattice.shape"
        )
    larger = np.zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


@kernel
def _store_start(storage: Any, context: Context, tables: _Tables) -> bool:
    fits = copy_state(storage, context, Copy(tables.buffers[0], tables.cursor, False), 0)
    tables.progress.filled = tables.cursor.at
    return fits


@kernel
def _run_step(
    own: Any,
    all_rules: Any,
    storage: Any,
    context: Context,
    tables: _Tables,
    grid: Grid,
    positions: np.ndarray,
    phases: np.ndarray,
    ends: np.ndarray,
) -> int:
    """For each part, resample and give each chosen walker its turn.

    All that it knows is in its arguments, so where it pauses changes nothing.
    """
    progress, part, cursor, walkers, counts, chosen, buffers, stream, phase_of_stages = tables
    work = 0
    while progress.part < len(ends):
        k = progress.part
        if not progress.chosen:
            some = walkers[: progress.walkers]
            progress.chosen = resample(grid, some, counts, positions, stream, chosen, k == 0)
        part.start, part.end = ends[k - 1] if k else 0.0, ends[k]
        parents = Copy(buffers[progress.side], cursor, True)
        children = Copy(buffers[1 - progress.side], cursor, False)
        while progress.turn < progress.chosen:
            walker = chosen[progress.turn]
            if progress.stage == _TO_LOAD:
                if not copy_state(storage, context, parents, walker.state):
                    return _PAUSE
                work += _WORK_OF_A_TURN + (cursor.at - walker.state >> 4)
                added = phase_of_stages[walker.stages & SWITCHED] + (walker.stages >> SWITCH_BITS)
                part.phase, part.begins = phases[k] + added, 1
                progress.stage = _TO_RUN
            if progress.stage == _TO_RUN:
                work, outcome = copies.run_part(own, all_rules, storage, context, part, work)
                if outcome == PAUSED:
                    return _PAUSE
                if outcome == PAST_LIMIT:
                    progress.turn, progress.stage = progress.turn + 1, _TO_LOAD
                    return _WALKER_PAST_LIMIT
                progress.stage = _TO_STORE
            if not copy_state(storage, context, children, progress.written):
                return _BUFFER_FULL
            walker.state, progress.written = progress.written, cursor.at
            for species in range(counts.shape[1]):
                not_unrolled()
                counts[progress.turn, species] = context.counts[species]
            progress.turn, progress.stage = progress.turn + 1, _TO_LOAD
        for turn in range(progress.chosen):
            walkers[turn] = chosen[turn]
        progress.walkers, progress.filled = progress.chosen, progress.written
        progress.chosen = progress.turn = progress.written = 0
        progress.part, progress.side = k + 1, 1 - progress.side
    progress.part = 0
    return _STEP_DONE


@kernel
def _fill_with_uniforms(stream: np.ndarray, uniforms: np.ndarray) -> None:
    for k in range(len(uniforms)):
        uniforms[k] = uniform(single_word(stream))


@kernel
def _switch_seasons(walkers: np.ndarray, chances: np.ndarray, stream: np.ndarray) -> None:
    for walker in walkers:
        for cycle in range(len(chances)):
            chance = chances[cycle, walker.stages >> cycle & 1]
            walker.stages ^= int(single_word(stream) >> u64(64 - BITS) < chance) << cycle
