"""Updates and steps. All that the loop knows is in its arguments, so a pause changes nothing."""

import numpy as np

from mpilv.jit.compiling import inlined, kernel
from mpilv.jit.records import Record
from mpilv.jit.streams import UPDATE, seed
from mpilv.schedules.steps import Context, Rules, Storage, presence
from mpilv.schedules.synchronous import protocol
from mpilv.schedules.synchronous.protocol import Piece
from mpilv.schedules.synchronous.window import Window, cell_of, place_of, slide_to, wrap_halos

_UPDATE_SITES = 512  # An update costs as much as so many more.


@inlined
def _update_band(
    rules: Rules, storage: Storage, context: Context, window: Window, clock: Record, end: int
) -> None:
    frame, first = window.frame, clock.row
    length = end - first if frame.is_chain else frame.side[2]
    to_lattice = frame.first * frame.side[1] * frame.side[2] - frame.home
    for row in range(first, first + 1 if frame.is_chain else end):
        for line in range(frame.side[1]):
            cell, place, left = cell_of(frame, row, line), place_of(frame, row, line), length
            while left > 0:
                piece = Piece(cell, place, cell + to_lattice, min(frame.piece, left))
                protocol.update_piece(rules, storage, context, window, clock, piece)
                cell, place, left = cell + frame.piece, place + frame.piece, left - frame.piece


@kernel
def run_updates(
    rules: Rules,
    storage: Storage,
    context: Context,
    window: Window,
    clock: Record,
    tally: np.ndarray,
    phases: np.ndarray,
    log: np.ndarray,
) -> int:
    """Run a step for each of `phases`, up to one in which a species comes or goes.

    `tally` counts the rows that have been updated. Unless the rank is alone, it returns at the end
    of its rows, and leaves the halos and the rest of the update to its caller.
    """
    frame, counts, sites = window.frame, context.counts, context.box.open_sites
    present, work = presence(counts, sites), 0
    resumed = clock.substep > 0  # Then the counts may have changed since the step began.
    for done in range(len(phases)):
        while clock.substep < clock.substeps:
            while clock.row < frame.rows:
                if work >= clock.sites_per_call:
                    return done
                if not clock.row:
                    if clock.alone:
                        wrap_halos(window)
                    seed(context.stream, context.key, UPDATE, clock.time, clock.substep)
                    protocol.begin_update(rules, storage, context, phases[done])
                    tally[:], work = 0, work + _UPDATE_SITES
                end = min(clock.row + frame.band, frame.rows)
                slide_to(window, clock.row, end)
                _update_band(rules, storage, context, window, clock, end)
                band = window.cells[cell_of(frame, clock.row, 0) : cell_of(frame, end, 0)]
                protocol.add_counts(rules, storage, band, tally)
                clock.row, work = end, work + len(band)
            if not clock.alone:
                return done
            for species in range(len(counts)):
                counts[species] = tally[species]
            clock.row, clock.substep = 0, clock.substep + 1
            if protocol.has_failed(rules, storage):
                clock.substep = clock.substeps
            elif not len(log):
                return done
        if not len(log):
            return done
        for species in range(len(counts)):
            log[done, 0, species] = counts[species]
        clock.time, clock.substep = clock.time + 1, 0
        if resumed or presence(counts, sites) != present or protocol.has_failed(rules, storage):
            return done + 1
    return len(phases)
