"""Predators and prey with inherited efficacies η, on a lattice with quenched disorder.

Dobramysl and Täuber, Phys. Rev. Lett. 110, 048105 (2013). A site holds any number of each. A step
is as many picks as there were individuals at its start. The picked individual hops. Then a prey
breeds with probability σ. A predator tries every prey on its site, each with probability

    λ = ζ η_S + (1 − ζ)(η_A + η_B)/2,

puts its own offspring in place of those it catches, and dies with probability μ.
"""

import math
from typing import Annotated, Any

from mpilv.lattice.habitats import HABITATS_HELP, HABITATS_TAKE, NO_HABITATS, Habitats
from mpilv.models.model import Model
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check
from mpilv.schema.tables import Count, Probability, number, one_of


def _width(value: Any) -> float:
    return math.inf if value == math.inf or value == "inf" else number(value, 0)


Width = Annotated[float, Check(_width, takes="a number from 0 up, or `inf`")]


class Traits(Model):
    kind: str = "traits"
    birth: Probability = described(0.5, "σ: the chance that a picked prey breeds on its site.")
    death: Probability = described(0.5, "μ: the chance that a picked predator dies.")
    hop: Probability = described(
        1.0, "The chance that a picked individual first moves to a neighbour."
    )
    mutation: Width = described(
        0.0,
        "w_P: the spread of an offspring's η; `inf` is uniform. It is the standard deviation of "
        "a Gaussian around the parent's η, which is drawn again until it lies in [0, 1].",
    )
    disorder: Width = described(
        0.0,
        "w_S: the spread of the sites' fixed values. They are drawn in the same way, anew for "
        "each realization.",
    )
    site_weight: Probability = described(
        0.0,
        "ζ: the site's share in predation. Disorder on predation has no effect while this is 0.",
    )
    disorder_on: Annotated[str, one_of("predation", "birth", "death")] = described(
        "predation",
        'The sites differ in `"predation"`, `"birth"` or `"death"`. For predation, each has '
        "an η_S drawn around 0.5. Otherwise each has its own σ or μ, drawn around that key's "
        "value. The site after the hop counts.",
    )
    site_limit: Count = described(
        1000,
        "A site with more individuals ends the run. That is checked at the end of each step, "
        "and the realization gets the status `site_limit`.",
    )
    habitats: Habitats = described(NO_HABITATS, HABITATS_HELP, takes=HABITATS_TAKE)

    ENGINE, has_efficacy, ENDS_WITH_ANY_SPECIES = "traits", True, True
    EXAMPLE = {"model": {"mutation": 0.1}}
    WINDOW = 0.5

    def default_density(self) -> float:
        return 1.0

    def has_disorder(self) -> bool:
        return bool(self.disorder) and (self.disorder_on != "predation" or self.site_weight > 0)
