"""`traits` on the tiled schedule."""

from collections.abc import Iterator

import numpy as np

from mpilv.base.team import Team
from mpilv.kernels import herds, tiles
from mpilv.kernels import individual_tiles as chains
from mpilv.kernels.individual_draws import new_words
from mpilv.simulation.population import Population
from mpilv.simulation.trait_dynamics import (
    TraitDynamics,
    by_species,
    check_length,
    grown,
    require_room,
)


class ChainDynamics(TraitDynamics):
    @property
    def bytes_per_site(self) -> float:
        return 4 + 4 * bool(self.disordered) + 16 * self.start.density

    def population(self, key: np.ndarray, team: Team) -> "Chains":
        return Chains(self, key, team)


class Chains(Population):
    """`take` gives the length of each site's chain, and then all their values."""

    def __init__(self, dynamics: ChainDynamics, key: np.ndarray, team: Team) -> None:
        super().__init__(dynamics, key, team)
        assert dynamics.tiling
        self.dynamics, self.row_sites = dynamics, dynamics.row_sites
        self.heads = np.zeros((self.end - self.first + self.halo_rows) * self.row_sites, np.uint32)
        self.pool = np.zeros(1, np.uint64)
        self.disorder = dynamics.disorder(self)
        self.tile_sites = sites = dynamics.tiling.copy_sites
        self.tile_box = np.empty(tiles.TILE_BOX_VALUES, np.int64)
        self.places = np.empty(sites, np.int64)
        words = new_words(np.zeros(8))
        self.dice = self.stream, words, self.clock, dynamics.model.mutation
        self._make_herds(4 * sites)
        self.share, self._has_counted = np.zeros(2, np.int64), False

    def _make_herds(self, room: int) -> None:
        pens = grown(self.heads, int(herds.LINE) * self.tile_sites + 2 * room, 0)
        ledger = np.zeros(herds.LEDGER_VALUES, np.int64)
        self.herds = pens, grown(self.heads, room, 0), np.zeros(2, np.int64), ledger
        self.taken = grown(self.heads, room, 0)

    def _grow_pool(self, at_least: int) -> None:
        used = len(self.pool)
        length = used + max(at_least, used // 8, 1024)
        check_length(length)
        require_room(8 * (length - used))
        self.pool.resize(length, refcheck=False)  # In place, so that it is never there twice.
        chains.add_free_nodes(self.pool, used)

    def _heads(self, first: int, end: int) -> np.ndarray:
        return self.heads[
            (first - self.first) * self.row_sites : (end - self.first) * self.row_sites
        ]

    def place(self, first: int, rows: np.ndarray) -> None:
        numbers = rows.reshape(-1, 2)
        pair = np.array([0, herds.PREY_MARK], np.uint32) + np.uint32(self.dynamics.efficacy)
        values = np.repeat(np.tile(pair, len(numbers)), numbers.ravel())
        lengths = numbers[:, 0].astype(np.uint32) + numbers[:, 1]
        self.put(first, first + len(rows), np.concatenate([lengths, values]))

    def rows(self, first: int, end: int) -> np.ndarray:
        numbers = np.zeros((end - first, *self.dynamics.shape[1:], 2), np.uint32)
        chains.count_chains(self._heads(first, end), self.pool, numbers.reshape(-1, 2))
        return numbers

    def tally(self, step_ends: bool) -> list[int]:
        """Within a step, what this rank's tiles gained spares a walk along all chains."""
        crowded = False
        if step_ends or not self._has_counted:
            self.share[:], self._has_counted = 0, True
            for block in self.blocks():
                predators, prey = self.rows(*block).reshape(-1, 2).T
                self.share += int(predators.sum()), int(prey.sum())
                crowded |= int((predators + prey).max()) > self.dynamics.model.site_limit
        return [*self.share.tolist(), int(self.share.sum()), crowded]

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        for first, end in self.blocks():
            yield from by_species(self.take(first, end)[(end - first) * self.row_sites :])

    def take(self, first: int, end: int) -> np.ndarray:
        predators, prey = self.rows(first, end).reshape(-1, 2).T
        lengths = predators + prey
        taken = np.empty(len(lengths) + int(lengths.sum()), np.uint32)
        taken[: len(lengths)] = lengths
        chains.read_chains(self._heads(first, end), self.pool, taken[len(lengths) :])
        return taken

    def put(self, first: int, end: int, taken: np.ndarray) -> None:
        heads = self._heads(first, end)
        chains.release_chains(heads, self.pool)
        missing = len(taken) - len(heads) - int(self.pool[0]) % 2**32
        if missing > 0:
            self._grow_pool(missing)
        chains.write_chains(heads, self.pool, taken[: len(heads)], taken[len(heads) :])

    def crop(self, taken: np.ndarray, rows: int, first: int, end: int) -> np.ndarray:
        lengths, values = np.split(taken, [rows * self.row_sites])
        low, high = first * self.row_sites, end * self.row_sites
        return np.concatenate(
            [lengths[low:high], values[lengths[:low].sum() : lengths[:high].sum()]]
        )

    def run_tiles(self, sweep: np.ndarray, phase: int, duration: float) -> int:
        sweep, picks = sweep.copy(), 0
        while True:
            made, lack, sweep[tiles.FIRST_TILE] = chains.run_tiles(
                self.heads,
                self.pool,
                self.disorder,
                sweep,
                self.key,
                self.tile_box,
                self.herds,
                self.taken,
                self.dynamics.rates,
                self.dice,
                self.places,
                duration,
                self.share,
            )
            picks += made
            if lack == chains.DONE:
                return picks
            if lack == chains.POOL_FULL:
                self._grow_pool(self.tile_sites)
            else:
                self._make_herds(2 * len(self.taken))
