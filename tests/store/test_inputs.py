"""A job has its masks and starts as they were when it was made, or refuses."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mpilv
from mpilv.job import ExpandedJob
from mpilv.maps import keys
from mpilv.store import inputs
from tests.maps.common import MASK, game
from tests.support import assert_same_bits, launcher

CHANGES = {
    "saved again": lambda: np.save("m.npy", ~MASK),
    "smaller": lambda: np.save("m.npy", MASK[:3]),
    "emptied": lambda: Path("m.npy").write_bytes(b""),
    "deleted": lambda: Path("m.npy").unlink(),
}


def run(job, out="out.h5", **options):
    return mpilv.run(job, out, quiet=True, **options)


@pytest.fixture(autouse=True)
def clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("m.npy", MASK)
    return run(game("m.npy"), "clean.h5")


@pytest.fixture
def too_large(monkeypatch):
    monkeypatch.setattr(inputs, "HELD_BYTES", 0)


@pytest.fixture(params=["held", "too large"])
def any_size(request):
    if request.param != "held":
        request.getfixturevalue("too_large")


@pytest.mark.parametrize("change", CHANGES)
def test_a_job_keeps_its_mask(change, clean):
    job = mpilv.Job(game("m.npy"))
    CHANGES[change]()
    assert_same_bits(run(pickle.loads(pickle.dumps(job)).set({"steps": 5})), clean)


@pytest.mark.parametrize("change", CHANGES)
def test_a_mask_too_large_to_hold_is_refused_once_it_changes(change, too_large):
    job = mpilv.Job(game("m.npy"))
    CHANGES[change]()
    with pytest.raises(mpilv.InputError, match=r"m\.npy has changed or gone"):
        run(job)
    assert not Path("out.h5").exists()


def test_a_run_no_longer_needs_the_original(too_large):
    job = ExpandedJob(game("m.npy"))
    with inputs.opened(Path("clean.h5")) as file:
        job.inputs.use_copies_in(file)
    CHANGES["saved again"]()
    on_another_rank = pickle.loads(pickle.dumps(job))
    assert_array_equal(on_another_rank.point(0).model.habitats.mask(MASK.shape), MASK)


def test_a_loaded_job_outlives_the_growth_of_its_file(any_size, clean):
    job = mpilv.Job.load(run(clean, "growing.h5"))
    CHANGES["deleted"]()
    run(job.set({"realizations": 300}), "growing.h5")
    assert_same_bits(run(job), clean)


def test_results_that_are_overwritten(clean, monkeypatch):
    held = mpilv.Job.load(run(clean, "old.h5"))
    monkeypatch.setattr(inputs, "HELD_BYTES", 0)
    large = mpilv.Job.load("old.h5")
    CHANGES["saved again"]()
    run(game("m.npy"), "old.h5", overwrite=True)
    assert_same_bits(run(held), clean)
    with pytest.raises(mpilv.InputError, match=r"old\.h5 has changed or gone"):
        run(large, "large.h5")


def test_a_snapshot_outlives_the_growth_of_its_file(any_size):
    earlier = game("none", record={"snapshots": True})
    job = mpilv.Job(game("none", initial={"file": run(earlier, "earlier.h5")}))
    before = run(job, "before.h5")
    run(earlier | {"realizations": 300}, "earlier.h5")
    assert_same_bits(run(job), before)


def test_a_damaged_snapshot_is_no_start():
    record = {"snapshots": {"realizations": [0, 1]}}
    earlier = run(game("none", realizations=2, record=record), "earlier.h5")
    with h5py.File(earlier, "r+") as file:
        file["snapshots"][1, 0, 3, 3] ^= 1
    mpilv.Job(game("none", initial={"file": earlier, "realization": 0}))
    with pytest.raises(mpilv.InputError, match=r"initial\.file .* checksum fails"):
        mpilv.Job(game("none", initial={"file": earlier, "realization": 1}))


def test_a_damaged_copy_is_refused(clean):
    with h5py.File(clean, "r+") as file:
        next(iter(file["inputs"].values()))[0, 0] = 0
    with pytest.raises(mpilv.InputError, match=r"copy in .*clean\.h5 is damaged"):
        mpilv.Job.load(clean)


def test_a_file_that_is_saved_while_it_is_read_is_refused(monkeypatch):
    monkeypatch.setattr(keys, "check_for_stop", lambda: np.save("m.npy", 1.0 * MASK))
    with pytest.raises(mpilv.InputError, match="changed while it was read"):
        mpilv.Job(game("m.npy"))


def test_a_job_forgets_the_files_that_it_no_longer_names():
    job = ExpandedJob(game("m.npy")).set({"model.habitats": "none"})
    assert not job.inputs.arrays
    CHANGES["saved again"]()
    again = job.set({"model.habitats": "m.npy"})
    assert_array_equal(again.point(0).model.habitats.mask(MASK.shape), ~MASK)


def test_any_rows_can_be_read_in_any_order(any_size):
    values = np.random.default_rng(0).integers(0, 300, (2500, 1000), np.uint16)
    values[:1500] %= 2
    np.save("m.npy", values)
    array = ExpandedJob(game("m.npy", values.shape)).point(0).model.habitats.file
    for first, end in [(2400, 2500), (0, 1), (1000, 2200), (1047, 1049), (7, 7)]:
        assert_array_equal(array.rows(first, end), values[first:end])


def test_a_job_holds_only_so_much(monkeypatch):
    monkeypatch.setattr(inputs, "HELD_BYTES", 20_000)
    for k in range(5):
        np.save(f"{k}.npy", np.random.default_rng(k).random((300, 300)) < 0.5)
    sweep = {"model.habitats": [f"{k}.npy" for k in range(5)]}
    assert len(pickle.dumps(mpilv.Job(game("none", (300, 300), sweep=sweep)))) < 25_000


@pytest.mark.mpi
@pytest.mark.long
@pytest.mark.timeout(240)
def test_other_ranks_get_the_mask_that_the_job_was_made_with(any_size):
    launcher(2)
    table = game("m.npy", realizations=6)
    job, alone = mpilv.Job(table), run(table, "alone.h5")
    if inputs.HELD_BYTES:
        CHANGES["saved again"]()
    assert_same_bits(run(job, ranks=2), alone)
