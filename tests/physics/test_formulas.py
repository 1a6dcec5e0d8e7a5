"""Rates that see the neighbourhood, on the schedules that pick: their law, and their endings."""

from collections import defaultdict
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import mpilv
from mpilv.base.team import Team
from mpilv.engines.one_per_site import formula_tables
from mpilv.engines.one_per_site.squeezed_kernels import SqueezedRules
from mpilv.job import ExpandedJob
from mpilv.simulation.plan import Plan
from tests.ensembles import SCHEDULES, SEED, rules, simulate, snapshots_of_all, with_files
from tests.physics.master_equation import AnyRules
from tests.physics.test_master_equation import FALSE_ALARM, p_of_distribution, p_of_means
from tests.plain import reactions as plain

RNG = np.random.default_rng(5)
SHAPE, STEPS = (9, 11), 3
ROCKS, HALF = (RNG.random((2, *SHAPE)) < [[[0.25]], [[0.5]]]).astype(int)
EDGES = np.r_[np.c_[np.zeros(30, int), 1:31], np.c_[1:90, 2:91]]
LATTICES = {
    "torus": (SHAPE, {}),
    "Moore": (SHAPE, {"neighbours": "moore"}),
    "walls, Moore": (SHAPE, {"borders": ["wall", "periodic"], "neighbours": "moore"}),
    "blocked, jumps": (SHAPE, {"blocked": ROCKS, "jumps": 0.3}),
    "radius": (SHAPE, {"neighbours": {"radius": 2}, "borders": ["periodic", "wall"]}),
    "one way": (SHAPE, {"neighbours": {"offsets": [[0, 1], [2, -1]], "weights": [3, 1]}}),
    "well mixed": (SHAPE, {"neighbours": "all", "blocked": ROCKS}),
    "ring": ((99,), {}),
    "cube": ((3, 3, 11), {"borders": ["periodic", "periodic", "wall"]}),
    "network": ((99,), {"neighbours": {"edges": EDGES}}),
}


def glauber(scale=1):
    flips = (f"{a} -> {b} @ {scale} / (1 + exp((n({a}) - n({b})) / 2))" for a, b in ("AB", "BA"))
    return rules(*flips, species="AB")


def models(shape):
    by_class = {"inside": {"low": 0.2, "high": 0.9, "period": 2}, "outside": 0.5}
    landscape = {"habitats": HALF.reshape(shape), "species": "AB"}
    return {
        "one site": glauber(),
        "one species": rules("0 -> A @ q(A)^2", "A -> 0 @ 0.2 + 0.2 * q(0)"),
        "imitation": rules(
            "A + B -> B + B @ 1 / (1 + exp(other(1.1 * q(A)) - q(A)))",
            "B + A -> A + A @ other(q(B))",
            "B -> A @ 0.1",
            species="AB",
        ),
        "pairs": rules(
            "A + B -> A + A @ r / (1 + other(n(B))) + 0.1 * other(r)",
            "B + 0 -> B + B @ 1.5 * q(0)^2",
            "* + A -> swap @ 0.3 * (n(*) > other(n(*))) + 0.2 * abs(q(A) - other(q(B)))",
            "A -> 0 @ 0.1 * r",
            "0 -> B @ min(0.5, sqrt(n(A)) / 4)",
            rates={"r": by_class},
            **landscape,
        ),
        "the lattice and maps": rules(
            "0 -> A @ (p(A) + q(A)) * max(0, r - p(B))",
            "A + * -> B + * @ (soil > 0.2) * other(soil) + log(1 + other(q(0))) / 2",
            "B -> 0 @ soil",
            rates={"r": by_class, "soil": {"file": (np.arange(99) % 8 / 10).reshape(shape)}},
            **landscape,
        ),
    }


def replayed(folder, model, shape, lattice, step):
    """What the kernel makes of a start in one step, and the literal twin with the same picks."""
    is_full, species = "0" not in " ".join(model["rules"]).split(), len(model["species"])
    start = np.random.default_rng(step).integers(is_full, species + 1, shape)
    start *= 1 - lattice.get("blocked", 0)
    job = {"model": model, "lattice": {"shape": list(shape), **lattice}, "initial": {"file": start}}
    plan = Plan(ExpandedJob(with_files(job, folder)).point(0), SEED, [step])
    schedule = plan.schedule(plan.engine, plan.key, [step], Team())
    list(schedule.begin(plan.start))
    log, population = np.empty((1, 1, species), np.int64), schedule.population
    assert schedule.run(step, plan.calendar.fixed_phases(np.array([step]))[None], log, [0]) == 1
    process, picks = plain.Rules(shape, lattice, model), population.step["cursor"]
    state, per_rate = process.state_of(start), plan.engine.picks.chance_per_rate
    assert plan.engine.picks.per_step <= len(population.batch["site"])
    for k in range(picks):
        site, partner, uniform = (
            int(population.batch[name][k]) for name in population.batch.dtype.names
        )
        chance = (uniform + 0.5) / 2**32
        for rate, changes in process.events_with(state, site, partner, step):
            if (chance := chance - rate * per_rate) < 0:
                state = plain.changed(state, changes)
                break
    assert np.count_nonzero(np.ravel(start) != state) > 5
    assert tuple(log[0, 0]) == process.counts(state)
    return process.state_of(population.rows(0, shape[0])), state


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("kind", models(SHAPE))
def test_each_pick_does_what_the_literal_twin_does(tmp_path, name, kind):
    shape, lattice = LATTICES[name]
    for step, most_words in enumerate([2**20, 2**20, 0]):  # The last has no room for a table.
        with patch.object(formula_tables, "MOST_WORDS", most_words):
            ours, literal = replayed(tmp_path, models(shape)[kind], shape, lattice, step)
        assert ours == literal


def squeezed_and_not(folder, job, **limits):
    """The last snapshot, or the message of a fault."""
    job = with_files(job | {"seed": SEED, "steps": 20}, folder)
    for most_bounds in (2**17, 0):
        with patch.multiple(formula_tables, _MOST_BOUNDS=most_bounds, **limits):
            kind = type(Plan(ExpandedJob(job).point(0), SEED, [0]).engine.rules)
            assert (kind is SqueezedRules) == bool(most_bounds)
            try:
                yield mpilv.ensemble(job | {"record": {"snapshots": [20]}}).snapshots.values
            except mpilv.MpilvError as error:
                yield str(error).split("model.rules")[1].splitlines()[0]


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in LATTICES if name != "well mixed"])
def test_a_squeeze_has_the_bits_of_the_programs(tmp_path, name):
    shape, lattice = LATTICES[name]
    model = models(shape)["pairs"] | {
        "rules": [
            "0 -> A @ (p(A) + 0.3 * (n(A) > 0)) * max(0, r - p(0) / 2) + 0.1",
            "A + 0 -> B + B @ other(r) * p(0)",
            "A + B -> A + A @ 0.2 + 0.3 * other(n(B) > 1)",
            "B -> 0 @ 0.6 - 0.5 * p(A)",
        ]
    }
    job = {"model": model, "lattice": {"shape": list(shape), "schedule": "sequential", **lattice}}
    limits = {"_HELD": 0.05, "_LEAST_HELD": 1, "_LEAST_BINS": 1}
    np.testing.assert_array_equal(*squeezed_and_not(tmp_path, job, **limits))


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (rules("0 + 0 -> A + A @ p(A) < 0.4", "A -> 0 @ 0.02"), {"A": 0.01}),  # Counts race ahead.
        (rules("0 -> A @ 1 - p(A) - p(B)", "A -> B @ q(A)", species="AB"), {"A": 0.5}),
        (rules("A -> B @ p(B) * q(B) + 0.1", "B -> A @ p(A)", species="AB"), {"A": 0.5, "B": 0.5}),
        (rules("0 -> A @ 1", "A -> 0 @ 0.4 - 0.5 * p(A)"), {"A": 0.1}),  # It ends in a fault.
    ],
)
def test_a_squeeze_has_them_where_its_bounds_are_strained(tmp_path, model, start):
    job = {"model": model, "lattice": {"shape": [64, 64], "schedule": "sequential"}}
    squeezed, exact = squeezed_and_not(tmp_path, job | {"initial": start})
    assert isinstance(exact, str) == ("0.4 - " in model["rules"][1])
    np.testing.assert_array_equal(squeezed, exact)


def observed(model, start, runs):
    """The counts after each step, and some last states."""
    job = {"initial": np.array(start), "record": {"snapshots": snapshots_of_all(1000, at=[STEPS])}}
    results = simulate(np.shape(start), STEPS, model, runs, **job)
    return results.counts.values.swapaxes(0, 1)[1:], results.snapshots.values[:, 0]


def smallest_p(chain, start, by_step, last):
    history = chain.history(chain.process.state_of(start), STEPS)
    found = [p_of_distribution(list(map(chain.process.state_of, last)), history[-1])]
    for counts, chances in zip(by_step, history[1:], strict=True):
        by_counts = defaultdict(float)
        for state, chance in chances.items():
            by_counts[chain.counts(state)] += chance
        found += [p_of_distribution(list(map(tuple, counts.tolist())), by_counts)]
        found += [p_of_means(counts, by_counts)]
    assert not np.isnan(found).any()
    return min(found)


CORNER = [[1, 1, 0], [1, 0, 0], [0, 0, 0]]
# A model, a start, and the greatest sum of the rates of a pair.
EXACT = {
    "Glauber": (glauber(), 1 + np.array(CORNER), 1),
    "crowds, at rates above 1": (
        rules("A + 0 -> A + A @ 1.5 / other(n(A))", "A -> 0 @ 0.1 + 0.2 * n(A)"),
        CORNER,
        1.5 + 0.1 + 0.2 * 3,
    ),
    "vegetation": (rules("0 -> A @ (p(A) + q(A)) * max(0, 0.6 - p(A))", "A -> 0 @ 0.2"), CORNER, 1),
}


@pytest.mark.long
@pytest.mark.parametrize("name", EXACT)
def test_nine_sites_follow_the_master_equation_and_not_with_a_rate_off_by_five_percent(name):
    model, start, most = EXACT[name]
    slower = model | {"rules": [model["rules"][0].replace("@", "@ 0.95 *"), *model["rules"][1:]]}
    counts, last = observed(model, start, 25_000)
    right, wrong = (AnyRules(np.shape(start), {}, most, **each) for each in (model, slower))
    assert smallest_p(right, start, counts, last) > FALSE_ALARM
    assert smallest_p(wrong, start, counts, last) < FALSE_ALARM


@pytest.mark.parametrize("schedule", ["sequential", "tiled"])
def test_an_ising_ring_has_its_exact_energy_and_not_that_of_a_temperature_off_by_two_percent(
    schedule,
):
    sites, flips = 2**17, (f"{a} -> {b} @ 1 / (1 + exp(n({a}) - n({b})))" for a, b in ("AB", "BA"))
    job = {"initial": {"A": 0.5, "B": 0.5}, "record": {"snapshots": {"from": 60, "every": 20}}}
    results = simulate([sites], 400, rules(*flips, species="AB"), 1, {"schedule": schedule}, **job)
    walls = np.diff(results.snapshots.values[0]) != 0
    right, wrong = (
        stats.binomtest(walls.sum(), walls.size, 1 / (1 + np.exp(2 / T))) for T in (2, 2.04)
    )
    assert right.pvalue > FALSE_ALARM > wrong.pvalue


@SCHEDULES
@pytest.mark.parametrize("by_site", [False, True], ids=["table", "programs"])
@pytest.mark.parametrize(
    ("shape", "lattice", "threshold"),
    [
        ((24, 35), {"borders": "wall"}, "q(A) > 0.5"),
        ((24, 35), {"neighbours": "moore", "blocked": RNG.random((24, 35)) < 0.3}, "n(A) >= 4"),
        ((8, 7, 9), {"borders": ["wall", "periodic", "wall"]}, "q(A) > 0.6"),
    ],
    ids=["walls", "blocked", "cube"],
)
def test_bootstrap_percolation_freezes_where_it_must(schedule, by_site, shape, lattice, threshold):
    """Its last state does not depend on the order of picks."""
    start = (np.random.default_rng(1).random(shape) < 0.33) & ~lattice.get("blocked", np.False_)
    rate = {"file": 1 + RNG.random(shape)} if by_site else 1
    model = rules(f"0 -> A @ r * ({threshold})", rates={"r": rate})
    process = plain.Rules(shape, lattice, model)
    state = process.state_of(start)
    while new := {k: v for rate, each in process.events(state, 0) if rate for k, v in each.items()}:
        state = plain.changed(state, new)
    keys = lattice | schedule | ({"tile": 4} if schedule else {})
    record = {"every": 0, "snapshots": {"at": [10**9]}}
    last = simulate(shape, 10**9, model, 1, keys, initial=start, record=record).snapshots.values
    assert process.state_of(np.nan_to_num(last)) == state
    assert start.sum() + 20 < sum(state) < 0.9 * start.size


@pytest.mark.parametrize(
    ("rule", "lattice"),
    [
        ("A + 0 -> A + A @ other(n(A)) > 1", {}),
        ("A + 0 -> A + A @ other(n(A)) > 1", {"neighbours": {"edges": np.c_[0:11, 1:12]}}),
        ("A + 0 -> A + A @ other(n(A)) > 1", {"neighbours": {"offsets": [[7], [-7]]}}),
        ("0 -> A @ p(A) > 0.2", {}),
        ("0 -> A @ n(A) > 2", {"neighbours": "all"}),
    ],
)
def test_a_lattice_is_frozen_just_if_no_rate_is_positive(rule, lattice):
    for occupied, steps in (([0, 6], 10**9), ([0, 2, 4], 10**9)):
        start = np.isin(np.arange(12), occupied)
        job = {"initial": start, "record": {"every": 0}}
        count = simulate([12], steps, rules(rule), 1, lattice, **job).final_counts.item()
        assert (count > len(occupied)) == (len(occupied) == 3)


@pytest.mark.parametrize(
    ("rate", "is_lost"),
    [
        ("q(A) + p(A)", True),
        ("n(C) * n(B)", False),
        ("n(B) > 4", True),
        ("(n(B) > 3) * off", True),
        ("1e-9 * exp(n(A))", False),
    ],
)
def test_a_species_is_extinct_only_if_no_formula_can_bring_it_back(rate, is_lost):
    lines = f"0 -> A @ 1e-9 * ({rate})", "0 -> C @ 1e-9 * q(B)"
    model = rules(*lines, species="ABC", rates={"off": {"before": 1, "after": 0, "at": 2}})
    results = simulate([4, 4], 3, model, initial={"B": 0.5}).sel(species="A")
    assert results.censored.item() != is_lost
    assert not is_lost or results.extinction_time.item() == 2 * ("off" in rate)


def test_a_rate_that_p_makes_negative_ends_the_run_with_its_values():
    model = rules("0 -> A @ 1", "A -> 0 @ (n(A) + 1) * (0.25 - p(A)) / 100")
    fault = r"is -[0-9.e-]+ where n\(A\) = \d, p\(A\) = 0\.[2-6].*\(by time 1 of realization 0\)"
    with pytest.raises(mpilv.MpilvError, match=fault):
        simulate([32, 32], 50, model, initial={"A": 0})


def test_a_hub_of_ten_thousand_needs_no_table():
    star = {"neighbours": {"edges": np.c_[np.zeros(10_000, int), 1:10_001]}}
    start = np.r_[0, np.tile([1, 1, 1, 2], 2500)]
    model = rules("0 -> C @ (n(A) == 7500) * (q(B) == 0.25)", "A -> B @ q(C)", species="ABC")
    results = simulate([10_001], 100, model, 1, star, initial=start)
    assert results.final_counts.values.tolist() == [[0, 10_000, 1]]


@pytest.mark.parametrize("rate", ["p(A)", "other(n(A))"])
def test_tiles_refuse_what_they_cannot_see(rate):
    with pytest.raises(mpilv.InputError, match=r'has \w+\(…\) in "A \+ 0.*; use "sequential"'):
        simulate([8, 8], 1, rules(f"A + 0 -> A + A @ {rate}"), 1, {"schedule": "tiled"})
