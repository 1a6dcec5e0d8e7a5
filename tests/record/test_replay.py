"""What is recorded never changes a trajectory, so a realization can be replayed in more detail."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mpilv
from tests.ensembles import SCHEDULES, SEED, load, rules, simulate, snapshots_of_all
from tests.support import mpilv_command

SHAPE, STEPS, RUNS = (20, 18), 41, 3
RANDOM = {"period": 6, "random": True}
THIN = {"predator": 0.01, "prey": 0.04}
MODELS = {
    "seasonal": ({"kind": "seasonal", "capacity": {"choices": [2, 4, 6], "every": 3}}, {}),
    "seasonal thin": (
        {"kind": "seasonal", "capacity": [[3, 5], [4, 2]], "excess": "cull", "pick": "individual"},
        THIN,
    ),
    "exclusion thin": ({"kind": "exclusion", "birth": 0.6}, THIN),
    "traits": ({"kind": "traits", "mutation": 0.1, "disorder": 0.2, "site_weight": 0.5}, {}),
    "cyclic": ({"kind": "cyclic", "escape": 0.3}, {}),
    "rules that freeze": (
        rules("A + 0 -> A + A @ growth", rates={"growth": {"low": 0, "high": 3, **RANDOM}}),
        {"A": 0.02},
    ),
}


@SCHEDULES
@pytest.mark.parametrize("name", MODELS)
def test_recording_changes_no_trajectory(name, schedule):
    model, initial = MODELS[name]

    def run(steps=STEPS, **record):
        return simulate(SHAPE, steps, model, RUNS, schedule, initial=initial, record=record)

    plain = run()
    detailed = run(
        every=7,
        masks={"half": np.indices(SHAPE)[0] < 10},
        regions=3,
        correlations={"from": 5, "to": 11},
        two_time={"references": [2, 17], "every": 5},
        efficacy=model["kind"] == "traits",
        snapshots=snapshots_of_all(2, every=4),
    )
    assert detailed.time.values.tolist() == [0, 7, 14, 21, 28, 35, 41]
    assert_array_equal(detailed.counts, plain.counts.sel(time=detailed.time))
    assert_array_equal(run(steps=9).counts, plain.counts[:, :10])
    for other in (detailed, run(every=0)):
        for outcome in ("final_counts", "extinction_time", "end_time", "status"):
            assert_array_equal(other[outcome], plain[outcome], err_msg=outcome)


def test_only_replays_one_realization_with_snapshots(tmp_path):
    job = {"seed": SEED, "realizations": 20, "steps": 12, "lattice": {"shape": list(SHAPE)}}
    job |= {"model": {"kind": "cyclic"}, "sweep": {"model.escape": [0.1, 0.4]}}
    first, second = tmp_path / "all.h5", tmp_path / "one.h5"
    everything = load(mpilv.run(job, first, quiet=True))
    options = "--only", 17, "--set", "record.snapshots=3", "-o", second
    finished = mpilv_command("run", first, *options)
    assert finished.returncode == 0, finished.stderr
    replay = load(second)
    assert replay.realization.values.tolist() == replay.snapshot_realization.values.tolist() == [17]
    assert_array_equal(replay.counts, everything.counts.sel(realization=[17]))
    filmed = everything.counts.sel(realization=[17], time=[0, 3, 6, 9, 12], species="2")
    assert_array_equal((replay.snapshots == 2).sum(["x", "y"]), filmed)
    assert load(first).identical(everything)
