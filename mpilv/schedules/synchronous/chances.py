"""Refusing rates that give a site more than a sure change in one update."""

import math

import numpy as np

from mpilv.base.errors import InputError
from mpilv.lattice.settings import MOST_SUBSTEPS, Lattice
from mpilv.models.formula import LATTICE, OWN, Count, Formula
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.model import ALONE, OnePerSite
from mpilv.models.transitions import Transitions
from mpilv.schedules.spec import Setting

ROUNDING = 1 + 1e-9  # Chances that add up to 1 on paper may come to this.


def check_chances(setting: Setting) -> None:
    """What only the run can tell, as with weights beside formulas, is left to the kernel."""
    model, lattice, substeps = setting.model, setting.lattice, setting.lattice.substeps or 1
    assert isinstance(model, OnePerSite)
    surroundings = Surroundings.of(model, lattice, setting.initial)
    table, worst, bound = surroundings.transitions, (0.0, 0), 0.0
    for state in sorted(surroundings.states):
        rows = np.flatnonzero(table.changes & (table.first == state)).tolist()
        terms = (
            Formula.joined("*", [table.formula(row), *_share(lattice, table.second[row])])
            for row in rows
        )
        if rows:
            found = surroundings.highest(Formula.joined("+", terms), state, substeps * ROUNDING)
            worst, bound = max(worst, (found.score, state)), max(bound, found.bound)
    if worst[0] > substeps * ROUNDING:
        # That of the worst neighbour holds whatever the shares are.
        safe = surroundings.greatest_by_pair().max()
        is_exact = lattice.weights is None and not lattice.jumps
        raise InputError(too_likely(table, lattice, *worst, min(safe, bound) if is_exact else safe))


def too_likely(table: Transitions, lattice: Lattice, total: float, state: int, bound: float) -> str:
    """The message, for rates that add up to `total` here and to `bound` at most."""
    name = f"a site with {table.model.species_names[state - 1]}" if state else "an empty site"
    needed = math.ceil(max(total, bound) / ROUNDING)
    fix = f"set lattice.substeps = {needed}, or lower" if needed <= MOST_SUBSTEPS else "lower"
    return (
        f"model.rules has rates that add up to {total:.10g} on {name}, so with lattice.substeps = "
        f"{lattice.substeps or 1} its chances add up to over 1; {fix} the rates"
    )


def _share(lattice: Lattice, second: int) -> list[Formula]:
    """Of the picks that would find that state. With weights, some arrangement has as much."""
    if second == ALONE:
        return []
    near = Formula((Count(OWN, int(second), bool(lattice.network)),))
    choices = lattice.sites - 1 if lattice.well_mixed else len(lattice.offsets) or 1
    jumps = lattice.jumps or 0.0
    parts = [(near, (1 - jumps) / choices)]
    if jumps:
        far = Formula((Count(LATTICE, int(second), True),))
        parts.append((far, jumps * (lattice.open_sites - 1) / (lattice.sites - 1)))
    products = (Formula.joined("*", [count, Formula((factor,))]) for count, factor in parts)
    return [Formula.joined("+", products)]
