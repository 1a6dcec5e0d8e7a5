"""The `[lattice]` table."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np

from mpilv.jit.chances import CERTAIN
from mpilv.lattice.dilution import Dilution, parse_blocked
from mpilv.lattice.neighbourhoods import Neighbourhood, Network, parse_neighbourhood
from mpilv.lattice.offsets import Listed, Radius, offsets_of, weights_of
from mpilv.maps.keys import expect_shape, shape_fault
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known, checks_together
from mpilv.schema.tables import (
    KeyProblem,
    Section,
    choice,
    number,
    number_between,
    one_of,
    whole,
    whole_between,
)
from mpilv.store.inputs import InputArray

AXES = ("x", "y", "z")
# Each is a folder of `schedules`.
SCHEDULES = (
    "sequential",
    "bundled",
    "tiled",
    "bundled_tiles",
    "events",
    "synchronous",
)
AUTO = "auto"
MOST_SITES = 2**48
MOST_SUBSTEPS = 10**9


def _shape(value: Any) -> tuple[int, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= 3:
        raise ValueError(f"must be a list of 1, 2 or 3 sides, such as [256, 256], not {value!r}")
    return expect_shape(tuple(whole(side, 2, 2**40) for side in value))


def _tile(value: Any) -> tuple[int, ...]:
    return tuple(whole(side, 2) for side in (value if isinstance(value, list | tuple) else [value]))


def _jumps(value: Any) -> float | None:
    if 0 < (share := number(value, 0, 1)) < 1 / CERTAIN:
        raise ValueError(f"must be 0 or at least {1 / CERTAIN:.3g}, not {share:g}")
    return share or None


def _borders(value: Any, known: Known) -> tuple[str, ...] | None:
    axes = len(known["shape"])
    words = value if isinstance(value, list | tuple) else [value] * axes
    if len(words) != axes:
        raise ValueError(f"must be one word, or {axes} like shape, not {len(words)}")
    borders = tuple(choice(word, ("periodic", "wall")) for word in words)
    return borders if "wall" in borders else None


def check_shape(key: str, array: InputArray | None, shape: Sequence[int]) -> None:
    if array and array.shape != tuple(shape):
        raise KeyProblem(key, shape_fault(array.name, array.shape, shape))


_DEFAULT_SHAPE: Any = [128, 128]


class Lattice(Section):
    """Keys that were added later are None at their defaults, and so in no fingerprint."""

    shape: Annotated[tuple[int, ...], Check(_shape)] = described(
        _DEFAULT_SHAPE,
        "1, 2 or 3 sides. The first axis is x, and holds the rows of a map. A network has one "
        "side: its number of sites.",
        takes="a list of whole numbers of at least 2",
    )
    borders: Annotated[Sequence[str], Check(_borders)] | None = described(
        None,
        'A `"wall"` closes both ends of an axis. It has no meaning on a network, or with '
        '`neighbours = "all"`.',
        takes='`"periodic"` or `"wall"`, or a list with one for each axis',
        unset='`"periodic"`',
    )
    blocked: Annotated[InputArray | Dilution, Check(parse_blocked)] | None = described(
        None,
        "The sites that hold nothing. Cells without data are blocked too, and `values = []` "
        "blocks only those. `{ random = 0.2 }` blocks that share of the sites, to the nearest "
        "whole number, anew in each realization; beside `file`, of those that the map leaves open.",
        takes="a map, or a table with `random`",
        unset="none",
    )
    neighbours: Annotated[Neighbourhood, Check(parse_neighbourhood)] = described(
        "nearest",
        '`"nearest"`, `"moore"`, `{ radius = 3 }`, `{ offsets = [[1, 0], [0, 1]] }`, '
        '`{ edges = FILE }`, or `"all"` for well mixed. `"nearest"` sites differ by 1 along one '
        'axis, and `"moore"` sites by at most 1 along each.',
        takes='`"nearest"`, `"moore"`, `"all"`, or a table with `radius`, `offsets` or `edges`',
    )
    jumps: Annotated[float, Check(_jumps)] | None = described(
        None,
        "The share of picks whose neighbour is any other site. All are equally likely.",
        takes="a number from 0 to 1",
        unset="0",
    )
    schedule: Annotated[str, one_of(AUTO, *SCHEDULES)] | None = described(
        None,
        'The order of picks; `"auto"` takes the fastest. The same seed gives other trajectories on '
        "another schedule. A results file keeps the one that it was begun with.",
        unset="pick after pick; in tiles above 2²² sites; in continuous time for `reactions`",
    )
    tile: Annotated[tuple[int, ...], Check(_tile)] | None = described(
        None,
        "A tile's side, or its sides, on a schedule that has tiles. Tiles are stretched to fit. It "
        "changes the trajectory.",
        takes="a whole number of at least 2, or a list with one for each axis",
        unset="up to 16,384, 128 or 64 in 1, 2 or 3 dimensions",
    )
    window: Annotated[float, number_between(1e-4, 1)] | None = described(
        None,
        "Picks per site or individual in a window, on a schedule that has tiles. It changes "
        "the trajectory.",
        unset="1, or 0.5 for `traits`, and less for tiles narrower than 128",
    )
    substeps: Annotated[int, whole_between(1, MOST_SUBSTEPS)] | None = described(
        None,
        "The updates in a step, on a schedule that updates all sites at once. In each, a rule has "
        "the chance rate / substeps.",
        unset="1",
    )

    @checks_together
    def _geometry_fits(self) -> Self:
        check_shape("blocked", self.blocked_map, self.shape)
        if self.borders and (self.well_mixed or self.network):
            where = "on a network" if self.network else 'with neighbours = "all"'
            raise KeyProblem("borders", f"has no meaning {where}; remove it")
        if self.jumps and self.well_mixed:
            raise KeyProblem("jumps", 'has no meaning with neighbours = "all"; remove it')
        for side, is_walled in zip(self.shape, self.walls, strict=True):
            if isinstance(self.neighbours, Radius) and self.reach >= side and not is_walled:
                fault = f"must be below the periodic side {side}, or a site would meet itself"
                raise KeyProblem("neighbours.radius", fault)
        return self

    @checks_together
    def _sizes_fit(self) -> Self:
        if self.sites > MOST_SITES:
            raise KeyProblem("shape", f"has {self.sites:.3g} sites, more than any memory holds")
        if self.tile and len(self.tile) not in (1, len(self.shape)):
            raise KeyProblem("tile", f"must be one number, or {len(self.shape)} like shape")
        return self

    @property
    def sites(self) -> int:
        """All of them, blocked ones included."""
        return math.prod(self.shape)

    @property
    def middle(self) -> tuple[int, ...]:
        return tuple(side // 2 for side in self.shape)

    @property
    def open_sites(self) -> int:
        return self.sites - (self.blocked.nonzero if self.blocked else 0)

    @property
    def dilution(self) -> Dilution | None:
        return self.blocked if isinstance(self.blocked, Dilution) else None

    @property
    def blocked_map(self) -> InputArray | None:
        """The sites that are blocked in every realization."""
        return self.blocked.fixed if isinstance(self.blocked, Dilution) else self.blocked

    def blocked_rows(self, first: int, end: int) -> np.ndarray:
        """True on the blocked sites, for rows `first` to `end`."""
        if self.blocked:
            return self.blocked.rows(first, end) != 0
        return np.zeros((end - first, *self.shape[1:]), bool)

    @property
    def walls(self) -> tuple[bool, ...]:
        """Whether each axis ends in walls."""
        return tuple(border == "wall" for border in self.borders or [""] * len(self.shape))

    @property
    def network(self) -> Network | None:
        return self.neighbours if isinstance(self.neighbours, Network) else None

    @property
    def offsets(self) -> np.ndarray:
        """The moves to a site's neighbours: none on a network, the nearest if well mixed."""
        if isinstance(self.neighbours, Network):
            return np.empty((0, 1), np.int64)
        return offsets_of(self.neighbours, len(self.shape))

    @property
    def weights(self) -> np.ndarray | None:
        """By which a pick chooses among `offsets`. Their mean is 1. None if they are all equal."""
        if isinstance(self.neighbours, Radius | Listed):
            return weights_of(self.neighbours, len(self.shape))
        return None

    @property
    def by_list(self) -> bool:
        """Whether the job lists the offsets, or gives them weights."""
        return isinstance(self.neighbours, Listed) or self.weights is not None

    @property
    def one_way(self) -> bool:
        """Whether a site's neighbour may not have that site as its own."""
        return self.by_list and not np.array_equal(self.offsets, -self.offsets[::-1])

    @property
    def reaches(self) -> list[int]:
        """How far one of `offsets` leads along each axis."""
        if isinstance(self.neighbours, Listed):
            return abs(self.offsets).max(axis=0).tolist()
        radius = self.neighbours.radius if isinstance(self.neighbours, Radius) else 1
        return [math.floor(radius)] * len(self.shape)

    @property
    def reach(self) -> int:
        return max(self.reaches)

    @property
    def irregular(self) -> bool:
        """Whether it is neither a torus with nearest neighbours, nor well mixed."""
        return bool(self.borders or self.jumps or self.neighbours not in ("nearest", "all"))

    @property
    def well_mixed(self) -> bool:
        return self.neighbours == "all"
