"""A user's own rules, one individual per site."""

import math
from itertools import compress, product

import numpy as np

from tests.plain import common
from tests.plain.common import below, compiled, neighbour, tally, uniform

ANY = -1  # the neighbour in a rule of one site


def run(
    shape,
    steps,
    seed,
    species,
    rules,
    rates=None,
    habitats=None,
    neighbours="nearest",
    initial=None,
):
    setup, rng = common.generators(seed)
    default = 0 if isinstance(initial, dict) and initial else 1 / (len(species) + 1)
    state = common.one_per_site(initial, species, default, shape, setup)
    inside = common.habitat_mask({"checkerboard": 4} if habitats is None else habitats, shape)
    changes, given = parse(rules, species, rates or {})
    # Seasons of the same lengths switch together.
    stages = {rhythm: common.stage_by_step(rhythm, steps, setup) for rhythm in rhythms_of(given)}
    by_step = np.array([[np.take(levels, stages[r]) for r, levels in each] for each in given])
    picks = picks_per_step(changes, given, inside)
    chances = by_step.T.copy() * state.size / picks
    tallies = np.zeros((steps + 1, 2, len(species) + 1), np.int64)
    lattice = state, inside.ravel(), common.axes_of(shape, neighbours)
    _simulate(rng, *lattice, changes, chances, picks, tallies)
    return common.run_from_tallies(tallies, steps * picks, state, shape)


def parse(rules, species, rates):
    """Rows of (site, neighbour, new site, new neighbour), and each row's (outside, inside) rate."""
    changes, given = [], []
    for rule in rules:
        reaction, name = (part.strip() for part in rule.split("@"))
        row = []
        for side in reaction.split("->"):
            states = [["0", *species].index(symbol.strip()) for symbol in side.split("+")]
            row += [*states, ANY][:2]
        changes.append(row)
        rate = rates[name] if name in rates else float(name)
        by_place = isinstance(rate, dict) and "inside" in rate
        places = (rate["outside"], rate["inside"]) if by_place else (rate, rate)
        given.append([common.stages_of(season) for season in places])
    return np.array(changes), given


def rhythms_of(given):
    return sorted({rhythm for places in given for rhythm, _ in places})


def picks_per_step(changes, given, inside):
    """⌈R · sites⌉, R being the largest total rate of a pair in any season and place."""
    rhythms, rows, largest = rhythms_of(given), changes.tolist(), 1
    for stages in product(*(range(len(lengths)) for lengths, _ in rhythms)):
        for place in {int(inside.any()), int(inside.all())}:
            seasons = (places[place] for places in given)
            rates = [levels[stages[rhythms.index(rhythm)]] for rhythm, levels in seasons]
            for first, second, _, _ in rows:
                applies = (row[0] == first and row[1] in (second, ANY) for row in rows)
                largest = max(largest, sum(compress(rates, applies)))
    return math.ceil(round(largest * inside.size, 6))


@compiled
def _simulate(rng, state, inside, axes, changes, chances, picks, tallies):
    tally(state, inside, tallies[0])
    for step in range(len(chances)):
        for _ in range(picks):
            site = below(rng, len(state))
            other = neighbour(rng, site, axes)
            chance = uniform(rng)
            for rule in range(len(changes)):
                alone = changes[rule, 1] == ANY
                if changes[rule, 0] == state[site] and (alone or changes[rule, 1] == state[other]):
                    chance -= chances[step, int(inside[site]), rule]
                    if chance < 0:
                        state[site] = changes[rule, 2]
                        if not alone:
                            state[other] = changes[rule, 3]
                        break
        tally(state, inside, tallies[step + 1])
