"""(N, r) games with habitats: each of N species preys on the next r.

Mir, Stidham and Pleimling, Phys. Rev. E 105, 054401 (2022). One individual per site, and one pick
per site and step. With X the actor and Y its prey:

    X + Y -> X + 0  (β)     X + 0 -> X + X  (β)     otherwise the two swap.

Species 1 escapes with probability α while its own site is in a habitat, so is killed with β − α.
With named classes, each has its own α.
"""

import functools
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any, Self

from mpilv.lattice.habitats import CHECKERBOARD, HABITATS_HELP, HABITATS_TAKE, Habitats
from mpilv.models.model import CHANGING_RATES, EMPTY, MOST_SPECIES, OnePerSite, Transition, by_class
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, checks_together
from mpilv.schema.tables import (
    Count,
    KeyProblem,
    Probability,
    each_value,
    inside_key,
    number,
    one_of,
    whole_between,
)


def _escape(given: Any) -> float | dict[str, float]:
    if isinstance(given, Mapping) and given.keys() & {"every", "period"}:
        raise ValueError(f"must be a number, or one for each class; {CHANGING_RATES}")
    chance = functools.partial(number, low=0, high=1)
    return each_value(given, chance) if isinstance(given, Mapping) else chance(given)


class Cyclic(OnePerSite):
    kind: str = "cyclic"
    species: Annotated[int, whole_between(2, MOST_SPECIES)] = described(
        3, 'N: the number of species. They are called `"1"` to `"N"`.'
    )
    reach: Count = described(1, "r: each species preys on the next r. It must be below N.")
    predation: Probability = described(
        0.75, "β: the chance that the actor kills or breeds; else the two swap."
    )
    escape: Annotated[float | dict[str, float], Check(_escape)] = described(
        0.0,
        "α ≤ β: the chance that species 1 escapes inside a habitat. With named classes give one "
        "for each, as in `{ forest = 0.3, field = 0 }`.",
        takes="a number from 0 to `predation`, or one for each class",
    )
    actor: Annotated[str, one_of("either", "first")] = described(
        "either", '`"either"` site of a pair may act, or only the one picked `"first"`.'
    )
    on_escape: Annotated[str, one_of("swap", "stay")] = described(
        "swap", 'After an escape the two `"swap"` or `"stay"`.'
    )
    habitats: Habitats = described(CHECKERBOARD, HABITATS_HELP, takes=HABITATS_TAKE)

    STAYS_MIXED = True

    @checks_together
    def _consistent(self) -> Self:
        if self.reach >= self.species:
            raise KeyProblem("reach", f"must be below species ({self.species}), not {self.reach}")
        if isinstance(self.escape, dict):
            with inside_key("escape"):
                self = self.unchecked_copy(escape=self.habitats.for_each_class(self.escape, float))
        elif self.escape and self.habitats.classes:
            example = ", ".join(f"{name} = 0" for name in self.habitats.class_names)
            raise KeyProblem("escape", f"needs a value for each class, as in {{ {example} }}")
        if (most := max(self.escapes)) > self.predation:
            raise KeyProblem("escape", f"must be at most predation ({self.predation}), not {most}")
        return self

    @property
    def escapes(self) -> list[float]:
        """α in each class."""
        names = self.habitats.class_names
        if isinstance(self.escape, dict):
            return [self.escape[name] for name in names]
        return [0.0] * (len(names) - 1) + [self.escape]

    @property
    def species_names(self) -> tuple[str, ...]:
        return tuple(str(number) for number in range(1, self.species + 1))

    @property
    def shared_chance(self) -> float:
        """With few swaps the order decides how many sites are empty, and with many, who moves."""
        return min(0.25 + self.predation, 2.5 - 2 * self.predation)

    def transitions(self) -> Iterator[Transition]:
        for first, second in product(range(self.species + 1), repeat=2):
            if self._acts_on(first, second):
                for actor, target, rates in self._outcomes(first, second):
                    yield Transition(first, second, actor, target, by_class(rates, True))
            elif self.actor == "either" and self._acts_on(second, first):
                for actor, target, rates in self._outcomes(second, first):
                    yield Transition(first, second, target, actor, by_class(rates, False))

    def _acts_on(self, actor: int, target: int) -> bool:
        preys_on = 0 < (target - actor) % self.species <= self.reach
        return actor != EMPTY and (target == EMPTY or preys_on)

    def _outcomes(self, actor: int, target: int) -> list[tuple[int, int, list[float]]]:
        """Each with its rates by the class of the target's site."""
        escapes = self.escapes if target == 1 else [0.0]
        swaps = [1 - self.predation + escape * (self.on_escape == "swap") for escape in escapes]
        success = actor if target == EMPTY else EMPTY
        return [(actor, success, [self.predation - e for e in escapes]), (target, actor, swaps)]
