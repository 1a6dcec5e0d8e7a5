"""The model of Fig. 1(a), written out literally, with rules that the paper could also mean.

It shares no code with mpilv, so its first variant checks the engine too.
"""

import numba
import numpy as np
from common.measured import Measured, jackknife
from common.study import Rows, Study, part

from dobramysl_tauber_parts.efficacies import rows_under

RULES = ("literal", "clipped", "reflected", "discarded", "react-first", "one-prey", "in-turn")
LITERAL, CLIPPED, REFLECTED, DISCARDED, REACT_FIRST, ONE_PREY, IN_TURN = range(len(RULES))
PREDATOR, PREY, GONE = 0, 1, 2
NOBODY = -1
RATE, MUTATION, FIRST_EFFICACY = 0.5, 0.1, 0.5
SIZES = {"tiny": (2, 24, 100), "quick": (3, 64, 200), "published": (6, 128, 200)}  # runs, L, steps
ROOM = 40  # for this many individuals per site, on average
# The prey of a site are chained through `next`. The dead stay in the array until the step ends.
INDIVIDUAL = np.dtype([("efficacy", "f8"), ("site", "i4"), ("species", "i4"), ("next", "i4")])


@numba.njit
def _inherited(rng: np.random.Generator, parent: float, rule: int) -> float:
    """Outside [0, 1] only if the offspring is to be discarded."""
    while True:
        value = rng.normal(parent, MUTATION)
        if 0 <= value <= 1 or rule == DISCARDED:
            return value
        if rule == CLIPPED:
            return min(max(value, 0.0), 1.0)
        if rule == REFLECTED:
            return -value if value < 0 else 2 - value


@numba.njit
def _move(everyone: np.ndarray, heads: np.ndarray, number: int, site: int) -> None:
    """From or to NOBODY is a birth or a death."""
    one = everyone[number]
    if one.species == PREY and one.site != NOBODY:
        if heads[one.site] == number:
            heads[one.site] = one.next
        else:
            before = heads[one.site]
            while everyone[before].next != number:
                before = everyone[before].next
            everyone[before].next = one.next
    one.site = site
    if one.species == PREY and site != NOBODY:
        one.next, heads[site] = heads[site], number


@numba.njit
def _neighbour(rng: np.random.Generator, site: int, side: int) -> int:
    way, x, y = int(4 * rng.random()), site // side, site % side
    x, y = x + (way == 0) - (way == 1), y + (way == 2) - (way == 3)
    return x % side * side + y % side


@numba.njit
def _react(
    rng: np.random.Generator,
    everyone: np.ndarray,
    heads: np.ndarray,
    number: int,
    used: int,
    rule: int,
) -> int:
    """Returns how much of the array is then in use."""
    one = everyone[number]
    if one.species == PREY:
        if rng.random() < RATE:
            child = everyone[used]
            child.efficacy = _inherited(rng, one.efficacy, rule)
            if 0 <= child.efficacy <= 1:
                child.species, child.site = PREY, NOBODY
                _move(everyone, heads, used, one.site)
                return used + 1
        return used
    following = heads[one.site]
    while following != NOBODY:
        place, prey = following, everyone[following]
        following = NOBODY if rule == ONE_PREY else prey.next
        if rng.random() < (one.efficacy + prey.efficacy) / 2:
            _move(everyone, heads, place, NOBODY)
            prey.efficacy = _inherited(rng, one.efficacy, rule)
            prey.species, prey.site = PREDATOR if 0 <= prey.efficacy <= 1 else GONE, one.site
    if rng.random() < RATE:
        one.species = GONE
    return used


@numba.njit
def _mean_efficacies(rng: np.random.Generator, side: int, steps: int, rule: int) -> np.ndarray:
    """Of each species, over the second half of one run; NaN if one dies out or runs away."""
    sites = side * side
    everyone, heads = np.empty(2 * ROOM * sites, INDIVIDUAL), np.empty(sites, np.int32)
    alive, total = 2 * sites, np.zeros(2)
    for number in range(alive):
        one = everyone[number]
        one.efficacy, one.species, one.site = FIRST_EFFICACY, number % 2, int(sites * rng.random())
    for step in range(steps):
        heads[:] = NOBODY
        sums, counts = np.zeros(2), np.zeros(2)
        for number in range(alive):
            one = everyone[number]
            site, one.site = one.site, NOBODY
            _move(everyone, heads, number, site)
            sums[one.species] += one.efficacy
            counts[one.species] += 1
        if counts.min() == 0 or alive > ROOM * sites:
            return total * np.nan
        total += (step >= steps // 2) * sums / counts
        used, order = alive, rng.permutation(alive if rule == IN_TURN else 0)
        for pick in range(alive):
            number = order[pick] if rule == IN_TURN else int(used * rng.random())
            while rule != IN_TURN and everyone[number].species == GONE:
                number = int(used * rng.random())
            if rule != REACT_FIRST:
                _move(everyone, heads, number, _neighbour(rng, everyone[number].site, side))
            used = _react(rng, everyone, heads, number, used, rule)
            if rule == REACT_FIRST:
                _move(everyone, heads, number, _neighbour(rng, everyone[number].site, side))
        alive = 0
        for number in range(used):
            if everyone[number].species != GONE:
                everyone[alive] = everyone[number]
                alive += 1
    return total / (steps - steps // 2)


@part()
def other_rules(study: Study) -> Rows:
    runs, side, steps = SIZES.get(study.setting, SIZES["published"])
    for rule, name in enumerate(RULES):
        streams = [np.random.default_rng([rule, run]) for run in range(runs)]
        means = np.array([_mean_efficacies(rng, side, steps, rule) for rng in streams]).T
        if rule == ONE_PREY:
            yield "one-prey-unsettled", Measured(int(np.isnan(means[0]).sum()), runs=runs)
        else:
            yield from rows_under(name, [jackknife(mean) for mean in means])
