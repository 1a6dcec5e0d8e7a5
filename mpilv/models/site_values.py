"""A value of its own on each site: from a file, or as quenched disorder.

Each has a `level` that no site exceeds, and `factors` that give each site's share of it.
"""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpilv.jit.chances import ONE
from mpilv.lattice.habitats import Shape
from mpilv.maps.keys import MAP_KEYS, fetch_reals
from mpilv.models.seasons import Season
from mpilv.models.series import SERIES_HINT, Level
from mpilv.schema.descriptions import Key
from mpilv.schema.tables import KeyProblem, check_keys, number, required
from mpilv.store.inputs import InputArray

_DISORDER_KEYS = {
    "mean": Key(
        "a rate",
        "For quenched disorder: the mean of a Gaussian, which is drawn for each site and "
        "realization until it lies in [0, 2 · mean].",
    ),
    "disorder": Key("a number from 0 up", "That Gaussian's standard deviation."),
}
SITE_KEYS = _DISORDER_KEYS | {key: MAP_KEYS[key] for key in ("file", "band")}
TABLE_FILE = re.compile(r"\.(csv|tsv|txt|dat)(\.gz)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Disorder:
    """A Gaussian, drawn again until it lies in [0, 2 · mean], for each site and realization."""

    mean: float
    disorder: float

    @property
    def level(self) -> float:
        return 2 * self.mean

    def table(self) -> dict[str, float]:
        return {"mean": self.mean, "disorder": self.disorder}

    def factors(self, name: str, key: np.ndarray, shape: Shape, first: int, end: int) -> np.ndarray:
        # Checking a job should not wait for the compiler.
        from mpilv.jit.gaussians import draw_disorder
        from mpilv.jit.streams import new_stream

        digest = hashlib.blake2b(name.encode(), key=key.astype("<u8").tobytes(), digest_size=16)
        own_key = np.frombuffer(bytearray(digest.digest()), "<u8")
        drawn, sites = np.empty((end - first, *shape[1:]), np.int32), math.prod(shape)
        start, width = first * (sites // shape[0]), self.disorder / self.level
        draw_disorder(new_stream(), own_key, start, sites, ONE // 2, width, drawn.ravel())
        return drawn / ONE


@dataclass(frozen=True)
class SiteMap:
    values: InputArray

    @property
    def level(self) -> float:
        return self.values.real_range[1]

    def table(self) -> dict[str, str]:
        return {"file": self.values.table()}

    def factors(self, name: str, key: np.ndarray, shape: Shape, first: int, end: int) -> np.ndarray:
        return np.nan_to_num(self.values.rows(first, end)) / (self.level or 1)


def parse_site_values(table: Mapping[str, Any], level: Level) -> Disorder | SiteMap | Season:
    """Without disorder the result is a constant."""
    if table.keys().isdisjoint(_DISORDER_KEYS):
        return _site_map(table, level)
    check_keys(table, _DISORDER_KEYS, "cannot stand beside mean or disorder")
    fix = "give mean, and disorder as a standard deviation"
    mean = required(table, "mean", level, fix)
    disorder = required(table, "disorder", lambda width: number(width, 0), fix)
    return Disorder(mean, disorder) if mean and disorder else Season((mean,))


def _site_map(table: Mapping[str, Any], level: Level) -> SiteMap:
    try:
        values = fetch_reals(table)
    except ValueError as error:
        if isinstance(error, KeyProblem) or not TABLE_FILE.search(str(table.get("file"))):
            raise
        raise ValueError(f"{error}. A file is a map; {SERIES_HINT}") from None
    least, most = values.real_range
    if least > most:
        raise ValueError(f"names {values.name}, which has no data at all")
    try:
        level(least), level(most)
    except ValueError as error:
        raise ValueError(f"names {values.name}, whose values {error}") from None
    return SiteMap(values)
