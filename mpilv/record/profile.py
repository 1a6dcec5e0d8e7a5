"""The density from a habitat's centre to that of its neighbour.

It is taken along the first axis, both ways from every habitat, in strips as wide as the centres.
"""

from functools import reduce

import numpy as np

from mpilv.base.tasks import Constant, Variable
from mpilv.record.areas import AreaCounts, runs_of
from mpilv.record.observable import RecordContext
from mpilv.record.times import Summable


class Profile(AreaCounts):
    KEY, NAME = "profile", "profile"
    DESCRIPTION = (
        "Counts from one habitat's centre on. They run along the first axis, in strips as wide "
        "as the centres. It needs a checkerboard or stripes with an even number of blocks."
    )
    EXAMPLE = {"from": 500, "sum": True}
    VARIABLES = {
        "profile_counts": Variable(
            ("profile_time", "profile_distance", "species"),
            "int64",
            "individuals at each distance from a habitat's centre",
        )
    }
    EXTENTS = {"profile_sites": Variable(("profile_distance",), "int64", "sites at each distance")}

    def __init__(self, context: RecordContext, settings: Summable) -> None:
        super().__init__(context, settings)
        self.refuse_network()
        self.habitats = context.model.landscape
        blocks = self.habitats.blocks
        shortest = min(
            context.lattice.shape[axis]
            for axis in self.habitats.patterned_axes(context.lattice.shape)
        )
        # With an odd number, blocks of one kind meet across the periodic border.
        if blocks % 2 or not 0 < blocks <= shortest:
            raise ValueError(
                "needs model.habitats to be a checkerboard or stripes with an even number of "
                "blocks, none narrower than a site"
            )
        self.areas = self._farthest() + 1

    def coords(self) -> dict[str, np.ndarray]:
        return {"profile_distance": np.arange(self.areas)}

    def constants(self) -> dict[str, Constant]:
        border = np.array(self.shape[0] / self.habitats.blocks / 2)
        end = Constant((), border, "the distance at which a habitat ends")
        return super().constants() | {"profile_border": end}

    def runs(self, first: int, end: int) -> np.ndarray:
        shape, habitats = self.shape, self.habitats
        along, *across = np.ix_(np.arange(first, end), *map(np.arange, shape[1:]))
        distance = np.where(habitats.mask(shape, first, end), *self._distances(along))
        strips = [
            habitats.middle(places, side, max(1, side // 10))
            for places, side in zip(across, shape[1:], strict=True)
            if habitats.checkerboard
        ]
        within = reduce(np.logical_and, strips, ~self.context.lattice.blocked_rows(first, end))
        return runs_of(np.where(within, distance, -1))

    def _distances(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whole sites to the centre of their own block, and to the nearest one of another."""
        side = self.shape[0]
        edges, block = self.habitats.block_edges(side), along * self.habitats.blocks // side
        # In half sites: from the start of its block, and to its end.
        after, before = 2 * (along - edges[block]) + 1, 2 * (edges[block + 1] - along) - 1
        widths = np.diff(edges)
        back, on = after + widths[block - 1], before + np.roll(widths, -1)[block]
        if self.context.lattice.walls[0]:  # No habitat lies beyond a wall.
            back, on = np.where(block, back, on), np.where(block == len(widths) - 1, back, on)
        from_next = np.minimum(back, on)
        return abs(after - widths[block]) // 2, from_next // 2

    def _farthest(self) -> int:
        """That site lies within one of the middle of an outside block, or at a wall."""
        edges = self.habitats.block_edges(self.shape[0])
        starts, ends = edges[:-1], edges[1:]
        if len(self.habitats.patterned_axes(self.shape)) == 1:
            starts, ends = starts[1::2], ends[1::2]
        middles = np.clip((starts + ends) // 2 + np.array([[-1], [0], [1]]), starts, ends - 1)
        places = np.append(middles, [starts[0], ends[-1] - 1] * self.context.lattice.walls[0])
        return int(self._distances(places.astype(np.int64))[1].max())
