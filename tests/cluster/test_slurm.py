"""`mpilv submit`, srun and the scripts in slurm/, on a real Slurm."""

import contextlib
import json
import re
import signal
from pathlib import Path

import psutil
import pytest

import mpilv
from tests.cluster.jobs import ENDLESS, TINY, beside, saved_tasks, saved_values
from tests.support import (
    MPILV,
    assert_same_bits,
    finish,
    messages,
    running,
    tasks_done,
    wait_for,
    write_job,
)

pytestmark = [pytest.mark.mpi, pytest.mark.slurm, pytest.mark.xdist_group("slurm")]

SCRIPTS = Path(__file__).parents[2] / "slurm"
SMALL = ["-n", 2, "--time-limit", "10m"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job_file(table):
    return write_job(Path("job.toml"), table)


def submit(slurm, table, out, *more):
    told = slurm.ask(*MPILV, "submit", job_file(table), "-o", out, *SMALL, *more)
    return re.match(r"Submitted Slurm job (\d+);", told)[1]


def log_of(out):
    path = Path(f"{out}.log")
    return path.read_text() if path.exists() else ""


def signal_is_pending(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("ShdPnd:")[2].split()[0], 16) >> (signal.SIGUSR1 - 1) & 1


@pytest.mark.parametrize(
    "name", ['it\'s a "run" $(touch x) `touch x`; #50%j é.results', "back\\slash %j.h5"]
)
def test_awkward_names_stay_text(slurm, tmp_path, name):
    (folder := tmp_path / "my results").mkdir()
    job = submit(slurm, TINY, folder / name, "--set", "steps=7", "--sbatch", f"comment={name}")
    job_file({"steps": "changed while it was queued"})
    assert slurm.outcome(job) == ("COMPLETED", 0), log_of(folder / name)
    assert slurm.field(job, "Comment") == name
    assert {path.name for path in folder.iterdir()} == {name, f"{name}.log", f"{name}.sbatch"}
    assert {path.name for path in tmp_path.iterdir()} == {"job.toml", "my results"}
    assert_same_bits(folder / name, mpilv.run(TINY | {"steps": 7}, "alone.h5", quiet=True))


def test_one_output_is_submitted_once_and_an_error_is_final(slurm, out):
    job = submit(slurm, TINY, out, "--sbatch", "hold")
    again = slurm.call(*MPILV, "submit", "job.toml", "-o", out.name, *SMALL, "--overwrite")
    assert again.returncode == 2 and f"job {job} is already queued" in again.stderr
    out.write_text("no longer results")
    slurm.ask("scontrol", "release", job)
    assert slurm.outcome(job) == ("FAILED", 0)
    assert len(messages(log_of(out))) == 1


def test_nothing_is_submitted_that_is_wrong_or_finished(slurm, out):
    command = [*MPILV, "submit", job_file(TINY), "-o", out, *SMALL]
    refused = slurm.call(*command, "--sbatch", "partition=nowhere")
    assert refused.returncode == 1 and "nowhere" in refused.stderr
    assert not out.exists() and beside(out) == []
    mpilv.run(TINY, out, quiet=True)
    assert "nothing to submit" in slurm.ask(*command)
    assert not slurm.ask("squeue", "-h")


def test_a_cancelled_job_saves_its_work_and_stays_cancelled(slurm, out):
    job = submit(slurm, ENDLESS, out, "--checkpoint-every", "0.2s")
    wait_for(lambda: len(saved_tasks(out)) == 2)
    slurm.ask("scancel", job)
    assert slurm.outcome(job) == ("CANCELLED", 0)
    assert "stopped on SIGTERM" in log_of(out)


def test_a_signal_before_the_time_limit_is_followed_by_a_requeue(slurm, out):
    table = TINY | {"realizations": 2, "steps": 10_000, "lattice": {"shape": [200, 200]}}
    job = submit(slurm, table, out, "--checkpoint-every", "0.05s", "--sbatch", "signal=USR1@599")
    # Slurm looks at time limits twice a minute. Rank 0 sleeps until then, so the run cannot end.
    wait_for(lambda: saved_tasks(out) or "stopped" in log_of(out))
    if "stopped" not in log_of(out):
        with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):  # It has just stopped.
            master = psutil.Process(json.loads(Path(f"{out}.lock").read_text())["pid"])
            master.suspend()
            wait_for(lambda: "stopped" in log_of(out) or signal_is_pending(master))
            master.resume()
    wait_for(lambda: "stopped on SIGUSR1" in log_of(out))
    state, requeues = slurm.outcome(job)
    assert state == "COMPLETED" and requeues >= 1, log_of(out)
    assert beside(out) == ["out.h5.log", "out.h5.sbatch"]
    assert_same_bits(out, mpilv.run(table, "alone.h5", quiet=True))


def test_signals_through_srun(slurm, out):
    run = [*MPILV, "run", job_file(ENDLESS), "-o", out, "--checkpoint-every", "0.2s"]
    with running(["srun", "-n", 3, "--kill-on-bad-exit=1", *run], env=slurm.env) as process:
        wait_for(lambda: len(saved_tasks(out)) == 3, process)
        process.send_signal(signal.SIGUSR1)
        result = finish(process)
    assert result.returncode == 75 and "stopped on SIGUSR1" in result.stderr
    assert len(saved_values(out, "time")) == 3


def test_the_end_of_the_allocation_is_learnt_from_slurm(slurm):
    code = "import time, mpilv.api.deadline as d; print(d.end_time(0, None) - time.time())"
    assert 200 < float(slurm.ask("srun", "--time=5", MPILV[0], "-c", code)) <= 301


def test_srun_without_mpi_is_refused(slurm, out):
    result = slurm.call("srun", "-n", 2, "--mpi=none", *MPILV, "run", job_file(TINY), "-o", out)
    assert result.returncode == 2
    assert len(messages(result.stderr)) == 1 and "srun --mpi" in result.stderr
    assert not out.exists() and beside(out) == []


def test_the_example_scripts_and_a_printed_one(slurm):
    def sbatch(*arguments):
        return slurm.ask("sbatch", "--parsable", *arguments)

    tiled = TINY | {"realizations": 1, "lattice": {"shape": [64, 16], "schedule": "tiled"}}
    survey = {
        "survey": {"kind": "floquet"},
        "model": {"kind": "forced"},
        "sweep": {"model.forcing": [0.05, 0.1, 0.15]},
    }
    jobs = {}
    for name, table in {"ensemble": TINY, "large-lattice": tiled, "survey": survey}.items():
        path = write_job(Path(f"my {name}.toml"), table)
        jobs[name] = sbatch("-n", 2, SCRIPTS / f"{name}.sbatch", path, f"my {name}.h5")
    after = f"--dependency=afterok:{jobs['ensemble']}"
    jobs["analysis"] = sbatch(after, SCRIPTS / "analysis.sbatch", "my ensemble.h5")
    options = ["-o", "printed.h5", "--only", "1,4", "-n", 1, "--time-limit", "1h", "--print"]
    Path("printed").write_text(slurm.ask(*MPILV, "submit", "my ensemble.toml", *options))
    assert not Path("printed.h5").exists()
    jobs["printed"] = sbatch("printed")
    for name, job in jobs.items():
        assert slurm.outcome(job) == ("COMPLETED", 0), name
    names = ("my ensemble.h5", "my large-lattice.h5", "my survey.h5", "printed.h5")
    assert [tasks_done(Path(name)) for name in names] == [6, 1, 3, 2]
    assert "2 ranks per lattice" in Path(f"slurm-{jobs['large-lattice']}.out").read_text()
    assert all(Path(f"my ensemble.{ending}").stat().st_size for ending in ("html", "pdf", "csv"))
