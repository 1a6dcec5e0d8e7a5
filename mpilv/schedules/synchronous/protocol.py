"""What the synchronous schedule asks of an engine."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from mpilv.base.team import SLICE_SECONDS
from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.compiling import generic
from mpilv.jit.records import Record, new_record, record_type
from mpilv.lattice.domain import Domain
from mpilv.schedules.engine import Engine, SplitPopulation
from mpilv.schedules.steps import Context, Rules, Storage
from mpilv.schedules.synchronous.window import Window, frame_of, lengths_of, moves_of

CLOCK = record_type(
    time=0,
    substep=0,  # the updates that this step has completed
    row=0,  # the next to be updated
    substeps=0,
    alone=0,  # whether this rank has the whole lattice
    sites_per_call=0,
)


class Piece(NamedTuple):
    """Where its first site is in `Window.cells`, in `Window.old` and on the lattice."""

    cell: int
    place: int
    site: int
    length: int


@generic
def begin_update(rules: Rules, storage: Storage, context: Context, phase: int) -> Any:
    """`context.counts` are those of the whole old lattice."""


@generic
def update_piece(
    rules: Rules, storage: Storage, context: Context, window: Window, clock: Record, piece: Piece
) -> Any:
    """Give its cells their next states, by the numbers of `draws`."""


@generic
def add_counts(rules: Rules, storage: Storage, cells: np.ndarray, counts: np.ndarray) -> Any:
    """Those of each species among some cells."""


@generic
def has_failed(rules: Rules, storage: Storage) -> Any:
    """Whether it has met something that the run cannot go on from."""


class SynchronousEngine(Engine):
    state_bits: int  # see `Window`
    blocked_cell: int

    @property
    @abstractmethod
    def nanoseconds_per_site(self) -> float:
        """Roughly, in an update. It only sets how often a kernel pauses."""


class SynchronousPopulation(SplitPopulation):
    def __init__(self, engine: SynchronousEngine, key: np.ndarray, domain: Domain) -> None:
        super().__init__(engine, key, domain)
        frame = frame_of(domain.lattice, domain.first, domain.end)
        cells, old = (aligned_zeros(length, np.uint8) for length in lengths_of(frame))
        moves = moves_of(domain.lattice, frame)
        self.window = Window(frame, cells, old, moves, engine.state_bits, engine.blocked_cell)
        self.agreed_fault: str | None = None  # The schedule sets it once the update has ended.
        self.clock = new_record(
            CLOCK,
            substeps=domain.lattice.substeps or 1,
            alone=domain.team.size == 1,
            sites_per_call=1 + 1e9 * SLICE_SECONDS / engine.nanoseconds_per_site,
        )

    def take(self, first: int, end: int) -> np.ndarray:
        """A view of some rows' cells, which may be of a halo."""
        sites, home = self.domain.sites(first, end), self.window.frame["home"]
        return self.window.cells[home + sites.start : home + sites.stop]

    @abstractmethod
    def own_fault(self) -> str | None:
        """The message, if this rank's kernel `has_failed`."""

    def fault(self) -> str | None:
        return self.agreed_fault
