"""What a results dataset holds, after whatever a user has selected from it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mpilv.base.errors import InputError
from mpilv.estimates.jobs import job_of
from mpilv.schema.tables import suggestion

_ORDERED = ("time", "distance", "efficacy", "position", "cluster_size")
RECORD_KEYS = {
    "counts": "every",
    "region_counts": "regions",
    "profile_counts": "profile",
    "pair_sums": "correlations",
    "overlap_sums": "two_time",
    "efficacy_counts": "efficacy",
    "efficacy_mean": "efficacy",
    "efficacy_spread": "efficacy",
    "snapshots": "snapshots",
    "cluster_sizes": "clusters",
    "cluster_largest": "clusters",
    "cluster_exact_sizes": "clusters.exact",
    "spread_counts": "spread",
    "bond_counts": "bonds",
    "line_counts": "line",
}


def require(results: xr.Dataset, *names: str) -> None:
    """Raise InputError, naming what to add to the job, unless `results` has these variables."""
    if not isinstance(results, xr.Dataset) or "status" not in results:
        raise InputError("expected the dataset that mpilv.open gives, or a selection from it")
    for dim in results["status"].dims:
        if not results.sizes[dim]:
            raise InputError(f"the selection has left no {dim}")
    for name in names:
        if name in results.variables:
            continue
        kind = results.attrs.get("kind", "ensemble")
        if kind != "ensemble":
            raise InputError(f"this needs the results of lattice runs, not of a {kind} survey")
        if is_weighted(results):
            raise InputError(
                "this needs plain runs, and these are the weighted ensembles of [rare]; they give "
                "the risk and the mean time of extinction, and the survivors' densities and moments"
            )
        if name in ("extinct_weight", "count_weights"):
            raise InputError("this needs weighted ensembles; add [rare] to the job")
        if name not in RECORD_KEYS:
            raise InputError(f"the results have no variable '{name}'")
        key = RECORD_KEYS[name]
        if key == "efficacy" and _lacks_efficacies(results):
            raise InputError("only the traits model has efficacies")
        fix = "set every = 1 under" if key == "every" else f"add the key '{key}' to"
        raise InputError(f"{name} was not recorded; {fix} [record] and run the job again")


def is_weighted(results: xr.Dataset) -> bool:
    return isinstance(results, xr.Dataset) and "extinct_weight" in results.variables


def require_or_weights(results: xr.Dataset, name: str) -> None:
    """For an estimator that takes weighted ensembles too."""
    require(results, *[name] * (not is_weighted(results)))


def record_key(axis: str) -> str:
    """The key of `[record]` that sets a time axis such as `pair_time`."""
    prefix = axis.removesuffix("_time")
    return next((key for name, key in RECORD_KEYS.items() if name.startswith(prefix)), prefix)


def _lacks_efficacies(results: xr.Dataset) -> bool:
    return "job" in results.attrs and not job_of(results).point(0).model.has_efficacy


def in_order(results: xr.Dataset) -> xr.Dataset:
    """With times and distances rising, and `other_species` selected as `species` is."""
    if "realization" not in {*results.coords, *results.dims} and results["status"].dtype == float:
        raise InputError("this needs the runs themselves, not their mean over realization")
    for dim in map(str, results.dims):
        if not results.sizes[dim] and not dim.startswith("snapshot_"):
            raise InputError(f"the selection has left no {dim}")
        index = results.indexes.get(dim)
        if index is None or not (dim.endswith(_ORDERED) and dim not in results["status"].dims):
            continue
        if not index.is_unique:
            raise InputError(f"a {dim} occurs twice; pool files along realization instead")
        if not index.is_monotonic_increasing:
            results = results.isel({dim: index.argsort()})
    if "other_species" in results.dims:
        own, others = (list(labels(results, dim)) for dim in ("species", "other_species"))
        if own != others and set(own) <= set(others):
            results = results.isel(other_species=[others.index(name) for name in own])
    return results


def sweep_axes(results: xr.Dataset) -> list[str]:
    return [str(dim) for dim in results["status"].dims if dim != "realization"]


def coords_along(data: xr.Dataset, dims: Sequence[str]) -> dict[str, xr.Variable]:
    """Those beside the dimensions' own labels, such as the keys that cases set."""
    return {
        str(name): coord.variable
        for name, coord in data.coords.items()
        if coord.ndim == 1 and name not in data.dims and coord.dims[0] in dims
    }


def labels(results: xr.Dataset, dim: str) -> np.ndarray:
    """A dimension's labels, also after a selection has left only one."""
    if dim not in results.variables and dim not in results.dims:
        raise InputError(f"the label of '{dim}' was dropped; select without drop=True")
    return np.atleast_1d(results[dim].values)


def place_of(results: xr.Dataset, dim: str, label: object) -> int:
    known = [str(name) for name in labels(results, dim)]
    if str(label) not in known:
        what = dim.removeprefix("pair_").removeprefix("other_")
        raise InputError(f"the results have no {what} '{label}'; {suggestion(str(label), known)}")
    return known.index(str(label))
