"""The sequential schedule: exact random-sequential dynamics on one rank."""

import functools
from typing import NamedTuple

import numpy as np

from mpilv.jit.compiling import kernel, version_of
from mpilv.jit.records import Record
from mpilv.jit.streams import PICKS, seed
from mpilv.lattice.picks import BATCH
from mpilv.schedules import copies, steps
from mpilv.schedules.course import Activity
from mpilv.schedules.schedule import Schedule
from mpilv.schedules.sequential import protocol
from mpilv.schedules.steps import DRAWS_PER_CALL, Context, Rules, Storage, presence


class Picks(NamedTuple):
    batch: int


class Sequential(Schedule):
    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        population = self.population
        population.make_room()
        given = self.engine.rules, population.storage, population.context
        return population.work(run_steps, *given, phases[0], log)

    def activity(self, time: int) -> Activity:
        """Changes are counted in some further picks, so few that seldom one undoes another."""
        engine, population, individuals = self.engine, self.population, self.counts.sum()
        before = population.rows(0, population.domain.end).copy()
        if not engine.site_rate:  # Then `auto` never chooses a schedule that asks for the changes.
            held = functools.reduce(np.bitwise_or, before.reshape(engine.sites, -1).T)
            return Activity(individuals, int(np.count_nonzero(held)), 0)
        population.step["in_step"], population.step["left"] = 1, engine.sites // 4 + 1
        phases = engine.calendar.fixed_phases(np.array([time]))[None]
        while not self.run(time, phases, self.counts[None].copy(), [0]):
            pass
        # Where none is seen, there may still be many in a step of very many picks.
        changed = int(np.count_nonzero(population.rows(0, population.domain.end) != before)) + 0.3
        return Activity(
            individuals, individuals, 4 * changed * engine.site_rate * engine.pick_share
        )

    def for_walkers(self) -> Picks:
        self.population.seed_picks(BATCH)
        return Picks(BATCH)


@kernel
def run_steps(
    all_rules: Rules, storage: Storage, context: Context, phases: np.ndarray, log: np.ndarray
) -> int:
    """Run a step for each of `phases`, up to one in which a species comes or goes.

    All that it knows is in its arguments, so where it pauses changes nothing.
    """
    step, counts, sites = context.step, context.counts, context.box.sites
    if not step.seeded:
        seed(context.stream, context.key, PICKS, 0, 0)
        step.seeded, step.cursor = 1, BATCH
    open_sites = context.box.open_sites
    present, work = presence(counts, open_sites), 0
    resumed = step.in_step  # Then the counts may have changed since the step began.
    for done in range(len(phases)):
        rules = steps.in_phase(all_rules, phases[done])
        if not step.in_step:
            step.in_step, step.left = 1, protocol.begin_step(rules, storage, context)
        while step.left:
            if work >= DRAWS_PER_CALL:
                return done
            work += protocol.make_picks(rules, storage, context)
        step.in_step = 0
        past_limit = protocol.end_step(rules, storage, context)
        work += 16 + sites // 32 * (not step.listed)  # for counting
        for species in range(len(counts)):
            log[done, 0, species] = counts[species]
        if (
            resumed
            or past_limit
            or presence(counts, open_sites) != present
            or 2 * work > DRAWS_PER_CALL
        ):
            return done + 1
    return len(phases)


@version_of(copies.run_part, Picks)
def _run_part(
    own: Picks, all_rules: Rules, storage: Storage, context: Context, part: Record, work: int
) -> tuple[int, int]:
    """It has its share of the step's picks."""
    step, rules = context.step, steps.in_phase(all_rules, part.phase)
    if part.begins:
        if part.phase != part.last_phase:  # The batch was drawn for another walker's season.
            part.last_phase, step.cursor = part.phase, own.batch
        if not step.in_step:
            step.in_step, step.left = 1, protocol.begin_step(rules, storage, context)
        part.begins, part.held_back = 0, int(step.left * (1 - part.end) / (1 - part.start))
        step.left -= part.held_back
    while step.left:
        if work >= DRAWS_PER_CALL:
            return work, copies.PAUSED
        work += protocol.make_picks(rules, storage, context)
    step.in_step, step.left = part.end < 1, part.held_back
    past_limit = protocol.end_step(rules, storage, context)
    return work, copies.PAST_LIMIT if past_limit and not step.in_step else copies.DONE


SCHEDULE = Sequential
