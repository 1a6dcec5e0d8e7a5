"""What an observable is given, and what it must provide."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.labels import positions
from mpilv.base.tasks import Constant, Layout, Slot, Slots, Variable
from mpilv.lattice.domain import Domain
from mpilv.lattice.settings import Lattice
from mpilv.models.model import MOST_PER_SITE, Model
from mpilv.record.sums import bit_planes, split_pairs
from mpilv.record.times import Summable, Times
from mpilv.store.inputs import InputArray

StateFunction = Callable[..., Any]
Shapes = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class UserFunctions:
    """The observables of `mpilv.run` at one sweep point."""

    by_name: Mapping[str, StateFunction]
    shapes: Shapes  # of what they return
    where: str  # names the point in a message


@dataclass(frozen=True)
class RecordContext:
    """One sweep point, as far as observables care."""

    lattice: Lattice
    steps: int
    model: Model
    masks: Mapping[str, InputArray]
    realizations: Sequence[int]
    most_per_site: int
    functions: UserFunctions | None = None


class View(Protocol):
    """This rank's rows of a lattice."""

    domain: Domain

    def rows(self, first: int, end: int) -> np.ndarray:
        """As a snapshot has them: a state per site, or a last axis that counts each species."""

    def occupied_sites(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Their numbers in order, and what a snapshot has there. None unless it keeps a list."""

    def counts_in(self, areas: int, bits: Callable[[], np.ndarray]) -> np.ndarray | None:
        """By area and species, given a bit for each area on each site. None unless it is quick."""

    def efficacies(self) -> Iterator[tuple[int, np.ndarray]]:
        """Species' numbers, each with some of its individuals' values."""

    def fields(self, first: int, end: int) -> dict[str, np.ndarray]:
        """Those rows of each of the model's `field_types`."""


class Placement:
    """Where one point's labels lie along the file's dimensions, which a sweep may make longer."""

    def __init__(self, own: Mapping[str, np.ndarray], layout: Layout) -> None:
        self.own, self.layout = own, layout
        self._found: dict[str, slice | np.ndarray] = {}
        # The lanes of a bundle ask for the same entries in turn.
        self.entry = functools.lru_cache(64)(self._entry)
        self._index = functools.cache(self.index)

    def along(self, dim: str) -> slice | np.ndarray:
        if dim not in self._found:
            own, among = self.own[dim], self.layout.coords[dim]
            at_start = np.array_equal(own, among[: len(own)])
            self._found[dim] = slice(0, len(own)) if at_start else positions(own, among)
        return self._found[dim]

    def is_at_start(self, *dims: str) -> bool:
        return all(isinstance(self.along(dim), slice) for dim in dims)

    def index(self, dims: tuple[str, ...], part: slice | None = None) -> tuple[Any, ...]:
        """Of the point's entries, or of a `part` of them along the first dimension."""
        places = [self.along(dim) for dim in dims]
        if part:
            places[0] = part if isinstance(places[0], slice) else places[0][part]
        if all(isinstance(place, slice) for place in places):
            return tuple(places)
        return np.ix_(*(np.arange(p.start, p.stop) if isinstance(p, slice) else p for p in places))

    def clear_other_times(self, slots: Slots, time_dims: Iterable[str]) -> None:
        """Such as the last step of a shorter run, which another point may keep on the axis."""
        for dim in time_dims:
            others = np.ones(len(self.layout.coords[dim]), bool)
            others[self.along(dim)] = False
            for name, variable in self.layout.variables.items():
                if variable.dims[:1] == (dim,) and not variable.streamed_for:
                    slots[name][:, others] = variable.fill

    def _entry(self, name: str, time: int) -> tuple[int, tuple[Any, ...]]:
        """A variable's row for that time, and the index of the point's entries within the row."""
        time_dim, *dims = self.layout.variables[name].dims
        return int(self.layout.coords[time_dim].searchsorted(time)), self._index(tuple(dims))


@dataclass
class Sample:
    """One realization's lattice at one time, its slot, and what it remembers between samples."""

    view: View
    slot: Slot
    placement: Placement
    realization: int
    time: int = 0
    kept: dict[int, np.ndarray] = field(default_factory=dict)  # copies of the rows, by time
    frames: int = 0  # how many snapshots are in the file


class Observable(ABC):
    """One quantity at one sweep point."""

    KEY: ClassVar[str]  # in [record]
    NAME: ClassVar[str]  # of its time axis, NAME_time, and of NAME_samples
    DESCRIPTION: ClassVar[str]  # for the reference; `mpilv new` shows its first sentence
    EXAMPLE: ClassVar[Any] = 10  # a value of its key, for both
    SETTINGS: ClassVar[type[Times]] = Summable
    VARIABLES: ClassVar[Mapping[str, Variable]]
    # How many open sites or pairs its sums run over. They are constants, but for dilution.
    EXTENTS: ClassVar[Mapping[str, Variable]] = {}

    # Whether all its variables follow from the present lattice alone, and are held in the slot.
    INSTANT: ClassVar[bool] = False

    halo = 0  # the rows that it needs from each neighbouring rank
    kept_lattices = 0
    _asked = -1, False  # the last question of `is_due`, and its answer

    def __init__(self, context: RecordContext, settings: Times) -> None:
        """Raise ValueError, saying what is needed, if the point cannot be measured so."""
        self.context, self.shape = context, context.lattice.shape
        self.species = len(context.model.species_names)
        self.times: np.ndarray = settings.within(context.steps)
        self.summed: bool = getattr(settings, "sum", False)
        self.time_dim = f"{self.NAME}_time"
        self._states = np.arange(1, self.species + 1, dtype=np.uint8)[:, None]

    @classmethod
    def suits(cls, model: Model) -> bool:
        """Whether `mpilv new` suggests it."""
        return True

    def memory(self) -> tuple[float, float]:
        """While it measures: the bytes that a team shares, and those that a member may add."""
        return 0, 0

    def takes(self, realization: int) -> bool:
        return True

    @property
    def visits(self) -> np.ndarray:
        """The times at which it is measured."""
        return self.times

    def coords(self) -> dict[str, np.ndarray]:
        """Labels of its own dimensions, other than time."""
        return {}

    def extents(self) -> Sequence[np.ndarray]:
        """In the order of `EXTENTS`."""
        return ()

    def constants(self) -> dict[str, Constant]:
        if self.context.lattice.dilution:
            return {}
        named = zip(self.EXTENTS.items(), self.extents(), strict=True)
        return {name: Constant(v.dims, values, v.description) for (name, v), values in named}

    def variables(self) -> dict[str, Variable]:
        samples = Variable((self.time_dim,), "int64", "lattices summed")
        extents = self.EXTENTS if self.context.lattice.dilution else {}
        return {**self.VARIABLES, f"{self.NAME}_samples": samples, **extents}

    @abstractmethod
    def measure(self, sample: Sample) -> Iterable[None]:
        """Collective. It may pause by yielding, and calls `put` only after its last pause."""

    def record(self, sample: Sample) -> Iterator[None]:
        yield from self.measure(sample)
        if self.is_due(sample.time):
            self.put(sample, f"{self.NAME}_samples", np.array(1))

    def repeat(self, sample: Sample) -> bool:
        """Copy the entries of the sample's time to all later ones. Return whether it could."""
        if not self.INSTANT or self.summed or not self.is_due(sample.time):
            return False
        axis = sample.placement.layout.coords[self.time_dim]
        now, *later = axis.searchsorted(self.times[self.times >= sample.time]).tolist()
        for name in self.variables().keys() - self.EXTENTS.keys():
            sample.slot[name][later] = sample.slot[name][now]
        return True

    def resume(self, sample: Sample, visited: int) -> None:
        """Called when the realization goes on from a saved state, after so many visits."""
        return

    def finish(self, sample: Sample) -> None:
        """Called when the realization ends. Another point of the sweep may be the diluted one."""
        placement, is_first = sample.placement, sample.view.domain.team.rank == 0
        if is_first and not self.EXTENTS.keys().isdisjoint(placement.layout.variables):
            for (name, variable), values in zip(self.EXTENTS.items(), self.extents(), strict=True):
                sample.slot[name][placement.index(variable.dims)] = values

    def is_due(self, time: int) -> bool:
        """Whether `times` holds that time."""
        if time != self._asked[0]:
            place = self.times.searchsorted(time)
            self._asked = time, bool(place < len(self.times) and self.times[place] == time)
        return self._asked[1]

    def put(self, sample: Sample, name: str, values: np.ndarray) -> None:
        """Store a variable's entry for the sample's time, or add it to the sum over times."""
        time = self.times[0] if self.summed else sample.time
        row, index = sample.placement.entry(name, time)
        target = sample.slot[name][row, ...]
        target[index] = values if sample.time == time else target[index] + values

    def refuse_network(self) -> None:
        if self.context.lattice.network:
            raise ValueError("has no meaning on a network, which has no distances; remove it")

    def refuse_well_mixed(self) -> None:
        if self.context.lattice.well_mixed:
            raise ValueError('has no meaning with lattice.neighbours = "all"; remove it')

    def planes(self, rows: np.ndarray) -> np.ndarray:
        """Individuals by species and site, in bytes if they fit."""
        if self.context.model.exclusive:
            return (rows.ravel() == self._states).view(np.uint8)
        small = rows.dtype == np.uint8 or rows.max(initial=0) < 256
        kind = np.uint8 if small else np.uint32
        if self.species != 2:
            return rows.reshape(-1, self.species).T.astype(kind, order="C")
        planes = np.empty((2, rows.size // 2), kind)
        split_pairs(rows.ravel(), *planes)
        return planes

    def planes_for_sums(self, rows: np.ndarray) -> np.ndarray:
        """The same for the kernels of `sums`: in bits, if a site holds at most one."""
        return bit_planes(rows, self.species) if self.context.model.exclusive else self.planes(rows)

    def check_products(self, planes: np.ndarray, per_site: int) -> None:
        """That a sum of so many products of counts for each site will fit its 64 bits."""
        most = int(planes.max(initial=0)) if planes.dtype == np.uint32 else 0
        terms = self.context.lattice.sites * per_site * (len(self.times) if self.summed else 1)
        if most > MOST_PER_SITE and most**2 * terms >= 2**63:
            fault = f"cannot sum products of counts as large as {most:,} on a site"
            raise InputError(f"record.{self.KEY} {fault}; leave it out, or lower model.site_limit")


def text_labels(names: Sequence[str]) -> np.ndarray:
    return np.array(names, dtype=object)
