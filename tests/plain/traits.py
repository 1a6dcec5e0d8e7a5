"""Predators and prey with inherited efficacies, on a lattice with quenched disorder."""

import math

import numpy as np

from tests.plain import common
from tests.plain.common import below, compiled, helper, neighbour, uniform

PREDATOR, PREY = 0, 1
NOBODY = -1
# The individuals of one species on one site are chained through `previous` and `next`.
INDIVIDUAL = np.dtype(
    [("efficacy", "f8"), ("site", "u4"), ("species", "u4"), ("previous", "i4"), ("next", "i4")]
)


def run(
    shape,
    steps,
    seed,
    birth=0.5,
    death=0.5,
    hop=1.0,
    mutation=0.0,
    disorder=0.0,
    site_weight=0.0,
    disorder_on="predation",
    neighbours="nearest",
    initial=None,
):
    """There is no site limit: a run ends only when a species is gone."""
    setup, rng = common.generators(seed)
    crowd = common.many_per_site(initial, 1.0, shape, setup)
    efficacy = initial.get("efficacy", 0.5) if isinstance(initial, dict) else 0.5
    centres = {"birth": birth, "death": death, "predation": 0.5}
    site_values = np.tile(np.array(list(centres.values()), float), (len(crowd), 1))
    _add_disorder(rng, site_values, list(centres).index(disorder_on), float(disorder))
    counts = np.full((steps + 1, 2), -1, np.int64)
    moments = np.full((steps + 1, 2, 2), np.nan)
    options = float(efficacy), float(hop), float(mutation), float(site_weight)
    axes = common.axes_of(shape, neighbours)
    picks = _simulate(rng, crowd, axes, site_values, *options, counts, moments)
    mean, square = moments[..., 0], moments[..., 1]
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    return common.Run(counts, picks, crowd.reshape(*shape, 2), None, mean, spread)


@helper
def _around(rng, centre, width):
    if width == 0:
        return centre
    if width == math.inf:
        return uniform(rng)
    while True:
        radius = math.sqrt(-2 * math.log(1 - uniform(rng)))
        value = centre + width * radius * math.cos(2 * math.pi * uniform(rng))
        if 0 <= value <= 1:
            return value


@compiled
def _add_disorder(rng, site_values, column, width):
    for site in range(len(site_values)):
        site_values[site, column] = _around(rng, site_values[site, column], width)


@compiled
def _simulate(rng, crowd, axes, site_values, efficacy, hop, mutation, weight, counts, moments):
    everyone = np.empty(crowd.sum(), INDIVIDUAL)
    heads = np.full(crowd.shape, NOBODY, np.int32)
    alive = picks = 0
    for site, species in np.ndindex(crowd.shape):
        for _ in range(crowd[site, species]):
            _place(everyone, heads, alive, site, species, efficacy)
            alive += 1
    for time in range(len(counts)):
        _measure(everyone, alive, counts[time], moments[time])
        if time == len(counts) - 1 or counts[time].min() == 0:
            break
        if len(everyone) < 2 * alive:  # a step adds at most one individual per pick
            everyone = np.concatenate((everyone, everyone))
        alive, done = _step(rng, everyone, heads, alive, axes, site_values, hop, mutation, weight)
        picks += done
    crowd[:] = 0
    for one in everyone[:alive]:
        crowd[one.site, one.species] += 1
    return picks


@helper
def _step(rng, everyone, heads, alive, axes, site_values, hop, mutation, weight):
    picks = alive
    for done in range(picks):
        if alive == 0:
            return alive, done
        number = below(rng, alive)
        one = everyone[number]
        if hop == 1 or uniform(rng) < hop:
            _unchain(everyone, heads, number)
            _place(
                everyone, heads, number, neighbour(rng, one.site, axes), one.species, one.efficacy
            )
        site = one.site
        birth, death, ground = site_values[site, 0], site_values[site, 1], site_values[site, 2]
        if one.species == PREY:
            if uniform(rng) < birth:
                _place(everyone, heads, alive, site, PREY, _around(rng, one.efficacy, mutation))
                alive += 1
            continue
        following = heads[site, PREY]
        while following != NOBODY:
            prey, following = following, everyone[following].next
            pair = (one.efficacy + everyone[prey].efficacy) / 2
            if uniform(rng) < weight * ground + (1 - weight) * pair:
                _unchain(everyone, heads, prey)
                _place(everyone, heads, prey, site, PREDATOR, _around(rng, one.efficacy, mutation))
        if uniform(rng) < death:
            _unchain(everyone, heads, number)
            alive -= 1
            if number != alive:  # the last individual fills the gap
                last = everyone[alive]
                _unchain(everyone, heads, alive)
                _place(everyone, heads, number, last.site, last.species, last.efficacy)
    return alive, picks


@helper
def _place(everyone, heads, number, site, species, efficacy):
    one = everyone[np.uint32(number)]
    one.site, one.species, one.efficacy = site, species, efficacy
    one.previous, one.next = NOBODY, heads[site, species]
    if one.next != NOBODY:
        everyone[one.next].previous = number
    heads[site, species] = number


@helper
def _unchain(everyone, heads, number):
    one = everyone[np.uint32(number)]
    if one.previous == NOBODY:
        heads[one.site, one.species] = one.next
    else:
        everyone[one.previous].next = one.next
    if one.next != NOBODY:
        everyone[one.next].previous = one.previous


@helper
def _measure(everyone, alive, counts, moments):
    """The count of each species, and its mean efficacy and mean square efficacy."""
    counts[:] = 0
    moments[:] = 0
    for number in range(alive):
        one = everyone[number]
        counts[one.species] += 1
        moments[one.species, 0] += one.efficacy
        moments[one.species, 1] += one.efficacy**2
    for species in range(2):
        for power in range(2):
            moments[species, power] /= counts[species]
