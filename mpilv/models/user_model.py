"""What the models that users write have in common: their own species, and rates with names."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from mpilv.lattice.habitats import CHECKERBOARD, HABITATS_HELP, HABITATS_TAKE, Habitats
from mpilv.models.model import MOST_SPECIES, Model
from mpilv.models.rates import Rate, parse_rate
from mpilv.models.rule_text import RATE_NAME, SYMBOL, is_number, rate_level
from mpilv.models.seasons import Season
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known
from mpilv.schema.parameters import parameter_names
from mpilv.schema.tables import KeyProblem, explain, inside_key

# These mean something else in a rule, in [initial], or in `stop`.
_RESERVED = (
    "0",
    "any",
    "never",
    "all_but_one",
    "efficacy",
    "file",
    "patch",
    "point",
    "realization",
    "single",
    "size",
    "time",
)


def listed(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"must be a list with at least one entry, not {value!r}")
    return value


def _species(value: Any) -> Any:
    if len(listed(value)) > MOST_SPECIES:
        raise ValueError(f"may hold {MOST_SPECIES} names at most")
    for name in value:
        if not isinstance(name, str) or not re.fullmatch(SYMBOL, name) or "->" in name:
            raise ValueError(f"cannot hold {name!r}; a name is text without spaces, +, @ or ->")
        if name in _RESERVED:
            raise ValueError(f"cannot hold {name!r}, which job files use otherwise; rename it")
        if value.count(name) > 1:
            raise ValueError(f"holds {name!r} twice")
    return value


def _rates(given: Any, known: Known) -> dict[str, Rate]:
    """The table `rates`, of a model whose `habitats` come before it."""
    if not isinstance(given, Mapping):
        raise ValueError(f"must be a table, such as {{ birth = 0.4 }}, not {given!r}")
    rates = {}
    for name, rate in given.items():
        if not RATE_NAME.fullmatch(name):
            raise ValueError(f"cannot hold {name!r}; use letters, digits, _ and -")
        if is_number(name):
            raise ValueError(
                f"cannot hold {name!r}, which a rule would read as a number; rename it"
            )
        with inside_key(name):
            if name in parameter_names():
                raise ValueError(f"has the name of parameters.{name}; rename one of them")
            rates[name] = parse_rate(rate, rate_level, known["habitats"])
    return rates


class NamedSpecies(Model):
    species: Annotated[tuple[str, ...], Check(_species)] = described(
        ...,
        "The species' names. A name has no space, `+`, `@` or `->`, and is neither `0` nor a "
        "word that `[initial]` or `stop` uses.",
        takes=f"a list of 1 to {MOST_SPECIES} names",
    )

    UNNAMED_START_ABSENT = True

    @property
    def species_names(self) -> tuple[str, ...]:
        return self.species


class UserModel(NamedSpecies):
    habitats: Habitats = described(CHECKERBOARD, HABITATS_HELP, takes=HABITATS_TAKE)
    rates: Annotated[dict[str, Rate], Check(_rates)] = described(
        {},
        "Named rates: numbers, seasons such as `{ low, high, period }` or `{ series, column, "
        "every }`, `{ mean, disorder }`, `{ file }`, or by class, as `{ inside, outside }`. A name "
        'has letters, digits, `_` and `-`. Sweep one as `"model.rates.birth"`.',
        takes="a table of rates from 0 to 10⁶",
        unset="none",
    )

    # The key that lists its lines, each of which ends in `@ rate`.
    LINES: ClassVar[str]

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """The message of a bad rate quotes its rule."""
        try:
            return super().from_table(table)
        except ValueError as error:
            key, _, problem = explain(error).partition(" ")
            if not key.startswith("rates.") or not isinstance(table.get(cls.LINES), list | tuple):
                raise
            for rule in map(str, table[cls.LINES]):
                if rule.rpartition("@")[2].strip() == key.split(".")[1]:
                    raise KeyProblem(key, f'{problem} (it is the rate of "{rule}")') from None
            raise

    def rate_names(self) -> tuple[list[str], set[str]]:
        used = {line.rate for line in getattr(self, self.LINES) if isinstance(line.rate, str)}
        return list(self.rates), used

    def keyed_rates(self) -> dict[str, Rate]:
        return {f"model.rates.{name}": rate for name, rate in self.rates.items()}

    def site_rates(self) -> dict[str, Rate]:
        used = sorted(self.rate_names()[1])
        return {name: self.rates[name] for name in used if self.rates[name].by_site}

    def seasons(self) -> dict[str, Season]:
        by_rate = (rate.seasons(f"rate_{name}") for name, rate in sorted(self.rates.items()))
        return {name: season for seasons in by_rate for name, season in seasons.items()}

    def season_name(self, rate: str, habitat: int) -> str:
        return self.rates[rate].season_name(f"rate_{rate}", habitat)
