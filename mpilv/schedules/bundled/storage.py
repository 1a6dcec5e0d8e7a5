"""A bundle's cells: placing the starts in them, and taking one lane out to look at."""

from collections.abc import Callable, Iterator

import numpy as np

from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.byte_lanes import BYTE_LANES
from mpilv.schedules.bundled.protocol import BundleRules, CellEngine, new_bundle
from mpilv.schedules.bundled.translations import Torus, deinterleave, interleave, translate

# A lattice of more sites is copied in, or out, a few lanes at a time, which spares memory.
_PLACED_WHOLE, _VIEWED_WHOLE, _FEW_LANES = 2**14, 2**20, 4
_CACHE_LINE = 64

# For some lanes, blocks of rows of their starts, each with its first row.
Starts = Callable[[slice], Iterator[tuple[int, np.ndarray]]]


def lanes_viewed_at_once(sites: int) -> int:
    return BYTE_LANES if sites <= _VIEWED_WHOLE else _FEW_LANES


class BundleStorage:
    def __init__(
        self, engine: CellEngine, form: BundleRules, torus: Torus, offsets: np.ndarray
    ) -> None:
        self.engine, self.form, self.torus, self.offsets = engine, form, torus, offsets
        self.bundle = new_bundle(engine.species, np.empty(0, np.uint8), 0)
        self.allocate(engine.cell_type)

    def allocate(self, cell_type: np.dtype) -> None:
        self.cell_type, self.planes = cell_type, cell_type.itemsize + self.form.more_planes
        self.cells = aligned_zeros(self.torus.held_sites * self.planes * BYTE_LANES, np.uint8)
        self.bundle = self.bundle._replace(cells=self.cells, planes=self.planes)
        self._copies: np.ndarray = np.empty(0, np.uint8)
        self._own: np.ndarray = self._copies
        self.forget_copies()

    def forget_copies(self) -> None:
        """To be called when the cells change."""
        self._copied_from = BYTE_LANES

    def place(self, starts: Starts, lanes: list[int]) -> Iterator[None]:
        """Those of at least these lanes, with pauses."""
        sides, row_sites = self.torus.sides, self.engine.sites // self.engine.lattice.shape[0]
        at_once = BYTE_LANES if self.engine.sites <= _PLACED_WHOLE else _FEW_LANES
        for first_lane in sorted({lane - lane % at_once for lane in lanes}):
            some = slice(first_lane, first_lane + at_once)
            shape = at_once, self.torus.held_sites, self.planes
            moved = np.full(shape, self.form.ghost, np.uint8)
            for first, rows in starts(some):
                cells = self.engine.encoded(first, rows)
                if cells.itemsize > self.cell_type.itemsize:  # A start has very full sites.
                    self.allocate(cells.dtype)
                    yield from self.place(starts, lanes)
                    return
                part = _as_bytes(self.engine.widened(cells, self.cell_type))
                part = self.form.with_more_planes(part, first, first + rows.shape[1])
                part = np.ascontiguousarray(part)
                translate(sides, self.offsets[some], part, first * row_sites, moved, False)
                if at_once < BYTE_LANES:
                    yield
            interleave(moved.reshape(at_once, -1), self.form.codes, self.cells, first_lane)
            del moved

    def in_all_lanes(self, values: np.ndarray) -> np.ndarray:
        """A byte for each site, moved and laid out as a plane of the cells is. Ghosts get 0."""
        moved = np.zeros((BYTE_LANES, self.torus.held_sites, 1), np.uint8)
        copies = np.tile(values[:, None], (BYTE_LANES, 1, 1))
        translate(self.torus.sides, self.offsets, copies, 0, moved, False)
        plane = aligned_zeros(moved.size, np.uint8)
        interleave(moved.reshape(BYTE_LANES, -1), BundleRules.codes, plane, 0)
        return plane

    def copy_out(self, lane: int) -> np.ndarray:
        """Its cells, until the next call."""
        if not 0 <= lane - self._copied_from < len(self._copies):
            self._copy_lanes_with(lane)
        own, copy = self._own, self._copies[lane - self._copied_from :]
        translate(self.torus.sides, self.offsets[lane:], own, 0, copy, True)
        if self.form.more_planes:
            own = np.ascontiguousarray(own[..., : self.cell_type.itemsize])
        return own.view(self.cell_type).ravel()

    def _copy_lanes_with(self, lane: int) -> None:
        at_once = lanes_viewed_at_once(self.engine.sites)
        if not self._copies.size:
            # A row that is a multiple of 4 KB would put all lanes in one set of the cache.
            row = self.torus.held_sites + _CACHE_LINE
            self._copies = aligned_zeros(at_once * row * self.planes, np.uint8)
            self._copies = self._copies.reshape(at_once, row, self.planes)
            self._own = aligned_zeros(self.engine.sites * self.planes, np.uint8)
            self._own = self._own.reshape(1, -1, self.planes)
        self._copied_from = first = lane - lane % at_once
        copies, square = self._copies.reshape(at_once, -1), np.empty(BYTE_LANES**2, np.uint8)
        deinterleave(copies, self.form.cells, self.cells, first, square)


def _as_bytes(cells: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(cells).view(np.uint8).reshape(*cells.shape, -1)
