"""The events schedule: continuous time, in which only what can happen is drawn.

It is composition and rejection (Slepoy, Thompson and Plimpton, J. Chem. Phys. 128, 205101 (2008)).
Trials come as a Poisson process. Each takes a group of sites by its share of the total bound, one
of its members, and a uniform number below the group's bound, which falls into an event's rate or
into none. So each event happens at exactly its rate.

A group counts here as a little larger than it is, and a trial past its last member does nothing.
The total then changes seldom, so trials can be located, and their sites fetched, ahead of time.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.base.team import Team
from mpilv.jit.compiling import inlined, kernel, outlined, version_of
from mpilv.jit.elementary import logarithm
from mpilv.jit.intrinsics import high_product, prefetch_near
from mpilv.jit.records import Record, new_record, record_type
from mpilv.jit.streams import PICKS, Word, fill_words, seed, uniform
from mpilv.lattice.stencils import fetch_around
from mpilv.models.calendar import CHUNK
from mpilv.schedules import copies, steps
from mpilv.schedules.course import Activity
from mpilv.schedules.engine import Engine
from mpilv.schedules.events import protocol
from mpilv.schedules.events.rate_groups import (
    GROUP_COUNT,
    IDLE,
    SLACK_BITS,
    Groups,
    bound_of,
    entry_of,
)
from mpilv.schedules.schedule import Schedule
from mpilv.schedules.start import Start
from mpilv.schedules.steps import Context, Rules, presence

# The kernel returns after about this many draws, so that signals are heard.
_DRAWS_PER_CALL = 2**20
_BATCH = 128  # trials
_FETCHED_AHEAD = u64(6)
_CACHED_SITES = 2**15
_BITS_OF_ONE = 0x3FF << 52
_WHOLE_STEPS = np.ones(CHUNK)

# What lets the kernel stop anywhere, besides the population.
_CLOCK = np.dtype(
    [
        ("time", np.float64),  # within the step
        ("events", np.int64),
        ("group_to_weigh", np.int64),
        ("left_to_weigh", np.int64),
        ("waits", np.float64, _BATCH),  # exponential, with a mean of 1
        ("words", np.uint64, 3 * _BATCH),  # for the trials' groups, their members, their waits
    ]
)
# What follows from the groups' ranges and the clock.
_COMPOSITION = np.dtype(
    [
        ("total", np.float64),
        ("sites", np.int64),
        ("length", np.int64),
        ("groups", np.uint64, GROUP_COUNT),
        ("ends", np.float64, GROUP_COUNT),  # of their shares of the total
        *record_type(np.uint64, group=_BATCH, place=_BATCH).descr,  # of the located trials
    ]
)


class Trials(NamedTuple):
    clock: Record
    composition: Record
    last_present: np.ndarray  # see `Schedule`


class Events(Schedule):
    _asked = 0, 0  # the time and the events at the last `activity`

    def __init__(self, engine: Engine, key: bytes, numbers: Sequence[int], team: Team) -> None:
        super().__init__(engine, key, numbers, team)
        self.trials = Trials(
            new_record(_CLOCK), new_record(_COMPOSITION), np.zeros(1 + engine.species)
        )

    def begin(self, start: Start) -> Iterator[None]:
        population = self.population
        everywhere = population.engine.lists_empty_sites
        ranges = [(0, population.domain.end)] if everywhere else start.occupied_rows
        blocks = (block for rows in ranges for block in start.blocks(self.keys, *rows))
        yield from self.team.in_slices(population.place(first, rows[0]) for first, rows in blocks)

    def run(self, time: int, phases: np.ndarray, log: np.ndarray, running: list[int]) -> int:
        population = self.population
        rules, groups, context = self.engine.rules, population.storage, population.context
        calendar, stretches = self.engine.calendar, (phases[0], _WHOLE_STEPS)
        if calendar.changes_within_steps:
            within = self.trials.clock["time"] * self.in_step
            stretches = calendar.stretches(time, within, phases[0])
        return run_steps(rules, groups, context, self.trials, time, *stretches, log)

    def activity(self, time: int) -> Activity:
        """An event changes one site or two."""
        events, (then, earlier) = int(self.trials.clock["events"]), self._asked
        self._asked, individuals = (time, events), self.counts.sum()
        return Activity(individuals, individuals, 1.5 * (events - earlier) / (time - then))

    def for_walkers(self) -> Trials:
        self.population.seed_picks(_BATCH)
        self.population.step["season"] = -1
        return self.trials

    def last_present(self) -> np.ndarray:
        return self.trials.last_present

    def save(self) -> Iterator[tuple[str, np.ndarray]]:
        yield from super().save()
        yield "trials", self.trials.clock.base.view(np.uint64)
        yield "last_present", self.trials.last_present

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        super().restore(saved)
        self.trials.clock.base.view(np.uint64)[:] = saved["trials"]
        self.trials.last_present[:] = saved.get("last_present", 0)  # Early releases kept none.


@kernel
def run_steps(
    all_rules: Rules,
    groups: Groups,
    context: Context,
    trials: Trials,
    time: int,
    phases: np.ndarray,
    ends: np.ndarray,
    log: np.ndarray,
) -> int:
    """Run through `phases`, each up to its end within a step. Return the steps that were completed.

    It returns after a step in which a species comes or goes. The wait that passes an end is
    dropped, which is exact since waits have no memory. So it changes nothing to look there.
    """
    step, counts, clock = context.step, context.counts, trials.clock
    if not step.seeded:
        seed(context.stream, context.key, PICKS, 0, 0)
        step.seeded, step.cursor, step.season = 1, _BATCH, -1
    present, work, done = presence(counts, context.box.open_sites), 0, 0
    resumed = step.in_step  # Then the counts may have changed since the step began.
    groups.tally.stale = 1
    for k in range(len(phases)):
        rules = steps.in_phase(all_rules, phases[k])
        if not step.in_step:
            step.in_step, clock.time = 1, 0.0
        _enter_phase(groups, step, clock, phases[k])
        work = _weigh_all(rules, groups, context, clock, work)
        work = _make_trials(rules, groups, context, trials, time + done, ends[k], work) + 8
        if clock.time < ends[k]:
            break
        if clock.time == 1:
            for species in range(len(counts)):
                log[done, 0, species] = counts[species]
            step.in_step, done = 0, done + 1
            changed = resumed or presence(counts, context.box.open_sites) != present
            if changed or groups.tally.past_limit or 2 * work > _DRAWS_PER_CALL:
                break
    return done


@version_of(copies.run_part, Trials)
def _run_part(
    trials: Trials, all_rules: Rules, groups: Groups, context: Context, part: Record, work: int
) -> tuple[int, int]:
    step, clock, rules = context.step, trials.clock, steps.in_phase(all_rules, part.phase)
    if part.begins:
        part.begins, clock.time = 0, part.start
        _enter_phase(groups, step, clock, part.phase)
    groups.tally.stale = 1
    work = _weigh_all(rules, groups, context, clock, work)
    work = _make_trials(rules, groups, context, trials, part.time, part.end, work)
    if clock.time < part.end:
        return work, copies.PAUSED
    return work, copies.PAST_LIMIT if groups.tally.past_limit else copies.DONE


@inlined
def _enter_phase(groups: Groups, step: Record, clock: Record, phase: int) -> None:
    if step.season != phase:
        step.season, clock.group_to_weigh = phase, IDLE
        clock.left_to_weigh = groups.tally.members[IDLE]


@outlined
def _weigh_all(rules: Rules, groups: Groups, context: Context, clock: Record, work: int) -> int:
    """Each group from its end, so that the member that fills a gap has had its turn."""
    tally = groups.tally
    while clock.group_to_weigh and work < _DRAWS_PER_CALL:
        group = clock.group_to_weigh
        if clock.left_to_weigh:
            clock.left_to_weigh -= 1
            site = groups.pool[entry_of(groups, u64(group), u64(clock.left_to_weigh))]
            work += protocol.weigh(rules, groups, context, u64(site))
        else:
            group = max(group + 1, tally.lowest)
            clock.group_to_weigh = group if group <= tally.highest else 0
            clock.left_to_weigh = tally.members[clock.group_to_weigh]
    return work


@outlined
def _make_trials(
    rules: Rules,
    groups: Groups,
    context: Context,
    trials: Trials,
    start: int,
    end: float,
    work: int,
) -> int:
    """In the step from `start`, up to its part `end` or this call's work. Return all the work."""
    step, tally, (clock, composition, last_present) = context.step, groups.tally, trials
    time, cursor, present = clock.time, u64(step.cursor), _states_present(context)
    located, mean_wait = cursor, 1 / composition.total
    while work < _DRAWS_PER_CALL:
        if tally.stale:
            _compose(tally, composition)
            located, mean_wait = cursor, 1 / composition.total
        if cursor == located:
            if not composition.length:
                time = end
                break
            if cursor == _BATCH:
                _draw_batch(context.stream, clock)
                cursor = u64(0)
            located = _locate(groups, context, trials, cursor)
        trial, cursor = cursor, cursor + u64(1)
        if composition.sites > _CACHED_SITES and trial + _FETCHED_AHEAD < located:
            _fetch(groups, context, composition, trial + _FETCHED_AHEAD)
        time += clock.waits[trial] * mean_wait
        if time >= end:
            time = end
            break
        group, place = composition.group[trial], composition.place[trial]
        work += 1
        if place < u64(tally.members[group]):
            # What is left of the word that chose the member is uniform to 2⁻³² or better.
            rest = clock.words[u64(_BATCH) + trial] * u64(tally.most[group])
            site = u64(groups.pool[entry_of(groups, group, place)])
            cost = protocol.fire(rules, groups, context, site, uniform(rest) * bound_of(group))
            work, clock.events = work + abs(cost), clock.events + (cost > 0)
            before, present = present, _states_present(context)
            if before & ~present:
                for state in range(len(last_present)):
                    if (before & ~present) >> state & 1:
                        last_present[state] = start + time
            if tally.past_limit:
                time = 1.0
                break
    clock.time, step.cursor = time, cursor
    return work


@inlined
def _states_present(context: Context) -> int:
    """A bit for each, from `EMPTY` on."""
    bits, total = 0, 0
    for species in range(len(context.counts)):  # `enumerate` makes formulas four times slower.
        count = context.counts[u64(species)]
        bits, total = bits | int(count > 0) << species, total + count
    return bits << 1 | int(total < context.box.open_sites)


@inlined
def _compose(tally: Record, composition: Record) -> None:
    """Give a new range to each group that has left its own. Doing it twice changes nothing."""
    total, sites, length = 0.0, 0, u64(0)
    tally.most[IDLE] = 2**62
    for group in range(u64(tally.lowest), u64(tally.highest + 1)):
        members = tally.members[group]
        within = (tally.least[group] <= members) & (members <= tally.most[group])
        slack = members >> SLACK_BITS
        tally.least[group] = tally.least[group] if within else members - slack
        tally.most[group] = most = tally.most[group] if within else members + slack
        total, sites = total + most * bound_of(group), sites + most
        composition.groups[length], composition.ends[length] = group, total
        length += u64(most > 0)
    composition.total, composition.sites, composition.length = total, sites, length
    if length:
        tally.lowest, tally.highest = composition.groups[0], composition.groups[length - u64(1)]
    tally.stale = 0


@outlined
def _draw_batch(stream: np.ndarray, clock: Record) -> None:
    fill_words(stream, clock.words)
    for trial in range(_BATCH):
        bits = clock.words[2 * _BATCH + trial] >> u64(12) | u64(_BITS_OF_ONE)
        clock.waits[trial] = -logarithm(u64(bits).view(np.float64) - (1 - 2.0**-53))


@inlined
def _locate(groups: Groups, context: Context, trials: Trials, first: Word) -> Word:
    """Find the groups and places of some trials, and return their end. How many changes nothing."""
    tally, (clock, composition, _) = groups.tally, trials
    ahead = 1 + (composition.sites >> 9)  # Small groups soon leave their ranges.
    end = min(first + u64(ahead), u64(_BATCH))
    for trial in range(first, end):
        share, passed = uniform(clock.words[trial]) * composition.total, u64(0)
        for k in range(u64(composition.length - 1)):
            passed += u64(composition.ends[k] <= share)
        group = composition.group[trial] = composition.groups[passed]
        word = clock.words[u64(_BATCH) + trial]
        composition.place[trial] = high_product(word, u64(tally.most[group]))
    if composition.sites > _CACHED_SITES:
        for trial in range(first, end):
            entry = entry_of(groups, composition.group[trial], composition.place[trial])
            prefetch_near(groups.pool, np.int64(entry))
        for trial in range(first, min(first + _FETCHED_AHEAD, end)):
            _fetch(groups, context, composition, trial)
    return end


@inlined
def _fetch(groups: Groups, context: Context, composition: Record, trial: Word) -> None:
    """Ask for a trial's site and its neighbours, so that cache misses overlap with other events."""
    entry = entry_of(groups, composition.group[trial], composition.place[trial])
    fetch_around(context.box, groups.sites, np.int64(groups.pool[entry]))


SCHEDULE = Events
