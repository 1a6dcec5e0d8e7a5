"""What observables see of a bundle: one lane at a time, and counts in areas for all at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.byte_lanes import BYTE_LANES
from mpilv.lattice.domain import Domain
from mpilv.schedules.bundled import loop
from mpilv.schedules.bundled.storage import BundleStorage
from mpilv.schedules.engine import Population

# On more sites, looking at each lane by itself costs little beside the steps, and less memory.
_MOST_SITES = 2**18

AreaBits = Callable[[], np.ndarray]


class LaneView:
    """Stands for a lane's population, whose cells are copied out only once it is asked for rows.

    All lanes share one population, which `showing` fills. So nothing of that may be kept here.
    """

    def __init__(
        self, areas: "AreaCounter", lane: int, domain: Domain, showing: Callable[[], Population]
    ) -> None:
        self._areas, self._lane, self.domain, self._showing = areas, lane, domain, showing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._showing(), name)

    def counts_in(self, areas: int, bits: AreaBits) -> np.ndarray | None:
        counts = self._areas.counts(areas, bits)
        return None if counts is None else counts[self._lane]


class AreaCounter:
    def __init__(self, storage: BundleStorage) -> None:
        self._storage = storage
        self._areas: dict[AreaBits, np.ndarray] = {}
        self.known: dict[AreaBits, np.ndarray] = {}  # to be cleared when the cells change

    def counts(self, areas: int, bits: AreaBits) -> np.ndarray | None:
        """By lane, area and species."""
        storage = self._storage
        if bits not in self.known and storage.torus.held_sites <= _MOST_SITES:
            if bits not in self._areas:
                self._areas[bits] = storage.in_all_lanes(bits())
                self._piece = aligned_zeros(loop.PIECE * storage.planes * BYTE_LANES, np.uint8)
            sums = np.zeros((areas, storage.engine.species + 1, BYTE_LANES), np.int64)
            by_area, bundle = sums.reshape(areas, -1), storage.bundle
            loop.count_in_areas(storage.form.rules, bundle, self._areas[bits], self._piece, by_area)
            self.known[bits] = sums[:, :-1].transpose(2, 0, 1)
        return self.known.get(bits)
