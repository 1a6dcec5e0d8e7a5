"""The books that the kernel for `traits` keeps, while herds outgrow their lines and thin out."""

import numpy as np
import pytest

from mpilv.base.team import Team
from mpilv.job import ExpandedJob
from mpilv.kernels import herds
from mpilv.simulation.plan import Plan
from mpilv.simulation.sequential import Sequential
from mpilv.simulation.trait_dynamics import grown

STEPS = 40


def booming(neighbours):
    job = {
        "steps": STEPS,
        "lattice": {"shape": [20, 18], "neighbours": neighbours},
        "model": {"kind": "traits", "birth": 0.9, "hop": 0.8, "mutation": 0.01},
        "initial": {"predator": 0.5, "prey": 1, "efficacy": 0.1},
    }
    dynamics, key = Plan(ExpandedJob(job).point(0), 1, [0]).dynamics, np.array([1, 2], np.uint64)
    population = dynamics.population(key, Team())
    for block in dynamics.start.blocks(key, 0, 20):
        population.place(*block)
    return population


def step(population):
    """Return how often it paused for room."""
    pauses = 0
    while not Sequential(population).run(0, np.zeros(1, np.int64), np.empty((1, 2), np.int64)):
        pauses += 1
    return pauses


@pytest.mark.parametrize("neighbours", ["nearest", "all"])
def test_every_individual_has_one_token(neighbours):
    population, away = booming(neighbours), []
    for _ in range(STEPS):
        step(population)
        numbers = population.rows(0, 20).reshape(-1, 2)
        assert numbers.sum(axis=0).tolist() == population.counts.tolist()
        sites = population.tokens[: numbers.sum()] // int(herds.LINE)
        assert np.array_equal(np.bincount(sites, minlength=360), numbers.sum(axis=1))
        away.append((population.pens[herds.COUNT : population.lines : 16] >= herds.AWAY).sum())
    assert max(away) > 200 and min(away[np.argmax(away) :]) < max(away) / 2


def test_running_out_of_room_changes_nothing():
    tight, roomy = booming("nearest"), booming("nearest")
    roomy.pens = grown(roomy.pens, 10**6, len(roomy.pens))
    roomy.tokens = grown(roomy.tokens, 10**6, len(roomy.tokens))
    assert sum(step(tight) for _ in range(STEPS)) > sum(step(roomy) for _ in range(STEPS)) == 0
    for (_, first), (_, second) in zip(tight.efficacies(), roomy.efficacies(), strict=True):
        assert np.array_equal(first, second)
