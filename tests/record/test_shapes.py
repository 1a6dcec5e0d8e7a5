"""`spread`, `line`, `bonds` and `clusters`, against numpy and scipy on the run's own snapshots."""

import itertools
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import mpilv
from mpilv.record.recorder import Recorder
from mpilv.record.spread import Spread, _add
from mpilv.schedules.events.protocol import EventPopulation
from tests.ensembles import TILED, rules, simulate, with_files
from tests.support import assert_same_bits, finish, launcher, start

TWO = rules("A + 0 -> A + B @ 2", "B -> A @ 0.5", "A -> 0 @ 0.4", species="AB")
MANY = {"kind": "seasonal", "capacity": 2}
REACTIONS = {"kind": "reactions", "species": ["A", "B"], "reactions": ["A + B -> 0 @ 1"], "hop": 1}
EXACT = {"clusters": {"exact": True}}
ROCKS = np.random.default_rng(0).random((13, 10)) < 0.2
EDGES = np.array([(a, b) for a in range(40) for b in range(a) if (a * b + a) % 17 == 3])
SCHEDULES = {
    "sequential": {},
    "tiled": TILED | {"tile": 2},
    "bundled": {"schedule": "bundled"},
    "events": {"schedule": "events"},
}
# shape, model, keys of the lattice
CASES = {
    "1d": ((31,), TWO, {}),
    "3d with a side of 2": ((5, 2, 6), TWO, {}),
    "moore between rocks": ((13, 10), TWO, {"neighbours": "moore", "blocked": ROCKS}),
    "radius": ((13, 10), TWO, {"neighbours": {"radius": 2}, "borders": ["wall", "periodic"]}),
    "network": ((40,), TWO, {"neighbours": {"edges": EDGES}}),
    "many per site": ((9, 12), MANY, {}),
    "reactions": ((9, 12), REACTIONS, {"borders": "wall"}),
}
CASES |= {
    f"{name}, {borders}": ((13, 10), TWO, schedule | {"borders": borders})
    for name, schedule in SCHEDULES.items()
    for borders in ("periodic", "wall")
}


def ordered_pairs(shape, lattice):
    """The numbers of all neighbouring open sites, one by one."""
    kind, borders = lattice.get("neighbours"), lattice.get("borders", "periodic")
    if isinstance(kind, dict) and "edges" in kind:
        return np.concatenate([kind["edges"], kind["edges"][:, ::-1]]).T
    longest = kind["radius"] ** 2 if isinstance(kind, dict) else len(shape) if kind else 1
    walls = np.broadcast_to(np.array(borders) == "wall", len(shape))
    blocked, pairs = lattice.get("blocked", np.zeros(shape, bool)), []
    moves = [m for m in itertools.product(range(-2, 3), repeat=len(shape)) if any(m)]
    for site, move in itertools.product(np.ndindex(shape), moves):
        there = np.add(site, move)
        other = tuple(there % shape)
        if np.dot(move, move) <= longest and not (walls & (there != other)).any():
            pairs += [(site, other)] * (not blocked[site] and not blocked[other])
    return np.ravel_multi_index(tuple(np.transpose(pairs, (2, 1, 0))), shape)


def cluster_sizes(holds, pairs):
    joined = pairs[:, holds[pairs].all(axis=0)]
    graph = coo_array((np.ones(joined.shape[1]), tuple(joined)), (holds.size,) * 2)
    sizes = np.bincount(connected_components(graph)[1][holds])
    return sizes[sizes > 0]


def keys_for(model, lattice):
    on_network = "edges" in str(lattice.get("neighbours"))
    return ["clusters"] + ["bonds"] * (model is TWO) + ["spread", "line"] * (not on_network)


def check(at, frame, shape, pairs):
    n = (frame[..., None] == [1, 2] if frame.shape == shape else frame).astype(int)
    if "spread_sums" in at:
        places = zip(np.indices(shape), shape, strict=True)
        squares = sum((place - side // 2) ** 2 for place, side in places)
        assert_array_equal(at.spread_counts, n.reshape(-1, 2).sum(axis=0))
        assert_array_equal(at.spread_sums, squares.ravel() @ n.reshape(-1, 2))
        assert_array_equal(at.line_counts, n.reshape(shape[0], -1, 2).sum(axis=1))
    if "bond_counts" in at:
        assert_array_equal(at.bond_counts, np.histogram2d(*frame.ravel()[pairs], np.arange(4))[0])
    for species, holds in enumerate(n.reshape(-1, 2).T > 0):
        sizes, edges = cluster_sizes(holds, pairs), [*at.cluster_size.values, np.inf]
        assert at.cluster_count[species] == len(sizes)
        assert at.cluster_largest[species] == sizes.max(initial=0)
        assert_array_equal(at.cluster_sizes[species], np.histogram(sizes, edges)[0])
        assert_array_equal(exact_sizes(at.isel(species=species)), np.sort(sizes))


def exact_sizes(at):
    return np.repeat(at.cluster_exact_sizes.values, at.cluster_exact_counts.values.astype(int))


@pytest.mark.parametrize("case", CASES)
def test_against_snapshots(case):
    shape, model, lattice = CASES[case]
    record = dict.fromkeys(keys_for(model, lattice), (0, 3))
    record["clusters"] = {"at": [0, 3], "exact": True}
    record["snapshots"] = {"at": [0, 3], "realizations": "all"}
    results = simulate(shape, 4, model, 2, lattice, record=record)
    assert_array_equal(results.counts, simulate(shape, 4, model, 2, lattice).counts)
    pairs = ordered_pairs(shape, lattice)
    for number, time in np.ndindex(2, 2):
        at = results.isel({dim: time for dim in results.dims if dim.endswith("_time")})
        check(at.isel(realization=number), at.snapshots.values[number], shape, pairs)
    if "line_sites" in results:
        is_open = ~lattice.get("blocked", np.zeros(shape, bool))
        assert_array_equal(results.line_sites, is_open.reshape(shape[0], -1).sum(axis=1))


@pytest.mark.parametrize("times", [{"every": 3}, {"every": 3, "sum": True}])
def test_a_lattice_that_has_frozen_is_measured_once_more_at_most(times, monkeypatch):
    def run():
        record = dict.fromkeys(keys_for(TWO, {}), times)
        model = rules("A + 0 -> A + B @ 2", species="AB")
        return simulate((6, 6), 60, model, 3, record=record, sweep={"steps": [40, 60]})

    measure, calls = Spread.measure, []
    monkeypatch.setattr(Spread, "measure", lambda *given: calls.append(1) or measure(*given))
    repeated, few = run(), len(calls)
    monkeypatch.setattr(Recorder, "repeat_last", lambda self: None)
    assert repeated.equals(run())
    assert "sum" in times or few < len(calls) / 3


def test_spread_looks_only_at_occupied_sites_among_events(monkeypatch):
    monkeypatch.setattr(EventPopulation, "rows", lambda *_: pytest.fail("it swept the lattice"))
    keys = {"initial": {"single": "A"}, "record": {"spread": True}}
    results = simulate((2048, 2048), 5, TWO, 3, SCHEDULES["events"], **keys)
    assert_array_equal(results.spread_counts, results.counts)


def test_clusters_that_span_several_blocks_of_rows():
    start = np.zeros((6, 400_000), np.uint8)
    start[:, 7] = start[[0, 5], 9] = start[2, 100:] = 1
    results = simulate(start.shape, 0, TWO, initial=start, record={"clusters": True})
    assert results.cluster_count.values.ravel().tolist() == [3, 0]
    assert results.cluster_sizes[0, 0, 0].values.nonzero()[0].tolist() == [1, 2, 18]


def test_exact_sizes_are_those_of_ndimage_in_a_sweep_over_shapes():
    keys = {"initial": {"A": 0.59}, "sweep": {"lattice.shape": [[30, 40], [1100, 1000]]}}
    record = EXACT | {"snapshots": [0]}
    results = simulate((2, 2), 0, TWO, 1, {"borders": "wall"}, record=record, **keys)
    for point in range(2):
        at = results.isel({"lattice.shape": point, "species": 0}).squeeze().fillna(0)
        sizes = np.bincount(ndimage.label(at.snapshots == 1)[0].ravel())[1:]
        assert_array_equal(exact_sizes(at), np.sort(sizes))


def test_exact_sizes_have_room_for_the_most_that_can_differ():
    """Two species take turns on a ring, and one of them fills as much as it can."""
    start = np.concatenate([[1] * size + [2] for size in range(1, 60)])
    at = simulate(start.shape, 0, TWO, initial=start, record=EXACT).squeeze()
    assert at.cluster_exact_sizes[0].values.tolist() == [*range(1, 60)]
    with pytest.raises(mpilv.InputError, match="exact cannot stand beside sum"):
        simulate((4,), 1, TWO, record={"clusters": {"exact": True, "sum": True}})


def test_squared_distances_are_exact_past_64_bits():
    sums = np.zeros((1, 4), np.int64)
    _add(np.array([1, 2]), np.array([[60_000, 7]], np.uint32), np.array([2**32]), sums)
    total = sum(part << 21 * k for k, part in enumerate(sums[0, 1:].tolist()))
    assert total == 60_000 * (2**31 - 1) ** 2 + 7 * (2**31 - 2) ** 2


@pytest.mark.parametrize(
    ("key", "model", "lattice", "message"),
    [
        *[(key, TWO, {"neighbours": "all"}, "has no meaning") for key in keys_for(TWO, {})],
        ("spread", TWO, CASES["network"][2], "has no meaning on a network"),
        ("line", TWO, CASES["network"][2], "has no meaning on a network"),
        ("bonds", MANY, {}, "needs a model with one individual per site"),
    ],
)
def test_refusals(key, model, lattice, message):
    with pytest.raises(mpilv.InputError, match=f"record.{key} {message}"):
        simulate((40,), 1, model, 1, lattice, record={key: True})


RUN_ALL = """
import sys, pathlib, mpilv
for job, size in [(j, s) for j in sorted(pathlib.Path(sys.argv[1]).glob("*.toml")) for s in (2, 3)]:
    mpilv.run(job, job.with_suffix(f".{size}.h5"), ranks_per_lattice=size, quiet=True)
"""


@pytest.mark.mpi
@pytest.mark.long
def test_a_split_lattice_gives_the_bits_of_one_rank(tmp_path):
    names = ("1d", "moore between rocks", "tiled, periodic", "tiled, wall", "many per site")
    for number, (shape, model, lattice) in enumerate(map(CASES.get, names)):
        shape = shape[::-1] if model is MANY else shape
        job = {"seed": 1, "steps": 5, "realizations": 3, "model": model}
        job["lattice"] = lattice | SCHEDULES["tiled"] | {"shape": list(shape)}
        job["record"] = dict.fromkeys(keys_for(model, lattice), True) | EXACT
        path = tmp_path / f"{number}.toml"
        path.write_text(mpilv.Job(with_files(job, tmp_path)).toml())
        mpilv.run(path, path.with_suffix(".h5"), quiet=True)
    result = finish(start([*launcher(3), sys.executable, "-c", RUN_ALL, tmp_path]))
    assert result.returncode == 0, result.stderr
    for number, size in itertools.product(range(len(names)), (2, 3)):
        assert_same_bits(tmp_path / f"{number}.h5", tmp_path / f"{number}.{size}.h5")
