"""One point of a survey: a deterministic model, and what to compute for it."""

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from mpilv.maps.keys import expect_shape
from mpilv.models import MODELS
from mpilv.models.forced import DiffusingCyclic, Forced, SquareWave
from mpilv.models.initial import Initial, parse_initial
from mpilv.models.model import Model
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known, checks_together
from mpilv.schema.tables import (
    Count,
    KeyProblem,
    NonNegative,
    Positive,
    Probability,
    Section,
    Whole,
    check_keys,
    number,
    number_between,
    of_kind,
    one_of,
    whole,
    whole_between,
)

MOST_SAMPLES = 10**7
EQUATIONS: Mapping[str, type[Model]] = ChainMap(
    {"seasonal": SquareWave, "cyclic": DiffusingCyclic, "forced": Forced},
    MODELS,  # type: ignore[arg-type]
)
_UNRELATED: dict[type[Model], tuple[str, ...]] = {
    Forced: ("crowding", "forcing", "period_ratio", "tracking", "predator_equilibrium"),
    SquareWave: ("birth", "death", "predation"),
}


class Survey(Section):
    kind: str

    MODEL_KINDS: ClassVar[tuple[str, ...]] = ("forced", "seasonal")

    def check(self, model: Model) -> None:
        """Raise KeyProblem, with a full key, if this survey cannot be made of `model`."""
        if model.kind not in self.MODEL_KINDS:
            known = ", ".join(self.MODEL_KINDS)
            fault = f"cannot be {model.kind!r} in a {self.kind} survey; use one of: {known}"
            raise KeyProblem("model.kind", fault)
        if isinstance(model, SquareWave) and model.capacity.end < math.inf:
            raise KeyProblem("model.capacity", "has no period; give the series repeat = true")


class MeanFieldSurvey(Survey):
    kind: str = "meanfield"
    duration: Positive = described(1000.0, "The last time.")
    every: Positive = described(1.0, "The time between samples. There may be 10⁷ of them.")
    bins: Annotated[int, whole_between(2, 2000)] = described(
        100, "The bins of efficacy, for `traits`."
    )
    habitat_fraction: Probability | None = described(
        None,
        "The habitats' share of the sites, for `cyclic` and `rules`.",
        unset="that of the pattern on a square lattice",
    )

    MODEL_KINDS = tuple(EQUATIONS)

    def check(self, model: Model) -> None:
        from mpilv.models.map_checks import check_maps
        from mpilv.theory.equations import without_mean_field

        if found := without_mean_field(model):
            raise KeyProblem(*found)
        if self.duration / self.every > MOST_SAMPLES:
            raise KeyProblem("survey.every", f"gives more than {MOST_SAMPLES:,} samples; raise it")
        model.check_lasts(self.duration, "survey.duration")
        if model.landscape.classes and self.habitat_fraction is not None:
            fault = "cannot stand beside model.habitats.classes, whose map gives their shares"
            raise KeyProblem("survey.habitat_fraction", fault)
        if model.landscape.classes and (classes := model.landscape.file):
            check_maps(model, classes.shape, blocked=None)


class _PeriodicSurvey(Survey):
    def check(self, model: Model) -> None:
        super().check(model)
        _check_period(model)


def _check_period(model: Model) -> None:
    if isinstance(model, SquareWave) and model.capacity.constant:
        raise KeyProblem("model.capacity", "has no period; give { low, high, period }")


class FloquetSurvey(_PeriodicSurvey):
    kind: str = "floquet"
    wavenumber: NonNegative = described(0.0, "The perturbation's k, which diffusion damps by D k².")
    periods: Annotated[int, whole_between(1, 1024)] = described(
        1, "The orbit's least period, in periods of the forcing."
    )


def _starts(value: Any) -> tuple[tuple[float, float], ...]:
    pairs = isinstance(value, list | tuple) and all(
        isinstance(start, list | tuple) and len(start) == 2 for start in value
    )
    if not pairs:
        raise ValueError("must be a list of [predator, prey] pairs, such as [[0.5, 0.5], [2, 3]]")
    starts = tuple((number(predator), number(prey)) for predator, prey in value)
    if any(min(start) <= 0 for start in starts):
        raise ValueError("must hold densities above 0, since their logarithms are integrated")
    return starts


class OrbitsSurvey(_PeriodicSurvey):
    kind: str = "orbits"
    starts: Annotated[tuple[tuple[float, float], ...], Check(_starts)] = described(
        ((0.5, 0.5), (2.0, 3.0)),
        "The [predator, prey] densities to start from. Attractors coexist, so use several.",
        takes="a list of pairs of numbers above 0",
    )
    random_starts: Annotated[int, whole_between(0, 10_000)] = described(
        0, "Further starts, log-uniform from 0.01 to 10 times the equilibrium."
    )
    transient: Whole = described(1000, "Periods of the forcing to discard.")
    periods: Count = described(1000, "Periods over which the exponent and the means are taken.")
    samples: Annotated[int, whole_between(2, MOST_SAMPLES)] = described(
        64,
        "How many of the last periods are stored. It finds periods up to half as long, and may "
        "not exceed `periods`.",
    )
    tolerance: Positive = described(1e-6, "Samples this close, relatively, are the same.")

    @checks_together
    def _consistent(self) -> Self:
        if not self.starts and not self.random_starts:
            raise KeyProblem("starts", "is empty; list a start, or set random_starts")
        if self.samples > self.periods:
            fault = f"must be at most periods ({self.periods}), not {self.samples}"
            raise KeyProblem("samples", fault)
        return self


def _grid(value: Any) -> tuple[int, ...]:
    if not isinstance(value, list | tuple) or len(value) not in (1, 2):
        raise ValueError(f"must list one or two sides, such as [256, 256], not {value!r}")
    return expect_shape(tuple(whole(side, 4, 2**24) for side in value), "survey.shape")


class PdeSurvey(Survey):
    kind: str = "pde"
    shape: Annotated[tuple[int, ...], Check(_grid)] = described(
        (256,),
        "Grid points along one or two periodic axes.",
        takes="a list of whole numbers from 4 to 2²⁴",
    )
    side: Positive = described(100.0, "The length of the first axis; cells are square.")
    periods: Count | None = described(
        None, "How long to run, in periods of the forcing. Give either this or `duration`."
    )
    duration: Positive | None = described(None, "How long to run, in units of time.")
    step: Positive = described(
        0.25, "The longest time step. Steps end exactly on samples and on switches of season."
    )
    substeps: Annotated[int, whole_between(1, 1000)] = described(
        2, "Steps of the reactions within each time step."
    )
    start: Annotated[str, one_of("random", "smooth", "checkerboard", "uniform")] = described(
        "smooth", '`"smooth"` waves, `"random"` points, `"checkerboard"` or `"uniform"`.'
    )
    amplitude: Annotated[float, number_between(0, 20)] = described(
        0.5,
        "The standard deviation of the start's logarithms. They vary around the densities of "
        "`[initial]`.",
    )
    waves: Count = described(
        4,
        "Waves along a side of a checkerboard start; the most in a smooth one. It must be below "
        "half the grid's points.",
    )
    samples: Annotated[int, whole_between(1, MOST_SAMPLES)] = described(
        100, "Means and spreads after time 0, evenly spaced."
    )
    spectra: Whole = described(
        1, "Power spectra, evenly spaced up to the end. Each is at a sample."
    )
    snapshots: Whole = described(1, "Snapshots, evenly spaced up to the end. Each is at a sample.")
    threshold: Positive = described(1e-3, "Structure lasts if its contrast ends above this.")

    MODEL_KINDS = ("forced", "seasonal", "cyclic")

    @checks_together
    def _consistent(self) -> Self:
        if (self.periods is None) == (self.duration is None):
            raise ValueError("needs either periods or duration, to say how long to run")
        for key in ("spectra", "snapshots"):
            if getattr(self, key) > self.samples + 1:
                fault = f"must be at most samples + 1 ({self.samples + 1}), as each is at a sample"
                raise KeyProblem(key, fault)
        if self.start in ("smooth", "checkerboard") and 2 * self.waves >= min(self.shape):
            fault = f"must be below half the grid's {min(self.shape)} points, not {self.waves}"
            raise KeyProblem("waves", fault)
        return self

    def check(self, model: Model) -> None:
        super().check(model)
        if self.periods and isinstance(model, DiffusingCyclic):
            raise KeyProblem("survey.periods", "means nothing without forcing; give duration")
        if self.periods:
            _check_period(model)
        if model.landscape.classes:
            fault = "has no place in a pde survey; choose the inside with { file, values }"
            raise KeyProblem("model.habitats.classes", fault)
        mask = model.landscape.file
        if mask and tuple(mask.shape) != self.shape:
            fault = f"has the shape {mask.shape}; it must be survey.shape, {self.shape}"
            raise KeyProblem("model.habitats", fault + mask.transpose_hint(self.shape))


SURVEYS: dict[str, type[Survey]] = {
    survey.fields["kind"].default: survey
    for survey in (MeanFieldSurvey, FloquetSurvey, OrbitsSurvey, PdeSurvey)
}


def _densities(table: Any, known: Known) -> Initial | None:
    survey, model = known["survey"], known["model"]
    if not table and isinstance(survey, _PeriodicSurvey):
        return None
    if isinstance(survey, OrbitsSurvey):
        raise ValueError("has no place in an orbits survey; list its starts in survey.starts")
    keys = [*model.species_names, *(["efficacy"] if model.has_efficacy else [])]
    check_keys(table if isinstance(table, Mapping) else (), keys)
    initial = parse_initial({} if table is None else table, model, ())
    for name, density in initial.densities.items():
        if density == 0 and not isinstance(survey, MeanFieldSurvey):
            raise KeyProblem(name, "must be above 0, since its logarithm is integrated")
    return initial


class SurveyPoint(Section):
    """A survey's job without `sweep` and `seed`. `initial` is None where it plays no part."""

    survey: Annotated[Any, Check(lambda table: of_kind(table, SURVEYS))] = described(
        ...,
        "What to compute at each point. Its `kind` says which other keys it has.",
        takes="a table",
    )
    model: Annotated[Any, Check(lambda table: of_kind(table, EQUATIONS))] = described(
        ..., "The equations. Its `kind` says which other keys it has.", takes="a table"
    )
    initial: Annotated[Any, Check(_densities)] = described(
        None,
        "Each species' density at time 0, and `efficacy` for `traits`. For `floquet` it is a "
        "guess of the orbit, and for `pde` the middle of the start; both need densities above "
        "0. `orbits` takes none.",
        takes="a table",
        unset="as on a lattice",
    )

    @checks_together
    def _fits_together(self) -> Self:
        self.survey.check(self.model)
        return self


def unrelated_keys(point: SurveyPoint) -> list[str]:
    """Keys that take any number in an interval, whatever the other keys are.

    No default depends on them, and nor does the layout of the results.
    """
    keys = [f"model.{key}" for key in _UNRELATED.get(type(point.model), ())]
    return keys + ["survey.wavenumber"] * isinstance(point.survey, FloquetSurvey)


SURVEY_EXAMPLES: dict[str, dict[str, Any]] = {
    "meanfield": {
        "survey": {"kind": "meanfield", "duration": 1000},
        "model": {"kind": "seasonal", "capacity": {"low": 1, "high": 10, "period": 60}},
        "initial": {"predator": 0.5, "prey": 0.5},
        "sweep": {"model.capacity.period": [10, 60, 80, 200]},
    },
    "floquet": {
        "survey": {"kind": "floquet"},
        "model": {"kind": "forced"},
        "sweep": {
            "model.forcing": {"from": 0, "to": 0.25, "count": 50},
            "model.period_ratio": {"from": 0.3, "to": 1.2, "count": 50},
        },
    },
    "orbits": {
        "survey": {"kind": "orbits"},
        "model": {"kind": "forced", "tracking": 0},
        "sweep": {"model.forcing": {"from": 0.1, "to": 0.25, "count": 151}},
    },
    "pde": {
        "survey": {"kind": "pde", "shape": [512], "side": 500, "periods": 200},
        "model": {"kind": "forced", "tracking": 0},
        "initial": {"predator": 1, "prey": 1},
        "sweep": {"model.forcing": [0.1, 0.24]},
    },
}
