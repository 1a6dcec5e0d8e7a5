"""Equal-time spatial correlations."""

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.counting import Rule
from mpilv.estimates.datasets import place_of, require
from mpilv.estimates.groups import Groups
from mpilv.estimates.points import over_runs
from mpilv.estimates.runs import Block, Point, Window
from mpilv.estimates.tables import NoAnswer, Table
from mpilv_analysis._estimators.temporal import deviations, species_pairs


def spatial_correlation(
    results: xr.Dataset,
    *,
    start: float | None = None,
    stop: float | None = None,
    region: str | None = None,
    direction: str | None = None,
    normalised: bool = False,
    survivors: bool | str = False,
) -> xr.Dataset:
    """C(r) = ⟨n_species(x) n_other(x + r)⟩ minus the product of the means.

    The means are the ensemble's at each time, and C is averaged over the window. With walls or
    blocked sites they are taken over the pairs that there are at each distance.

    If the job summed its correlations in flight, the means are those of the whole window, and
    global oscillations add a constant to C. `start = stop` picks one time.

    Args:
        results: Those of a job with `record.correlations`, or a selection.
        start: The window's first time; by default half the run.
        stop: The window's last time; by default the run's.
        region: A region of the recorded correlations; by default the first.
        direction: "x", "y", "z" or "radial"; by default "radial", or else the first recorded.
        normalised: Divide by √(C_ii(0) C_jj(0)).
        survivors: True counts a run only while all species live; a name, while that one does.

    Returns:
        Covariances in (individuals per site)², or pure numbers if `normalised`, as
        `value` ± `error` by sweep point, `distance` (sites), `species` and `other_species`.

    Example:
        Species 1 lies in patches, which exclude the other two.

        >>> import mpilv, mpilv_analysis
        >>> job = {"seed": 1, "realizations": 8, "steps": 200, "model": {"kind": "cyclic"},
        ...        "record": {"correlations": {"from": 100, "every": 20, "max_distance": 30}}}
        >>> found = mpilv_analysis.spatial_correlation(mpilv.ensemble(job), normalised=True)
        >>> found.value.sel(species="1", distance=[0, 2, 8]).to_pandas().round(2)
        other_species     1     2     3
        distance
        0              1.00 -0.45 -0.45
        2              0.59 -0.30 -0.29
        8              0.14 -0.07 -0.07
    """
    require(results, "pair_sums")

    def at(point: Point) -> Table:
        window = pair_window(point, start, stop)
        distances, groups = pair_moments(point, window, region, direction)
        if normalised:
            require_origin(distances)

        def correlation(*means: np.ndarray) -> np.ndarray:
            found = connected(*means)
            return found / deviations(found[0]) if normalised else found

        coords = {"distance": distances, **species_pairs(point)}
        name = "correlation" if normalised else "covariance"
        found = groups.estimate(name, coords, groups.jackknife(correlation))
        return point.counted(found, window.end)

    return over_runs(results, at, Rule(survivors))


def require_origin(distances: np.ndarray) -> None:
    if distances[0] != 0:
        raise InputError("this needs the correlation at distance 0; keep it in the selection")


def chosen_direction(point: Point, direction: str | None) -> str:
    recorded = list(point.labels("direction"))
    return direction or ("radial" if "radial" in recorded else recorded[0])


def pair_window(point: Point, start: float | None, stop: float | None) -> Window:
    return point.window("pair_origin_sums", "pair_time", start, stop)


def pair_moments(
    point: Point, window: Window, region: str | None, direction: str | None
) -> tuple[np.ndarray, Groups]:
    """The distances; and groups of the mean product, and of its two factors at each time."""
    results = point.results
    where = {"pair_region": 0 if region is None else place_of(results, "pair_region", region)}
    direction = chosen_direction(point, direction)
    along = where | {"direction": place_of(results, "direction", direction)}
    times = {"pair_time": window.places}
    pairs = point.extents("pair_count", "distance", **along)
    near = {"distance": np.flatnonzero((pairs > 0).any(axis=0))}
    if not len(near["distance"]):
        raise NoAnswer("the region has no pairs of sites in that direction")
    sites = point.extents("pair_sites", **where)

    def read(block: Block) -> list[np.ndarray]:
        samples = block.read("pair_samples", "pair_time", **times)
        own = pairs[block.runs][:, near["distance"], None]
        dims = ("pair_time", "distance", "species", "other_species")
        sums = block.read("pair_sums", *dims, **times, **along, **near).sum(axis=1)
        product = sums / samples.sum(axis=1)[:, None, None, None] / own[..., None]
        origin = block.read("pair_origin_sums", "pair_time", "species", **times, **where)
        target = block.read(
            "pair_target_sums", *dims[:2], "other_species", **times, **along, **near
        )
        origin = (origin / samples[..., None] / sites[block.runs, None, None])[:, :, None]
        in_bins = samples[..., None, None] * own[:, None]
        if "pair_source_sums" in results:
            # Beside walls and blocked sites, only some of the region's sites begin a pair.
            source = block.read("pair_source_sums", *dims[:3], **times, **along, **near)
            origin = np.where(np.isnan(source), origin, source / in_bins)
        return [product, origin, target / in_bins]

    groups = Groups.of(map(read, point.blocks_of("pair_sums")), point.bundles)
    return point.labels("distance")[near["distance"]], groups


def connected(product: np.ndarray, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The factors have the axes (time, distance, species). `origin` may have a single distance."""
    return product - origin.transpose(1, 2, 0) @ target.swapaxes(0, 1) / len(origin)
