"""What a kernel is handed."""

import collections
import enum
import itertools
from unittest.mock import patch

import numba
import numpy as np
import pytest
from scipy import stats

import mpilv
from mpilv.engines.kernel import driver
from tests.ensembles import with_files
from tests.kernels.common import job_of, last_fields, written

pytestmark = pytest.mark.long

SURVEY = """
    def start(lattice, site, random, values):
        for other in lattice.neighbours(site):
            lattice.looped[site] |= 1 << other
        around = lattice.neighbours(site)
        lattice.listed[site] = (1 << around).sum()
        if values.moves:
            lattice.moved[site] = lattice.offset(site, values.moves, -1 if values.axes > 1 else 0)

    def pick(lattice, site, random, values):
        lattice.drawn[site] |= 1 << lattice.neighbour(site, random)
"""
FIELDS = dict.fromkeys(("looped", "listed", "drawn", "moved"), "int64")


def is_near(move, neighbours):
    if neighbours == "all":
        return True
    if isinstance(neighbours, dict):
        return np.dot(move, move) <= neighbours["radius"] ** 2
    return (max if neighbours == "moore" else sum)(map(abs, move)) == 1


@pytest.mark.parametrize("walls", [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("neighbours", ["nearest", {"radius": 2}, "all"])
def test_neighbours_and_offsets(tmp_path, walls, blocks, neighbours):
    walls = (False, False) if neighbours == "all" else walls
    shape, lattice = (7, 6), {"neighbours": neighbours}
    blocked = blocks & (np.random.default_rng(1).random(shape) < 0.2)
    np.save(tmp_path / "blocked.npy", blocked)
    lattice |= {"blocked": str(tmp_path / "blocked.npy")} if blocks else {}
    lattice |= {"borders": ["wall" if w else "periodic" for w in walls]} if any(walls) else {}
    job = job_of(shape, lattice, {"fields": FIELDS, "values": {"moves": 9, "axes": 2}}, steps=600)
    _, fields = last_fields(job, written(tmp_path / "k.py", SURVEY))

    def moved(site, move):
        new = np.add(site, move)
        if any(wall and not 0 <= x < n for wall, x, n in zip(walls, new, shape, strict=True)):
            return site
        return site if blocked[tuple(new % shape)] else tuple(new % shape)

    for site in map(tuple, np.argwhere(~blocked)):
        moves = (m for m in itertools.product(range(-3, 4), repeat=2) if is_near(m, neighbours))
        others = {moved(site, move) for move in moves} - {site}
        bits = sum(1 << int(6 * x + y) for x, y in others)
        assert fields["looped"][site] == fields["listed"][site] == bits
        assert int(fields["drawn"][site]) & ~(1 << int(6 * site[0] + site[1])) == bits
        assert divmod(fields["moved"][site], 6) == moved(site, (9, -1))
    assert np.isnan(fields["looped"][blocked]).all()


@pytest.mark.parametrize("borders", ["periodic", "wall"])
@pytest.mark.parametrize(("shape", "neighbours"), [((5, 3), "moore"), ((3, 4, 5), "nearest")])
def test_the_moves_by_zone_give_the_bits_of_the_general_search(shape, neighbours, borders):
    def pick(lattice, site, random, values):
        for other in lattice.neighbours(lattice.neighbour(site, random)):
            lattice.seen[site] = (3 * lattice.seen[site] + lattice.neighbour(other, random)) % 10**9

    lattice = {"neighbours": neighbours, "borders": borders}
    job = job_of(shape, lattice, {"fields": {"seen": "int64"}}, steps=20)
    with patch.object(driver, "_MOST_UNROLLED", 0):
        general = last_fields(job, pick)[1]["seen"]
    np.testing.assert_array_equal(last_fields(job, pick)[1]["seen"], general)


def test_neighbours_on_a_network(tmp_path):
    (tmp_path / "edges.csv").write_text("0,1\n0,2\n0,4\n2,4\n")
    lattice = {"neighbours": {"edges": str(tmp_path / "edges.csv")}}
    job = job_of([5], lattice, {"fields": FIELDS, "values": {"moves": 0, "axes": 1}}, steps=100)
    _, fields = last_fields(job, written(tmp_path / "k.py", SURVEY))
    assert fields["looped"].tolist() == fields["listed"].tolist() == [22, 1, 17, 0, 5]
    assert fields["drawn"].tolist() == [22, 1, 17, 8, 5]
    job["model"]["values"]["moves"] = 1
    with pytest.raises(mpilv.MpilvError, match=r"k\.py:7: .*a network has no offsets.*by time 0"):
        last_fields(job, tmp_path / "k.py")


def test_draws_picks_and_seasons():
    def pick(lattice, site, random, values):
        lattice.picks[site] += 1
        lattice.u[site], lattice.n[site] = random.random(), random.normal()
        lattice.e[site], lattice.i[site] = random.exponential(), random.integers(7)
        lattice.wrong[site] |= values.season != (2 if lattice.time % 4 < 2 else 5)

    fields = dict.fromkeys("une", "float64") | {"i": "int8", "picks": "int32", "wrong": "bool"}
    values = {"season": {"low": 2, "high": 5, "period": 4}}
    job = job_of([50_001], model={"fields": fields, "values": values, "picks": 2.5}, steps=8)
    _, found = last_fields(job, pick)
    assert not found["wrong"].any()
    assert abs(found["picks"].sum() - 20 * 50_001) <= 4
    assert found["picks"].var() == pytest.approx(20, rel=0.025)
    assert stats.chisquare(np.bincount(found["i"].astype(int), minlength=7)).pvalue > 1e-3
    for name, law in (("u", "uniform"), ("n", "norm"), ("e", "expon")):
        assert stats.kstest(found[name], law).pvalue > 1e-3
        assert stats.kstest(found[name] * 1.06, law).pvalue < 1e-3


class Kind(enum.IntEnum):
    FIRST = 1


class Settings:
    every = 3


PAIR = collections.namedtuple("Pair", "low high")(1, 2)
WEIGHTS = [[0, 0.5], [1, 2]]


@numba.njit
def triangle(n):
    return n * (n + 1) // 2


def scaled(value, factor=2):
    return value * factor


def test_helpers_constants_numpy_and_counts(tmp_path):
    factor = 3

    def after_step(lattice, random, values):
        state = lattice.state
        state[:] = np.roll(state, 1)
        state[lattice.height > 40] = Kind.FIRST
        state[lattice.neighbours(lattice.time)] = 0
        state[: Settings.every] = PAIR.high
        for kind in range(3):
            if lattice.counts[kind] != np.sum(state == kind):
                raise ValueError
        lattice.out[0] = scaled(triangle(4)) + scaled(1, factor=factor) + WEIGHTS[0][1]
        lattice.out[1] = sum([np.exp(k / 4) for k in range(-600, 3)])
        lattice.out[2] = lattice.time

    np.save(tmp_path / "height.npy", height := np.arange(48).reshape(8, 6))
    fields = {"height": {"type": "int16", "file": str(tmp_path / "height.npy")}, "out": "float64"}
    job = job_of(model={"fields": fields, "picks": 0}, record={"snapshots": 1, "fields": 1})
    results = mpilv.ensemble(job, kernel=after_step).squeeze()
    out = results.field_snapshots.sel(field="out", snapshot_time=3).values.ravel()
    assert out[:3] == pytest.approx([23.5, np.exp(np.arange(-600, 3) / 4).sum(), 3], rel=1e-13)
    for time, state in enumerate(results.snapshots.values):
        assert results.counts[time].values.tolist() == [np.sum(state == k) for k in (1, 2)]
        own = results.isel(field_time=time).sel(field="height")
        assert own.field_total == height.sum()
        for k in (1, 2):
            assert own.field_mean[k - 1] == pytest.approx(height[state == k].mean())
            assert own.field_variance[k - 1] == pytest.approx(height[state == k].var())
    assert (state[height > 45] == 1).all()
    assert (state.ravel()[:3] == 2).all()


def test_a_value_by_class_is_that_of_the_site(tmp_path):
    code = """
        def start(lattice, site, random, values):
            lattice.first[site] = values.size

        def pick(lattice, site, random, values):
            lattice.last[site] = values.size * values.unit

        def after_step(lattice, random, values):
            lattice.first[0] = values.{}
    """
    cover = np.arange(48).reshape(8, 6) % 3
    model = {"habitats": {"file": cover, "classes": {"a": 0, "b": 1, "c": 2}}, "picks": 30}
    model["fields"] = {"first": "int32", "last": "int32"}
    model["values"] = {"unit": 10, "size": {"b": [[2, 5], [2, 7]], "other": 1}}
    job = with_files(job_of(model=model), tmp_path)
    _, fields = last_fields(job, f"{written(tmp_path / 'good.py', code.format('unit'))}:pick")
    assert fields["first"].ravel().tolist() == [10, *np.where(cover == 1, 5, 1).ravel()[1:]]
    assert fields["last"].tolist() == np.where(cover == 1, 70, 10).tolist()
    with pytest.raises(mpilv.InputError, match=r"values\.size does not exist; .* not by class"):
        last_fields(job, f"{written(tmp_path / 'bad.py', code.format('size'))}:pick")
