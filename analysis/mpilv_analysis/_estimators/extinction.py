"""The chances and times of extinction. `life_tables` says how runs that ended first are counted."""

import functools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.chances import extinction_probability_at, horizon, risk_at
from mpilv.estimates.counting import EXTINCT, SITE_LIMIT, Rule
from mpilv.estimates.datasets import is_weighted, require, require_or_weights
from mpilv.estimates.life_tables import (
    DIED,
    EXACT,
    LifeTable,
    extinction_times,
    outcome_intervals,
    rounded,
)
from mpilv.estimates.lifetimes import extinction_time_at
from mpilv.estimates.means import mean_of
from mpilv.estimates.options import count_option
from mpilv.estimates.points import over_runs, over_sweep
from mpilv.estimates.runs import Point
from mpilv.estimates.tables import Table, estimate
from mpilv.estimates.weights import Weights

# No species has a space in its name.
SEVERAL = "several at once"
NONE = "none of them"
NOBODY = "no species died out in any run"


class _Span(NamedTuple):
    """What the points of a sweep must agree on, to share an axis of time."""

    last_end: float
    last_extinction: float  # below 0 if there is none
    is_continuous: bool

    @classmethod
    def of(cls, results: xr.Dataset, species: str | None, survivors: bool | str) -> "_Span":
        def at(point: Point) -> Table:
            if is_weighted(results):
                return Table({"end": point.ends.min(), "extinction": -1.0, "steps": 1.0})
            table = LifeTable.at(point, species)
            extinction = table.times[table.places[table.fates == DIED]].max(initial=-1)
            in_steps = float(table.in_steps.any())
            return Table({"end": table.times[-1], "extinction": extinction, "steps": in_steps})

        most = over_sweep(results, at, Rule(survivors)).max()
        is_continuous = EXACT in results and not most["steps"]
        return cls(float(most["end"]), float(most["extinction"]), is_continuous)

    def times(self, stop: float | None) -> np.ndarray:
        """Those of a curve. Some are logarithmic, since points may die on very different scales."""
        last = horizon(math.ceil(self.last_end or 1) if stop is None else stop, self.is_continuous)
        early = np.geomspace(1, max(1, last), 300).round()
        times = np.union1d(np.linspace(0, last, 501).round(), early).clip(max=last)
        if not (self.is_continuous and (0 < last < 100 or last % 1)):
            return np.unique(times).astype(np.int64)
        decimals = max(0, math.ceil(math.log10(100 / last)))
        return np.union1d(times, [*np.linspace(0, last, 1001).round(decimals).clip(max=last), last])


def survival(
    results: xr.Dataset,
    *,
    species: str | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The chance of no extinction up to each time.

    A run whose steps end earlier is censored, as in a Kaplan-Meier curve. One that another
    species' loss or `site_limit` ends counts as having no extinction.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one to follow; by default, the first extinction of any counts.
        stop: The last time; by default as far as any run was followed.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        A probability, as `value` ± `error` by sweep point and `time` (steps).

    Example:
        One individual that dies at the rate 0.01 lives until time t with the chance exp(−0.01 t).

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 200, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ 0.01"]},
        ...        "initial": {"single": "A"}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.survival(results, stop=500).sel(time=[10, 100]).to_pandas().round(2)
              value  error   low  high  runs  left_out
        time
        10     0.88   0.02  0.83  0.92   200         0
        100    0.34   0.03  0.28  0.41   200         0
    """
    require_or_weights(results, "extinction_time")
    times = _Span.of(results, species, survivors).times(stop)

    def at(point: Point) -> Table:
        name, coords = "survival probability", {"time": times}
        if is_weighted(results):
            return Weights(point, species).survival(name, times)
        table = LifeTable.at(point, species)
        value, error, interval = table.survival_with_error(times)
        found = estimate(name, coords, value, error, table.runs, interval=interval)
        return point.tallied(found, table.tallies(times))

    return over_runs(results, at, Rule(survivors)).assign_attrs(steps="post")


def extinction_risk(
    results: xr.Dataset,
    *,
    species: str | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The chance of an extinction by each time: 1 − `survival`, with its digits however small.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one to follow; by default, the first extinction of any counts.
        stop: The last time; by default as far as any run was followed.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        A probability, as `value` ± `error` by sweep point and `time` (steps). `problem` says why a
        value is missing, as the earliest of `[rare]` often are.

    Example:
        A well-mixed contact process on 60 sites lives 10⁵ steps, and is seldom gone after 30.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + 0 -> A + A @ 2", "A -> 0 @ 1"]
        >>> job = {"seed": 1, "realizations": 20, "steps": 30, "rare": {}, "initial": {"A": 1},
        ...        "lattice": {"shape": [60], "neighbours": "all"},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules}}
        >>> risk = mpilv_analysis.extinction_risk(mpilv.ensemble(job))
        >>> print(f"{risk.value.sel(time=30):.0e}")
        2e-04
    """
    require_or_weights(results, "extinction_time")
    times = _Span.of(results, species, survivors).times(stop)
    if is_weighted(results):  # They know every step.
        times = np.arange(times[-1] + 1)
    return over_runs(results, lambda point: risk_at(point, species, times), Rule(survivors))


def extinction_probability(
    results: xr.Dataset,
    *,
    species: str | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The chance of an extinction by a given time.

    A run that another species' loss or `site_limit` ends counts as having no extinction.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one to follow; by default, the first extinction of any counts.
        stop: That time; by default the last step.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        A probability, as `value` ± `error` by sweep point. `problem` says why a value is missing,
        and `horizon` is the time.

    Example:
        One individual that dies at the rate 0.01 is gone by time 100 with the chance 1 − 1/e =
        0.63.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 200, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ 0.01"]},
        ...        "initial": {"single": "A"}}
        >>> chance = mpilv_analysis.extinction_probability(mpilv.ensemble(job), stop=100)
        >>> print(f"{chance.value:.2f} ± {chance.error:.2f}")
        0.66 ± 0.03
    """
    require_or_weights(results, "extinction_time")
    at = functools.partial(extinction_probability_at, species=species, stop=stop)
    chance = over_runs(results, at, Rule(survivors))
    first, last = float(chance["horizon"].min()), float(chance["horizon"].max())
    by = f"time {last:,.12g}" if first == last else f"times {first:,.0f} to {last:,.0f}"
    return chance.assign_attrs(name=f"extinction probability by {by}")


def extinction_time(
    results: xr.Dataset, *, species: str | None = None, survivors: bool | str = False
) -> xr.Dataset:
    """When `species`, or else the first one, dies out, allowing for runs that ended first.

    There are four answers, labelled by `quantity`:

    - "mean" is the area under the survival curve, which must reach 0.
    - "median" is where the curve passes ½.
    - "restricted_mean" is the area up to the longest run's end, and so a lower bound on the mean.
    - "extrapolated_mean" adds to that an exponential tail, at the rate of the later half of the
      extinctions. It needs 20 of them, a late rate that has stopped falling, and no `series` that
      runs out.

    Runs that another species' loss or `site_limit` ends are left out, so the times are those of
    the runs in which this extinction comes first. Censored runs are taken to share out between the
    outcomes as the late ones did.

    With `[rare]` there is only "extrapolated_mean", whose tail has the rate of the later half of
    the steps. It is withheld, with what to raise, where the weights cannot be believed.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one to follow; by default, the first extinction of any counts.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        Times in steps, as `value` ± `error` by sweep point and `quantity`. `problem` says why a
        value is missing.

    Example:
        The mean lifetime is 100 and the median 69, but the runs end at time 150.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 200, "steps": 150, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ 0.01"]},
        ...        "initial": {"single": "A"}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.extinction_time(results)[["value", "error"]].to_pandas().round()
                           value  error
        quantity
        mean                 NaN    NaN
        median              65.0    6.0
        restricted_mean     74.0    4.0
        extrapolated_mean   97.0    9.0
    """
    require_or_weights(results, "extinction_time")
    return over_runs(results, lambda point: extinction_time_at(point, species), Rule(survivors))


def extinction_histogram(
    results: xr.Dataset,
    *,
    species: str | None = None,
    bins: int = 40,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The probability per step of an extinction.

    Args:
        results: Those of `mpilv.open`, or a selection.
        species: The one to follow; by default, the first extinction of any counts.
        bins: At most so many. Each holds a whole number of steps, unless times are exact and
            there are fewer steps than bins.
        stop: The end of the last bin; by default the latest extinction.
        survivors: Count an extinction only while all other species, or the named one, live.

    Returns:
        Extinctions per run and step, as `value` ± `error` by sweep point and `time`, the bins'
        centres in steps. `width` gives each bin's steps, of which the last may have fewer. The sum
        of `value` · `width` is the chance of an extinction by `stop`.

    Example:
        The lifetime of one individual is exponential, so each bin has 1/e of the one before.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 200, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ 0.01"]},
        ...        "initial": {"single": "A"}}
        >>> results = mpilv.ensemble(job)
        >>> mpilv_analysis.extinction_histogram(results, bins=3, stop=300).to_pandas().round(4)
                value   error     low    high  runs  left_out  width
        time
        50.5   0.0066  0.0003  0.0059  0.0072   200         0    100
        150.5  0.0020  0.0003  0.0015  0.0026   200         0    100
        250.5  0.0011  0.0002  0.0007  0.0016   200         0    100
    """
    require(results, "extinction_time")
    span, bins = _Span.of(results, species, survivors), count_option("bins", bins)
    if stop is None and span.last_extinction < 0:
        raise InputError(f"{species} died out in no run" if species else NOBODY)
    last = math.ceil(span.last_extinction) if stop is None else horizon(stop, span.is_continuous)
    if span.is_continuous and 0 < last < bins:
        edges = np.linspace(0, last, bins + 1)
    else:  # Whole widths, so that all bins but the last hold equally many steps.
        edges = np.append(np.arange(0, max(1, last), max(1, math.ceil(last / bins))), last)
    ends, widths = edges[1:], np.diff(edges) if last else np.ones(1, np.int64)
    # A bin holds its end and not its start, but the first takes time 0 too.
    coords = {"time": edges[:-1] + (widths + (not span.is_continuous)) / 2}

    def shares(table: LifeTable) -> np.ndarray:
        return -np.diff(table.survival(np.append(-1, ends)))

    def at(point: Point) -> Table:
        table = LifeTable.at(point, species)
        value, error = table.bootstrap(shares)
        low, high = outcome_intervals(value, error, table.runs, table.units)
        name, interval = "extinctions per run and step", (low / widths, high / widths)
        found = estimate(
            name, coords, value / widths, error / widths, table.runs, interval=interval
        )
        return point.tallied(found, table.tallies(ends))

    histogram = over_runs(results, at, Rule(survivors))
    return histogram.assign(width=("time", widths)).assign_attrs(steps="mid")


def first_extinction(results: xr.Dataset, *, survivors: bool | str = False) -> xr.Dataset:
    """The share of runs in which each `species` was the first to die out.

    Two more labels take the rest: "several at once" and "none of them".

    Args:
        results: Those of `mpilv.open`, or a selection.
        survivors: Count only the runs in which the named species lives to the end.

    Returns:
        Shares of the runs, as `value` ± `error` by sweep point and `species`.

    Example:
        In the voter model, an opinion that starts on a quarter of the sites loses three times in
        four.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + B -> A + A @ 1", "B + A -> B + B @ 1"]
        >>> job = {"seed": 1, "realizations": 200, "lattice": {"shape": [16]},
        ...        "model": {"kind": "rules", "species": ["A", "B"], "rules": rules},
        ...        "initial": {"A": 0.25, "B": 0.75}}
        >>> mpilv_analysis.first_extinction(mpilv.ensemble(job)).to_pandas().round(2)
                         value  error   low  high  runs  left_out
        species
        A                 0.74   0.03  0.67  0.79   200         0
        B                 0.26   0.03  0.21  0.33   200         0
        several at once   0.00   0.00  0.00  0.02   200         0
        none of them      0.00   0.00  0.00  0.02   200         0
    """
    require(results, "extinction_time")

    def at(point: Point) -> Table:
        times, in_steps = extinction_times(point)
        counts = np.isnan(times[:, point.must_live]).all(axis=1)
        first = times == np.fmin.reduce(times, axis=1)[:, None]
        together = first.sum(axis=1, keepdims=True)
        outcomes = np.hstack([first & (together == 1), together > 1, together == 0])
        possible = np.append(point.has_species, [True, True]) & counts[:, None]
        _, error, runs, units = mean_of([np.where(possible, outcomes, np.nan)], point.bundles)
        share = outcomes[counts].sum(axis=0) / runs
        coords = {"species": [*point.labels("species"), SEVERAL, NONE]}
        interval = outcome_intervals(share, error, runs, units)
        name = "share of runs that lost it first"
        tallies = {
            EXTINCT: (~counts).sum(),
            "escaped": (outcomes[:, -1] & (point.statuses == SITE_LIMIT)).sum(),
            "rounded": rounded(point, counts & outcomes[:, -2] & in_steps.any(axis=1)),
        }
        return point.tallied(estimate(name, coords, share, error, runs, interval=interval), tallies)

    return over_runs(results, at, Rule(survivors))
