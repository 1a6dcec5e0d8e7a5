"""Tables by class: `other`, and densities in `[initial]`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import mpilv
from mpilv.base.errors import InputError
from mpilv.job import ExpandedJob
from mpilv.schedules.start import Start
from tests.ensembles import reactions, rules, simulate, snapshots_of_all, with_files

COVER = np.random.default_rng(0).integers(0, 3, (12, 20))
CLASSES = {"forest": 0, "field": 1, "town": 2}
HABITATS = {"file": COVER, "classes": CLASSES}
LYNX = rules("A + 0 -> A + A @ birth", species="AB", rates={"birth": 1})


@pytest.fixture
def job(tmp_path):
    def made(model, habitats=HABITATS, lattice=None, **keys):
        table = {"model": model | {"habitats": habitats}, **keys}
        table["lattice"] = {"shape": list(COVER.shape), **(lattice or {})}
        return ExpandedJob(with_files(table, tmp_path))

    return made


def streams(job):
    return [(job.point(k).stream_name(), job.fingerprint(k)) for k in range(job.points)]


@pytest.mark.parametrize(
    ("model", "key", "values"),
    [
        (LYNX, "model.rates.birth", (0.5, {"low": 0, "high": 1, "period": 4})),
        ({"kind": "seasonal"}, "model.capacity", (3, 9)),
        ({"kind": "cyclic"}, "model.escape", (0.3, 0)),
        (reactions("A -> 0 @ 1"), "model.capacity", (3, 9)),
        (reactions("A -> 0 @ 1"), "model.hop", (1, 2)),
        (reactions("A -> 0 @ 1", hop={}), "model.hop.A", (1, 2)),
        (LYNX, "initial.A", (0.5, 0.25)),
    ],
)
def test_other_is_the_table_written_out(job, model, key, values):
    own, rest = values
    short = job(model).set({key: {"forest": own, "other": rest}})
    assert streams(short) == streams(
        job(model).set({key: {"town": rest, "forest": own, "field": rest}})
    )
    assert streams(short) != streams(job(model).set({key: {"forest": rest, "other": own}}))
    assert streams(short.set({f"{key}.town": own})) == streams(
        job(model).set({key: {"field": rest, "other": own}})
    )
    swept = short.set({f"sweep.{key}.other": [rest, own]})
    assert streams(swept) == streams(short) + streams(job(model).set({key: {"other": own}}))


def test_a_case_that_leaves_other_alone_is_labelled_with_it(job):
    cases = [{"model.rates.birth.other": 3, "initial.A.forest": 0.1}, {}]
    model = LYNX | {"rates": {"birth": {"forest": 1, "other": 2}}}
    found = job(model, initial={"A": {"forest": 0.2}}, sweep={"case": cases}).case_values()
    assert [each.tolist() for each in found.values()] == [[3, 2], [0.1, 0.2]]


def test_a_class_may_be_called_other_or_low(job):
    def with_birth(birth, *names):
        habitats = {"file": COVER, "classes": dict(zip(names, range(3), strict=True))}
        return job(LYNX | {"rates": {"birth": birth}}, habitats).point(0).model.rates["birth"]

    with pytest.raises(InputError, match=r"birth.b is missing; give .* of a, b, other \("):
        with_birth({"a": 1, "other": 2}, "a", "b", "other")
    assert with_birth({"low": 1, "other": 2}, "low", "a", "b").table() == {"low": 1, "a": 2, "b": 2}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"model.rates.birth": {"forest": 1}}, "birth.field is missing; .* the rest as other"),
        ({"model.rates.birth": {"forest": 1, "others": 2}}, "did you mean 'other'"),
        ({"model.rates.birth": CLASSES | {"other": -1}}, "birth.other must not be negative"),
        ({"initial.A": {"forrest": 1}}, "initial.A.forrest is not a class .* 'forest'"),
        ({"initial.A": {"town": 2}}, "initial.A.town must be between 0 and 1"),
        ({"initial": {"A": {"town": 0.6}, "B": 0.5}}, "more than 1 in town"),
        ({"initial.A": 0.1, "initial.A.town": 0.5}, "initial.A.town cannot stand beside"),
    ],
)
def test_faults_are_named(job, changes, fault):
    with pytest.raises(InputError, match=fault):
        job(LYNX).set(changes)


def test_a_density_replaces_those_by_class_but_no_other_species(job):
    model = rules("E -> 0 @ 1", species=["E", "E.coli"])
    given = job(model, initial={"E": {"forest": 0.5, "coli": {"town": 0.25}}})
    assert given.point(0).initial.in_class("town") == {"E": 0, "E.coli": 0.25}
    changed = given.set({"initial.E.coli": 0.2}).set({"initial.E": 0.1}).point(0).initial
    assert changed.table() == {"E": 0.1, "E.coli": 0.2}


def starts(cover, model, initial, runs=1, lattice=None):
    model = model | {"habitats": {"file": cover, "classes": CLASSES}}
    record = {"snapshots": snapshots_of_all(runs)}
    results = simulate(cover.shape, 0, model, runs, lattice, initial=initial, record=record)
    return results.snapshots.values[:, 0]


@pytest.mark.parametrize("kind", ["seasonal", "traits"])
def test_totals_are_exact_in_each_class(kind):
    # Large enough to be drawn in two blocks.
    cover, rock = np.random.default_rng(1).integers(0, [[[3]], [[2]]], (2, 300, 1000))
    initial = {"prey": {"forest": 1.5, "town": 0.001}, "predator": 2 / (rock == 0).sum()}
    (start,) = np.nan_to_num(starts(cover, {"kind": kind}, initial, 1, {"blocked": rock}))
    sites = np.bincount(cover[rock == 0])
    found = np.bincount(cover.ravel(), start[..., 1].ravel())
    assert found.tolist() == [int(1.5 * sites[0]), 0, sites[2] // 1000]
    assert start[..., 0].sum() == 2
    by_band = start[..., 1].reshape(10, -1).sum(axis=1)
    forest = ((cover == 0) & (rock == 0)).reshape(10, -1).sum(axis=1)
    assert stats.chisquare(by_band, forest * by_band.sum() / forest.sum()).pvalue > 1e-8


def test_each_site_draws_with_the_chances_of_its_class():
    cover = np.random.default_rng(1).integers(0, 3, (300, 1000))
    initial = {"predator": {"forest": 0.7, "other": 0.1}, "prey": 0.2}
    (start,) = starts(cover, {"kind": "exclusion"}, initial).astype(int)
    for habitat, predators in enumerate([0.7, 0.1, 0.1]):
        found = np.bincount(start[cover == habitat])
        fits, off = (
            stats.chisquare(found, np.array([0.8 - p, p, 0.2]) * found.sum()).pvalue
            for p in (predators, predators + 0.008)
        )
        assert fits > 1e-8 > off


@pytest.mark.parametrize("schedule", ["sequential", "bundled", "events", "synchronous"])
def test_a_patch_may_be_by_class(schedule):
    patch = {"size": [4, 6], "at": [3, 2], "A": {"town": 1}, "B": {"town": 0, "other": 1}}
    expected = (COVER == 1).astype(int)
    expected[3:7, 2:8] = np.where(COVER == 2, 1, 2)[3:7, 2:8]
    model, initial = rules("A -> 0 @ 1", species="AB"), {"A": {"field": 1}, "patch": patch}
    assert_array_equal(starts(COVER, model, initial, 2, {"schedule": schedule}), [expected] * 2)


def test_ranks_draw_their_rows_of_one_start(job):
    model, initial = {"kind": "seasonal"}, {"prey": {"inside": 2, "other": 0.5}}
    point = job(model, "checkerboard", {"shape": [700, 1000]}, initial=initial).point(0)
    start, keys = Start(point.lattice, point.model, point.initial), np.ones((1, 2), np.uint64)
    whole, *parts = (
        np.concatenate([rows[0] for _, rows in start.blocks(keys, *own)])
        for own in [(0, 700), (0, 100), (100, 555), (555, 700)]
    )
    assert_array_equal(np.concatenate(parts), whole)


def test_the_stored_job_keeps_its_other(tmp_path):
    table = {"lattice": {"shape": [8, 8]}, "steps": 0, "model": {"kind": "seasonal"}}
    table["model"]["habitats"] = "stripes"
    table["initial"] = {"prey": {"inside": 2, "other": 1}}
    path = mpilv.run(table, tmp_path / "out.h5", quiet=True)
    again = ExpandedJob.load(path, {"initial.prey.other": 3}).point(0).initial
    assert again.table() == {"predator": 0.5, "prey": {"inside": 2, "outside": 3}}


@pytest.mark.parametrize(
    ("model", "initial", "told"),
    [
        ({"kind": "seasonal"}, {"prey": "1 / 240"}, "no prey, since its density × the open"),
        ({"kind": "seasonal"}, {"prey": "1 / 100"}, None),
        ({"kind": "seasonal"}, {"prey": {"forest": 0.01, "field": 0.005}}, "no prey"),
        ({"kind": "seasonal"}, {"prey": {"forest": 0.02}}, None),
        (LYNX, {"A": "1 / 240"}, None),
        (LYNX, {"A": {"town": 1}}, "no A, since no open site"),
        (LYNX, {"patch": {"size": 1, "at": np.argwhere(COVER == 2)[5].tolist(), "B": 1}}, "no B"),
        (LYNX, {"file": (COVER == 2) * 1}, "all that it holds is on blocked sites"),
        (LYNX, {"file": (COVER == 1) * 1}, None),
    ],
)
def test_a_start_with_nobody_is_told(job, model, initial, told):
    found = list(job(model, lattice={"blocked": COVER == 2}, initial=initial).warnings())
    assert [told in each for each in found] == [True] * bool(told)
