"""The two kinds of storage of individuals, and making room in them."""

import functools
from abc import abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from mpilv.base.errors import MpilvError
from mpilv.base.memory import available_memory, in_bytes
from mpilv.engines.traits import linked_lists, site_lists
from mpilv.engines.traits.kernels import particles_to_draw
from mpilv.engines.traits.linked_lists import LinkedLists
from mpilv.engines.traits.random_buffer import SAVED_VALUES, new_buffer
from mpilv.engines.traits.site_lists import ALLOCATOR, LINE, PREDATORS, PREY, PREY_MARK, SiteLists
from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.records import new_record, values_of
from mpilv.lattice.domain import Domain
from mpilv.lattice.neighbours import MOVE_TABLE_LENGTH, MOVES_PER_ROW, borders_touched, fill_moves
from mpilv.schedules.engine import Engine, Population
from mpilv.schedules.steps import Context
from mpilv.schedules.tiled.protocol import TiledPopulation

MOST_VALUES = 2**32 - 1
_FIX = "lower model.site_limit or the lattice's size, or split the lattice over more ranks"
_NOTHING = np.empty(0, np.uint32)


def _require_room(length: int, more_bytes: int) -> None:
    if length > MOST_VALUES:
        raise MpilvError(f"the population has outgrown what one rank can number; {_FIX}")
    if more_bytes > 2**24 and more_bytes > (room := available_memory()) / 2:
        raise MpilvError(f"the population has outgrown memory, with {in_bytes(room)} left; {_FIX}")


def grown(array: np.ndarray, length: int) -> np.ndarray:
    _require_room(length, length * array.itemsize)
    larger = aligned_zeros(length, array.dtype)
    larger[: len(array)] = array
    return larger


def _by_species(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    predators, prey = np.empty_like(values), np.empty_like(values)
    found = site_lists.part_by_species(values, predators, prey)
    yield PREDATORS, predators[: len(values) - found]
    yield PREY, prey[:found]


class IndividualEngine(Engine):
    """What the two populations share between realizations."""

    efficacy: int  # at the start

    @functools.cached_property
    def borders(self) -> np.ndarray:
        return borders_touched(self.lattice)

    @functools.cached_property
    def moves(self) -> np.ndarray:
        moves = np.zeros(MOVE_TABLE_LENGTH, np.int64)
        fill_moves(self.box, int(LINE), moves)
        if self.lattice.irregular:
            offsets = self.lattice.offsets[: MOVE_TABLE_LENGTH - MOVES_PER_ROW]
            strides = self.box["stride"][3 - offsets.shape[1] :] * int(LINE)
            moves[MOVES_PER_ROW:][: len(offsets)] = offsets @ strides
        return moves.astype(np.uint32)

    @abstractmethod
    def disorder(self, context: Context, domain: Domain) -> np.ndarray:
        """Each site's rate of birth or death, or its ζ η_S. Empty if sites do not differ."""


class ListedPopulation(Population):
    """A whole lattice as site lists."""

    engine: IndividualEngine

    def __init__(self, engine: IndividualEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        self.lines = self.particle_sites = _NOTHING
        self.homes = engine.sites * int(LINE)
        self.allocator = new_record(ALLOCATOR, used=self.homes)
        self.buffer = new_buffer(moves=engine.moves)

    @property
    def storage(self) -> SiteLists:
        return SiteLists(self.lines, self.particle_sites, self.counts, self.allocator, self.buffer)

    def make_room(self, shortage: int = 0) -> None:
        self._make_room_for(sum(self.counts.tolist()))

    def _make_room_for(self, everyone: int) -> None:
        if (needed := particles_to_draw(everyone)) >= len(self.particle_sites):
            self.particle_sites = grown(self.particle_sites, max(2 * needed, 2048))
        needed = int(self.allocator["used"]) + site_lists.spare_room(int(self.allocator["largest"]))
        if needed > len(self.lines):
            blocks = max(2 * (needed - self.homes), self.homes // 8, 4096)
            self.lines = grown(self.lines, self.homes + blocks)

    def place(self, first: int, rows: np.ndarray) -> None:
        engine, numbers = self.engine, rows.reshape(-1, 2)
        self._make_room_for(sum(self.counts.tolist()) + int(rows.sum()))
        if not first:
            disorder = engine.disorder(self.context, self.domain)
            site_lists.open_sites(engine.rules, self.storage, engine.borders, disorder)
        site, done = first * self.domain.row_sites, 0
        while done < len(numbers):
            self._make_room_for(0)
            done = site_lists.place(self.storage, site, numbers, engine.efficacy, done)

    def rows(self, first: int, end: int) -> np.ndarray:
        numbers = np.empty((end - first, *self.domain.shape[1:], 2), np.uint32)
        site_lists.count_by_site(self.lines, first * self.domain.row_sites, numbers.reshape(-1, 2))
        return numbers

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        everyone = int(self.counts.sum())
        values = np.empty(everyone + int(site_lists.VECTOR), np.uint32)
        site_lists.read_members(self.lines, self.engine.sites, values)
        return _by_species(values[:everyone])

    @property
    def past_limit(self) -> bool:
        return bool(self.step["most_per_site"] > self.engine.rules.site_limit)

    def state(self) -> dict[str, np.ndarray]:
        own = {  # The names are those of checkpoint format 1.
            "pens": self.lines[: self.allocator["used"]],
            "tokens": self.particle_sites[: self.counts.sum()],
            "ledger": values_of(self.allocator),
            "words": values_of(self.buffer)[:SAVED_VALUES],
        }
        return super().state() | own

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        self.counts[:], values_of(self.allocator)[:] = saved["counts"], saved["ledger"]
        values_of(self.step)[:] = saved["clock"]
        self._make_room_for(max(self.counts.sum(), self.step["drawn_among"]))
        super().set_state(saved)


class LinkedPopulation(TiledPopulation):
    """`take` gives the length of each site's list, and then all their values."""

    engine: IndividualEngine

    def __init__(self, engine: IndividualEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        self.heads, self.pool = np.zeros(domain.held_sites, np.uint32), np.zeros(1, np.uint64)
        self.disorder = engine.disorder(self.context, domain)
        self.share, self._has_counted = np.zeros(2, np.int64), False
        self._make_tile(4 * domain.tile_sites)

    @property
    def storage(self) -> LinkedLists:
        return LinkedLists(self.heads, self.pool, self.disorder, self.share, *self._tile)

    def make_room(self, shortage: int = 0) -> None:
        if shortage == linked_lists.POOL_FULL:
            self._grow_pool(self.domain.tile_sites)
        elif shortage == linked_lists.TILE_FULL:
            self._make_tile(2 * len(self.storage.nodes))

    def _make_tile(self, room: int) -> None:
        sites = self.domain.tile_sites
        lines, particles = grown(_NOTHING, int(LINE) * sites + 2 * room), grown(_NOTHING, room)
        records = new_record(ALLOCATOR), new_buffer()
        lists = SiteLists(lines, particles, np.zeros(2, np.int64), *records)
        places, on_border = np.empty(sites, np.int64), np.empty(sites, np.uint8)
        self._tile = lists, grown(_NOTHING, room), places, on_border

    def _grow_pool(self, at_least: int) -> None:
        used = len(self.pool)
        length = used + max(at_least, used // 8, 1024)
        _require_room(length, 8 * (length - used))
        self.pool.resize(length, refcheck=False)  # In place, so that it is never there twice.
        linked_lists.add_free_nodes(self.pool, used)

    def place(self, first: int, rows: np.ndarray) -> None:
        numbers = rows.reshape(-1, 2)
        pair = np.array([0, PREY_MARK], np.uint32) + np.uint32(self.engine.efficacy)
        values = np.repeat(np.tile(pair, len(numbers)), numbers.ravel())
        lengths = numbers[:, 0].astype(np.uint32) + numbers[:, 1]
        self.put(first, first + len(rows), np.concatenate([lengths, values]))

    def rows(self, first: int, end: int) -> np.ndarray:
        heads = self.heads[self.domain.sites(first, end)]
        numbers = np.zeros((end - first, *self.domain.shape[1:], 2), np.uint32)
        linked_lists.count_lists(heads, self.pool, numbers.reshape(-1, 2))
        return numbers

    def census(self, step_ends: bool) -> list[int]:
        """Within a step, what this rank's tiles gained spares a walk along all lists."""
        crowded = False
        if step_ends or not self._has_counted:
            self.share[:], self._has_counted = 0, True
            for block in self.domain.blocks():
                predators, prey = self.rows(*block).reshape(-1, 2).T
                self.share += int(predators.sum()), int(prey.sum())
                crowded |= int((predators + prey).max()) > self.engine.rules.site_limit
        return [*self.share.tolist(), int(self.share.sum()), crowded]

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        for first, end in self.domain.blocks():
            yield from _by_species(self.take(first, end)[(end - first) * self.domain.row_sites :])

    def take(self, first: int, end: int) -> np.ndarray:
        predators, prey = self.rows(first, end).reshape(-1, 2).T
        lengths, heads = predators + prey, self.heads[self.domain.sites(first, end)]
        taken = np.empty(len(lengths) + int(lengths.sum()), np.uint32)
        taken[: len(lengths)] = lengths
        linked_lists.read_lists(heads, self.pool, taken[len(lengths) :])
        return taken

    def put(self, first: int, end: int, taken: np.ndarray) -> None:
        heads = self.heads[self.domain.sites(first, end)]
        linked_lists.release_lists(heads, self.pool)
        missing = len(taken) - len(heads) - int(self.pool[0]) % 2**32
        if missing > 0:
            self._grow_pool(missing)
        linked_lists.write_lists(heads, self.pool, taken[: len(heads)], taken[len(heads) :])

    def crop(self, taken: np.ndarray, rows: int, first: int, end: int) -> np.ndarray:
        row_sites = self.domain.row_sites
        lengths, values = np.split(taken, [rows * row_sites])
        low, high = first * row_sites, end * row_sites
        kept = values[lengths[:low].sum() : lengths[:high].sum()]
        return np.concatenate([lengths[low:high], kept])
