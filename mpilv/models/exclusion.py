"""Predators (A) and prey (B), one individual per site.

Martin (2017), after Mobilia, Georgiev and Täuber. A step is as many picks as there were individuals
at its start. The picked individual tries one of four moves, each a quarter of the time:

    X + 0 -> 0 + X  (D)     A -> 0  (μ)     A + B -> A + A  (λ)     B + 0 -> B + B  (σ)
"""

from collections.abc import Iterator

from mpilv.lattice.habitats import HABITATS_HELP, HABITATS_TAKE, NO_HABITATS, Habitats
from mpilv.models.model import ALONE, EMPTY, OnePerSite, Transition
from mpilv.schema.descriptions import described
from mpilv.schema.tables import Probability

PREDATOR, PREY = 1, 2


class Exclusion(OnePerSite):
    kind: str = "exclusion"
    birth: Probability = described(
        0.1, "σ: the chance that a prey, if it tries, breeds on an empty neighbour."
    )
    death: Probability = described(
        0.2, "μ: the chance that a predator, if it tries that move, dies."
    )
    predation: Probability = described(
        1.0, "λ: the chance that a predator, if it tries, makes a prey a predator."
    )
    hop: Probability = described(
        1.0, "D: the chance that an individual, if it tries, hops to an empty site."
    )
    habitats: Habitats = described(NO_HABITATS, HABITATS_HELP, takes=HABITATS_TAKE)

    COUNTS_INDIVIDUALS = STAYS_MIXED = True

    def default_density(self) -> float:
        return 0.5

    def transitions(self) -> Iterator[Transition]:
        yield Transition(PREDATOR, ALONE, EMPTY, ALONE, self.death / 4)
        for mover in (PREDATOR, PREY):
            yield Transition(mover, EMPTY, EMPTY, mover, self.hop / 4)
        yield Transition(PREDATOR, PREY, PREDATOR, PREDATOR, self.predation / 4)
        yield Transition(PREY, EMPTY, PREY, PREY, self.birth / 4)
