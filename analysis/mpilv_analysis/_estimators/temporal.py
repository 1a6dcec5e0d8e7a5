"""Two-time correlations, of the global densities and at fixed sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv_analysis._estimators.errors import Groups
from mpilv_analysis._estimators.oscillations import amplitudes, frequencies, with_periods
from mpilv_analysis._estimators.points import Point, Window, over_sweep, require
from mpilv_analysis._estimators.series import Series, evenly_spaced
from mpilv_analysis._estimators.tables import NoAnswer, Table


def time_correlation(
    results: xr.Dataset,
    *,
    fixed_sites: bool = False,
    reference: float | None = None,
    stop: float | None = None,
    normalised: bool = False,
) -> xr.Dataset:
    """⟨n_species(t₀ + lag) n_other(t₀)⟩ minus the product of the means, with t₀ = `reference`.

    n is the global density, with t₀ by default half the run. With `fixed_sites` it is a site's
    occupation, with t₀ by default the first reference time that was recorded. `normalised` divides
    by the two species' standard deviations at t₀.
    """

    def at(point: Point) -> Table:
        moments = _moments(point, fixed_sites, reference, stop, normalised, even=False)
        coords = {"lag": moments.lags, **species_pairs(point)}
        found = moments.groups.jackknife(moments.correlation)
        return moments.groups.estimate("correlation", coords, found).adding(reference=moments.start)

    require(results, "overlap_sums" if fixed_sites else "counts")
    return over_sweep(results, at)


def correlation_spectrum(
    results: xr.Dataset,
    *,
    fixed_sites: bool = False,
    reference: float | None = None,
    stop: float | None = None,
    normalised: bool = False,
) -> xr.Dataset:
    """The Fourier amplitudes of `time_correlation`, over `frequency` and `period`."""

    def at(point: Point) -> Table:
        moments = _moments(point, fixed_sites, reference, stop, normalised, even=True)
        samples = len(moments.lags) // 2 * 2
        found = moments.groups.jackknife(
            lambda *means: np.abs(amplitudes(moments.correlation(*means)[:samples], 0))
        )
        coords = {"frequency": frequencies(moments.lags[:samples]), **species_pairs(point)}
        spectrum = moments.groups.estimate("amplitude", coords, found, moments.groups.runs[-1])
        return spectrum.adding(reference=moments.start)

    require(results, "overlap_sums" if fixed_sites else "counts")
    return with_periods(over_sweep(results, at))


def species_pairs(point: Point) -> dict[str, Any]:
    other = "other_species" if "other_species" in point.results.coords else "species"
    if list(point.labels(other)) != list(point.labels("species")):
        raise InputError(
            "select the same labels of species and other_species, or select afterwards"
        )
    return {"species": point.labels("species"), "other_species": point.labels("species")}


@dataclass
class _Moments:
    """Groups of the products and their two factors, each with a first axis for the lag."""

    groups: Groups
    start: float
    lags: np.ndarray
    unbiased: np.ndarray | float
    normalised: bool

    def correlation(self, product: np.ndarray, later: np.ndarray, first: np.ndarray) -> np.ndarray:
        covariance = (product - later[:, :, None] * first[:, None, :]) * self.unbiased
        return covariance / deviations(covariance[0]) if self.normalised else covariance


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
    groups = Groups.of(
        _at_sites(point, window, reference) if fixed_sites else _global(point, window)
    )
    runs = groups.runs
    if not fixed_sites and runs.max() < 3:
        raise NoAnswer("correlations of the global densities need at least 3 realizations")
    # At fixed sites the means are taken over all sites too, and their own noise is negligible.
    unbiased = 1.0 if fixed_sites else runs / np.where(runs > 1, runs - 1, np.nan)
    return _Moments(groups, float(reference), window.times - reference, unbiased, normalised)


def _global(point: Point, window: Window) -> Iterator[list[np.ndarray]]:
    series = Series(point, None)
    for block in series.blocks(window, len(series.species)):
        later = series.counts(block, window) / series.sites
        first = later[:, :1] + 0 * later  # missing once the run has stopped
        yield [later[..., None] * first[..., None, :], later, first]


def _at_sites(point: Point, window: Window, reference: float) -> Iterator[list[np.ndarray]]:
    origin = {"reference_time": list(point.labels("reference_time")).index(reference)}
    times = {"overlap_time": window.places}
    sites = point.constant("sites")
    for block in point.blocks(point.results["overlap_sums"].size // len(point.finished)):
        samples = block.read("overlap_samples", "overlap_time", **times)[..., None] * sites
        dims = ("overlap_time", "species", "other_species")
        product = block.read("overlap_sums", *dims, **times, **origin) / samples[..., None]
        later = block.read("overlap_counts", *dims[:2], **times) / samples
        first = block.read("reference_counts", "other_species", **origin) / sites
        yield [product, later, first[:, None] + 0 * later]
