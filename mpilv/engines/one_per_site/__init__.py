"""One individual per site: each pick is one look-up in a table of outcomes.

engine    the model's transitions, which each schedule lowers in its own way; states in cells
programs  formulas as programs that a kernel runs

For picks, which `driver` joins:

tables, kernels                       the table of outcomes; its look-up, and counting
formula_tables, formula_picks         the same for rates that are formulas
tabulated_kernels, evaluated_kernels  a pick that looks those up, and one that runs their programs
squeezed_kernels                      with `p`: one that looks up bounds, and runs them if it must
bundle_tables, bundle_kernels         the table and its look-up for 32 lanes
bundle_formula*                       and formulas in those

Each with its own driver:

event_*        a site's rates and events in continuous time, without formulas and with them
synchronous_*  all sites at once
"""

from mpilv.base.wording import shortened
from mpilv.engines.one_per_site import bundle_formulas
from mpilv.models.calendar import Calendar
from mpilv.models.formula import LATTICE, OTHER, OWN, Count
from mpilv.models.model import OnePerSite
from mpilv.schedules.spec import Refusal, Setting

DRIVERS = {
    "sequential": "driver",
    "bundled": "driver",
    "tiled": "driver",
    "bundled_tiles": "driver",
    "events": "event_driver",
    "synchronous": "synchronous_driver",
}


# Where the formulas that a schedule serves may look.
_PLACES = {
    "sequential": {OWN, OTHER, LATTICE},
    "bundled": {OWN, OTHER},
    "tiled": {OWN},
    "bundled_tiles": {OWN},
    "events": {OWN},
    "synchronous": {OWN, LATTICE},
}
_WRITTEN = {OWN: "a formula", OTHER: "other(…)", LATTICE: "p(…)"}
# Bundles take so many phases, or more if all of them together have only so many pairs of cells.
FEW_PHASES, _MOST_PAIRS = 256, 2**21


def refusal(schedule: str, setting: Setting) -> Refusal | None:
    model = setting.model
    assert isinstance(model, OnePerSite)
    for formula in model.formulas():
        if beyond := formula.places - _PLACES.get(schedule, set()):
            return Refusal(
                "model.rules", f'has {_WRITTEN[max(beyond)]} in "{shortened(formula.rule)}"'
            )
        counts = any(isinstance(variable, Count) for variable in formula.variables)
        if counts and schedule == "events" and setting.lattice.well_mixed:
            return Refusal("lattice.neighbours", f'is "all" beside "{shortened(formula.rule)}"')
    if schedule not in ("bundled", "bundled_tiles"):
        return None
    states, classes = len(model.species_names) + 1, len(model.landscape.places)
    if states * (classes + 1) > 250:
        return Refusal("model.habitats", "has so many classes for so many species")
    most = max(FEW_PHASES, _MOST_PAIRS // (states * classes) ** 2)
    if (ways := Calendar(model.seasons(), 0).phase_count) > most:
        return Refusal("model.rates", f"has seasons that combine in {ways} ways, more than {most}")
    if by_site := [key for key, rate in model.keyed_rates().items() if rate.by_site]:
        return Refusal(by_site[0], "differs from site to site")
    return bundle_formulas.refusal(model, setting) if model.formulas() else None
