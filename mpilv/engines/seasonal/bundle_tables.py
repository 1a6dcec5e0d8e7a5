"""The chances of predators and prey in the form that bundles look up."""

import functools
from collections.abc import Sequence

import numpy as np

from mpilv.engines.seasonal.bundle_kernels import CountRules
from mpilv.engines.seasonal.tables import LIMIT_BITS, catch_tails
from mpilv.jit.byte_lanes import TABLE
from mpilv.jit.chances import CERTAIN
from mpilv.schedules.bundled.protocol import BundleRules, accepted
from mpilv.schedules.bundled.rounding import MOST, SHARED_BITS, guide_to, rounded
from mpilv.schedules.engine import Engine

_BYTES = np.arange(256, dtype=np.uint32)


class SeasonalBundles(BundleRules):
    def __init__(self, engine: Engine, by_class: np.ndarray, limits: Sequence[float]) -> None:
        """`by_class` has the capacities, by phase and class."""
        lattice, model, self._class_rows = engine.lattice, engine.model, engine.class_rows
        # A site's plane of capacity numbers one of the distinct ones. Nothing is ever born where
        # it is 0, which is all that a blocked site or a ghost needs.
        self.more_planes = int(bool(engine.needs_classes or lattice.borders or lattice.network))
        distinct, numbers = np.unique(by_class, axis=1, return_inverse=True)
        self.class_codes = np.zeros(256, np.uint8)
        capacities = np.zeros((len(distinct), TABLE), np.uint8)
        self.class_codes[: numbers.size] = numbers.ravel() + 1
        capacities[:, 1 : distinct.shape[1] + 1] = distinct
        birth, death, predation = model.birth, model.death, model.predation
        # Where every lane starts with many prey on a site, one pick catches some in all of them.
        catch = min(1, predation * max(1, engine.initial.densities.get("prey", 0)))
        self.scans_cells = by_individual = model.pick == "individual"
        self.cost = (0.5 if by_individual else 1.3) * engine.draw_cost
        self.rate = self.strength = max(birth, death, catch)
        # Stretches of one number: a birth alone, both, a death alone, and neither.
        ends = np.array([birth * (1 - death), birth, birth + death * (1 - birth), 1])
        shares = np.array([accepted(limit, self.rate) for limit in limits] * len(by_class))
        events = np.rint(np.minimum(ends, 1) * shares[:, None] * CERTAIN).astype(np.int64)
        tails = _tails(predation)
        # For each byte, how many of a row's tails exceed it. They fall along the row.
        rising = tails[:, ::-1] >> SHARED_BITS
        sure = np.array([256 - row.searchsorted(_BYTES, "right") for row in rising], np.uint8)
        catches = rounded(tails[:TABLE, :TABLE].T[None].astype(np.int64))
        self.rules = CountRules(
            limits=rounded(events[:, :, None].repeat(TABLE, axis=2)),
            capacities=capacities.repeat(len(limits), axis=0),
            by_place=bool(self.more_planes),
            catches=catches,
            guide=guide_to(catches.ends[0]),
            tails=tails,
            sure_catches=sure,
            by_individual=by_individual,
            culls=model.culls,
        )

    def with_more_planes(self, cells: np.ndarray, first: int, end: int) -> np.ndarray:
        if not self.more_planes:
            return cells
        numbers = self.class_codes[self._class_rows(first, end)].reshape(-1, 1)
        return np.concatenate([cells, np.broadcast_to(numbers, (*cells.shape[:2], 1))], axis=2)


@functools.lru_cache(maxsize=8)
def _tails(predation: float) -> np.ndarray:
    """As shares of MOST."""
    return (catch_tails(predation, 256, LIMIT_BITS) * MOST >> LIMIT_BITS).astype(np.uint32)
