"""Reading the forms of a season, and the other keys of the built-in models."""

import re

import pytest

from mpilv.base.errors import InputError
from mpilv.job import ExpandedJob


def point(kind="seasonal", **keys):
    return ExpandedJob({"model": {"kind": kind, **keys}}).point(0)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (
            {"low": 1, "high": 4, "period": 7},
            {"low": 1, "high": 4, "low_steps": 4, "high_steps": 3},
        ),
        ({"low": 1, "high": 4, "period": 7}, [[4, 1], [3, 4]]),
        ({"low": 3, "high": 3, "period": 8, "random": True}, 3),
        ([[5, 100]], 1e2),
        (
            {"low": 1, "high": 4, "period": 7, "random": True},
            {"low": 1, "high": 4, "low_steps": 3.5, "high_steps": 3.5, "random": True},
        ),
    ],
)
def test_forms_that_mean_the_same_share_their_random_numbers(one, other):
    first = point(capacity=one)
    assert first.stream_name() == point(capacity=other).stream_name() != point().stream_name()
    assert point(**first.model.table()).model == first.model


@pytest.mark.parametrize(
    ("capacity", "message"),
    [
        (0, "capacity must be at least 1"),
        (2.5, "capacity must be a whole number"),
        (65_536, "capacity must be at most 65535"),
        ({"low": 1, "period": 4}, "capacity.high is missing"),
        ({"low": 1, "high": 2}, "capacity.period is missing"),
        ({"low": 1, "high": 2, "low_steps": 3}, "capacity.high_steps is missing"),
        ({"low": 1, "high": 2, "period": 1}, "capacity.period must be at least 2"),
        ({"low": 1, "high": 2, "period": 4.5}, "capacity.period must be a whole number"),
        ({"low": 1, "high": 2, "period": 4, "low_steps": 2}, "cannot stand beside low_steps"),
        ({"low": 1, "high": 2, "perod": 4}, "did you mean 'period'"),
        ({"low": 1, "high": 2, "period": 4, "random": 1}, "random must be true or false"),
        ({"low": 1, "high": 2, "period": 1.5, "random": True}, "number of at least 2"),
        ([], "must hold [steps, value] pairs"),
        ([1, 10], "must hold [steps, value] pairs"),
        ([[0, 1], [5, 2]], "must be at least 1"),
        ([[2**62, 1], [2**62, 2]], "must be at most"),
    ],
)
def test_bad_seasons(capacity, message):
    with pytest.raises(InputError, match=re.escape(message)):
        point(capacity=capacity)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "seasonl"}, "model.kind cannot be 'seasonl'; did you mean 'seasonal'"),
        ({"birth": 1.1}, "model.birth must be between 0 and 1"),
        ({"death": float("nan")}, "model.death must be between 0 and 1"),
        ({"excess": "cul"}, "did you mean 'cull'"),
        ({"kind": "cyclic", "escape": 0.8}, "model.escape must be at most predation (0.75)"),
        ({"kind": "cyclic", "reach": 3}, "model.reach must be below species (3)"),
        ({"kind": "cyclic", "species": 1}, "model.species must be at least 2"),
        (
            {"kind": "traits", "mutation": -0.1},
            "model.mutation must be a finite number of at least 0",
        ),
        ({"kind": "exclusion", "capacity": 1}, "model.capacity is not a known key"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        point(**keys)
