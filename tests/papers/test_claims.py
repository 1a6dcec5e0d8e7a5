"""The rule that judges a claim, and the page that shows the verdicts."""

import math

import pytest
from common import page
from common.claims import AGREES, DIFFERS, UNDECIDED, Measured, equals, within
from common.study import Study
from PIL import Image


def sampled(value, margin):
    return Measured(value, margin / 2, margin, runs=50)


@pytest.mark.parametrize(
    ("published", "ours", "verdict"),
    [
        ("67", sampled(67.4, 0), AGREES),
        ("67", sampled(67.6, 0), DIFFERS),
        ("67.0", sampled(67.4, 0), DIFFERS),
        ("67", sampled(69, 2), AGREES),
        ("67", sampled(70, 2), DIFFERS),
        ("67", sampled(67, 30), UNDECIDED),
        ("67", sampled(150, 30), DIFFERS),
        ("67", sampled(67, math.nan), UNDECIDED),
        ("67", sampled(math.nan, 1), UNDECIDED),
    ],
)
def test_a_number_is_good_to_its_last_digit(published, ours, verdict):
    assert equals("period", published, ours).verdict == verdict


def test_a_published_error_replaces_the_last_digit():
    assert equals("α_c", "0.40(2)", sampled(0.415, 0), error=0.02).verdict == AGREES
    assert equals("α_c", "0.40(2)", sampled(0.425, 0), error=0.02).verdict == DIFFERS


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (sampled(1, 0.5), AGREES),
        (sampled(1.8, 0.5), UNDECIDED),
        (sampled(3, 0.5), DIFFERS),
        (sampled(-3, 0.5), DIFFERS),
        (sampled(1, math.nan), UNDECIDED),
    ],
)
def test_a_bound_needs_the_whole_interval(ours, verdict):
    assert within("change", "below 2", ours, -2, 2).verdict == verdict


def test_errors_carry_through_a_ratio():
    gain = Measured(20, 0.6, 1.2, 9).percent_above(Measured(10, 0.4, 0.8, 5))
    assert (gain.value, gain.error, gain.margin, gain.runs) == pytest.approx((100, 10, 20, 5))
    assert str(gain) == "100 ± 10"


def test_only_the_papers_own_part_of_the_page_is_rewritten(tmp_path):
    study = Study("mine", "gallery", tmp_path)
    with study.figure(3, "A line.") as (ax,):
        ax.plot([0, 1])
    parts = ("other claims", "mine claims", "mine figures")
    path = tmp_path / "papers.md"
    path.write_text("".join(f"<!-- {part} -->\nold {part}\n<!-- end -->\n" for part in parts))
    page.update(study, [equals("period", "67", sampled(70, 2))], path)
    text = path.read_text(encoding="utf-8")
    assert "old other claims" in text
    assert "old mine" not in text
    assert "| period | 67 | 70.0 ± 1.0 | 50 | **differs** |" in text
    assert "Fig. 3. A line.\n\n![fig03](gallery/mine/fig03.png)" in text
    assert Image.open(tmp_path / "gallery/mine/fig03.png").mode == "P"
