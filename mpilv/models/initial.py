"""The `[initial]` table: what is on the lattice at time 0."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from mpilv.lattice.habitats import Shape
from mpilv.lattice.settings import Lattice
from mpilv.maps.keys import fetch_start
from mpilv.maps.map import WrongShape
from mpilv.models.model import MOST_PER_SITE, Model
from mpilv.schema.descriptions import Key
from mpilv.schema.tables import (
    KeyProblem,
    check_keys,
    checked_values,
    inside_key,
    number,
    plain,
    suggestion,
    whole,
)
from mpilv.store.inputs import InputArray, transpose_hint

# Half of what a site can hold, so that no random start comes near it.
_MOST_DENSITY = 30_000
_MOST_PATCHES = 1000

# The key that each species' name is.
DENSITY = Key(
    f"a number from 0 to 1, or to {_MOST_DENSITY:,} where sites are shared; or a table of "
    "those by class",
    "The density of the species of that name. With one individual per site it is each site's "
    "chance, and the densities add up to 1 at most. Otherwise density × open sites individuals, "
    "rounded down, are dropped on random open sites. By class, as in `{ forest = 0.1 }`, that "
    "holds within each class, and those that are left out start with none.",
    "0.5 in `seasonal`, `exclusion` and `reactions`; 1 in `traits`; 1/(N + 1) for the N species "
    "of `cyclic` and `rules`. It is 0 beside `single` or `patch`, and in `rules` and "
    "`reactions` as soon as one density is given",
)
_SNAPSHOT_KEYS = {
    "time": Key("a whole number from 0 up", "Which snapshot of the results in `file`.", "the last"),
    "realization": Key("a whole number from 0 up", "Whose snapshot.", "the first that has any"),
    "point": Key(
        "a whole number from 0 up",
        "Which sweep point of those results, from 0 and with the last axis fastest.",
    ),
}
INITIAL_KEYS = {
    "patch": Key(
        f"a table, or a list of up to {_MOST_PATCHES}",
        "A box with densities of its own, as in `{ size = 10, prey = 1 }`. A later one covers "
        "an earlier one, and none may cross a border.",
    ),
    "single": Key("the name of a species", "One individual of it, on the middle site."),
    "file": Key(
        "a map, or earlier results",
        "The whole state, laid out as a snapshot. No density, `patch` or `single` may stand "
        "beside it.",
    ),
    **_SNAPSHOT_KEYS,
    "efficacy": Key(
        "a number from 0 to 1",
        "Everyone's η at the start, in `traits`. A snapshot holds no efficacies, so it applies "
        "to `file` too.",
        "0.5",
    ),
}
PATCH_KEYS = {
    "size": Key("a whole number, or one for each axis", "The box's sides."),
    "at": Key(
        "a whole number, or one for each axis",
        "Its first corner, from 0.",
        "so that the box lies in the middle",
    ),
}


def individuals(density: float, sites: int) -> int:
    """Rounded down, but from what was written: neither 0.29 nor 1 / 24² is exact in binary."""
    below = math.floor(Fraction(repr(density)) * sites)
    return below + 1 if sites and (below + 1) / sites == density else below


@dataclass(frozen=True)
class Mixture:
    """`densities` has each species' greatest, and `by_class` all of those that differ by class."""

    densities: dict[str, float]
    by_class: dict[str, dict[str, float]] = field(default_factory=dict, kw_only=True)

    def in_class(self, name: str) -> dict[str, float]:
        return self.densities | {species: each[name] for species, each in self.by_class.items()}

    def in_each_class(self) -> dict[str, dict[str, float]]:
        """With one nameless class, if they make no difference."""
        return {name: self.in_class(name) for name in next(iter(self.by_class.values()), [""])}

    def totals(self) -> list[float]:
        return [math.fsum(densities.values()) for densities in self.in_each_class().values()]


@dataclass(frozen=True)
class Patch(Mixture):
    """A box with densities of its own. `at` is its first corner, or None in the middle."""

    size: tuple[int, ...]
    at: tuple[int, ...] | None = None

    def corner(self, shape: Shape) -> tuple[int, ...]:
        middle = ((side - length + 1) // 2 for side, length in zip(shape, self.size, strict=True))
        return self.at or tuple(middle)

    def table(self) -> dict[str, Any]:
        place = {"at": list(self.at)} if self.at else {}
        return {"size": list(self.size), **self.densities, **self.by_class, **place}


@dataclass(frozen=True)
class Initial(Mixture):
    patches: tuple[Patch, ...] = ()  # Later ones cover earlier ones.
    single: str | None = None
    file: InputArray | None = None
    efficacy: float | None = None

    def table(self) -> dict[str, Any]:
        patch = self.patches[0] if len(self.patches) == 1 else self.patches or None
        others = {
            "patch": patch,
            "single": self.single,
            "file": self.file,
            "efficacy": self.efficacy,
        }
        given = {key: plain(value) for key, value in others.items() if value is not None}
        return {**self.densities, **self.by_class, **given}

    @property
    def is_patterned(self) -> bool:
        """Whether it is anything but one random mixture on all sites."""
        return bool(self.file or self.patches or self.single or self.by_class)

    def mean_density(self, sites: int) -> float:
        """A bound on the mean number of individuals per site."""
        if self.file:
            return sum(int(block.sum()) for _, block in self.file.blocks()) / sites
        extra = sum(sum(patch.densities.values()) * math.prod(patch.size) for patch in self.patches)
        return sum(self.densities.values()) + (extra + 1) / sites

    def fills(self, lattice: Lattice) -> bool:
        """With one individual per site: whether no open site can start empty."""
        if not self.file:
            return all(min(part.totals()) > 1 - 1e-10 for part in (self, *self.patches))
        if not lattice.blocked:
            return self.file.nonzero == lattice.sites
        blocks = self.file.blocks()
        return all((rows | lattice.blocked_rows(k, k + len(rows))).all() for k, rows in blocks)

    @property
    def most_per_site(self) -> int:
        """A random start passes this with a chance below 10⁻⁴⁰ per site."""
        if self.file:
            return 2 * self.file.largest
        parts = [self.densities, *(patch.densities for patch in self.patches)]
        return math.ceil(100 + 2 * max(sum(densities.values()) for densities in parts))


def parse_initial(table: Any, model: Model, shape: Shape) -> Initial:
    if not isinstance(table, Mapping):
        raise ValueError(f"must be a table, not {table!r}")
    names, traits = model.species_names, model.has_efficacy
    table = _with_classes_together(table, names)
    check_keys(table, [*names, *(key for key in INITIAL_KEYS if traits or key != "efficacy")])
    with inside_key("efficacy"):
        efficacy = number(table.get("efficacy", 0.5), 0, 1) if traits else None
    if "file" in table:
        for key in table:
            if key in (*names, "patch", "single"):
                raise KeyProblem(key, "cannot stand beside file, which gives the whole state")
        which = checked_values(table, dict.fromkeys(_SNAPSHOT_KEYS, whole))
        with inside_key("file"):
            state = _state(table["file"], which, model, shape)
        return Initial({}, file=state, efficacy=efficacy)
    for key in _SNAPSHOT_KEYS:
        if key in table:
            raise KeyProblem(key, "chooses a snapshot, so it needs file to name earlier results")
    some_given = model.UNNAMED_START_ABSENT and any(name in table for name in names)
    on_empty = some_given or "patch" in table or "single" in table
    mixture = _mixture(table, model, 0.0 if on_empty else model.default_density())
    with inside_key("patch"):
        patches = _patches(table.get("patch", []), model, shape)
    with inside_key("single"):
        single = species_name(table["single"], names) if "single" in table else None
    return Initial(**vars(mixture), patches=patches, single=single, efficacy=efficacy)


def species_name(value: Any, names: tuple[str, ...]) -> str:
    matches = [name for name in names if name.lower() == str(value).lower()]
    if str(value) in names or len(matches) == 1:
        return str(value) if str(value) in names else matches[0]
    raise ValueError(f"cannot be {value!r}; {suggestion(str(value), names)}")


def _with_classes_together(table: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """A species' name may hold a dot, so a job has `lynx = { forest = 1 }` as "lynx.forest"."""
    together: dict[str, Any] = {}
    for key, value in table.items():
        species, _, habitat = key.rpartition(".")
        if key in names or species not in names:
            together[key] = value
        elif species in table:
            fix = f"give all of {species} by class, with other for the rest"
            raise KeyProblem(key, f"cannot stand beside one density for all sites; {fix}")
        else:
            together.setdefault(species, {})[habitat] = value
    return together


def _mixture(table: Mapping[str, Any], model: Model, default: float) -> Mixture:
    most = 1 if model.exclusive else _MOST_DENSITY
    mixture = Mixture({})
    for name in model.species_names:
        with inside_key(name):
            if not isinstance(given := table.get(name, default), Mapping):
                mixture.densities[name] = number(given, 0, most)
                continue
            by_class = model.landscape.for_each_class(given, lambda v: number(v, 0, most), 0.0)
        mixture.densities[name] = max(by_class.values())
        if len(set(by_class.values())) > 1:
            mixture.by_class[name] = by_class
    for habitat, densities in mixture.in_each_class().items():
        if math.fsum(densities.values()) > most + 1e-9:
            listed = ", ".join(f"{name} = {density:g}" for name, density in densities.items())
            where = f" in {habitat}" * bool(habitat)
            raise ValueError(
                f"has densities that add up to more than {most}{where} ({listed}); lower them"
            )
    return mixture


def _patches(given: Any, model: Model, shape: Shape) -> tuple[Patch, ...]:
    if not isinstance(given, list | tuple):
        return (_patch(given, model, shape),)
    if len(given) > _MOST_PATCHES:
        raise ValueError(f"may list {_MOST_PATCHES} patches at most; give initial.file instead")
    patches = []
    for count, table in enumerate(given, 1):
        try:
            patches.append(_patch(table, model, shape))
        except ValueError as error:
            error.args = (f"{error} (in patch {count} of {len(given)})",)
            raise
    return tuple(patches)


def _patch(table: Any, model: Model, shape: Shape) -> Patch:
    names = model.species_names
    if not isinstance(table, Mapping) or "size" not in table or not table.keys() - {"size"}:
        raise ValueError(f"needs a size and a density, such as {{ size = 10, {names[0]} = 1 }}")
    table = _with_classes_together(table, names)
    check_keys(table, [*PATCH_KEYS, *names])
    if table.keys().isdisjoint(names):
        raise ValueError(f"needs a density, such as {names[0]} = 1")

    def by_axis(given: Any, least: int, most: Shape) -> tuple[int, ...]:
        given = given if isinstance(given, list | tuple) else [given] * len(shape)
        if len(given) != len(shape):
            raise ValueError(f"must be one number, or {len(shape)} like lattice.shape")
        return tuple(whole(value, least, limit) for value, limit in zip(given, most, strict=True))

    with inside_key("size"):
        size, at = by_axis(table["size"], 1, shape), None
    if "at" in table and "at" not in names:  # A species may be called so.
        with inside_key("at"):
            at = by_axis(table["at"], 0, [2**62] * len(shape))
            if any(a + length > side for a, length, side in zip(at, size, shape, strict=True)):
                box = f"a patch of size {list(size)} whose first corner is {list(at)}"
                raise ValueError(f"puts {box} beyond lattice.shape {list(shape)}")
    return Patch(**vars(_mixture(table, model, 0.0)), size=size, at=at)


def _state(given: Any, which: dict[str, int], model: Model, shape: Shape) -> InputArray:
    species = len(model.species_names)
    if model.exclusive:
        wanted, most, meaning = tuple(shape), species, "0 for empty or a species' number"
    else:
        wanted, most = (*shape, species), MOST_PER_SITE // 2
        names = " and ".join(model.species_names).replace("predator and prey", "predators and prey")
        meaning = f"{names} per site"
    try:
        array = fetch_start(
            given, tuple(shape), () if model.exclusive else model.species_names, **which
        )
        if array.shape != wanted:
            raise WrongShape(array.shape)
    except WrongShape as error:
        (found,) = error.args
        fault = f"holds an array of shape {found}; it must be {wanted}: {meaning}"
        hint = transpose_hint(found, wanted) or transpose_hint(found, shape)
        raise ValueError(fault + hint) from None
    if array.largest > most:
        raise ValueError(f"holds the value {array.largest}, and {most} is the most: {meaning}")
    return array
