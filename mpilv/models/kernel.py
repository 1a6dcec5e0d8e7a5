"""A model whose pick is a user's function. The job has all of it but the code."""

import keyword
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from mpilv.lattice.habitats import HABITATS_HELP, HABITATS_TAKE, NO_HABITATS, Habitats
from mpilv.maps.keys import fetch_reals
from mpilv.models.rates import Rate, parse_rate
from mpilv.models.seasons import Season
from mpilv.models.user_model import NamedSpecies
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known
from mpilv.schema.parameters import evaluated
from mpilv.schema.tables import choice, each_value, inside_key, number, number_between, suggestion
from mpilv.store.inputs import InputArray

if TYPE_CHECKING:
    from mpilv.jit.user_code.freezing import FrozenCode

FIELD_TYPES = ("bool", "int8", "int16", "int32", "int64", "float32", "float64")
_OF_THE_LATTICE = ("state", "counts", "time", "neighbour", "neighbours", "offset")

_EXAMPLE_CODE = """\
def pick(lattice, site, random, values):
    if lattice.state[site] == 1:
        other = lattice.neighbour(site, random)
        if lattice.state[other] == 0 and lattice.time - lattice.born[site] > values.maturity:
            lattice.state[other], lattice.born[other] = 1, lattice.time
        elif random.random() < values.death:
            lattice.state[site] = 0
"""


@dataclass(frozen=True)
class Field:
    dtype: str
    start: InputArray | None = None

    def table(self) -> Any:
        return {"type": self.dtype, "file": self.start.table()} if self.start else self.dtype


def _entries(table: Any, example: str, taken: tuple[str, ...] = ()) -> dict[str, Any]:
    """By name, so that their order is no part of a result."""
    if not isinstance(table, Mapping):
        raise ValueError(f"must be a table, such as {{ {example} }}, not {table!r}")
    for name in table:
        if (
            not (name.isascii() and name.isidentifier())
            or name[0] == "_"
            or keyword.iskeyword(name)
        ):
            rule = "use a letter, then letters, digits and _, and no keyword of Python"
            raise ValueError(f"cannot hold {name!r}, which a kernel could not write; {rule}")
        if name in taken:
            raise ValueError(
                f"cannot hold {name!r}, as lattice.{name} is something else; rename it"
            )
    return dict(sorted(table.items()))


def _fields(table: Any) -> dict[str, Field]:
    return each_value(_entries(table, 'born = "int32"', _OF_THE_LATTICE), _field)


def _field(given: Any) -> Field:
    if not isinstance(given, Mapping):
        return Field(choice(given, FIELD_TYPES))
    table = dict(given)
    with inside_key("type"):
        dtype = choice(table.pop("type", "float64"), FIELD_TYPES)
    if not table:
        return Field(dtype)
    start = fetch_reals(table)
    for _, rows in start.blocks():
        values = rows[~np.isnan(rows)]
        with np.errstate(all="ignore"):
            held = values.astype(dtype)
        if len(lost := values[np.isinf(held) if "float" in dtype else held != values]):
            raise ValueError(f"names {start.name}, whose value {lost[0]:g} does not fit {dtype}")
    return Field(dtype, start)


def _level(given: Any) -> float:
    """An integer stays one, so that a kernel can count with it."""
    real, found = number(int(given) if isinstance(given, bool) else given), evaluated(given)
    return int(found) if isinstance(found, int | np.integer) and abs(real) < 2**63 else real


def _values(table: Any, known: Known) -> dict[str, Rate]:
    entries, habitats = _entries(table, "death = 0.1"), known["habitats"]
    return each_value(entries, lambda given: parse_rate(given, _level, habitats, by_site=False))


def _some_species(names: Any, known: Known) -> tuple[str, ...]:
    if not isinstance(names, list | tuple):
        raise ValueError(f"must be a list of species, not {names!r}")
    for name in names:
        if name not in known["species"]:
            raise ValueError(f"cannot hold {name!r}; {suggestion(str(name), known['species'])}")
    return tuple(name for name in known["species"] if name in names)


class Kernel(NamedSpecies):
    kind: str = "kernel"
    habitats: Habitats = described(NO_HABITATS, HABITATS_HELP, takes=HABITATS_TAKE)
    arrays: Annotated[dict[str, Field], Check(_fields)] = described(
        {},
        "Further arrays by site, each with its type. They start as 0, or from a map, as in "
        f'`{{ type = "float32", file = "height.tif" }}`. The types are '
        f"`{'`, `'.join(FIELD_TYPES)}`.",
        takes="a table of types",
        unset="none",
        alias="fields",
    )
    values: Annotated[dict[str, Rate], Check(_values)] = described(
        {},
        "What the kernel gets as `values`: numbers, or seasons. One that is written without a "
        'point is an integer there. Sweep one as `"model.values.death"`. One that '
        "differs by class is that of the site which `pick` or `start` is given, and `after_step` "
        "lacks it.",
        takes="a table of numbers or seasons, or of either for each class",
        unset="none",
    )
    picks: Annotated[float, number_between(0, 10**6)] = described(
        1.0, "Picks for each site in a step. With 0, only `after_step` acts."
    )
    can_return: Annotated[tuple[str, ...], Check(_some_species)] | None = described(
        None,
        "Species that never count as extinct, as the kernel can bring them back. Any other counts "
        "as extinct from the first whole step at which there is none of it, time 0 included.",
        takes="a list of species",
        unset="none",
    )

    # It comes with a flag or an argument, and is no key.
    code: ClassVar["FrozenCode | None"] = None

    ENGINE, exclusive, COUNTS_INDIVIDUALS = "kernel", True, False
    EXAMPLE_CODE = _EXAMPLE_CODE
    EXAMPLE = {
        "model": {
            "species": ["A"],
            "fields": {"born": "int32"},
            "values": {"maturity": 3, "death": 0.1},
        },
        "initial": {"A": 0.5},
    }

    @property
    def field_types(self) -> dict[str, str]:
        return {name: field.dtype for name, field in self.arrays.items()}

    def default_density(self) -> float:
        return 1 / (len(self.species) + 1)

    def changed(self) -> dict[str, Any]:
        """What counts as extinct changes no trajectory."""
        return {key: value for key, value in super().changed().items() if key != "can_return"}

    def seasons(self) -> dict[str, Season]:
        by_value = (rate.seasons(f"value_{name}") for name, rate in self.values.items())
        return {name: season for seasons in by_value for name, season in seasons.items()}

    def season_name(self, rate: str, habitat: int) -> str:
        return self.values[rate].season_name(f"value_{rate}", habitat)

    def keyed_rates(self) -> dict[str, Rate]:
        return {f"model.values.{name}": rate for name, rate in self.values.items()}

    def field_maps(self) -> Iterator[tuple[str, InputArray]]:
        for name, field in self.arrays.items():
            if field.start:
                yield f"model.fields.{name}", field.start
