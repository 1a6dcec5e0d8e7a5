"""Names that hold a dot, or that are also words of a job, wherever a key is written."""

import tomllib

import numpy as np
import pytest

from mpilv import InputError
from mpilv.job import ExpandedJob
from mpilv.job.comparing import differences
from mpilv.job.text import parse_setting

MODEL = """
lattice.shape = [4, 4]
model = { kind = "rules", species = ["E", "E.coli", "count"], rules = ["E.coli -> E @ 1"] }
"""


def job_of(text=""):
    return ExpandedJob(tomllib.loads(MODEL + text))


def densities(job, name="E.coli"):
    return [job.point(number).initial.densities[name] for number in range(job.points)]


@pytest.mark.parametrize("key", ["initial.E.coli", 'initial."E.coli"', "initial.'E.coli'"])
def test_a_dotted_species_is_given_set_swept_and_removed(key):
    other = job_of("initial.E = 0.1")
    assert densities(job_of(f"{key} = 0.5")) == [0.5]
    assert densities(other.set({key: 0.5})) == [0.5]
    assert densities(other.set(dict([parse_setting(f"{key}=0.5")]))) == [0.5]
    assert densities(other.set({key: 0.5}).set({key: None})) == [0]
    assert densities(other.set({f"sweep.{key}": [0.2, 0.3]})) == [0.2, 0.3]
    assert densities(other.set({"sweep.case": [{key: 0.2}, {key: 0.3}]})) == [0.2, 0.3]
    assert densities(job_of(f"sweep.{key} = [0.2, 0.3]")) == [0.2, 0.3]
    assert densities(job_of(f"sweep.case = [{{ {key} = 0.2 }}, {{ {key} = 0.3 }}]")) == [0.2, 0.3]


def test_a_species_is_not_within_one_whose_name_it_begins_with():
    job = job_of('[sweep]\n"initial.E" = [0.1, 0.2]\n"initial.E.coli" = [0.3, 0.4]')
    assert densities(job) == [0.3, 0.4, 0.3, 0.4]
    assert list(job.set({"initial.E": 0}).axes) == ["initial.E.coli"]
    assert list(job.set({"initial.E.coli": 0}).axes) == ["initial.E"]


def test_a_dotted_species_in_a_patch():
    given = job_of("initial.patch = { size = 2, E.coli = 1 }")
    swept = job_of("sweep.initial.patch = [{ size = 2, E.coli = 1 }]")
    changed = job_of("initial.patch.size = 2\ninitial.patch.E = 0").set({"initial.patch.E.coli": 1})
    for job in (given, swept, changed):
        assert job.point(0).initial.patches[0].densities == {"E": 0, "E.coli": 1, "count": 0}


def test_a_dotted_mask(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("lake.npy", np.eye(4, dtype=bool))
    job = job_of('record.masks.lake.1990 = "lake.npy"').set({"record.masks.lake": "lake.npy"})
    job = job.set({"record.masks.lake.2020": "lake.npy"})
    assert list(job.point(0).record.masks) == ["lake.1990", "lake", "lake.2020"]
    job = job_of('record.masks.lake.1990.file = "lake.npy"')
    job = job.set({"record.masks.lake.1990.values": [0]})
    assert job.point(0).record.masks["lake.1990"].rows(0, 4).sum() == 12


def test_a_stored_job_with_a_dotted_species_is_compared_by_its_values():
    job = job_of("initial.E.coli = 0.5")
    stored = ExpandedJob(tomllib.loads(job.toml()))
    assert differences(stored, job) == []
    [found] = differences(stored, job.set({"initial.E.coli": 0.25}))
    assert found == "initial.E.coli (0.5 in the file; 0.25 here)"


def test_a_name_given_in_both_spellings_is_refused():
    with pytest.raises(InputError, match=r"initial\.E\.coli is given twice"):
        job_of('[initial]\nE.coli = 0.1\n"E.coli" = 0.2')


def test_a_species_named_like_a_key_of_a_range_can_be_swept():
    assert densities(job_of("sweep.initial.count = [0.1, 0.2]"), "count") == [0.1, 0.2]


def test_an_axis_that_hdf5_cannot_name_is_refused():
    with pytest.raises(InputError, match="no / in a name; use case"):
        job_of('sweep."initial.a/b" = [0.1]')
