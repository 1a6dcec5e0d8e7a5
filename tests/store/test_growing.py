"""An extended file equals a fresh run, and what it had is not computed again."""

import numpy as np
import pytest

import mpilv
from tests.cluster.jobs import TINY, beside, with_everything
from tests.support import assert_same_bits

CYCLIC = with_everything("cyclic", "sequential")
SEASONAL = with_everything("seasonal", "sequential")
PLAIN = TINY | {"record": {"every": 3, "snapshots": 8}}
FLOQUET = {"seed": 1, "survey": {"kind": "floquet"}, "model": {"kind": "forced"}}


def swept(job, key, before, after):
    return job | {"sweep": {key: before}}, job | {"sweep": {key: after}}


# Each has the job before, the job after, and the tasks that the first one has done.
EXTENSIONS = {
    "realizations": (CYCLIC, CYCLIC | {"realizations": 5}, 3),
    "random seasons": (SEASONAL, SEASONAL | {"realizations": 4}, 3),
    "values on all sides": (*swept(CYCLIC, "model.escape", [0.2, 0.4], [0.1, 0.4, 0.3, 0.2]), 6),
    "a new axis": (CYCLIC, CYCLIC | {"sweep": {"model.escape": [0.1, 0.3]}}, 3),
    "other steps": (*swept(PLAIN, "steps", [20], [7, 20, 31]), 6),
    "other shapes": (*swept(SEASONAL, "lattice.shape", [[12, 10]], [[12, 10], [16, 14]]), 3),
    "more species": (*swept(PLAIN, "model.species", [3], [5, 3]), 6),
    "from a few to all": (TINY | {"only": [1, 4]}, TINY, 2),
    "a survey": (*swept(FLOQUET, "model.forcing", [0.1, 0.2], [0.05, 0.1, 0.2]), 2),
}


@pytest.mark.parametrize("name", EXTENSIONS)
def test_an_extension_equals_a_fresh_run(tmp_path, capsys, name):
    before, after, kept = EXTENSIONS[name]
    out = mpilv.run(before, tmp_path / "out.h5", quiet=True)
    mpilv.run(after, out)
    assert f"; {kept} already done" in capsys.readouterr().err
    fresh = mpilv.run(after, tmp_path / "fresh.h5", quiet=True)
    assert_same_bits(out, fresh)
    assert mpilv.Job.load(out).toml() == mpilv.Job.load(fresh).toml()
    assert beside(out) == []


def test_slots_that_cannot_be_carried_over_are_computed_again(tmp_path, capsys):
    before, after = swept(PLAIN, "lattice.shape", [[16]], [[16], [16, 16]])
    out = mpilv.run(before, tmp_path / "out.h5", quiet=True)
    mpilv.run(after, out, quiet=True)
    assert "6 finished slots must be computed again" in capsys.readouterr().err
    assert_same_bits(out, mpilv.run(after, tmp_path / "fresh.h5", quiet=True))


def test_results_are_extended_without_the_files_that_their_job_named(tmp_path):
    np.save(mask := tmp_path / "mask.npy", np.eye(16, dtype=bool))
    job = TINY | {"model": {"kind": "cyclic", "escape": 0.5, "habitats": str(mask)}}
    fresh = mpilv.run(job | {"realizations": 8}, tmp_path / "fresh.h5", quiet=True)
    out = mpilv.run(job, tmp_path / "out.h5", quiet=True)
    mask.unlink()
    assert_same_bits(mpilv.run(mpilv.Job.load(out, {"realizations": 8}), out, quiet=True), fresh)


def test_an_open_dataset_outlives_an_extension(tmp_path):
    with mpilv.open(mpilv.run(TINY, tmp_path / "out.h5", quiet=True)) as before:
        mpilv.run(TINY | {"realizations": 50}, tmp_path / "out.h5", quiet=True)
        with mpilv.open(tmp_path / "out.h5") as after:
            np.testing.assert_array_equal(before.counts, after.counts[:6])
