"""The density from a habitat's centre to that of its neighbour.

It is taken along the first axis, both ways from every habitat, in strips as wide as the centres.
"""

from functools import reduce

import numpy as np

from mpilv.base.tasks import Constant, Variable
from mpilv.record.areas import AreaMeter, runs_of
from mpilv.record.meter import Scene


class Profile(AreaMeter):
    KEY, NAME = "profile", "profile"
    VARIABLES = {  # noqa: RUF012
        "profile_counts": Variable(
            ("profile_time", "profile_distance", "species"),
            "int64",
            "individuals at each distance from a habitat's centre",
        )
    }

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.habitats = scene.model.landscape
        if not 2 <= self.habitats.blocks <= min(scene.shape):
            raise ValueError("needs model.habitats to be a checkerboard or stripes, of 2 or more")
        self.areas = -(-scene.shape[0] // self.habitats.blocks)

    def coords(self) -> dict[str, np.ndarray]:
        return {"profile_distance": np.arange(self.areas)}

    def constants(self) -> dict[str, Constant]:
        border = np.array(self.scene.shape[0] / self.habitats.blocks / 2)
        return {
            "profile_sites": Constant(
                ("profile_distance",), self.area_sites(), "sites at each distance"
            ),
            "profile_border": Constant((), border, "the distance at which a habitat ends"),
        }

    def runs(self, first: int, end: int) -> np.ndarray:
        shape, habitats = self.scene.shape, self.habitats
        along, *across = np.ix_(np.arange(first, end), *map(np.arange, shape[1:]))
        edges = habitats.block_edges(shape[0])
        block = along * habitats.blocks // shape[0]
        # In half sites: from the start of its block, and to its end.
        after, before = 2 * (along - edges[block]) + 1, 2 * (edges[block + 1] - along) - 1
        widths = np.diff(edges)
        from_own = abs(after - widths[block])
        from_next = np.minimum(after + widths[block - 1], before + np.roll(widths, -1)[block])
        distance = np.where(habitats.mask(shape, first, end), from_own, from_next) // 2
        strips = [
            habitats.middle(places, side, max(1, side // 10))
            for places, side in zip(across, shape[1:], strict=True)
            if habitats.checkerboard
        ]
        within = reduce(np.logical_and, strips, distance < self.areas)
        return runs_of(np.where(within, distance, -1))
