"""The exact distribution of a few sites, from the chances of everything that one pick can do.

A state is a tuple with an entry for each site: a species' number, or (predators, prey).
"""

import functools
import itertools
import math
from collections import defaultdict

import numpy as np


def either(chance):
    return [(outcome, p) for outcome, p in ((1, chance), (0, 1 - chance)) if p > 0]


def binomial(trials, chance):
    ways = ((k, math.comb(trials, k)) for k in range(trials + 1))
    return [(k, n * chance**k * (1 - chance) ** (trials - k)) for k, n in ways]


def changed(state, *changes):
    sites = list(state)
    for site, value in changes:
        sites[site] = value
    return tuple(sites)


class Chain:
    """Subclasses give `counts(state)`, `picks(state)` and `outcomes(state, season)`."""

    def __init__(self, shape, neighbours):
        numbers = np.arange(math.prod(shape)).reshape(shape)
        rolled = [
            np.roll(numbers, by, axis).ravel() for axis in range(len(shape)) for by in (1, -1)
        ]
        self.around = np.transpose(rolled).tolist()
        if neighbours == "all":
            self.around = [[j for j in range(numbers.size) if j != i] for i in range(numbers.size)]
        self.one_pick = functools.cache(self._one_pick)

    def season(self, step):
        return None

    def before_step(self, chances, step):
        return chances

    def picks(self, state):
        return sum(self.counts(state))

    def _one_pick(self, state, season):
        chances = defaultdict(float)
        for new, chance in self.outcomes(state, season):
            chances[new] += chance
        chances[state] += 1 - sum(chances.values())
        return [(new, chance) for new, chance in chances.items() if chance > 1e-14]

    def history(self, start, steps):
        """For each time, the chance of each state."""
        history = [{start: 1.0}]
        for step in range(steps):
            waiting = defaultdict(lambda: defaultdict(float))  # by the picks that are left
            for state, chance in self.before_step(history[-1], step).items():
                waiting[self.picks(state)][state] += chance
            for left in range(max(waiting), 0, -1):
                after = waiting[left - 1]
                for state, chance in waiting[left].items():
                    for new, p in self.one_pick(state, self.season(step)):
                        after[new] += chance * p
            history.append(dict(waiting[0]))
        return history

    def pairs(self, weights):
        """A site by its weight, a neighbour, and the chance of that choice."""
        total = sum(weights)
        for site, weight in enumerate(weights):
            for other in self.around[site] if weight else ():
                yield site, other, weight / total / len(self.around[site])


class Crowds(Chain):
    def counts(self, state):
        return tuple(map(sum, zip(*state, strict=True)))


class Seasonal(Crowds):
    def __init__(self, *lattice, birth, death, predation, capacity, excess="keep", pick="site"):
        super().__init__(*lattice)
        self.birth, self.death, self.predation = birth, death, predation
        self.cycle = [level for steps, level in capacity for _ in range(steps)]
        self.culls, self.by_site = excess == "cull", pick == "site"

    def season(self, step):
        return self.cycle[step % len(self.cycle)]

    def before_step(self, chances, step):
        capacity = self.season(step)
        if not (self.culls and step and capacity < self.season(step - 1)):
            return chances
        after = defaultdict(float)
        for state, chance in chances.items():
            for choice in itertools.product(*(self._survivors(*site, capacity) for site in state)):
                sites, shares = zip(*choice, strict=True)
                after[sites] += chance * math.prod(shares)
        return after

    def _survivors(self, predators, prey, capacity):
        kept = min(capacity, predators + prey)
        ways = [math.comb(predators, k) * math.comb(prey, kept - k) for k in range(kept + 1)]
        return [((k, kept - k), n / sum(ways)) for k, n in enumerate(ways) if n]

    def outcomes(self, state, capacity):
        weights = [min(1, sum(site)) if self.by_site else sum(site) for site in state]
        for site, other, chance in self.pairs(weights):
            (predators, prey), (met_predators, met_prey) = state[site], state[other]
            roles = [((predators > 0, prey > 0), 1)]
            if not self.by_site:
                roles = [((hunts, not hunts), p) for hunts, p in either(predators / weights[site])]
            has_room = met_predators + met_prey < capacity
            for (hunts, breeds), p in roles:
                for (caught, q), (dies, r), (born, s) in itertools.product(
                    binomial(met_prey * hunts, self.predation),
                    either(self.death * hunts),
                    either(self.birth * breeds * has_room),
                ):
                    here = predators - dies, prey
                    there = met_predators + caught, met_prey - caught + born
                    yield changed(state, (site, here), (other, there)), chance * p * q * r * s


class Traits(Crowds):
    """With nothing varying. A state stays as it is once a step has left a species gone."""

    def __init__(self, *lattice, birth, death, hop, efficacy):
        super().__init__(*lattice)
        self.birth, self.death, self.hop, self.efficacy = birth, death, hop, efficacy

    def picks(self, state):
        return sum(self.counts(state)) if all(self.counts(state)) else 0

    def outcomes(self, state, season):
        for site, other, chance in self.pairs([sum(site) for site in state]):
            for (hunts, p), (hops, q) in itertools.product(
                either(state[site][0] / sum(state[site])), either(self.hop)
            ):
                left = changed(state, (site, (state[site][0] - hunts, state[site][1] - 1 + hunts)))
                target = other if hops else site
                for held, r in self._arrive(*left[target], hunts):
                    yield changed(left, (target, held)), chance * p * q * r

    def _arrive(self, predators, prey, hunts):
        if not hunts:
            return [((predators, prey + 1 + born), p) for born, p in either(self.birth)]
        return [
            ((predators + 1 + caught - dies, prey - caught), p * q)
            for caught, p in binomial(prey, self.efficacy)
            for dies, q in either(self.death)
        ]


class OnePerSite(Chain):
    """Subclasses give `react(site, other, a, b, season)`: new states of the two, with chances."""

    species = 2

    def counts(self, state):
        return tuple(state.count(number + 1) for number in range(self.species))

    def weights(self, state):
        return [1] * len(state)

    def outcomes(self, state, season):
        for site, other, chance in self.pairs(self.weights(state)):
            for a, b, p in self.react(site, other, state[site], state[other], season):
                yield changed(state, (site, a), (other, b)), chance * p


class Exclusion(OnePerSite):
    def __init__(self, *lattice, birth, death, predation, hop):
        super().__init__(*lattice)
        self.birth, self.death, self.predation, self.hop = birth, death, predation, hop

    def weights(self, state):
        return [held > 0 for held in state]

    def react(self, site, other, a, b, season):
        yield 0, a, self.hop / 4 * (b == 0)
        yield 0, b, self.death / 4 * (a == 1)
        yield 1, 1, self.predation / 4 * ((a, b) == (1, 2))
        yield 2, 2, self.birth / 4 * ((a, b) == (2, 0))


class Cyclic(OnePerSite):
    def __init__(self, *lattice, species, reach, predation, escape, habitats, actor, on_escape):
        super().__init__(*lattice)
        self.species, self.reach, self.predation, self.escape = species, reach, predation, escape
        self.inside, self.actor, self.on_escape = habitats.ravel(), actor, on_escape

    def picks(self, state):
        return len(state)

    def acts(self, a, b):
        return a and (not b or b in [(a + k) % self.species + 1 for k in range(self.reach)])

    def react(self, site, other, a, b, season):
        if self.acts(a, b):
            escape = self.escape if b == 1 and self.inside[other] else 0
            yield a, 0 if b else a, self.predation - escape
            yield b, a, 1 - self.predation + escape * (self.on_escape == "swap")
        elif self.actor == "either" and self.acts(b, a):
            yield from ((y, x, p) for x, y, p in self.react(other, site, b, a, season))


class Epidemic(OnePerSite):
    """The model of `rules_of_epidemic`. Species 1 is S and 2 is I."""

    def __init__(self, *lattice, habitats, infection):
        super().__init__(*lattice)
        self.inside, self.infection = habitats.ravel(), infection
        self.sites = len(self.around)
        self.per_step = math.ceil((infection + 0.5) * self.sites)

    def season(self, step):
        return (0.5, 0.5, 0.1)[step % 3]

    def picks(self, state):
        return self.per_step

    def react(self, site, other, a, b, death):
        per_rate = self.sites / self.per_step
        yield 2, 2, per_rate * self.infection * ((a, b) == (2, 1))
        yield 0, b, per_rate * death * (a == 2)
        yield 1, 1, per_rate * (0.9 if self.inside[site] else 0.2) * ((a, b) == (1, 0))
        yield 2, 0, per_rate * 0.3 * ((a, b) == (0, 2))


def rules_of_epidemic(habitats, infection):
    return {
        "species": ["S", "I"],
        "habitats": habitats,
        "rates": {"death": [[2, 0.5], [1, 0.1]], "birth": {"inside": 0.9, "outside": 0.2}},
        "rules": [
            f"I + S -> I + I @ {infection}",
            "I -> 0 @ death",
            "S + 0 -> S + S @ birth",
            "0 + I -> I + 0 @ 0.3",
        ],
    }
