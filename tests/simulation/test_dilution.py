"""`blocked = { random = … }`: each realization blocks sites of its own."""

import itertools
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm

import mpilv
import mpilv_analysis as analysis
from mpilv.job import ExpandedJob
from mpilv.simulation.plan import Plan
from mpilv_analysis._estimators.fronts import line_profiles
from tests.cluster.jobs import drive, events
from tests.ensembles import SEED, TILED, load, rules, simulate, with_files
from tests.support import assert_same_bits, mpilv_command, write_job

CONTACT = rules("A + 0 -> A + A @ b", "A -> 0 @ 1", rates={"b": 4})
EVENTS = {"schedule": "events"}
ALL = {"realizations": "all"}


def job_of(shape, share, model=CONTACT, lattice=None, **keys):
    lattice = {"shape": list(shape), "blocked": {"random": share}, **(lattice or {})}
    job = {"seed": SEED, "steps": 0, "lattice": lattice, "model": model, "initial": {"A": 1}}
    return job | keys


def masks(job, runs):
    point = ExpandedJob(job).point(0)
    lattices = (point.diluted([SEED, run]).lattice for run in range(runs))
    return np.array([each.blocked_rows(0, each.shape[0]) for each in lattices])


def test_all_sets_of_that_size_are_equally_likely():
    drawn = masks(job_of((2, 4), 0.4), 5600).reshape(-1, 8)
    _, counts = np.unique(drawn, axis=0, return_counts=True)
    assert (drawn.sum(axis=1) == 3).all() and len(counts) == 56
    assert stats.chisquare(counts).pvalue > 1e-8


def test_a_large_lattice_has_the_exact_number_evenly_and_in_any_pieces():
    lattice = ExpandedJob(job_of((700, 1001), 0.3)).point(0).diluted([SEED, 0]).lattice
    whole = lattice.blocked_rows(0, 700)
    assert whole.sum() == 210_210 == lattice.sites - lattice.open_sites
    pieces = [lattice.blocked_rows(*rows) for rows in itertools.pairwise([0, 1, 261, 600, 700])]
    assert_array_equal(np.concatenate(pieces), whole)
    by_band = whole.reshape(20, -1).sum(axis=1)
    assert stats.chisquare([by_band, 35 * 1001 - by_band], axis=1).statistic.sum() < 80
    assert abs(np.corrcoef(whole[:261].ravel(), whole[261:522].ravel())[0, 1]) < 0.012


def test_a_map_is_diluted_further_and_a_seed_is_spared(tmp_path):
    sea = np.arange(20).reshape(4, 5) % 4 == 1
    job = job_of((4, 5), 0, initial={"single": "A"})
    job["lattice"]["blocked"] = {"file": sea, "random": 0.8}
    drawn = masks(with_files(job, tmp_path), 200)
    assert (drawn.sum(axis=(1, 2)) == 5 + 12).all() and drawn[:, sea].all()
    assert np.argwhere(~drawn.any(axis=0)).tolist() == [[2, 2]]


def diluted_ring(sites, blocked, birth, time):
    """The contact process's mean number from a full start, over all ways to block a ring."""
    means = []
    for gone in itertools.combinations(range(sites), blocked):
        own = [site for site in range(sites) if site not in gone]
        states = list(itertools.product((0, 1), repeat=len(own)))
        generator = np.zeros((len(states),) * 2)
        for k, state in enumerate(states):
            held = {site for site, is_held in zip(own, state, strict=True) if is_held}
            for place, site in enumerate(own):
                parents = len(held & {(site - 1) % sites, (site + 1) % sites})
                rate = 1 if site in held else birth * parents / 2
                generator[k, k ^ 1 << len(own) - 1 - place] += rate
                generator[k, k] -= rate
        means.append(expm(generator * time)[-1] @ np.sum(states, axis=1))
    return np.mean(means)


@pytest.mark.long
def test_the_diluted_contact_process_is_the_mean_over_landscapes():
    job = job_of([8], 0.375, lattice=EVENTS, steps=2, realizations=6000)
    found = analysis.density(mpilv.ensemble(job)).sel(time=2, species="A")
    right, off = (abs(found.value - diluted_ring(8, 3, b, 2) / 5) / found.error for b in (4, 4.5))
    assert right < 4.5 < off


def test_clusters_of_open_sites_have_their_exact_numbers():
    job = job_of((32, 32), 0.5, realizations=300, record={"clusters": {"exact": True}})
    found = analysis.cluster_sizes(mpilv.ensemble(job)).sel(species="A", size=[1, 2])

    def deviations(blocked):
        # A site or a domino, and the 4 or 6 sites around it.
        shapes = [(1, 1, 4), (2, 2, 6)]
        chances = [
            ways
            * stats.hypergeom.pmf(0, 1024, blocked, size)
            * stats.hypergeom.pmf(around, 1024 - size, blocked, around)
            for ways, size, around in shapes
        ]
        return abs(found.value - np.multiply(chances, 1024 / (1024 - blocked))) / found.error

    assert deviations(512).max() < 4.5 < deviations(528).max()


RECORD = {"regions": 2, "profile": 2, "line": 2, "clusters": 2, "bonds": 2}
RECORD |= {"correlations": {"every": 2, "max_distance": 3}, "snapshots": ALL | {"every": 2}}


@pytest.mark.parametrize(
    "schedule",
    [{}, TILED, TILED | {"schedule": "bundled_tiles"}, EVENTS, {"schedule": "synchronous"}],
    ids=lambda keys: keys.get("schedule"),
)
def test_a_realization_is_the_run_on_its_own_map(schedule):
    """With common random numbers, the two jobs have the same streams."""
    model = rules("0 + A -> A + A @ 0.5", "A -> 0 @ 0.2")
    if not schedule:
        model = rules("0 -> A @ p(A) + q(A)", "A -> 0 @ 0.6")
    keys = {"record": RECORD, "common_random_numbers": True, "initial": {"A": 0.5}}
    drawn = simulate((16, 12), 4, model, 2, {"blocked": {"random": 0.3}, **schedule}, **keys)
    rocks = np.isnan(drawn.snapshots.values[:, 0])
    assert (rocks[0] != rocks[1]).any() and drawn.sites == 134
    fixed = simulate((16, 12), 4, model, 2, {"blocked": rocks[1], **schedule}, **keys)
    own, theirs = (each.sel(realization=1, snapshot_realization=1) for each in (drawn, fixed))
    for name in set(theirs) - {"checksum"}:
        assert_array_equal(own[name], theirs[name], err_msg=name)


def test_estimators_divide_by_each_realizations_own_sites():
    """All open sites are occupied, though some runs have none in the smallest region."""
    model = CONTACT | {"habitats": {"stripes": 2}}
    results = mpilv.ensemble(job_of((10, 4), 0.6, model, realizations=40, record=RECORD))
    has_sites = results.region_sites.sel(region="habitat_centre") > 0
    assert 0 < has_sites.sum() < 40
    centre = analysis.late_density(results, region="habitat_centre")
    assert centre.runs == has_sites.sum()
    for found in (centre, analysis.profile(results), line_profiles(results)):
        assert_allclose(found.value, 1)
        assert_allclose(found.error, 0, atol=1e-7)
    assert_allclose(analysis.spatial_correlation(results).value, 0, atol=1e-12)


@pytest.mark.parametrize("kind", ["seasonal", "traits"])
def test_individuals_that_share_sites_start_and_stay_on_open_ones(kind):
    record = {"snapshots": ALL | {"at": [0, 3]}}
    results = simulate((9, 8), 3, {"kind": kind}, 3, {"blocked": {"random": 0.5}}, record=record)
    assert (results.counts.sel(time=0) == (18 if kind == "seasonal" else 36)).all()
    assert_array_equal(results.snapshots.sum(["x", "y"]), results.counts.sel(time=[0, 3]))


def test_a_sweep_with_common_random_numbers_blocks_the_same_sites_and_more():
    sweep = {"lattice.blocked.random": [0, 0.25, 0.5], "model.rates.b": [1, 2]}
    job = job_of((8, 8), 0, realizations=2, sweep=sweep, record={"snapshots": ALL, "regions": 1})
    results = mpilv.ensemble(job | {"common_random_numbers": True})
    rocks = np.isnan(results.snapshots.values)
    assert (rocks[:, 0] == rocks[:, 1]).all() and (rocks[:-1] <= rocks[1:]).all()
    assert results.sites[:, 0].values.tolist() == [64, 48, 32]
    assert_array_equal(results.region_sites, results.region_counts.squeeze())
    apart = np.isnan(mpilv.ensemble(job).snapshots.values)
    assert (apart[1:, 0] != apart[1:, 1]).any()


def test_the_plans_of_large_realizations_do_not_pile_up():
    plan = Plan(ExpandedJob(job_of((2100, 2100), 0.2, lattice=TILED)).point(0), SEED, range(2))
    first = weakref.ref(plan.of_realization(plan.key, 0).engine)
    plan.of_realization(plan.key, 1)
    assert first() is None


def test_bundles_refuse_it_and_auto_knows():
    job = job_of((8, 8), 0.2, realizations=64)
    with pytest.raises(mpilv.InputError, match="blocked is drawn for each realization, which"):
        mpilv.Job(job).set({"lattice.schedule": "bundled"})
    job["lattice"]["schedule"] = "auto"
    assert "bundled" not in mpilv.ensemble(job | {"steps": 5}).attrs["job"]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"lattice.blocked.random": 20}, "blocked.random must be between 0 and 1"),
        ({"lattice.blocked.random": 0.995}, "blocked.random blocks all 64 sites"),
        ({"lattice.blocked": 0.3}, "as in { random = 0.3 }"),
        ({"lattice.blocked": {"randon": 0.2}}, "did you mean 'random'"),
        ({"model.rules": ["A -> 0 @ 1 / n(*)"]}, r"n\(\*\) = 0"),
    ],
)
def test_faults_are_named(changes, fault):
    with pytest.raises(mpilv.InputError, match=fault):
        mpilv.Job(job_of((8, 8), 0.2)).set(changes)


@pytest.mark.long
def test_walkers_keep_their_ensembles_landscape():
    """Two open sites of a ring of four are neighbours, or else die apart, at the rate 1."""
    job = job_of([4], 0.5, steps=20, realizations=60, rare={}, lattice=EVENTS)
    results = mpilv.ensemble(job)
    left = results.surviving_weight.sel(time=[10, 20]).values
    rates = np.log(left[:, 0] / left[:, 1]) / 10
    apart = rates > 0.7
    assert stats.binomtest(apart.sum(), 60, 1 / 3).pvalue > 1e-4
    together = -np.linalg.eigvals([[-3, 2], [2, -2]]).max()
    assert_allclose([rates[apart].mean(), rates[~apart].mean()], [1, together], rtol=0.06)
    # From both sites, the mean time is 1.5 if they are apart and 2.5 if not.
    found = analysis.extinction_time(results).sel(quantity="extrapolated_mean")
    assert abs(found.value - (2.5 - apart.mean())) < 0.1


@pytest.mark.mpi
def test_the_bits_are_the_same_when_split_resumed_and_replayed(tmp_path):
    record = RECORD | {"clusters": {"every": 2, "exact": True}}
    job = job_of((48, 12), 0.3, lattice=TILED | {"tile": 4}, steps=8, realizations=2, record=record)
    job["initial"] = {"A": {"inside": 0.9, "other": 0.3}}
    resumed = [{"job": job, "out": tmp_path / "resumed.h5"}]
    drive([resumed[0] | {"stop": {"at": 0.4}}])
    assert events(drive(resumed), "restored")
    path, split = write_job(tmp_path / "job.toml", job), tmp_path / "split.h5"
    done = mpilv_command("run", path, "-o", split, "--ranks-per-lattice", "3", ranks=3, timeout=120)
    assert done.returncode == 0, done.stderr
    assert_same_bits(resumed[0]["out"], split)
    assert_same_bits(split, mpilv.run(split, tmp_path / "replay.h5", quiet=True))
    _, state = list(mpilv.simulate(job, realization=1))[-1]
    assert_array_equal(state, np.nan_to_num(load(split).snapshots[1, -1]))
