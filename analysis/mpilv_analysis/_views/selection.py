"""`--at KEY=VALUE`: keeping some labels of a sweep axis, or of a table's own dimension."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from mpilv.base.errors import InputError
from mpilv.base.wording import first_few

_MOST_LISTED = 12


def labels_by_key(at: Sequence[str]) -> dict[str, list[str]]:
    chosen: dict[str, list[str]] = {}
    for text in at:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--at takes KEY=VALUE, such as model.predation=0.1, not '{text}'")
        chosen.setdefault(key.strip(), []).append(value.strip())
    return chosen


def select(data: xr.Dataset, dim: str, texts: Sequence[str], *, keep: bool = False) -> xr.Dataset:
    """A single label drops its dimension, unless `keep`."""
    places = sorted({place_of(dim, data[dim].values.tolist(), text) for text in texts})
    return data.isel({dim: places if keep or len(places) > 1 else places[0]})


def place_of(dim: str, known: list[Any], text: str) -> int:
    if text in known:
        return known.index(text)
    for place, label in enumerate(known):
        if _same(label, text):
            return place
    if "," in text and any(_same(label, text.partition(",")[0]) for label in known):
        raise InputError(f"--at takes one value of {dim}; repeat it for each")
    fault = f"{dim} has no value {text}"
    if len(known) > _MOST_LISTED and not isinstance(known[0], str) and math.isfinite(_number(text)):
        one, other = sorted(sorted(known, key=lambda label: abs(label - _number(text)))[:2])
        raise InputError(f"{fault}; the nearest are {one:.12g} and {other:.12g}")
    listed = first_few(known, _MOST_LISTED)
    raise InputError(f"{fault}; it has {listed}")


def _same(label: Any, text: str) -> bool:
    if isinstance(label, str):
        return label.replace(" ", "") == text.replace(" ", "")
    return math.isclose(label, _number(text), rel_tol=1e-9)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
