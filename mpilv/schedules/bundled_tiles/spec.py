"""The limits and the cost of bundled tiles, and the size of those tiles."""

import math
from typing import Any

from mpilv.lattice.settings import Lattice
from mpilv.schedules.course import Costed, Course
from mpilv.schedules.spec import Refusal, Setting
from mpilv.schedules.tiled.spec import TiledSpec


class BundledTilesSpec(TiledSpec):
    together = 32
    full_tile = (64, 128)  # 32 of them fit the second-level cache, and their rows waste little.
    most_tile_sites = 2**18
    pass_sites = 2**24

    def refusal(self, setting: Setting) -> Refusal | None:
        if len(setting.lattice.shape) != len(self.full_tile):
            return Refusal("lattice.shape", "does not have two dimensions")
        return super().refusal(setting)

    def default_rank(self, lattice: Lattice) -> int:
        return 0

    def cost(self, engine: Costed, course: Course, lanes: int) -> float:
        from mpilv.schedules.bundled.schedule import pick_costs

        lattice, tiles = engine.lattice, math.prod(self.tile_counts(engine.lattice))
        bundles = 4 * math.ceil(tiles / 4 / self.together)
        held = bundles * math.prod(side + 2 for side in self.tile_sides(lattice))
        windows = math.ceil((engine.site_rate or 2) / self.window(lattice, engine.model.WINDOW))
        picks = course.draws(engine) / engine.sites
        picks *= pick_costs(engine, tuple(course.times.tolist()))
        return 1e-9 * engine.sites + course.total(held * (3.5e-9 * picks + 5.5e-9 * windows))

    def stream_fields(self, setting: Setting) -> dict[str, Any]:
        return super().stream_fields(setting) | {"schedule": self.name}

    def usual_tile(self, lattice: Lattice) -> list[int]:
        """Narrower where a colour would not fill the lanes."""
        height, width = self.full_tile
        return [height, width if lattice.sites >= 4 * self.together * height * width else height]


SPEC = BundledTilesSpec
