"""The kernel for `traits`: individuals that each have a site and an efficacy.

An individual is one word, its site above its efficacy, in the array of predators or of prey. The
prey of each site also form a ring in `links`, so that a predator finds them. The ring's first node
is the site itself, and prey number k is node `sites + k`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import clock as ticks
from mpilv.kernels.clock import CURSOR, GAUSSIAN_CURSOR, IN_STEP, LEFT, TOP
from mpilv.kernels.gaussians import ONE, fill_gaussians, is_valid, proposal
from mpilv.kernels.lanes import high_product, select
from mpilv.kernels.picks import BATCH, DRAWS_PER_CALL
from mpilv.kernels.streams import Word, below, fill_words, single_word

PREDATORS, PREY = 0, 1
# Entries of `rates`, in units of 1 / ONE.
BIRTH, DEATH, HOP, SITE_WEIGHT, DISORDERED, DIRECTIONS, SITE_LIMIT = range(7)
NOTHING, ON_PREDATION, ON_BIRTH, ON_DEATH = range(4)  # values of DISORDERED
# `words` holds a batch of words, one of Gaussian values, and room to make those.
WORD_VALUES = 2 * BATCH + BATCH // 2
_NEXT, _PREVIOUS = np.uint64(0), np.uint64(1)
_LOW = np.uint64(2**32 - 1)
_PICK_COST = 8  # in draws of the other kernels

# (predators, prey, links, counts, the number of sites)
Herds = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Word]
# (stream, words, clock, the width of mutations)
Dice = tuple[np.ndarray, np.ndarray, np.ndarray, float]
# (rates, edges, moves, disorder)
Ground = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def edges_and_moves(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each site the directions in which it wraps round; for each such set, its 8 moves."""
    edges, moves, stride = np.zeros(shape, np.uint8), np.zeros((64, 8), np.int64), 1
    for k, side in enumerate(reversed(shape)):
        for direction, place, move in ((2 * k, side - 1, stride), (2 * k + 1, 0, -stride)):
            np.moveaxis(edges, -1 - k, 0)[place : place + 1] |= 1 << direction
            moves[:, direction] = np.where(np.arange(64) >> direction & 1, move * (1 - side), move)
        stride *= side
    return edges.ravel(), moves.ravel()


@inlined
def next_word(dice: Dice) -> Word:
    stream, words, clock, _ = dice
    if clock[CURSOR] == BATCH:
        fill_words(stream, words[:BATCH])
        clock[CURSOR] = 0
    clock[CURSOR] += 1
    return words[u64(clock[CURSOR] - 1)]


@inlined
def _inherited(dice: Dice, parent: Word) -> Word:
    stream, words, clock, width = dice
    if width == 0:
        return parent
    value = -1
    while not is_valid(value):
        if not clock[GAUSSIAN_CURSOR]:
            gaussians = words[BATCH : 2 * BATCH].view(np.int64)
            fill_gaussians(stream, width, words[2 * BATCH :], gaussians)
            clock[GAUSSIAN_CURSOR] = BATCH
        clock[GAUSSIAN_CURSOR] -= 1
        gaussian = np.int64(words[u64(BATCH + clock[GAUSSIAN_CURSOR])])
        value = proposal(stream, np.int64(parent), width, gaussian)
    return u64(value)


@inlined
def _link(links: np.ndarray, node: Word, site: Word) -> None:
    after = u64(links[site + site + _NEXT])
    links[node + node + _NEXT], links[node + node + _PREVIOUS] = after, site
    links[after + after + _PREVIOUS] = links[site + site + _NEXT] = node


@inlined
def _unlink(links: np.ndarray, node: Word) -> None:
    after, before = u64(links[node + node + _NEXT]), u64(links[node + node + _PREVIOUS])
    links[before + before + _NEXT], links[after + after + _PREVIOUS] = after, before


@inlined
def add_individual(herds: Herds, species: int, site: Word, efficacy: Word) -> None:
    predators, prey, links, counts, sites = herds
    number = u64(counts[species])
    counts[species] += 1
    if species == PREY:
        prey[number] = u64(site) << u64(32) | u64(efficacy)
        _link(links, sites + number, u64(site))
    else:
        predators[number] = u64(site) << u64(32) | u64(efficacy)


@inlined
def clear(herds: Herds) -> None:
    _, _, links, counts, sites = herds
    counts[PREDATORS] = counts[PREY] = 0
    for k in range(sites + sites):
        links[k] = k >> u64(1)


@inlined
def _remove_prey(herds: Herds, node: Word) -> Word:
    """The last prey takes its number. Return the node that came after it."""
    _, prey, links, counts, sites = herds
    following = u64(links[node + node + _NEXT])
    _unlink(links, node)
    counts[PREY] -= 1
    last = sites + u64(counts[PREY])
    if last != node:
        after, before = u64(links[last + last + _NEXT]), u64(links[last + last + _PREVIOUS])
        links[node + node + _NEXT], links[node + node + _PREVIOUS] = after, before
        links[before + before + _NEXT] = links[after + after + _PREVIOUS] = node
        prey[node - sites] = prey[last - sites]
    return select(following == last, node, following)


@inlined
def _hopped(ground: Ground, dice: Dice, sites: Word, site: Word, word: Word) -> tuple[Word, Word]:
    """The site after the hop, and the pick's fate."""
    rates, edges, moves, _ = ground
    directions = u64(rates[DIRECTIONS])
    if directions:
        move = moves[u64(edges[site]) << u64(3) | high_product(word, directions)]
        target, word = site + u64(move), word * directions
    else:
        target = below(dice[0], sites - u64(1))
        target += u64(target >= site)
    if rates[HOP] < ONE:
        target = select(single_word(dice[0]) >> u64(34) < u64(rates[HOP]), target, site)
    return target, word >> u64(34)


@inlined
def _at_site(ground: Ground, which: int, site: Word, elsewhere: int) -> Word:
    rates, _, _, disorder = ground
    return u64(disorder[site]) if rates[DISORDERED] == which else u64(elsewhere)


@inlined
def act(herds: Herds, ground: Ground, dice: Dice, number: Word, word: Word) -> None:
    """One pick of that individual, counting the predators first."""
    predators, prey, links, counts, sites = herds
    rates = ground[0]
    if number >= u64(counts[PREDATORS]):
        number -= u64(counts[PREDATORS])
        efficacy = prey[number] & _LOW
        site, fate = _hopped(ground, dice, sites, prey[number] >> u64(32), word)
        prey[number] = site << u64(32) | efficacy
        _unlink(links, sites + number)
        _link(links, sites + number, site)
        if fate < _at_site(ground, ON_BIRTH, site, rates[BIRTH]):
            add_individual(herds, PREY, site, _inherited(dice, efficacy))
        return
    efficacy = predators[number] & _LOW
    site, fate = _hopped(ground, dice, sites, predators[number] >> u64(32), word)
    predators[number] = site << u64(32) | efficacy
    weight = u64(rates[SITE_WEIGHT])
    from_site = (weight + weight) * _at_site(ground, ON_PREDATION, site, ONE // 2)
    node = u64(links[site + site + _NEXT])
    while node != site:
        chance = from_site + (u64(ONE) - weight) * (efficacy + (prey[node - sites] & _LOW))
        if next_word(dice) >> u64(3) < chance:
            node = _remove_prey(herds, node)
            add_individual(herds, PREDATORS, site, _inherited(dice, efficacy))
        else:
            node = u64(links[node + node + _NEXT])
    dies = fate < _at_site(ground, ON_DEATH, site, rates[DEATH])
    predators[number] = predators[select(dies, u64(counts[PREDATORS] - 1), number)]
    counts[PREDATORS] -= dies


@outlined
def _pick_individuals(herds: Herds, ground: Ground, dice: Dice, picks: int) -> None:
    counts = herds[3]
    for _ in range(picks):
        word, everyone = next_word(dice), u64(counts[PREDATORS] + counts[PREY])
        act(herds, ground, dice, high_product(word, everyone), word * everyone)


@outlined
def _most_on_a_site(herds: Herds, crowding: np.ndarray) -> int:
    predators, prey, _, counts, _ = herds
    crowding[:] = 0
    for individuals in (predators[: counts[PREDATORS]], prey[: counts[PREY]]):
        for k in range(len(individuals)):
            crowding[individuals[k] >> u64(32)] += 1
    most = np.uint32(0)
    for site in range(len(crowding)):
        most = max(most, crowding[site])
    return np.int64(most)


@kernel
def place(
    predators: np.ndarray,
    prey: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    sites: int,
    first_site: int,
    numbers: np.ndarray,
    efficacy: int,
) -> None:
    """Add `numbers[k, species]` individuals to the site `first_site + k`."""
    herds = predators, prey, links, counts, u64(sites)
    if not first_site:
        clear(herds)
    for k in range(len(numbers)):
        for species in range(2):
            for _ in range(numbers[k, species]):
                add_individual(herds, species, first_site + k, efficacy)


@kernel
def run_steps(
    predators: np.ndarray,
    prey: np.ndarray,
    links: np.ndarray,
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

    No step begins unless each array has room for twice the population.
    """
    ticks.wind_up(clock, stream, key)
    herds: Any = predators, prey, links, counts, u64(len(edges))
    ground, dice = (rates, edges, moves, disorder), (stream, words, clock, mutation)
    present, work = ticks.presence(counts), 0
    for step in range(len(log)):
        if not clock[IN_STEP]:
            everyone = counts[PREDATORS] + counts[PREY]
            if 2 * everyone > len(prey):
                return step
            ticks.begin_step(clock, everyone)
        while clock[LEFT]:
            if work > DRAWS_PER_CALL:
                return step
            # A pick takes longer the more prey a site has.
            picks = min(clock[LEFT], 8 * BATCH)
            work += picks * (_PICK_COST + clock[TOP] // 16)
            _pick_individuals(herds, ground, dice, picks)
            clock[LEFT] -= picks
        clock[IN_STEP] = clock[TOP] = 0
        if counts[PREDATORS] + counts[PREY] > rates[SITE_LIMIT]:
            clock[TOP] = _most_on_a_site(herds, crowding)
        if ticks.log_step(counts, log, step, present, work) or clock[TOP] > rates[SITE_LIMIT]:
            return step + 1
    return len(log)
