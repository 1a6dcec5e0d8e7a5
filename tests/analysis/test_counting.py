"""Which runs the estimators count, and what they say of the others."""

import csv
import inspect
import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from mpilv.estimates.counting import REASONS, in_words
from mpilv_analysis._views import catalog
from tests.analysis.commands import command, run
from tests.analysis.synthetic import SITES, from_densities, from_lifetimes

STEPS = 16
# A spreads and lasts. The few B die out in about half of the runs.
FADING = {
    "steps": STEPS,
    "realizations": 24,
    "lattice": {"shape": [16, 16]},
    "model": {
        "kind": "rules",
        "species": ["A", "B"],
        "rules": ["A + 0 -> A + A @ 1", "A -> 0 @ 0.3", "B -> 0 @ 0.1"],
    },
    "initial": {"A": 0.3, "B": 0.012},
    "record": dict.fromkeys(["bonds", "spread", "line"], 1)
    | {"clusters": {"exact": True}}
    | {"two_time": {"references": [4], "from": 4}, "correlations": {"every": 2, "max_distance": 4}},
}
WINDOWED = [
    (analysis.late_density, {}),
    (analysis.peak_density, {}),
    (analysis.peak_density, {"of_mean": True}),
    (analysis.spectrum, {}),
    (analysis.leading_period, {}),
    (analysis.subharmonics, {"period": 4, "orders": 1}),
    (analysis.damped_oscillation, {}),
    (analysis.spatial_correlation, {}),
    (analysis.correlation_length, {"method": "threshold"}),
    (analysis.cluster_sizes, {}),
    (analysis.cluster_exponent, {"min_size": 1}),
    (analysis.largest_cluster, {}),
]
OVER_TIME = [
    (analysis.density, {}),
    (analysis.time_correlation, {}),
    (analysis.time_correlation, {"fixed_sites": True}),
    (analysis.interface_density, {}),
    (analysis.spreading, {}),
    (analysis.spreading, {"species": "B"}),
]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    def results(job, **changes):
        with mpilv.open(run(tmp_path_factory.mktemp("counted"), **job | changes)) as opened:
            return opened.load()

    return results


@pytest.fixture(scope="module")
def fading(made):
    return made(FADING)


@pytest.fixture(scope="module")
def stopped(made):
    return made(FADING, stop="B")


def lost_by(results, time):
    return results["extinction_time"].sel(species="B").values <= time


def test_every_estimator_takes_survivors():
    functions = [getattr(analysis, name) for name in analysis.__all__]
    estimators = [function for function in functions if "_estimators" in function.__module__]
    assert len(estimators) >= 29
    plain = [each for each in estimators if not each.__module__.endswith(".rare")]
    signatures = [inspect.signature(each).parameters for each in plain]
    assert all(
        "survivors" in each for each in signatures if not {"estimate", "estimator"} & {*each}
    )


@pytest.mark.parametrize(("estimator", "options"), WINDOWED + OVER_TIME)
def test_survivors_are_the_runs_that_one_would_select(fading, estimator, options):
    lost = lost_by(fading, STEPS)
    assert 5 < lost.sum() < 19
    found = estimator(fading, survivors="B", **options)
    expected = estimator(fading.isel(realization=~lost), **options)
    last = {dim: -1 for dim in ("time", "lag") if dim in found.dims}
    found, expected = found.isel(last), expected.isel(last)
    xr.testing.assert_allclose(found[["value", "runs"]], expected[["value", "runs"]])
    assert (found["left_out"] == lost.sum()).all() and (expected["left_out"] == 0).all()
    assert (found["left_out_extinct"] == lost.sum()).all()


@pytest.mark.parametrize("options", [{}, {"survivors": True}], ids=["stopped", "survivors"])
def test_every_view_accounts_for_every_run(stopped, options):
    stopped = stopped.copy(deep=True)
    stopped["status"][:2] = 0
    checked = 0
    for view in catalog.views_for(stopped):
        try:
            table = catalog.Shown.of(view, stopped, options).table
        except InputError:
            continue
        if "runs" in table:
            checked += 1
            assert ((table["runs"] + table["left_out"]).where(table["runs"] > 0, 24) == 24).all()
            assert (table["left_out"] == sum(table.get(key, 0) for key in REASONS)).all()
            assert (table["left_out_unfinished"] == 2).all(), view.name
            assert "left_out_undefined" not in table, view.name
    assert checked >= 18


def test_a_stopped_run_is_left_out_from_the_step_after(stopped):
    found = analysis.density(stopped).sel(species="A")
    expected = [lost_by(stopped, time - 1).sum() for time in range(STEPS + 1)]
    assert found["left_out_stopped"].values.tolist() == expected
    assert f"up to {expected[-1]} runs that had stopped" in in_words(found)


def test_runs_that_count_as_empty_are_not_left_out(stopped):
    for estimator in (analysis.decay_exponent, analysis.spreading):
        assert not estimator(stopped, species="B")["left_out"].any()
    exponent = analysis.decay_exponent(stopped, species="B", survivors=True).isel(time=-1)
    assert exponent["left_out_extinct"].item() == lost_by(stopped, STEPS).sum()


def test_the_last_state_makes_a_decay_of_a_plateau(fading, stopped):
    held = analysis.density(stopped, last_state=True).sel(species="B")
    xr.testing.assert_allclose(held["value"], analysis.density(fading)["value"].sel(species="B"))
    assert not held["left_out"].any() and held["held"][-1] == lost_by(stopped, STEPS - 1).sum()
    assert analysis.density(stopped)["value"].sel(species="B")[-1] > 1.3 * held["value"][-1]


@pytest.mark.parametrize("every", [0, 1, 70])
def test_an_epidemic_that_has_stopped_has_a_final_size(made, every):
    model = {"kind": "rules", "species": ["I", "R"], "rules": ["I + 0 -> I + I @ 2", "I -> R @ 1"]}
    job = {"steps": 200, "realizations": 20, "lattice": {"shape": [8, 8]}, "model": model}
    job |= {"stop": "I", "initial": {"single": "I"}, "record": {"every": every}}
    results = made(job, sweep={"steps": [150, 200]})
    assert (results["status"] == 2).all()
    found = analysis.late_density(results, last_state=True, empty=True)
    sizes = results["final_counts"].mean("realization") / 64
    np.testing.assert_allclose(found["value"][:, :2], sizes)
    np.testing.assert_allclose(found["value"].sum("species"), 1)
    assert (found["runs"] == 20).all() and (found["held"] == 20).all()
    one = analysis.density(results.isel(steps=1, realization=3), last_state=True).sel(time=200)
    np.testing.assert_allclose(one["value"], results["final_counts"][1, 3] / 64)
    with pytest.raises(InputError, match="last_state" if every else "every = 1"):
        analysis.late_density(results)
    with pytest.raises(InputError, match="not kept by region"):
        analysis.late_density(results, last_state=True, region="habitat")


def test_a_sum_over_time_needs_its_run_until_its_last_sample(made):
    summed = {"correlations": {"from": 2, "to": 12, "sum": True, "max_distance": 2}}
    found = analysis.spatial_correlation(results := made(FADING, record=summed, stop="B"))
    assert (found["left_out_stopped"] == lost_by(results, 11).sum()).all()
    found = analysis.spatial_correlation(results := made(FADING, record=summed), survivors="B")
    assert (found["runs"] == (~lost_by(results, 12)).sum()).all()


def at_the_limit():
    """Of four runs, the largest passes site_limit in step 3, and another stops at time 2."""
    densities = np.ones((4, 5, 1))
    densities[0, 3], densities[0, 4:], densities[1, 3:] = 50, np.nan, np.nan
    results = from_densities(densities)
    results["status"][:2], results["end_time"][:2] = [3, 2], [3, 2]
    return results.assign(final_counts=(("realization", "species"), np.full((4, 1), 2.0 * SITES)))


def test_runs_at_the_site_limit_are_warned_of_and_never_held():
    with pytest.warns(UserWarning, match="up to 1 run that had reached site_limit"):
        found = analysis.density(at_the_limit(), last_state=True).squeeze()
    assert found["left_out_site_limit"].values.tolist() == [0, 0, 0, 1, 1]
    np.testing.assert_allclose(found["value"], [1, 1, 1, 4 / 3, 4 / 3])


@pytest.mark.filterwarnings("error")
def test_the_time_before_the_limit_brings_no_warning():
    assert not analysis.late_density(at_the_limit(), stop=2)["left_out"].any()


def test_a_point_without_an_answer_says_where_its_runs_went():
    results = from_densities(np.ones((2, 3, 5, 1)), axis=("model.birth", [1, 2]))
    results["counts"][0, :, 2:] = np.nan
    results["end_time"][0], results["status"][0] = 1, [2, 2, 0]
    found = analysis.late_density(results).squeeze()
    assert found["left_out"].values.tolist() == [3, 0]
    assert found["left_out_stopped"].values.tolist() == [2, 0]


def test_runs_that_a_user_has_masked_are_not_left_out(fading):
    assert not analysis.density(fading.where(fading["realization"] < 5))["left_out"].any()


def test_a_crossing_reports_its_worst_point():
    lifetimes = np.full((3, 40, 2), 99)
    lifetimes[0, :, 0], lifetimes[1, :20, 0], lifetimes[1, 20:23, 1] = 5, 5, 4
    results = from_lifetimes(lifetimes, 10, axis=("model.predation", [0.1, 0.2, 0.3]))
    found = analysis.extinction_threshold(results, species="predator")
    assert found["value"].item() == pytest.approx(0.2) and found["competing"].item() == 3


def test_lifetimes_in_continuous_time_are_not_rounded(made):
    model = {"kind": "reactions", "species": ["A"], "reactions": ["A -> 0 @ 2"]}
    job = {"steps": 20, "realizations": 300, "lattice": {"shape": [2]}, "model": model}
    results = made(job, initial={"single": "A"}, record={"every": 0})
    mean = analysis.extinction_time(results).sel(quantity="mean")
    assert mean["low"] < 0.5 < mean["high"] < 0.6
    with pytest.warns(UserWarning, match="In 300 runs the time of extinction is rounded up"):
        analysis.extinction_time(results.drop_vars("exact_extinction_time"))


@pytest.mark.parametrize(("stop", "chance"), [("any", 1 / 3), ("all_but_one", 2 / 3), ("B", 1 / 2)])
def test_a_death_later_in_the_step_of_a_stop_does_not_come_first(made, stop, chance):
    deaths = [f"{name} -> 0 @ 5" for name in "ABC"]
    model = {"kind": "reactions", "species": list("ABC"), "reactions": deaths}
    job = {"steps": 9, "realizations": 300, "lattice": {"shape": [2]}, "model": model}
    results = made(job, stop=stop, initial=dict.fromkeys("ABC", 1))
    found = analysis.extinction_probability(results, species="A")
    assert abs(found["value"] - chance) < 3 * found["error"] < 0.1


def test_drawing_functions_say_whom_they_left_out(stopped, fading):
    for draw in (analysis.plot, analysis.plot_map, analysis.plot_orbit):
        ax = draw(analysis.density(stopped), Figure(layout="constrained").add_subplot())
        assert "that had stopped" in " ".join(ax.texts[0].get_text().split())
        assert not draw(analysis.density(fading), Figure().add_subplot()).texts


def test_the_commands_say_whom_they_left_out(tmp_path, capsys):
    path = run(tmp_path, **FADING, stop="B")
    capsys.readouterr()
    command("export", path, "late-density")
    out, said = capsys.readouterr()
    row = next(csv.DictReader(io.StringIO(out)))
    assert int(row["left_out_stopped"]) == int(row["left_out"]) == 24 - int(row["runs"]) > 0
    assert f"Left out: {row['left_out']} runs that had stopped" in said and "--last-state" in said
    command("export", path, "late-density", "--last-state")
    assert next(csv.DictReader(io.StringIO(capsys.readouterr().out)))["runs"] == "24"
    command("plot", path, "spatial-correlation", "--survivors", "-o", tmp_path / "c.svg")
    figure = (tmp_path / "c.svg").read_text("utf-8")
    assert figure.count("that had lost a species") == 1 and "(surviving runs)" in figure


def test_names_say_what_is_shown(fading):
    risk = analysis.extinction_probability(fading, stop=9)
    assert risk.attrs["name"].endswith("by time 9") and risk["horizon"] == 9
    for estimator in (analysis.time_correlation, analysis.spatial_correlation):
        assert estimator(fading).attrs["name"] == "covariance"
        assert estimator(fading, normalised=True).attrs["name"] == "correlation"
