"""The chance that a species outlives a time, from runs that may have ended first.

A run that reaches its last step is censored (Kaplan and Meier). One that another species' loss or
`site_limit` ends is not, since its end says much about what would have followed. That is a
competing outcome (Aalen and Johansen): such a run never counts as an extinction.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpilv.base.errors import InputError
from mpilv.estimates import counting, groups, intervals, jobs
from mpilv.estimates.bundles import Bundles, effective_units
from mpilv.estimates.runs import Point

EXACT = "exact_extinction_time"
DIED, COMPETING, ESCAPED, CENSORED = range(4)
_TALLIED = {"competing": COMPETING, "escaped": ESCAPED, "censored": CENSORED}


def extinction_times(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """For each run and species: its extinction's time or NaN, and whether that is a whole step."""
    steps = point.per_run("extinction_time", "species")
    exact = point.per_run(EXACT, "species") if EXACT in point.results else steps * np.nan
    # It is missing at points on other schedules, and in runs that an earlier release made.
    return np.where(np.isnan(exact), steps, exact), np.isnan(exact) & (steps > 0)


def rounded(point: Point, in_steps: np.ndarray) -> int:
    """How many of the runs whose times are `in_steps` had a finer one, which was not stored."""
    return int(in_steps.sum()) * jobs.is_continuous(point.results)


def _stop_times(point: Point, deaths: np.ndarray) -> np.ndarray:
    """When the job's `stop` was met, or NaN. A run goes on from there to the end of its step."""
    stopped, times = point.statuses == counting.STOPPED, point.ends
    if EXACT in point.results and stopped.any() and point.has_species.sum() > 1:
        with contextlib.suppress(InputError):  # A selection may have dropped what this needs.
            stop, species = point.job_point.stop, point.job_point.model.species_names
            if stop in species:
                times = deaths[:, point.column_of(stop)]
            else:
                in_turn = np.sort(deaths[:, [point.column_of(name) for name in species]], axis=1)
                times = in_turn[:, -2 if stop == "all_but_one" else 0]
    return np.where(stopped, np.fmin(times, point.ends), np.nan)


def _followed(point: Point, species: str | None) -> tuple[list[int], list[int]]:
    """The columns of the species whose extinction counts, and of those that must live until it."""
    columns = range(len(point.has_species))
    if species is None:
        if point.must_live == list(columns):
            raise InputError("survivors leaves no species that may die out; name one as species")
        return [k for k in columns if k not in point.must_live], point.must_live
    if str(point.rule.survivors) == str(species):
        raise InputError(f"{species} cannot both die out and survive; name another as survivors")
    own = point.column_of(species)
    return [own], [k for k in point.must_live if k != own]


def share_interval(share: Any, error: Any, runs: Any, units: Any) -> intervals.Interval:
    """Wilson's interval for as many independent runs as `error` amounts to, and at most `runs`.

    An error that comes from fewer `units` than runs is less certain, and counts for more.
    """
    error = error * intervals.student(units) / intervals.student(runs)
    worth = np.where(error > 1e-12, share * (1 - share) / error**2, runs)
    return intervals.of_proportion(share, np.clip(worth, 1, runs))


def outcome_intervals(shares: Any, errors: Any, runs: Any, units: Any) -> intervals.Interval:
    """The same for the shares of outcomes that exclude each other.

    A few bundles may not show how a rare outcome clusters, so none is taken to cluster less than
    all of them do together.
    """
    if np.any(units < runs):
        binomial = np.nansum(shares * (1 - shares) / runs)
        design_effect = np.fmax(np.nansum(errors**2) / binomial, 1) if binomial > 0 else 1
        errors = np.fmax(errors, np.sqrt(design_effect * shares * (1 - shares) / runs))
        runs = np.where(errors > 1e-12, runs, np.maximum(runs / design_effect, units))
    return share_interval(shares, errors, runs, units)


@dataclass(frozen=True)
class LifeTable:
    """How many runs had their extinction, and how many ended otherwise, at each of `times`."""

    times: np.ndarray
    places: np.ndarray  # of each run, in `times`
    fates: np.ndarray
    in_steps: np.ndarray  # whether a run's extinction is known only to a step
    weights: np.ndarray
    bundles: Bundles

    @classmethod
    def at(cls, point: Point, species: str | None) -> "LifeTable":
        """For `species`, or else the first one to die out."""
        followed, rivals = _followed(point, species)
        deaths, in_steps = extinction_times(point)
        own, rival = (np.fmin.reduce(deaths[:, k], 1, initial=np.nan) for k in (followed, rivals))
        rival = np.fmin(rival, _stop_times(point, deaths))
        died = np.isfinite(own) & ~(rival < own)
        competing, escaped = np.isfinite(rival), point.statuses == counting.SITE_LIMIT
        fates = np.select([died, competing, escaped], [DIED, COMPETING, ESCAPED], CENSORED)
        ends = np.where(died, own, np.fmin(rival, point.ends))
        times, places = np.unique(ends, return_inverse=True)
        in_steps = died & in_steps[:, followed].any(axis=1)
        return cls(times, places, fates, in_steps, np.ones(len(ends)), point.bundles)

    def without_competing(self) -> "LifeTable":
        kept = np.isin(self.fates, (DIED, CENSORED))
        times, places = np.unique(self.times[self.places[kept]], return_inverse=True)
        bundles = self.bundles
        if bundles is not None:
            bundles = np.unique(bundles[kept], return_inverse=True)[1]
        fates, in_steps, weights = self.fates[kept], self.in_steps[kept], self.weights[kept]
        return LifeTable(times, places, fates, in_steps, weights, bundles)

    def tallies(self, times: Any) -> counting.Tallies:
        """The runs that had ended otherwise by each time. A censored one ended before it."""
        ends = self.times[self.places] + 0.5 * (self.fates == CENSORED)
        return {
            key: counting.reached(ends[self.fates == fate], times) for key, fate in _TALLIED.items()
        }

    @property
    def runs(self) -> int:
        return len(self.places)

    @property
    def units(self) -> float:
        return self.runs if self.bundles is None else effective_units(np.bincount(self.bundles))

    @functools.cached_property
    def lost(self) -> np.ndarray:
        return np.bincount(self.places, self.weights * (self.fates == DIED))

    @functools.cached_property
    def diverted(self) -> np.ndarray:
        """By a competing outcome."""
        is_diverted = (self.fates == COMPETING) | (self.fates == ESCAPED)
        return np.bincount(self.places, self.weights * is_diverted)

    @functools.cached_property
    def at_risk(self) -> np.ndarray:
        return np.cumsum(np.bincount(self.places, self.weights)[::-1])[::-1]

    @functools.cached_property
    def undecided(self) -> np.ndarray:
        """The chance of neither an extinction nor a competing outcome, by each of `times`."""
        return np.cumprod(1 - (self.lost + self.diverted) / np.maximum(self.at_risk, 1))

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """The probability that one run at risk stands for."""
        return np.append(1.0, self.undecided[:-1]) / np.maximum(self.at_risk, 1)

    @functools.cached_property
    def curve(self) -> np.ndarray:
        """The chance of no extinction by each of `times`."""
        spared = self.undecided + np.cumsum(self._shares * self.diverted)
        return np.where(np.cumsum(self.lost) > 0, spared, 1.0)  # Rounding must not move a 1.

    def survival(self, times: np.ndarray) -> np.ndarray:
        """The curve at any times; NaN where it is unknown, since the longest run had ended."""
        values = np.append(1.0, self.curve)[np.searchsorted(self.times, times, "right")]
        return np.where((times > self.times[-1]) & (self.undecided[-1] > 0), np.nan, values)

    def _variance(self) -> np.ndarray:
        """Of the curve, by the delta method. With no competing outcome it is Greenwood's."""
        curve, lost, at_risk, share = self.curve, self.lost, self.at_risk, self._shares
        ended = lost + self.diverted
        # Each earlier time adds a (fall since then)² − 2 b (fall since then) + c.
        a = ended / at_risk / np.maximum(at_risk - ended, 1)
        b = share * lost / at_risk
        c = share * b * (at_risk - lost)
        variance = (
            np.cumsum(a * curve**2 - 2 * b * curve + c)
            - 2 * curve * np.cumsum(a * curve - b)
            + curve**2 * np.cumsum(a)
        )
        return np.where((curve > 0) & (curve < 1), np.maximum(variance, 0), 0)

    def survival_with_error(self, times: np.ndarray) -> tuple[Any, Any, intervals.Interval]:
        """With that error, or else the jackknife's over bundles; and Wilson's interval."""
        value = self.survival(times)
        if self.bundles is None:
            variance = np.append(0.0, self._variance())[self.times.searchsorted(times, "right")]
            error = np.sqrt(variance)
        else:
            group = self.bundles % groups.RESAMPLES
            _, error = groups.jackknife(
                lambda weights: replace(self, weights=weights[group]).survival(times),
                group.max() + 1,
            )
        censored = np.cumsum(np.bincount(self.places, self.fates == CENSORED))
        watched = self.runs - np.append(0, censored)[np.searchsorted(self.times, times)]
        runs = np.where(error > 1e-12, self.runs, np.maximum(watched, 1))
        return value, error, share_interval(value, error, runs, np.minimum(self.units, runs))

    def median_interval(self, low: float, high: float) -> tuple[float, float]:
        """Widen an interval to the times at which the curve's own interval holds one half."""
        _, _, (lower, upper) = self.survival_with_error(self.times)
        possible, certain = self.times[lower <= 0.5], self.times[upper < 0.5]
        return np.fmin(low, possible.min(initial=np.inf)), np.fmax(
            high, certain.min(initial=np.inf)
        )

    def bootstrap(self, statistic: Callable[["LifeTable"], Any]) -> tuple[Any, Any]:
        """A statistic and its standard error, from resamples of the runs or of whole bundles."""
        unit = np.arange(self.runs) if self.bundles is None else self.bundles
        return groups.bootstrap(
            lambda weights: statistic(replace(self, weights=weights[unit])), unit.max() + 1
        )
