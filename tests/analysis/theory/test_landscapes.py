"""Surveys solve each form of a rate that has equations, and refuse the others by key."""

import numpy as np
import pytest

from mpilv import InputError, Job
from mpilv_analysis import meanfield
from tests.ensembles import rules, with_files

CLASSES = {"file": np.array([1, 2, 2, 3]), "classes": {"a": 1, "b": 2, "c": 3}}
PDE = {"kind": "pde", "shape": [4], "duration": 1, "start": "uniform"}
CHANGE = {"before": 1, "after": 2, "at": 3}


def dying(rate, **keys):
    return rules("A -> 0 @ death", rates={"death": rate}, **keys)


def test_each_class_decays_at_its_own_rate_which_may_change(tmp_path):
    model = dying({"a": 0, "b": 0.1, "c": {"before": 0, "after": 1, "at": 2}}, habitats=CLASSES)
    found = meanfield.trajectory(with_files(model, tmp_path), {"A": 1}, duration=6)
    t = found.time.values
    exact = (1 + 2 * np.exp(-0.1 * t) + np.exp(-np.maximum(t - 2, 0))) / 4
    np.testing.assert_allclose(found.density.values.ravel(), exact, rtol=1e-8)


def test_any_state_and_swap():
    model = rules("* -> A @ 0.3", "* + * -> swap @ 9", species="AB")
    found = meanfield.trajectory(model, {"B": 0.5}, duration=4)
    left = np.exp(-0.3 * found.time.values)
    np.testing.assert_allclose(found.density, np.transpose([1 - left, left / 2]), atol=1e-9)


@pytest.mark.parametrize(
    ("survey", "model", "key"),
    [
        ({}, {"kind": "kernel", "species": ["A"]}, "model.kind is 'kernel', for which no mean"),
        ({}, dying({"mean": 1, "disorder": 0.1}), "model.rates.death differs from place"),
        ({}, dying({"file": np.ones(4)}), "model.rates.death differs from place"),
        ({"habitat_fraction": 0.5}, dying(1, habitats=CLASSES), "survey.habitat_fraction cannot"),
        ({}, dying(1, habitats=CLASSES | {"classes": {"a": 1}}), "model.habitats has 2 values"),
        ({}, {"kind": "seasonal", "habitats": CLASSES}, "model.habitats is not"),
        ({}, {"kind": "seasonal", "capacity": CHANGE}, "model.capacity.before is not"),
        (PDE, {"kind": "cyclic", "habitats": CLASSES}, "model.habitats.classes has no place"),
    ],
)
def test_what_has_no_equations_is_refused_by_key(survey, model, key, tmp_path):
    with pytest.raises(InputError, match=key):
        Job(with_files({"survey": {"kind": "meanfield"} | survey, "model": model}, tmp_path))
