"""The moments of a density, or of arithmetic on densities, that finite-size scaling uses."""

import re
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import PARTLY, Rule
from mpilv.estimates.datasets import labels, place_of
from mpilv.estimates.groups import Groups
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Point
from mpilv.estimates.series import series_at, with_counts
from mpilv.estimates.tables import NoAnswer, Table
from mpilv.schema.arithmetic import TOKEN, Parser

QUANTITIES = ("mean", "susceptibility", "ratio", "binder")
_POWERS = np.array([0, 1, 2, 4])

# From densities, with the species last, to values with any last axis.
Observed = Callable[[np.ndarray], np.ndarray]


def moments(
    results: xr.Dataset,
    *,
    of: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The moments of a density ρ, over the runs and the samples of a window.

    - "mean" is ⟨ρ⟩.
    - "susceptibility" is the number of sites times ⟨ρ²⟩ − ⟨ρ⟩².
    - "ratio" is ⟨ρ²⟩ / ⟨ρ⟩².
    - "binder" is Binder's cumulant, 1 − ⟨ρ⁴⟩ / 3⟨ρ²⟩².

    A sample counts if its run does at that time. So with `survivors`, or with a `stop` in the job,
    these are the moments of the quasi-stationary state. `partly_counted` tells how many runs
    dropped out within the window. With `[rare]` they are those of the surviving weight.

    Args:
        results: Those of `mpilv.open`, or a selection.
        of: A species, or arithmetic on densities such as "abs(U - D)". `p(1)` is the density of a
            species whose name is no word. By default, each species.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A recorded region, in place of the whole lattice.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Values, as `value` ± `error` by sweep point, `quantity` and, without `of`, `species`.

    Example:
        Independent spins have a Gaussian magnetisation, whose cumulant is 0.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["U -> D @ 1", "D -> U @ 1"]
        >>> job = {"seed": 1, "realizations": 32, "steps": 400, "lattice": {"shape": [32, 32]},
        ...        "model": {"kind": "rules", "species": ["U", "D"], "rules": rules},
        ...        "initial": {"U": 0.5, "D": 0.5}}
        >>> found = mpilv_analysis.moments(mpilv.ensemble(job), of="U - D")
        >>> found[["value", "error"]].to_pandas().loc[["susceptibility", "binder"]].round(2)
                        value  error
        quantity
        susceptibility   1.00   0.02
        binder          -0.03   0.02
    """
    results = with_counts(results, region)
    observed = _arithmetic(str(of), results) if of is not None else lambda densities: densities
    name = "moments" if of is None else f"moments of {of}"

    def at(point: Point) -> Table:
        series = series_at(point, region)
        window = series.window(start, stop, whole=False)

        def sums() -> Iterator[list[np.ndarray]]:
            for block in series.blocks(window, len(_POWERS)):
                counts, weights = series.samples(block, window)
                values = observed(counts / series.sites)
                if of is not None and not np.isfinite(values[weights > 0]).all():
                    raise NoAnswer(f"{of} has no value in some samples")
                yield [_power_sums(values, weights)]

        groups = Groups.of(sums(), point.bundles)
        found = groups.jackknife(lambda sums: _quantities(sums[1:] / sums[0], series.sites))
        coords = {"quantity": list(QUANTITIES)}
        if of is None:
            table = groups.estimate(name, coords | {"species": series.species}, found, 0)
        else:
            table = groups.estimate(name, coords, (found[0][:, 0], found[1][:, 0]), (0, 0))
        until = point.census.until
        partly = np.count_nonzero((window.reach[0] < until) & (until <= window.end))
        return point.counted(table, window.reach[0]).tallied({PARTLY: partly} if partly else {})

    return over_runs(results, at, Rule(survivors))


def _quantities(means: np.ndarray, sites: float) -> np.ndarray:
    """`QUANTITIES`, from the means of the first, second and fourth power."""
    first, second, fourth = means
    variance = np.maximum(second - first**2, 0)
    return np.stack([first, sites * variance, second / first**2, 1 - fourth / (3 * second**2)])


def _power_sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By run, power and column. A run that never counts has NaN."""
    counts = np.asarray(weights > 0)
    values = np.where(counts[..., None], values, 0)
    squares = values * values
    powers = np.stack([values * 0 + 1, values, squares, squares * squares])
    sums = np.einsum("prtc,rt->rpc", powers, np.where(counts, weights, 0))
    return np.where(np.reshape(counts.any(axis=1), (-1, 1, 1)), sums, np.nan)


class _DensityParser(Parser):
    """It reads `p(NAME)` as NAME, whatever letters that has."""

    _DENSITY = re.compile(r"p\s*\(\s*([^()]*?)\s*\)")

    def __init__(self, text: str) -> None:
        super().__init__(text, re.compile(f"{self._DENSITY.pattern}|{TOKEN.pattern}"))

    def atom(self, depth: int) -> None:
        if named := self._DENSITY.fullmatch(self.tokens[-1]):
            self.tokens.pop()
            self.steps.append(named[1])
        else:
            super().atom(depth)


def _arithmetic(text: str, results: xr.Dataset) -> Observed:
    from mpilv.models.formula import OWN, Formula, Named  # It is slow to import.

    species = list(map(str, labels(results, "species")))
    try:
        steps: Sequence = [text] if text in species else _DensityParser(text).expression().steps
    except ValueError as error:
        raise InputError(f"of cannot be {text!r}: {error}") from None
    names = {step: Named(OWN, step, False) for step in steps if isinstance(step, str)}
    if not names:
        raise InputError(f"of names no species in {text!r}; write p({species[0]}) for a density")
    columns = {named: place_of(results, "species", name) for name, named in names.items()}
    formula = Formula(
        tuple(
            float(step) if isinstance(step, Fraction) else names.get(step, step) for step in steps
        )
    )
    return lambda densities: np.asarray(
        formula.value({named: densities[..., [column]] for named, column in columns.items()})
    )
