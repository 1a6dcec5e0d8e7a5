"""The mean field of a model with one individual per site, from the table that its kernel runs.

A transition happens at its rate times the densities of its two states. Where habitats change a
rate, the sites of each class are a population, and these mix, as on a well-mixed lattice.
There `q` and `p` in a formula are both the density.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from mpilv.base.rows import blocks, rows_per_block
from mpilv.base.wording import shortened
from mpilv.lattice.habitats import Habitats
from mpilv.models.formula import Formula, Named
from mpilv.models.initial import Initial
from mpilv.models.model import ALONE, EMPTY, MOST_RATE, OnePerSite, Transition
from mpilv.store.inputs import InputArray
from mpilv.theory.equations import Equations, Levels, LotkaVolterra, Rates

_STIFF_RATE = 50.0
_STEP = 2.0**-18  # of a density, for the slope of a formula


def class_shares(
    habitats: Habitats, shape: Sequence[int] | None = None, blocked: InputArray | None = None
) -> list[float]:
    """Each class's share of the sites that are not blocked.

    Without a `shape`, that of a square lattice which the pattern divides evenly.
    """
    if not (array := habitats.file or blocked):
        return two_shares(_pattern_share(habitats, shape))
    sites = np.zeros(len(habitats.class_names), np.int64)
    for first, end in blocks(0, array.shape[0], rows_per_block(array.shape)):
        classes = habitats.class_rows(array.shape, first, end)
        counted = classes[blocked.rows(first, end) == 0] if blocked else classes.ravel()
        sites += np.bincount(counted, minlength=len(sites))
    shares = (sites / sites.sum()).tolist()
    return shares if habitats.classes else two_shares(shares[1])


def two_shares(inside: float) -> list[float]:
    """Those of the outside and the inside."""
    return [1 - inside, inside]


def _pattern_share(habitats: Habitats, shape: Sequence[int] | None) -> float:
    if not habitats.blocks:
        return 0.0
    shape = shape or (habitats.blocks, habitats.blocks)
    even_shares = (
        np.diff(habitats.block_edges(shape[axis]))[::2].sum() / shape[axis]
        for axis in habitats.patterned_axes(shape)
    )
    return float(1 + math.prod(2 * share - 1 for share in even_shares)) / 2


def _finite(values: np.ndarray) -> np.ndarray:
    """An integrator may try states at which a formula is undefined. `fault` tells if one counts."""
    return np.where(np.isfinite(values), values, 0)


def _of_pairs(model: OnePerSite) -> Iterator[Transition]:
    """With each transition of one site beside each state of a neighbour."""
    for each in model.transitions():
        if each.second != ALONE:
            yield each
        else:
            states = range(len(model.species_names) + 1)
            yield from (each._replace(second=state, new_second=state) for state in states)


class MassAction(Rates):
    """The state holds each place's species in turn, per site of the whole lattice."""

    def __init__(self, model: OnePerSite, shares: dict[int, float], levels: Levels) -> None:
        species = len(model.species_names)
        self._size = species * len(shares)
        self._shares = np.array(list(shares.values()))

        def entry(place: int, state: int) -> int:
            return self._size + place if state == EMPTY else place * species + state - 1

        terms: dict[tuple[int, int, int, int], float] = {}
        # Each formula with its two classes. A term's rate is multiplied by one, or by the 1 after.
        self._formulas: dict[tuple[Formula, int, int], int] = {}
        self._model, self._levels = model, levels
        for (here, habitat), (there, other_habitat) in product(enumerate(shares), repeat=2):
            for first, second, new_first, new_second, given in _of_pairs(model):
                pair = entry(here, first), entry(there, second)
                if isinstance(given, Formula):
                    case = given, habitat, other_habitat
                    rate, factor = 1.0, self._formulas.setdefault(case, len(self._formulas))
                else:
                    rate, factor = model.level(given, habitat, other_habitat, levels), -1
                # Counted in whole individuals first, so that swaps cancel exactly.
                gains = Counter([entry(here, new_first), entry(there, new_second)])
                gains.subtract(pair)
                for target, gain in gains.items():
                    if gain and rate and target < self._size:
                        key = (target, min(pair), max(pair), factor)
                        terms[key] = terms.get(key, 0.0) + gain * rate
        columns = np.array(list(terms), int).reshape(-1, 4).T
        self._target, self._first, self._second, self._factor = columns
        self._rate = np.array(list(terms.values()))
        even = np.repeat(self._shares / (species + 1), species)
        self.stiff = np.abs(self._rates(even)).max(initial=0) > _STIFF_RATE
        names = np.append(np.arange(self._size) % species, [-1] * len(shares))
        own = names[self._target]
        self._self_made = ((own == names[self._first]) | (own == names[self._second])).all()
        if self._self_made:  # A rare species can only come back from its own remnant.
            self.negligible = 1e-290

    def _with_empty(self, state: np.ndarray) -> np.ndarray:
        occupied = state.reshape(len(self._shares), -1).sum(axis=1)
        return np.concatenate([state, self._shares - occupied])

    def _factors(self, densities: np.ndarray) -> np.ndarray:
        """By formula, for the densities of the empty sites and the species along the first axis."""
        factors = np.ones((len(self._formulas) + 1, *densities.shape[1:]))
        for (formula, *classes), number in self._formulas.items():
            values = {
                v: self._levels[self._model.season_name(v.name, classes[v.place])]
                if isinstance(v, Named)
                else (*densities, 1.0)[v.state]
                for v in formula.variables
            }
            factors[number] = formula.value(values)
        return factors

    def _densities(self, state: np.ndarray) -> np.ndarray:
        by_species = state.reshape(len(self._shares), -1).sum(axis=0)
        return np.clip([1 - by_species.sum(), *by_species], 0, 1)

    def _rates(self, state: np.ndarray) -> np.ndarray:
        if not self._formulas:
            return self._rate
        return self._rate * _finite(self._factors(self._densities(state)))[self._factor]

    def fault(self, state: np.ndarray) -> str | None:
        if not self._formulas:
            return None
        full, factors = self._with_empty(state), self._factors(self._densities(state))
        counted = self._factor[(full[self._first] > 0) & (full[self._second] > 0)]
        for (formula, *_), number in self._formulas.items():
            if not 0 <= factors[number] <= MOST_RATE and number in counted:
                return f'the rate of "{shortened(formula.rule)}" is {factors[number]:.6g}'
        return None

    def change(self, time: float, state: np.ndarray) -> np.ndarray:
        full = self._with_empty(state)
        flows = self._rates(state) * full[self._first] * full[self._second]
        return np.bincount(self._target, flows, self._size).astype(float)

    def jacobian(self, time: float, state: np.ndarray) -> np.ndarray:
        full, rates = self._with_empty(state), self._rates(state)
        slopes = np.concatenate([rates * full[self._second], rates * full[self._first]])
        places = (self._target * len(full) + [self._first, self._second]).ravel()
        matrix = np.bincount(places, slopes, self._size * len(full)).reshape(self._size, -1)
        by_empty = np.repeat(matrix[:, self._size :], self._size // len(self._shares), axis=1)
        jacobian = (matrix[:, : self._size] - by_empty).astype(float)
        if self._formulas:
            flows = self._rate * full[self._first] * full[self._second]
            by_species = flows[:, None] * self._slopes(self._densities(state))[self._factor]
            np.add.at(jacobian, self._target, np.tile(by_species, len(self._shares)))
        return jacobian

    def _slopes(self, densities: np.ndarray) -> np.ndarray:
        """Of the factors, as a species replaces empty sites. No difference leads below 0."""
        steps = _STEP * np.eye(len(densities))
        at, near, far = (self._factors(densities[:, None] + k * steps) for k in range(3))
        slopes = _finite((4 * near - 3 * at - far) / (2 * _STEP))
        return np.asarray(slopes[:, 1:] - slopes[:, :1])

    def simplest(self) -> Rates:
        """In Lotka-Volterra form if every species' change is proportional to its density."""
        if len(self._shares) > 1 or not self._self_made or self.stiff or self._formulas:
            return self
        coupling = np.zeros((self._size, self._size + 1))
        np.add.at(coupling, (self._target, self._first + self._second - self._target), self._rate)
        on_empty = coupling[:, -1:]
        return LotkaVolterra(np.hstack([on_empty, coupling[:, :-1] - on_empty]))


class MassActionEquations(Equations):
    model: OnePerSite

    def __init__(self, model: OnePerSite, shares: Sequence[float]) -> None:
        """`shares` has each class's share of the sites."""
        self.model = model
        self.shares = {habitat: share for habitat, share in enumerate(shares) if share}
        if not model.differs_by_class():
            self.shares = {next(iter(self.shares)): 1.0}

    def rates(self, levels: Levels) -> Rates:
        return MassAction(self.model, self.shares, levels).simplest()

    def start(self, initial: Initial) -> np.ndarray:
        return np.outer(list(self.shares.values()), super().start(initial)).ravel()

    def densities(self, states: np.ndarray) -> np.ndarray:
        shape = (*states.shape[:-1], len(self.shares), len(self.model.species_names))
        return states.reshape(shape).sum(axis=-2)
