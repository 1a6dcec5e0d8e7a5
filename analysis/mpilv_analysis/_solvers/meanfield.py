"""Trajectories, fixed points and steady states of the rate equations."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.datasets import require, sweep_axes
from mpilv.estimates.points import points_of
from mpilv.job.point import Point
from mpilv.models.initial import Initial
from mpilv.models.model import Model
from mpilv.theory import fixed_points as fixed
from mpilv.theory import trajectories
from mpilv.theory.mass_action import class_shares
from mpilv.theory.resumable import Unsolved
from mpilv.theory.traits import TraitEquations, bin_centres, predation_spreads
from mpilv_analysis._solvers import in_memory

SPECIES = ["predator", "prey"]


def trajectory(
    model: Mapping[str, Any], initial: Mapping[str, Any] | None = None, **survey: Any
) -> xr.Dataset:
    """Integrate a model's rate equations.

    Args:
        model: A dict like a job's `[model]`, of any kind.
        initial: Each species' density at time 0, and `efficacy` for `traits`; by default as on a
            lattice.
        **survey: Keys of a `meanfield` survey, such as the last time `duration`, and `every` for
            the time between samples.

    Returns:
        A dataset with `density`, in individuals per site over `time` (steps) and `species`. For
        `traits` it also has `efficacy_mean` and `efficacy_spread` over the same, and the last
        time's `efficacy_distribution` over `species` and `efficacy`.

    Raises:
        InputError: If a key cannot be used, or the model has no mean field.
        MpilvError: If a density grows without bound.

    Example:
        Logistic growth, which is 1 / (1 + 9 exp(−t)).

        >>> from mpilv_analysis import meanfield
        >>> model = {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 1"]}
        >>> found = meanfield.trajectory(model, {"A": 0.1}, duration=4, every=2)
        >>> found.density.to_pandas().round(4)
        species       A
        time
        0.0      0.1000
        2.0      0.4509
        4.0      0.8585
    """
    return in_memory.run(in_memory.job_of("meanfield", model, survey, initial=initial))


def fixed_points(
    model: Mapping[str, Any],
    initial: Mapping[str, Any] | None = None,
    *,
    time: float = 0,
    **survey: Any,
) -> xr.Dataset:
    """The fixed points of a model's rate equations, and their stability.

    Of a continuum of them, one is listed. Those of models with habitats, or of rules that make one
    species from others, are searched for from 300 guesses, so one could be missed.

    Args:
        model: A dict like a job's `[model]`. "forced" is left unforced.
        initial: Like a job's `[initial]`. It matters only for the `efficacy` of `traits` without
            mutation.
        time: Seasonal values are held at those of this time.
        **survey: `bins` and `habitat_fraction`, as in a `meanfield` survey.

    Returns:
        A dataset over `point`, with `density` (individuals per site) over `species`, the complex
        `eigenvalues` (per step) over `mode` by falling real part, and `stability` in words.

    Raises:
        InputError: If a key cannot be used, or for the kind "reactions".

    Example:
        >>> from mpilv_analysis import meanfield
        >>> points = meanfield.fixed_points({"kind": "seasonal", "capacity": 10})
        >>> for density, stability in zip(points.density.values, points.stability.values):
        ...     print(density.round(2), stability)
        [0. 0.] saddle
        [ 0. 10.] saddle
        [0.82 1.  ] stable focus
    """
    if not 0 <= time < math.inf:
        raise InputError(f"time must be a finite number of at least 0, not {time}")
    point = in_memory.checked("meanfield", model, initial, **survey)
    unforced = point.model
    if point.model.kind == "forced":
        unforced = point.model.unchecked_copy(forcing=0.0)
    equations = trajectories.equations_of(
        unforced, point.initial, point.survey.bins, point.survey.habitat_fraction
    )
    levels = next(levels for end, levels in equations.stretches() if end > time)
    rates = equations.rates(levels)
    states = np.array(fixed.fixed_states(equations, rates))
    eigenvalues = [np.sort_complex(np.linalg.eigvals(rates.jacobian(0, s)))[::-1] for s in states]
    variables = {
        "density": (("point", "species"), equations.densities(states)),
        "eigenvalues": (("point", "mode"), eigenvalues),
        "stability": ("point", [fixed.stability(values) for values in eigenvalues]),
    }
    return xr.Dataset(variables, {"species": list(point.model.species_names)}, dict(levels))


def steady_traits(model: Mapping[str, Any], bins: int = 100) -> xr.Dataset:
    """The steady state of the mean field of `traits`, with mutation.

    Args:
        model: A dict like a job's `[model]`, of the kind "traits".
        bins: How many bins of efficacy, from 2 to 2000.

    Returns:
        A dataset with `density` (individuals per site), `efficacy_mean` and `efficacy_spread` over
        `species`, and the probability density `efficacy_distribution` over `species` and
        `efficacy`. `predation_spread` is σ_λ as Eq. 1 of Dobramysl and Täuber (2013) implies it.
        `published_predation_spread` is their formula, which halves the individuals' variances where
        Eq. 1 quarters them.

    Raises:
        InputError: For another kind of model, or one without mutation.

    Example:
        >>> from mpilv_analysis import meanfield
        >>> steady = meanfield.steady_traits({"kind": "traits", "mutation": 0.1})
        >>> steady[["density", "efficacy_mean", "efficacy_spread"]].to_pandas().round(2)
                  density  efficacy_mean  efficacy_spread
        species
        predator     1.01           0.79             0.14
        prey         1.01           0.19             0.14
    """
    traits = in_memory.checked("meanfield", model, bins=bins).model
    if not traits.has_efficacy:
        raise InputError(f'efficacies belong to kind = "traits", not {traits.kind!r}')
    equations = TraitEquations(traits, bin_centres(bins))
    state = equations.steady_state()
    mean, spread = equations.moments(state)
    implied, published = predation_spreads(traits, (spread**2).sum())
    variables = {
        "density": ("species", equations.densities(state)),
        "efficacy_distribution": (("species", "efficacy"), equations.histogram(state, bins)),
        "efficacy_mean": ("species", mean),
        "efficacy_spread": ("species", spread),
        "predation_spread": implied,
        "published_predation_spread": published,
    }
    return xr.Dataset(variables, {"species": SPECIES, "efficacy": equations.efficacies})


def efficacy_distribution(mutation: float, bins: int = 100) -> xr.DataArray:
    """The steady distribution of the efficacy η in the mean field, when `site_weight` is 0.

    It does not depend on the birth and death rates.

    Args:
        mutation: w_P, the standard deviation of an offspring's η. It must be above 0, and may be
            infinite.
        bins: How many bins of efficacy, from 2 to 2000.

    Returns:
        A probability per unit of η, over `species` and `efficacy` (the bins' centres).

    Raises:
        InputError: If an argument is out of its range.

    Example:
        If offspring are uniform, the predators' efficacy stays so, while selection leaves the prey
        with a low one.

        >>> from mpilv_analysis import meanfield
        >>> meanfield.efficacy_distribution(float("inf"), bins=4).to_pandas().round(2)
        efficacy  0.125  0.375  0.625  0.875
        species
        predator   1.00   1.00   1.00   1.00
        prey       1.47   1.05   0.82   0.67
    """
    return steady_traits({"kind": "traits", "mutation": mutation}, bins).efficacy_distribution


def for_results(results: xr.Dataset) -> xr.DataArray:
    """The mean-field densities for an ensemble's own points, start, times and species.

    Args:
        results: Those of `mpilv.open`, or a selection.

    Returns:
        Individuals per site, over the sweep's axes, `time` (steps) and `species`. Values are NaN
        past a point's last step, and after its mean field blows up.

    Raises:
        InputError: If the results are not an ensemble's with counts, or the model has no mean
            field.

    Example:
        A colony grows more slowly on a lattice, where its offspring crowd each other.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "steps": 4, "initial": {"A": 0.1},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ 1"]}}
        >>> results = mpilv.ensemble(job)
        >>> print(mpilv_analysis.meanfield.for_results(results).values.ravel().round(2))
        [0.1  0.23 0.45 0.69 0.86]
        >>> print(mpilv_analysis.density(results).value.values.ravel().round(2))
        [0.1  0.21 0.35 0.49 0.64]
    """
    require(results)
    if results.attrs.get("kind") != "ensemble" or "time" not in results.coords:
        raise InputError("a mean field is laid over an ensemble's counts; set record.every above 0")
    kept = sweep_axes(results)
    times = np.atleast_1d(results.time.values).astype(float)
    species = list(results.species.values.ravel())
    values = np.full([*(results.sizes[axis] for axis in kept), len(times), len(species)], np.nan)
    order = np.argsort(times)
    for place, at in zip(np.ndindex(values.shape[:-2]), points_of(results), strict=True):
        here, point = at.results, at.job_point
        if point.lattice.dilution:
            raise InputError("the mean field mixes all open sites, and so knows no random dilution")
        rows = order[times[order] <= point.steps]
        shares = class_shares(point.model.landscape, point.lattice.shape, point.lattice.blocked_map)
        densities = densities_at(point.model, _start_of(point, here), times[rows], shares)
        for column, name in enumerate(point.model.species_names):
            if name in species:
                values[place][rows, species.index(name)] = densities[:, column]
    swept = [str(name) for name in results["status"].coords if name != "realization"]
    coords: dict[str, Any] = {name: results[name].variable for name in swept}
    coords |= {"time": np.atleast_1d(results.time.values), "species": species}
    return xr.DataArray(values, coords, [*kept, "time", "species"], "mean_field")


def _start_of(point: Point, results: xr.Dataset) -> Initial:
    initial = point.initial
    if not initial.is_patterned:
        return initial
    try:
        counts = results.counts.sel(time=0, species=list(point.model.species_names))
    except KeyError:
        raise InputError(
            "this start is read from all species' counts at time 0; keep them"
        ) from None
    mean = counts.mean([dim for dim in counts.dims if dim != "species"]) / point.lattice.open_sites
    densities = dict(zip(point.model.species_names, mean.values.tolist(), strict=True))
    return Initial(densities, efficacy=initial.efficacy)


def densities_at(
    model: Model, initial: Initial, times: np.ndarray, shares: list[float] | None = None
) -> np.ndarray:
    equations = trajectories.equations_of(model, initial, 100, shares)
    densities = np.full((len(times), len(model.species_names)), np.nan)
    start = equations.start(initial)
    if np.isfinite(start).all():  # A start read from counts is NaN until a realization is done.
        with contextlib.suppress(Unsolved):
            for passed, states in trajectories.trajectory(equations, start, times):
                densities[passed] = equations.densities(states)
    return densities
