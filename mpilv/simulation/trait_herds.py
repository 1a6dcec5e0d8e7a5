"""`traits` on the sequential schedule."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np

from mpilv.base.team import Team
from mpilv.kernels import herds, individuals
from mpilv.kernels.clock import TOKENS_DRAWN, TOP
from mpilv.kernels.individual_draws import new_words
from mpilv.simulation.population import Population
from mpilv.simulation.trait_dynamics import TraitDynamics, by_species, grown


class HerdDynamics(TraitDynamics):
    @functools.cached_property
    def edges_and_moves(self) -> tuple[np.ndarray, np.ndarray]:
        return herds.edges_and_moves(self.shape)

    @property
    def bytes_per_site(self) -> float:
        crowds = 24 * self.start.density * (self.start.density > 4)
        return 73 + 4 * bool(self.disordered) + 12 * self.start.density + crowds

    def population(self, key: np.ndarray, team: Team) -> "Herds":
        return Herds(self, key, team)


class Herds(Population):
    def __init__(self, dynamics: HerdDynamics, key: np.ndarray, team: Team) -> None:
        super().__init__(dynamics, key, team)
        self.dynamics, self.row_sites = dynamics, dynamics.row_sites
        self.pens = self.tokens = np.empty(0, np.uint32)
        self.ledger = np.zeros(herds.LEDGER_VALUES, np.int64)
        self.words = new_words(dynamics.edges_and_moves[1])
        self.lines = dynamics.sites * int(herds.LINE)

    @property
    def arrays(self) -> herds.Herds:
        return self.pens, self.tokens, self.counts, self.ledger

    def _make_room(self, everyone: int) -> None:
        if (needed := individuals.tokens_to_draw(everyone)) >= len(self.tokens):
            self.tokens = grown(self.tokens, max(2 * needed, 2048), len(self.tokens))
        used, largest = self.ledger[: herds.LARGEST + 1].tolist()
        if used + herds.spare_room(largest) > len(self.pens):
            blocks = used - self.lines + herds.spare_room(largest)
            length = self.lines + max(2 * blocks, self.lines // 8, 4096)
            self.pens = grown(self.pens, length, len(self.pens))

    def place(self, first: int, rows: np.ndarray) -> None:
        dynamics, numbers = self.dynamics, rows.reshape(-1, 2)
        self.ledger[herds.USED] = max(self.ledger[herds.USED], self.lines)
        self._make_room(sum(self.counts.tolist()) + int(rows.sum()))
        if not first:
            edges = dynamics.edges_and_moves[0]
            herds.open_sites(self.arrays, edges, dynamics.rates, dynamics.disorder(self))
        site, done = first * self.row_sites, 0
        while (done := herds.place(self.arrays, site, numbers, dynamics.efficacy, done)) < len(
            numbers
        ):
            self._make_room(0)

    def rows(self, first: int, end: int) -> np.ndarray:
        numbers = np.empty((end - first, *self.dynamics.shape[1:], 2), np.uint32)
        herds.count_by_site(self.pens, first * self.row_sites, numbers.reshape(-1, 2))
        return numbers

    def tally(self, step_ends: bool) -> list[int]:
        counts = self.counts.tolist()
        return [*counts, sum(counts), 0]

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        values = np.empty(self.counts.sum(), np.uint32)
        herds.read_herds(self.pens, self.dynamics.sites, values)
        return by_species(values)

    @property
    def past_limit(self) -> bool:
        return bool(self.clock[TOP] > self.dynamics.model.site_limit)

    def run_steps(self, phases: np.ndarray, log: np.ndarray) -> int:
        dynamics = self.dynamics
        self._make_room(sum(self.counts.tolist()))
        dice = self.stream, self.words, self.clock, dynamics.model.mutation
        return individuals.run_steps(
            self.arrays, dynamics.rates, dice, self.key, log[: len(phases)]
        )

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | {
            "pens": self.pens[: self.ledger[herds.USED]],
            "tokens": self.tokens[: self.counts.sum()],
            "ledger": self.ledger,
            "words": self.words,
        }

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        self.counts[:], self.ledger[:] = saved["counts"], saved["ledger"]
        self._make_room(max(self.counts.sum(), saved["clock"][TOKENS_DRAWN]))
        super().set_state(saved)
