"""Sorting walkers into bins, and drawing equally many of equal weight from each.

A walker's position is the square root of a count, in which births and deaths have about the same
noise everywhere. Each watched species has a row of bins for each stage of the random seasons, and a
walker is in the row of the species that lies furthest below its mean. A species that swings has a
second, mirrored row for the counts above its mean, since each boom leads to a deeper trough.
"""

from typing import NamedTuple

import numpy as np

from mpilv.jit.compiling import inlined, outlined
from mpilv.jit.elementary import exp, logarithm
from mpilv.jit.intrinsics import never_inline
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
        ("row", np.int64),  # and `position`, as of the last resampling
        ("position", np.float64),
        ("next_in_bin", np.int64),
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
BIN = np.dtype([("weight", np.float64), ("last", np.int64)])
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
def _position(grid: Grid, row: int, counts: np.ndarray) -> float:
    count = float(counts[grid.rows[row].species])
    if grid.rows[row].looks_ahead:
        log_factor = grid.rows[row].log_scale
        for other in range(len(counts)):
            if grid.exponents[row, other]:
                log_factor += grid.exponents[row, other] * logarithm(counts[other] + 1.0)
        count *= exp(log_factor)
    root, centre = np.sqrt(count), grid.rows[row].centre
    return centre * centre / max(root, 0.5) if grid.rows[row].mirrored else root


@inlined
def _sort(grid: Grid, walkers: np.ndarray, counts: np.ndarray) -> float:
    """Chain each bin's walkers, and add up its weight. Return that of all."""
    settings, rows, bins = grid.settings, grid.rows, grid.bins
    total, squares, moves, per_width = 0.0, 0.0, 0, 1 / settings.width
    for each in bins.reshape(-1):
        each.weight, each.last = 0.0, -1
    for k in range(len(walkers)):
        walker = walkers[k]
        if not walker.weight:
            continue
        row, position, deepest = 0, 0.0, -np.inf
        for other in range(len(rows)):
            there = _position(grid, other, counts[k])
            depth = (rows[other].centre - there) / rows[other].scatter
            if depth > deepest:
                row, position, deepest = other, there, depth
        if row == walker.row and walker.position < rows[row].centre:
            squares, moves = squares + (position - walker.position) ** 2, moves + 1
        walker.row, walker.position = row, position
        place = int(min(position * per_width, rows[row].last_bin))
        own = bins[(walker.stages & SWITCHED) * settings.by_stage, row, place]
        walker.next_in_bin, own.last = own.last, k
        own.weight += walker.weight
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


@outlined
def resample(
    grid: Grid,
    walkers: np.ndarray,
    counts: np.ndarray,
    stream: np.ndarray,
    chosen: np.ndarray,
    measures: bool,
) -> int:
    """Fill `chosen`, which has room for all bins, and return how many there are.

    It is systematic resampling: a walker's expected weight in its copies is its own.
    """
    never_inline()
    bins, each = grid.bins.reshape(-1), grid.settings.walkers
    least = LEAST_SHARE * _sort(grid, walkers, counts)
    if measures:
        _measure_slope(grid)
    made, first, weight = 0, 0, 0.0
    for last in range(len(bins)):
        weight += bins[last].weight
        if not weight or (weight < least and last + 1 < len(bins)):
            continue
        share, end, passed = weight / each, made + each, 0.0
        mark, parent = uniform(single_word(stream)) * share, 0
        for member_of in range(first, last + 1):
            k = bins[member_of].last
            while k >= 0:
                parent, passed, k = k, passed + walkers[k].weight, walkers[k].next_in_bin
                while mark < passed and made < end:
                    chosen[made].parent, chosen[made].weight = parent, share
                    made, mark = made + 1, mark + share
        for rest in range(made, end):  # Rounding can leave one.
            chosen[rest].parent, chosen[rest].weight = parent, share
        made, first, weight = end, last + 1, 0.0
    for child in chosen[:made]:
        walker = walkers[child.parent]
        child.state, child.stages = walker.state, walker.stages
        child.row, child.position = walker.row, walker.position
    return made
