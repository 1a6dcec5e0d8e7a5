"""What is too deep or too large is refused in a line, before it is expanded."""

import decimal
import functools

import numpy as np
import pytest

from mpilv import InputError
from mpilv.job import ExpandedJob, text
from mpilv.job.text import parse_setting

JOB = {"model": {"kind": "cyclic"}}
DEEP_KEY = "model" + ".a" * 100_000


def nested(wrap, levels):
    return functools.reduce(lambda inner, _: wrap(inner), range(levels), 1)


def holding_itself():
    table = {}
    table["a"] = table
    return table


def refusal(make, *arguments):
    with pytest.raises(InputError) as caught:
        make(*arguments)
    assert len(str(caught.value)) < 400
    return str(caught.value)


VALUES = {
    "deep lists": (nested(lambda inner: [inner], 5000), "nested too deeply"),
    "deep tables": (nested(lambda inner: {"a": inner}, 5000), "nested too deeply"),
    "deep key": ({DEEP_KEY: 1}, "nested too deeply"),
    "circle": (holding_itself(), "nested too deeply"),
    "shared lists": (nested(lambda inner: [inner] * 10, 20), "values, the most"),
    "range": (range(10**30), "values, the most"),
    "array": (np.broadcast_to(1, 10**12), "values, the most"),
    "number": (10**5000, "300 digits"),
    "text": ("a" * 10**6, "characters"),
    "key": ({"a" * 10**6: 1}, "characters"),
    "set": ({1, 2}, "use numbers, text"),
}


@pytest.mark.parametrize("name", VALUES)
def test_a_value_is_refused_by_its_key(name):
    value, words = VALUES[name]
    for message in (
        refusal(ExpandedJob, JOB | {"steps": value}),
        refusal(ExpandedJob(JOB).set, {"steps": value}),
        refusal(ExpandedJob, JOB | {"sweep": {"steps": [value]}}),
    ):
        assert "steps" in message and words in message


@pytest.mark.parametrize("value", [1, None])
def test_a_deep_key_cannot_be_set(value):
    assert "nested too deeply" in refusal(ExpandedJob(JOB).set, {DEEP_KEY: value})


TEXTS = {
    "lists": ("[" * 5000 + "]" * 5000, "nested too deeply"),
    "tables": ("{a=" * 5000 + "1" + "}" * 5000, "nested too deeply"),
    "key": (f"{{ {DEEP_KEY} = 1 }}", "nested too deeply"),
    "quoted key": ("{" + '"a" . ' * 100_000 + "a = 1 }", "nested too deeply"),
    "number": ("9" * 5000, "digits"),
    "hexadecimal": ("0x" + "f" * 5000, "digits"),
    "date": ("2020-01-01", "use numbers, text"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_value_is_refused_in_a_file_and_in_a_setting(name, tmp_path):
    value, words = TEXTS[name]
    (tmp_path / "job.toml").write_text(f"steps = {value}")
    assert words in refusal(ExpandedJob.load, tmp_path / "job.toml")
    assert words in refusal(lambda: ExpandedJob(JOB).set(dict([parse_setting(f"steps={value}")])))


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", '[sweep]\n"{}" = [1]'])
def test_a_deep_key_is_refused_in_a_file(line, tmp_path):
    (tmp_path / "job.toml").write_text(line.format(DEEP_KEY))
    assert "nested too deeply" in refusal(ExpandedJob.load, tmp_path / "job.toml")


def test_a_file_is_read_whole_or_not_at_all(tmp_path, monkeypatch):
    content = b'model.kind = "cyclic"\nsteps = 12'
    (tmp_path / "job.toml").write_bytes(content)
    monkeypatch.setattr(text, "_LARGEST_FILE", len(content))
    assert ExpandedJob.load(tmp_path / "job.toml").point(0).steps == 12
    monkeypatch.setattr(text, "_LARGEST_FILE", len(content) - 1)
    assert "larger than a job file may be" in refusal(ExpandedJob.load, tmp_path / "job.toml")


def test_a_huge_sweep_is_refused_before_its_values_are_made():
    axis = {"from": 0.1, "to": 1, "count": 10**7, "log": True}
    sweep = {"model.escape": axis, "model.predation": axis}
    assert f"{10**14} points" in refusal(ExpandedJob(JOB).set, {"sweep": sweep, "steps": 1})
    sweep = {f"model.a{k}": [1] for k in range(10_000)}
    assert "10000 axes" in refusal(ExpandedJob, JOB | {"sweep": sweep})


def test_a_sweep_within_the_limit_shows_its_faults_before_its_values_are_made(monkeypatch):
    def sweeping(key, end):
        axis = {"from": 0.1, "to": end, "count": 10**7, "log": True}
        return refusal(ExpandedJob, JOB | {"sweep": {key: axis}})

    monkeypatch.setattr("mpilv.job.swept_points.available_memory", lambda: 10**9)
    assert "did you mean 'escape'" in sweeping("model.escap", 0.5)
    assert "in the sweep at model.escape = 2" in sweeping("model.escape", 2)
    assert "more than 1 GB of memory" in sweeping("model.escape", 0.5)


def test_a_range_reaches_large_numbers_whatever_the_decimal_context():
    with decimal.localcontext(prec=3):
        job = ExpandedJob(JOB | {"sweep": {"steps": {"from": 1, "to": 10**9 + 1, "count": 3}}})
    assert job.axes["steps"].tolist() == [1, 500_000_001, 1_000_000_001]
