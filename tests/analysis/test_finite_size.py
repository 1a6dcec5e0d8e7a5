"""Moments, their crossings between sizes, and fitted laws."""

import csv
import io
import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import eig

import mpilv
import mpilv_analysis as analysis
from mpilv import InputError
from tests.analysis.commands import command
from tests.analysis.synthetic import SITES, from_densities

CONTACT = {"kind": "rules", "species": ["A"], "rules": ["A + 0 -> A + A @ birth", "A -> 0 @ 1"]}
FLIPS = [
    "U -> D @ 1 / (1 + exp(2 * (n(U) - n(D)) / T))",
    "D -> U @ 1 / (1 + exp(2 * (n(D) - n(U)) / T))",
]
ISING = {
    "seed": 1,
    "realizations": 32,
    "steps": "60 * L^2",
    "lattice": {"shape": ["L", "L"]},
    "model": {"kind": "rules", "species": ["U", "D"], "rules": FLIPS},
    "initial": {"U": 1},
    "record": {"every": "L"},
    "sweep": {"parameters.T": [2.15, 2.21, 2.27, 2.33, 2.39], "parameters.L": [8, 16]},
}


def near(found, exact, key="value", error="error"):
    return abs(found[key].item() - exact) < 3 * found[error].item()


def estimate_of(values, errors, coords):
    columns = {"value": values, "error": errors, "runs": np.full(np.shape(values), 1000)}
    columns |= {"low": values - 1.96 * errors, "high": values + 1.96 * errors}
    return xr.Dataset({key: (list(coords), each) for key, each in columns.items()}, coords)


def test_the_moments_are_those_of_all_samples():
    densities = np.random.default_rng(1).random((6, 11, 2))
    found = analysis.moments(from_densities(densities), of="abs(predator - 2 * p(prey))", start=3)
    m = abs(densities[:, 3:, 0] - 2 * densities[:, 3:, 1])
    first, second, fourth = ((m**power).mean() for power in (1, 2, 4))
    expected = first, SITES * m.var(), second / first**2, 1 - fourth / (3 * second**2)
    np.testing.assert_allclose(found["value"], expected)
    means = analysis.moments(from_densities(densities)).sel(quantity="mean", drop=True)
    xr.testing.assert_allclose(means, analysis.late_density(from_densities(densities)))


def test_errors_are_over_bundles():
    rng = np.random.default_rng(2)
    alike = np.repeat(rng.random((10, 5, 1)), 32, axis=0)
    bundled = analysis.moments(from_densities(alike, job={"lattice": {"schedule": "bundled"}}))
    single = analysis.moments(from_densities(alike[::32]))
    np.testing.assert_allclose(bundled["error"], single["error"])


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("pray", "did you mean 'prey'"),
        ("1 - 2", r"write p\(predator\)"),
        ("prey **2", "write a power with"),
        ("1 / (prey - prey)", "has no value in some samples"),
    ],
)
def test_arithmetic_that_cannot_be_used_is_refused(of, message):
    with pytest.raises(InputError, match=message):
        analysis.moments(from_densities(np.ones((2, 3, 2))), of=of)


def test_survivors_have_the_quasi_stationary_moments_of_a_ring():
    sites, birth = 6, 3.0
    states = list(itertools.product((0, 1), repeat=sites))[1:]
    rates = np.zeros((len(states), len(states)))
    for (row, state), site in itertools.product(enumerate(states), range(sites)):
        rate = 1 if state[site] else birth * (state[site - 1] + state[(site + 1) % sites]) / 2
        rates[row, row] -= rate
        if any(after := (*state[:site], 1 - state[site], *state[site + 1 :])):
            rates[row, states.index(after)] += rate
    values, vectors = eig(rates.T)
    shares = vectors[:, values.real.argmax()].real
    first, second = (np.mean(states, axis=1) ** k @ shares / shares.sum() for k in (1, 2))
    job = {"seed": 1, "realizations": 2000, "steps": 60, "initial": {"A": 1}}
    job |= {"lattice": {"shape": [sites]}, "model": CONTACT | {"rates": {"birth": birth}}}
    results = mpilv.ensemble(job)
    found = analysis.moments(results, of="A", start=8, survivors=True)
    mean = found.sel(quantity="mean")
    assert near(mean, first) and not near(mean, 1.02 * first)
    assert near(found.sel(quantity="ratio"), second / first**2)
    lost = results["extinction_time"].values
    assert (found["left_out"] == (lost <= 8).sum()).all()
    assert (found["partly_counted"] == (lost > 8).sum()).all()


def test_the_intervals_of_crossings_and_fits_cover():
    rng, x, sizes = np.random.default_rng(3), np.linspace(0, 1, 6), np.array([8, 16, 32, 64])
    lines = estimate_of(
        0.6 + np.outer([1, 2], x - 0.43)[..., None] + 0.02 * rng.standard_normal((2, 6, 100)),
        np.full((2, 6, 100), 0.02),
        {"L": [8, 16], "x": x, "trial": list(map(str, range(100)))},
    )
    found = analysis.size_crossing(lines).squeeze()
    assert 0.88 <= ((found["low"] < 0.43) & (found["high"] > 0.43)).mean() < 1
    assert (abs(found["level"] - 0.6) < 1.96 * found["level_error"]).mean() >= 0.88
    for fit, exact, options in (
        (analysis.power_law, 3 * (sizes - 2) ** 1.75, {"origin": 2}),
        (analysis.exponential_law, 3 * np.exp(1.75 * sizes**0.5), {"power": 0.5}),
    ):
        errors = np.outer(exact * [0.01, 0.02, 0.02, 0.05], np.ones(100))
        values = exact[:, None] + errors * rng.standard_normal(errors.shape)
        coords = {"L": sizes, "trial": lines["trial"].values}
        found = fit(estimate_of(values, errors, coords), **options)
        covered = ((found["low"] < [1.75, 3]) & (found["high"] > [1.75, 3])).mean("trial")
        assert (covered >= 0.9).all()
        np.testing.assert_allclose(found["error"].mean("trial"), found["value"].std("trial"), 0.4)
        assert 1.5 < found["chi_squared"].mean() < 2.5


def test_a_fit_says_what_is_wrong():
    shapes = {"lattice.shape": ["[4, 4]", "[8, 8]", "[8, 32]"]}
    areas = estimate_of(np.array([16.0, 64, 256]), np.full(3, 0.01), shapes)
    np.testing.assert_allclose(analysis.power_law(areas)["value"], [2, 1])
    wrong = analysis.exponential_law(areas).sel(parameter="rate")
    assert wrong["chi_squared"] > 1e4 and wrong["error"] > 0.01
    found = analysis.power_law(areas, origin=8)
    assert found["value"].isnull().all() and "shape = 8; leave" in found["problem"][0].item()
    in_time = areas.rename({"lattice.shape": "time"}).assign_coords(time=[1, 2, 3])
    assert analysis.power_law(in_time.rename(time="parameters.time"), along="time")["runs"].all()
    with pytest.raises(InputError, match=r"needs a \[sweep\]"):
        analysis.power_law(in_time)
    with pytest.raises(InputError, match="along time share runs"):
        analysis.power_law(in_time, along="time")
    single_runs = analysis.power_law(areas.assign(error=areas["error"] * np.nan))
    np.testing.assert_allclose(single_runs["value"], [2, 1])
    assert single_runs["error"].isnull().all()
    with pytest.raises(InputError, match="give between: the one of a, b"):
        analysis.size_crossing(estimate_of(np.eye(2), np.eye(2), {"a": [1, 2], "b": [1, 2]}))


def test_lifetimes_are_fitted_from_the_command_line(tmp_path, capsys):
    """The last of N individuals dies after the time (1 + 1/2 + … + 1/N) / death."""
    job = {"seed": 1, "realizations": 200, "steps": 10**5, "stop": "any", "record": {"every": 0}}
    job |= {"lattice": {"shape": [3]}, "model": CONTACT | {"rules": ["A -> 0 @ death"]}}
    job |= {"initial": {"A": 1}, "sweep": {"model.rates.death": [0.001, 0.003, 0.01]}}
    out = mpilv.run(job, tmp_path / "out.h5", quiet=True)
    command("export", out, "power-law", "--quantity", "lifetime")
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    for row, exact in zip(rows, (-1, 11 / 6), strict=True):
        assert float(row["low"]) < exact < float(row["high"])
    assert float(rows[0]["error"]) < 0.05


@pytest.fixture(scope="module")
def ising(tmp_path_factory):
    return mpilv.run(ISING, tmp_path_factory.mktemp("ising") / "ising.h5", quiet=True)


@pytest.mark.long
def test_binders_cumulants_cross_at_onsagers_temperature(ising):
    with mpilv.open(ising) as results:
        found = analysis.moments(results, of="U - D", start=1000)
    crossing = analysis.size_crossing(found.sel(quantity="binder"))
    assert near(crossing, 2.2692) and crossing["error"] < 0.015
    assert near(crossing, 0.6107, "level", "level_error")
    fit = analysis.power_law(found.sel({"quantity": "susceptibility", "parameters.T": 2.27}))
    assert near(fit.sel(parameter="exponent"), 7 / 4)


@pytest.mark.long
def test_the_contact_process_has_its_threshold_in_two_dimensions():
    job = {"seed": 1, "realizations": 2048, "steps": "L^2", "stop": "any", "model": CONTACT}
    job |= {"lattice": {"shape": ["L", "L"], "schedule": "bundled"}, "initial": {"A": 1}}
    job["sweep"] = {"parameters.L": [10, 20], "model.rates.birth": [1.59, 1.62, 1.65, 1.68, 1.71]}
    found = analysis.moments(mpilv.ensemble(job), of="A")
    crossing = analysis.size_crossing(found.sel(quantity="ratio"))
    assert near(crossing, 1.6488) and crossing["error"] < 0.006
    assert near(crossing, 1.3257, "level", "level_error")


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [
        "moments",
        "size-crossing",
        "power-law --quantity mean --along L --at T=2.27",
        "exponential-law --quantity susceptibility --power -1 --at parameters.L=8",
    ],
)
def test_each_view_is_drawn_and_exported(ising, words, tmp_path, capsys):
    command("plot", ising, *words.split(), "--of", "abs(U - D)", "-o", tmp_path / "view.svg")
    assert "of abs(U - D)" in (tmp_path / "view.svg").read_text("utf-8").replace("\n", " ")
    capsys.readouterr()
    command("export", ising, *words.split(), "--of", "abs(U - D)")
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert rows and all(float(row["low"]) < float(row["high"]) for row in rows)
