"""The closed forms of the square-wave model, and how near they come to its orbit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from mpilv.base.errors import InputError
from mpilv.models.forced import SquareWave
from mpilv.models.initial import Initial
from mpilv.theory.resumable import finish
from mpilv_analysis._solvers import in_memory
from mpilv_analysis._solvers.meanfield import SPECIES, densities_at


def closed_forms(model: Mapping[str, Any]) -> xr.Dataset:
    """Equations 4 to 18 of Swailem and Täuber, Phys. Rev. E 107, 064144 (2023).

    Args:
        model: A dict like a job's `[model]`, of the kind "seasonal".

    Returns:
        A dataset with these variables. Densities are individuals per site, and rates per step.

        - For each `season`, its `capacity` K, the densities of `coexistence` (Eq. 4) over
          `species`, their `eigenvalues` (Eq. 6) over `mode`, `critical_predation` λ_c and
          `focus_predation` λ_s.
        - For slow seasons, `slow_density` (Eq. 7) over `species`, and `slow_capacity` (Eq. 9).
          Unequal seasons are weighted by their lengths.
        - For fast seasons, `harmonic_capacity`, and `fast_density` (Eq. 16) over `species`.
        - `fast_slope` α (Eq. 18), `fast_parameter` T √(αλ), and the predators' mean over the low
          season and over the period, `fast_low_mean` (Eq. 14) and `fast_mean`. These four need two
          seasons of equal length, the low one first, and predators that survive.

    Raises:
        InputError: For another kind of model, or a key that cannot be used.

    Example:
        Predators need a rate above μ / K, and fast seasons act like the harmonic mean of K.

        >>> from mpilv_analysis import meanfield
        >>> capacity = {"low": 1, "high": 10, "period": 100}
        >>> forms = meanfield.closed_forms({"kind": "seasonal", "capacity": capacity})
        >>> print(forms.critical_predation.values.round(3), f"{forms.harmonic_capacity:.3f}")
        [0.1  0.01] 1.818
    """
    wave = _square_wave(model)
    birth, death, predation, capacity = wave.birth, wave.death, wave.predation, wave.capacity
    if not (birth and death and predation):
        raise InputError("the closed forms need birth, death and predation above 0")
    # They are written in 1/K, so that K = ∞ needs no special case.
    inverses, lengths = 1 / np.array(capacity.levels), np.array(capacity.lengths)
    prey = death / predation  # Eqs. 4 and 7b

    def predator(inverse: Any) -> Any:
        """Eq. 4. It is negative where predators cannot live."""
        return birth * (1 - prey * inverse) / (predation + birth * inverse)

    damping, critical = birth * prey * inverses / 2, death * inverses
    root = np.emath.sqrt(damping**2 - birth * death * (1 - prey * inverses)).astype(complex)
    fast = np.average(inverses, weights=lengths)
    slow = np.average(inverses, weights=lengths / (predation + birth * inverses))  # Eqs. 8 and 9
    with np.errstate(divide="ignore"):
        variables: dict[str, Any] = {
            "capacity": ("season", list(capacity.levels)),
            "coexistence": (("season", "species"), [(predator(k), prey) for k in inverses]),
            "eigenvalues": (("season", "mode"), np.stack([root - damping, -root - damping], 1)),
            "critical_predation": ("season", critical),
            "focus_predation": ("season", critical / 2 * (1 + math.sqrt(1 + birth / death))),
            "harmonic_capacity": 1 / fast,
            "slow_capacity": 1 / slow,
            "slow_density": ("species", [np.average(predator(inverses), weights=lengths), prey]),
            "fast_density": ("species", [predator(fast), prey]),
        }
    two_equal = len(lengths) == 2 and lengths[0] == lengths[1]
    if two_equal and inverses[0] >= inverses[1] and predator(fast) > 0:
        swing = (inverses[0] - inverses[1]) / 2
        slope = birth * prey * (death + birth) * swing / (predation + birth * fast)
        small = lengths.sum() * math.sqrt(slope * predation)
        variables |= {"fast_slope": slope, "fast_parameter": small}
        variables["fast_low_mean"], variables["fast_mean"] = _fast_means(predator(fast), small)
    return xr.Dataset(variables, {"species": SPECIES})


@np.errstate(over="ignore")
def _fast_means(amplitude: float, small_parameter: float) -> tuple[float, float]:
    """The mean of Eq. 13 over the low season, which is Eq. 14, and over the whole period."""
    if not (x := small_parameter / math.sqrt(32)):
        return amplitude, amplitude
    low = amplitude * math.sqrt(math.pi) / 2 * np.exp(x * x) * special.erf(x) / x
    return low, (low + amplitude * special.dawsn(x) / x) / 2


def fast_switching(model: Mapping[str, Any]) -> xr.Dataset:
    """One period of the fast-switching solution, beside the true periodic orbit.

    The solution is Eqs. 11 and 13 of Swailem and Täuber, Phys. Rev. E 107, 064144 (2023).

    Args:
        model: A dict like a job's `[model]`, of the kind "seasonal", with a `capacity` of `low`,
            `high` and `period`.

    Returns:
        A dataset with the densities `approximate` and `exact`, over `time` (steps) and `species`.
        `error` is their root-mean-square difference over the mean, for each species, and
        `fast_parameter` is T √(αλ), which should be small.

    Raises:
        InputError: For another model, or one whose predators die out.
        MpilvError: If no periodic orbit is found.

    Example:
        The approximation is good for a short period, and poor for a long one.

        >>> from mpilv_analysis import meanfield
        >>> for period in (2, 40):
        ...     capacity = {"low": 1, "high": 10, "period": period}
        ...     found = meanfield.fast_switching({"kind": "seasonal", "capacity": capacity})
        ...     print(period, found.error.values.round(3))
        2 [0. 0.]
        40 [0.109 0.172]
    """
    from mpilv.theory.shooting import find_orbit  # It alone needs the compiler.

    wave, forms = _square_wave(model), closed_forms(model)
    if "fast_slope" not in forms:
        raise InputError(
            "the fast-switching solution needs capacity = { low, high, period }, "
            "and a predation rate at which predators survive"
        )
    half, slope = wave.capacity.lengths[0], forms["fast_slope"].item()
    times, (predator, prey) = np.linspace(0, 2 * half, 201), forms["fast_density"].values
    sign, since = np.where(times <= half, 1, -1), np.where(times <= half, times, times - half)
    exponent = sign * wave.predation * slope * since * (half - since) / 2
    approximate = np.c_[predator * np.exp(exponent), prey - sign * slope * (since - half / 2)]
    orbit = finish(find_orbit(wave, 0.0, 1, None))
    exact = densities_at(wave, Initial(dict(zip(SPECIES, orbit.start, strict=True))), times)
    error = np.sqrt(((exact - approximate)[1:] ** 2).mean(axis=0)) / exact[1:].mean(axis=0)
    variables = {
        "approximate": (("time", "species"), approximate),
        "exact": (("time", "species"), exact),
        "error": ("species", error),
        "fast_parameter": forms["fast_parameter"],
    }
    return xr.Dataset(variables, {"time": times, "species": SPECIES})


def _square_wave(model: Mapping[str, Any]) -> SquareWave:
    parsed = in_memory.checked("meanfield", model).model
    if not isinstance(parsed, SquareWave):
        raise InputError(f'the closed forms are those of kind = "seasonal", not {parsed.kind!r}')
    return parsed
