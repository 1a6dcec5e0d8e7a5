"""Martin, "Stochastic lattice Lotka-Volterra predator-prey models" (2017): Figs. 1 to 3."""

import numpy as np
import xarray as xr
from common.command import main
from common.drawing import SNAPSHOT, draw_snapshots, draw_solution
from common.measured import Measured
from common.study import Paper, Rows, Study, part

import mpilv_analysis as analysis
from mpilv_analysis import meanfield

RATE = 0.5
CASES = {"slow": "σ = 0.1, μ = 0.2", "fast": "σ = 0.4, μ = 0.1"}


@part()
def neutral_cycles(study: Study) -> Rows:
    model = {
        "kind": "seasonal",
        "birth": RATE,
        "death": RATE,
        "predation": RATE,
        "capacity": np.inf,
    }
    start = {"predator": 0.1, "prey": 1}
    density = meanfield.trajectory(model, start, duration=60, every=0.05)["density"]
    with study.figure(1, 2) as (series, orbit):
        draw_solution(series, density)
        series.set(xlabel="time", ylabel="density")
        orbit.plot(density.sel(species="predator"), density.sel(species="prey"), color="black")
        orbit.set(xlabel="predator density", ylabel="prey density")
    conserved = RATE * (density - np.log(density)).sum("species").values
    yield "drift", Measured(float(f"{np.ptp(conserved):.1g}"))


@part("densities")
def lattice_densities(study: Study, results: xr.Dataset) -> Rows:
    with study.figure(2, 2) as panels:
        for case, (ax, title) in enumerate(zip(panels, CASES.values(), strict=True)):
            runs = results.isel(case=case)
            alive = (runs["counts"].isel(time=-1) > 0).all("species").values
            analysis.plot(analysis.density(runs.isel(realization=[alive.argmax()])), ax)
            ax.set_title(title)
    late, lost = analysis.late_density(results), analysis.extinction_probability(results)
    for case, name in enumerate(CASES):
        for species in ("predator", "prey"):
            yield f"{name}-{species}", Measured.of(late, case=case, species=species)
        yield f"{name}-lost", Measured.of(lost, case=case)


@part("invasion")
def invasion(study: Study, results: xr.Dataset) -> Rows:
    with study.figure(3, 3, 2, SNAPSHOT) as panels:
        draw_snapshots(panels, results, results["snapshot_time"].values)
    prey = analysis.density(results).sel(species="prey")
    lowest = Measured.of(prey.isel(time=int(prey["value"].argmin("time").item())))
    yield "lowest-prey", lowest
    yield "regained-prey", Measured.of(prey.isel(time=-1)) - lowest


PAPER = Paper("martin-2017", [neutral_cycles, lattice_densities, invasion])

if __name__ == "__main__":
    main(PAPER, __doc__)
