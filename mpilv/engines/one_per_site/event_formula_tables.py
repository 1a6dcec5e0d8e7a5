"""From transitions with formulas to the rules of `event_formula_kernels`."""

import numpy as np

from mpilv.engines.one_per_site.event_formula_kernels import COUNTS, OUTCOME, FormulaEventRules
from mpilv.engines.one_per_site.event_kernels import STATE
from mpilv.engines.one_per_site.programs import Assembler
from mpilv.lattice.stencils import stencil_of
from mpilv.models.formula import Count
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.model import ALONE, EMPTY
from mpilv.schedules.events.rate_groups import UNKNOWN

MOST_REMEMBERED = 2**20  # words


class FormulaEventTable:
    """A site has a column for each species that some rule tells apart, and one for the rest.

    A row of `ends` has the added-up rates of a state's outcomes, and `groups` has the group of the
    highest. The kernels fill in row 1 + (class, state, columns as digits in `radix`) when they
    first need it. For all other sites they work in row 0.
    """

    def __init__(self, surroundings: Surroundings, classes: int) -> None:
        table, lattice, states = surroundings.transitions, surroundings.lattice, surroundings.states
        rows = [k for k in table.possible() if {*table.listed[k][:2]} <= {*states, ALONE}]
        rows.sort(key=lambda row: table.listed[row][:2])
        listed, formulas = [table.listed[row] for row in rows], list(map(table.formula, rows))
        self.assembler = Assembler(surroundings, formulas)
        # EMPTY stands for the partner of a rule of one site.
        outcomes = [
            (max(second, EMPTY), new_first, max(new_second, EMPTY), self.assembler.numbers[formula])
            for (_, second, new_first, new_second, _), formula in zip(listed, formulas, strict=True)
        ]
        keys = [each.first * (table.states + 2) + each.second + 1 for each in listed]
        starts = np.searchsorted(keys, np.arange(table.states * (table.states + 2)))
        starts = starts.reshape(table.states, -1)

        counts = [v for formula in formulas for v in formula.variables if isinstance(v, Count)]
        told_apart = {v.state for v in counts} | {each.second for each in listed}
        kinds = [state * (state in told_apart) for state in range(1, table.states)]
        columns = np.r_[STATE, COUNTS + np.unique(kinds, return_inverse=True)[1].astype(np.uint64)]
        degrees = (0,) if lattice.well_mixed else surroundings.degrees
        digits = len(set(kinds)) + (len(degrees) > 1)
        self.columns = 1 + digits

        width = max(1, (starts[:, -1] - starts[:, 0]).max())
        room = MOST_REMEMBERED // (table.phases * classes * table.states * width)
        radix = 0 if table.model.site_rates() else min(degrees[-1] + 1, int(room ** (1 / digits)))
        shape = table.phases if radix else 1, 1 + classes * table.states * radix**digits
        meets_any = bool(lattice.well_mixed or lattice.jumps)
        from_nothing = any(
            surroundings.may_act(row, {EMPTY, max(each.second, EMPTY)})
            for row, each in zip(rows, listed, strict=True)
            if each.first == EMPTY and (meets_any or each.second in (ALONE, EMPTY))
        )
        compiled = self.assembler.programs
        self.rules = FormulaEventRules(
            compiled.levels,
            np.empty((*shape, width)),
            np.full(shape, UNKNOWN, np.uint16),
            starts,
            np.array(outcomes, OUTCOME),
            compiled,
            compiled.blank.copy(),
            np.zeros(1, np.int64),
            columns,
            int(COUNTS) + len(set(kinds)),
            degrees[0] if len(degrees) == 1 else -1,
            radix,
            1 + (table.states + len(compiled.instructions)) // 8,
            stencil_of(lattice),
            meets_any,
            from_nothing,
        )
        # Beside a visit with pair rules. Counting is quicker, and running programs slower.
        near = len(lattice.offsets) or 8
        is_remembered = 2 * radix > min(degrees[-1], 8)
        self.draw_cost = (near / 2 + 5) / (near + 3) if is_remembered else 1.5 + self.rules.cost

    def fault(self) -> str:
        """Just after a kernel has met one."""
        return self.assembler.fault(self.rules.fault[0], self.rules.slots)
