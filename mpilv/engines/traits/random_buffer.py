"""The random numbers of the picks of individuals, drawn ahead, and the work that is pending."""

from typing import Any

import numpy as np

from mpilv.engines.traits.site_lists import PENDING
from mpilv.jit.chances import ONE
from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.gaussians import fill_gaussians
from mpilv.jit.intrinsics import never_inline
from mpilv.jit.records import Record, new_record, record_type
from mpilv.jit.simd import (
    NARROW_LANES,
    Vector,
    low_halves,
    narrow_high_product,
    store,
    where_below,
    where_equal,
)
from mpilv.jit.streams import load_lanes, store_lanes, xoshiro
from mpilv.lattice.neighbours import JUMP, MOVE_TABLE_LENGTH, MOVES_PER_ROW, STAY, directions_of
from mpilv.lattice.picks import BATCH, BATCH_ROOM, next_fractions, split
from mpilv.schedules.steps import Context

STOCK = np.uint64(2 * BATCH)  # how many catches or Gaussians are drawn at once
_STOCK_ROOM = 2 * BATCH + NARROW_LANES
# One record, so that one register reaches all of it.
BUFFER = record_type(
    np.uint32,
    particle=BATCH_ROOM,
    member=BATCH_ROOM,  # a fraction that chooses within the particle's site
    direction=BATCH_ROOM,
    other=BATCH_ROOM,  # among the other sites, for a jump; or a fraction that chooses a neighbour
    reaction=BATCH_ROOM,  # decides a birth or a death
    predation_sites=BATCH_ROOM,  # homes on which predation is pending
    predators=BATCH_ROOM,  # the efficacies of their predators
    birth_sites=BATCH_ROOM,  # homes whose newborn prey is pending
    offspring=_STOCK_ROOM,  # the places of those that are yet to mutate
    catches=_STOCK_ROOM,
    gaussians=_STOCK_ROOM,
    scratch=_STOCK_ROOM,
    moves=MOVE_TABLE_LENGTH,
    parents=_STOCK_ROOM,  # the value that each of `offspring` inherits
    # What a hop adds, by whether it is a prey's, its reaction happens, and its target was empty.
    to_count=8,
    to_predations=8,
    to_births=8,
    to_everyone=8,
)
# Checkpoints hold the fields before `parents`.
SAVED_VALUES = BUFFER.fields["parents"][1] // 4  # type: ignore[index]


def new_buffer(**values: Any) -> Record:
    is_prey, happens, was_empty = np.indices((2, 2, 2)).reshape(3, -1)
    born, hunts = is_prey & happens, 1 - (is_prey | was_empty)
    change = 2 * born - happens
    return new_record(
        BUFFER,
        to_count=1 + change + (born | hunts) * int(PENDING),
        to_predations=hunts,
        to_births=born,
        to_everyone=change % 2**32,
        **values,
    )


@outlined
def draw_picks(buffer: Record, hop: int, context: Context) -> None:
    never_inline()
    state, directions = load_lanes(context.stream), directions_of(context.box)
    particles, others = context.step.drawn_among, context.box.sites - 1
    for k in range(0, BATCH, NARROW_LANES):
        rest, state = next_fractions(state)
        particle, rest = split(rest, particles)
        store(buffer.particle, k, particle)
        store(buffer.member, k, low_halves(rest[0], rest[2]))
        rest, state = next_fractions(state)
        direction, rest = split(rest, max(directions, 1))
        store(buffer.reaction, k, low_halves(rest[0], rest[2]) >> 2)
        if hop < ONE:
            direction = where_below(low_halves(rest[1], rest[3]) >> 2, hop, direction, STAY)
        if context.box.irregular:
            direction, other, state = _irregular_hops(context.box, direction, state)
            store(buffer.other, k, other)
        elif not directions:
            rest, state = next_fractions(state)
            store(buffer.other, k, split(rest, others)[0])
        store(buffer.direction, k, direction)
    store_lanes(context.stream, state)


@inlined
def _irregular_hops(box: Record, direction: Vector, state: Any) -> tuple[Vector, Vector, Any]:
    """Directions other than STAY and JUMP only say where to prefetch."""
    word, state = xoshiro(state)
    other = low_halves(word, word >> 32)
    hop = narrow_high_product(other, box.offsets) + MOVES_PER_ROW
    hop = where_below(hop, MOVE_TABLE_LENGTH, hop, MOVES_PER_ROW)
    if box.jumps:
        rest, state = next_fractions(state)
        far, rest = split(rest, box.sites - 1)
        hop = where_below(box.jumps - 1, low_halves(rest[0], rest[2]), hop, JUMP)
        other = where_equal(hop, JUMP, far, other)
    return where_equal(direction, STAY, STAY, hop), other, state


@outlined
def draw_catches(buffer: Record, stream: np.ndarray) -> None:
    """Values below ONE."""
    never_inline()
    state = load_lanes(stream)
    for k in range(0, int(STOCK), NARROW_LANES):
        word, state = xoshiro(state)
        store(buffer.catches, k, word & (ONE - 1) * (2**32 + 1))
    store_lanes(stream, state)


@outlined
def draw_gaussians(buffer: Record, stream: np.ndarray, width: float) -> None:
    never_inline()
    scratch = buffer.scratch[:STOCK].view(np.uint64)
    fill_gaussians(stream, width, scratch, buffer.gaussians[:STOCK].view(np.int32))
