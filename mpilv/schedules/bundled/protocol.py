"""What the bundled schedule asks of an engine.

32 lattices lie side by side, a byte each, and one vector holds a site of all of them. They share
the order of picks. Each lane takes or skips a pick by a byte of its own, and counts down its quota.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.byte_lanes import (
    BYTE_LANES,
    all_bytes,
    as_bytes,
    floored_difference,
    mask_of,
    unequal,
)
from mpilv.jit.compiling import generic, inlined, overridable
from mpilv.jit.intrinsics import prefetch_near
from mpilv.jit.records import Record, new_record, record_type
from mpilv.jit.simd import NARROW_LANES, Vector
from mpilv.jit.streams import STREAM_WORDS, Word, sfc64
from mpilv.schedules.bundled.around import NOTHING_AROUND, Around
from mpilv.schedules.bundled.rounding import MOST, Rounded
from mpilv.schedules.engine import Engine
from mpilv.schedules.steps import Rules

GROUP = NARROW_LANES  # picks that are drawn at once
BURST = 15  # So many ones fit half a byte, and so many half bytes a whole one.
AHEAD, RING = 2 * GROUP, 4 * GROUP
UNIT = 8  # bytes: an address can be scaled by that much at no cost
MEMORY_ROWS, SCRATCH_ROWS = 17, 4 * GROUP
# The next picks, in a ring: where their cells begin in UNITs, where their rounded limits do, and
# more shared bits for an engine that needs a second uniform number. Checkpoints hold it.
ORDER = record_type(np.uint32, site=RING, neighbour=RING, limits=RING, more_shared=RING)


class VectorRules(Rules, Protocol):
    """What the loop reads of an engine's rules. `steps.in_phase` takes a variant of them."""

    @property
    def limits(self) -> Rounded: ...
    @property
    def needs_more_shared(self) -> bool: ...


class Bundle(NamedTuple):
    cells: np.ndarray  # bytes, by site, plane and lane
    planes: int  # bytes that a site of one lane takes
    order: Record
    counts: np.ndarray  # by lane and species, between steps
    streams: np.ndarray  # each lane's own, for what it draws once a step
    memory: np.ndarray  # rows of a byte for each lane, which the engine keeps between calls
    scratch: np.ndarray  # likewise, but not kept
    around: Around = NOTHING_AROUND  # if the rules `count_neighbours`
    pickable: Any = None  # by site and plane, a bit for each lane that may pick it; None if all may


def new_bundle(species: int, cells: np.ndarray, planes: int) -> Bundle:
    memory, scratch = (aligned_zeros(n * BYTE_LANES, np.uint8) for n in (MEMORY_ROWS, SCRATCH_ROWS))
    counts = np.zeros((BYTE_LANES, species), np.int64)
    streams = np.zeros((BYTE_LANES, STREAM_WORDS), np.uint64)
    return Bundle(cells, planes, new_record(ORDER), counts, streams, memory, scratch)


class BundleRules:
    """An engine's rules for bundles, in variants: by phase, and within that by `limits`.

    A limit is the greatest chance that one shared pick may have of changing a lane.
    """

    rules: VectorRules
    rate: float  # of the fastest change, per site or individual and step
    strength: float  # the greatest chance that a pick changes a lane which takes it
    cost = 1.0  # of a shared pick, in units of one with a few look-ups in registers
    codes = np.arange(256, dtype=np.uint8)  # what a bundle holds for each byte of a cell
    cells = np.empty(0, np.uint8)  # the way back, in at least TABLE entries, if they differ
    ghost = 0  # each byte of a site that is none of the lattice's; see `Torus`
    count_neighbours = False
    scans_cells = False  # whether `begin_step` looks at all of them
    more_planes = 0  # bytes that a site has after those of its cell
    class_codes = np.empty(0, np.uint8)  # what such a byte holds, for each of `Links.classes`

    def with_more_planes(self, cells: np.ndarray, first: int, end: int) -> np.ndarray:
        """For the bytes of those rows, by lane and site."""
        return cells


class CellEngine(Engine):
    """Its lattice is an integer for each site, a cell, in the `cells` of its populations."""

    cell_type: np.dtype  # the narrowest that it uses

    @property
    def list_bytes_per_site(self) -> float:
        """Of `bytes_per_site`, for a list of the occupied sites."""
        return 1.4 * (self.can_list and not self.spec.splits)

    @abstractmethod
    def encoded(self, first: int, rows: np.ndarray) -> np.ndarray:
        """The cells of rows that are as snapshots have them, for each of several lattices."""

    def widened(self, cells: np.ndarray, cell_type: np.dtype) -> np.ndarray:
        """The same sites in cells that are at least as wide."""
        return cells

    @abstractmethod
    def bundle_rules(self, limits: Sequence[float], translated: bool) -> BundleRules:
        """If lanes are `translated`, a pair is as likely to be picked from either end."""


def accepted(limit: float, strength: float) -> float:
    """The share of picks that a lane takes, if one that it takes changes it with that chance."""
    return min(MOST / 2**32, limit / strength if strength else 1)


@generic
def begin_lane(rules: VectorRules, bundle: Bundle, lane: int) -> Any:
    """At the start of a step. Return the lane's picks."""


@overridable
def begin_step(rules: VectorRules, bundle: Bundle) -> None:
    """After `begin_lane`, with the rules of any variant, or of all."""


@overridable
def begin_timed_lane(rules: VectorRules, bundle: Bundle, lane: int) -> float:
    """In place of `begin_lane`, and after `begin_step`, for a lane that runs for a given time.

    Return how many accepted picks of a site it takes to pick all that is there once, on average.
    """
    return 1.0


@generic
def react(rules: VectorRules, bundle: Bundle, first: Word, own: Any, quota: Vector) -> Any:
    """Make a GROUP of picks in the lanes whose quota lasts. Return `own` and `quota` after them.

    `own` is the state for `next_bytes`. Each pick takes as many bytes whatever the lanes hold.
    """


@generic
def count_two(rules: VectorRules, bundle: Bundle, first: Word, sites: int, species: int) -> Any:
    """Of that species and the next, on at most BURST sites. Bytes do for one individual a site."""


@inlined
def next_bytes(own: Any) -> tuple[Vector, Any]:
    words, own = sfc64(own)
    return as_bytes(words), own


@inlined
def spend(quota: Vector, wanted: Vector) -> tuple[Vector, Vector]:
    """The mask of those lanes that want a pick and have one left, and the quota after it.

    That does not wait for the mask, or each pick would wait for the one before.
    """
    return wanted & unequal(quota, 0), floored_difference(quota, wanted & 1)


@inlined
def sites_of(bundle: Bundle, pick: Word) -> tuple[Word, Word]:
    """Where the cells of its two sites begin, for a pick in the ring."""
    return bundle.order.site[pick] * u64(UNIT), bundle.order.neighbour[pick] * u64(UNIT)


@inlined
def may_pick(bundle: Bundle, site: Word) -> Vector:
    """A mask, for one of `sites_of`."""
    return _lanes_at(bundle.pickable, site)


@inlined
def _lanes_at(pickable: np.ndarray | None, site: Word) -> Vector:
    if pickable is None:  # That is known while compiling.
        return all_bytes(255)
    return mask_of(pickable[site // u64(BYTE_LANES)])


@inlined
def pair_of(bundle: Bundle, first: Word, k: Word) -> tuple[Word, Word]:
    """The `sites_of` a group's pick k. It asks for a later pick's to be fetched."""
    site, neighbour = sites_of(bundle, (first + u64(AHEAD) & u64(RING - 1)) + k)
    prefetch_near(bundle.cells, site)
    prefetch_near(bundle.cells, neighbour)
    return sites_of(bundle, first + k)
