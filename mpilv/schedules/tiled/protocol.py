"""What the tiled schedule asks of an engine."""

from typing import Any

from mpilv.jit.compiling import generic
from mpilv.schedules.engine import SplitPopulation
from mpilv.schedules.steps import Context, Rules, Storage
from mpilv.schedules.tiled.tiles import Tile


@generic
def run_tile(rules: Rules, storage: Storage, context: Context, tile: Tile, duration: float) -> Any:
    """Pick all that can be picked in the tile `duration` times on average. Return the picks.

    Or change nothing and return a negative number, which `Population.make_room` will be given.
    """


class TiledPopulation(SplitPopulation):
    def agree_on_format(self) -> None:
        """Collective, once the whole start is placed."""
        return

    def change_season(self, time: int, old_phase: int, phase: int) -> bool:
        """Whatever happens to the home rows between two steps. False if nothing does."""
        return False
