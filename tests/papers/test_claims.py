"""The rule that judges a claim, and what a row then says."""

import math

import numpy as np
import pytest
from common.claims import Claim, Verdict
from common.measured import Measured, jackknife
from common.tables import claims_table, plain

AGREES, SMALL, LARGE, FEW = (
    Verdict.AGREES,
    Verdict.SMALL_GAP,
    Verdict.LARGE_GAP,
    Verdict.TOO_FEW_RUNS,
)


def sampled(value, margin):
    return Measured(value, margin / 2, margin, runs=50)


def claim(**keys):
    return Claim(text="period", **keys)


@pytest.mark.parametrize(
    ("published", "ours", "verdict"),
    [
        ("67", sampled(67.4, 0), AGREES),
        ("67", sampled(67.6, 0), SMALL),
        ("67.0", sampled(67.4, 0), SMALL),
        ("≈ 67", sampled(69, 2), AGREES),
        ("67", sampled(70, 2), SMALL),
        ("67", sampled(60, 2), LARGE),
        ("67", sampled(67, 7), FEW),
        ("67", sampled(150, 30), LARGE),
        ("67", Measured(math.inf), LARGE),
        ("67", sampled(67, math.nan), FEW),
        ("67", sampled(math.nan, 1), FEW),
        ("67", None, Verdict.NOT_RUN),
    ],
)
def test_a_number_is_good_to_its_last_digit(published, ours, verdict):
    assert claim(number=published).judge(ours) == verdict


def test_a_published_error_replaces_the_last_digit():
    stated = claim(number="0.40(2)", precision=0.02, source="stated", runs=1)
    assert stated.judge(sampled(0.415, 0.001)) == AGREES
    assert stated.judge(sampled(0.425, 0.001)) == SMALL


def test_a_paper_with_few_runs_has_an_error_of_its_own():
    assert claim(number="67", runs=5000).judge(sampled(70, 2)) == SMALL
    assert claim(number="67", runs=50).judge(sampled(70, 2)) == AGREES


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (sampled(1, 0.5), AGREES),
        (sampled(1.8, 0.5), FEW),
        (sampled(2.2, 0.5), FEW),
        (sampled(2.1, 0.05), SMALL),
        (sampled(3, 0.5), LARGE),
        (sampled(-3, 0.5), LARGE),
        (sampled(1, math.nan), FEW),
    ],
)
def test_a_bound_needs_the_whole_interval(ours, verdict):
    assert claim(above=-2, below=2).judge(ours) == verdict


def test_a_row_has_the_gap_both_errors_and_both_numbers_of_runs():
    claims = {
        "given": claim(number="67", runs=200),
        "not": claim(words="grows", above=0),
        "stated": claim(number="70(3)", precision=3, source="stated"),
    }
    table = plain(claims_table(claims, dict.fromkeys(claims, sampled(71, 2))))
    assert table.splitlines()[2:] == [
        "| period | 67; 200 runs, so ± 0.5 | 71.0 ± 1.0; 50 runs | **small gap**; +4; +6 % |",
        "| period | grows; above 0 | 71.0 ± 1.0; 50 runs | agrees |",
        "| period | 70(3); ± 3, stated | 71.0 ± 1.0; 50 runs | agrees; +1; +1.4 % |",
    ]


def test_errors_carry_through_a_ratio():
    gain = Measured(20, 0.6, 1.2, 9).percent_above(Measured(10, 0.4, 0.8, 5))
    assert (gain.value, gain.error, gain.margin, gain.runs) == pytest.approx((100, 10, 20, 5))
    assert str(gain) == "100 ± 10"


def test_the_jackknife_of_a_mean_is_its_standard_error():
    samples = np.random.default_rng(1).normal(size=12)
    assert jackknife(samples).error == pytest.approx(samples.std(ddof=1) / math.sqrt(12))
