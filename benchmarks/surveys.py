"""The Floquet map beside a loop over scipy's solve_ivp, and the PDE solver beside py-pde."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import mpilv_analysis as analysis
from benchmarks.timing import cpu_seconds, figure, in_turn, markdown

MAP_SIDE, SAMPLED_POINTS, MULTIPLIER_ERROR = 200, 300, 1e-7
SIDE, PERIODS = 500, 5
CHAOTIC = {"kind": "forced", "crowding": 0.25, "forcing": 0.24, "period_ratio": 0.7, "tracking": 0}
# Each with about the loosest setting that reaches an error of 1e-3. py-pde's adaptive Runge-Kutta
# and DOP853 are slower, and its Euler and Adams-Bashforth miss it with five times the evaluations.
PY_PDE_SOLVERS: dict[str, tuple[str, dict[str, Any], float | None]] = {
    "Runge-Kutta": ("runge-kutta", {"adaptive": False}, 1 / 260),
    "scipy's RK45": ("scipy", {"method": "RK45", "rtol": 1e-4, "atol": 1e-6}, None),
}


def _seconds(rounds: int, solvers: dict[str, Callable[[], Any]]) -> dict[str, float]:
    times = in_turn(rounds, *(partial(cpu_seconds, solver) for solver in solvers.values()))
    return dict(zip(solvers, map(median, times), strict=True))


def _radius_by_solve_ivp(forcing: float, period_ratio: float, method: str, rtol: float) -> float:
    """For crowding 0.25 and a* = 1."""
    frequency = math.sqrt(0.359375) / period_ratio

    def change(time: float, matrix: np.ndarray) -> list[float]:
        crowding = 0.25 + forcing * math.cos(frequency * time)
        predation, loss = 1 - 2 * crowding, 1 - crowding
        p, q, r, s = matrix.tolist()
        return [predation * r, predation * s, -loss * p - crowding * r, -loss * q - crowding * s]

    span = (0, 2 * math.pi / frequency)
    end = solve_ivp(change, span, [1.0, 0, 0, 1], method, rtol=rtol, atol=rtol / 10).y[:, -1]
    return float(np.abs(np.linalg.eigvals(end.reshape(2, 2))).max())


def floquet_map(rounds: int) -> Iterator[str]:
    forcings, ratios = np.linspace(0, 0.25, MAP_SIDE), np.linspace(0.3, 1.2, MAP_SIDE)
    tongues = partial(analysis.floquet.tongues, {"kind": "forced"}, forcings, ratios)
    down, across = np.random.default_rng(1).integers(MAP_SIDE, size=(2, SAMPLED_POINTS))

    def loop(method: str, rtol: float) -> np.ndarray:
        points = zip(forcings[down], ratios[across], strict=True)
        return np.array([_radius_by_solve_ivp(*point, method, rtol) for point in points])

    own, exact = "`floquet.tongues`", loop("DOP853", 1e-13)
    solvers: dict[str, Callable[[], Any]] = {own: tongues}
    errors = {own: abs(tongues().spectral_radius.values[down, across] - exact).max()}
    for method in ("LSODA", "DOP853", "RK45"):
        name = f"`solve_ivp`, {method}"
        for rtol in (1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9, 3e-10, 1e-10, 1e-11):
            solvers[name], errors[name] = (
                partial(loop, method, rtol),
                abs(loop(method, rtol) - exact).max(),
            )
            if errors[name] <= MULTIPLIER_ERROR:
                break
    seconds = _seconds(rounds, solvers)
    ours, best = seconds.pop(own), min(seconds, key=seconds.__getitem__)
    rows = [
        [own, figure(ours), figure(errors[own], 1)],
        [best, figure(seconds[best] * MAP_SIDE**2 / SAMPLED_POINTS), figure(errors[best], 1)],
    ]
    return markdown([f"A {MAP_SIDE} × {MAP_SIDE} Floquet map", "Seconds", "Largest error"], rows)


def _py_pde_solvers(start: np.ndarray, duration: float) -> dict[str, Callable[[], np.ndarray]]:
    """With a compiled right-hand side, as its manual advises."""
    import pde

    frequency = 2 * math.pi * PERIODS / duration

    class Forced(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            raise NotImplementedError("only the compiled form is used")

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            laplace = state.grid.make_operator("laplace", "periodic", backend=backend)

            def rate(fields: np.ndarray, t: float = 0) -> np.ndarray:
                a, b, change = fields[0], fields[1], np.empty_like(fields)
                crowding = 0.25 + 0.24 * np.cos(frequency * t)
                change[0] = laplace(a) + 0.5 * a * (b - 1)
                change[1] = laplace(b) + b * (1 - crowding * (a + b) - 0.5 * a)
                return change

            return rate

    grid = pde.CartesianGrid([[0, SIDE]] * 2, 256, periodic=True)
    first = pde.FieldCollection([pde.ScalarField(grid, start[..., n]) for n in range(2)])

    def run(stepper: Any) -> np.ndarray:
        state = first.copy()
        stepper(state, 0, duration)
        return np.moveaxis(state.data, 0, -1)

    solvers, equation = {}, Forced()
    for label, (name, options, share) in PY_PDE_SOLVERS.items():
        solver = pde.solvers.base.SolverBase.from_name(name, equation, backend="numba", **options)
        stepper = solver.make_stepper(first, dt=share and share * duration)
        solvers[f"py-pde {pde.__version__}, {label}"] = partial(run, stepper)
    return solvers


def chaotic_pde(rounds: int) -> Iterator[str]:
    keys = {"shape": [256, 256], "side": SIDE, "periods": PERIODS, "samples": 1, "spectra": 0}
    solve = partial(analysis.pde.solve, CHAOTIC, **keys)
    fine = solve(step=0.025, substeps=1, snapshots=2)
    start, exact = fine.field.values
    solvers = {
        "mpilv, `step = 2`, `substeps = 8`": lambda: solve(step=2, substeps=8).field.values[-1],
        "mpilv, defaults": lambda: solve().field.values[-1],
    } | _py_pde_solvers(start, float(fine.time[-1]))
    errors = {
        n: np.linalg.norm(each() - exact) / np.linalg.norm(exact) for n, each in solvers.items()
    }
    rows = ([n, figure(each), figure(errors[n])] for n, each in _seconds(rounds, solvers).items())
    return markdown([f"{PERIODS} chaotic periods, L = 256", "Seconds", "Error"], rows)
