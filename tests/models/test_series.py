"""Reading values by year, from tables as people save them."""

import re

import pytest

import mpilv
from mpilv.base.errors import InputError
from mpilv.job import ExpandedJob
from mpilv.job.comparing import differences
from mpilv_analysis import extinction_time, meanfield

BIRTHS = (0.25, 1.5, 0.0)
CLEAN = "year,birth,death\n1990,0.25,0.5\n1991,1.5,0.5\n1992,0,0.1\n"


@pytest.fixture
def job_of(tmp_path):
    def job_of(text=CLEAN, name="years.csv", job=(), **keys):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        rate = {"series": str(tmp_path / name), "column": "birth", "every": 2} | keys
        rate = {key: value for key, value in rate.items() if value is not None}
        model = {"kind": "rules", "species": ["A"], "rules": ["A -> 0 @ r"], "rates": {"r": rate}}
        return ExpandedJob({"steps": 6, "model": model, **dict(job)})

    return job_of


def levels(job):
    return job.point(0).model.seasons()["rate_r"].levels


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "year;birth;death\r\n1990;0,25;0,5\r\n1991;1,5;0,5\r\n1992;0;0,1\r\n;;\r\n\r\n",
        "Rates of birth in Sweden,,\nSource: a survey in 2020,,\n,,\n" + CLEAN,
        "birth and death\n" + CLEAN.replace(",", " "),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("year", "år").encode("cp1252"),
        '"year", "Birth" ,note\n1990, "0,25" ,"dry, hot"\n1991, 1.5 ,\n\n1992,0,\n',
        "birth\n0,25\n1,5\n0\n\n",
        'year,birth,"field\nnote"\r\n1990,0.25,"""dry"",\n\n1,9,9"\r\n1991,1.5,\r\n1992,0,\r\n',
        '"birth" "death"\n"1" 0.25 0.5\n"2" 1.5 0.5\n"3" 0 0.1\n',
        '"birth" "death"\n"4" 0.25 0.5\n"5" 1.5 0.5\n"7" 0 0.1\n',
        CLEAN.replace("1991", "#wet\n# 1991,9,9\n1991"),
        "# birth death\n2.5e-01 5e-1\n1.5e+00 5e-1\n0e0 1e-1\n",
    ],
)
def test_tables_as_people_save_them_are_one_job(job_of, text):
    job = job_of(text, "other.txt")
    assert levels(job) == BIRTHS
    assert job.point(0).stream_name() == job_of().point(0).stream_name()
    assert not job.inputs.warnings()


def test_streams_hang_on_the_values_and_the_draws_but_not_on_repeat(job_of):
    jobs = job_of(), job_of(CLEAN.replace("1.5", "1.4")), job_of(every=3), job_of(draw=True)
    assert len({job.point(0).stream_name() for job in jobs}) == 4
    assert job_of(repeat=True).point(0).stream_name() == jobs[0].point(0).stream_name()


def test_a_column_alone_needs_no_name(job_of):
    assert levels(job_of("Lynx\nbirth rate\n0.25\n1.5\n0\n", column=None)) == BIRTHS


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CLEAN.replace("1.5", ""), {}, "has a gap in line 3, where birth needs a number"),
        ('birth,note\n1,"dry,\nhot"\n,wet\n1,\n', {}, "has a gap in line 4"),
        (CLEAN.replace("1.5", "NA"), {}, "has 'NA' in line 3"),
        (CLEAN.replace("0.25", "25%"), {}, "has '25%' in line 2"),
        (CLEAN.replace("1991,1.5,0.5", ",,"), {}, "has a gap in line 3"),
        ("birth\n0.25\n\n0\n1\n", {}, "has a gap in line 3"),
        ("birth\n\n0.25\n0\n1\n", {}, "has a gap in line 2"),
        (CLEAN + "Total,1.75,1.1", {}, "has 'Total' for a date in line 5"),
        ("birth,Year\n1,1990\n2,1991\n1.5,mean\n", {}, "has 'mean' for a date in line 4"),
        (CLEAN.replace("1991", "####"), {}, "has '####,1.5,0.5' in line 3"),
        ("birth;year\n1;1990\n2;1991\n3;1992\n#NV;1993\n", {}, "has '#NV;1993' in line 5"),
        (CLEAN.replace("1.5", "T"), {}, "has 'T' in line 3"),
        ("décès\n1\n".encode("cp1252"), {"column": "décès"}, "save it as CSV UTF-8"),
        (b"PK\x03\x04\0", {}, "save the sheet as CSV"),
        ("birth\n1,250\n2\n3\n", {}, "'1,250' in line 2, which may have decimals"),
        ("Title\n" + CLEAN.replace("1.5", "-1"), {}, "whose value in line 4 must"),
        (CLEAN, {"column": "births"}, "no column 'births'; its columns are year, birth, death"),
        (CLEAN, {"column": None}, "needs a column; its columns are year, birth, death"),
        (CLEAN.replace("death", "birth"), {}, "more than one column 'birth'"),
        ("0.25\n1.5\n0\n", {"column": None}, "has no header"),
        ("", {}, "has no header"),
        (CLEAN, {"every": None}, "r.every is missing"),
        (CLEAN, {"every": 0}, "r.every must be"),
        (CLEAN, {"weights": [1, 2]}, "cannot stand beside choices"),
        (CLEAN, {"evry": 1}, "did you mean 'every'"),
        (CLEAN, {"job": {"steps": 7}}, "steps is 7, but the 3 rows of"),
        (CLEAN, {"job": {"sweep": {"steps": [6, 7]}}}, "last only 6 steps"),
        (
            CLEAN,
            {"job": {"until": {"quantity": "extinction_time", "error": 0.1, "steps": 9}}},
            "until.steps is 9, but the 3 rows",
        ),
    ],
)
def test_faults_are_named(job_of, text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        job_of(text, **keys)


@pytest.mark.parametrize("keys", [{"repeat": True}, {"draw": True}])
def test_rows_that_come_again_never_run_out(job_of, keys):
    assert levels(job_of(job={"steps": 10**9}, **keys)) == BIRTHS


def test_a_column_of_flags_is_ones_and_zeros(job_of):
    assert levels(job_of("birth\nTRUE\nFALSE\nTRUE\n")) == (1, 0, 1)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("1992", "1995"),
        "birth,year\n1,1990\n1,1991\n1,1995\n",
        "site,year,birth\na,1990,1\na,1991,1\na,1995,1\n",
    ],
)
def test_a_row_that_is_not_the_next_year_is_doubted(job_of, text):
    (warning,) = job_of(text).inputs.warnings()
    assert "has '1995' after '1991' in line 4" in warning


def test_a_table_that_has_changed_makes_another_job(job_of):
    before, now = (job_of(text, job={"seed": 1}) for text in (CLEAN, CLEAN + "1993,1,1\n"))
    assert differences(before, now) == ["model.rates.r.series (the contents of what it names)"]


@pytest.mark.parametrize("repeat", [False, True])
def test_no_lifetime_is_extrapolated_past_the_last_row(job_of, repeat):
    job = {"seed": 1, "realizations": 100, "lattice": {"shape": [2]}, "initial": {"A": 1}}
    job = job_of("birth\n0.2\n0.2\n0.2\n", job=job, repeat=repeat)
    found = extinction_time(mpilv.ensemble(job.table)).sel(quantity="extrapolated_mean")
    assert bool(found["value"].notnull()) == repeat
    assert ("never settles" in found["problem"].item()) != repeat


def test_no_mean_field_is_laid_over_a_diluted_lattice(job_of):
    job = job_of(job={"lattice": {"shape": [4], "blocked": {"random": 0.5}}})
    with pytest.raises(InputError, match="knows no random dilution"):
        meanfield.for_results(mpilv.ensemble(job.table))


def test_a_mean_field_follows_a_series_as_far_as_it_lasts(tmp_path):
    (tmp_path / "k.csv").write_text("k\n2\n2.5\n")
    series = {"kind": "seasonal", "capacity": {"series": str(tmp_path / "k.csv"), "every": 1.5}}
    listed = series | {"capacity": [[1.5, 2], [1.5, 2.5]]}
    found, expected = (meanfield.trajectory(model, duration=3) for model in (series, listed))
    assert found["density"].equals(expected["density"])
    with pytest.raises(InputError, match=r"survey\.duration is 4"):
        meanfield.trajectory(series, duration=4)
    with pytest.raises(InputError, match="has no period"):
        ExpandedJob({"survey": {"kind": "floquet"}, "model": series})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"capacity": {"series": "k.csv", "every": 500}}, "in line 3 must be a whole number"),
        ({"capacity": {"file": "k.csv"}}, "write { series ="),
        ({"capacity": {"file": "k.csv", "every": 1}}, "write { series ="),
        ({"kind": "kernel", "species": ["A"], "values": {"k": {"file": "k.csv"}}}, "{ series ="),
        (
            {"kind": "reactions", "species": ["A"], "reactions": ["A -> 0 @ r"]}
            | {"rates": {"r": {"file": "k.csv"}}},
            "write { series =",
        ),
        ({"birth": {"series": "k.csv", "every": 1}}, 'need the kind "rules" or "reactions"'),
        ({"kind": "cyclic", "escape": {"series": "k.csv", "every": 1}}, 'need the kind "rules"'),
        ({"capacity": "k.csv"}, "write { series ="),
        ({"capacity": {"choices": [], "every": 1}}, "choices must be a list of numbers"),
        ({"capacity": {"choices": [1, 0], "every": 1}}, "choices must be at least 1"),
        ({"capacity": {"choices": [1, 2], "weights": [1], "every": 1}}, "as many as the choices"),
        ({"capacity": {"choices": [1, 2], "weights": [0, 0], "every": 1}}, "must not all be 0"),
        ({"capacity": {"low": 1, "high": 2, "period": 4, "start": "random"}}, "random = true"),
    ],
)
def test_faults_of_other_forms(tmp_path, monkeypatch, model, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.csv").write_text("k\n2\n2.5\n3\n")
    with pytest.raises(InputError, match=re.escape(message)):
        ExpandedJob({"model": {"kind": "seasonal"} | model})
