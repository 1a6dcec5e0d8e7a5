"""The binned mean field of `traits`: Dobramysl and Täuber, Phys. Rev. Lett. 110, 048105 (2013).

    da_i/dt = Σ_k f_ik a_k Σ_j λ_kj b_j − μ a_i        db_i/dt = σ Σ_k f_ik b_k − b_i Σ_j λ_ij a_j

f_ik is the chance that a parent in bin k has its offspring in bin i. Well mixed, everyone meets
every site, so quenched disorder enters by its mean: λ_ij = ζ/2 + (1 − ζ)(η_i + η_j)/2.
"""

import math

import numpy as np
from scipy import special

from mpilv.base.errors import InputError
from mpilv.models.initial import Initial
from mpilv.models.traits import Traits
from mpilv.theory.equations import Equations, Levels, Rates
from mpilv.theory.resumable import Unsolved


def bin_centres(bins: int) -> np.ndarray:
    return (np.arange(bins) + 0.5) / bins


def cut_gaussian(centre: float, width: float) -> tuple[float, float]:
    """The mean and variance of a Gaussian that is cut to [0, 1]."""
    if width == 0:
        return centre, 0.0
    low, high = max(0.0, centre - 10 * width), min(1.0, centre + 10 * width)
    nodes, weights = special.roots_legendre(64)
    values = low + (nodes + 1) / 2 * (high - low)
    weights = weights * np.exp(-(((values - centre) / width) ** 2) / 2)
    mean = float(np.average(values, weights=weights))
    return mean, float(np.average((values - mean) ** 2, weights=weights))


def predation_spreads(model: Traits, individuals: float) -> np.ndarray:
    """σ_λ for that sum of the species' variances: as Eq. 1 implies it, and as it was published."""
    sites = cut_gaussian(0.5, model.disorder)[1] if model.disorder_on == "predation" else 0.0
    weight = model.site_weight
    return np.sqrt(weight**2 * sites + (1 - weight) ** 2 * individuals / np.array([4, 2]))


class TraitEquations(Equations, Rates):
    """The state holds the predators' bins, then the prey's."""

    model: Traits

    def __init__(self, model: Traits, efficacies: np.ndarray) -> None:
        self.model = model
        self.efficacies = efficacies
        if model.mutation == 0:
            self._inheritance = np.eye(len(efficacies))
        else:
            distances = np.subtract.outer(efficacies, efficacies) / max(model.mutation, 1e-100)
            weights = np.exp(-(distances**2) / 2)
            self._inheritance = weights / weights.sum(axis=0)
        self._birth, self._death = (
            cut_gaussian(rate, model.disorder)[0] if model.disorder_on == name else rate
            for name, rate in (("birth", model.birth), ("death", model.death))
        )
        own = np.add.outer(efficacies, efficacies) / 2
        self._predation = model.site_weight / 2 + (1 - model.site_weight) * own

    def rates(self, levels: Levels) -> Rates:
        return self

    def start(self, initial: Initial) -> np.ndarray:
        """An efficacy between two bins' centres is shared between them, which keeps its mean."""
        bins = np.arange(len(self.efficacies))
        place = np.interp(initial.efficacy or 0.0, self.efficacies, bins)
        return np.outer(super().start(initial), np.maximum(0, 1 - np.abs(bins - place))).ravel()

    def by_bin(self, states: np.ndarray) -> np.ndarray:
        return states.reshape(*states.shape[:-1], 2, len(self.efficacies))

    def densities(self, states: np.ndarray) -> np.ndarray:
        return self.by_bin(states).sum(axis=-1)

    def moments(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each species' mean η and its standard deviation; NaN for one that is absent."""
        shares = self._shares(states)
        mean = shares @ self.efficacies
        return mean, np.sqrt((shares * (self.efficacies - mean[..., None]) ** 2).sum(axis=-1))

    def histogram(self, state: np.ndarray, bins: int) -> np.ndarray:
        """Each species' probability density of η."""
        counted = (
            np.histogram(self.efficacies, bins, (0, 1), weights=shares)[0]
            for shares in self._shares(state)
        )
        return np.array(list(counted)) * bins

    def _shares(self, states: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.by_bin(states) / self.densities(states)[..., None]

    def change(self, time: float, state: np.ndarray) -> np.ndarray:
        a, b = self.by_bin(state)
        predators = self._inheritance @ (a * (self._predation @ b)) - self._death * a
        prey = self._birth * (self._inheritance @ b) - b * (self._predation @ a)
        return np.concatenate([predators, prey])

    def jacobian(self, time: float, state: np.ndarray) -> np.ndarray:
        a, b = self.by_bin(state)
        inherit, predation = self._inheritance, self._predation
        a_by_a = inherit * (predation @ b) - self._death * np.eye(len(a))
        b_by_b = self._birth * inherit - np.diag(predation @ a)
        return np.block([[a_by_a, (inherit * a) @ predation], [-b[:, None] * predation, b_by_b]])

    def steady_state(self) -> np.ndarray:
        """Given the other species' distribution, each one's own is a leading eigenvector."""
        if self.model.mutation == 0 and len(self.efficacies) > 1:
            raise InputError("without mutation the efficacies stay as they start; set mutation > 0")
        if not (self._birth and self._death):
            raise Unsolved("no_coexistence", "without births or deaths the prey die out")
        predators = prey = np.full(len(self.efficacies), 1 / len(self.efficacies))
        for _ in range(200):
            before = np.concatenate([predators, prey])
            gain, predators = _leading(self._inheritance * (self._predation @ prey))
            risk = self._predation @ predators
            if not risk.all():
                raise Unsolved("no_coexistence", "no prey is ever caught")
            survival, prey = _leading(self._inheritance / risk[:, None])
            if np.abs(np.concatenate([predators, prey]) - before).sum() < 1e-11:
                return np.concatenate(
                    [self._birth * survival * predators, self._death / gain * prey]
                )
        raise Unsolved("not_converged", "the efficacy distributions do not settle")


def _leading(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    values, vectors = np.linalg.eig(matrix)
    place = np.argmax(values.real)
    vector = np.abs(vectors[:, place])
    return float(values[place].real), vector / math.fsum(vector)
