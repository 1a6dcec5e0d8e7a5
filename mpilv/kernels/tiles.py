"""Running the tiles of one colour: each is copied out with a border, run, and copied back.

A tile's stream depends on the window, its colour and its number, so not on who runs it.
"""

import numpy as np

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels import crowds, table
from mpilv.kernels.crowd_tables import BY_INDIVIDUAL
from mpilv.kernels.lanes import copy_values, prefetch
from mpilv.kernels.picks import AXES, BATCH, MIXED, ORIGIN, SIDE, SITES, STRIDE, WRAP
from mpilv.kernels.streams import CULL, TILE, rounded_at_random, seed, seed_single

# Entries of the int64 array `sweep`, which says what to run. Those from FULL_SIDE on have three
# axes, the unused ones first. The lattice is split along the first one in use.
(
    DIMENSIONS,
    WINDOW,
    COLOUR,
    FIRST_TILE,  # this rank's tiles, among those of one colour
    END_TILE,
    RUN,  # so many neighbouring tiles stay together, which lets each fetch the next
    PASSES,  # tile number n belongs to pass n // RUN % PASSES
    FIRST_PASS,
    END_PASS,
    FIRST_ROW,  # of this rank's array
) = range(10)
FULL_SIDE, TILE_COUNT, OFFSET = 10, 13, 16
SWEEP_VALUES = 19
# A tile's box is followed by where its copy, border included, begins and how large it is.
CORNER, EXTENT = 11, 14
TILE_BOX_VALUES = 17
_OUT, _BACK = np.False_, np.True_


@inlined
def edge(number: int, side: int, count: int, offset: int) -> int:
    """Where a tile begins, for an offset below `side`. Its border begins at 0 or later."""
    return (number * side + offset) // count + 1


@outlined
def open_tile(
    sweep: np.ndarray, number: int, key: np.ndarray, stream: np.ndarray, box: np.ndarray
) -> bool:
    """Set up the box and stream of a tile. False if it belongs to another pass."""
    if not sweep[FIRST_PASS] <= number // sweep[RUN] % sweep[PASSES] < sweep[END_PASS]:
        return False
    seed(stream, key, TILE, sweep[WINDOW], number * 8 + sweep[COLOUR])
    split_axis, stride = 3 - sweep[DIMENSIONS], 1
    box[AXES], box[MIXED], box[SITES], box[ORIGIN], box[WRAP] = sweep[DIMENSIONS], 0, 1, 0, 0
    for axis in range(2, -1, -1):
        box[SIDE + axis], box[STRIDE + axis] = 1, stride
        box[CORNER + axis], box[EXTENT + axis] = 0, 1
        if axis >= split_axis:
            side, count = sweep[FULL_SIDE + axis], sweep[TILE_COUNT + axis]
            place = 2 * (number % (count // 2)) + (sweep[COLOUR] >> (axis - split_axis) & 1)
            number //= count // 2
            first = edge(place, side, count, sweep[OFFSET + axis])
            length = edge(place + 1, side, count, sweep[OFFSET + axis]) - first
            box[CORNER + axis] = first - 1 - (sweep[FIRST_ROW] if axis == split_axis else 0)
            box[SIDE + axis], box[EXTENT + axis] = length, length + 2
            box[SITES] *= length
            box[ORIGIN] += stride
            stride *= length + 2
    return True


@inlined
def _wrapped(sweep: np.ndarray, axis: int, place: int) -> int:
    """Along the split axis the array holds the rows beyond the end, so nothing wraps."""
    side = sweep[FULL_SIDE + axis]
    return place - side if place >= side and axis > 3 - sweep[DIMENSIONS] else place


@inlined
def line_of(sweep: np.ndarray, box: np.ndarray, layer: int, row: int) -> tuple[int, int, int]:
    """Where a line of the copy begins in the lattice, its length until it wraps, and where to."""
    layer = _wrapped(sweep, 0, box[CORNER] + layer)
    row = _wrapped(sweep, 1, box[CORNER + 1] + row)
    start = (layer * sweep[FULL_SIDE + 1] + row) * sweep[FULL_SIDE + 2]
    room = sweep[FULL_SIDE + 2] - box[CORNER + 2] if sweep[DIMENSIONS] > 1 else box[EXTENT + 2]
    return start + box[CORNER + 2], min(room, box[EXTENT + 2]), start


@outlined
def _copy(
    cells: np.ndarray, sweep: np.ndarray, box: np.ndarray, copy: np.ndarray, back: np.bool
) -> int:
    """From the lattice to `copy`, or back. Return the number of sites."""
    at, length = 0, box[EXTENT + 2]
    for layer in range(box[EXTENT]):
        for row in range(box[EXTENT + 1]):
            start, straight, wrapped = line_of(sweep, box, layer, row)
            for place, count in ((start, straight), (wrapped, length - straight)):
                if count and back:
                    copy_values(cells, place, copy, at, count)
                elif count:
                    copy_values(copy, at, cells, place, count)
                at += count
    return at


@inlined
def _fetch_ahead(
    cells: np.ndarray, sweep: np.ndarray, box: np.ndarray, part: int, parts: int
) -> None:
    """Ask for a part of the next tile's lines, so that memory works while this one runs."""
    lines, per_cache_line = box[EXTENT] * box[EXTENT + 1], 64 // cells.itemsize
    for k in range(lines * part // parts, lines * (part + 1) // parts):
        layer, row = (k // box[EXTENT + 1], k % box[EXTENT + 1]) if box[EXTENT] > 1 else (0, k)
        start = line_of(sweep, box, layer, row)[0] + 2 * box[SIDE + 2]
        for ahead in range(0, box[EXTENT + 2] + per_cache_line, per_cache_line):
            prefetch(cells, start + ahead)


@kernel
def run_table_tiles(
    cells: np.ndarray,
    sweep: np.ndarray,
    key: np.ndarray,
    stream: np.ndarray,
    batch: np.ndarray,
    box: np.ndarray,
    copy: np.ndarray,
    thresholds: np.ndarray,
    outcomes: np.ndarray,
    width: int,
    counting: bool,
    draws_per_site: float,
) -> int:
    """Return how many draws found an individual, if `counting`."""
    found = 0
    for number in range(sweep[FIRST_TILE], sweep[END_TILE]):
        if not open_tile(sweep, number, key, stream, box):
            continue
        _copy(cells, sweep, box, copy, _OUT)
        draws = rounded_at_random(stream, box[SITES] * draws_per_site)
        batches, lookup = max(draws - 1, 0) // BATCH, (thresholds, outcomes, width)
        table.draw_classified(stream, box, batch, min(BATCH, draws), thresholds, width)
        for done in range(batches):
            _fetch_ahead(cells, sweep, box, done, batches)
            found += table.react_and_redraw(copy, stream, box, batch, 1, lookup, counting)
        found += table.react(copy, batch, 0, draws - batches * BATCH, outcomes, width)
        _copy(cells, sweep, box, copy, _BACK)
    return found


@kernel
def run_crowd_tiles(
    cells: np.ndarray,
    sweep: np.ndarray,
    key: np.ndarray,
    stream: np.ndarray,
    batch: np.ndarray,
    box: np.ndarray,
    copy: np.ndarray,
    rates: np.ndarray,
    guide: np.ndarray,
    limits: np.ndarray,
    outcomes: np.ndarray,
    capacity: int,
    duration: float,
) -> int:
    """Pick each occupied site or individual `duration` times on average. Return the picks."""
    found = 0
    rules = np.uint64(capacity), guide, limits, outcomes[capacity % len(outcomes)]
    for number in range(sweep[FIRST_TILE], sweep[END_TILE]):
        if not open_tile(sweep, number, key, stream, box):
            continue
        size, places = _copy(cells, sweep, box, copy, _OUT), 1
        if rates[BY_INDIVIDUAL]:
            places = max(capacity, crowds.count_cells(copy[:size])[3])
        draws = rounded_at_random(stream, box[SITES] * places * duration)
        if rates[BY_INDIVIDUAL]:
            for done in range(0, draws, BATCH):
                count = min(BATCH, draws - done)
                crowds.draw_fated(stream, box, batch, count, rates)
                found += crowds.pick_individuals(copy, batch, 0, count, rules, stream, places)[0]
        else:
            batches = max(draws - 1, 0) // BATCH
            crowds.draw_fated(stream, box, batch, min(BATCH, draws), rates)
            for done in range(batches):
                _fetch_ahead(cells, sweep, box, done, batches)
                found += crowds.pick_sites_and_redraw(copy, stream, box, batch, 1, rules, rates)
            found += crowds.pick_sites(copy, batch, 0, draws - batches * BATCH, rules, stream)
        _copy(cells, sweep, box, copy, _BACK)
    return found


@kernel
def cull(
    cells: np.ndarray,
    first_site: int,
    capacity: int,
    key: np.ndarray,
    when: int,
    stream: np.ndarray,
) -> None:
    for k in range(len(cells)):
        predators, prey = crowds.unpack(cells, cells[k])
        if predators + prey > capacity:
            seed_single(stream, key, CULL, when, first_site + k)
            cells[k] = crowds.culled(cells, cells[k], capacity, stream)
