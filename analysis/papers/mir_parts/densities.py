"""Figs. 1 to 9: the steady states, and the way there from a random start."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from common.drawing import draw_lattice, draw_points
from common.measured import Measured, each, largest, smallest
from common.study import Rows, Study, part
from matplotlib.axes import Axes

import mpilv_analysis as analysis

ESCAPE = "model.escape"
THREE, SIX = 0, 1  # the cases of the jobs that hold both games
GAMES = ("(3,1)", "(6,4)")
SHOWN = (0.15, 0.45)
AROUND_CROSSING = (0.35, 0.6)
EARLY = 100  # the steps in the paper's insets
LATTICE = (3.2, 3.4)
PROFILE = (3.6, 2.9)


def game(results: xr.Dataset, case: int) -> xr.Dataset:
    return results.sel(case=case).isel(species=slice((3, 6)[case]))


def at(results: xr.Dataset, escape: float) -> xr.Dataset:
    return results.sel({ESCAPE: escape})


def lead(densities: xr.Dataset, species: str, others: Sequence[str]) -> Measured:
    """By how much `species` is denser than the densest of `others`."""
    rival = largest(each(densities.sel(species=list(others))))
    return Measured.of(densities, species=species) - rival


def draw_games(study: Study, name: int | str, results: xr.Dataset) -> None:
    with study.figure(name, 2, size=LATTICE) as panels:
        for case, ax in enumerate(panels):
            draw_lattice(ax, results.sel(case=case), GAMES[case])


def draw_profiles(study: Study, name: int | str, points: dict[str, xr.Dataset]) -> None:
    with study.figure(name, len(points), size=PROFILE) as panels:
        for ax, (title, results) in zip(panels, points.items(), strict=True):
            profile = analysis.profile(results, empty=True)
            analysis.plot(profile, ax)
            ax.axvline(profile["border"].max().item(), color="grey", linestyle="--")
            ax.set_title(title)


def draw_regions(panels: Sequence[Axes], results: xr.Dataset, escape: float) -> None:
    for ax, region in zip(panels, ("habitat", "outside"), strict=True):
        analysis.plot(analysis.density(results, region=region, empty=True), ax)
        ax.set_title(f"α = {escape}, {region}")
        ax.locator_params(axis="x", nbins=4)


@part("snapshots")
def spirals(study: Study, results: xr.Dataset) -> None:
    draw_games(study, 1, at(results, 0))
    draw_games(study, "fig02-07-left", at(results, 0.6))


@part("three-steady")
def three_ranking(study: Study, results: xr.Dataset) -> Rows:
    draw_profiles(study, 3, {f"α = {escape}": at(results, escape) for escape in SHOWN})
    crossing = analysis.density_crossing(
        results, species="1", other_species="2", region="habitat_centre"
    )
    yield "critical-escape", Measured.of(crossing.isel(crossing=0))
    centre = analysis.late_density(results, region="habitat_centre")
    leads = [lead(at(centre, escape), "3", "12") for escape in results[ESCAPE].values]
    yield "least-lead", smallest(leads)


@part("three-steady")
def three_lengths(study: Study, results: xr.Dataset) -> Rows:
    inside, outside = (
        analysis.correlation_length(results, method="threshold", region=region)
        for region in ("habitat_centre", "outside_centre")
    )
    outside = outside.sel(species="1")
    with study.figure(4, 2) as (left, right):
        for region, names in (("habitat_centre", "123"), ("outside_centre", "1")):
            found = analysis.spatial_correlation(at(results, 0.45), region=region, normalised=True)
            for name in names:
                own = found["value"].sel(species=name, other_species=name)
                look: dict[str, Any] = {"color": analysis.species_colour(name), "label": name}
                if region == "outside_centre":
                    look = {"color": "black", "linestyle": "--", "label": "1, outside"}
                left.plot(own["distance"], own, **look)
        left.axhline(0.1, color="grey", linestyle=":")
        left.set(xlabel="distance (sites)", ylabel="C(r) / C(0)")
        analysis.plot(inside, right, x=ESCAPE)
        draw_points(right, outside[ESCAPE], outside, color="black", linestyle="--")
        right.set_xlabel("α")
    shown = at(inside, 0.45)
    yield "longest-length", lead(shown, "3", "12")
    yield "length-inside", smallest(each(shown)) - Measured.of(at(outside, 0.45))
    for key, escape in zip(("lengths-before", "lengths-after"), AROUND_CROSSING, strict=True):
        yield key, lead(at(inside, escape), "1", "2")
    yield "length-outside", Measured.of(at(outside, 0.6)) / Measured.of(at(outside, 0.15))


@part("six-steady")
def six_ranking(study: Study, results: xr.Dataset) -> Rows:
    draw_profiles(study, 8, {f"α = {escape}": at(results, escape) for escape in SHOWN})
    weak = analysis.late_density(at(results, 0.15), region="habitat_centre")
    others = smallest(each(weak.sel(species=list("23456"))))
    yield "six-rarest", others - Measured.of(weak, species="1")


@part("sure-escape")
def sure_escape(study: Study, results: xr.Dataset) -> Rows:
    draw_games(study, "fig02-07-right", results)
    draw_profiles(study, "fig03c-08c", {GAMES[case]: game(results, case) for case in (THREE, SIX)})
    with study.figure(6, 2) as panels:
        draw_regions(panels, game(results, THREE), 0.75)
    start = 0.9 * results["steps"].max().item()
    for key, case, leader in (("three-sure-lead", THREE, "3"), ("six-sure-lead", SIX, "6")):
        late = analysis.late_density(game(results, case), region="habitat", start=start)
        others = [name for name in late["species"].values if name != leader]
        yield key, lead(late, leader, others)


def draw_start(ax: Axes, results: xr.Dataset) -> None:
    analysis.plot(analysis.density(results, region="habitat", empty=True, stop=EARLY), ax)
    ax.set_title("habitat, the first steps")


@part("three-early")
def three_in_time(study: Study, results: xr.Dataset) -> Rows:
    with study.figure(5, 3, 2, (3.2, 2.4)) as panels:
        for row, escape in zip((panels[:3], panels[3:]), SHOWN, strict=True):
            draw_start(row[0], at(results, escape))
            draw_regions(row[1:], at(results, escape), escape)
    with study.figure("fig06-inset") as (ax,):
        draw_start(ax, at(results, 0.75))
    peak = analysis.peak_density(at(results, 0.75), region="habitat", start=0, stop=EARLY)
    yield "peak-share", Measured.of(peak, species="1") * 100


@part("six-early")
def six_in_time(study: Study, results: xr.Dataset) -> None:
    with study.figure(9, 2, 2, (4.6, 2.4)) as panels:
        for row, escape in zip((panels[:2], panels[2:]), SHOWN, strict=True):
            draw_regions(row, at(results, escape), escape)
