"""Predators and prey under a carrying capacity K(t).

Swailem and Täuber, Phys. Rev. E 107, 064144 (2023). A site holds any number of each. A step is as
many picks as there were individuals at its start. A pick takes an occupied site i and its
neighbour j:

1. If i had a predator, each prey on j becomes a predator with probability λ. Then a predator on i
   dies with probability μ.
2. If i had prey, a prey is born on j with probability σ, provided j holds fewer than K,
   which may depend on the class of j.
"""

from typing import Annotated, Any

from mpilv.lattice.habitats import HABITATS_HELP, HABITATS_TAKE, NO_HABITATS, Habitats
from mpilv.models.model import MOST_PER_SITE, Model
from mpilv.models.rates import Rate, parse_rate
from mpilv.models.seasons import Season
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known
from mpilv.schema.tables import Probability, one_of, whole


def _capacity(value: Any, known: Known) -> Any:
    """A `Rate` only if it differs by class."""
    habitats = known["habitats"]
    rate = parse_rate(value, lambda level: whole(level, 1, MOST_PER_SITE), habitats, by_site=False)
    if rate.by_class and not (habitats.blocks or habitats.file):
        raise ValueError("differs by class, so it needs model.habitats")
    return rate if rate.by_class else rate.forms[0]


_PAPERS_CAPACITY: Any = {"low": 1, "high": 10, "low_steps": 50, "high_steps": 50}


class Seasonal(Model):
    kind: str = "seasonal"
    birth: Probability = described(
        0.1,
        "σ: the chance that a picked prey puts a prey on a neighbour. That site must hold fewer "
        "than K individuals.",
    )
    death: Probability = described(0.1, "μ: the chance that a picked predator dies.")
    predation: Probability = described(
        0.1, "λ: the chance that each prey on the neighbour is caught. It then becomes a predator."
    )
    habitats: Habitats = described(NO_HABITATS, HABITATS_HELP, takes=HABITATS_TAKE)
    capacity: Annotated[Any, Check(_capacity)] = described(
        _PAPERS_CAPACITY,
        "K: a number, `{ low, high, period }`, or `[[steps, K], …]`. No prey is born on a site "
        "with that many individuals. Where it differs by class, as in `{ forest = 10, field = 2 "
        "}`, the class of that site counts.",
        takes=f"a whole number from 1 to {MOST_PER_SITE:,}, a season of those, "
        "or either for each class",
    )
    excess: Annotated[str, one_of("keep", "cull")] = described(
        "keep",
        'When K drops, `"keep"` crowded sites or `"cull"` them down to K. Culling removes '
        "random individuals, after that time's sample and before the step's picks are counted.",
    )
    pick: Annotated[str, one_of("site", "individual")] = described(
        "site",
        'A pick takes an occupied `"site"` or an `"individual"`. On a site both species act, '
        "the predators first.",
    )

    ENGINE, ALWAYS_STORED = "seasonal", ("capacity",)
    STAYS_MIXED = True
    EXAMPLE = {"model": {"capacity": {"low": 1, "high": 10, "period": 100}}}

    @property
    def culls(self) -> bool:
        return self.excess == "cull" and not self.capacity.constant

    def seasons(self) -> dict[str, Season]:
        return self._capacities.seasons("capacity")

    def keyed_rates(self) -> dict[str, Rate]:
        return {"model.capacity": self._capacities}

    def capacity_names(self) -> list[str]:
        """For each class, which of `seasons()` is its capacity."""
        rate = self._capacities
        return [rate.season_name("capacity", habitat) for habitat in range(len(rate.forms))]

    @property
    def _capacities(self) -> Rate:
        if isinstance(self.capacity, Rate):
            return self.capacity
        return Rate(self.habitats, (self.capacity,) * len(self.habitats.class_names))
