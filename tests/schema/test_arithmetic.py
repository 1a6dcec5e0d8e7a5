"""The parser of arithmetic, against values worked out by hand and by `fractions`."""

import decimal
import math
import operator
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpilv import InputError
from mpilv.schema.parameters import Parameters, evaluated
from mpilv.schema.tables import number, whole

PARAMETERS = Parameters({"N": "L^2", "L": 64, "M": 3e-4, "σ_1": 0.1, "third": "1/3"})
SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)


def value_of(text, parameters=PARAMETERS):
    with parameters.active():
        return evaluated(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 * 3", 0.3),
        ("σ_1 + 0.2", 0.3),
        ("M * N / 2", 0.6144),
        ("1 + 2 * 3 ^ 2", 19),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-2", 0.25),
        ("(1 + 2) * -(3)", -9),
        ("1 − 2 × 3", -5),
        (" .5 + 5. + 1_000 + 1E1\n", 1015.5),
        ("3 * third - 1", 0),
        ("2^100 + 1", 2**100 + 1),
        ("0^0 + 0^0.5 + 0e999999999", 1),
        ("sqrt(N)", 64),
        ("sqrt(1/9) - third", 0),
        ("sqrt(2)", math.sqrt(2)),
        ("sqrt(2)^2", 2),
        ("8^third", 2),
        ("L^1.5", 512),
        ("(1 + 1e-6)^1e6", 2.7182804693193767),
        ("round(2.5) + 10 * round(-0.5) + 100 * round(L / 10)", 593),
        ("round(sqrt(3)^2 / 2)", 2),
        ("min(L, 3, 5) + max(1, 2.5)", 5.5),
        ("exp(1)", math.e),
        ("exp(0) + exp(-1e300) + log(1) + log(sqrt(2)^2 / 2)", 1),
        ("log(2)", 0.6931471805599453),
        ("log(exp(3)) + log(1000) / log(10)", 6),
        ("abs(-2.5) + abs(1e−1)", 2.6),
        ("(1 < 2) + 2 * (2 < 2) + 4 * (2 <= 2) + 8 * (3 > 2) + 16 * (1 >= 2) + 32 * (1 ≠ 2)", 45),
        ("0.1 * 3 == 0.3", 1),
        ("sqrt(2)^2 != 2", 0),
        ("1 + 1 < 3 - 2", 0),
        ("(3 > 2 > 1) + 2 * (1 < L < 3) + 4 * (0 ≤ M < third < 1) + max(1 < 0, -1)", 5),
        ("+".join(["1"] * 500), 500),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, value):
    with decimal.localcontext(prec=3, rounding=decimal.ROUND_DOWN):
        found = value_of(text)
    assert found == value and type(found) is type(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('true')", "'__import__' is not a function"),
        ("L.real", r"it has '\.' where"),
        ("[L][0]", r"it has '\[' where"),
        ("1 if L else 2", "it has 'if' where"),
        ("l + 1", "'l' is not a parameter; did you mean 'L'"),
        ("2 L", "it has 'L' where"),
        ("L ** 2", r"write a power with \^"),
        ("0,5", "with a point"),
        ("", "it ends where a number"),
        ("(1", r"it ends where '\)'"),
        ("1 / (L - 64)", "divides by zero"),
        ("0^-1", "divides by zero"),
        ("9^9^9^9", "power above"),
        ("10^999999", "not between 1e-307 and 1e307"),
        ("0.1^999999", "not between"),
        ("1e300 * 1e300", "not between"),
        ("1e999999999", "not between"),
        ("1e-999999999", "not between"),
        ("sqrt(-1)", "root of a negative"),
        ("(-8)^third", "root of a negative"),
        ("log(0)", "logarithm of 0 or less"),
        ("exp(1000)", "not between"),
        ("exp(1e300)", "not between"),
        ("L = 64", "compare with =="),
        ("0 < (" * 30 + "1" + ") < 2" * 30, "too many chains"),
        ("round(1, 2)", "takes one value"),
        ("min(1)", "two values or more"),
        ("(" * 400 + "1" + ")" * 400, "nested more than 32"),
        ("-" * 900 + "1", "nested more than 32"),
        ("1^" * 400 + "1", "more than 32 powers"),
        ("1+" * 500 + "1", "longer than 1000"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, words):
    with pytest.raises(ValueError, match=words):
        value_of(text)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"a": "b", "b": "c", "c": "a + 1"}, r"parameters\.a depends on itself.*a -> b -> c -> a"),
        ({"a": "a"}, r"parameters\.a depends on itself"),
        ({"a": "b", "b": "1/0"}, r"parameters\.b cannot be '1/0'"),
        ({"a": "x"}, r"parameters\.a cannot be 'x'"),
        ({"a": [1, 2]}, "sweep it"),
        ({"a": True}, "must be a number"),
        ({"a": math.inf}, "finite"),
        ({"a-b": 1}, "letters, digits and _"),
        ({"min": 1}, "rename it"),
        ({"Inf": 1}, "rename it"),
        ({f"p{k}": 1 for k in range(201)}, "200 names"),
        ({"p0": 2} | {f"p{k + 1}": f"p{k} * p{k}" for k in range(50)}, r"parameters\.p10 cannot"),
        (3, "must be a table"),
    ],
)
def test_bad_parameters_are_named(table, words):
    with pytest.raises(InputError, match=words):
        Parameters(table)


def test_a_parameter_may_have_the_name_of_a_function():
    named = Parameters({"exp": 2, "log": "exp(0) + exp", "abs": "abs(-log)"})
    assert value_of("abs * exp", named) == 6


def test_a_long_chain_of_parameters_stays_small():
    chain = {f"p{k + 1}": f"p{k} * (1 - p{k}) * 2.5" for k in range(199)}
    assert value_of("p199", Parameters(chain | {"p0": 0.1})) == 0.6


def test_text_is_a_number_only_within_a_job():
    with PARAMETERS.active():
        assert (whole("L / 2"), number("L")) == (32, 64)
        with pytest.raises(ValueError, match="whole number"):
            whole("2^60 + 0.5")  # The nearest float is whole.
    with pytest.raises(ValueError, match="without quotes"):
        whole("32")


def joined(left, sign, right):
    """Text, value and binding strength, with only the brackets that precedence needs."""
    strength = 1 if sign in "+-" else 2
    first = left[0] if left[2] >= strength else f"({left[0]})"
    second = right[0] if right[2] > strength else f"({right[0]})"
    function = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
    undefined = None in (left[1], right[1]) or (sign == "/" and not right[1])
    return (
        f"{first}{sign} {second}",
        None if undefined else function[sign](left[1], right[1]),
        strength,
    )


def raised(base, exponent):
    undefined = base[1] is None or (exponent < 0 and not base[1])
    return f"-({base[0]})^{exponent}", None if undefined else -(base[1] ** exponent), 3


atoms = st.decimals(0, 99, places=2).map(lambda d: (str(d), Fraction(d), 3)) | st.sampled_from(
    [("L", Fraction(64), 3), ("M", Fraction(3, 10_000), 3), ("third", Fraction(1, 3), 3)]
)
formulas = st.recursive(
    atoms,
    lambda inner: (
        st.builds(joined, inner, st.sampled_from("+-*/"), inner)
        | st.builds(raised, inner, st.integers(-1, 2))
    ),
    max_leaves=8,
)


@SEEDED
@given(formulas)
def test_any_formula_has_its_exact_value(formula):
    text, exact, _ = formula
    if exact is None:
        with pytest.raises(ValueError, match="divides by zero"):
            value_of(text)
    else:
        assert float(value_of(text)) == float(exact)


OPERANDS = ["0", "-1", ".5", "7", "1e300", "1e-300", "999999", "L", "third", "sqrt(2)", "(-M)"]
PIECES = [
    *OPERANDS,
    *"+-*/^(),._e ",
    "min(",
    "round(",
    "exp(",
    "log(",
    "<",
    "==",
    "²",
    "٣",
    "'",
    "\0",
    "lambda",
]
links = st.tuples(st.sampled_from("^*/+-"), st.sampled_from(OPERANDS)).map("".join)
TEXTS = {
    "characters": st.text(),
    "tokens": st.lists(st.sampled_from(PIECES)).map("".join),
    "extreme values": st.lists(links, min_size=2).map(lambda chain: "".join(["3", *chain])),
}


@pytest.mark.parametrize("kind", TEXTS)
@SEEDED
@given(st.data())
def test_any_text_is_a_finite_number_or_refused_in_a_line(kind, data):
    text = data.draw(TEXTS[kind])
    try:
        assert math.isfinite(value_of(text))
    except ValueError as error:
        assert str(error).startswith("cannot be ") and "\n" not in str(error)
