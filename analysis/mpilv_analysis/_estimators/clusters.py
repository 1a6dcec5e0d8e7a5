"""Clusters, and the interfaces between them."""

import math
from collections.abc import Iterator
from itertools import starmap

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import labels, place_of, require
from mpilv.estimates.groups import Groups
from mpilv.estimates.intervals import symmetric
from mpilv.estimates.means import Mean, mean_of
from mpilv.estimates.options import count_option
from mpilv.estimates.points import over_runs, over_sweep
from mpilv.estimates.runs import Block, Point, Window
from mpilv.estimates.tables import NoAnswer, Table, estimate
from mpilv_analysis._estimators.zipf import Zipf

_SIZES, _COUNTS = "cluster_exact_sizes", "cluster_exact_counts"


def cluster_sizes(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The number n(s) of clusters of s sites, per lattice site, averaged over a window.

    Args:
        results: Those of a job with `record.clusters`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Clusters per site, as `value` ± `error` by sweep point, `size` (1, 2, 4, … sites) and
        `species`: the mean of n(s) from `size` to 2 `size` − 1. With `record.clusters.exact` it is
        n(s) itself, for each size that occurs.

    Example:
        On a square lattice that is half filled at random, one site in 32 is a cluster of its own.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 0, "record": {"clusters": True},
        ...        "model": {"kind": "exclusion"}, "initial": {"predator": 0, "prey": 0.5}}
        >>> results = mpilv.open(mpilv.run(job, "clusters.h5", quiet=True))
        >>> sizes = mpilv_analysis.cluster_sizes(results).sel(species="prey", size=[1, 2, 4])
        >>> sizes.to_pandas()[["value", "error"]].round(4)
               value   error
        size
        1     0.0320  0.0007
        2     0.0063  0.0002
        4     0.0021  0.0000
    """
    require(results, "cluster_sizes")

    def at(point: Point) -> Table:
        window = point.window("cluster_sizes", "cluster_time", start, stop)
        if has_exact_sizes(results):
            sizes, found = _of_each_size(point, window)
        else:
            sizes = point.labels("cluster_size")
            found = _per_site(point, "cluster_sizes", ("cluster_size", "species"), window)
            found = found._replace(
                value=found.value / sizes[:, None], error=found.error / sizes[:, None]
            )
        coords = {"size": sizes, "species": point.labels("species")}
        return point.counted(found.estimate("clusters of each size, per site", coords), window.end)

    return over_runs(results, at, Rule(survivors))


def cluster_tails(
    results: xr.Dataset, start: float | None, stop: float | None, survivors: bool | str
) -> xr.Dataset:
    """As `cluster_sizes` of exact sizes, but the clusters of at least each size."""

    def at(point: Point) -> Table:
        window = point.window("cluster_sizes", "cluster_time", start, stop)
        sizes, found = _of_each_size(point, window, at_least=True)
        coords = {"size": sizes, "species": point.labels("species")}
        return found.estimate("clusters of at least that size, per site", coords)

    return over_sweep(results, at, Rule(survivors))


def has_exact_sizes(results: xr.Dataset) -> bool:
    return _SIZES in results


def _listed(point: Point, window: Window, room: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """By run, species and entry: sizes, and what each adds to its mean number over the window.

    A run that does not count has NaN for all its numbers. A block leaves `room` for each run.
    """
    dims, times = ("species", "cluster_time", "cluster_entry"), {"cluster_time": window.places}
    for block in point.blocks(room + point.results[_SIZES].size // len(point.finished)):
        sizes, counts = (block.read(name, *dims, **times) for name in (_SIZES, _COUNTS))
        is_missing = np.isnan(counts[..., 0]).any(axis=-1)
        sizes, counts = np.nan_to_num(sizes), np.nan_to_num(counts) * window.weights[:, None]
        sizes[is_missing], counts[is_missing] = 0, np.nan
        yield sizes.reshape(*is_missing.shape, -1), counts.reshape(*is_missing.shape, -1)


def _of_each_size(point: Point, window: Window, at_least: bool = False) -> tuple[np.ndarray, Mean]:
    occurring = np.arange(2)  # Unused entries have the size 0.
    for sizes, _ in _listed(point, window):
        occurring = np.union1d(occurring, sizes.astype(np.int64))

    def by_size(sizes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        numbers = np.zeros((len(sizes), len(occurring), sizes.shape[1]))
        places = np.indices(sizes.shape)
        np.add.at(numbers, (places[0], occurring.searchsorted(sizes), places[1]), counts)
        numbers = numbers[:, ::-1].cumsum(axis=1)[:, ::-1] if at_least else numbers
        return np.where(np.isnan(counts[:, None, :, 0]), np.nan, numbers[:, 1:])

    blocks = _listed(point, window, len(occurring) * len(point.has_species))
    found = mean_of(starmap(by_size, blocks), point.bundles)
    return occurring[1:], found.divided_by(float(point.constant("sites")))


def cluster_exponent(
    results: xr.Dataset,
    *,
    min_size: int = 10,
    max_size: int | None = None,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The τ of n(s) ~ s^−τ, by maximum likelihood from the exact sizes of all clusters in a window.

    The law is discrete, and holds from `min_size` to `max_size`. The error comes from the scatter
    between runs, so clusters need not be independent. Any sizes give a number: it stands for a
    power law only if it stays the same when the two bounds move.

    Args:
        results: Those of a job with `record.clusters.exact`, or a selection.
        min_size: The least size that counts.
        max_size: The greatest; by default all open sites. Set it below a cutoff or a spanning
            cluster.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        τ, as `value` ± `error` by sweep point and `species`. `problem` says why one is missing.

    Example:
        At the threshold of percolation, τ tends to 187/91 = 2.055 for large clusters.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 20, "steps": 0, "lattice": {"shape": [512, 512]},
        ...        "model": {"kind": "exclusion"}, "initial": {"predator": 0, "prey": 0.5927},
        ...        "record": {"clusters": {"exact": True}}}
        >>> results = mpilv.ensemble(job)
        >>> found = mpilv_analysis.cluster_exponent(results, min_size=100, max_size=10_000)
        >>> found.sel(species=["prey"]).to_pandas()[["value", "error"]].round(2)
                 value  error
        species
        prey      1.99   0.03
    """
    require(results, _SIZES)
    least = count_option("min_size", min_size)
    if max_size is not None and count_option("max_size", max_size) <= least:
        raise InputError(f"max_size ({max_size}) must be above min_size ({min_size})")

    def at(point: Point) -> Table:
        window = point.window("cluster_count", "cluster_time", start, stop)
        most = int(min(max_size or math.inf, point.constant("sites")))
        if most <= least:
            raise NoAnswer(f"min_size ({least}) must be below the {most} open sites")

        def sums(sizes: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
            counts = counts * ((least <= sizes) & (sizes <= most))
            return [counts.sum(axis=-1), (counts * np.log(sizes.clip(1))).sum(axis=-1)]

        groups = Groups.of(starmap(sums, _listed(point, window)), point.bundles)
        law = Zipf(least, most)
        value, error = groups.jackknife(lambda n, logs: [*map(law.exponent, logs / n)])
        too_few = np.isnan(value) | (np.isnan(error) & (groups.size > 1))
        problem = np.where(too_few, f"too few clusters have {least} to {most} sites", "")
        ends, coords = symmetric(value, error, groups.units), {"species": point.labels("species")}
        name = "exponent of cluster sizes"
        found = estimate(name, coords, value, error, groups.runs, interval=ends, problem=problem)
        return point.counted(found, window.end)

    return over_runs(results, at, Rule(survivors))


def largest_cluster(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The share of the sites that are in a species' largest cluster, averaged over a window.

    Args:
        results: Those of a job with `record.clusters`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Shares of the open sites, as `value` ± `error` by sweep point and `species`.

    Example:
        Random sites of a square lattice percolate above a density of 0.593.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 0, "record": {"clusters": True},
        ...        "model": {"kind": "exclusion"}, "initial": {"predator": 0},
        ...        "sweep": {"initial.prey": [0.5, 0.6, 0.7]}}
        >>> results = mpilv.open(mpilv.run(job, "percolation.h5", quiet=True))
        >>> largest = mpilv_analysis.largest_cluster(results).sel(species="prey")
        >>> largest.to_pandas()[["value", "error"]].round(3)
                      value  error
        initial.prey
        0.5           0.016  0.001
        0.6           0.437  0.023
        0.7           0.687  0.002
    """
    require(results, "cluster_largest")

    def at(point: Point) -> Table:
        window = point.window("cluster_largest", "cluster_time", start, stop)
        found = _per_site(point, "cluster_largest", ("species",), window)
        coords = {"species": point.labels("species")}
        return point.counted(found.estimate("share in the largest cluster", coords), window.end)

    return over_runs(results, at, Rule(survivors))


def _per_site(point: Point, name: str, dims: tuple[str, ...], window: Window) -> Mean:
    def averaged(block: Block) -> np.ndarray:
        sums = block.read(name, *dims, "cluster_time", cluster_time=window.places)
        samples = block.read("cluster_samples", *dims, "cluster_time", cluster_time=window.places)
        return (sums / samples) @ window.weights

    blocks = point.blocks(point.results[name].size // len(point.finished))
    return mean_of(map(averaged, blocks), point.bundles).divided_by(float(point.constant("sites")))


def interface_density(
    results: xr.Dataset,
    *,
    start: float = 0,
    stop: float | None = None,
    species: str | None = None,
    other_species: str | None = None,
    survivors: bool | str = False,
) -> xr.Dataset:
    """The share of bonds whose two sites differ, where empty is a state too.

    A run that stopped counts until then.

    Args:
        results: Those of a job with `record.bonds`, or a selection.
        start: The window's first time.
        stop: The window's last time; by default the run's.
        species: Count only the bonds with this species, or "empty", at one end.
        other_species: Count only those with this one at the other end.
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Shares of all bonds, as `value` ± `error` by sweep point and `time`.

    Raises:
        InputError: If only some of the states are selected.

    Example:
        The voter model's domains grow slowly in two dimensions.

        >>> import mpilv, mpilv_analysis
        >>> rules = ["A + B -> A + A @ 1", "B + A -> B + B @ 1"]
        >>> job = {"seed": 1, "realizations": 8, "steps": 100, "initial": {"A": 0.5, "B": 0.5},
        ...        "model": {"kind": "rules", "species": ["A", "B"], "rules": rules},
        ...        "record": {"bonds": [0, 10, 100]}}
        >>> results = mpilv.open(mpilv.run(job, "voter.h5", quiet=True))
        >>> mpilv_analysis.interface_density(results).to_pandas().round(3)
              value  error    low   high  runs  left_out
        time
        0     0.499  0.001  0.497  0.501     8         0
        10    0.258  0.002  0.254  0.262     8         0
        100   0.191  0.003  0.184  0.198     8         0
    """
    require(results, "bond_counts")
    counted = _unlike_pairs(results, species, other_species)

    def at(point: Point) -> Table:
        states = ["empty", *point.labels("species")[point.has_species]]
        if not set(states) <= set(point.labels("state")):
            raise InputError("the share of bonds needs all states; leave out the selection")
        for name in {species, other_species} - {None, "empty"}:
            point.column_of(str(name))
        window = point.window("bond_counts", "bond_time", start, stop, whole=False)

        def shares(block: Block) -> np.ndarray:
            dims = ("bond_time", "state", "other_state")
            bonds = np.nan_to_num(block.read("bond_counts", *dims, bond_time=window.places))
            return bonds[..., counted].sum(axis=-1) / bonds.sum(axis=(2, 3))

        blocks = point.blocks(point.results["bond_counts"].size // len(point.finished))
        found = mean_of(map(shares, blocks), point.bundles)
        if not found.runs.any() and window.reach[0] < point.census.until.max():
            raise NoAnswer("no two open sites are neighbours")
        coords = {"time": window.times}
        return point.counted(found.estimate("interface density", coords), window.reach)

    return over_runs(results, at, Rule(survivors))


def _unlike_pairs(results: xr.Dataset, species: str | None, other: str | None) -> np.ndarray:
    states = labels(results, "state")
    if list(states) != list(labels(results, "other_state")):
        raise InputError("the share of bonds needs all states; leave out the selection")
    if species is not None and str(species) == str(other):
        raise InputError(f"an interface lies between two different states, not {species} twice")
    places = np.arange(len(states))
    one, two = (
        places >= 0 if name is None else places == place_of(results, "state", name)
        for name in (species, other)
    )
    return (np.outer(one, two) | np.outer(two, one)) & (places[:, None] != places)
