"""A formula's rate for each neighbourhood, where those are few."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.models.formula import ANY_STATE, LATTICE, OTHER, OWN, Count, Formula, Named
from mpilv.models.formulas.intervals import Interval, interval_of
from mpilv.models.formulas.surroundings import Surroundings, is_rate, seen_in


class Tabulation:
    """Gives an entry to each neighbourhood that some formulas can tell from the others.

    The entry is the sum of `weights[OWN, state]` over the picked site's neighbours, and of
    `weights[OTHER, state]` over those of its partner. Each count is one digit of it, unless it
    follows from the others. So Glauber's rule on a full square lattice has five entries.
    """

    def __init__(
        self, surroundings: Surroundings, formulas: Iterable[Formula], most: int = 0
    ) -> None:
        """It takes no time whatever the `size`, which is infinite if a rate differs by site.

        A digit holds the counts of any open site, and those up to `most`.
        """
        self._surroundings, states = surroundings, surroundings.states
        variables = list(dict.fromkeys(v for formula in formulas for v in formula.variables))
        self._counts = [v for v in variables if isinstance(v, Count) and v.place != LATTICE]
        self.digits: list[Count] = []  # the lowest first
        for place in (OWN, OTHER):
            own = [v for v in self._counts if v.place == place]
            named = sorted(states & {v.state for v in own})
            needs_total = any(v.is_share or v.state == ANY_STATE for v in own)
            if own and len(surroundings.degrees) == 1:
                named = named[: len(states) - 1]
            elif needs_total and len(named) < len(states):
                named.append(ANY_STATE)
            self.digits += [Count(place, state, False) for state in named]
        self.base = max(surroundings.degrees[-1], most) + 1 if self.digits else 1
        by_site = any(isinstance(v, Named) and v.by_site for v in variables)
        self.size: float = math.inf if by_site else self.base ** len(self.digits)

    @property
    def weights(self) -> np.ndarray:
        """By place and state. Where there is no neighbour, add nothing."""
        weights = np.zeros((2, self._surroundings.transitions.states), np.int64)
        for k, (place, state, _) in enumerate(self.digits):
            weights[place, slice(None) if state == ANY_STATE else state] += self.base**k
        return weights

    def _values(
        self, formula: Formula, first: int, second: int, classes: tuple[int, int]
    ) -> tuple[np.ndarray, dict[Any, Any]]:
        """Which entries can occur; and by phase and those, the variables other than `p`."""
        surroundings, size = self._surroundings, int(self.size)
        layout = surroundings.layout([*self._counts, *self.digits], first, second)
        boxes = layout.space.boxes().repeat(size, axis=2)
        for k, digit in enumerate(self.digits):
            count, ends = (
                np.arange(size) // self.base**k % self.base,
                boxes[:, layout.readings[digit].axis],
            )
            ends[:] = np.maximum(ends[0], count), np.minimum(ends[1], count)
        occurs = layout.space.tighten(boxes)
        seen = seen_in(layout, boxes[..., occurs])
        values: dict[Any, Any] = {}
        for v in formula.variables:
            if isinstance(v, Named):
                values[v] = surroundings.ranges(v.name)[0, :, classes[v.place], None]
            elif v in seen:
                values[v] = seen[v].low
        return occurs, values

    def bounds(
        self,
        formula: Formula,
        first: int,
        second: int,
        classes: tuple[int, int],
        shares: Mapping[Count, Interval],
    ) -> np.ndarray:
        """The least and the greatest rate, by phase, range of `shares` and entry.

        They are 0 and infinite where it may be no rate.
        """
        occurs, values = self._values(formula, first, second, classes)
        seen = {v: Interval(x, x) for v, x in values.items()}
        seen |= {
            v: Interval(x.low[:, None, None], x.high[:, None, None]) for v, x in shares.items()
        }
        low, high, doubt = interval_of(formula, seen)
        is_sure, ranges = is_rate(low) & is_rate(high) & ~doubt, next(iter(shares.values())).low
        bounds = np.zeros((2, len(ranges), self._surroundings.transitions.phases, len(occurs)))
        bounds[0][..., occurs] = np.where(is_sure, low, 0)
        bounds[1][..., occurs] = np.where(is_sure, high, np.inf)
        return bounds.swapaxes(1, 2)

    def rates(
        self, formula: Formula, first: int, second: int, classes: tuple[int, int] = (0, 0)
    ) -> np.ndarray:
        """By phase and entry, for a pair of those states and classes; 0 where it cannot occur."""
        surroundings, size = self._surroundings, int(self.size)
        occurs, values = self._values(formula, first, second, classes)
        rates = np.zeros((surroundings.transitions.phases, size))
        rates[:, occurs] = formula.value(values)
        if not (is_valid := is_rate(found := rates[:, occurs])).all():
            at = {v: np.broadcast_to(x, found.shape)[~is_valid][0] for v, x in values.items()}
            raise InputError(
                surroundings.fault(formula, {v: Interval(x, x) for v, x in at.items()})
            )
        return rates
