"""Two-time correlations, of the global densities and at fixed sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates import intervals
from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import require
from mpilv.estimates.groups import Groups
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point, Window
from mpilv.estimates.series import Series, evenly_spaced
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv_analysis._estimators.oscillations import amplitudes, frequencies, with_periods


def time_correlation(
    results: xr.Dataset,
    *,
    fixed_sites: bool = False,
    reference: float | None = None,
    stop: float | None = None,
    normalised: bool = False,
    survivors: bool | str = False,
) -> xr.Dataset:
    """⟨n_species(t₀ + lag) n_other(t₀)⟩ minus the product of the means.

    Args:
        results: Those of `mpilv.open`, or a selection.
        fixed_sites: Take n as a site's occupation, from `record.two_time`. Otherwise it is the
            global density, which needs 3 runs or more.
        reference: t₀; by default half the run, or with `fixed_sites` the first that was recorded.
        stop: The window's last time; by default the run's.
        normalised: Divide by the two species' standard deviations at t₀.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Covariances in (individuals per site)², or pure numbers if `normalised`, as
        `value` ± `error` by sweep point, `lag` (steps), `species` and `other_species`. `reference`
        gives t₀.

    Example:
        Sites that fill and empty at the rate 0.05 forget their state as exp(−0.1 lag).

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A -> 0 @ 0.05", "0 -> A @ 0.05"]
        >>> job = {"seed": 1, "realizations": 8, "steps": 20, "record": {"two_time": 10},
        ...        "model": {"kind": "rules", "species": ["A"], "rules": rules}}
        >>> results = mpilv.ensemble(job)
        >>> found = mpilv_analysis.time_correlation(results, fixed_sites=True, normalised=True)
        >>> found.squeeze().to_pandas()[["value", "error"]].round(3)
             value  error
        lag
        0    1.000  0.000
        10   0.366  0.003
        20   0.136  0.003
    """

    def at(point: Point) -> Table:
        moments = _moments(point, fixed_sites, reference, stop, normalised, even=False)
        coords = {"lag": moments.lags, **species_pairs(point)}
        groups = moments.groups
        value, error = groups.jackknife(moments.correlation)
        if fixed_sites:  # Each run's value is a mean over many sites.
            interval = intervals.symmetric(value, error, groups.units)
        elif normalised:
            interval = intervals.of_correlation(value, error, moments.bound(), groups.units)
        else:
            bound = moments.bound()
            interval = intervals.of_covariance(value, error, bound, groups.runs, groups.units)
        name = "correlation" if normalised else "covariance"
        found = estimate(name, coords, value, error, groups.runs, interval=interval)
        return point.counted(found.adding(reference=moments.start), moments.window.reach)

    require(results, "overlap_sums" if fixed_sites else "counts")
    return over_runs(results, at, Rule(survivors))


def correlation_spectrum(
    results: xr.Dataset,
    *,
    fixed_sites: bool = False,
    reference: float | None = None,
    stop: float | None = None,
    normalised: bool = False,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The Fourier amplitudes of `time_correlation`.

    The times from `reference` on must be even. `runs` counts those that reach the last lag.

    Args:
        results: Those of `mpilv.open`, or a selection.
        fixed_sites: As for `time_correlation`.
        reference: t₀; by default half the run, or with `fixed_sites` the first that was recorded.
        stop: The window's last time; by default the run's.
        normalised: Divide by the two species' standard deviations at t₀.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Amplitudes in the units of the correlation, as `value` ± `error` by sweep point, `frequency`
        (cycles per step), `species` and `other_species`. `period` (steps) is a second label of
        `frequency`, and `reference` gives t₀.

    Example:
        In the cyclic game, waves of the three species pass over each site in turn.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 4, "steps": 400, "model": {"kind": "cyclic"},
        ...        "record": {"two_time": {"references": [200], "every": 2}}}
        >>> found = mpilv_analysis.correlation_spectrum(mpilv.ensemble(job), fixed_sites=True)
        >>> own = found.sel(species="1", other_species="1").to_pandas()
        >>> own.nlargest(1, "value")[["period", "value", "error"]].round(3)
                   period  value  error
        frequency
        0.015      66.667  0.041  0.004
    """

    def at(point: Point) -> Table:
        moments = _moments(point, fixed_sites, reference, stop, normalised, even=True)
        groups, samples = moments.groups, len(moments.lags) // 2 * 2
        value, error = groups.jackknife(
            lambda *means: np.abs(amplitudes(moments.correlation(*means)[:samples], 0))
        )
        runs, units = groups.runs[-1], groups.units[-1]
        low, high = intervals.of_modulus(value, error, units)
        if not fixed_sites and not normalised:
            skewed = intervals.of_covariance(value, error, moments.spectral_bound(), runs, units)
            low, high = np.maximum(np.minimum(low, skewed[0]), 0), np.maximum(high, skewed[1])
        coords = {"frequency": frequencies(moments.lags[:samples]), **species_pairs(point)}
        spectrum = estimate("amplitude", coords, value, error, runs, interval=(low, high))
        return point.counted(spectrum.adding(reference=moments.start), moments.window.end)

    require(results, "overlap_sums" if fixed_sites else "counts")
    return with_periods(over_runs(results, at, Rule(survivors)))


def species_pairs(point: Point) -> dict[str, Any]:
    other = "other_species" if "other_species" in point.results.coords else "species"
    if list(point.labels(other)) != list(point.labels("species")):
        raise InputError(
            "select the same labels of species and other_species, or select afterwards"
        )
    return {"species": point.labels("species"), "other_species": point.labels("species")}


@dataclass
class _Moments:
    """Groups of the products and their two factors, each with a first axis for the lag.

    For global densities, the factors' squares follow; then, for a spectrum, the later one's
    Fourier amplitudes and their squares.
    """

    groups: Groups
    start: float
    window: Window
    unbiased: np.ndarray | float
    normalised: bool

    @property
    def lags(self) -> np.ndarray:
        return self.window.times - int(self.start)

    def correlation(self, *means: np.ndarray) -> np.ndarray:
        covariance = self._covariance(*means)
        return covariance / deviations(covariance[0]) if self.normalised else covariance

    def bound(self) -> np.ndarray:
        """The largest that `correlation` could be: the product of its factors' deviations."""
        means = self.groups.means()
        later, first = means[3] - means[1] ** 2, means[4] - means[2] ** 2
        return self._scaled(later[:, :, None] * first[:, None, :], self.unbiased)

    def spectral_bound(self) -> np.ndarray:
        """The same for its Fourier amplitudes."""
        means = self.groups.means()
        later, first = means[6] - np.abs(means[5]) ** 2, (means[4] - means[2] ** 2)[-1]
        # Half the variance of a complex amplitude lies along any one phase.
        return self._scaled(later[:, :, None] / 2 * first, np.asarray(self.unbiased)[-1])

    def _covariance(self, *means: np.ndarray) -> np.ndarray:
        product, later, first = means[:3]
        return (product - later[:, :, None] * first[:, None, :]) * self.unbiased

    def _scaled(self, variances: np.ndarray, unbiased: Any) -> np.ndarray:
        bound = np.sqrt(np.maximum(variances, 0)) * unbiased
        if not self.normalised:
            return bound
        return bound / deviations(self._covariance(*self.groups.means())[0])


def deviations(covariance: np.ndarray) -> np.ndarray:
    """σ_i σ_j for a covariance matrix; NaN where a species does not vary."""
    variance = np.diagonal(covariance)
    deviation = np.sqrt(np.where(variance > 1e-15, variance, np.nan))
    return np.outer(deviation, deviation)


def _moments(
    point: Point,
    fixed_sites: bool,
    reference: float | None,
    stop: float | None,
    normalised: bool,
    even: bool,
) -> _Moments:
    species_pairs(point)
    if fixed_sites:
        references = point.labels("reference_time")
        reference = references[0] if reference is None else reference
        if reference not in references:
            listed = ", ".join(f"{time:g}" for time in references)
            raise InputError(f"reference must be one of the recorded times: {listed}")
        window = point.window("overlap_sums", "overlap_time", reference, stop, whole=even)
    else:
        window = Series(point, None).window(reference, stop, whole=even)
        reference = window.times[0] if reference is None else reference
        if window.times[0] != reference:
            raise NoAnswer(f"time {reference:g} was not recorded; the next is {window.times[0]}")
    window = evenly_spaced(window) if even else window
    if normalised and window.times[0] != reference:
        raise NoAnswer(f"normalising needs a sample at the reference time, {reference:g}")
    blocks = _at_sites(point, window, reference) if fixed_sites else _global(point, window, even)
    groups = Groups.of(blocks, point.bundles)
    runs = groups.runs
    if not fixed_sites and runs.max() < 3:
        raise NoAnswer("correlations of the global densities need at least 3 realizations")
    # At fixed sites the means are taken over all sites too, and their own noise is negligible.
    unbiased = 1.0 if fixed_sites else runs / np.where(runs > 2, runs - 1, np.nan)
    return _Moments(groups, float(reference), window, unbiased, normalised)


def _global(point: Point, window: Window, spectral: bool) -> Iterator[list[np.ndarray]]:
    series = Series(point, None)
    for block in series.blocks(window, len(series.species)):
        later = series.counts(block, window) / series.sites
        first = later[:, :1] + 0 * later  # missing once the run has stopped
        arrays = [later[..., None] * first[..., None, :], later, first, later**2, first**2]
        if spectral:
            waves = amplitudes(later[:, : len(window.times) // 2 * 2], 1)
            arrays += [waves, np.abs(waves) ** 2]
        yield arrays


def _at_sites(point: Point, window: Window, reference: float) -> Iterator[list[np.ndarray]]:
    origin = {"reference_time": list(point.labels("reference_time")).index(reference)}
    times = {"overlap_time": window.places}
    sites = point.constant("sites")
    for block in point.blocks_of("overlap_sums"):
        samples = block.read("overlap_samples", "overlap_time", **times)[..., None] * sites
        dims = ("overlap_time", "species", "other_species")
        product = block.read("overlap_sums", *dims, **times, **origin) / samples[..., None]
        later = block.read("overlap_counts", *dims[:2], **times) / samples
        first = block.read("reference_counts", "other_species", **origin) / sites
        yield [product, later, first[:, None] + 0 * later]
