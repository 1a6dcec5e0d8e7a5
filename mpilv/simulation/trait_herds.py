"""`traits` on the sequential schedule."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from mpilv.base.team import Team
from mpilv.kernels import individuals
from mpilv.kernels.clock import LEFT, TOP
from mpilv.simulation.population import Population
from mpilv.simulation.trait_dynamics import TraitDynamics, check_nodes, grown

_HALF = np.uint64(32)


class HerdDynamics(TraitDynamics):
    @functools.cached_property
    def edges_and_moves(self) -> tuple[np.ndarray, np.ndarray]:
        return individuals.edges_and_moves(self.shape)

    @property
    def bytes_per_site(self) -> float:
        return 13 + 4 * bool(self.disordered) + 48 * self.start.density

    def population(self, key: np.ndarray, team: Team) -> "Herds":
        return Herds(self, key, team)


class Herds(Population):
    def __init__(self, dynamics: HerdDynamics, key: np.ndarray, team: Team) -> None:
        super().__init__(dynamics, key, team)
        self.dynamics, self.sites = dynamics, dynamics.sites
        self.predators = self.prey = np.empty(0, np.uint64)
        self.links = np.empty(2 * self.sites, np.uint32)
        self.words = np.zeros(individuals.WORD_VALUES, np.uint64)
        self.crowding = np.empty(self.sites, np.uint32)
        self.disorder = dynamics.disorder(self)

    def _make_room(self, everyone: int) -> None:
        """A step at most doubles the population."""
        if 2 * everyone > len(self.prey):
            room = max(4 * everyone, 4096)
            check_nodes(self.sites + room)
            predators, prey = self.counts.tolist()
            self.predators = grown(self.predators, room, predators)
            self.prey = grown(self.prey, room, prey)
            self.links = grown(self.links, 2 * (self.sites + room), 2 * (self.sites + prey))

    def place(self, first: int, rows: np.ndarray) -> None:
        self._make_room(sum(self.counts.tolist()) + int(rows.sum()) + 1)
        individuals.place(
            self.predators,
            self.prey,
            self.links,
            self.counts,
            self.sites,
            first * self.dynamics.row_sites,
            rows.reshape(-1, 2),
            self.dynamics.efficacy,
        )

    def _herds(self) -> Iterator[np.ndarray]:
        yield self.predators[: self.counts[0]]
        yield self.prey[: self.counts[1]]

    def rows(self, first: int, end: int) -> np.ndarray:
        low, high = first * self.dynamics.row_sites, end * self.dynamics.row_sites
        numbers = np.empty((high - low, 2), np.uint32)
        for species, herd in enumerate(self._herds()):
            sites = (herd >> _HALF).view(np.int64)
            sites = sites[(low <= sites) & (sites < high)] if high - low < self.sites else sites
            numbers[:, species] = np.bincount(sites - low, minlength=high - low)
        return numbers.reshape(end - first, *self.dynamics.shape[1:], 2)

    def tally(self, first: int, end: int) -> list[int]:
        counts = self.counts.tolist() if first == 0 else [0, 0]
        return [*counts, sum(counts), 0]

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        return enumerate(herd.astype(np.uint32) for herd in self._herds())

    @property
    def past_limit(self) -> bool:
        return bool(self.clock[TOP] > self.dynamics.model.site_limit)

    def run_steps(self, phases: np.ndarray, log: np.ndarray) -> int:
        self._make_room(sum(self.counts.tolist()))
        return individuals.run_steps(
            self.predators,
            self.prey,
            self.links,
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
        predators, prey = self._herds()
        links = self.links[: 2 * (self.sites + len(prey))]
        herds = {"predators": predators, "prey": prey, "links": links}
        return super().state() | herds | {"words": self.words}

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        self._make_room(int(saved["counts"].sum() + saved["clock"][LEFT]) + 1)
        self.counts[:] = saved["counts"]
        super().set_state(saved)
