"""A user's own model with any number on a site: the reaction-diffusion master equation.

A reaction such as `2 A + B -> 3 A @ k` fires on a site at the rate k n_A (n_A − 1) n_B, and each
individual hops to a random neighbour at the rate `hop` of its species. An event that would take a
site above `capacity` does not happen. Time is continuous, with a step as its unit.
"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from mpilv.lattice.habitats import OTHER_CLASSES, TWO_CLASSES
from mpilv.models.rates import Rate, parse_rate
from mpilv.models.reaction_text import Equation, parse_equation
from mpilv.models.rule_text import rate_level, rate_or_name
from mpilv.models.seasons import SEASON_KEYS, Season, continuous_time
from mpilv.models.site_values import SITE_KEYS
from mpilv.models.user_model import UserModel, listed
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known
from mpilv.schema.tables import check_keys, each_value, whole

_MOST_ON_A_SITE = 10**9
_DEFAULT_SITE_LIMIT = 1000
_MOST_REACTIONS = 1000
NO_MEAN_FIELD = 'has no mean field in reactions; limit growth by a reaction such as "2 A -> A"'
_Hop = Rate | str  # a rate, or the name of one


class Channel(NamedTuple):
    """One kind of event. A hop has one reactant, which is its product on a neighbour."""

    reactants: tuple[int, ...]
    products: tuple[int, ...]
    hops: bool
    rate: Rate
    name: str  # of the rate, as in `seasons()` and `site_rates()`; empty for a plain number


def _reactions(given: Any, known: Known) -> tuple[Equation, ...]:
    if given not in ([], ()) and len(listed(given)) > _MOST_REACTIONS:
        raise ValueError(f"may hold {_MOST_REACTIONS} at most, not {len(given)}")
    return tuple(parse_equation(text, known["species"], known["rates"]) for text in given)


def _hop(given: Any, known: Known) -> _Hop | dict[str, _Hop]:
    """One for all species, or a table by species."""
    species, habitats = known["species"], known["habitats"]

    def one(value: Any) -> _Hop:
        if isinstance(value, str):
            value = rate_or_name(value, known["rates"])
        return value if isinstance(value, str) else parse_rate(value, rate_level, habitats)

    of_a_rate = {*SEASON_KEYS, *SITE_KEYS, *TWO_CLASSES, *habitats.class_names}
    if isinstance(given, Mapping) and given.keys().isdisjoint(species):
        of_a_rate.add(OTHER_CLASSES)
    if not isinstance(given, Mapping) or (given.keys() - species) & of_a_rate:
        return one(given)
    check_keys(given, species, "is not one of model.species")
    return each_value({name: given[name] for name in species if name in given}, one)


def _site_total(value: Any) -> int:
    return whole(value, 1, _MOST_ON_A_SITE)


def _capacity(given: Any, known: Known) -> Rate:
    return parse_rate(given, _site_total, known["habitats"], by_site=False)


class Reactions(UserModel):
    kind: str = "reactions"
    reactions: Annotated[tuple[Equation, ...], Check(_reactions)] = described(
        ...,
        "Up to three reactants `->` products `@` rate; `0` is nothing. The rate is a number, "
        "arithmetic, or a name from `rates`. On a site it is multiplied by n (n − 1) … for the "
        "reactants of each species.",
        takes=f'a list of up to {_MOST_REACTIONS} reactions, such as `"A + B -> 2 A @ 0.05"`',
    )
    hop: Annotated[_Hop | dict[str, _Hop], Check(_hop)] = described(
        0,
        "The rate at which an individual moves: one for all, or by species. It is that of the "
        "site that is left. Species that a table leaves out stay put.",
        takes="a rate or a name from `rates`, or a table of those by species",
    )
    capacity: Annotated[Rate, Check(_capacity)] | None = described(
        None,
        "No event takes a site's total above this. A site that is above it, from the start or "
        "after a drop, is not culled.",
        takes=f"a whole number from 1 to {_MOST_ON_A_SITE:,}, a season of those, "
        "or either for each class",
        unset="none",
    )
    site_limit: Annotated[int, Check(_site_total)] | None = described(
        None,
        "Passing it on a site ends the run. The realization gets the status `site_limit`.",
        takes=f"a whole number from 1 to {_MOST_ON_A_SITE:,}",
        unset=f"{_DEFAULT_SITE_LIMIT}, or {_MOST_ON_A_SITE:,} with a `capacity`",
    )

    ENGINE, LINES = "reactions", "reactions"
    EXAMPLE = {
        "model": {
            "species": ["A", "B"],
            "rates": {"birth": 1},
            "reactions": ["B -> 2 B @ birth", "A + B -> 2 A @ 0.2", "A -> 0 @ 0.5"],
            "hop": {"A": 1, "B": 0.2},
            "capacity": 20,
            "site_limit": 1000,
        },
        "lattice": {"shape": [32, 32]},
        "initial": {"A": 1, "B": 2},
    }

    @classmethod
    def from_table(cls, table: Any) -> Self:
        with continuous_time(True):
            return super().from_table(table)

    @property
    def limit(self) -> int:
        """The `site_limit` that holds."""
        return self.site_limit or (_MOST_ON_A_SITE if self.capacity else _DEFAULT_SITE_LIMIT)

    def _hops(self) -> dict[str, _Hop]:
        """By the end of their keys: nothing, or a dot and a species."""
        if isinstance(self.hop, dict):
            return {f".{name}": rate for name, rate in self.hop.items()}
        return {"": self.hop}

    def _own_hops(self) -> dict[str, Rate]:
        return {end: rate for end, rate in self._hops().items() if isinstance(rate, Rate)}

    def rate_names(self) -> tuple[list[str], set[str]]:
        defined, used = super().rate_names()
        return defined, used | {rate for rate in self._hops().values() if isinstance(rate, str)}

    def keyed_rates(self) -> dict[str, Rate]:
        hops = {f"model.hop{end}": rate for end, rate in self._own_hops().items()}
        capacity = {"model.capacity": self.capacity} if self.capacity else {}
        return super().keyed_rates() | hops | capacity

    def site_rates(self) -> dict[str, Rate]:
        return {each.name: each.rate for each in self.channels() if each.rate.by_site}

    def seasons(self) -> dict[str, Season]:
        seasons = super().seasons()
        for end, rate in self._own_hops().items():
            seasons |= rate.seasons(_hop_name(end))
        return seasons | (self.capacity.seasons("capacity") if self.capacity else {})

    def channels(self) -> Iterator[Channel]:
        for each in self.reactions:
            yield Channel(each.reactants, each.products, False, *self._rate(each.rate, ""))
        hops = self._hops()
        for species in self.species:
            if (end := "" if "" in hops else f".{species}") in hops:
                one = tuple(int(name == species) for name in self.species)
                yield Channel(one, one, True, *self._rate(hops[end], _hop_name(end)))

    def _rate(self, rate: Rate | str | float, name: str) -> tuple[Rate, str]:
        if isinstance(rate, str):
            return self.rates[rate], f"rate_{rate}"
        return rate if isinstance(rate, Rate) else parse_rate(rate, float, self.habitats), name


def _hop_name(end: str) -> str:
    """Results may have a variable of this name, in which a slash would begin a group."""
    return "hop" + end.replace(".", "_", 1).replace("%", "%25").replace("/", "%2F")
