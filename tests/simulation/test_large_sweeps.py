"""What is done once for many sweep points gives what each point alone would."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr

import mpilv
import mpilv_analysis as analysis
from mpilv.estimates import folding, points
from mpilv.job import ExpandedJob
from mpilv.simulation import ensemble

RULES = ["A + 0 -> A + A @ birth", "A -> 0 @ death"]
BASE = {"seed": 1, "realizations": 3, "steps": 8, "lattice": {"shape": [4, 4]}}
CONTACT = BASE | {"model": {"kind": "rules", "species": ["A"], "rules": RULES}}
CONTACT["model"]["rates"] = {"birth": 1, "death": 0.3}
BIRTHS = {"model.rates.birth": [0.5, 1, 2, 3, 4]}
SEASON = {"low": 0.1, "high": "high", "period": 2}
JOBS = {
    "rates": CONTACT | {"sweep": BIRTHS | {"initial.A": [0.2, 0.7]}},
    "stopped": CONTACT | {"stop": "any", "sweep": BIRTHS | {"model.rates.death": [0.1, 2]}},
    "sizes": CONTACT | {"sweep": {"lattice.shape": [[4, 4], [9]]} | BIRTHS | {"steps": [5, 8]}},
    "times": CONTACT | {"record": {"every": "n"}, "sweep": BIRTHS | {"parameters.n": [1, 2, 3]}},
    "seasons": CONTACT
    | {"model": CONTACT["model"] | {"rates": {"birth": 1, "death": SEASON}}}
    | {"sweep": {"parameters.high": [0.1, 0.2, 0.3]} | BIRTHS},
    "species": BASE
    | {"model": {"kind": "cyclic"}, "record": {"regions": 4, "snapshots": [8]}}
    | {"sweep": {"model.species": [3, 4], "model.predation": [0.2, 0.4, 0.6]}},
}


@pytest.mark.parametrize("name", JOBS)
def test_points_that_are_taken_together_are_as_they_are_alone(name, monkeypatch):
    monkeypatch.setattr(folding, "BLOCK_VALUES", 400)
    results = mpilv.ensemble(JOBS[name])
    selections = results, results.isel(species=0), results.isel(realization=1)
    late = list(map(analysis.late_density, selections))
    monkeypatch.setattr(ExpandedJob, "_unswept_tables", lambda job: [])
    monkeypatch.setattr(ensemble, "alike_points", lambda job, _: [[n] for n in range(job.points)])
    monkeypatch.setattr(points, "folded_tables", lambda *_: {})
    xr.testing.assert_identical(results, mpilv.ensemble(JOBS[name]))
    for found, selection in zip(late, selections, strict=True):
        xr.testing.assert_allclose(found, analysis.late_density(selection), rtol=1e-12)


def test_a_point_is_checked_and_planned_once(tmp_path):
    rates = np.linspace(1, 2, 50)
    job = CONTACT | {"sweep": {"model.rates.birth": rates}}
    plans = mock.patch.object(ensemble, "Plan", wraps=ensemble.Plan)
    checks = mock.patch.object(ExpandedJob, "_validated", autospec=True)
    validated = ExpandedJob._validated
    for most_plans in (52, 2):
        with plans as planned, checks as checked:
            checked.side_effect = validated
            out = mpilv.run(job, tmp_path / "out.h5", quiet=True)
        assert planned.call_count <= most_plans and checked.call_count <= 52
    with mpilv.open(out) as results:
        with mock.patch.object(points, "_estimate_at") as one_by_one:
            assert analysis.late_density(results)["value"].notnull().all()
        assert not one_by_one.called


def test_a_default_that_the_stored_job_overrode_makes_another_job(tmp_path):
    job = mpilv.Job(JOBS["species"]).set({"record": None})
    out = mpilv.run(job.set({"initial": dict.fromkeys("123", 0.25)}), tmp_path / "out.h5")
    with pytest.raises(mpilv.InputError, match="holds another job"):
        mpilv.run(job, out)
