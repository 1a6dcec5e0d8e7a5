"""From the value of a job's key, a file's name or `{ file, values, band }`, to the job's array."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpilv.base.paths import user_path
from mpilv.base.stop_checks import check_for_stop
from mpilv.maps.columns import Column, read_column
from mpilv.maps.map import Block, Map, MapError, WrongShape
from mpilv.maps.meaning import (
    Meaning,
    blocked_meaning,
    class_meaning,
    classes_of,
    listed,
    mask_meaning,
    real_meaning,
    start_meaning,
    stored_or_meant,
)
from mpilv.schema.descriptions import Key
from mpilv.schema.tables import check_keys, checked_values, flag, number, whole
from mpilv.store.files import is_hdf5
from mpilv.store.inputs import (
    BLOCKED,
    CLASSES,
    EDGES,
    MASK,
    RATES,
    SERIES,
    START,
    InputArray,
    Inputs,
    Source,
    transpose_hint,
)

Shape = tuple[int, ...]
_Options = Mapping[str, Callable[[Any], Any]]


def map_values(given: Any, at_least: int = 1) -> list[float]:
    """One value of a map or a list of them, in their normal form."""
    values = sorted({number(v) for v in (given if isinstance(given, list | tuple) else [given])})
    if len(values) < at_least:
        raise ValueError("must have at least one entry")
    return [int(value) if value.is_integer() else value for value in values]


def _columns(given: Any) -> list[str | int]:
    if not isinstance(given, list | tuple) or len(given) != 2 or given[0] == given[1]:
        examples = '["ego", "alter"] or [2, 3]'
        raise ValueError(f"must be two columns' names or positions, as {examples}, not {given!r}")
    return [column if isinstance(column, str) else whole(column, 1) for column in given]


EDGE_OPTIONS: _Options = {
    "columns": _columns,
    "numbered_from": lambda first: whole(first, 0, 1),
    "renumber": flag,
}
_BAND: _Options = {"band": lambda band: whole(band, 1)}
MAP_OPTIONS: _Options = {"values": map_values, **_BAND}
MAP_KEYS = {
    "file": Key(
        "a file's name",
        "A map with one value for each site, counted from the job file's folder. It must have "
        "the lattice's shape.",
    ),
    "values": Key(
        "a number or a list",
        "The sites with one of them are marked. In a start they get species 1.",
        "the marked or the lighter class, with a warning where that is a guess",
    ),
    "band": Key("a whole number from 1 up", "Which of a raster's bands to read."),
}


def open_map(path: Path, species: Sequence[str] = (), axes: int = 2, **options: Any) -> Map:
    """That of `formats`, whose readers only a job with a map waits for.

    With `species`, it has the numbers of each along an axis that follows the lattice's `axes`.
    """
    from mpilv.maps import counts, formats

    if species:
        return counts.open_counts(path, species, axes, **options)
    return formats.open_map(path, **options)


def expect_shape(shape: Shape, key: str = "lattice.shape") -> Shape:
    """For the rest of this sweep point, refuse a map of another shape before it is decoded."""
    inputs = Inputs.current()
    inputs.shape, inputs.shape_key = shape, key
    return shape


def shape_fault(name: str, found: Shape, shape: Sequence[int]) -> str:
    sizes = f"shape {list(found)}, but {Inputs.current().shape_key} is {list(shape)}"
    return f"names {name} of {sizes}; make them equal{transpose_hint(found, shape)}"


def fetch_mask(given: Any) -> InputArray:
    """The mask that a key's value names. It is not 0 on the sites inside."""
    if isinstance(given, InputArray):
        return given
    return _fetch_map(MASK, *_parse(given, MAP_OPTIONS), mask_meaning)


def fetch_blocked(given: Any) -> InputArray:
    """The mask of blocked sites that a key's value names. Sites without data are among them."""
    options: _Options = {"values": partial(map_values, at_least=0), **_BAND}
    mask = _fetch_map(BLOCKED, *_parse(given, options), blocked_meaning)
    if mask.nonzero == np.prod(mask.shape):
        fix = "cells without data are blocked too, and values = [] blocks only those"
        raise ValueError(f"names {mask.name}, which blocks every site; {fix}")
    return mask


def fetch_start(given: Any, shape: Shape, species: Sequence[str], **snapshot: int) -> InputArray:
    """The state that a key's value names. `snapshot` chooses one from a results file.

    `species` is empty unless a site holds a number of each. Raises WrongShape.
    """

    def meaning(found: Map, values: Sequence[float] | None) -> Meaning:
        return mask_meaning(found, values) if values else start_meaning(found)

    file, options = _parse(given, MAP_OPTIONS)
    return _fetch_map(START, file, options | snapshot, meaning, shape, tuple(species))


def fetch_classes(given: Any, classes: Sequence[Sequence[float]]) -> InputArray:
    """For each site, which of `classes` has its value; `len(classes)` if none has."""
    file, options = _parse(given, _BAND)
    return _fetch_map(CLASSES, file, options | {"values": classes}, class_meaning)


def fetch_reals(given: Any) -> InputArray:
    """The real number of each site, or NaN where the map has no data."""
    return _fetch_map(RATES, *_parse(given, _BAND), lambda found, _: real_meaning(found))


def fetch_column(given: Any, heading: Any) -> InputArray:
    """The real numbers of a table's column. Without a `heading` it must have just one."""
    if not isinstance(given, str | Path):
        raise ValueError(f'must be a file\'s name, such as "years.csv", not {given!r}')
    heading = None if heading is None else str(heading)

    def find(path: Path) -> Source:
        from mpilv.maps import formats

        formats.refuse_unread(formats.signature_of(path))
        found = read_column(path, heading)
        return Source(path, found.values.shape, found, found.doubt and f"{given} {found.doubt}")

    return _fetch(
        SERIES, str(given), _name(str(given), {"column": heading} if heading else {}), find
    )


def place_of_row(column: InputArray, row: int) -> str:
    """For a message. The copy in a results file has no lines."""
    read = column.source.read
    return f"line {read.lines[row]}" if isinstance(read, Column) else f"row {row + 1}"


def fetch_edges(given: Any, sites: int, **options: Any) -> InputArray:
    """The edges among `sites` sites that a file lists, as an array of shape (edges, 2).

    Each stands once, as (low, high), and they are in order. None joins a site to itself.
    `options` are those of `EDGE_OPTIONS`, checked.
    """
    from mpilv.maps.edges import EdgeList

    if not isinstance(given, str | Path):
        raise ValueError(f'must be a file\'s name, such as "network.csv", not {given!r}')

    def find(path: Path) -> Source:
        found = EdgeList(path, sites, **options)
        warning = f"{given} {'; it '.join(found.doubts)}" if found.doubts else None
        return Source(path, found.shape, found, warning, read_for=found.states_size and sites)

    edges = _fetch(EDGES, str(given), _name(str(given), options), find, sites)
    if edges.largest >= sites:  # Another point of a sweep may have read the file, for more sites.
        fault = f"but the {sites} sites of lattice.shape are numbered 0 to {sites - 1}"
        raise ValueError(f"names {edges.name}, which has {edges.largest}, {fault}")
    return edges


def quoted_values(array: InputArray, chosen: Callable[[int, int], np.ndarray]) -> str | None:
    """What the map behind `array` has on some sites, for a message. None if it has no data there.

    `chosen(first, end)` marks the sites among those rows.
    """
    reading = array.source.read

    def parts(found: Map) -> Iterator[Block]:
        first = 0
        for values, no_data in found.blocks():
            yield Block(values, no_data | ~chosen(first, first + len(values)))
            first += len(values)

    if isinstance(reading, _Reading):
        with contextlib.suppress(OSError, ValueError):
            found = open_map(reading.path, **reading.options)
            classes = classes_of(parts(found))
            return listed(classes, found) if len(classes.values) else None
    return "values"  # Only the job's own array is left.


def _fetch_map(
    use: str,
    file: str,
    options: dict[str, Any],
    meaning_of: Callable[[Map, Any], Meaning],
    shape: Shape | None = None,
    species: tuple[str, ...] = (),
) -> InputArray:
    name, shape = _name(file, options), shape or Inputs.current().shape

    def find(path: Path) -> Source:
        values = options.pop("values", None)
        lattice = {"sites": math.prod(shape), "axes": len(shape)} if shape else {}
        reading = _Reading(path, options | lattice | {"species": species})
        reading.opened = found = open_map(path, **reading.options)
        # Further axes are bands or species, of which later checks can say more.
        if shape and found.shape[: len(shape)] != shape:
            raise WrongShape(found.shape)
        values, unpacked = stored_or_meant(found, values)
        reading.meaning = meaning = meaning_of(found, values)
        place = found.georeference
        doubts = [f"{name} {_naming(file, doubt)}" for doubt in (meaning.doubt, unpacked) if doubt]
        oblong = place and len(shape or found.shape) > 1 and place.doubt(*found.shape[:2])
        doubts += [f"{file} {doubt}" for doubt in (found.doubt, oblong) if doubt]
        read_for = (any(found.labels) or len(species) == 1) and species
        return Source(path, found.shape, reading, "\n".join(doubts) or None, read_for, place)

    try:
        return _fetch(use, file, name, find, species)
    except WrongShape as error:
        if use == START or not shape:
            raise
        raise ValueError(shape_fault(name, error.args[0], shape)) from None


def _name(file: str, options: Mapping[str, Any]) -> str:
    """Results files know their copies by it, so its form must stay."""
    return " ".join([file, *(f"{key}={value}" for key, value in sorted(options.items()))])


def _fetch(
    use: str, file: str, name: str, find: Callable[[Path], Source], read_for: object = None
) -> InputArray:
    inputs = Inputs.current()
    path = inputs.folder / user_path(file)
    try:
        return inputs.get(use, name, partial(find, path), read_for)
    except MapError as error:
        raise ValueError(f"names {path}, which {_naming(file, str(error))}") from None
    except OSError as error:
        raise ValueError(f"names {path}, which cannot be read: {error.strerror or error}") from None


def _parse(given: Any, options: _Options) -> tuple[str, dict[str, Any]]:
    table = given if isinstance(given, Mapping) else {"file": given}
    check_keys(table, ["file", *options])
    file, chosen = table.get("file"), checked_values(table, options)
    if not isinstance(file, str | Path):
        example = '{ file = "cover.tif"' + ", values = [11, 12]" * ("values" in options) + " }"
        raise ValueError(f"must be a file's name, or a table such as {example}, not {given!r}")
    return str(file), chosen


def _naming(file: str, message: str) -> str:
    """Put the file's name into the example that a message ends with."""
    return message.replace("file = …", f'file = "{file}"')


class _Reading:
    """The `read` of a `Source`. It can be pickled once the first reading has been made."""

    meaning: Meaning

    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.path, self.options = path, options
        self.stamp = self._stamp()
        self.opened: Map | None = None

    def _stamp(self) -> tuple[int, ...] | None:
        if not self.path.is_file():
            return None
        status = self.path.stat()
        if is_hdf5(self.path):  # A run may be filling other slots.
            return status.st_ino, 0, 0
        return status.st_ino, status.st_size, status.st_mtime_ns

    def __call__(self, first: int) -> Iterator[np.ndarray]:
        opened, self.opened, row = self.opened, None, 0
        for block in (opened or open_map(self.path, **self.options)).blocks():
            check_for_stop()
            if row >= first:
                yield self.meaning.of(block)
            row += len(block.values)
        # Later readings are checked against the first, which has only this check.
        if opened and self._stamp() != self.stamp:
            raise MapError("changed while it was read; try again once it is saved")
