"""A job with arithmetic is the job with its numbers written out."""

import pickle
import re
import tomllib
from pathlib import Path

import pytest
import xarray as xr

import mpilv
from mpilv import InputError
from mpilv.job import ExpandedJob
from mpilv.job.comparing import differences, same_slots
from mpilv.job.text import parse_setting
from tests.ensembles import load, rules

ROOT = Path(__file__).parents[2]
JOB = {
    "seed": 1,
    "steps": "L^2 / 8",
    "parameters": {"L": 8, "M": 0.01, "hop": "M * L^2 / 2"},
    "lattice": {"shape": ["L", "L"]},
    "model": rules("A + 0 -> 0 + A @ hop", "A -> 0 @ 1 / L"),
}


def changed(values):
    return ExpandedJob(JOB).set(values)


def identity(job):
    points = [job.point(number) for number in range(min(job.points, 20))]
    return (
        job.seed,
        getattr(job, "realizations", None),
        {name: labels.tolist() for name, labels in job.axes.items()},
        [job.fingerprint(number) for number in range(len(points))],
        [point.stream_name() for point in points if job.kind == "ensemble"],
    )


def as_arithmetic(value):
    if isinstance(value, dict):
        return {key: as_arithmetic(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_arithmetic(item) for item in value]
    is_number = type(value) in (int, float) and value != float("inf")
    return f"({value} + tenth) * 3 / three - 0.1" if is_number else value


EVERY_KEY = [
    """
    seed = 5
    realizations = 4
    only = [1, 3]
    lattice = { shape = [64, 32], schedule = "tiled", tile = 8, window = 0.3 }
    model = { kind = "seasonal", capacity = [[5, 1], [7, 3], [2, 9]] }
    initial = { prey = 0.7, patch = { size = [3, 4], predator = 2 } }
    sweep.model.birth = { from = 0.01, to = 0.3, count = 3, log = true }
    sweep.steps = { from = 10, to = 30, count = 3 }
    [record]
    every = 2
    snapshots = { at = [0, 4], realizations = 1 }
    correlations = { from = 2, to = 8, every = 2, max_distance = 3 }
    two_time = { references = [1, 2] }
    regions = 5
    """,
    """
    sweep.lattice.shape = [[8], [8, 8]]
    sweep.case = [{ model.rates.b = 0.7 }, { model.habitats = { stripes = 2 } }]
    [model]
    kind = "rules"
    species = ["A"]
    rules = ["A -> 0 @ b"]
    rates.b = { inside = 1, outside = { low = 0.1, high = 0.3, period = 7.5, random = true } }
    """,
    """
    survey = { kind = "orbits", starts = [[0.3, 2]], tolerance = 1e-7 }
    model = { kind = "seasonal", capacity = [[1.5, 2], [2, inf]], diffusion = 0.2 }
    """,
]
SHIPPED = sorted(ROOT.glob("jobs/**/*.toml"))


@pytest.mark.parametrize(
    ("text", "folder"),
    [
        *((text, ROOT) for text in EVERY_KEY),
        *(pytest.param(p.read_text("utf-8"), p.parent, marks=pytest.mark.long) for p in SHIPPED),
    ],
    ids=["lattice", "rules", "survey", *(path.stem for path in SHIPPED)],
)
def test_any_number_may_be_arithmetic(text, folder, monkeypatch):
    monkeypatch.chdir(folder)
    table = tomllib.loads(text.replace('schedule = "auto"', ""))  # Streams wait for its choice.
    if table["model"]["kind"] == "kernel":  # It tells 1.0 from 1, and arithmetic gives 1.
        table = tomllib.loads(re.sub(r"(\d)\.0\b", r"\1", text))
    other = as_arithmetic(table)
    other["parameters"] = other.get("parameters", {}) | {"tenth": 0.1, "three": 3}
    job = ExpandedJob(other)
    assert identity(job) == identity(ExpandedJob(table))
    assert identity(ExpandedJob(tomllib.loads(job.toml()))) == identity(job)
    assert identity(pickle.loads(pickle.dumps(job))) == identity(job)


def written_out(side, hop, death):
    model = rules(f"A + 0 -> 0 + A @ {hop}", f"A -> 0 @ {death}")
    return {"seed": 1, "steps": side**2 // 8, "lattice": {"shape": [side, side]}, "model": model}


def test_parameters_are_set_and_swept():
    small, large = ExpandedJob(written_out(8, 0.32, 0.125)), ExpandedJob(written_out(20, 2, 0.05))
    assert identity(changed({})) == identity(small)
    assert identity(changed(dict([parse_setting("parameters.L=4*5")]))) == identity(large)
    for sweep in ({"parameters.L": [8, "4 * 5"]}, {"case": [{}, {"parameters": {"L": 20}}]}):
        job = changed({"sweep": sweep})
        assert [job.task_name(0), job.task_name(1)] == [small.task_name(0), large.task_name(0)]
        assert differences(small, job) == []
    job = changed({"parameters.L": None, "sweep.parameters.L": [8, "4 * 5"]})
    assert job.axes["parameters.L"].tolist() == [8, 20]
    assert identity(job.set({"parameters.L": 20})) == identity(large)


def test_a_stored_job_still_follows_its_parameters():
    job = changed({"seed": "L + 1", "model.species": ["A", "kind"], "initial.kind": "4 / L"})
    again = ExpandedJob(tomllib.loads(job.toml())).set({"parameters.L": 16})
    assert (again.seed, again.point(0).initial.densities["kind"]) == (17, 0.25)


def test_a_parameter_is_named_only_if_it_makes_another_job():
    found = differences(changed({}), changed({"parameters.M": 0.02}))
    assert found[0] == "parameters.M (0.01 in the file; 0.02 here)"
    assert differences(changed({}), changed({"parameters.M": 0.02, "parameters.hop": 0.32})) == []


def test_a_file_whose_points_have_new_labels_is_laid_out_again():
    stored = changed({"steps": "10 * n", "sweep.parameters.n": [1, 2]})
    job = changed({"steps": "n", "sweep.parameters.n": [10, 20]})
    assert differences(stored, job) == [] and not same_slots(stored, job)


def test_names_and_words_stay_text():
    job = changed(
        {"parameters.A": 5, "parameters.any": 6, "steps": "A", "sweep.stop": ["A", "any"]}
    )
    assert job.axes["stop"].tolist() == ["A", "any"] and job.point(0).stop == "A"
    job = ExpandedJob({"model": {"kind": "cyclic"}, "sweep": {"stop": ["1", "2"], "steps": ["1"]}})
    assert [labels.tolist() for labels in job.axes.values()] == [["1", "2"], [1]]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"parameters.L": 9}, r"^steps must be a whole number, not 10.125 \(from 'L\^2 / 8'\)"),
        ({"sweep.parameters.L": [8, 9]}, r"^steps .*\(in the sweep at parameters.L = 9\)"),
        ({"initial.A": "L"}, r"^initial.A must be between 0 and 1, not 8 \(from 'L'\)"),
        ({"lattice.shape": ["L", "W"]}, "^lattice.shape cannot be 'W'"),
        ({"record.snapshots": "1/0"}, "^record.snapshots.every cannot be '1/0'"),
        ({"seed": "exit()"}, "^seed cannot be"),
        ({"realizations": "L / 3"}, "^realizations must be a whole number"),
        ({"parameters.L": "hop"}, "^parameters.(L|hop) depends on itself"),
        ({"sweep.parameters.M": [1, "1/0"]}, "^parameters.M cannot be '1/0'"),
        ({"sweep.steps": ["L", "2^3"]}, '^sweep."steps" has 8 twice'),
        ({"sweep.steps": {"from": 0, "to": "x", "count": 2}}, '^sweep."steps".to cannot be'),
        ({"L": 16}, "did you mean 'parameters.L'"),
        ({"parameter.L": 16}, "did you mean 'parameters'"),
        ({"parameters.realizations": 5}, "^parameters.realizations .* belongs at the top"),
        ({"sweep.parameters": [{"L": 8}]}, "sweep the keys within it"),
    ],
)
def test_a_fault_names_its_key(values, words):
    with pytest.raises(InputError, match=words):
        changed(values)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("seed", "L"),
        ("realizations", "round(hop) + 1"),
        ("only", ["L - L"]),
        ("record.snapshots.realizations", "L / 8 - 1"),
        ("sweep.steps", ["L", "2 * L"]),
        ("sweep.steps", {"from": 0, "to": "L", "count": 2}),
        ("sweep.parameters.M", ["1 / L"]),
    ],
)
def test_what_shapes_the_file_cannot_follow_a_swept_parameter(key, value):
    changed({key: value})
    with pytest.raises(InputError, match="must be the same all over the sweep") as refusal:
        changed({key: value, "sweep.parameters.L": [8, 16]})
    assert key in str(refusal.value).replace('"', "")


def test_an_unused_parameter_is_warned_of():
    assert list(changed({}).warnings()) == []
    uses = {"seed": "a", "sweep.steps": {"from": "b", "to": 9, "count": 2}, "realizations": "c"}
    assert list(changed(uses | {f"parameters.{name}": 1 for name in "abc"}).warnings()) == []
    assert list(changed({"sweep.parameters.l": [1, 2]}).warnings()) == [
        "parameters.l has no effect, since nothing uses it; did you mean 'L'?"
    ]
    found = changed({"model.rules": ["A -> 0 @ 1"]}).warnings()
    assert [warning.split()[0] for warning in found] == ["parameters.M", "parameters.hop"]


def test_equal_points_have_checkpoints_of_their_own():
    job = changed({"steps": "round(n)", "sweep.parameters.n": [1, 1.1, 1.2]})
    assert job.fingerprint(0) == job.fingerprint(2)
    assert len({job.task_name(task) for task in range(3)}) == 3


@pytest.mark.long
def test_a_run_that_is_extended_along_a_parameter_has_the_bits_of_single_runs(tmp_path):
    def run(job, name):
        return load(mpilv.run(job, tmp_path / name, quiet=True))

    def record(side):
        pairs = {"from": side(0.5), "sum": True, "max_distance": side(0.25)}
        return {"record": {"every": side(0.25), "snapshots": [side(1)], "correlations": pairs}}

    job = mpilv.Job(JOB | record(lambda share: f"{share} * L") | {"sweep": {"parameters.L": [8]}})
    run(job, "swept.h5")
    swept = run(mpilv.Job.load(tmp_path / "swept.h5", {"sweep.parameters.L": [20, 8]}), "swept.h5")
    for side, hop, death in [(8, 0.32, 0.125), (20, 2, 0.05)]:
        table = written_out(side, hop, death) | record(lambda share, side=side: share * side)
        single, point = run(table, f"{side}.h5"), swept.sel({"parameters.L": side}, drop=True)
        for name in ("counts", "snapshots", "pair_sums"):
            own = point[name].sel(single[name].indexes)
            xr.testing.assert_equal(own, single[name])
            assert point[name].count() == own.count() > 0
