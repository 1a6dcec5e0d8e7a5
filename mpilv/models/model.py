"""What every lattice model tells the engine."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from mpilv.base.schema import Section
from mpilv.models.habitats import Habitats
from mpilv.models.seasons import Season

EMPTY = 0
MOST_SPECIES = 63


class Model(Section):
    kind: str

    # What `mpilv new` prints besides the defaults.
    EXAMPLE: ClassVar[dict[str, Any]] = {}
    # Whether a step is one pick per individual, rather than per site.
    COUNTS_INDIVIDUALS: ClassVar[bool] = True
    # The tiled schedule's default window, in picks per site or individual, for full-size tiles.
    WINDOW: ClassVar[float] = 1.0

    @property
    def species_names(self) -> tuple[str, ...]:
        return ("predator", "prey")

    @property
    def landscape(self) -> Habitats:
        return getattr(self, "habitats", Habitats())

    def default_density(self) -> float:
        """Each species' starting density, unless the job gives one."""
        return 0.5

    def seasons(self) -> dict[str, Season]:
        """The values that may change with time, by the names they are stored under."""
        return {}


class Reaction(NamedTuple):
    """What a picked site and its neighbour turn into, at a rate per site and step.

    States are `EMPTY`, and from 1 the species in order.
    """

    first: int
    second: int
    new_first: int
    new_second: int
    rate: float


class OnePerSite(Model):
    """A model that is a table of reactions between two sites."""

    COUNTS_INDIVIDUALS = False

    def default_density(self) -> float:
        return 1 / (len(self.species_names) + 1)

    def reactions(
        self, first_inside: bool, second_inside: bool, levels: Mapping[str, float]
    ) -> Iterator[Reaction]:
        """For two sites in or outside habitats, while each of `seasons()` has the given level."""
        raise NotImplementedError
