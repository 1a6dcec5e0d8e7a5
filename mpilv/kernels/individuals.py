"""The kernel for `traits`: each pick takes an individual, which hops and then breeds or hunts.

A wrongly guessed branch costs as much as the rest of a pick. So an offspring is always written, to
the place after the last individual, and counted only if it is born.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import clock as ticks
from mpilv.kernels.clock import CATCH_CURSOR, CURSOR, GAUSSIAN_CURSOR, IN_STEP, LEFT, TOP
from mpilv.kernels.gaussians import ONE, WIDE, fill_gaussians, is_valid, proposal
from mpilv.kernels.herds import (
    EFFICACY,
    NEXT,
    PREDATOR_VALUES,
    PREDATORS,
    PREY,
    PREY_EFFICACY,
    PREY_SITE,
    PREY_VALUES,
    SITE,
    SITE_VALUES,
    STAY,
    Herds,
    first_prey,
    link_with_young,
    most_on_a_site,
    remove_prey,
    unlink,
)
from mpilv.kernels.lanes import (
    LANES,
    high_product,
    low_product,
    never_inline,
    prefetch_near,
    rarely,
    select,
    store,
    where_below,
)
from mpilv.kernels.picks import BATCH, DRAWS_PER_CALL
from mpilv.kernels.streams import (
    Word,
    below,
    fill_words,
    load_lanes,
    single_word,
    store_lanes,
    uniform,
    xoshiro,
)

# Entries of `rates`; chances are in units of 1 / ONE. DIRECTIONS is 0 if the lattice is well mixed.
BIRTH, DEATH, HOP, SITE_WEIGHT, DISORDERED, DIRECTIONS, SITE_LIMIT = range(7)
NOTHING, ON_PREDATION, ON_BIRTH, ON_DEATH = range(4)  # values of DISORDERED
# The parts of `words`. WHO chooses a pick's individual, and WHAT has its fate above its direction.
_WHO, _WHAT, _CATCHES, _GAUSSIANS, _ROOM = (np.uint64(k * (BATCH + 8)) for k in range(5))
WORD_VALUES = int(_ROOM) + BATCH // 2
_AHEAD = np.uint64(4)
_PICK_COST = 8  # in draws of the other kernels

# (stream, words, clock, the width of mutations)
Dice = tuple[np.ndarray, np.ndarray, np.ndarray, float]
# (rates, edges, moves, disorder)
Ground = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@outlined
def _draw_picks(stream: np.ndarray, words: np.ndarray, rates: np.ndarray) -> None:
    never_inline()
    state, directions, hop = load_lanes(stream), rates[DIRECTIONS], rates[HOP]
    for k in range(0, BATCH, LANES):
        who, state = xoshiro(state)
        what, state = xoshiro(state)
        direction = low_product(what, directions) >> 32
        if hop < ONE:
            hops, state = xoshiro(state)
            direction = where_below(hops >> 34, hop, direction, STAY)
        store(words, k + int(_WHO), who)
        store(words, k + int(_WHAT), what >> 34 << 8 | direction)
    store_lanes(stream, state)


@outlined
def _draw_catches(stream: np.ndarray, words: np.ndarray) -> None:
    never_inline()
    fill_words(stream, words[_CATCHES : _CATCHES + u64(BATCH)])


@outlined
def _draw_gaussians(stream: np.ndarray, words: np.ndarray, width: float) -> None:
    never_inline()
    gaussians = words[_GAUSSIANS : _GAUSSIANS + u64(BATCH)].view(np.int64)
    if width:
        fill_gaussians(stream, width, words[_ROOM:], gaussians)
    else:
        gaussians[:] = 0


@inlined
def _inherited(dice: Dice, parent: Word, born: bool, cursor: Word) -> tuple[Word, Word]:
    """An offspring's efficacy if one is born, and how many Gaussian values are left."""
    stream, words, _, width = dice
    value = parent + words[_GAUSSIANS - u64(1) + cursor]
    if not rarely(born & ((value > u64(ONE)) | (cursor == 0) | (width >= WIDE))):
        return value, cursor - u64(born)
    while True:
        if not cursor:
            _draw_gaussians(stream, words, width)
            cursor = u64(BATCH)
        cursor -= u64(1)
        other = proposal(stream, np.int64(parent), width, np.int64(words[_GAUSSIANS + cursor]))
        if is_valid(other):
            return u64(other), cursor


@inlined
def pick_individuals(
    herds: Herds, ground: Ground, dice: Dice, picks: int, duration: float, in_tile: bool
) -> tuple[int, bool]:
    """Make that many picks; or, in a tile, pick all within the border at rate 1 for `duration`.

    Return the picks, and False if a tile's herds ran out of room. `in_tile` is a constant.
    """
    predators, nodes, counts, sites = herds
    rates, edges, moves, disorder = ground
    stream, words, clock, _ = dice
    birth, death, disordered = u64(rates[BIRTH]), u64(rates[DEATH]), rates[DISORDERED]
    site_weight, own_weight = u64(2 * rates[SITE_WEIGHT]), u64(ONE - rates[SITE_WEIGHT])
    mixed, base, room = rates[DIRECTIONS] == 0, first_prey(sites), u64(len(predators) // 2)
    hunters, everyone = u64(counts[PREDATORS]), u64(counts[PREDATORS] + counts[PREY])
    cursor, catches = u64(clock[CURSOR]), u64(clock[CATCH_CURSOR])
    gaussians, made = u64(clock[GAUSSIAN_CURSOR]), 0
    while everyone < room if in_tile else made < picks:
        if in_tile:
            due = duration * np.int64(everyone)
            if rarely(due < 1) and uniform(single_word(stream)) >= due:
                break
            duration -= 1 / np.int64(everyone)
        if rarely(cursor == BATCH):
            _draw_picks(stream, words, rates)
            cursor = u64(0)
        number, what = high_product(words[_WHO + cursor], everyone), words[_WHAT + cursor]
        # The population hardly changes in a few picks, so a later one's place is nearly known.
        later = high_product(words[_WHO + _AHEAD + cursor], everyone)
        prefetch_near(predators, min(later, hunters) * PREDATOR_VALUES)
        prefetch_near(nodes, base + (max(later, hunters) - hunters) * PREY_VALUES)
        cursor += u64(1)
        fate, direction = what >> u64(8), what & u64(7)

        if number >= hunters:
            node = base + (number - hunters) * PREY_VALUES
            site = u64(nodes[node + PREY_SITE])
            if in_tile and edges[site]:
                continue
            site = _hopped(site, direction, mixed, edges, moves, stream)
            unlink(nodes, node)
            born = fate < (u64(disorder[site]) if rarely(disordered == ON_BIRTH) else birth)
            young = base + (everyone - hunters) * PREY_VALUES
            efficacy = u64(nodes[node + PREY_EFFICACY])
            link_with_young(nodes, node, site, young, born)
            nodes[young + PREY_EFFICACY], gaussians = _inherited(dice, efficacy, born, gaussians)
            everyone += u64(born)
            made += 1
            continue

        at = number * PREDATOR_VALUES
        site, efficacy = u64(predators[at + SITE]), u64(predators[at + EFFICACY])
        if in_tile and edges[site]:
            continue
        site = predators[at + SITE] = _hopped(site, direction, mixed, edges, moves, stream)
        from_site = u64(disorder[site]) if rarely(disordered == ON_PREDATION) else u64(ONE // 2)
        from_site = from_site * site_weight + efficacy * own_weight
        node = u64(nodes[site * SITE_VALUES + NEXT])
        while node >= base:
            if rarely(not catches):
                _draw_catches(stream, words)
                catches = u64(BATCH)
            catches -= u64(1)
            chance = from_site + own_weight * nodes[node + PREY_EFFICACY]
            caught = words[_CATCHES + catches] >> u64(3) < chance
            young, hunters = hunters * PREDATOR_VALUES, hunters + u64(caught)
            node = remove_prey(nodes, node, base + (everyone - hunters) * PREY_VALUES, caught)
            predators[young + SITE] = site
            predators[young + EFFICACY], gaussians = _inherited(dice, efficacy, caught, gaussians)
        dies = fate < (u64(disorder[site]) if rarely(disordered == ON_DEATH) else death)
        hunters, everyone = hunters - u64(dies), everyone - u64(dies)
        heir = select(dies, hunters * PREDATOR_VALUES, at)
        predators[at + SITE], predators[at + EFFICACY] = (
            predators[heir + SITE],
            predators[heir + EFFICACY],
        )
        made += 1
    counts[PREDATORS], counts[PREY] = hunters, everyone - hunters
    clock[CURSOR], clock[CATCH_CURSOR], clock[GAUSSIAN_CURSOR] = cursor, catches, gaussians
    return made, bool(everyone < room)


@inlined
def _hopped(
    site: Word, direction: Word, mixed: bool, edges: np.ndarray, moves: np.ndarray, stream: Any
) -> Word:
    if rarely(mixed) and direction != STAY:
        other = below(stream, len(edges) - 1)
        return other + u64(other >= site)
    return site + u64(moves[u64(edges[site]) * u64(8) + direction])


@outlined
def _make_picks(herds: Herds, ground: Ground, dice: Dice, picks: int) -> None:
    pick_individuals(herds, ground, dice, picks, 0.0, False)


@kernel
def run_steps(
    predators: np.ndarray,
    nodes: np.ndarray,
    counts: np.ndarray,
    key: np.ndarray,
    stream: np.ndarray,
    words: np.ndarray,
    clock: np.ndarray,
    mutation: float,
    rates: np.ndarray,
    edges: np.ndarray,
    moves: np.ndarray,
    disorder: np.ndarray,
    crowding: np.ndarray,
    log: np.ndarray,
) -> int:
    """Run a step for each row of `log`, or fewer, and return how many were completed.

    No step begins unless each herd has room for twice the population.
    """
    ticks.wind_up(clock, stream, key)
    herds = predators, nodes, counts, len(edges)
    ground, dice = (rates, edges, moves, disorder), (stream, words, clock, mutation)
    present, work = ticks.presence(counts), 0
    for step in range(len(log)):
        if not clock[IN_STEP]:
            everyone = counts[PREDATORS] + counts[PREY]
            if 2 * everyone >= len(predators) // 2:
                return step
            ticks.begin_step(clock, everyone)
        while clock[LEFT]:
            if work > DRAWS_PER_CALL:
                return step
            # A pick takes longer the more prey a site has.
            picks = min(clock[LEFT], 8 * BATCH)
            work += picks * (_PICK_COST + clock[TOP] // 16)
            _make_picks(herds, ground, dice, picks)
            clock[LEFT] -= picks
        clock[IN_STEP] = clock[TOP] = 0
        if counts[PREDATORS] + counts[PREY] > rates[SITE_LIMIT]:
            clock[TOP] = most_on_a_site(herds, crowding)
        if ticks.log_step(counts, log, step, present, work) or clock[TOP] > rates[SITE_LIMIT]:
            return step + 1
    return len(log)
