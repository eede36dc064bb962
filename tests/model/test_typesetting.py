import re
from xml.etree import ElementTree

import jax.numpy as jnp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfish as jf
from jaxfish.examples import names_of
from jaxfish.model.functions import FUNCTIONS
from jaxfish.model.typesetting import as_html, equations_as_latex
from jaxfish.symbols import as_latex, as_unicode


def definition(formula, **more):
    parameters = {name: {"value": 1} for name in ("a", "b", "tau", "price")}
    about = {"name": "m", "description": "", "citation": "", "outputs": {}} | more
    return about | {
        "states": {"x": {"initial": 1}},
        "parameters": parameters,
        "equations": {"x": formula},
    }


def formulas(page):
    return [ElementTree.fromstring(x) for x in re.findall("<math.*?</math>", page)]


@pytest.mark.parametrize(
    ("name", "latex", "unicode"),
    [
        ("tau", r"\tau", "\u03c4"),
        ("\u03c4", r"\tau", "\u03c4"),
        ("lam1", r"\lambda_{1}", "\u03bb\u2081"),
        ("Delta_12", r"\Delta_{12}", "\u0394\u2081\u2082"),
        ("K_max", r"K_{\mathrm{max}}", "K_max"),
        ("price", None, "price"),
        ("beta_", None, "beta_"),
        ("x}$", None, "x}$"),
    ],
)
def test_symbols(name, latex, unicode):
    assert (as_latex(name), as_unicode(name)) == (latex, unicode)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a - (b - x)", "a - (b - x)"),
        ("a*(b + x)/tau", r"\frac{a (b + x)}{\tau}"),
        ("-x^2", "-x^{2}"),
        ("(-x)^2", "(-x)^{2}"),
        ("(a^b)^x", "(a^{b})^{x}"),
        ("(a/b)^x", r"(\frac{a}{b})^{x}"),
        ("a*-b + -x", "a (-b) + (-x)"),
        ("2*3*x", r"2 \cdot 3 x"),
        ("price*x*1e-8", r"\mathrm{price} \cdot x \cdot 1 \times 10^{-8}"),
        ("delay(x, a + b)", "x(t - (a + b))"),
        ("(x >= a)*sqrt(pi)", r"[x \ge a] \sqrt{\pi}"),
    ],
)
def test_brackets_keep_the_meaning(formula, expected):
    def plain(latex):
        return re.sub(r"\\left|\\right|\\,|[{} ]", "", latex)

    right = equations_as_latex(definition(formula)).splitlines()[1].partition("&=")[2]
    assert plain(right) == plain(expected)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.recursive(
        st.sampled_from(["x", "tau", "price", "2", "1e-9", "t"]),
        lambda inner: (
            st.builds("({}{}{})".format, inner, st.sampled_from([*"+-*/^<", "!="]), inner)
            | st.builds(
                lambda name, x: f"{name}({','.join([x] * FUNCTIONS[name].arity)})",
                st.sampled_from(sorted(FUNCTIONS)),
                inner,
            )
        ),
        max_leaves=4,
    )
)
def test_any_formula_is_well_formed(formula):
    _, right = formulas(as_html(definition(formula)))
    assert not {"\\", "{", "}"} & set("".join(right.itertext()))


@pytest.mark.parametrize("name", [*jf.models(), *names_of("model")])
def test_every_example_is_typeset(name):
    model = jf.load_model(name)
    assert len(formulas(model._repr_html_())) >= 2 * (len(model.states) + len(model.outputs))
    assert "Python code" not in model._repr_latex_()


def test_a_users_text_stays_text():
    text = r"<script>$\input{x}$"
    states = {"x": {"initial": 1, "meaning": text}}
    model = jf.Model(lambda u, p: {"x": -u.x}, states, name=text, description=text, citation=text)
    assert model._repr_html_().count("&lt;script&gt;") == 4
    assert "<script" not in model._repr_html_()
    assert "input" not in model._repr_latex_()


def test_what_cannot_be_typeset_is_still_shown():
    opaque = jf.Model(lambda u, p: {"x": jnp.sum(jnp.arange(3) * u.x)}, {"x": 1})
    assert r"\text{(Python code)}" in opaque._repr_latex_()
    for formula in ("x" + "/x" * 300, "x" + "+x" * 5000):
        assert equations_as_latex(definition(formula)) is None
        assert formula in as_html(definition(formula))
