"""Rates that are formulas: reading them, their values and bounds, and what is refused."""

import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpilv.base.errors import InputError
from mpilv.engines.one_per_site import programs
from mpilv.jit.compiling import kernel
from mpilv.job import ExpandedJob
from mpilv.lattice.degrees import degrees_of
from mpilv.models.formula import OPERATIONS, OTHER, OWN, parse_formula
from mpilv.models.formulas.intervals import Interval, interval_of
from mpilv.models.formulas.surroundings import Surroundings
from mpilv.models.formulas.tabulation import Tabulation
from mpilv.models.model import ALONE
from tests.ensembles import rules, with_files
from tests.plain.formulas import Formulas

SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)
FULL = {"A": 0.5, "B": 0.5}
STAR = {"shape": [10_001], "neighbours": {"edges": np.c_[np.zeros(10_000, int), 1:10_001]}}
HOLED = np.zeros((6, 6), int)
HOLED[0, 1] = HOLED[1, 0] = 1


@pytest.fixture
def point_of(tmp_path):
    def point(*lines, lattice=(), initial=(), parameters=(), **keys):
        job = {"lattice": {"shape": [6, 6], **dict(lattice)}, "initial": dict(initial)}
        job |= {"model": rules(*lines, **{"species": "AB", **keys}), "parameters": dict(parameters)}
        return ExpandedJob(with_files(job, tmp_path)).point(0)

    return point


def surroundings_of(point):
    return Surroundings.of(point.model, point.lattice, point.initial)


NAMES = {
    "parameters": {"n": 3, "p": 0.1, "exp": 2, "T": "1/3"},
    "rates": {"birth": 0.5, "a-b": 1, "q": 0.25},
    "species": ["A", "B", "S-1", "f(x)"],
}


@pytest.mark.parametrize(
    ("written", "normal"),
    [
        ("n*p*n( A )+q*q(0)", "0.3 * n(A) + q * q(0)"),
        ("exp(-exp * n(*)) / (3 * T)", "exp(-2 * n(*)) / 1"),
        ("other(p * n(B) + birth + p(A))", "0.1 * other(n(B)) + other(birth) + p(A)"),
        ("1 ≤ n(S-1) < 3", "(1 <= n(S-1)) * (n(S-1) < 3)"),
        ("2 * a-b + n(f(x))", "2 * a-b + n(f(x))"),
        ("birth-q", "birth - q"),
        ("9 - (n(A) - 1) - (-2)^n(B)^0 / (2 * 2)", "9 - (n(A) - 1) - (-2) ^ n(B) ^ 0 / 4"),
        ("(birth)", "birth"),
        ("(n > 2) * p", "0.1"),
    ],
)
def test_a_formula_has_a_normal_form_with_numbers_for_parameters(point_of, written, normal):
    model = point_of(f"A + B -> A + A @ {written}", **NAMES).model
    assert model.table()["rules"] == [f"A + B -> A + A @ {normal}"]
    assert point_of(*model.table()["rules"], **NAMES).model == model


@pytest.mark.parametrize(
    ("rate", "fault"),
    [
        ("n(C)", "counts the unknown species 'C'; use one of: A, B, 0, *"),
        ("n(A + B)", "count one state at a time"),
        ("n((A))", "n takes one state, as in n(A)"),
        ("2 * A", "write n(A), q(A) or p(A)"),
        ("A", "write n(A), q(A) or p(A)"),
        ("2 n(A)", "a product needs a *"),
        ("n(A) > 1 and n(B) > 2", "write (a > 1) * (b > 2)"),
        ("n(A) > 1 or n(B) > 2", "write max(a > 1, b > 2)"),
        ("other(n(A))", "only a rule of two sites"),
        ("other(other(n(A)))", "other(…) within other(…)"),
        ("sin(n(A))", "there are sqrt, exp, log, abs, round, min, max, n, q, p, other"),
        ("__import__('os') * n(A)", "'__import__' is not a function"),
        ("n(A) / (1 - 1) + 1 / 0", "divides by zero"),
        ("n(A) + " * 200 + "1", "longer than 1000"),
        ("1 - n(A) / 3", "is -0.333333 where n(A) = 4; a rate must be from 0 to 1e+06"),
        ("(n(A) - 1) * (n(A) - 3)", "is -1 where n(A) = 2"),
        ("1 / abs(n(A) - 3)", "is undefined where n(A) = 3"),
        ("1 / (1 + 1 / n(0))", "is undefined where n(0) = 0"),
        ("max(0, log(q(B)))", "is undefined where q(B) = 0"),
        ("exp(4 * n(A))", "is 8.88611e+06 where n(A) = 4"),
        ("p(A) + 2.5 - n(B)", "is out of range where n(B) = 4"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_formula_is_refused_with_its_rule(point_of, rate, fault):
    with pytest.raises(InputError, match=f'^model.rules has "A -> 0 @ .*{re.escape(fault)}'):
        point_of(f"A -> 0 @ {rate}")


def test_a_parameter_before_a_bracket_is_told_from_a_count(point_of):
    with pytest.raises(InputError, match=re.escape("for a product, write p * (…)")):
        point_of("A -> 0 @ p (1 - p)", **NAMES)


def test_a_count_in_a_named_rate_is_sent_to_its_rule(point_of):
    with pytest.raises(InputError, match=re.escape("n(…) can stand only after the @")):
        point_of("A -> 0 @ death", rates={"death": "0.1 * n(A)"})


# A rule, where it is fine, and where it is refused.
ONLY_SOMETIMES = {
    "a partner is a neighbour": ("A + B -> A + A @ 1 / n(B)", {}, {"lattice": {"jumps": 0.1}}),
    "and so is the site to it": (
        "A + B -> A + A @ 1 / other(n(A))",
        {},
        {"lattice": {"neighbours": {"offsets": [[0, 1]]}}},
    ),
    "a full lattice stays so": ("A -> B @ 1 / (n(A) + n(B))", {"initial": FULL}, {}),
    "more neighbours": ("A -> B @ 4 - n(A)", {}, {"lattice": {"neighbours": "moore"}}),
    "a corner": ("A -> B @ n(*) - 3", {}, {"lattice": {"borders": "wall"}}),
    "a lone site": (
        "A -> B @ 1 / n(*)",
        {"lattice": {"blocked": HOLED}},
        {"lattice": {"blocked": HOLED, "borders": "wall"}},
    ),
    "one count of a hub": ("A -> B @ 1 / abs(n(A) - 7777)", {}, {"lattice": STAR}),
    "a season": (
        "A -> B @ 4 * r - n(A)",
        {"rates": {"r": {"low": 1, "high": 2, "period": 2}}},
        {"rates": {"r": {"low": 0.9, "high": 2, "period": 2}}},
    ),
    "rates in step": (
        "A -> B @ r - s",
        {"rates": {"r": [[1, 1], [1, 3]], "s": [[1, 0], [1, 2]]}},
        {"rates": {"r": [[1, 1], [1, 3]], "s": [[2, 0], [1, 2]]}},
    ),
    "the partner's class": (
        "A + B -> A + A @ 1 + r - other(r)",
        {"rates": {"r": {"inside": 1, "outside": 2}}},
        {"rates": {"r": {"inside": 1, "outside": 3}}},
    ),
    "a map's open sites": (
        "A -> B @ n(A) / r",
        {"rates": {"r": {"file": 1.0 - HOLED}}, "lattice": {"blocked": HOLED}},
        {"rates": {"r": {"file": 1.0 - HOLED}}},
    ),
}


@pytest.mark.parametrize("name", ONLY_SOMETIMES)
def test_only_what_can_occur_is_refused(point_of, name):
    rule, fine, faulty = ONLY_SOMETIMES[name]
    point_of(rule, **fine)
    with pytest.raises(InputError, match=r"whose rate is .* where"):
        point_of(rule, **faulty)


def test_rounding_makes_nothing_negative_and_decides_no_comparison(point_of):
    point_of("A -> 0 @ 1 - q(A) - q(B) - q(0)", lattice={"neighbours": {"radius": 3}})
    formula = parse_formula("(0.1 * n(A) == 0.3) + (n(A)^2 >= 9) + round(n(A) / 6)", "0A", {})
    assert formula.value({formula.variables[0]: 3}) == 3


@pytest.mark.parametrize(
    ("rule", "lattice", "greatest"),
    [
        ("A + B -> A + A @ 1 / n(B)", {}, 1),
        ("A + B -> A + A @ n(A)", {}, 3),
        ("A + B -> A + A @ q(A) * q(0)", {}, 1 / 8),
        ("A + B -> A + A @ p(A) * p(0)", {}, 17 * 18 / 36**2),
        ("A + B -> A + A @ 1 / p(A)", {}, 36),
        ("A + B -> A + A @ n(*) / other(n(*))", STAR, 10_000),
        ("A + B -> A + A @ 3 * q(B) / (3 * q(B) + q(A))", STAR, 1),
    ],
)
def test_the_greatest_rate_is_found(point_of, rule, lattice, greatest):
    found = surroundings_of(point_of(rule, lattice=lattice)).greatest_by_pair()[1, 2]
    assert greatest * (1 - 1e-12) <= found <= greatest * (1.2 if lattice else 1 + 1e-12)


def test_the_heat_bath_of_ten_states_takes_one_pick_for_each_site(point_of):
    """Its rates add up to less than 1, which intervals alone are far from showing."""
    states = "ABCDEFGHIJ"
    weights = " + ".join(f"exp(2 * n({state}))" for state in states)
    lines = (f"* -> {state} @ exp(2 * n({state})) / ({weights})" for state in states)
    point = point_of(*lines, species=states, lattice={"neighbours": "moore"}, initial={"A": 1})
    assert 0.999 < surroundings_of(point).greatest_by_pair().max() <= 1


LATTICES = {
    "torus": {},
    "walls": {"borders": "wall", "neighbours": "moore"},
    "holes": {"borders": ["wall", "periodic"], "blocked": HOLED},
    "one way": {"borders": "wall", "neighbours": {"offsets": [[0, 1], [2, 1]]}},
    "network": {"shape": [36], "neighbours": {"edges": np.c_[[0, 0, 0, 1], [1, 2, 3, 2]]}},
    "well mixed": {"neighbours": "all", "blocked": HOLED},
}


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("rate", ["q(A) + 7 * other(n(B))", "n(A) * n(B) + n(0) + n(*) / 9"])
def test_a_table_has_the_literal_value_at_each_site(point_of, name, full, rate):
    point = point_of(
        f"A + * -> B + * @ {rate}", lattice=LATTICES[name], initial=FULL if full else {}
    )
    literal = Formulas(point.lattice.shape, LATTICES[name], {"species": "AB"})
    assert degrees_of(point.lattice) == tuple(
        sorted({len(literal.around[k]) for k in literal.open})
    )
    formula, state = point.model.formulas()[0], np.random.default_rng(1).integers(full, 3, 36)
    table = Tabulation(surroundings_of(point), [formula])
    rates = {second: table.rates(formula, 1, second)[0] for second in range(full, 3)}
    state[0], weights = 1, table.weights
    for site in (site for site in literal.open if state[site] == 1):
        for partner in literal.around[site]:
            seen = zip((OWN, OTHER), (site, partner), strict=True)
            entry = sum(weights[place, state[literal.around[at]]].sum() for place, at in seen)
            expected = literal.value(rate, state, site, partner, None)
            assert rates[state[partner]][entry] == pytest.approx(expected, rel=1e-13)


def test_glaubers_rule_has_five_entries(point_of):
    point = point_of("A -> B @ 1 / (1 + exp(n(A) - n(B)))", initial=FULL)
    table, formula = (
        Tabulation(surroundings_of(point), point.model.formulas()),
        *point.model.formulas(),
    )
    expected = [1 / (1 + math.exp(2 * count - 4)) for count in range(5)]
    assert table.rates(formula, 1, ALONE)[0] == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("name", "exact", "values", "error"),
    [
        ("exp", math.exp, [np.linspace(-706, 709, 4001)], 5e-16),
        ("log", math.log, [np.geomspace(1e-300, 1e300, 4000)], 1e-13),
        ("^", math.pow, [np.arange(-20.0, 20), np.arange(40.0) % 7], 1e-13),
        ("^", math.pow, [np.linspace(0.01, 30, 99), np.linspace(-5, 5, 99)], 1e-13),
    ],
)
def test_the_functions_are_accurate(name, exact, values, error):
    np.testing.assert_allclose(OPERATIONS[name](*values), list(map(exact, *values)), rtol=error)


SIGNS = ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="]
TEXTS = st.recursive(
    st.sampled_from(
        ["n(A)", "n(B)", "n(A)", "(n(B) - 2)", "0", "0.5", "2", "3", "exp(400 * n(A))"]
    ),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(SIGNS), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds(
            "{}({})".format, st.sampled_from([*["exp", "log", "sqrt", "abs", "round"], "-"]), inner
        )
    ),
    max_leaves=6,
)


def read(text):
    """With both variables, and their values at all points of a grid."""
    try:
        formula = parse_formula(f"0 * (n(A) + n(B)) + {text}", "0AB", {})
    except ValueError:  # Some constant in it is undefined.
        return read("n(A)")
    return formula, np.array(list(itertools.product(range(5), repeat=2)), float)


@SEEDED
@given(TEXTS, st.lists(st.integers(0, 4), min_size=4, max_size=4))
def test_an_interval_holds_every_value(text, ends):
    (formula, grid), ranges = read(text), np.sort(np.reshape(ends, (2, 2))).astype(float)
    inside = grid[((ranges[:, 0] <= grid) & (grid <= ranges[:, 1])).all(axis=1)]
    values = formula.value(dict(zip(formula.variables, inside.T, strict=True)))
    bounds = {v: Interval(*each) for v, each in zip(formula.variables, ranges, strict=True)}
    low, high, doubt = interval_of(formula, bounds)
    defined = values[~np.isnan(values)]
    assert doubt or len(defined) == len(values)
    assert ((low <= defined) | np.isclose(low, defined, 1e-12, 0)).all()
    assert ((defined <= high) | np.isclose(high, defined, 1e-12, 0)).all()


@kernel
def run_program(every, slots):
    return programs.run(every, 0, slots)


def test_a_program_gives_the_bits_of_a_table(point_of):
    surroundings = surroundings_of(point_of("A -> 0 @ 1"))

    @SEEDED
    @given(TEXTS)
    def agree(text):
        formula, grid = read(text)
        every = programs.Assembler(surroundings, [formula]).programs
        found = [run_program(every, np.r_[0, counts, every.blank[3:]]) for counts in grid]
        expected = formula.value(dict(zip(formula.variables, grid.T, strict=True)))
        np.testing.assert_array_equal(found, expected)

    agree()
