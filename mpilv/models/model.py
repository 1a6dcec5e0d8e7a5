"""What every lattice model tells the engines."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

from mpilv.lattice.habitats import NO_HABITATS, Habitats
from mpilv.models.formula import Formula, Named
from mpilv.models.rates import Rate
from mpilv.models.seasons import Season
from mpilv.models.site_values import Disorder
from mpilv.schema.fields import prepares_table
from mpilv.schema.tables import KeyProblem, Probability, Section
from mpilv.store.inputs import InputArray

EMPTY, ALONE = 0, -1
MOST_SPECIES = 63
MOST_PER_SITE = 2**16 - 1
MOST_RATE = 1e6
CHANGING_RATES = 'rates that differ with time or place need the kind "rules" or "reactions"'
_NO_HABITATS = Habitats()
Level = TypeVar("Level")  # a number, or one for each phase


class Model(Section):
    kind: str

    # The folder in `engines/` that runs it.
    ENGINE: ClassVar[str]
    # Whether a site holds one individual at most, and whether individuals carry an efficacy.
    exclusive: ClassVar[bool] = False
    has_efficacy: ClassVar[bool] = False
    # Whether a run ends with its first extinction, whatever `stop` says.
    ENDS_WITH_ANY_SPECIES: ClassVar[bool] = False
    # Whether the species that `[initial]` does not name start absent, if it names any.
    UNNAMED_START_ABSENT: ClassVar[bool] = False
    # Those of `seasons()` that results hold even if they are constant.
    ALWAYS_STORED: ClassVar[tuple[str, ...]] = ()
    # What `mpilv new` prints besides the defaults.
    EXAMPLE: ClassVar[dict[str, Any]] = {}
    EXAMPLE_CODE: ClassVar[str] = ""
    # Whether a step is one pick per individual, rather than per site.
    COUNTS_INDIVIDUALS: ClassVar[bool] = True
    # The tiled schedule's default window, in picks per site or individual, for full-size tiles.
    WINDOW: ClassVar[float] = 1.0
    # Whether a bundle's lanes stay unlike each other, if they start from a random mixture.
    STAYS_MIXED: ClassVar[bool] = False

    @prepares_table
    @classmethod
    def _chances_are_constant(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, Mapping) else ():
            field = cls.fields.get(key)
            if isinstance(value, Mapping) and field and field.annotation is Probability:
                raise KeyProblem(key, f"must be a number; {CHANGING_RATES}")
        return table

    def table(self) -> dict[str, Any]:
        """No habitats are no key where that is the default: the fingerprints of jobs rest on it."""
        table = super().table()
        if table.get("habitats") == NO_HABITATS == self.fields["habitats"].default:
            del table["habitats"]
        return table

    @property
    def species_names(self) -> tuple[str, ...]:
        return ("predator", "prey")

    @property
    def landscape(self) -> Habitats:
        return getattr(self, "habitats", _NO_HABITATS)

    @property
    def field_types(self) -> dict[str, str]:
        """Of the arrays by site that it has besides the states, by their names."""
        return {}

    def field_maps(self) -> Iterator[tuple[str, InputArray]]:
        """Those from which fields start, by their full keys."""
        return iter(())

    @property
    def shared_chance(self) -> float:
        """The most that a bundle's pick may have of changing a lane, once the lanes are unlike."""
        return 1 / 3

    @property
    def culls(self) -> bool:
        """Whether a change of season removes individuals at once."""
        return False

    def default_density(self) -> float:
        """Each species' starting density, unless the job gives one."""
        return 0.5

    def seasons(self) -> dict[str, Season]:
        """The values that may change with time, by the names they are stored under."""
        return {}

    def check_lasts(self, time: float, key: str) -> None:
        """Refuse a series that runs out before the time that `key` gives."""
        for season in self.seasons().values():
            if season.series:
                season.series.check_lasts(time, key)

    def season_name(self, rate: str, habitat: int) -> str:
        """Which of `seasons()` is the level, in a class, of the rate with that name."""
        return rate

    def keyed_rates(self) -> dict[str, Rate]:
        """The values that may differ from place to place, by their full keys."""
        return {}

    def differs_by_class(self) -> bool:
        """Whether a site's class makes any difference to what happens."""
        return any(rate.by_class for rate in self.keyed_rates().values())

    def site_rates(self) -> dict[str, Rate]:
        """Those that the model uses and that differ `by_site`, by the names of `site_factors`."""
        return {}

    def has_disorder(self) -> bool:
        """Whether each realization draws a landscape of its own."""
        rates = self.site_rates().values()
        return any(isinstance(form, Disorder) for rate in rates for form in rate.forms)

    def rate_names(self) -> tuple[list[str], set[str]]:
        """Those that the job defines, and those that the model uses."""
        return [], set()


class ByClass(NamedTuple):
    """A rate for each class that the picked site may be of, or else its neighbour."""

    levels: tuple[float, ...]
    of_neighbour: bool


def by_class(levels: Sequence[float], of_neighbour: bool) -> float | ByClass:
    """A plain number if the class makes no difference."""
    return ByClass(tuple(levels), of_neighbour) if len(set(levels)) > 1 else levels[0]


class Transition(NamedTuple):
    """What a picked site and its neighbour turn into, at a rate per site and step.

    States are `EMPTY`, and from 1 the species in order. A transition that needs no neighbour has
    `ALONE` for both states of one, and happens at a wall too. A rate that is a name is the picked
    site's: a level, times the site's factor if it is one of `Model.site_rates`.
    """

    first: int
    second: int
    new_first: int
    new_second: int
    rate: float | str | ByClass | Formula


class OnePerSite(Model):
    """A model that is a list of transitions of one or two sites."""

    ENGINE, exclusive, COUNTS_INDIVIDUALS = "one_per_site", True, False

    def default_density(self) -> float:
        return 1 / (len(self.species_names) + 1)

    def transitions(self) -> Iterator[Transition]:
        """Their order is part of every trajectory."""
        raise NotImplementedError

    def formulas(self) -> list[Formula]:
        """Those of its rates that depend on more than the time and the picked site's class."""
        return []

    def level(
        self,
        rate: float | str | ByClass | Formula,
        habitat: int,
        neighbours: int,
        levels: Mapping[str, Level],
    ) -> Level | float:
        """For two sites of those classes, while each of `seasons()` has the given level."""
        if isinstance(rate, Formula):
            assert rate.is_level
            named = (v for v in rate.variables if isinstance(v, Named))
            return rate.value({v: levels[self.season_name(v.name, habitat)] for v in named})
        if isinstance(rate, ByClass):
            return rate.levels[neighbours if rate.of_neighbour else habitat]
        return levels[self.season_name(rate, habitat)] if isinstance(rate, str) else rate

    def differs_by_class(self) -> bool:
        rates = (each.rate for each in self.transitions())
        return super().differs_by_class() or any(isinstance(r, ByClass) for r in rates)
