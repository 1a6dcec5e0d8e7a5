"""Classes of habitat, and every form of a rate, as the engines are given them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from mpilv.jit.streams import realization_key
from mpilv.maps.keys import fetch_blocked
from mpilv.models import parse_model
from mpilv.models.map_checks import check_maps
from mpilv.schema.tables import KeyProblem, explain
from tests.ensembles import SEED, rules, with_files

COVER = np.array([[41, 42, 81], [81, 11, 41]])
CLASSES = {"file": COVER, "classes": {"forest": [42, 41], "field": 81}}
KEY = realization_key(b"point", SEED)


@pytest.fixture
def model_of(tmp_path):
    def parsed(model=None, rate=1, **keys):
        model = model or rules("A -> 0 @ r", "A + 0 -> A + A @ 2", rates={"r": rate})
        try:
            return parse_model(with_files(model | keys, tmp_path))
        except ValueError as error:
            raise ValueError(explain(error)) from None

    return parsed


def test_classes_are_numbered_by_name_and_a_rate_is_that_of_the_picked_site(model_of):
    model = model_of(rate={"forest": 3, "field": [[2, 0.5], [1, 0]]}, habitats=CLASSES)
    assert model.landscape.class_names == ("field", "forest")
    assert model.landscape.class_rows((2, 3), 0, 2).tolist() == [[1, 1, 0], [0, 0, 1]]
    levels = {name: season.levels[0] for name, season in model.seasons().items()}
    assert levels == {"rate_r.field": 0.5, "rate_r.forest": 3}
    assert [model.level("r", k, 1 - k, levels) for k in (0, 1)] == [0.5, 3]


def test_a_class_may_be_called_like_a_key_of_a_season(model_of):
    habitats = {"file": COVER, "classes": {"low": [11, 81], "high": [41, 42]}}
    assert model_of(rate={"low": 1, "high": 2}, habitats=habitats).rates["r"].by_class
    assert (
        not model_of(rate={"low": 1, "high": 2, "period": 4}, habitats=habitats).rates["r"].by_class
    )


def test_a_value_that_no_class_names_must_be_blocked(model_of, tmp_path):
    model = model_of(habitats=CLASSES)
    with pytest.raises(KeyProblem, match=r"1 value \(11\) that no class names, first at \[1, 1\]"):
        check_maps(model, (2, 3), None)
    check_maps(model, (2, 3), fetch_blocked(with_files({"file": COVER, "values": 11}, tmp_path)))


def test_a_map_of_rates_needs_data_where_it_holds(model_of):
    gaps = {"file": np.where(COVER == 81, np.nan, 0.1)}
    with pytest.raises(KeyProblem, match=r"no data at \[0, 2\]"):
        check_maps(model_of(rate=gaps), (2, 3), None)
    model = model_of(rate={"inside": gaps, "outside": 2}, habitats={"file": COVER != 81})
    check_maps(model, (2, 3), None)
    with pytest.raises(KeyProblem, match="transposed"):
        check_maps(model_of(rate=gaps), (3, 2), None)


def test_level_times_factor_is_the_rate_of_each_site(model_of):
    model = model_of(rate={"forest": {"file": COVER / 84}, "field": 3}, habitats=CLASSES)
    (name, rate), *others = model.site_rates().items()
    levels = np.array([season.levels[0] for season in model.seasons().values()])
    found = levels[model.landscape.class_rows((2, 3), 0, 1)] * rate.site_factors(
        name, KEY, (2, 3), 0, 1
    )
    np.testing.assert_allclose(found, [[41 / 84, 0.5, 3]], rtol=1e-15)
    assert not others


@pytest.mark.parametrize("disorder", [0.1, 0.4, 2])
def test_disorder_is_a_gaussian_cut_at_zero_and_twice_the_mean(model_of, disorder):
    rate = model_of(rate={"mean": 0.5, "disorder": disorder}).rates["r"]
    values = rate.seasons("r")["r"].levels[0] * rate.site_factors("r", KEY, (100, 200), 0, 100)
    law = stats.truncnorm(-0.5 / disorder, 0.5 / disorder, 0.5, disorder)
    assert stats.kstest(values.ravel(), law.cdf).pvalue > 1e-8


def test_disorder_depends_on_the_site_the_realization_and_the_rate_alone(model_of):
    factors = model_of(rate={"mean": 1, "disorder": 0.3}).rates["r"].site_factors
    whole = factors("r", KEY, (9, 7), 0, 9)
    assert_array_equal(factors("r", KEY, (9, 7), 4, 6), whole[4:6])
    assert (factors("s", KEY, (9, 7), 0, 9) != whole).all()
    assert (factors("r", realization_key(b"point", SEED + 1), (9, 7), 0, 9) != whole).all()


@pytest.mark.parametrize(
    ("written", "normal"),
    [
        ({"mean": 0.5, "disorder": 0}, 0.5),
        ({"before": 1, "after": 2, "at": 0}, 2),
        ({"before": 1, "after": 2, "at": 2.5}, {"before": 1, "after": 2, "at": 3}),
        ({"forest": 1, "field": 1}, 1),
    ],
)
def test_normal_forms(model_of, written, normal):
    assert model_of(rate=written, habitats=CLASSES).table()["rates"] == {"r": normal}


def test_capacity_and_escape_by_class(model_of):
    capacity = {"forest": {"before": 9, "after": 2, "at": 5}, "field": 4}
    model = model_of({"kind": "seasonal"}, habitats=CLASSES, capacity=capacity)
    assert [model.seasons()[name].levels for name in model.capacity_names()] == [(4,), (9, 2)]
    model = model_of({"kind": "cyclic"}, habitats=CLASSES, escape={"forest": 0.5, "field": 0})
    kill = next(each for each in model.transitions() if each[:4] == (3, 1, 3, 0))
    assert [model.level(kill.rate, 0, k, {}) for k in (0, 1)] == [0.75, 0.25]


SEASONAL, CYCLIC = {"model": {"kind": "seasonal"}}, {"model": {"kind": "cyclic"}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"rate": {"forest": 1}},
            "rates.r.field is missing; give a value for each of field, forest",
        ),
        (
            {"rate": {"forest": 1, "feild": 1}},
            "rates.r.feild is not a class of model.habitats; did",
        ),
        ({"rate": {"inside": 1, "outside": 1}}, "rates.r.inside is not a class"),
        ({"rate": {"before": 1, "after": 2}}, "rates.r.at is missing"),
        ({"rate": {"before": 1, "after": 2, "period": 3}}, "rates.r.period cannot stand beside"),
        ({"rate": {"mean": 1}}, "rates.r.disorder is missing"),
        ({"rate": {"mean": 1, "disorder": -1}}, "rates.r.disorder must be"),
        ({"rate": {"file": COVER - 20.5}}, "whose values must not be negative, as -9.5 is"),
        ({"rate": {"file": COVER * np.inf}}, "whose values must be a finite number, not inf"),
        ({"rate": {"file": COVER, "values": 1}}, "rates.r.values is not a known key"),
        ({"habitats": {"file": COVER, "classes": {"a": 1, "b": [1]}}}, "b has 1, and so has a"),
        ({"habitats": {"file": COVER, "clases": {"a": 1}}}, "did you mean 'classes'"),
        ({"habitats": {"classes": {"a": 1}}}, "habitats.file is missing"),
        (SEASONAL | {"capacity": {"mean": 3, "disorder": 1}}, "capacity.mean cannot be given"),
        (SEASONAL | {"capacity": {"forest": 1.5, "field": 1}}, "capacity.forest must be a whole"),
        (SEASONAL | {"capacity": {"inside": 2, "outside": 1}, "habitats": "none"}, "needs model.h"),
        (CYCLIC | {"escape": 0.1}, "escape needs a value for each class"),
    ],
)
def test_faults_are_named(model_of, keys, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        model_of(**{"habitats": CLASSES} | keys)
