"""Differences between scenarios, with paired and unpaired errors."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from mpilv_analysis._views import catalog
from tests.analysis.commands import command, run
from tests.analysis.synthetic import from_densities, from_lifetimes
from tests.ensembles import rules

CASES = "case", ["today", "road"]
COMMON = {"common_random_numbers": True}
TRIALS = 1000


def densities(runs, shared, job, lanes=1):
    """Each species is a trial. The true difference is 0.1, and `lanes` share half their noise."""
    random = np.random.default_rng(runs)

    def noise(cases):
        of_bundle = random.standard_normal((cases, runs // lanes, 1, TRIALS)).repeat(lanes, axis=1)
        return of_bundle + random.standard_normal((cases, runs, 1, TRIALS))

    values = 5 + 0.1 * (shared * noise(1) + noise(2)) + np.reshape([0, 0.1], (2, 1, 1, 1))
    species = [f"s{k}" for k in range(TRIALS)]
    return from_densities(values, axis=CASES, species=species, job=job)


def coverage(results):
    found = analysis.difference(results, analysis.late_density, "today")
    return float(((found["low"] < 0.1) & (found["high"] > 0.1)).mean())


def is_95_percent(share):
    low, high = stats.binom.interval(0.999, TRIALS, 0.95)
    return low <= share * TRIALS <= high


@pytest.mark.parametrize("runs", [20, 200])
def test_paired_intervals_cover_and_unpaired_ones_of_such_runs_are_too_wide(runs):
    assert is_95_percent(coverage(densities(runs, 3, COMMON)))
    assert not is_95_percent(coverage(densities(runs, 3, {})))


def test_unpaired_intervals_cover():
    assert is_95_percent(coverage(densities(40, 0, {})))


def test_paired_intervals_cover_in_bundles_and_those_over_lanes_do_not():
    bundled = COMMON | {"lattice": {"schedule": "bundled"}}
    assert is_95_percent(coverage(densities(320, 3, bundled, lanes=32)))
    assert coverage(densities(64, 3, COMMON, lanes=32)) < 0.6


def lifetimes(values, steps):
    results = from_lifetimes(values[..., None], steps, axis=CASES)
    results.attrs["job"] = "common_random_numbers = true\n" + results.attrs["job"]
    return results


def paired_lifetimes(random, runs):
    """Exponential, with the means 100 and 50."""
    today = random.exponential(100, runs)
    return np.ceil([today, np.minimum(today, random.exponential(100, runs))])


def test_extinctions_have_the_errors_of_their_runs_differences():
    times = paired_lifetimes(np.random.default_rng(1), 16)
    gained = np.diff((times <= 60) * 1.0, axis=0)[0]
    found = analysis.difference(lifetimes(times, 60), analysis.extinction_probability, "today")
    assert_allclose([found["value"], found["error"]], [[gained.mean()], [gained.std() / 4]])
    found = analysis.difference(lifetimes(times, 10**4), analysis.extinction_time, "today")
    mean = found.sel(case="road", quantity="mean")
    assert_allclose(mean["value"], np.diff(times, axis=0).mean())
    assert_allclose(mean["correlation"], np.corrcoef(times)[0, 1])
    # A lifetime's own error comes from 200 resamples, and so scatters by 5 %.
    assert_allclose(mean["error"], stats.sem(np.diff(times, axis=0)[0]), rtol=0.15)


def test_pairs_that_all_end_alike_still_leave_an_interval():
    times = np.tile(np.arange(1.0, 21), (2, 1))
    found = analysis.difference(lifetimes(times, 10), analysis.extinction_probability, "road")
    assert found["value"] == 0 and found["low"] < -0.05 and found["high"] > 0.05


@pytest.fixture(scope="module")
def scenarios(tmp_path_factory):
    cases = [{"name": "as today"}, {"name": "$5 fence", "model.rates.d": 0.05}, {"name": 2030}]
    return run(
        tmp_path_factory.mktemp("scenarios"),
        **COMMON,
        steps=10,
        realizations=8,
        lattice={"shape": [6, 6]},
        model=rules("A -> 0 @ d", rates={"d": 0.2}),
        sweep={"case": cases},
    )


def test_the_command_gives_the_same_by_name(scenarios, capsys):
    command("export", scenarios, "late-density", "--minus", "as today", "--at", "name=$5 fence")
    [row] = csv.DictReader(io.StringIO(capsys.readouterr().out))
    with mpilv.open(scenarios) as results:
        found = analysis.difference(results, analysis.late_density, "as today")
    assert row["case"] == "$5 fence" and float(row["correlation"]) > 0
    assert_allclose(float(row["error"]), found["error"].sel(case="$5 fence"))
    assert found["value"].sel(case="2030") == found["error"].sel(case="2030") == 0


def test_figures_name_the_scenarios(scenarios):
    def texts(view, options, *at):
        with catalog.Shown.of(catalog.find(results, view), results, options, at).figure() as figure:
            figure.draw_without_rendering()
            return {text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))}

    with mpilv.open(scenarios) as results:
        assert {"as today", r"\$5 fence", "2030"} <= texts("densities", {})
        assert "2030" in texts("densities", {}, "case=2030")
        assert "2030" in texts("late-density", {"minus": "as today"}, "case=2030")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["late-density", "--minus", "today"], "case has no value today; it has as today"),
        (["densities", "--minus", "2030"], "densities does not take --minus"),
    ],
)
def test_refusals(scenarios, words, message):
    with pytest.raises(InputError, match=message):
        command("export", scenarios, *words)


def test_rounds_that_fall_short_name_the_scenario(tmp_path, capsys):
    cases = [{"name": "today"}, {"name": "fed", "model.birth": 0.2}]
    until = {"quantity": "late_density", "error": 1e-9, "realizations": 2}
    job = {"steps": 2, "lattice": {"shape": [4]}, "model": {"kind": "exclusion"}, "until": until}
    mpilv.run(job | {"seed": 1, "sweep": {"case": cases}}, tmp_path / "out.h5")
    assert 'at case = "fed"' in capsys.readouterr().err


def test_a_blank_name_is_none():
    with pytest.raises(mpilv.InputError, match="no name in case 2"):
        mpilv.Job({"model": {"kind": "cyclic"}, "sweep": {"case": [{"name": "a"}, {"name": " "}]}})
