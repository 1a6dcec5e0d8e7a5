"""Sorting walkers into bins, and drawing equally many of equal weight from each.

A walker's position is the square root of a count, in which births and deaths have about the same
noise everywhere. Each watched species has a row of bins for each stage of the random seasons, and a
walker is in the row of the species that lies furthest below its mean. A species that swings has a
second, mirrored row for the counts above its mean, since each boom leads to a deeper trough.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.elementary import exp, logarithm
from mpilv.jit.intrinsics import never_inline, not_unrolled, select
from mpilv.jit.records import Record
from mpilv.jit.streams import single_word, uniform

# A bin with less of the weight joins the next. That bounds the cost where nothing can be reached.
LEAST_SHARE = 1e-60
# A walker's `stages` have a bit for each cycle that switches, and above those what its drawn years
# add to the phase.
SWITCH_BITS = 32
SWITCHED = 2**SWITCH_BITS - 1

WALKER = np.dtype(
    [
        ("weight", np.float64),
        ("state", np.int64),  # where its bytes begin
        ("stages", np.int64),  # see SWITCHED
        ("parent", np.int64),
        ("row", np.int64),  # and the rest, as of the last resampling
        ("position", np.float64),
        ("bin", np.int64),
    ]
)
ROW = np.dtype(
    [
        ("species", np.int64),
        ("centre", np.float64),  # of the positions
        ("scatter", np.float64),
        ("last_bin", np.int64),  # It takes all that lie higher.
        ("looks_ahead", np.int64),
        ("log_scale", np.float64),  # of the forecast
        ("mirrored", np.int64),
    ]
)
BIN = np.dtype(
    [
        ("weight", np.float64),
        ("passed", np.float64),  # in the drawing, with that of the lighter bins that have joined it
        ("first_copy", np.int64),
        ("share", np.float64),  # the weight of a copy
        ("offset", np.float64),  # of the evenly spaced draws, in shares
    ]
)
SETTINGS = np.dtype(
    [
        ("walkers", np.int64),
        ("width", np.float64),
        ("by_stage", np.int64),  # whether stages are kept apart
        # Sums since they were last cleared, from which `bins` steers.
        ("squared_moves", np.float64),
        ("moves", np.float64),
        ("log_weight_drops", np.float64),
        ("depths", np.float64),
    ]
)


class Grid(NamedTuple):
    settings: Record
    rows: np.ndarray
    exponents: np.ndarray  # by row and species: see `forecast`
    bins: np.ndarray  # by stages, row and position


@inlined
def _locate(grid: Grid, row: int, counts: np.ndarray, positions: np.ndarray) -> None:
    """In one row. Each loop is over the walkers alone, so that it takes several at a time."""
    own = grid.rows[row]
    species, centre, every = own.species, own.centre, range(len(positions))
    positions[:] = own.log_scale if own.looks_ahead else 1.0
    for other, power in enumerate(grid.exponents[row]):
        if power:
            for k in every:
                positions[k] += power * logarithm(counts[k, other] + 1.0)
    if own.looks_ahead:
        for k in every:
            positions[k] = exp(positions[k])
    for k in every:
        positions[k] = np.sqrt(counts[k, species] * positions[k])
    if own.mirrored:
        for k in every:
            positions[k] = centre * centre / max(positions[k], 0.5)


@inlined
def _sort(grid: Grid, walkers: np.ndarray, counts: np.ndarray, positions: np.ndarray) -> float:
    """Find each walker's bin, and add up its weight there. Return that of all."""
    settings, rows, bins = grid.settings, grid.rows, grid.bins.reshape(-1)
    total, squares, moves, per_width = 0.0, 0.0, 0, 1 / settings.width
    for each in bins:
        each.weight = 0.0
    for row in range(len(rows)):
        _locate(grid, row, counts, positions[row][: len(walkers)])
    for k in range(len(walkers)):
        walker, row, deepest = walkers[k], 0, -np.inf
        for other in range(len(rows) if len(rows) > 1 else 0):  # One row needs no division.
            not_unrolled()
            depth = (rows[other].centre - positions[other, k]) / rows[other].scatter
            row, deepest = other if depth > deepest else row, max(depth, deepest)
        position = positions[row, k]
        moved = (walker.weight > 0) & (row == walker.row) & (walker.position < rows[row].centre)
        squares, moves = squares + moved * (position - walker.position) ** 2, moves + moved
        place = int(min(position * per_width, rows[row].last_bin))
        stages = (walker.stages & SWITCHED) * settings.by_stage
        walker.bin = own = (stages * len(rows) + row) * grid.bins.shape[2] + place
        walker.row, walker.position = row, position
        bins[own].weight += walker.weight
        total += walker.weight
    settings.squared_moves += squares
    settings.moves += moves
    return total


@inlined
def _measure_slope(grid: Grid) -> None:
    """Of the bins below the heaviest in their row."""
    settings = grid.settings
    for stages in grid.bins:
        for bins in stages:
            peak = 0
            for place in range(len(bins)):
                peak = place if bins[place].weight > bins[peak].weight else peak
            for place in range(peak):
                if bins[place].weight:
                    settings.log_weight_drops += logarithm(bins[peak].weight / bins[place].weight)
                    settings.depths += (peak - place) * settings.width


@inlined
def _share_out(bins: np.ndarray, each: int, least: float, stream: np.ndarray) -> int:
    """Give each bin its copies, together with the light ones before it. Return how many in all."""
    made, first, weight = 0, 0, 0.0
    for last in range(len(bins)):
        bins[last].passed = weight
        weight += bins[last].weight
        if weight and (weight >= least or last + 1 == len(bins)):
            offset = uniform(single_word(stream))
            for own in bins[first : last + 1]:
                own.first_copy, own.share, own.offset = made, weight / each, offset
            made, first, weight = made + each, last + 1, 0.0
    return made


@outlined
def resample(
    grid: Grid,
    walkers: np.ndarray,
    counts: np.ndarray,
    positions: np.ndarray,
    stream: np.ndarray,
    chosen: np.ndarray,
    measures: bool,
) -> int:
    """Fill `chosen`, which has room for all bins and one more, and return how many there are.

    It is systematic resampling: a walker's expected weight in its copies is its own. How many
    copies it gets cannot be guessed, so no branch depends on that. `positions` is for scratch.
    """
    never_inline()
    bins, each = grid.bins.reshape(-1), grid.settings.walkers
    least = LEAST_SHARE * _sort(grid, walkers, counts, positions)
    if measures:
        _measure_slope(grid)
    made = _share_out(bins, each, least, stream)
    for child in chosen[:made]:
        child.parent = -1
    # A walker claims the first of its copies, or else the spare entry. The others follow that one.
    for k in range(len(walkers) - 1, -1, -1):
        walker = walkers[k]
        if walker.weight:
            own = bins[u64(walker.bin)]
            first = np.ceil(own.passed / own.share - own.offset)
            own.passed += walker.weight
            end = min(np.ceil(own.passed / own.share - own.offset), each)
            chosen[select(first < end, own.first_copy + int(first), made)].parent = k
    parent = u64(0)
    for child in chosen[:made]:
        child.parent = parent = select(child.parent < 0, parent, child.parent)
        walker = walkers[parent]
        child.weight = bins[u64(walker.bin)].share
        child.state, child.stages = walker.state, walker.stages
        child.row, child.position = walker.row, walker.position
    return made
