"""The kernel for `traits`: each pick takes an individual, which hops and then breeds or hunts.

A wrongly guessed branch costs as much as the rest of a pick, so predators and prey take one path.
An offspring is always written, and counted only if it is born. Hunts and mutations are left
pending, for `hunts.settle`.
"""

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import clock as ticks
from mpilv.kernels.clock import CURSOR, IN_STEP, LEFT, TOKENS_DRAWN, TOP
from mpilv.kernels.herds import (
    AT_HOME,
    AWAY,
    COUNT,
    DEATH,
    DIRECTIONS,
    EDGES,
    LARGEST,
    LINE,
    PENDING,
    PREDATORS,
    PREY,
    SITE_LIMIT,
    STAY,
    Herds,
    has_room,
    most_on_a_site,
    needs_refit,
    refit,
)
from mpilv.kernels.hunts import settle
from mpilv.kernels.individual_draws import (
    BIRTHS,
    DIRECTION,
    FATE,
    HUNTERS,
    HUNTS,
    MEMBER,
    MOVES,
    OTHER,
    TOKEN,
    Dice,
    draw_picks,
)
from mpilv.kernels.lanes import never_inline, prefetch_near, rarely, select
from mpilv.kernels.picks import BATCH, DRAWS_PER_CALL
from mpilv.kernels.streams import Word, single_word, uniform

_AHEAD = np.uint64(8)
_NOWHERE = np.uint64(1)  # no site's home
_PICK_COST = 5  # in draws of the other kernels
_1 = np.uint64(1)


@inlined
def tokens_to_draw(everyone: int) -> int:
    """Some more than there are, so that a batch outlasts a few births. Those past the last miss."""
    return everyone + (everyone >> 7) + 16


@inlined
def _move(
    herds: Herds,
    dice: Dice,
    mixed: bool,
    end: Word,
    duration: float,
    rounding: float,
    in_tile: bool,
) -> tuple[int, float, Word, Word, Word]:
    """Make the first half of the batch's picks before `end`, up to one that has to wait.

    Return the picks, the duration left, the pending hunts and births, and a site to refit.
    """
    pens, tokens, counts, _ = herds
    _, words, clock, _ = dice
    everyone, drawn = u64(counts[PREDATORS] + counts[PREY]), u64(clock[TOKENS_DRAWN])
    cursor, hunts, births, missed, full = u64(clock[CURSOR]), u64(0), u64(0), 0, _NOWHERE
    while cursor < end and everyone <= drawn:
        prefetch_near(tokens, words[TOKEN + _AHEAD + _AHEAD + cursor])
        later = u64(tokens[words[TOKEN + _AHEAD + cursor]])
        prefetch_near(pens, later)
        prefetch_near(pens, np.uint32(later + words[MOVES + words[DIRECTION + _AHEAD + cursor]]))
        number, direction = u64(words[TOKEN + cursor]), u64(words[DIRECTION + cursor])
        if in_tile and duration * np.int64(everyone) <= rounding:
            break
        if rarely(number >= everyone):
            cursor, missed = cursor + _1, missed + 1
            continue
        home = u64(tokens[number])
        if in_tile and pens[home + EDGES]:
            cursor, missed, duration = cursor + _1, missed + 1, duration - 1 / np.int64(everyone)
            continue
        target = u64(np.uint32(home + words[MOVES + pens[home + EDGES] + direction]))
        if rarely(mixed) and direction != STAY:
            other = words[OTHER + cursor] * LINE
            target = select(other >= home, other + LINE, other)

        herd, new_herd, flags, new_flags = home, target, u64(0), u64(0)
        if rarely(max(pens[home + COUNT], pens[target + COUNT]) > AT_HOME - u64(2)):
            if (pens[home + COUNT] | pens[target + COUNT]) & PENDING:
                break
            if needs_refit(pens, target):
                full = target
                break
            flags, new_flags = pens[home + COUNT] & AWAY, pens[target + COUNT] & AWAY
            herd = select(flags != 0, u64(pens[home]), home)
            new_herd = select(new_flags != 0, u64(pens[target]), target)
        if in_tile:
            duration -= 1 / np.int64(everyone)

        count = pens[home + COUNT] - flags
        member = herd + (words[MEMBER + cursor] * count >> u64(32))
        value = u64(pens[member])
        pens[member], pens[home + COUNT] = pens[herd + count - _1], count - _1 + flags
        is_prey = value >> u64(31)
        happens = u64(words[FATE + cursor] < pens[target + DEATH + is_prey])
        born = happens & is_prey
        change, count = born + born - happens, u64(pens[target + COUNT])
        hunting = u64(count != 0) & ~is_prey
        place = new_herd + count - new_flags
        pens[place] = pens[place + _1] = value
        pens[target + COUNT] = count + _1 + change + (born | hunting) * PENDING
        tokens[number] = select(happens > is_prey, u64(tokens[everyone - _1]), target)
        tokens[everyone] = words[HUNTS + hunts] = words[BIRTHS + births] = target
        words[HUNTERS + hunts] = value
        hunts, births = hunts + hunting, births + born
        everyone, cursor = everyone + change, cursor + _1
    picks, clock[CURSOR] = np.int64(cursor) - clock[CURSOR] - missed, cursor
    counts[PREY] += np.int64(births)
    counts[PREDATORS] = np.int64(everyone) - counts[PREY]
    return picks, duration, hunts, births, full


@inlined
def pick_individuals(
    herds: Herds, rates: np.ndarray, dice: Dice, picks: int, duration: float, in_tile: bool
) -> tuple[int, bool]:
    """Make up to `picks`; or, in a tile, pick all within the border at rate 1 for `duration`.

    Return the picks, and False if they ended for want of room. `in_tile` is a constant.
    """
    pens, tokens, counts, ledger = herds
    stream, words, clock, _ = dice
    made, time_left, rounding = 0, duration, uniform(single_word(stream)) if in_tile else 0.0
    everyone = counts[PREDATORS] + counts[PREY]
    while time_left * everyone > rounding if in_tile else made < min(picks, 8 * BATCH):
        if not has_room(pens, ledger) or tokens_to_draw(everyone) >= len(tokens):
            return made, False
        if clock[CURSOR] == BATCH or everyone > clock[TOKENS_DRAWN]:
            clock[CURSOR], clock[TOKENS_DRAWN] = 0, tokens_to_draw(everyone)
            draw_picks(stream, words, rates, clock[TOKENS_DRAWN])
        end = u64(BATCH if in_tile else min(BATCH, clock[CURSOR] + picks - made))
        mixed = not in_tile and rates[DIRECTIONS] == 0
        moved, time_left, hunts, births, full = _move(
            herds, dice, mixed, end, time_left, rounding, in_tile
        )
        caught = settle(pens, rates, dice, hunts, births)
        counts[PREDATORS], counts[PREY] = counts[PREDATORS] + caught, counts[PREY] - caught
        if full != _NOWHERE:
            refit(pens, ledger, full)
        made, everyone = made + moved, counts[PREDATORS] + counts[PREY]
    return made, True


@outlined
def _make_picks(herds: Herds, rates: np.ndarray, dice: Dice, picks: int) -> tuple[int, bool]:
    never_inline()
    return pick_individuals(herds, rates, dice, picks, 0.0, False)


@kernel
def run_steps(herds: Herds, rates: np.ndarray, dice: Dice, key: np.ndarray, log: np.ndarray) -> int:
    """Run a step for each row of `log`, or fewer, and return how many were completed.

    It pauses when `herds` needs more room.
    """
    _, _, counts, ledger = herds
    stream, _, clock, _ = dice
    ticks.wind_up(clock, stream, key)
    present, work, site_limit = ticks.presence(counts), 0, rates[SITE_LIMIT]
    for step in range(len(log)):
        if not clock[IN_STEP]:
            ticks.begin_step(clock, counts[PREDATORS] + counts[PREY])
        while clock[LEFT]:
            if work > DRAWS_PER_CALL:
                return step
            picks, had_room = _make_picks(herds, rates, dice, clock[LEFT])
            clock[LEFT] -= picks
            if not had_room:
                return step
            # A pick takes longer the larger the herds are.
            work += picks * (_PICK_COST + ledger[LARGEST] // 32)
        clock[IN_STEP] = 0
        clock[TOP] = most_on_a_site(herds) if ledger[LARGEST] > site_limit else 0
        if ticks.log_step(counts, log, step, present, work) or clock[TOP] > site_limit:
            return step + 1
    return len(log)
