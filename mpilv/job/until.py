"""The `[until]` table: the error that a job wants, and the most that it may spend on it."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from mpilv.base.errors import InputError
from mpilv.job.keys import refusing
from mpilv.job.point import Point
from mpilv.models.initial import species_name
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check
from mpilv.schema.tables import Section, Whole, explain, one_of, positive, whole

TIME, CHANCE, DENSITY = "extinction_time", "extinction_probability", "late_density"


def _share(value: Any) -> float:
    if (share := positive(value)) >= 1:
        raise ValueError(f"must be below 1, not {share:g}; write 5 % as 0.05")
    return share


class Until(Section):
    quantity: Annotated[str, one_of(TIME, CHANCE, DENSITY)] = described(
        ...,
        "The estimator of that name, with its defaults. Of `extinction_time` it is the "
        "extrapolated mean.",
    )
    species: Annotated[str, Check(lambda name: str(name), takes="the name of a species")] | None = (
        described(
            None,
            "Whose extinction or density it is.",
            unset="the first extinction of any, or the density of each",
        )
    )
    error: Annotated[float, Check(_share, takes="a number between 0 and 1")] = described(
        ..., "The standard error that is wanted, over the value."
    )
    realizations: Annotated[
        int, Check(lambda n: whole(n, 1, 2**40), takes="a whole number from 1 to 2⁴⁰")
    ] = described(100_000, "The most for each sweep point.")
    steps: Whole | None = described(
        None,
        "The most, for `extinction_time`. The other quantities would change with the steps.",
        unset="the steps stay as they are",
    )

    @property
    def most_steps(self) -> int | None:
        """None if the rounds leave the steps as they are."""
        return self.steps if self.quantity == TIME else None

    def species_at(self, point: Point) -> str | None:
        return self.species and species_name(self.species, point.model.species_names)

    def warnings(self, has_rounds: bool) -> Iterator[str]:
        if not has_rounds:
            yield "with `only` there are no rounds of [until]; for longer runs, set steps"
        elif self.steps is not None and self.quantity != TIME:
            yield f"until.steps does nothing, since more steps would give another {self.quantity}"


def check_until(until: Until, first: int, points: Sequence[Point], swept: Sequence[str]) -> None:
    """`first` is the job's `realizations`, and `swept` its swept keys."""
    if until.realizations < first:
        raise InputError(
            f"until.realizations ({until.realizations:,}) is the most that the rounds may reach, "
            f"so it must be at least realizations ({first:,})"
        )
    if until.most_steps is not None and "steps" in swept:
        raise InputError("until.steps cannot raise steps that are swept; leave out one of the two")
    for point in points:
        if until.most_steps is not None and until.most_steps < point.steps:
            raise InputError(
                f"until.steps ({until.steps:,}) is the most that the rounds may reach, so it must "
                f"be at least steps ({point.steps:,})"
            )
        try:
            point.model.check_lasts(until.most_steps or 0, "until.steps")
        except ValueError as error:
            raise InputError(explain(error)) from None
        if until.quantity == DENSITY and not (point.record.count_times or point.rare):
            raise InputError(f"until.quantity = {DENSITY} needs the counts; set record.every = 1")
        with refusing("until.species"):
            species = until.species_at(point)
        is_free = until.quantity == DENSITY or len(point.model.species_names) == 1
        if point.rare and species not in (None, point.rare.species) and not is_free:
            raise InputError(f"until.species is {species}, so rare.species must be that too")
