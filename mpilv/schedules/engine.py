"""What schedules and observables ask of an engine."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mpilv.base.rows import block_name, saved_blocks
from mpilv.jit.records import new_record, values_of
from mpilv.jit.streams import PICKS, draw_words, new_stream
from mpilv.lattice.domain import Domain
from mpilv.lattice.neighbours import BLOCKED, Links, table_of, whole_box
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.initial import Initial
from mpilv.schedules import spec_of
from mpilv.schedules.steps import STEP_STATE, Context

_NO_CHANCES = np.empty((0, 0), np.uint32)


class Engine(ABC):
    """A sweep point's model in the form that its kernels take. Realizations share it."""

    rules: Any  # its `steps.Rules`, which a subclass may make when first asked
    # Picks per site and step, or 0 if a step is one pick per individual.
    site_rate = 0.0
    most_per_site = 1
    pick_share = 1.0  # of the picks that are made, since the others could change nothing
    draw_cost = 1.0  # in units of a look-up in a small table
    can_list = True  # whether picks on a sparse lattice may come from a list of the occupied sites
    start_sees_seasons = False

    def __init__(self, model: Any, lattice: Lattice, initial: Initial, calendar: Calendar) -> None:
        self.model, self.lattice, self.initial, self.calendar = model, lattice, initial, calendar
        self.spec: Any = spec_of(lattice.schedule)  # Each schedule knows the class of its own.
        self.sites, self.species = lattice.sites, len(model.species_names)
        self.open_sites, self.box = lattice.open_sites, whole_box(lattice)
        self.by_class = model.differs_by_class()
        # Whether its kernels need `Links.classes`.
        self.needs_classes = self.by_class or bool(lattice.blocked)
        self._links: dict[tuple[int, int], Links] = {}
        self._lost = functools.lru_cache(4096)(self._lost_after)
        self.sources = functools.cache(self._sources_after)

    def class_rows(self, first: int, end: int) -> np.ndarray:
        """Those rows of `Links.classes`."""
        rows = self.lattice.blocked_rows(first, end) * np.uint8(BLOCKED)
        if self.by_class:
            rows |= self.model.landscape.class_rows(self.lattice.shape, first, end)
        return rows

    def links(self, domain: Domain) -> Links:
        rows = domain.first, domain.end
        if rows not in self._links:
            classes = np.empty(domain.held_sites * self.needs_classes, np.uint8)
            for sites, first, end in domain.held_blocks() if self.needs_classes else ():
                classes[sites] = self.class_rows(first, end).ravel()
            self._links = {rows: Links(table_of(self.lattice), classes)}
        return self._links[rows]

    @property
    def link_bytes(self) -> int:
        """Of `links` for the whole lattice, and of making a network's table."""
        edges = self.lattice.network.edges.shape[0] if self.lattice.network else 0
        return self.sites * (self.needs_classes + 20 * bool(edges)) + 24 * edges

    def site_chances(self, key: np.ndarray, domain: Domain) -> np.ndarray:
        """See `Context`."""
        return _NO_CHANCES

    @property
    @abstractmethod
    def bytes_per_site(self) -> float: ...

    @abstractmethod
    def population(self, key: np.ndarray, domain: Domain) -> "Population":
        """An empty one. It is a `TiledPopulation` if the domain has tiles."""

    def conversions(self, phases: np.ndarray) -> Iterable[tuple[Iterable[int], Iterable[int]]]:
        """The states that each event needs and those that it makes, in any of those phases.

        States are `EMPTY`, and from 1 the species. Events that make no new state may be left out.
        """
        return ()

    def products(self, states: set[int], time: float) -> set[int]:
        """The new states that one event can make from those, at that time or later."""
        return set[int]().union(*(made for needs, made in self.sources(time) if needs <= states))

    def lost(self, present: tuple[bool, ...], time: float) -> list[bool]:
        """Which species no chain of events can make from the states `present` at that time."""
        passed = (change for change in self.calendar.lasting_changes if change <= time)
        return self._lost(present, max(passed, default=0))

    def _lost_after(self, present: tuple[bool, ...], time: float) -> list[bool]:
        states = {state for state, is_there in enumerate(present) if is_there}
        while new := self.products(states, time) - states:
            states |= new
        return [species + 1 not in states for species in range(self.species)]

    def _sources_after(self, time: float) -> set[tuple[frozenset[int], frozenset[int]]]:
        every = self.conversions(self.calendar.phases_from(time))
        sides = {(frozenset(needs), frozenset(makes)) for needs, makes in every}
        return {(needs, makes) for needs, makes in sides if not makes <= needs}

    def may_change(self, counts: list[int]) -> bool:
        """False only if nothing can happen on any lattice with those counts."""
        return True


class Population(ABC):
    """What is on one rank's rows of one lattice."""

    def __init__(self, engine: Engine, key: np.ndarray, domain: Domain) -> None:
        self.engine, self.domain = engine, domain
        self.counts, self.step = np.zeros(engine.species, np.int64), new_record(STEP_STATE)
        by_site = engine.links(domain), engine.site_chances(key, domain)
        self.context = Context(engine.box, key, new_stream(), self.step, self.counts, *by_site)

    @property
    @abstractmethod
    def storage(self) -> Any:
        """See `steps`."""

    @abstractmethod
    def place(self, first: int, rows: np.ndarray) -> None:
        """Set the start, given in order and as a snapshot has it."""

    @abstractmethod
    def rows(self, first: int, end: int) -> np.ndarray:
        """As a snapshot has them."""

    def occupied_sites(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Their numbers in order, and what a snapshot has there. None unless it keeps a list."""
        return None

    def counts_in(self, areas: int, bits: Callable[[], np.ndarray]) -> np.ndarray | None:
        """By area and species, given a bit for each area on each site. None unless it is quick."""
        return None

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        """Species' numbers, each with some of its individuals' values."""
        return iter(())

    def fields(self, first: int, end: int) -> dict[str, np.ndarray]:
        """Those rows of each of the model's `field_types`."""
        return {}

    def work(self, loop: Callable[..., int], *arguments: Any) -> int:
        """Call a compiled loop. If a `fault` ends it, return the steps that it has begun."""
        return loop(*arguments)

    def own_counts(self) -> np.ndarray:
        return self.counts

    def census(self, step_ends: bool) -> list[int]:
        """This rank's share of each species, of what can be picked, and of sites past a limit."""
        counts = self.own_counts().tolist()
        return [*counts, sum(counts), 0]

    def is_jammed(self) -> bool:
        """Collective, and it looks at every site. True only if nothing can happen any more."""
        return False

    def fault(self) -> str | None:
        """Collective. What a kernel has met that the run cannot go on from, if anything."""
        return None

    def seed_picks(self, batch: int) -> None:
        """Ahead of a kernel, which draws so many at a time."""
        draw_words(self.context.stream, self.context.key, PICKS, 0, 0, np.empty(0, np.uint64))
        self.step["seeded"], self.step["cursor"] = 1, batch

    def make_room(self, shortage: int = 0) -> None:
        """Called before a kernel runs, and with what `run_tile` returned if that lacked room."""
        return

    @property
    def past_limit(self) -> bool:
        return False

    def state(self) -> dict[str, np.ndarray]:
        """The arrays that go on from mid-step, under their names in a checkpoint."""
        return {"stream": self.context.stream, "clock": values_of(self.step), "counts": self.counts}

    def set_state(self, saved: Mapping[str, np.ndarray]) -> None:
        values_of(self.step)[:] = saved["clock"]  # The lengths of others may follow from it.
        for name, array in self.state().items():
            array[:] = saved[name]


class SplitPopulation(Population):
    """One whose rows can move between ranks."""

    @abstractmethod
    def take(self, first: int, end: int) -> np.ndarray:
        """All there is to know of some rows, as a flat array. `put` takes it for a view."""

    def put(self, first: int, end: int, taken: np.ndarray) -> None:
        self.take(first, end)[:] = taken

    def crop(self, taken: np.ndarray, rows: int, first: int, end: int) -> np.ndarray:
        """From what `take` gave for that many rows, what it would have for some of them."""
        return taken.reshape(rows, -1)[first:end].ravel()

    def saved_rows(self) -> Iterator[tuple[str, np.ndarray]]:
        for first, end in self.domain.blocks():
            yield block_name("rows", first, end), self.take(first, end)

    def restore_rows(self, saved: Mapping[str, np.ndarray]) -> None:
        """However they were split then."""
        for first, end, taken in saved_blocks(saved, "rows", self.domain.first, self.domain.end):
            low, high = max(first, self.domain.first), min(end, self.domain.end)
            self.put(low, high, self.crop(taken, end - first, low - first, high - first))
