"""`traits` on the sequential schedule."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from mpilv.base.team import Team
from mpilv.kernels import herds, individuals
from mpilv.kernels.clock import LEFT, TOP
from mpilv.simulation.population import Population
from mpilv.simulation.trait_dynamics import TraitDynamics, check_nodes, grown


class HerdDynamics(TraitDynamics):
    @functools.cached_property
    def edges_and_moves(self) -> tuple[np.ndarray, np.ndarray]:
        return herds.edges_and_moves(self.shape)

    @functools.cached_property
    def first_prey(self) -> int:
        return int(herds.first_prey(self.sites))

    @property
    def bytes_per_site(self) -> float:
        return 13 + 4 * bool(self.disordered) + 48 * self.start.density

    def population(self, key: np.ndarray, team: Team) -> "Herds":
        return Herds(self, key, team)


class Herds(Population):
    def __init__(self, dynamics: HerdDynamics, key: np.ndarray, team: Team) -> None:
        super().__init__(dynamics, key, team)
        self.dynamics, self.sites, self.first_prey = dynamics, dynamics.sites, dynamics.first_prey
        self.predators = self.nodes = np.empty(0, np.uint32)
        self.words = np.zeros(individuals.WORD_VALUES, np.uint64)
        self.crowding = np.empty(self.sites, np.uint32)
        self.disorder = dynamics.disorder(self)

    def _make_room(self, everyone: int) -> None:
        """A step at most doubles the population."""
        if 4 * everyone >= len(self.predators):
            room = max(3 * everyone, 4096)
            check_nodes(self.first_prey + 4 * room)
            predators, nodes = self._in_use()
            self.predators = grown(predators, 2 * room, len(predators))
            self.nodes = grown(nodes, self.first_prey + 4 * room, len(nodes))

    def _in_use(self) -> tuple[np.ndarray, np.ndarray]:
        predators, prey = self.counts.tolist()
        return self.predators[: 2 * predators], self.nodes[: self.first_prey + 4 * prey]

    def place(self, first: int, rows: np.ndarray) -> None:
        self._make_room(sum(self.counts.tolist()) + int(rows.sum()))
        site, numbers = first * self.dynamics.row_sites, rows.reshape(-1, 2)
        efficacy = self.dynamics.efficacy
        herds.place(self.predators, self.nodes, self.counts, self.sites, site, numbers, efficacy)

    def rows(self, first: int, end: int) -> np.ndarray:
        numbers = np.zeros((*self.dynamics.shape, 2), np.uint32)
        if first < end:
            herds.count_by_site(self.predators, self.nodes, self.counts, numbers.ravel())
        return numbers[first:end]

    def tally(self, step_ends: bool) -> list[int]:
        counts = self.counts.tolist()
        return [*counts, sum(counts), 0]

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        predators, nodes = self._in_use()
        yield herds.PREDATORS, predators[int(herds.EFFICACY) :: 2].copy()
        yield herds.PREY, nodes[self.first_prey + int(herds.PREY_EFFICACY) :: 4].copy()

    @property
    def past_limit(self) -> bool:
        return bool(self.clock[TOP] > self.dynamics.model.site_limit)

    def run_steps(self, phases: np.ndarray, log: np.ndarray) -> int:
        self._make_room(sum(self.counts.tolist()))
        return individuals.run_steps(
            self.predators,
            self.nodes,
            self.counts,
            self.key,
            self.stream,
            self.words,
            self.clock,
            self.dynamics.model.mutation,
            self.dynamics.rates,
            *self.dynamics.edges_and_moves,
            self.disorder,
            self.crowding,
            log[: len(phases)],
        )

    def state(self) -> dict[str, np.ndarray]:
        predators, nodes = self._in_use()
        return super().state() | {"predators": predators, "nodes": nodes, "words": self.words}

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        self._make_room(int(saved["counts"].sum() + saved["clock"][LEFT]))
        self.counts[:] = saved["counts"]
        super().set_state(saved)
