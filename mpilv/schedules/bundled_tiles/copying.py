"""Tiles into the lanes, and back. On the way each has a flat copy, laid out as the helix is."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.alignment import aligned_zeros
from mpilv.jit.byte_lanes import (
    BYTE_LANES,
    TABLE,
    load_bytes,
    load_table,
    look_up_any,
    lower,
    transpose,
    where,
)
from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.intrinsics import (
    copy_values,
    never_inline,
    not_unrolled,
    prefetch,
    prefetch_near,
    rarely,
)
from mpilv.jit.records import Record, record_type
from mpilv.jit.simd import store
from mpilv.jit.streams import Word
from mpilv.lattice.neighbours import BLOCKED
from mpilv.schedules.bundled.protocol import Bundle, BundleRules
from mpilv.schedules.bundled_tiles.helix import Span, spans_of

_LINE, _TAIL = 64, 16
_ROWS_PER_TURN = 4  # Then a pick for each site is time enough to fetch all tiles.
# A part of a tile that no end of the lattice cuts. Its row 0 would begin at byte `there` of a
# layer, and `here` of the copies. A row that would begin past the `limit` wraps round the helix.
_STRIP = record_type(top=0, bottom=0, bytes=0, there=0, here=0, limit=0)


class Layout(NamedTuple):
    sweep: Record
    helix: Record
    origins: np.ndarray  # by lane: where on the helix its tile's border begins
    copies: np.ndarray  # by lane
    strips: np.ndarray
    alone: bool  # whether this rank has all rows, and so needs no copies of the first ones


class Layer(NamedTuple):
    """An array of this rank's rows, and how a bundle holds it."""

    values: np.ndarray  # bytes
    size: int  # how many of them a site has
    plane: int  # where the first of those goes
    codes: np.ndarray  # what the bundle holds for each, and 0 past the end; or empty
    decoding: np.ndarray
    ghost: int  # a byte that is coded as one
    clears: bool  # whether ghosts must fill what no tile covers


def layers_of(
    form: BundleRules, cells: np.ndarray, classes: np.ndarray, clears: bool
) -> tuple[Layer, Layer]:
    """The cells, and the classes if they have a plane. Else that layer has the size 0."""
    size, codes = cells.itemsize, form.codes * (np.arange(256) != form.ghost) * form.cells.any()
    ghost = min(form.ghost, len(np.trim_zeros(codes, "b")))  # The lower, the shorter the table.
    codes[ghost] = form.codes[form.ghost]
    classes = classes if len(classes) else np.zeros(len(cells) * form.more_planes, np.uint8)
    own = Layer(cells.view(np.uint8), size, 0, _table(codes), _table(form.cells), ghost, clears)
    class_codes = _table(form.class_codes)
    return own, Layer(classes, form.more_planes, size, class_codes, codes[:0], BLOCKED, clears)


def _table(entries: np.ndarray) -> np.ndarray:
    """Each TABLE entries cost a look-up."""
    used = np.trim_zeros(entries, "b")
    return np.pad(used, (0, -len(used) % TABLE))


def new_layout(sweep: Record, helix: Record, size: int, alone: bool) -> Layout:
    """A copy has room for a row that passes the helix's end, and begins in its own cache set."""
    lines = (helix["sites"] + helix["width"]) * size // _LINE + 2 | 1
    copies = aligned_zeros(BYTE_LANES * lines * _LINE, np.uint8).reshape(BYTE_LANES, -1)
    origins, strips = np.zeros(BYTE_LANES, np.int64), np.zeros(4 * BYTE_LANES + 1, _STRIP)
    return Layout(sweep, helix, origins, copies, strips, alone)


@inlined
def _move(target: np.ndarray, to: Word, source: np.ndarray, start: Word, count: Word) -> None:
    """So many bytes and no more. A call would cost more than a tile's row does."""
    if rarely(count - u64(_LINE) > u64(_LINE + _TAIL)):
        copy_values(target, to, source, start, count)
    else:
        for k in (u64(0), min(u64(_LINE), count - u64(_LINE))):
            copy_values(target, to + k, source, start + k, _LINE)
        copy_values(target, to + count - u64(_TAIL), source, start + count - u64(_TAIL), _TAIL)


@inlined
def _pieces(span: Span) -> tuple[tuple[int, int, int], ...]:
    """The lines before the lattice's end and after it, each with the ghosts that precede them."""
    return (span.first, span.straight, 0), (span.straight, span.end, span.wall)


@outlined
def list_strips(layout: Layout, size: int, tiles: tuple[int, int]) -> int:
    """Return how many those tiles have."""
    sweep, helix, origins, copies, strips, alone = layout
    count, row_bytes = 0, sweep.side[2] * size
    for number in range(*tiles):
        (rows, columns), lane = spans_of(sweep, number), number % BYTE_LANES
        for top, bottom, down in _pieces(rows):
            row = (rows.corner + top) % sweep.side[1] - top if alone else rows.corner
            for first, end, across in _pieces(columns):
                strip, column = strips[count], (columns.corner + first) % sweep.side[2]
                start = lane * copies.shape[1] + (first + across) * size
                strip.top, strip.bottom, strip.bytes = top, bottom, (end - first) * size
                strip.there = (row - sweep.first_row) * row_bytes + column * size
                strip.here = start + (origins[lane] + down * helix.width) * size
                strip.limit = start + helix.sites * size
                count += top < bottom and first < end
    return count


@inlined
def _copy_strips(layout: Layout, layer: Layer, count: int, back: bool) -> None:
    """Row by row of all of them, which is the order in which the lattice lies in memory."""
    (sweep, helix, _, copies, strips, _), values, size = layout, layer.values, layer.size
    width, length, row_bytes = helix.width * size, helix.sites * size, sweep.side[2] * size
    for row in range(length // width):
        for k in range(u64(count)):
            strip = strips[k]
            if strip.top <= row < strip.bottom:
                here, there = strip.here + row * width, strip.there + row * row_bytes
                here -= length * (here >= strip.limit)
                if back:
                    _move(values, u64(there), copies, u64(here), u64(strip.bytes))
                else:
                    for ahead in range(0, 3 * _LINE, _LINE):
                        prefetch_near(values, there + row_bytes + ahead)
                    _move(copies, u64(here), values, u64(there), u64(strip.bytes))


@inlined
def fetch_strips(layout: Layout, layer: Layer, turn: Word) -> None:
    """Ask for a few more rows of the first 32 listed strips, in the order of `_copy_strips`."""
    first, row_bytes = turn * u64(_ROWS_PER_TURN), layout.sweep.side[2] * layer.size
    row = np.int64(first // u64(BYTE_LANES))
    for k in range(u64(_ROWS_PER_TURN)):
        strip = layout.strips[first % u64(BYTE_LANES) + k]
        if row < strip.bottom:
            for ahead in range(0, 3 * _LINE, _LINE):
                prefetch(layer.values, strip.there + row * row_bytes + ahead)


@outlined
def copy_in(layout: Layout, layer: Layer, tiles: tuple[int, int], bundle: Bundle) -> None:
    never_inline()
    helix, size = layout.helix, layer.size
    for lane in range(BYTE_LANES * layer.clears):
        layout.copies[lane] = layer.ghost
    _copy_strips(layout, layer, list_strips(layout, size, tiles), False)
    for lane in range(BYTE_LANES):
        copy, skew = layout.copies[lane], layout.origins[lane] % helix.width
        copy_values(copy, 0, copy, helix.sites * size, skew * size)
    _transpose(layout, layer, bundle, False)


@outlined
def copy_back(layout: Layout, layer: Layer, tiles: tuple[int, int], bundle: Bundle) -> None:
    never_inline()
    helix, size = layout.helix, layer.size
    _transpose(layout, layer, bundle, True)
    for copy in layout.copies:
        copy_values(copy, helix.sites * size, copy, 0, helix.width * size)
    _copy_strips(layout, layer, list_strips(layout, size, tiles), True)


@inlined
def _recode(cells: np.ndarray, first: int, step: int, table: np.ndarray) -> None:
    """32 vectors, through a table of any length."""
    for k in range(BYTE_LANES if len(table) else 0):
        not_unrolled()
        some = load_bytes(cells, first + k * step)
        found = look_up_any(table, 0, some, len(table))
        store(cells, first + k * step, where(lower(len(table) - 1, some), 0, found))


@inlined
def _transpose(layout: Layout, layer: Layer, bundle: Bundle, back: bool) -> None:
    """From the copies to the bundle's cells, or back. Those have room for 32 more sites."""
    cells, site_bytes, at = bundle.cells, bundle.planes * BYTE_LANES, layer.plane * BYTE_LANES
    odd, even = (site_bytes, 2 * site_bytes) if layer.size == 1 else (BYTE_LANES, site_bytes)
    copies, table = layout.copies, layer.decoding if back else layer.codes
    for column in range(0, layout.helix.sites * layer.size, BYTE_LANES):
        rows, vectors = (column, copies.shape[1], 2 * copies.shape[1]), (at, odd, even)
        if back and len(table) == TABLE:
            transpose(copies, rows, cells, vectors, load_table(table, 0))
        elif back:
            _recode(cells, at, odd, table)
            transpose(copies, rows, cells, vectors, None)
        elif len(table) == TABLE:
            transpose(cells, vectors, copies, rows, load_table(table, 0))
        else:
            transpose(cells, vectors, copies, rows, None)
            _recode(cells, at, odd, table)
        at += BYTE_LANES // 2 * even
