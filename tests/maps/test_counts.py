"""Starts that hold a number of each species."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mpilv
from mpilv import InputError
from mpilv.job import ExpandedJob
from mpilv.models.initial import individuals
from tests.maps.common import MASK, start_from

TOWNS = np.array([[50, 0], [40, 1], [30, 2]])


def model(*species):
    return {"kind": "reactions", "species": list(species), "reactions": [f"{species[0]} -> 0 @ 1"]}


def towns(tmp_path, text, species=("S", "I")):
    (path := tmp_path / "towns.csv").write_text(text)
    return start_from(path, [3], model=model(*species))


def rows(form):
    return "".join(form.format(S=S, I=I, k=I + 1) + "\n" for S, I in TOWNS)  # noqa: E741


@pytest.mark.parametrize(
    "text",
    [
        rows("{S},{I}"),
        "V1,V2\n" + rows("{S},{I}"),
        "I,S\n" + rows("{I},{S}"),
        "Towns with S and I;;\ni;s;\n" + rows("{I};{S};"),
        "I,S\n(people),(people)\n" + rows("{I},{S}"),
        "# I S\n" + rows("{I} {S}"),
        '"I" "S"\n' + rows('"{k}" {I} {S}'),
        ",I,S\n" + rows("{I},{I},{S}"),
        "id,I,town,S,km\n" + rows("{k},{I},S,{S},0.5"),
    ],
)
def test_columns_go_by_name(text, tmp_path):
    found = towns(tmp_path, text)
    assert_array_equal(found.array, TOWNS)
    assert not found.warnings


def test_names_that_are_missing_or_unknown(tmp_path):
    absent = towns(tmp_path, "T,F\n" + rows("{I},{S}"), ("F", "R", "T")).array
    assert_array_equal(absent, np.insert(TOWNS, 1, 0, axis=1))
    for header in ("healthy,ill", "S,ill"):
        found = towns(tmp_path, f"{header}\n" + rows("{S},{I}"))
        assert_array_equal(found.array, TOWNS)
        assert "ill taken as S, I" in found.warnings
    with pytest.raises(InputError, match="has I, healthy, but no S"):
        towns(tmp_path, "I,healthy\n" + rows("{I},{S}"))
    with pytest.raises(InputError, match="names I 2 times"):
        towns(tmp_path, "I,S,I\n" + rows("{I},{S},1"))


def test_thousands_are_not_cut_in_silence(tmp_path):
    assert "'50,000' taken as 50" in towns(tmp_path, "I;S\n1;50,000\n0;7\n0;9\n").warnings


def test_a_job_with_other_species_reads_the_names_again(tmp_path):
    (path := tmp_path / "towns.csv").write_text("S,I\n" + rows("{S},{I}"))
    job = ExpandedJob(
        {"lattice": {"shape": [3]}, "model": model("S", "I"), "initial": {"file": path}}
    )
    swapped = job.set({"model.species": ["I", "S"]})
    assert_array_equal(swapped.point(0).initial.file.rows(0, 3), TOWNS[:, ::-1])


def test_one_species_starts_from_one_layer(save, tmp_path):
    counts = np.where(MASK, 200, 60)  # In a mask, these would be a light and a dark grey.
    np.save(tmp_path / "m.npy", counts)
    np.save(tmp_path / "last.npy", counts[..., None])
    letters = ",".join(chr(ord("A") + k % 26) * (1 + k // 26) for k in range(40))
    np.savetxt(tmp_path / "m.csv", counts, "%d", ",", header=letters, comments="")
    for path in (save(counts), *map(tmp_path.joinpath, ["m.npy", "last.npy", "m.csv"])):
        assert_array_equal(start_from(path, model=model("A")).array, counts[..., None])
    assert_array_equal(towns(tmp_path, rows("{S}"), ["S"]).array, TOWNS[:, :1])


@pytest.mark.parametrize("species", ["ABC", "ABCD"])
def test_bytes_in_bands_are_no_colours(species, save):
    bands = np.stack([MASK * k + 1 - k % 2 for k in range(len(species))])
    assert_array_equal(start_from(save(bands), model=model(*species)).array, np.dstack(bands))


@pytest.mark.long
def test_a_snapshot_goes_by_name(tmp_path):
    (path := tmp_path / "towns.csv").write_text(rows("{S},{I}"))
    job = {"steps": 0, "lattice": {"shape": [3]}, "model": model("S", "I")}
    job |= {"initial": {"file": path}, "record": {"snapshots": True}}
    earlier = mpilv.run(job, tmp_path / "earlier.h5", quiet=True)
    assert_array_equal(start_from(earlier, [3], model=model("I", "S")).array, TOWNS[:, ::-1])


def test_bands_go_by_name(save):
    def name(raster):
        raster.descriptions = "prey", "Predators"

    path = save(np.stack([MASK * 5, ~MASK]), then=name)
    found = start_from(path, model={"kind": "seasonal"})
    assert_array_equal(found.array, np.dstack([~MASK, MASK * 5]))


@pytest.mark.parametrize(("density", "count"), [("1 / L^2", 1), ("7 / L^2", 7), ("1.999 / L^2", 1)])
def test_a_density_that_means_a_number_places_that_many(density, count):
    table = {"lattice": {"shape": ["L", "L"]}, "model": model("A"), "initial": {"A": density}}
    job = ExpandedJob(table | {"parameters": {"L": 3}, "sweep": {"parameters.L": [*range(3, 99)]}})
    for point in map(job.point, range(job.points)):
        assert individuals(point.initial.densities["A"], point.lattice.sites) == count
