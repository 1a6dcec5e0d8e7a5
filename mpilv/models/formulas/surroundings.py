"""The neighbourhoods that can occur in a job, and what a formula does on them.

They are all those that the lattice's geometry, the pair of states, the seasons and the classes
allow, with any species. Empty sites count unless the start has none and no rule makes one. What
the picked site, its neighbour and the whole lattice see is taken to be independent.
"""

import functools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from mpilv.base.errors import InputError
from mpilv.base.wording import shortened
from mpilv.jit.elementary import Reals
from mpilv.lattice.degrees import degrees_of
from mpilv.lattice.settings import Lattice
from mpilv.models.calendar import Calendar
from mpilv.models.formula import ANY_STATE, LATTICE, OTHER, OWN, Count, Formula, Named, Variable
from mpilv.models.formulas.boxes import Boxes, Found, Goal, Group, Reading, Space, read, search
from mpilv.models.formulas.intervals import Interval, interval_of
from mpilv.models.initial import Initial
from mpilv.models.model import ALONE, EMPTY, MOST_RATE, Model, OnePerSite
from mpilv.models.rules import Rules
from mpilv.models.transitions import NONE, Transitions

# On more sites, a bound that is a little high changes the law by too little to see.
_FEW_SITES, _SLACK = 1024, 1 / 64
_MANY_PAIRS = 256

_HIGHEST = Goal(lambda rate: rate.high, lambda rate: rate.high)
_ACTING = Goal(lambda rate: rate.may_act, lambda rate: rate.may_act)
_FAULTY = Goal(
    lambda rate: rate.doubt | ~(is_rate(rate.low) & is_rate(rate.high)),
    lambda rate: ~((rate.high >= 0) & (rate.low <= MOST_RATE)),
    leaves_open=True,
)


def is_rate(value: Reals) -> Any:
    return (value >= 0) & (value <= MOST_RATE)


class Layout(NamedTuple):
    """Neighbourhoods as boxes, and where in them the variables are."""

    space: Space
    readings: dict[Variable, Reading]
    groups: dict[int, Group]  # by place


class Surroundings:
    """`first` and `second` are the states of a picked site and its neighbour, or ALONE."""

    def __init__(self, transitions: Transitions, lattice: Lattice, initial: Initial) -> None:
        self.transitions, self.lattice, self.model = transitions, lattice, transitions.model
        self._initial = initial
        self.ranges = functools.cache(self._ranges)
        self._acts = functools.lru_cache(2**14)(self._may_act)

    @classmethod
    def of(cls, model: OnePerSite, lattice: Lattice, initial: Initial) -> Self:
        """For checking a job, which has no engine yet."""
        return cls(Transitions(model, Calendar(model.seasons(), 0)), lattice, initial)

    @functools.cached_property
    def states(self) -> frozenset[int]:
        """Those that a site may have."""
        empties = any(EMPTY in t[2:4] and EMPTY not in t[:2] for t in self.transitions.listed)
        has_gaps = empties or not self._initial.fills(self.lattice)
        return frozenset(range(not has_gaps, self.transitions.states))

    @functools.cached_property
    def degrees(self) -> tuple[int, ...]:
        """The values of n(*), in order."""
        return degrees_of(self.lattice)

    def _ranges(self, name: str) -> np.ndarray:
        """The least and the greatest value of a named rate, by phase and class."""
        levels = self.transitions.named_levels(name)
        rate = self.model.site_rates().get(name)
        return levels * (rate.factor_ranges(self.lattice)[:, None] if rate else np.ones((2, 1, 1)))

    def layout(
        self,
        variables: Iterable[Variable],
        first: int | None = None,
        second: int = ALONE,
        states: Collection[int] | None = None,
        phases: np.ndarray | slice = slice(None),
    ) -> Layout:
        """What those variables can tell apart, if only `states` are there, in one of `phases`."""
        variables, lattice = list(dict.fromkeys(variables)), self.lattice
        present = self.states if states is None else self.states & set(states)
        pair = [state for state in (first, second) if state not in (None, ALONE)]
        is_near = len(pair) == 2 and not lattice.jumps
        seen = {OWN: pair[1:] * is_near, OTHER: pair[:1] * (is_near and not lattice.one_way)}
        ranges: list[tuple[float, float]] = []
        readings: dict[Variable, Reading] = {}
        groups: dict[int, Group] = {}
        for place in (OWN, OTHER, LATTICE):
            counts = [v for v in variables if isinstance(v, Count) and v.place == place]
            if not counts:
                continue
            totals = (lattice.open_sites,) if place == LATTICE else self.degrees
            named = list(dict.fromkeys(v.state for v in counts if v.state != ANY_STATE))
            groups[place] = group = Group(len(ranges), len(ranges) + len(named) + 1, totals)
            needed = Counter(seen.get(place, pair))
            for part in [
                *({state} for state in named),
                {*range(self.transitions.states)} - {*named},
            ]:
                ranges.append((sum(needed[s] for s in part), totals[-1] * bool(part & present)))
            ranges.append((totals[0], totals[-1]))
            for v in counts:
                axis = group.total if v.state == ANY_STATE else group.first + named.index(v.state)
                readings[v] = Reading(axis, group.total if v.is_share else None)
        names = [v for v in variables if isinstance(v, Named)]
        readings |= {v: Reading(len(ranges) + k, None) for k, v in enumerate(names)}
        values = self._values(names, phases)
        boxes = np.zeros((2, len(ranges) + len(names) + 1, values.shape[2]))
        boxes[:, : len(ranges)] = np.reshape(ranges, (-1, 2)).T[..., None]
        boxes[:, len(ranges) : -1] = values
        boxes[0, -1] = not present.issuperset(pair)  # Then this spare axis leaves every box empty.
        return Layout(
            Space(tuple(groups.values()), boxes.shape[1], boxes.tobytes()), readings, groups
        )

    def _values(self, names: list[Named], phases: np.ndarray | slice) -> Boxes:
        """Those that the rates have together, in some phase and classes."""
        if not names:
            return np.empty((2, 0, 1))
        classes = np.array(self.transitions.classes)
        by_phase = np.stack([self.ranges(v.name)[:, phases][..., classes] for v in names], axis=1)
        by_phase = np.unique(by_phase, axis=2)
        is_other = np.array([v.place == OTHER for v in names])[:, None, None]
        values = [
            np.where(is_other, by_phase[..., [k]], by_phase)
            for k in range(len(classes) if is_other.any() else 1)
        ]
        values_by_box = np.unique(np.concatenate(values, axis=2).reshape(2, len(names), -1), axis=2)
        by_site = [k for k, v in enumerate(names) if v.by_site]
        return values_by_box if len(by_site) != 1 else _with_ends(values_by_box, by_site[0])

    def _search(self, formula: Formula, layout: Layout, goal: Goal, closely: bool = False) -> Found:
        steps: Any = tuple(layout.readings.get(step, step) for step in formula.steps)  # type: ignore[arg-type]
        open_group = layout.groups.get(LATTICE) if goal.leaves_open else None
        slack = 1e-13 if closely or self.lattice.open_sites <= _FEW_SITES else _SLACK
        return search(Formula(steps), layout.space, goal, open_group, slack)

    def greatest(self, terms: Sequence[Formula], first: int, second: int) -> float:
        """A bound from 0 up on their sum, in any class: its highest value, or not much more."""
        total = Formula.joined("+", terms)
        layout = self.layout(total.variables, first, second)
        if (found := self._search(total, layout, _HIGHEST)).bound <= MOST_RATE:
            return found.bound
        if len(terms) > 1:
            return sum(self.greatest([term], first, second) for term in terms)
        fault = "can be above" if found.score > MOST_RATE else "could not be shown to stay below"
        raise InputError(f"{_quoted(total)} {fault} {MOST_RATE:g}; limit it, as in min(10, …)")

    def highest(self, formula: Formula, first: int, limit: float) -> Found:
        """Its highest value on a site in that state, found closely if it may be above `limit`."""
        layout = self.layout(formula.variables, first)
        found = self._search(formula, layout, _HIGHEST)
        return self._search(formula, layout, _HIGHEST, True) if found.bound > limit else found

    def greatest_by_pair(self) -> np.ndarray:
        """The same for all that may happen, by `first` and `second`."""
        table, rows_by_pair = self.transitions, self.transitions.by_pair()
        greatest = np.zeros(rows_by_pair.shape[:2])
        has_pairs = (table.second[rows_by_pair] != ALONE).any(axis=2)
        apart = np.count_nonzero(has_pairs) > _MANY_PAIRS  # Then a closer bound takes too long.
        for first, second in product(sorted(self.states), [ALONE, *sorted(self.states)]):
            rows = [row for row in rows_by_pair[first, second] if row != NONE]
            if second != ALONE and (apart or not has_pairs[first, second]):
                rows = [row for row in rows if table.second[row] != ALONE]
                greatest[first, second] = greatest[first, ALONE]
            if rows:
                greatest[first, second] += self.greatest([*map(table.formula, rows)], first, second)
        return greatest

    def may_act(self, row: int, states: Collection[int], time: float = 0) -> bool:
        """Whether a transition's rate may be other than 0 from then on, among those states."""
        (first, second, *_), formula = self.transitions.listed[row], self.transitions.formula(row)
        absent = {v.state for v in formula.variables if isinstance(v, Count)} - {*states}
        # The first question is the same for many rows and states, and mostly settles it.
        return self._acts(formula, None, ALONE, self.states - absent, time) and self._acts(
            formula, first, second, frozenset(states), time
        )

    def _may_act(
        self, formula: Formula, first: int | None, second: int, states: frozenset[int], time: float
    ) -> bool:
        phases = self.transitions.calendar.phases_from(time)
        layout = self.layout(formula.variables, first, second, states, phases)
        return self._search(formula, layout, _ACTING).bound > 0

    def check(self) -> None:
        """Refuse a formula that is found to be no rate, whatever the rest of the lattice holds."""
        for first, second, _, _, formula in self.transitions.listed:
            if isinstance(formula, Formula):
                layout = self.layout(formula.variables, first, second)
                if (found := self._search(formula, layout, _FAULTY)).score:
                    raise InputError(self.fault(formula, seen_in(layout, found.sample)))

    def fault(self, formula: Formula, seen: Mapping[Variable, Interval]) -> str:
        """The message for a formula that is no rate, given one range or value for each variable."""
        seen = {v: Interval(*np.ravel(each[:2])) for v, each in seen.items()}
        low, high, _ = interval_of(formula, seen)
        value = "undefined" if np.isnan(low) else f"{low:.6g}" if low == high else "out of range"
        states = ("0", *self.model.species_names)
        values = [f"{v.written(states)} = {x.low:.6g}" for v, x in seen.items() if x.low == x.high]
        where = f" where {', '.join(values)}" if values else ""
        fix = "limit it with max(0, …)" if high < 0 else "limit it with min(…)"
        if np.isnan(low):
            fix = "mind a division by 0, the logarithm of 0, a negative root, and overflow"
        need = f"a rate must be from 0 to {MOST_RATE:g}"
        is_as_written = "".join(formula.rule.split()).endswith("".join(formula.text.split()))
        with_numbers = "" if is_as_written else f", here {shortened(formula.text)},"
        return f"{_quoted(formula)}{with_numbers} is {value}{where}; {need}, so {fix}"


def check_formulas(model: Model, lattice: Lattice, initial: Initial) -> None:
    if isinstance(model, Rules) and any(isinstance(rule.rate, Formula) for rule in model.rules):
        Surroundings.of(model, lattice, initial).check()


def seen_in(layout: Layout, boxes: Boxes) -> dict[Variable, Interval]:
    return {variable: read(reading, boxes) for variable, reading in layout.readings.items()}


def _quoted(formula: Formula) -> str:
    return f'model.rules has "{shortened(formula.rule)}", whose rate'


def _with_ends(boxes: Boxes, axis: int) -> Boxes:
    """Some site has each end of a rate's range, so those get boxes of their own."""
    ends = [boxes.copy(), boxes.copy()]
    for end, copy in enumerate(ends):
        copy[:, axis] = boxes[end, axis]
    return np.dstack([boxes, *ends])[..., np.tile(boxes[0, axis] <= boxes[1, axis], 3)]
