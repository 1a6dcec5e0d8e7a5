"""Where the habitats lie. They are made a few rows at a time, for lattices of any size.

Each site is of one class, numbered from 0: those that a job names, or else outside and inside.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np

from mpilv.maps.keys import MAP_OPTIONS, fetch_classes, fetch_mask, map_values
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, checks_together, prepares_table
from mpilv.schema.tables import (
    KeyProblem,
    Section,
    check_keys,
    inside_key,
    suggestion,
    whole_between,
)
from mpilv.store.inputs import InputArray

Shape = Sequence[int]
FileArray = Annotated[InputArray, Check(fetch_mask)]
# Few enough that a place times the blocks fits 64 bits, on any side that fits in memory.
Blocks = Annotated[int, whole_between(1, 2**22)]
TWO_CLASSES = ("outside", "inside")
OTHER_CLASSES = "other"
Value = TypeVar("Value")
_MOST_CLASSES = 64
_WORDS = ("none", "checkerboard", "stripes")


class Habitats(Section):
    checkerboard: Blocks | None = described(
        None,
        "So many blocks along each axis. A site is inside if its block numbers ⌊n x / L⌋ have "
        "an even sum.",
    )
    stripes: Blocks | None = described(
        None, "So many blocks along the first axis. A site is inside if its block's number is even."
    )
    file: FileArray | None = described(
        None,
        "The sites that it marks are inside. `values` and `band` may stand beside it.",
        takes="the name of a map",
    )
    classes: Annotated[dict[str, list[Any]], Check(lambda made: made)] | None = described(
        None,
        "Names for the values in `file`, as in `{ forest = [41, 42], field = 81 }`. Every site "
        "that is not blocked needs one. Each class is also a region. In a table by class, `other` "
        "stands for the classes that it does not name, unless a class is called so.",
        takes=f"a table of 1 to {_MOST_CLASSES} names, each with a value or a list",
        unset="`inside` and `outside`",
    )

    @prepares_table
    @classmethod
    def _from_word(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.keys() & {"file", "classes", *MAP_OPTIONS}:
            patterns = {key: value[key] for key in _WORDS if key in value}
            return patterns | _from_file({k: v for k, v in value.items() if k not in patterns})
        if not isinstance(value, str | Path):
            return value
        word = str(value).strip().lower()
        if word in _WORDS:
            return {} if word == "none" else {word: 4}
        if word.isalpha():
            raise ValueError(f"cannot be {value!r}; {suggestion(word, [*_WORDS, 'FILE.npy'])}")
        return {"file": value}

    @checks_together
    def _one_kind(self) -> Self:
        if len(super().table().keys() - {"classes"}) > 1:
            raise ValueError("takes only one of checkerboard, stripes and file")
        return self

    def table(self) -> Any:
        return super().table() or "none"

    @property
    def blocks(self) -> int:
        """How many blocks lie along a patterned axis; 0 without a pattern."""
        return self.checkerboard or self.stripes or 0

    @property
    def class_names(self) -> tuple[str, ...]:
        return tuple(self.classes or TWO_CLASSES)

    @property
    def places(self) -> tuple[int, ...]:
        """The classes that a site can be of."""
        if self.blocks == 1:
            return (1,)
        return tuple(range(len(self.class_names))) if self.blocks or self.file else (0,)

    def for_each_class(
        self, table: Mapping[str, Any], check: Callable[[Any], Value], unnamed: Value | None = None
    ) -> dict[str, Value]:
        """A table by class, written out. Without `unnamed`, it must leave no class out."""
        names, given = self.class_names, {}
        known = list(dict.fromkeys([*names, OTHER_CLASSES]))
        for key, value in table.items():
            with inside_key(key):
                if key not in known:
                    raise ValueError(f"is not a class of model.habitats; {suggestion(key, known)}")
                given[key] = check(value)
        fix = f"give a value for each of {', '.join(names)}"
        if OTHER_CLASSES not in names:
            unnamed = given.get(OTHER_CLASSES, unnamed)
            fix += f", or one for the rest as {OTHER_CLASSES}"
        values = {}
        for name in names:
            if (value := given.get(name, unnamed)) is None:
                raise KeyProblem(name, f"is missing; {fix}")
            values[name] = value
        return values

    def class_rows(self, shape: Shape, first: int, end: int) -> np.ndarray:
        """Each site's class as a byte. A site that no class names is blocked, and gets 0."""
        if not (self.classes and self.file):
            return self.mask(shape, first, end).view(np.uint8)
        rows = self.file.rows(first, end)
        rows[rows == len(self.classes)] = 0
        return rows

    def patterned_axes(self, shape: Shape) -> range:
        return range(len(shape) if self.checkerboard else 1)

    def block_edges(self, side: int) -> np.ndarray:
        """The first site of each block, and the side."""
        return -(-np.arange(self.blocks + 1) * side // self.blocks)

    def mask(self, shape: Shape, first: int = 0, end: int | None = None) -> np.ndarray:
        """True in the habitats, for rows `first` to `end`. Named classes need `class_rows`."""
        end = shape[0] if end is None else end
        if self.file:
            return self.file.rows(first, end) != 0
        even = [
            (places * self.blocks // side % 2 == 0) | (axis not in self.patterned_axes(shape))
            for axis, (places, side) in enumerate(
                zip(_places(shape, first, end), shape, strict=True)
            )
        ]
        return reduce(np.equal, even) if self.blocks else np.zeros((end - first, *shape[1:]), bool)

    def centres(self, shape: Shape, first: int, end: int) -> np.ndarray:
        """True in the middle of every block, over a tenth of the lattice's side."""
        middle = []
        for axis, (places, side) in enumerate(zip(_places(shape, first, end), shape, strict=True)):
            within = self.middle(places, side, max(1, side // 10))
            middle.append(within | (axis not in self.patterned_axes(shape)))
        return reduce(np.logical_and, middle)

    def middle(self, places: np.ndarray, side: int, width: int) -> np.ndarray:
        """Which places along an axis are among the central `width` of their block."""
        edges, block = self.block_edges(side), places * self.blocks // side
        start = (edges[block] + edges[block + 1] - width) // 2
        return (start <= places) & (places < start + width)


def _from_file(table: dict[str, Any]) -> dict[str, Any]:
    if "classes" not in table:
        check_keys(table, ["file", "classes", *MAP_OPTIONS])
        return {"file": fetch_mask(table)}
    if "values" in table:
        raise KeyProblem("values", "cannot stand beside classes; keep one of them")
    if "file" not in table:
        raise KeyProblem("file", "is missing; name the map that has the classes' values")
    with inside_key("classes"):
        classes = _classes(table.pop("classes"))
    return {"file": fetch_classes(table, list(classes.values())), "classes": classes}


def _classes(given: Any) -> dict[str, list[float]]:
    """In the order of their names, so that the order in which a job gives them changes nothing."""
    if not isinstance(given, Mapping) or not 0 < len(given) <= _MOST_CLASSES:
        example = "{ forest = [41, 42], field = 81 }"
        raise ValueError(f"must be a table of 1 to {_MOST_CLASSES} names, such as {example}")
    classes: dict[str, list[float]] = {}
    owners: dict[float, str] = {}
    for name in sorted(given):
        if not re.fullmatch(r"[\w-]+( [\w-]+)*", name) or name == "lattice":
            fix = "use letters, digits, spaces, _ and -, and not the word lattice"
            raise ValueError(f"cannot hold {name!r}; {fix}")
        with inside_key(name):
            classes[name] = map_values(given[name])
            for value in classes[name]:
                if owners.setdefault(value, name) != name:
                    raise ValueError(f"has {value}, and so has {owners[value]}; keep it in one")
    return classes


def _places(shape: Shape, first: int, end: int) -> Sequence[np.ndarray]:
    return np.ix_(np.arange(first, end), *(np.arange(side) for side in shape[1:]))


CHECKERBOARD: Any = {"checkerboard": 4}
NO_HABITATS: Any = "none"
HABITATS_HELP = (
    'Classes of site: `"none"`, `{ checkerboard = n }`, `{ stripes = n }`, a map, or `{ file, '
    'classes }`. `"checkerboard"` and `"stripes"` alone mean n = 4.'
)
HABITATS_TAKE = "a word, a map, or a table of habitats"
