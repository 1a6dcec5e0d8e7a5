"""One sweep point of an ensemble: everything that a realization depends on."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from mpilv.job.rare import Rare, Thresholds, check_rare, parse_rare, parse_thresholds
from mpilv.job.serving import check_served
from mpilv.lattice.settings import AUTO, SCHEDULES, Lattice, check_shape
from mpilv.maps.keys import expect_shape
from mpilv.models import parse_model
from mpilv.models.formulas.surroundings import check_formulas
from mpilv.models.initial import Initial, parse_initial, species_name
from mpilv.models.map_checks import check_maps
from mpilv.models.model import Model
from mpilv.models.seasons import continuous_time
from mpilv.record.settings import RecordSettings
from mpilv.schedules import spec_of
from mpilv.schedules.spec import Spec
from mpilv.schema.descriptions import Key, described
from mpilv.schema.fields import Check, Known, checks_together, prepares_table
from mpilv.schema.parameters import MOST_PARAMETERS
from mpilv.schema.tables import KeyProblem, Section, Whole, flag, suggestion

STOP_WORDS = ("never", "any", "all_but_one")
# Those of the whole job, beside the keys of a point.
JOB_KEYS = {
    "realizations": Key(
        "a whole number from 1 to 2⁴⁰", "Runs of each sweep point. They are numbered from 0.", "1"
    ),
    "only": Key(
        "a number, or a list of numbers below `realizations`",
        "The realizations to run. `--only` sets it.",
        "all",
    ),
    "seed": Key(
        "a whole number from 0 to 2¹²⁸ − 1, which may be in quotes",
        "It fixes all random numbers; if left out, it is drawn and stored. A run that resumes "
        "takes the file's.",
        "drawn",
    ),
    "parameters": Key(
        f"a table of up to {MOST_PARAMETERS} numbers",
        "Names that arithmetic may use, in place of any number of the job. A name has letters, "
        "digits and `_`. Parameters may use each other in any order, but not in a circle.",
    ),
    "sweep": Key(
        "a table of axes",
        "The job runs the grid of all its axes. Each is a dotted key with a list or a range of "
        "values, or `case` with a list of tables or a file.",
    ),
    "until": Key(
        "a table", "With it, the job goes on in rounds until an estimate has the error it names."
    ),
    "survey": Key(
        "a table", "With it, the job solves deterministic equations in place of a lattice."
    ),
}
# Raised only if trajectories have to change, as for a corrected rule.
_STREAM_VERSION = 1
_GEOMETRY = ("borders", "blocked", "neighbours", "jumps")
_EMPTY: Any = {}


def _model(table: Any, known: Known) -> Model:
    """With `auto`, a season that changes within a step decides the choice."""
    name = known["lattice"].schedule
    expect_shape(known["lattice"].shape)  # A lattice that points share has not said so here.
    with continuous_time(spec_of(name).continuous if name in SCHEDULES else name == AUTO):
        return parse_model(table)


def _initial(table: Any, known: Known) -> Initial:
    if isinstance(table, Initial):  # Points may share one.
        return table
    return parse_initial(table, known["model"], known["lattice"].shape)


def _stop(value: Any, known: Known) -> str:
    return species_name(value, (*STOP_WORDS, *known["model"].species_names))


def _of_species(parse: Callable[[Any, tuple[str, ...]], object]) -> Check:
    return Check(lambda value, known: parse(value, known["model"].species_names))


def _true_or_unset(value: Any) -> bool | None:
    """So that `false` is the same job as none."""
    return flag(value) or None


class Point(Section):
    steps: Whole = described(1000, "Monte Carlo steps. Time 0 is the start.")
    lattice: Lattice = described(
        _EMPTY,
        "The sites, their neighbours, and the order in which they are picked.",
        takes="a table",
        unset="a plain torus",
    )
    model: Annotated[Model, Check(_model)] = described(
        ..., "What happens on the sites. Its `kind` says which other keys it has.", takes="a table"
    )
    initial: Annotated[Initial, Check(_initial)] = described(
        _EMPTY, "What stands on the lattice at time 0.", takes="a table", unset="a random mixture"
    )
    stop: Annotated[str, Check(_stop)] = described(
        "never",
        'End early once `"any"` species, `"all_but_one"` or a named one is extinct. Nothing is '
        "recorded after that.",
        takes='`"never"`, `"any"`, `"all_but_one"`, or the name of a species',
    )
    extinct_below: Annotated[Thresholds, _of_species(parse_thresholds)] | None = described(
        None,
        "A species counts as extinct once a whole step ends with fewer individuals, even if it "
        "comes back. `{ predator = 10 }` sets that for one species.",
        takes="a whole number from 1 up, or a table of them by species",
        unset="1",
    )
    rare: Annotated[Rare, _of_species(parse_rare)] | None = described(
        None,
        "With it, each realization is a weighted ensemble, which finds extinctions too rare to "
        "wait for.",
        takes="a table",
    )
    common_random_numbers: Annotated[bool, Check(_true_or_unset)] | None = described(
        None,
        "Give all sweep points the same streams, so that realizations of one number share their "
        "starts and random seasons. That holds between jobs of one seed too.",
        takes="`true` or `false`",
        unset="`false`",
    )
    record: RecordSettings = described(
        _EMPTY, "What is measured, and when.", takes="a table", unset="the counts at every step"
    )

    @prepares_table
    @classmethod
    def _known_keys_only(cls, table: Any) -> Any:
        for key in table if isinstance(table, Mapping) else ():
            if key not in cls.fields:
                hint = suggestion(key, [*cls.fields, *JOB_KEYS])
                raise KeyProblem(key, f"is not a known key; {hint}")
        return table

    @checks_together
    def _series_last(self) -> "Point":
        self.model.check_lasts(self.steps, "steps")
        return self

    @checks_together
    def _walkers_can_record(self) -> "Point":
        if self.rare:
            check_rare(self.steps, self.record)
        return self

    @checks_together
    def _masks_fit(self) -> "Point":
        check_maps(self.model, self.lattice.shape, self.lattice.blocked_map)
        for name, mask in (self.record.masks or {}).items():
            check_shape(f"record.masks.{name}", mask, self.lattice.shape)
            if name in (self.model.landscape.classes or ()):
                raise KeyProblem(f"record.masks.{name}", "has the name of a class; rename one")
        return self

    @checks_together
    def _start_is_open(self) -> "Point":
        row, *across = middle = list(self.lattice.middle)
        if self.initial.single and self.lattice.blocked_rows(row, row + 1)[0, *across]:
            fix = "use a patch of size 1 at an open site"
            raise KeyProblem("initial.single", f"would stand on {middle}, which is blocked; {fix}")
        return self

    @checks_together
    def _schedule_serves(self) -> "Point":
        check_served(self)
        return self

    @checks_together
    def _formulas_are_rates(self) -> "Point":
        check_formulas(self.model, self.lattice, self.initial)
        return self

    @checks_together
    def _schedule_agrees(self) -> "Point":
        if self.lattice.schedule in SCHEDULES:
            self.spec.check(self)
        return self

    @property
    def spec(self) -> Spec:
        """Of its schedule, once the job has chosen that."""
        return spec_of(self.lattice.schedule)

    @property
    def uses_classes(self) -> bool:
        """Whether a site's class makes any difference, to the start or to what happens."""
        starts = (self.initial, *self.initial.patches)
        return self.model.differs_by_class() or any(each.by_class for each in starts)

    @property
    def has_disorder(self) -> bool:
        """Whether each realization draws a landscape of its own."""
        return bool(self.lattice.dilution) or self.model.has_disorder()

    def diluted(self, key: Iterable[int]) -> "Point":
        """With the blocked sites of the realization that has that key. A seed's site stays open."""
        assert self.lattice.dilution
        spared = self.lattice.middle if self.initial.single else None
        drawn = replace(self.lattice.dilution, key=tuple(map(int, key)), spared=spared)
        return self.unchecked_copy(lattice=self.lattice.unchecked_copy(blocked=drawn))

    @property
    def thresholds(self) -> list[int]:
        """`extinct_below` for each species."""
        given, names = self.extinct_below or 1, self.model.species_names
        return [given if isinstance(given, int) else given.get(name, 1) for name in names]

    def stream_name(self) -> str:
        """All that the trajectory depends on, besides the seed and the realization's number."""
        if self.common_random_numbers:
            return json.dumps([_STREAM_VERSION, "common"])
        lattice: dict[str, Any] = {"shape": self.lattice.shape}
        lattice |= {key: v for key, v in self.lattice.changed().items() if key in _GEOMETRY}
        lattice |= self.spec.stream_fields(self)
        model = self.model.changed() | {"kind": self.model.kind}
        return json.dumps([_STREAM_VERSION, model, lattice, self.initial.table()], sort_keys=True)
