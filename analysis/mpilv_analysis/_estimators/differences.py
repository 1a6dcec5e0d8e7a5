"""How far an estimate differs between scenarios, whose runs may be paired."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates import jobs
from mpilv.estimates.bundles import bundles_of
from mpilv.estimates.counting import TALLIES, BiasWarning
from mpilv.estimates.datasets import is_weighted, labels, require, sweep_axes
from mpilv.estimates.tables import NoAnswer
from mpilv.schema.tables import suggestion
from mpilv_analysis._estimators.extinction import (
    extinction_probability,
    extinction_risk,
    first_extinction,
    survival,
)
from mpilv_analysis._estimators.occupancy import occupancy
from mpilv_analysis._estimators.sweeps import axis_named, axis_suggestion

GROUPS = 64
_SHARES = (extinction_probability, extinction_risk, first_extinction, survival, occupancy)
_LOADED_BYTES = 2**27


def difference(
    results: xr.Dataset,
    estimator: Callable[..., xr.Dataset],
    minus: str | int | Mapping[str, str | float],
    **options: object,
) -> xr.Dataset:
    """An estimate in each scenario, less that in one of them.

    With `common_random_numbers` the error is the paired one: the estimator is tried without each of
    up to 64 groups of realizations, or of bundles, which shows how the two estimates are
    correlated. Otherwise they are taken as independent.

    Args:
        results: Those of `mpilv.open`, or a selection.
        estimator: One that answers at each sweep point, such as `extinction_probability`,
            `extinction_time` or `late_density`.
        minus: The name of the case to subtract; or a label of any sweep axis, as in
            `{"model.birth": 0.2}`.
        **options: The estimator's keywords.

    Returns:
        The differences, as `value` ± `error` by the other labels of that axis, and the
        `correlation` of the two estimates. `runs` is the smaller of theirs, and a tally the larger.

    Raises:
        InputError: If there is no such case or no other one, or if the estimator raises it.

    Example:
        Both scenarios meet the same good and bad years, so their difference is known better than
        either.

        >>> import mpilv, mpilv_analysis
        >>> death = {"low": 0.1, "high": 0.7, "period": 10, "random": True}
        >>> job = {"seed": 1, "realizations": 32, "steps": 40, "common_random_numbers": True,
        ...        "lattice": {"shape": [32, 32]}, "initial": {"A": 0.5},
        ...        "model": {"kind": "rules", "species": ["A"], "rates": {"b": 1, "d": death},
        ...                  "rules": ["A + 0 -> A + A @ b", "A -> 0 @ d"]},
        ...        "sweep": {"case": [{"name": "today"}, {"name": "fed", "model.rates.b": 1.1}]}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.late_density(results).error.values.round(3).ravel().tolist()
        [0.034, 0.028]
        >>> gain = mpilv_analysis.difference(results, mpilv_analysis.late_density, "today")
        >>> gain.sel(species="A")[["value", "error"]].reset_coords(drop=True).to_pandas().round(3)
              value  error
        case
        fed   0.071  0.008
    """
    require(results)
    axis, place = _baseline(results, minus)
    estimate = estimator(results, **options)
    if "value" not in estimate or estimate["value"].sizes.get(axis) != results.sizes[axis]:
        raise InputError(f"this needs an estimate at each label of {axis}")
    one, other = estimate.drop_isel({axis: place}), estimate.isel({axis: place}, drop=True)
    is_paired = bool(jobs.job_table(results).get("common_random_numbers"))
    correlation = xr.zeros_like(one["value"])
    if is_paired:
        again = functools.partial(estimator, **options)
        correlation += _correlation(results, again, estimate, axis, place)

    value = one["value"] - other["value"]
    runs = np.minimum(one["runs"], other["runs"])
    trusted = correlation
    if estimator in _SHARES and not is_weighted(results):
        # Few pairs, or none, may have ended differently. This is Newcombe's allowance for that.
        allowance = 1 / (2 * runs**2 * one["error"] * other["error"])
        trusted = np.fmax(correlation - allowance, np.minimum(correlation, 0))
    # Each end combines the reaches of the two intervals, and so keeps their skew: Newcombe,
    # Statist. Med. 17, 2635 (1998).
    down = _combined(one["value"] - one["low"], other["high"] - other["value"], trusted)
    up = _combined(one["high"] - one["value"], other["value"] - other["low"], trusted)
    found: dict[str, object] = {
        "value": value,
        "error": _combined(one["error"], other["error"], correlation),
    }
    found |= {"low": value - down, "high": value + up, "runs": runs}
    found["correlation"] = correlation.where(value.notnull())
    if "problem" in estimate:
        found["problem"] = one["problem"].where(one["problem"] != "", other["problem"])
    found |= {key: np.maximum(one[key], other[key]) for key in TALLIES if key in estimate}
    label = results[axis].values[place]
    baseline = label if isinstance(label, str) and axis == "case" else f"{axis} = {label}"
    name = f"{estimate.attrs.get('name', 'value')} minus {baseline}"
    return xr.Dataset(found, attrs=estimate.attrs | {"name": name, "paired": int(is_paired)})


def _baseline(results: xr.Dataset, minus: object) -> tuple[str, int]:
    """The sweep axis that `minus` names, and its place on it."""
    chosen = dict(minus) if isinstance(minus, Mapping) else {"case": minus}
    if len(chosen) != 1 or not (axes := sweep_axes(results)):
        raise InputError("a difference needs a [sweep], and one label of it to subtract")
    [(key, label)] = chosen.items()
    if not (axis := axis_named(key, axes)):
        raise InputError(f"the sweep has no axis '{key}'; {axis_suggestion(key, axes)}")
    known = results[axis].values.tolist()
    places = [k for k, each in enumerate(known) if each == label or str(each) == str(label)]
    if not places:
        raise InputError(f"{axis} has no '{label}'; {suggestion(str(label), [*map(str, known)])}")
    if len(known) < 2:
        raise InputError(f"a difference needs another {axis} beside '{label}'")
    return axis, places[0]


def _combined(one: xr.DataArray, other: xr.DataArray, correlation: xr.DataArray) -> xr.DataArray:
    """The scatter of a difference, from those of its terms."""
    variance = (one - other) ** 2 + 2 * (1 - correlation) * one * other
    return (variance**0.5).where(np.isfinite(one + other), one + other)


def _correlation(
    results: xr.Dataset,
    estimator: Callable[[xr.Dataset], xr.Dataset],
    estimate: xr.Dataset,
    axis: str,
    place: int,
) -> xr.DataArray:
    """Of each estimate with that at `place`, by the jackknife; 0 where that gives none."""
    numbers = labels(results, "realization")
    units = bundles_of(numbers, np.ones(len(numbers), bool)) if jobs.is_bundled(results) else None
    groups = (np.arange(len(numbers)) if units is None else units) % GROUPS
    results = results.compute() if results.nbytes <= _LOADED_BYTES else results
    whole, status, count = estimate["value"], results["status"], groups.max() + 1
    along = whole.get_axis_num(axis)
    sums, squares, products = np.zeros((3, *whole.shape))
    for group in range(count if count > 2 else 0):  # Any two would seem fully correlated.
        kept = xr.DataArray(groups != group, dims="realization")
        shift = np.full(whole.shape, np.nan)
        with contextlib.suppress(NoAnswer), warnings.catch_warnings():
            warnings.simplefilter("ignore", BiasWarning)
            found = estimator(results.assign(status=status.where(kept, 0)))["value"]
            shift = found.reindex_like(whole).values - whole.values
        sums += shift
        squares += shift**2
        products += shift * shift.take([place], along)
    covariance = products - sums * sums.take([place], along) / count
    variance = squares - sums**2 / count
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = covariance / np.sqrt(variance * variance.take([place], along))
    known = np.where(np.isfinite(correlation), correlation.clip(-1, 1), 0)
    return whole.copy(data=known).drop_isel({axis: place})
