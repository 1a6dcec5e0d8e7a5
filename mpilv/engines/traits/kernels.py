"""Each pick takes an individual, which hops and then breeds or hunts.

A wrongly guessed branch costs as much as the rest of a pick, so predators and prey take one path.
An offspring is always written, and counted only if it is born. Predation and mutations are left
pending, for `predation.complete_pending`.
"""

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.traits.predation import complete_pending
from mpilv.engines.traits.random_buffer import draw_picks
from mpilv.engines.traits.site_lists import (
    COUNT,
    DEATH,
    LINE,
    MOVES,
    PENDING,
    PREDATORS,
    PREY,
    SiteLists,
    TraitRules,
    everyone_in,
    has_room,
    may_need_refit,
    members_of,
    needs_refit,
    prefetch_for_refit,
    refit,
)
from mpilv.jit.compiling import inlined, outlined, version_of
from mpilv.jit.intrinsics import appended, from_entry, never_inline, prefetch_near, rarely, select
from mpilv.jit.records import Record
from mpilv.jit.streams import Word, single_word, uniform
from mpilv.lattice.neighbours import JUMP, STAY, drawn_neighbour, if_open, other_site
from mpilv.lattice.picks import BATCH, BATCH_ROOM
from mpilv.schedules.copies import Copy, carried, carry, copy_storage
from mpilv.schedules.sequential import protocol as sequential
from mpilv.schedules.steps import DRAWS_PER_CALL, Context

# How many picks ahead sites are prefetched. A lattice that the caches hold does best with fewer.
_AHEAD, _AHEAD_IF_SMALL = np.uint64(BATCH_ROOM - BATCH), np.uint64(8)
_SMALL = 2**20  # values of `lines`
_NOWHERE = np.uint64(1)  # no site's home
_PICK_COST = 3  # in draws of the other kernels
_1 = np.uint64(1)
Clock = tuple[float, float]


@inlined
def particles_to_draw(everyone: int) -> int:
    """Some more than there are, so that a batch outlasts a few births. Those past the last miss."""
    return everyone + (everyone >> 7) + 16


@inlined
def _by_table(lists: SiteLists, home: Word, direction: Word) -> Word:
    move = lists.buffer.moves[np.uint32(lists.lines[home + MOVES] + direction)]
    return u64(np.uint32(home + move))


@inlined
def _target(lists: SiteLists, context: Context, home: Word, direction: Word, other: Word) -> Word:
    """Where a hop ends, on any lattice."""
    box, links, site = context.box, context.links, home // LINE
    if box.well_mixed or direction == JUMP:
        neighbour = other_site(links, site, other)
    elif not box.irregular:
        neighbour = if_open(links, site, _by_table(lists, home, direction) // LINE)
    else:
        neighbour = drawn_neighbour(box, links, site, u64(other) << u64(32))
    return select(direction == STAY, home, neighbour * LINE)


@outlined
def _hop(
    lists: SiteLists,
    step: Record,
    end: Word,
    landscape: Context | None,
    clock: Clock | None,
    large: bool | None,
) -> tuple[int, float, Word, Word, Word]:
    """Make the first half of the batch's picks before `end`, up to one that has to wait.

    No pick reads a PENDING site, and each site that is written has room for two more. Return the
    picks, the time left, the pending predations and births, and a site to refit.

    The loop needs every register. So it is a function of its own, compiled without the parts
    whose arguments are None: `landscape` if the table has all moves, `clock` outside tiles, and
    `large` on a small torus.
    """
    never_inline()
    lines, particle_sites, counts, _, buffer = lists
    time_left, rounding = (0.0, 0.0) if clock is None else clock
    ahead = _AHEAD_IF_SMALL if large is None else _AHEAD
    everyone, drawn_among = u64(everyone_in(lists)), u64(step.drawn_among)
    cursor, predations, births, missed, full = u64(step.cursor), u64(0), u64(0), 0, _NOWHERE
    check_at = cursor
    while True:
        if rarely(cursor >= check_at):
            if cursor >= end or everyone > drawn_among:
                break
            # A pick adds one individual at most, so none before this can outgrow the batch.
            check_at = min(end, cursor + drawn_among - everyone + _1)
        # Near the batch's end this reads the next field, whose values do no harm in a prefetch.
        prefetch_near(particle_sites, from_entry(buffer.particle, ahead + ahead)[cursor])
        _prefetch_sites(lists, ahead + cursor)
        if clock is not None and time_left * np.int64(everyone) <= rounding:
            break
        particle = u64(buffer.particle[cursor])
        if rarely(particle >= everyone):
            cursor, missed = cursor + _1, missed + 1
            continue
        home = u64(particle_sites[particle])
        if clock is not None and lines[home + MOVES]:
            cursor, missed, time_left = cursor + _1, missed + 1, time_left - 1 / np.int64(everyone)
            continue
        if landscape is None:
            target = _by_table(lists, home, buffer.direction[cursor])
        else:
            target = _target(
                lists, landscape, home, u64(buffer.direction[cursor]), u64(buffer.other[cursor])
            )
        if rarely(lines[home + COUNT] & PENDING != 0):
            break
        if rarely(may_need_refit(lines[target + COUNT])):
            if lines[target + COUNT] & PENDING:
                break
            if needs_refit(lines, target):
                full = target
                break
        if clock is not None:
            time_left -= 1 / np.int64(everyone)

        first, count = members_of(lines, home)
        lines[home + COUNT] -= 1
        member = first + (buffer.member[cursor] * count >> u64(32))
        value, lines[member] = u64(lines[member]), lines[first + count - _1]

        buffer.predation_sites[predations] = buffer.birth_sites[births] = target
        buffer.predators[predations] = value
        held, (first, count) = lines[target + COUNT], members_of(lines, target)
        lines[first + count] = lines[first + count + _1] = value
        is_prey = value >> u64(31)
        happens = buffer.reaction[cursor] < lines[np.uint32(target + is_prey) + DEATH]
        case = appended(appended(is_prey, happens), held < 1)
        lines[target + COUNT] = held + buffer.to_count[case]
        predations = u64(np.uint32(predations + buffer.to_predations[case]))
        births = u64(np.uint32(births + buffer.to_births[case]))
        after = u64(np.uint32(everyone + buffer.to_everyone[case]))
        last = u64(particle_sites[everyone - _1])
        particle_sites[particle] = select(after < everyone, last, target)
        particle_sites[everyone] = target
        everyone, cursor = after, cursor + _1
    picks, step.cursor = np.int64(cursor) - step.cursor - missed, cursor
    counts[PREY] += np.int64(births)
    counts[PREDATORS] = np.int64(everyone) - counts[PREY]
    return picks, time_left, predations, births, full


@inlined
def _prefetch_sites(lists: SiteLists, pick: Word) -> None:
    """Its home, and its target unless a border is in the way."""
    buffer = lists.buffer
    home = u64(lists.particle_sites[buffer.particle[pick]])
    prefetch_near(lists.lines, home)
    prefetch_near(lists.lines, np.uint32(home + buffer.moves[buffer.direction[pick]]))


@inlined
def pick_individuals(
    rules: TraitRules, lists: SiteLists, context: Context, duration: float | None
) -> tuple[int, bool]:
    """Make some of the step's picks; or, in a tile, pick all within the border for `duration`.

    Return the picks, and False if they ended for want of room.
    """
    step, box, counts, made = context.step, context.box, lists.counts, 0
    is_plain = not (box.irregular or box.well_mixed or len(context.links.classes))
    time_left, rounding = 0.0, 0.0
    if duration is not None:
        time_left, rounding = duration, uniform(single_word(context.stream))
    everyone = everyone_in(lists)
    while made < min(step.left, 8 * BATCH) if duration is None else time_left * everyone > rounding:
        if not has_room(lists) or particles_to_draw(everyone) >= len(lists.particle_sites):
            return made, False
        if step.cursor == BATCH or everyone > step.drawn_among:
            step.cursor, step.drawn_among = 0, particles_to_draw(everyone)
            draw_picks(lists.buffer, rules.hop, context)
            for pick in range(_AHEAD):
                _prefetch_sites(lists, pick)
        if duration is None:
            end, clock = u64(min(BATCH, step.cursor + step.left - made)), None
        else:
            end, clock = u64(BATCH), (time_left, rounding)
        if not is_plain:
            outcome = _hop(lists, step, end, context, clock, True)
        elif duration is None and len(lists.lines) <= _SMALL:
            outcome = _hop(lists, step, end, None, clock, None)
        else:
            outcome = _hop(lists, step, end, None, clock, True)
        hopped, time_left, predations, births, full = outcome
        if full != _NOWHERE:
            prefetch_for_refit(lists.lines, lists.allocator, full)
        caught = complete_pending(rules, lists, context, predations, births)
        counts[PREDATORS], counts[PREY] = counts[PREDATORS] + caught, counts[PREY] - caught
        if full != _NOWHERE:
            refit(lists.lines, lists.allocator, full)
        made, everyone = made + hopped, everyone_in(lists)
    return made, True


@version_of(sequential.begin_step, TraitRules)
def _begin_step(rules: TraitRules, lists: SiteLists, context: Context) -> int:
    return everyone_in(lists)


@outlined
def _pick_in_step(rules: TraitRules, lists: SiteLists, context: Context) -> tuple[int, bool]:
    never_inline()
    return pick_individuals(rules, lists, context, None)


@version_of(sequential.make_picks, TraitRules)
def _make_picks(rules: TraitRules, lists: SiteLists, context: Context) -> int:
    picks, had_room = _pick_in_step(rules, lists, context)
    context.step.left -= picks
    # A pick takes longer the longer the lists are.
    return picks * (_PICK_COST + lists.allocator.largest // 32) if had_room else DRAWS_PER_CALL


@version_of(sequential.end_step, TraitRules)
def _end_step(rules: TraitRules, lists: SiteLists, context: Context) -> bool:
    most = 0
    if lists.allocator.largest > rules.site_limit:
        for home in lists.particle_sites[: everyone_in(lists)]:
            most = max(most, int(np.int64(members_of(lists.lines, u64(home))[1])))
    context.step.most_per_site = most
    return most > rules.site_limit


@version_of(copy_storage, SiteLists)
def _copy(lists: SiteLists, context: Context, copy: Copy) -> None:
    allocator = lists.allocator
    allocator.used = carried(copy, allocator.used)
    allocator.largest = carried(copy, allocator.largest)
    carry(copy, allocator.free, len(allocator.free))
    carry(copy, lists.lines, allocator.used)
    carry(copy, lists.particle_sites, everyone_in(lists))
