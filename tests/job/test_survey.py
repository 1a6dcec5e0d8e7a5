import math
import tomllib

import pytest
import tomli_w
from pydantic import ValidationError

from mpilv.base.schema import explain
from mpilv.job.survey import SURVEY_EXAMPLES, SurveyPoint

FORCED = {"kind": "forced"}
PDE = {"kind": "pde", "duration": 10}
RULES = {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ death"]}


@pytest.mark.parametrize("kind", SURVEY_EXAMPLES)
def test_a_resolved_point_reads_back_the_same(kind):
    point = SurveyPoint.model_validate(
        {key: table for key, table in SURVEY_EXAMPLES[kind].items() if key != "sweep"}
    )
    assert point.survey.kind == kind
    assert SurveyPoint.model_validate(tomllib.loads(tomli_w.dumps(point.table()))) == point


def test_the_square_wave_takes_what_a_lattice_cannot():
    capacity = {"low": 2.5, "high": math.inf, "period": 5}
    model = {"kind": "Seasonal", "birth": 3, "capacity": capacity}
    season = SurveyPoint(survey={"kind": "meanfield"}, model=model).model.capacity
    assert (season.levels, season.lengths) == ((2.5, math.inf), (2.5, 2.5))


@pytest.mark.parametrize(
    ("survey", "model", "initial", "message"),
    [
        (
            {"kind": "floqet"},
            FORCED,
            None,
            "survey.kind cannot be 'floqet'; did you mean 'floquet'",
        ),
        ({"kind": "floquet", "wavenumbr": 1}, FORCED, None, "did you mean 'wavenumber'"),
        ({"kind": "floquet"}, {"kind": "cyclic"}, None, "model.kind cannot be 'cyclic' in a"),
        ({"kind": "floquet"}, FORCED | {"forcing": math.nan}, None, "model.forcing must be"),
        ({"kind": "orbits"}, {"kind": "seasonal", "capacity": 3}, None, "capacity has no period"),
        ({"kind": "orbits"}, FORCED, {"prey": 1}, "survey.starts"),
        ({"kind": "orbits", "starts": [[0, 1]]}, FORCED, None, "survey.starts must hold"),
        ({"kind": "orbits", "periods": 10}, FORCED, None, "survey.samples must be at most"),
        ({"kind": "pde"}, FORCED, None, "survey needs either periods or duration"),
        ({"kind": "pde", "periods": 3}, {"kind": "cyclic"}, None, "give duration"),
        (PDE | {"shape": [8, 8, 8]}, FORCED, None, "survey.shape must list one or two"),
        (PDE, FORCED, {"prey": 0}, "initial.prey must be above 0"),
        (PDE, FORCED, {"patch": {}}, "initial.patch is not a known key"),
        (PDE, FORCED | {"diffusion": {"prey": 1}}, None, "model.diffusion.predator is missing"),
        (PDE, FORCED | {"diffusion": {"prey": -1}}, None, "model.diffusion.prey must be"),
        (
            {"kind": "meanfield"},
            {"kind": "seasonal", "capacity": {"low": 0, "high": 2, "period": 4}},
            None,
            "model.capacity.low must be above 0",
        ),
        (
            {"kind": "meanfield"},
            RULES | {"rates": {"death": {"low": 0, "high": 1, "period": 4, "random": True}}},
            None,
            "model.rates.death switches at random",
        ),
    ],
)
def test_a_bad_point_names_its_key(survey, model, initial, message):
    with pytest.raises(ValidationError) as caught:
        SurveyPoint(survey=survey, model=model, initial=initial)
    assert message in explain(caught.value)
