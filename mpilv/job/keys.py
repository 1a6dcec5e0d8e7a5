"""Dotted keys, such as `model.capacity.low`.

A dot parts two keys, except within a name that the user chose: `initial.E.coli` is the density of
the species "E.coli", whether or not it is quoted. So a density by class is a key for each class, as
"lynx.forest", and `[initial]` tells the two apart.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from mpilv.base.errors import InputError
from mpilv.base.tasks import Table
from mpilv.job.text import inline
from mpilv.maps.keys import MAP_OPTIONS
from mpilv.schema.tables import explain, inside_key

_Path = tuple[str, ...]
# The tables whose keys are the user's names, and the keys that may follow a name in each.
_TABLES_OF_NAMES: dict[_Path, tuple[str, ...]] = {
    ("extinct_below",): (),
    ("initial",): (),
    ("initial", "patch"): (),
    ("record", "masks"): ("file", *MAP_OPTIONS),
}
_DENSITIES = (("initial",), ("initial", "patch"))
# Tables that stand among the names.
_NOT_NAMES = {("initial", "patch"), ("initial", "file")}
_QUOTED_PART = re.compile(r"""(?<![^.])(["'])(.+?)\1(?![^.])""")


@contextlib.contextmanager
def refusing(key: str) -> Iterator[None]:
    """A check that fails within becomes an InputError, which begins with the key."""
    try:
        with inside_key(key):
            yield
    except ValueError as error:
        raise InputError(explain(error)) from None


def unquoted(key: str) -> str:
    """`key` without the quotes that TOML would put around its parts."""
    return _QUOTED_PART.sub(r"\2", key)


def split(key: str) -> _Path:
    """The keys that lead to a value, from the top of the job."""
    parts = tuple(key.split("."))
    for k in range(1, len(parts) - 1):
        if parts[:k] in _TABLES_OF_NAMES and parts[: k + 1] not in _NOT_NAMES:
            end = len(parts) - (parts[-1] in _TABLES_OF_NAMES[parts[:k]])
            return (*parts[:k], ".".join(parts[k:end]), *parts[end:])
    return parts


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one lies within the other."""
    return all(one == two for one, two in zip(split(key), split(other), strict=False))


def with_value(table: Mapping[str, Any], key: str, value: Any) -> Table:
    """A copy of `table` with a dotted key set. What is unchanged is shared."""
    path = split(key)
    if path[:-1] in _DENSITIES:
        table = _without_classes(table, path)
    return _with_value(table, path, 0, value)


def _without_classes(job: Mapping[str, Any], path: _Path) -> Mapping[str, Any]:
    """A species' density takes the place of its densities by class."""
    densities, species = value_at(job, path[:-1]), value_at(job, ("model", "species"))
    if not isinstance(densities, Mapping):
        return job
    kept = {
        key: item
        for key, item in densities.items()
        if key.rpartition(".")[0] != path[-1] or (isinstance(species, list) and key in species)
    }
    return _with_value(job, path[:-1], 0, kept)


def value_at(table: Any, path: _Path) -> Any:
    """None if there is none."""
    for part in path:
        table = table.get(part) if isinstance(table, Mapping) else None
    return table


def _with_value(table: Mapping[str, Any], path: _Path, level: int, value: Any) -> Table:
    head, rest = path[level], ".".join(path[level:])
    if rest == head or rest in table:
        return {**table, **with_whole_names({rest: value}, path[:level])}
    inner = table.get(head, {})
    if not isinstance(inner, Mapping):
        raise InputError(
            f"cannot set {'.'.join(path)}, since {head} is {inline(inner)} and not a table; "
            f"give all of {head} instead"
        )
    return {**table, head: _with_value(inner, path, level + 1, value)}


def with_whole_names(value: Any, path: _Path = ()) -> Any:
    """`value` with each name as one key. TOML reads an unquoted `E.coli` as two."""
    if not any(names[: len(path)] == path for names in _TABLES_OF_NAMES):
        return value
    if isinstance(value, list):
        return [with_whole_names(item, path) for item in value]
    if not isinstance(value, Mapping):
        return value
    table: Table = {}
    for key, item in _named(value, path) if path in _TABLES_OF_NAMES else value.items():
        if key in table:
            raise InputError(f"{'.'.join((*path, key))} is given twice; remove one")
        table[key] = with_whole_names(item, (*path, key))
    return table


def _named(table: Mapping[str, Any], path: _Path, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in table.items():
        name = prefix + key
        goes_on = isinstance(item, Mapping) and item and (*path, name) not in _NOT_NAMES
        if goes_on and item.keys().isdisjoint(_TABLES_OF_NAMES[path]):
            yield from _named(item, path, f"{name}.")
        else:
            yield name, item
