"""The bundled schedule: one order of picks drives 32 realizations, each by its exact law."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mpilv.base.team import Team
from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.byte_lanes import BYTE_LANES
from mpilv.jit.compiling import kernel
from mpilv.jit.records import new_record, values_of
from mpilv.jit.streams import BUNDLE, PICKS, below, new_stream, realization_key, seed, seed_single
from mpilv.lattice.settings import Lattice
from mpilv.schedules.bundled import loop
from mpilv.schedules.bundled.around import Around, around
from mpilv.schedules.bundled.loop import SEED_WORDS, STEP, LoopState
from mpilv.schedules.bundled.protocol import BundleRules, CellEngine, accepted
from mpilv.schedules.bundled.storage import BundleStorage, lanes_viewed_at_once
from mpilv.schedules.bundled.thinning import Thinning
from mpilv.schedules.bundled.translations import Torus, held_lattice, torus_for
from mpilv.schedules.bundled.views import AreaCounter, LaneView
from mpilv.schedules.course import Costed
from mpilv.schedules.engine import Engine, Population
from mpilv.schedules.schedule import Schedule
from mpilv.schedules.start import Start

# Lanes run on past their stop until the kernel returns, so it is given no more steps than a
# quarter of those behind it, or than make so many picks.
_LEAST_PICKS = 2**14
_COST_SAMPLES = 499  # a prime, so as not to fall in step with the seasons


@functools.lru_cache(maxsize=2)
def prepared(engine: Costed) -> tuple[Torus, Thinning, BundleRules]:
    assert isinstance(engine, CellEngine)
    torus = torus_for(engine.lattice)
    thinning = Thinning(engine, torus.translated)
    return torus, thinning, engine.bundle_rules(thinning.limits, torus.translated)


@functools.lru_cache(maxsize=1)
def _around(lattice: Lattice, planes: int) -> Around:
    return around(held_lattice(lattice) or lattice, planes * BYTE_LANES)


@functools.lru_cache(maxsize=2)
def pick_costs(engine: Costed, times: tuple[int, ...]) -> np.ndarray:
    """For each stretch between those times: the shared picks that make one pick, by their cost."""
    _, thinning, form = prepared(engine)
    samples = np.linspace(times[:-1], times[1:], _COST_SAMPLES, endpoint=False).astype(np.int64)
    shares = np.array([accepted(limit, form.strength) for limit in thinning.limits])
    return np.mean(form.cost / shares[thinning.levels(samples, form.rate)], axis=0)


class Bundled(Schedule):
    """`lanes` says where in the vector each of its realizations lies. The other places rest."""

    engine: CellEngine

    def __init__(self, engine: Engine, key: bytes, numbers: Sequence[int], team: Team) -> None:
        super().__init__(engine, key, numbers, team)
        torus, self.thinning, self.form = prepared(self.engine)
        self.lanes = np.array(numbers) % BYTE_LANES
        self.loop_state = LoopState(
            torus=torus,
            step=new_record(STEP),
            master=new_stream(),
            seeds=np.zeros(SEED_WORDS, np.uint64),
            states=aligned_zeros(SEED_WORDS, np.uint64),
            quotas=aligned_zeros(2 * BYTE_LANES, np.uint8),
            sums=np.zeros((engine.species + 1) * BYTE_LANES, np.int64),
        )
        self.all_keys = np.zeros((BYTE_LANES, 2), np.uint64)
        self.all_keys[self.lanes] = self.keys
        offsets = np.zeros((BYTE_LANES, 3), np.int64)
        self.storage = storage = BundleStorage(self.engine, self.form, torus, offsets)
        first_key = realization_key(key, numbers[0] - numbers[0] % BYTE_LANES)
        _seed(self.loop_state, first_key, self.all_keys, storage.bundle.streams, offsets)
        if self.form.count_neighbours:
            storage.bundle = storage.bundle._replace(around=_around(engine.lattice, storage.planes))
        self.counts, self._areas = storage.bundle.counts[self.lanes], AreaCounter(storage)
        self._shown = -1  # the lane that `population` holds

    @classmethod
    def memory(cls, engine: Engine) -> tuple[float, float]:
        assert isinstance(engine, CellEngine)
        torus, _, form = prepared(engine)
        planes = engine.bytes_per_site - engine.list_bytes_per_site + form.more_planes
        lanes = torus.held_sites * (BYTE_LANES + lanes_viewed_at_once(engine.sites) + 1) * planes
        lanes += torus.held_sites * form.count_neighbours
        return lanes + super().memory(engine)[0], 0

    def begin(self, start: Start) -> Iterator[None]:
        rows = self.engine.lattice.shape[0]
        yield from self.storage.place(
            lambda lanes: start.blocks(self.all_keys[lanes], 0, rows), self.lanes.tolist()
        )
        loop.count(self.form.rules, self.storage.bundle, self.loop_state)
        self.counts = self.storage.bundle.counts[self.lanes]

    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        steps = min(phases.shape[1], max(1, time // 4, _LEAST_PICKS // self.engine.sites))
        levels = self.thinning.levels(np.arange(time, time + steps), self.form.rate)
        variants = phases[:, :steps] * len(self.thinning.limits) + levels
        if len(variants) > 1:
            variants = variants[self.lanes.searchsorted(np.arange(self.lanes[-1] + 1))]
        bits = int((1 << self.lanes[running]).sum())
        is_full = len(self.lanes) == BYTE_LANES
        whole = log if is_full else np.empty((steps, BYTE_LANES, self.engine.species), np.int64)
        arrays = self.form.rules, self.storage.bundle, self.loop_state
        done = loop.run_steps(*arrays, variants, bits, whole)
        if not is_full:
            log[:done] = whole[:done, self.lanes]
        self.storage.forget_copies()
        self._areas.known.clear()
        self._shown = -1
        self._before = self.counts
        self.counts = log[done - 1].copy() if done else self.counts
        return done

    def mean_cost(self, first: int, end: int) -> float:
        return pick_costs(self.engine, (first, end)).item()

    def expect_stops(self, fatal_species: Callable[[], int]) -> None:
        self.loop_state.step["fatal_species"] = fatal_species()

    def changes(self, log: np.ndarray) -> list[list[int]]:
        found = np.empty((log.shape[0] * log.shape[1], 2), np.int64)
        number = loop.find_changes(self._before, log, self.engine.open_sites, found)
        return found[:number].tolist()

    def view(self, lane: int) -> Any:
        showing = functools.partial(self._showing, lane)
        return LaneView(self._areas, self.lanes.item(lane), self.population.domain, showing)

    def _showing(self, lane: int) -> Population:
        if lane != self._shown:
            self._shown, self.population.cells = lane, self.storage.copy_out(self.lanes.item(lane))
            self.population.counts[:] = self.counts[lane]
        return self.population

    @property
    def in_step(self) -> bool:
        return bool(self.loop_state.step["in_step"])

    def _state(self) -> dict[str, np.ndarray]:
        bundle, state = self.storage.bundle, self.loop_state
        return {
            "cells": bundle.cells,
            "order": values_of(bundle.order),
            "all_counts": bundle.counts,
            "counts": self.counts,
            "streams": bundle.streams,
            "memory": bundle.memory,
            "step": values_of(state.step),
            "master": state.master,
            "seeds": state.seeds,
            "states": state.states,
        }

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        yield "cell_type", np.array(self.storage.cell_type.str)
        yield from self._state().items()

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.storage.allocate(np.dtype(str(saved["cell_type"])))
        for name, array in self._state().items():
            array[:] = saved[name]


@kernel
def _seed(
    state: LoopState, key: np.ndarray, keys: np.ndarray, streams: np.ndarray, offsets: np.ndarray
) -> None:
    seed(state.master, key, BUNDLE, 0, 0)
    for lane in range(len(keys)):
        seed_single(streams[lane], keys[lane], PICKS, 0, 0)
        for axis in range(3 * state.torus.translated):
            offsets[lane, axis] = below(streams[lane], state.torus.box.side[axis])


SCHEDULE = Bundled
