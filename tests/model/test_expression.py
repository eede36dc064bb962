import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfish as jf
from jaxfish.model.expression import parse

pytestmark = pytest.mark.usefixtures("x64")
VALUES = {"x": np.float64(3), "lambda": np.float64(2), "E": np.float64(5), "τ": np.float64(7)}
SEEDED = settings(max_examples=200, deadline=None, derandomize=True, database=None)


def value(text):
    return float(parse(text, VALUES, "equation x")(VALUES))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1*x", 1.5),
        ("x - 1 - 1", 1),
        ("12/x/2", 2),
        ("(-x)^3", -27),
        ("lambda*E + τ", 17),
        ("1e1*E + .5 + 2.", 52.5),
        ("max(x, min(E, 4))", 4),
        ("ln(exp(x)) + heav(0)", 4),
        ("cos(pi)", -1),
        ("E \u2212 2\u00d7x", -1),
        ("1/0", math.inf),
        ("+".join("x" * 5000), 15000),
    ],
    ids=lambda x: str(x)[:20],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x*lamda", r"equation x, column 3: unknown name 'lamda'; did you mean 'lambda'\?"),
        ("x*e", "did you mean 'E'"),
        ("exq(x)", "unknown function 'exq'; did you mean 'exp'"),
        ("x(1 - x)", r"to multiply, write x\*\("),
        ("2 x", "column 3: an operator such as . is missing"),
        ("(x + 1", r"'\)' is missing"),
        ("x + 1)", r"column 6: unexpected '\)'"),
        ("x +", "found the end"),
        ("", "found the end"),
        ("0,5*x", "unexpected ','"),
        ("max(x)", "takes 2 arguments, not 1"),
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.'"),
        ("(" * 101 + "x" + ")" * 101, "deeper than the limit of 100"),
        ("exp(" * 4000, "deeper than the limit"),
        ("-" * 5000 + "x", "deeper than the limit"),
        ("x+" * 20_000, "longer than the limit"),
    ],
    ids=lambda x: str(x)[:20],
)
def test_mistakes(text, message):
    with pytest.raises(jf.JaxfishError, match=message):
        value(text)


def test_the_place_is_pointed_at():
    with pytest.raises(jf.JaxfishError) as caught:
        value("x*(1 - y)")
    assert str(caught.value).splitlines()[1:] == ["    x*(1 - y)", "           ^"]


def combined(operands):
    def join(left, symbol, right):
        with np.errstate(all="ignore"):
            results = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
            return f"({left[0]}){symbol}({right[0]})", results[symbol](left[1], right[1])

    return st.builds(join, operands, st.sampled_from("+-*/"), operands)


TREES = st.recursive(st.sampled_from([*VALUES.items(), ("0.25", 0.25)]), combined, max_leaves=12)


@SEEDED
@given(TREES)
def test_a_formula_keeps_its_value_when_traced_and_printed(tree):
    text, expected = tree
    np.testing.assert_equal(value(text), expected)
    if np.isfinite(expected):
        expression = parse(text, VALUES, "")

        def field(u, p):
            return {"u": expression({name: p[name] for name in VALUES})}

        printed = jf.Model(field, {"u": 1}, VALUES).to_dict()["equations"]["u"]
        if "inf" not in printed:
            np.testing.assert_equal(value(printed), expected)


@SEEDED
@given(st.lists(st.sampled_from([*"xE19.e+-*/^(), _'²٣", "exp", "max", "**"])).map("".join))
def test_any_text_gives_a_number_or_our_error(text):
    with contextlib.suppress(jf.JaxfishError):
        assert isinstance(value(text), float)
