"""Each observable against a direct computation from the snapshots of the same run."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.ensembles import TILED, rules, simulate, snapshots_of_all
from tests.record.direct import Film

STEPS, RUNS = 6, 2
FILM = snapshots_of_all(RUNS, every=1)
CHECKERBOARD = {"checkerboard": 4}
CROWDED = {"predator": 150, "prey": 280}
SPREAD = rules("A + 0 -> A + B @ 2", "B -> A @ 0.3", "A -> 0 @ 0.4", species="AB")


def blobs(shape, seed=0):
    return np.random.default_rng(seed).random(shape) < 0.4


# shape, model, further keys of the job
LATTICES = {
    "1d": ((53,), {"kind": "cyclic", "habitats": CHECKERBOARD}, {}),
    "2d": ((40, 24), {"kind": "cyclic", "species": 5, "habitats": CHECKERBOARD}, {}),
    "2d uneven blocks": ((23, 31), {"kind": "cyclic", "habitats": {"checkerboard": 6}}, {}),
    "3d": ((12, 21, 9), {"kind": "cyclic", "habitats": {"checkerboard": 2}}, {}),
    "stripes": ((30, 3), SPREAD | {"habitats": {"stripes": 4}}, {}),
    "habitats from a mask": ((9, 14), SPREAD | {"habitats": blobs((9, 14), 1)}, {}),
    "sides of 2": ((2, 2, 9), {"kind": "exclusion"}, {}),
    "seasonal": ((11, 14), {"kind": "seasonal", "capacity": 5}, {}),
    "seasonal past a byte": ((7, 6), {"kind": "seasonal", "capacity": 500}, {"initial": CROWDED}),
    "traits": ((9, 8, 7), {"kind": "traits", "mutation": 0.2}, {}),
}
LATTICES |= {
    f"{name}, tiled": (*LATTICES[name][:2], {"lattice": TILED | {"tile": 3}})
    for name in ("2d", "3d", "seasonal", "traits")
}
WINDOWS = {
    "every step": ({"every": 1}, range(STEPS + 1)),
    "interval and last step": ({"every": 4}, [0, 4, 6]),
    "window": ({"from": 1, "to": 5, "every": 2}, [1, 3, 5]),
    "list": ({"at": [5, 2, 99]}, [2, 5]),
    "summed window": ({"from": 2, "to": 50, "sum": True}, range(2, STEPS + 1)),
}


def record_all(times, shape, patterned, directions=("radial",)):
    regions = ["lattice", "lake", *(["outside", "habitat_centre"] if patterned else [])]
    directions = [*"xyz"[: len(shape)], *directions]
    return {
        "masks": {"lake": blobs(shape)},
        "regions": times,
        "profile": patterned and times,
        "correlations": {**times, "max_distance": 3, "directions": directions, "regions": regions},
        "two_time": {key: times[key] for key in times.keys() - {"sum"}} | {"references": [0, 3]},
        "snapshots": FILM,
    }


def film_of(results, shape, model, record):
    frames = results.snapshots.isel(dict(zip("xyz", map(slice, shape), strict=False)))
    frames = frames.isel({axis: 0 for axis in "xyz"[len(shape) :] if axis in frames.dims})
    assert not frames.isnull().any()
    species, habitats = results.sizes["species"], model.get("habitats", "none")
    return Film(frames.values, shape, species, habitats, record.get("masks"))


def assert_series(results, name, expected, times, summed):
    """`expected` is by realization and every time of the run."""
    prefix, times = name.split("_")[0], list(times)
    assert results[f"{prefix}_time"].values.tolist() == (times[:1] if summed else times)
    assert np.all(results[f"{prefix}_samples"] == (len(times) if summed else 1))
    expected = expected[:, times].sum(axis=1, keepdims=True) if summed else expected[:, times]
    assert_array_equal(results[name], expected.astype(float), err_msg=name, strict=True)


def check_regions(results, film, *when):
    masks = [film.region(name) for name in results.region.values]
    assert_array_equal(results.region_sites, [mask.sum() for mask in masks])
    assert_series(results, "region_counts", np.stack([film.counts(m) for m in masks], 2), *when)


def check_profile(results, film, *when):
    distances = film.profile_distances()
    masks = [distances == distance for distance in results.profile_distance.values]
    assert_array_equal(results.profile_sites, [mask.sum() for mask in masks])
    assert len(masks) == distances.max() + 1
    assert_series(results, "profile_counts", np.stack([film.counts(m) for m in masks], 2), *when)
    assert results.profile_border == film.shape[0] / len(film.blocks_along(0)) / 2


def check_correlations(results, film, *when):
    for region in results.pair_region.values:
        mask, within = film.region(region), results.sel(pair_region=region)
        assert within.pair_sites == mask.sum()
        assert_series(within, "pair_origin_sums", film.counts(mask), *when)
        for direction in results.direction.values:
            along = within.sel(direction=direction)
            moves = [film.moves(direction, distance) for distance in results.distance.values]
            pairs, targets = zip(*(film.pair_sums(mask, each) for each in moves), strict=True)
            assert_array_equal(along.pair_count, [len(each) * mask.sum() for each in moves])
            assert_series(along, "pair_sums", np.stack(pairs, 2), *when)
            assert_series(along, "pair_target_sums", np.stack(targets, 2), *when)


def check_two_time(results, film, times):
    totals, references = film.counts(film.region("lattice")), results.reference_time.values
    overlaps = np.stack([film.overlaps(time) for time in references], 2).astype(float)
    overlaps[:, np.arange(film.n.shape[1])[:, None] < references] = np.nan
    assert_series(results, "overlap_sums", overlaps, times, False)
    assert_series(results, "overlap_counts", totals, times, False)
    assert_array_equal(results.reference_counts, totals[:, references])


def check_all(results, film, times, summed=False):
    assert_array_equal(results.counts, film.counts(film.region("lattice")))
    assert_array_equal(results.final_counts, results.counts[:, -1])
    check_regions(results, film, times, summed)
    check_correlations(results, film, times, summed)
    check_two_time(results, film, times)
    if isinstance(film.habitats, dict):
        check_profile(results, film, times, summed)


def run_and_check(lattice, window):
    (shape, model, job), (setting, times) = LATTICES[lattice], WINDOWS[window]
    record = record_all(setting, shape, isinstance(model.get("habitats"), dict))
    results = simulate(shape, STEPS, model, RUNS, record=record, **job)
    check_all(results, film_of(results, shape, model, record), times, "sum" in setting)
    return results


@pytest.mark.parametrize("lattice", LATTICES)
def test_on_every_kind_of_lattice(lattice):
    results = run_and_check(lattice, "every step")
    assert results.distance.values[-1] == min(3, min(LATTICES[lattice][0]) // 2)


@pytest.mark.parametrize("window", list(WINDOWS)[1:])
@pytest.mark.parametrize("lattice", ["2d", "seasonal, tiled"])
def test_at_every_form_of_times(lattice, window):
    results = run_and_check(lattice, window)
    built_in = ["habitat", "outside", "habitat_centre", "outside_centre"] * (lattice == "2d")
    assert results.region.values.tolist() == [*built_in, "lake"]


def test_on_a_lattice_that_is_measured_in_several_blocks():
    shape, model = (44, 24_000), {"kind": "cyclic", "species": 2, "habitats": CHECKERBOARD}
    record = record_all({"every": 1}, shape, True, ())
    record["correlations"] |= {"regions": ["outside"], "max_distance": 2}
    record |= {"snapshots": {"every": 1}, "two_time": True}
    results = simulate(shape, 1, model, record=record)
    check_all(results, film_of(results, shape, model, record), [0, 1])


def test_in_a_sweep_that_pads_every_axis():
    points = [((16, 12), 6, 3), ((24, 4, 8), 5, 2), ((8,), 3, 4)]
    cases = [{"lattice.shape": list(s), "steps": t, "model.species": n} for s, t, n in points]
    model = {"kind": "cyclic", "habitats": CHECKERBOARD}
    record = record_all({"every": 2}, (8,), True)
    del record["masks"], record["correlations"]["directions"]
    record["correlations"]["regions"] = ["outside"]
    swept = simulate((8,), STEPS, model, RUNS, record=record, sweep={"case": cases})
    for number, (shape, steps, species) in enumerate(points):
        own = swept.isel(case=number, drop=True)
        for variable in own.data_vars.values():
            for dim in set(variable.dims) - {"realization"}:
                if own.sizes[dim] == swept.sizes[dim] and variable.name.endswith(
                    ("counts", "sums", "snapshots")
                ):
                    own = own.dropna(dim, how="all", subset=[variable.name])
        assert own.sizes["species"] == own.sizes["other_species"] == species
        assert own.sizes["time"] == own.sizes["snapshot_time"] == steps + 1
        assert own.sites == np.prod(shape)
        times = sorted({*range(0, steps, 2), steps})
        check_all(own, film_of(own, shape, model, record), times)
