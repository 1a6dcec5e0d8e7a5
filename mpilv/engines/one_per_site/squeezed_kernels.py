"""What a pick does if its formulas see `p`, which no table can hold: a squeeze.

The counts that `p` sees fall into bins, and each bin has a table of bounds on where the outcomes'
stretches end. Only a pick between two bounds runs the programs, so the bits are theirs.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.one_per_site.evaluated_kernels import (
    EvaluatedRules,
    evaluate_picks,
    levels_in_phase,
)
from mpilv.engines.one_per_site.formula_picks import FormulaCells, Stepping, react, use_formulas
from mpilv.engines.one_per_site.kernels import count_change
from mpilv.engines.one_per_site.programs import see_lattice
from mpilv.engines.one_per_site.tabulated_kernels import (
    TabulatedRules,
    look_up_picks,
    table_in_phase,
)
from mpilv.jit.compiling import version_of
from mpilv.jit.streams import Word
from mpilv.schedules import steps
from mpilv.schedules.steps import Context

# If the bounds fail within so few picks they are loose, and the programs make so many.
_FEW, _UNAIDED = 4, 32


class Bins(NamedTuple):
    number: int  # for each count
    width: int
    picks: int  # The bounds hold for so many, even if the counts leave their bins.


class SqueezedRules(NamedTuple):
    bounds: TabulatedRules  # Its table is by phase and bin.
    exact: EvaluatedRules
    watched: np.ndarray  # the slots of those counts. The first is a bin's highest digit.
    bins: Bins
    stepping: Stepping


use_formulas(SqueezedRules)


@version_of(steps.in_phase, SqueezedRules)
def _in_phase(rules: SqueezedRules, phase: int) -> SqueezedRules:
    bounds, exact = table_in_phase(rules.bounds, phase), levels_in_phase(rules.exact, phase)
    return SqueezedRules(bounds, exact, *rules[2:])


@version_of(react, SqueezedRules)
def _squeeze_picks(
    rules: SqueezedRules,
    storage: FormulaCells,
    cells: np.ndarray,
    first: Word,
    count: int,
    context: Context,
) -> None:
    """`context.counts` are true before each choice of a bin, and each run of the programs."""
    bins, bits, counts = rules.bins, u64(rules.stepping.class_bits), context.counts
    while count and not storage.fault[0]:
        see_lattice(rules.exact.programs, storage.slots, counts, context.box.open_sites)
        number, wanted = 0, min(count, bins.picks)
        for slot in rules.watched:
            number = number * bins.number + int(storage.slots[slot]) // bins.width
        bounds = TabulatedRules(rules.bounds.table[number], *rules.bounds[1:])
        made, logged = look_up_picks(bounds, storage, cells, first, wanted, context, storage.log)
        for shift in range(0, 8 + 8 * bounds.has_pairs, 8):
            for entry in storage.log[:logged]:
                old, flips = u64(np.uint8(entry >> shift)), u64(np.uint8(entry >> shift + 16))
                count_change(counts, old >> bits, (old ^ flips) >> bits)
        if made < wanted:
            unsure = min(count - made, _UNAIDED if made < _FEW else 1)
            evaluate_picks(rules.exact, storage, cells, first + u64(made), unsure, context)
            made += unsure
        first, count = first + u64(made), count - made
