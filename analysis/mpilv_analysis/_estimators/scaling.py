"""How an estimate changes along its sweep: crossings between sizes, and laws that are fitted.

These take estimates, whose errors are already over runs, bundles or weighted ensembles.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from mpilv.base.errors import InputError
from mpilv.estimates.counting import TALLIES
from mpilv.estimates.intervals import NORMAL
from mpilv.estimates.tables import NoAnswer, Table, or_problem
from mpilv.estimates.tables import estimate as estimated
from mpilv_analysis._estimators import sweeps
from mpilv_analysis._estimators.thresholds import crossings, sides


def size_crossing(
    estimate: xr.Dataset, *, along: str | None = None, between: str | None = None
) -> xr.Dataset:
    """The values along a sweep at which the curves of successive sizes cross.

    Those of the "ratio" or "binder" of `moments` cross near a critical point, and ever nearer as
    the sizes grow. A crossing is interpolated linearly between swept values at which the curves are
    clearly in either order, so the sweep must be fine enough for them to be straight in between.

    Args:
        estimate: What an estimator returned, or a selection from it.
        along: The swept number that runs along the curves; by default the first but `between`.
        between: The one that tells the sizes; by default `lattice.shape`, or else the only one that
            takes whole numbers.

    Returns:
        Values of `along`, as `value` ± `error` over the estimate's other dimensions and `crossing`,
        which counts from 1. Each pair of sizes has the label of the larger. `problem` says why a
        value is missing. The curves meet at `level` ± `level_error`, between the swept values
        `after` and `before`.

    Example:
        The contact process has its threshold at 1.6488.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> A + A @ birth", "A -> 0 @ 1"]
        >>> sweep = {"lattice.shape": [[8, 8], [16, 16]], "model.rates.birth": [1.55, 1.65, 1.75]}
        >>> job = {"seed": 1, "realizations": 1000, "steps": 100, "stop": "any", "sweep": sweep,
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules},
        ...        "initial": {"A": 1}}
        >>> ratio = mpilv_analysis.moments(mpilv.ensemble(job), of="A").sel(quantity="ratio")
        >>> found = mpilv_analysis.size_crossing(ratio).squeeze()
        >>> print(f"{found.value:.2f} ± {found.error:.2f}, where the ratio is {found.level:.2f}")
        1.64 ± 0.01, where the ratio is 1.34
    """
    sizes, number = sweeps.sizes_and_other(_checked(estimate), between, along)
    order = np.argsort(sizes.values)
    larger = estimate.isel({sizes.dim: order[1:]})
    smaller = estimate.isel({sizes.dim: order[:-1]}).assign_coords(larger.coords)
    # Where nothing varies, as where all runs have died out, the curves coincide without crossing.
    gap = larger[[key for key in TALLIES if key in estimate]].assign(
        value=larger["value"] - smaller["value"],
        error=np.hypot(larger["error"], smaller["error"]),
        runs=np.minimum(larger["runs"], smaller["runs"]),
    )
    gap = sides(gap.assign(units=np.minimum(_units(larger), _units(smaller))))
    found = crossings(gap, number, "the curves of two sizes do not clearly cross")
    curves = [number.as_axis(each).sortby(number.name) for each in (smaller, larger)]
    levels = np.full((2, *found["value"].shape), np.nan)
    for place in np.argwhere(found["value"].notnull().values):
        index = dict(zip(found["value"].dims, place, strict=True))
        pair = (each.isel(index, missing_dims="ignore") for each in curves)
        levels[:, *place] = _level(found.isel(index), number.name, *pair)
    dims = found["value"].dims
    return found.assign(level=(dims, levels[0]), level_error=(dims, levels[1]))


def _units(estimate: xr.Dataset) -> xr.DataArray:
    """How many independent things stand behind each error, as the interval's width shows."""
    freedoms = np.geomspace(1e4, 1, 200)
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = (estimate["high"] - estimate["low"]) / (2 * estimate["error"])
    units = 1 + np.interp(factor.values, stdtrit(freedoms, 0.975), freedoms)
    return factor.copy(data=units).fillna(estimate["runs"])


def _level(crossing: xr.Dataset, along: str, *curves: xr.Dataset) -> tuple[float, float]:
    """Where two lines meet, the height is their mean, each weighted by the other's slope."""
    places = [crossing[key].item() for key in ("after", "value", "before")]
    known = [curve.dropna(along, subset=["value"]) for curve in curves]
    values, errors = (
        np.array([np.interp(places, curve[along], curve[key]) for curve in known])
        for key in ("value", "error")
    )
    rises = values[:, 2] - values[:, 0]
    weights = rises[::-1] * [1, -1] / (rises[1] - rises[0])
    return weights @ values[:, 1], math.hypot(*(weights * errors[:, 1]))


def power_law(estimate: xr.Dataset, *, along: str | None = None, origin: float = 0) -> xr.Dataset:
    """A fit of amplitude · |x − origin|^exponent, along a swept number x.

    It is a straight line through the logarithms, weighted by their errors. Points without a value
    are skipped, and those that the law should not hold for are to be left out with `.sel`. If
    `chi_squared` exceeds `freedom`, the errors grow by the root of their ratio; if it does so by
    far, the law does not hold.

    Args:
        estimate: What an estimator returned, or a selection from it.
        along: The swept number; by default the first. `lattice.shape` stands for the side.
        origin: Where x counts from, such as a critical point.

    Returns:
        `value` ± `error` over the estimate's other dimensions and `parameter`, which is "exponent"
        or "amplitude". `runs` are the fewest of any point, `chi_squared` has its degrees of
        `freedom`, and `problem` says why a value is missing.

    Example:
        A lifetime is the inverse of the death rate.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 200, "steps": 10_000, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ death"]},
        ...        "initial": {"single": "A"}, "stop": "any", "record": {"every": 0},
        ...        "sweep": {"model.rates.death": [0.002, 0.008, 0.032]}}
        >>> times = mpilv_analysis.extinction_time(mpilv.ensemble(job)).sel(quantity="mean")
        >>> mpilv_analysis.power_law(times)[["value", "error"]].to_pandas().round(2)
                   value  error
        parameter
        exponent   -1.05   0.04
        amplitude   0.77   0.16
    """
    return _fits(estimate, along, power_of(origin))


def exponential_law(
    estimate: xr.Dataset, *, along: str | None = None, power: float = 1
) -> xr.Dataset:
    """A fit of amplitude · exp(rate · x^power), along a swept number x.

    It is made as for `power_law`. A lifetime that grows exponentially with the area of a square
    lattice has `power=2` along its side.

    Args:
        estimate: What an estimator returned, or a selection from it.
        along: The swept number; by default the first. `lattice.shape` stands for the side.
        power: Of x. It is given, and not fitted.

    Returns:
        What `power_law` does, with the `parameter` "rate" in place of "exponent".

    Example:
        A share exp(−10 · death) is left after 10 steps.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 16, "steps": 10, "initial": {"A": 1},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ death"]},
        ...        "sweep": {"model.rates.death": [0.1, 0.2, 0.3]}}
        >>> left = mpilv_analysis.density(mpilv.ensemble(job)).sel(species="A", time=10)
        >>> mpilv_analysis.exponential_law(left)[["value", "error"]].to_pandas().round(2)
                   value  error
        parameter
        rate      -10.02   0.04
        amplitude   1.00   0.01
    """
    return _fits(estimate, along, exponential_of(power))


class Law(NamedTuple):
    """ln y = ln amplitude + slope · straightened(x)."""

    name: str
    slope: str
    straightened: Callable[[np.ndarray], np.ndarray]

    @property
    def coords(self) -> dict[str, list[str]]:
        return {"parameter": [self.slope, "amplitude"]}


def power_of(origin: float) -> Law:
    if not math.isfinite(origin):
        raise InputError(f"origin must be a finite number, not {origin}")
    return Law("power law", "exponent", lambda x: np.log(np.abs(x - origin)))


def exponential_of(power: float) -> Law:
    if not (math.isfinite(power) and power):
        raise InputError(f"power must be a finite number other than 0, not {power}")
    return Law("exponential law", "rate", lambda x: x**power)


def _checked(estimate: xr.Dataset) -> xr.Dataset:
    needed = {"value", "error", "low", "high", "runs"}
    if not isinstance(estimate, xr.Dataset) or not needed <= set(estimate):
        raise InputError("expected an estimate, such as moments(results), or a selection from it")
    return estimate


def _fits(estimate: xr.Dataset, along: str | None, law: Law) -> xr.Dataset:
    if along in _checked(estimate).dims and along in sweeps.WITHIN_A_POINT:
        raise InputError(f"a fit needs independent points, and those along {along} share runs")
    number = sweeps.number_named(sweeps.numbers_in(estimate), along)

    def fit(line: xr.Dataset) -> Table:
        runs = line["runs"].max().item()
        found = or_problem(law.name, law.coords, runs, _fit, line, number, law)
        quality = {key: found.columns.get(key, np.nan) for key in ("chi_squared", "freedom")}
        return found.adding(**quality).tallied(sweeps.worst_tallies(line))

    return sweeps.over_lines(estimate, number.dim, fit)


@np.errstate(all="ignore")
def _fit(line: xr.Dataset, number: sweeps.SweptNumber, law: Law) -> Table:
    known = line["value"].notnull().values
    y, error, runs = (line[key].values[known] for key in ("value", "error", "runs"))
    x = law.straightened(swept := number.values[known].astype(float))
    if (unfit := ~np.isfinite(x) | (y <= 0)).any():
        place = f"{y[unfit][0]:g} at {number.name} = {swept[unfit][0]:g}"
        raise NoAnswer(f"no {law.name} passes through {place}; leave that point out")
    if len(set(x)) < 2:
        raise NoAnswer(f"fewer than two values of {number.name} have an estimate")
    spread = error / y
    # A point whose runs all agree is no more certain than the best of the others.
    spread = np.maximum(spread, spread[spread > 0].min(initial=np.inf))
    weights = 1 / spread if np.isfinite(spread).all() else np.ones(len(y))
    centre = np.average(x, weights=weights**2)
    to_slope = weights**2 * (x - centre) / (weights**2 @ (x - centre) ** 2)
    linear = np.array([to_slope, weights**2 / (weights**2).sum() - centre * to_slope])
    slope, intercept = fitted = linear @ np.log(y)
    spread = np.where(np.isinf(spread), 0, spread)
    chi_squared, freedom = (((np.log(y) - intercept - slope * x) / spread) ** 2).sum(), len(y) - 2
    scale = math.sqrt(chi_squared / freedom) if freedom < chi_squared < np.inf and freedom else 1
    # Each point's own interval allows for how few runs its error rests on.
    reach = np.maximum((line["high"] - line["low"]).values[known] / (2 * y), NORMAL * spread)
    errors, reaches = (scale * np.sqrt(linear**2 @ each**2) for each in (spread, reach))
    value, low, high = ([a, np.exp(b)] for a, b in (fitted, fitted - reaches, fitted + reaches))
    errors[1] *= value[1]
    found = estimated(
        law.name, law.coords, value, errors, runs.min(), interval=(low, high), problem=""
    )
    return found.adding(chi_squared=chi_squared, freedom=float(freedom))
