"""Dobramysl and Täuber, Phys. Rev. Lett. 110, 048105 (2013): Figs. 1 to 4."""

import math
from collections.abc import Iterator

import xarray as xr
from common.claims import Claim, Measured, aside, each, equals, largest, smallest, within
from common.command import main
from common.drawing import draw_solution, share_legend
from common.study import Study

import mpilv_analysis as analysis
from mpilv_analysis import meanfield

MUTATION, DISORDER, WEIGHT = "model.mutation", "model.disorder", "model.site_weight"
WIDTHS = [0, 0.2, 0.4, 0.9]  # w of the cases in site-weight.toml and displaced.toml


def by_width(estimate: xr.Dataset) -> xr.Dataset:
    return estimate.rename(case="w").assign_coords(w=WIDTHS)


def steady_from(results: xr.Dataset) -> float:
    return results["steps"].max().item() / 3


def efficacies(study: Study) -> Iterator[Claim]:
    results = study.results("efficacy")
    distribution = analysis.efficacy_distribution(results, start=0)
    mixed = analysis.efficacy_distribution(study.results("well-mixed"), start=0)
    panels = {
        "w_P = 0.1": (0.1, distribution.sel({MUTATION: 0.1})),
        "w_P = ∞": (math.inf, distribution.sel({MUTATION: math.inf})),
        "w_P = ∞, well mixed": (math.inf, mixed),
    }
    caption = "Steady efficacies. The dashed lines are the mean field."
    with study.figure(1, caption, 3, size=(3.2, 2.7)) as axes:
        for ax, (title, (mutation, estimate)) in zip(axes, panels.items(), strict=True):
            analysis.plot(estimate, ax)
            theory = meanfield.efficacy_distribution(mutation)
            draw_solution(ax, theory, "efficacy", linestyle="--", label=None)
            ax.set_title(title)
        share_legend(axes)
    means = analysis.efficacy_moments(results, start=0).sel(quantity="mean")
    for species, published in (("predator", "0.71"), ("prey", "0.26")):
        ours, wider = (Measured.of(means, {MUTATION: w}, species=species) for w in (0.1, 0.1414))
        yield equals(f"Fig. 1(a), w_P = 0.1: mean η of the {species}", published, ours)
        yield aside("… at w_P = 0.1 √2", wider)
    means = analysis.efficacy_moments(study.results("well-mixed"), start=0).sel(quantity="mean")
    subject = "Fig. 1(b), well mixed: mean η of the predators, whose distribution is flat"
    yield equals(subject, "0.500", Measured.of(means, species="predator"))
    subject = "… of the prey, whose distribution is 2 / ((1 + 2η) ln 3)"
    yield equals(subject, f"{1 / math.log(3) - 0.5:.3f}", Measured.of(means, species="prey"))


def extinction(study: Study) -> Iterator[Claim]:
    times = analysis.extinction_time(study.results("extinction")).sel(quantity="mean")
    with study.figure(2, "The mean time until a species dies out on 10 × 10 sites.") as (ax,):
        analysis.plot(times, ax)
        ax.set(xlabel="w_P", ylabel="extinction time (steps)", ylim=(0, None))
    factor = largest(each(times)) / Measured.of(times, {MUTATION: 0})
    yield equals("Fig. 2: longest extinction time over that without variability", "4.5", factor)


def predator_density(results: xr.Dataset) -> xr.Dataset:
    return analysis.late_density(results, start=steady_from(results)).sel(species="predator")


def gain(density: xr.Dataset, baseline: float) -> xr.Dataset:
    """The density in % above `baseline`, whose own error moves all points alike."""
    return density.assign(
        value=100 * (density["value"] / baseline - 1), error=100 * density["error"] / baseline
    ).assign_attrs(name="predator density gain (%)")


def densities(study: Study) -> Iterator[Claim]:
    results = study.results("site-weight")
    density = by_width(predator_density(results))
    grid = predator_density(study.results("variability"))
    spread = by_width(analysis.predation_spread(results, start=0))
    # Without variability the site's weight changes nothing, so all those points are alike.
    uniform = density["value"].sel(w=0).mean().item()
    caption = "Variability raises the density. σ_λ is the spread that Eq. 1 implies."
    with study.figure(3, caption, 3, size=(3.5, 2.9)) as (left, middle, right):
        analysis.plot_map(gain(grid, uniform), left)
        left.set(xlabel="w_S", ylabel="w_P", title="ζ = 0.3")
        analysis.plot(gain(density, uniform), middle, x=WEIGHT)
        analysis.plot(spread.sel(formula="exact"), right, x=WEIGHT)
        middle.set_xlabel("ζ")
        right.set(xlabel="ζ", ylabel="σ_λ")
        share_legend([middle, right])
    widest = density.sel(w=WIDTHS[-1])
    gains = [one.percent_above(Measured.of(density, {WEIGHT: 0}, w=0)) for one in each(widest)]
    yield within(
        "Fig. 3(b), w = 0.9: least density gain over ζ, in %", "above 0", smallest(gains), low=0
    )
    yield aside("… at ζ = 0", gains[0])
    yield aside("… at ζ = 1", gains[-1])
    rivals = smallest(each(widest.sel({WEIGHT: [0, 0.6]})))
    depth = rivals.percent_above(Measured.of(widest, {WEIGHT: 0.3}))
    subject = "Fig. 3(b): depth of the minimum at ζ = 0.3 below both ζ = 0 and 0.6, in %"
    yield within(subject, "above 0", depth, low=0)
    lowest = spread["value"].sel(w=WIDTHS[-1]).idxmin(WEIGHT)
    runs = smallest(each(spread)).runs
    exact, printed = (
        Measured(lowest.sel(formula=name).item(), runs=runs) for name in ("exact", "published")
    )
    yield equals("Fig. 3(c): the swept ζ at which σ_λ is least, from Eq. 1", "0.3", exact)
    yield aside("… from the paper's formula for σ_λ", printed)
    other = predator_density(study.results("other-rates"))
    for rate in ("birth", "death"):
        plain, *disordered = each(other.sel({"model.disorder_on": rate}))
        for width, found in zip(other[DISORDER].values[1:], disordered, strict=True):
            subject = f"Disorder {width} in the {rate} rate: change of the predator density, in %"
            yield within(subject, "below 2", found.percent_above(plain), -2, 2)


def relaxation_times(results: xr.Dataset) -> xr.Dataset:
    # The level itself moves in the first steps, while the efficacies spread.
    fits = analysis.damped_oscillation(results, start=10)
    return fits.sel(species="predator", quantity="relaxation_time")


def lengths_and_times(study: Study) -> Iterator[Claim]:
    lengths = by_width(analysis.correlation_length(study.results("site-weight"), start=0))
    times = relaxation_times(study.results("relaxation"))
    displaced = by_width(relaxation_times(study.results("displaced")))
    caption = "The predators' correlation length, and their relaxation time from a displaced start."
    with study.figure(4, caption, 2) as (left, right):
        analysis.plot(lengths.sel(species="predator"), left, x=WEIGHT)
        left.set(xlabel="ζ", ylabel="correlation length (sites)")
        analysis.plot(displaced.rename({WEIGHT: "ζ"}), right, x="w")
        right.set(ylabel="relaxation time (steps)", ylim=(0, None))

    def length(species: str, weight: float, width: float) -> Measured:
        return Measured.of(lengths, {WEIGHT: weight}, w=width, species=species)

    for weight in (0, 1):
        subject = f"Fig. 4(a), ζ = {weight}: l_AA at w = 0.9 over that at w = 0"
        ratio = length("predator", weight, 0.9) / length("predator", weight, 0)
        yield within(subject, "below 1", ratio, high=1)
    for weight, width in ((0, 0), (0, 0.9), (1, 0.9)):
        ratio = length("prey", weight, width) / length("predator", weight, width)
        yield equals(f"Fig. 4(a), ζ = {weight}, w = {width}: l_BB / l_AA", "0.9", ratio)
    for case, weight, published in ((1, 0, "2"), (2, 1, "3")):
        subject = f"Fig. 4(b), ζ = {weight}: relaxation time at w = 0 over that at w = 0.9"
        yield equals(subject, published, Measured.of(times, case=0) / Measured.of(times, case=case))
        uniform, varied = (Measured.of(displaced, {WEIGHT: weight}, w=w) for w in (0, 0.9))
        yield aside("… from a displaced start", uniform / varied)


if __name__ == "__main__":
    main("dobramysl-tauber-2013", __doc__, [efficacies, extinction, densities, lengths_and_times])
