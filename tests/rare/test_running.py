"""Weighted ensembles keep their bits on any ranks, across checkpoints, and with more steps."""

import numpy as np
import pytest

import mpilv
import mpilv_analysis as analysis
from mpilv.simulation.weighted.task import WeightedEnsemble
from tests.ensembles import reactions
from tests.rare.exact import contact, hunt, job_of
from tests.support import assert_same_bits, mpilv_command, write_job

FEW = {"realizations": 2, "rare": {"walkers": 3}}
RANDOM = {"low": 1.5, "high": 4, "low_steps": 2, "high_steps": 3, "random": True}
JOBS = {
    "rules": contact([6, 6], RANDOM, 9, **FEW),
    "years": contact([6, 6], {"choices": [1.5, 3, 4], "every": 2}, 9, **FEW),
    "traits": job_of([6, 6], {"kind": "traits", "mutation": 0.1}, {}, 9, **FEW),
    "seasonal": job_of([6, 6], {"kind": "seasonal"}, {}, 9, **FEW),
    "reactions": job_of(
        [8], reactions("A -> A + A @ 2", "A + A -> A @ 0.5", "A -> 0 @ 1"), {"A": 2}, 9, **FEW
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", JOBS)
def test_a_task_goes_on_from_every_pause(name, monkeypatch):
    whole, advance, pauses = mpilv.ensemble(JOBS[name]), WeightedEnsemble.advance, []

    def advance_and_restore(task):
        status = advance(task)
        if not status and not task.at_last_step and (saved := dict(task.save())):
            number = task.walkers.number
            task.__init__(task.goal, task.placement, number, task.slot)
            task.restore({key: np.array(values) for key, values in saved.items()})
            pauses.append(task.walkers.tables.progress["chosen"])
            return advance(task)  # It pauses once before each step.
        return status

    monkeypatch.setattr(WeightedEnsemble, "advance", advance_and_restore)
    assert mpilv.ensemble(JOBS[name]).equals(whole)
    assert any(pauses) and not all(pauses)


@pytest.mark.long
def test_ranks_and_more_steps_change_no_bit(tmp_path):
    job = hunt([8, 8], 21, realizations=3, rare={"walkers": 4})
    mpilv.run(job, fresh := tmp_path / "fresh.h5", quiet=True)
    short, out = write_job(tmp_path / "job.toml", job | {"steps": 10}), tmp_path / "out.h5"
    assert not mpilv_command("run", short, "-o", out, "--keep-states", ranks=2).returncode
    mpilv.run(job, out, quiet=True)
    assert_same_bits(out, fresh)
    assert mpilv.open(out).attrs["format_version"] == 2


@pytest.mark.long
def test_until_raises_the_steps_and_then_the_ensembles():
    until = {"quantity": "extinction_time", "error": 0.04, "steps": 1000}
    results = mpilv.ensemble(contact([60], steps=4, realizations=8, until=until))
    found = analysis.extinction_time(results).sel(quantity="extrapolated_mean")
    assert results.steps > 8
    assert found.error < 0.04 * found.value
    assert found.value == pytest.approx(1.1894e5, 0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rare": {"species": "B"}}, "rare.species cannot be 'B'"),
        ({"rare": {"walker": 4}}, "rare.walker is not a known key"),
        ({"rare": True}, "rare must be a table"),
        ({"steps": 10**9}, "steps cannot be above 1,000,000 with"),
        ({"record": {"snapshots": 5}}, "record.snapshots cannot be taken of weighted walkers"),
        ({"lattice": {"schedule": "bundled"}}, 'rare is given, .*use "sequential" or "events"'),
        ({"lattice": {"shape": [30000, 30000]}}, "the walkers of one ensemble may need"),
    ],
)
def test_bad_jobs_are_refused(changes, message):
    with pytest.raises(mpilv.InputError, match=message):
        mpilv.ensemble(contact([8, 8]) | changes)
