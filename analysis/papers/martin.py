"""Martin, "Stochastic lattice Lotka-Volterra predator-prey models" (2017): Figs. 1 to 3."""

from collections.abc import Iterator

import numpy as np
from common.claims import Claim, Measured, aside, within
from common.command import main
from common.drawing import SNAPSHOT, draw_snapshots, draw_solution, share_legend
from common.study import Study

import mpilv_analysis as analysis
from mpilv_analysis import meanfield

RATE = 0.5
CASES = ("σ = 0.1, μ = 0.2", "σ = 0.4, μ = 0.1")


def neutral_cycles(study: Study) -> Iterator[Claim]:
    model = {
        "kind": "seasonal",
        "birth": RATE,
        "death": RATE,
        "predation": RATE,
        "capacity": np.inf,
    }
    start = {"predator": 0.1, "prey": 1}
    density = meanfield.trajectory(model, start, duration=60, every=0.05)["density"]
    with study.figure(1, "The classic mean field runs in closed orbits.", 2) as (series, orbit):
        draw_solution(series, density)
        series.set(xlabel="time", ylabel="density")
        share_legend([series])
        orbit.plot(density.sel(species="predator"), density.sel(species="prey"), color="black")
        orbit.set(xlabel="predator density", ylabel="prey density")
    conserved = RATE * (density - np.log(density)).sum("species").values
    drift = Measured(float(f"{np.ptp(conserved):.1g}"))
    subject = "Fig. 1: change of λ(a + b) − σ ln a − μ ln b along the orbit"
    yield within(subject, "none (tested: below 10⁻⁶)", drift, high=1e-6)


def lattice_densities(study: Study) -> Iterator[Claim]:
    results = study.results("densities")
    with study.figure(2, "The first run on 100 × 100 sites that keeps both species.", 2) as panels:
        for case, ax in enumerate(panels):
            runs = results.isel(case=case)
            alive = (runs["counts"].isel(time=-1) > 0).all("species").values
            analysis.plot(analysis.density(runs.isel(realization=[alive.argmax()])), ax)
            ax.set_title(CASES[case])
        share_legend(panels)
    late, lost = analysis.late_density(results), analysis.extinction_probability(results)
    for case, rates in enumerate(CASES):
        predators = Measured.of(late, case=case, species="predator")
        yield within(f"Fig. 2, {rates}: late predator density", "above 0", predators, low=1e-9)
        yield aside("… late prey density", Measured.of(late, case=case, species="prey"))
        yield aside("… share of runs that lose a species", Measured.of(lost, case=case))


def invasion(study: Study) -> Iterator[Claim]:
    results = study.results("invasion")
    times = results["snapshot_time"].values
    caption = "A few prey outlive the predators' invasion, and recover."
    with study.figure(3, caption, 3, 2, SNAPSHOT) as panels:
        draw_snapshots(panels, results, times)
    prey = analysis.density(results).sel(species="prey")
    lowest = Measured.of(prey.isel(time=int(prey["value"].argmin("time").item())))
    yield within("Fig. 3: lowest prey density", "above 0", lowest, low=1e-9)
    regained = Measured.of(prey.isel(time=-1)) - lowest
    yield within("Fig. 3: prey density regained by the last step", "above 0", regained, low=1e-9)


if __name__ == "__main__":
    main("martin-2017", __doc__, [neutral_cycles, lattice_densities, invasion])
