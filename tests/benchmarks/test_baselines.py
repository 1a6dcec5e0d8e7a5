"""The C baselines simulate what mpilv does. Runs are short, so a wrong clock would show."""

import shutil

import pytest

from benchmarks import rare, speeds
from benchmarks.baselines import check_agreement, simulated_in_c
from benchmarks.speeds import UP, Case
from tests.support import needs

pytestmark = pytest.mark.long

# Over three standard errors. The densities of `cyclic` are precise, and move little with its rate.
TOLERANCES = {"cyclic": 0.006}
FEW_PREDATORS = {"A": 2, "B": 10}
# Each with an option of the baseline that is a little off.
CASES = [
    (Case("cyclic", speeds.CYCLIC, "sequential", 1500, 3, "cyclic"), "predation=0.65"),
    (Case("seasonal", speeds.SEASONAL, "sequential", 800, 12, "seasonal"), "death=0.11"),
    (Case("exclusion", speeds.EXCLUSION, "sequential", 800, 20, "exclusion"), "death=0.22"),
    (Case("traits", speeds.VARIED_TRAITS, "sequential", 500, 12, "traits"), "death=0.55"),
    (Case("glauber", speeds.GLAUBER, "sequential", 512, 20, "glauber", UP), "T=2.2"),
    (Case("automaton", speeds.GLAUBER, "synchronous", 500, 20, "automaton", UP), "T=2.2"),
    (Case("vector", speeds.GLAUBER, "synchronous", 500, 20, "automaton vector=1", UP), "T=2.2"),
    (Case("events", speeds.PREDATION, "events", 200, 2, "events", FEW_PREDATORS), "A=2.2"),
]


@pytest.fixture(autouse=True)
def gcc():
    needs(shutil.which("gcc"), "needs gcc for the baselines")


@pytest.mark.parametrize(("case", "fault"), CASES, ids=[case.name for case, _ in CASES])
def test_a_baseline_agrees_with_mpilv_and_a_changed_one_does_not(case, fault):
    tolerance = TOLERANCES.get(case.name, 0.02)
    ours, _ = case.beside_baseline(tolerance)
    with pytest.raises(ValueError, match="disagree"):
        check_agreement(ours, simulated_in_c(f"{case.baseline} {fault}", case.table), tolerance)


def test_the_weighted_ensembles_find_one_lifetime():
    table = rare.contact(5, 60, 20)
    ours, plain, _ = rare.beside_baseline(table)
    assert max(ours.error, plain.error) < 0.06 * ours.lifetime
    with pytest.raises(ValueError, match="disagree"):
        rare.beside_baseline(table, "rare birth=2.64")
