"""What many tests share."""

import json
import math
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfish as jf
from jaxfish.model.expression import parse

ROOT = Path(__file__).parent.parent
CLASSICS = ROOT / "tests/reference/classics"
AWKWARD = ROOT / "tests/reference/awkward"
FISHERIES = json.loads((ROOT / "tests/reference/fisheries.json").read_text())
SIGNED = {"initial": 1.0, "min": -math.inf}


def model(equations, states=None, **parameters):
    """A model from formulas. States start at 1 and are not negative, unless told otherwise."""
    states = dict.fromkeys(equations, 1.0) | (states or {})
    names = [*states, *parameters]
    parsed = {name: parse(text, names, name) for name, text in equations.items()}

    def field(u, p):
        values = dict(zip(names, [*u, *p], strict=True))
        return {name: expression(values) for name, expression in parsed.items()}

    return jf.Model(field, states, parameters)


def words(codes):
    return jf.labels(codes).to_numpy()


def points(result):
    """The states of one cell's equilibria, in order, with the slots that hold them."""
    state = result.state.to_numpy()
    slots = np.flatnonzero(~np.isnan(state[:, 0]))
    slots = sorted(slots, key=lambda k: [float(f"{x:.6e}") for x in state[k]])
    return state[slots], slots


def assert_equilibria(result, expected, rtol=1e-8, atol=0.0):
    """`expected` is a list of (state, kind)."""
    state, slots = points(result)
    expected = sorted(expected, key=lambda pair: [float(f"{x:.6e}") for x in pair[0]])
    assert words(result.kind)[slots].tolist() == [kind for _, kind in expected], state
    if expected:
        np.testing.assert_allclose(state, [x for x, _ in expected], rtol=rtol, atol=atol)


def assert_cells_match_points(system, result, count, seed=0):
    """Random cells of a scan hold what `equilibria` finds at their parameters alone."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        cell = result.isel(
            {axis: random.integers(result.sizes[axis]) for axis in result.regime.dims}
        )
        alone = jf.equilibria(system.set(**{a: float(cell[a]) for a in result.regime.dims}))
        state, slots = points(alone)
        assert_equilibria(cell, list(zip(state, words(alone.kind)[slots], strict=True)), atol=1e-13)
        for name in ("regime", "status"):
            assert words(cell[name]) == words(alone[name])
        ours, theirs = cell.abscissa[points(cell)[1]], alone.abscissa[slots]
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def fishery(equations, outputs, states=None, **parameters):
    """As `model`, with outputs."""
    plain = model(equations, states, **parameters)
    names = [*plain.states, *parameters]
    parsed = {name: parse(text, names, name) for name, text in (equations | outputs).items()}

    def part(wanted):
        return lambda u, p: {k: parsed[k](dict(zip(names, [*u, *p], strict=True))) for k in wanted}

    return jf.Model(part(equations), plain.to_dict()["states"], parameters, outputs=part(outputs))


def notes(result):
    return " | ".join(json.loads(result.attrs["notes"]))


# Their optima have closed forms. They are shared, so that each is compiled once.
QUOTA = fishery(
    {"x": "r*x*(1 - x/K) - H"},
    {"harvest": "H", "rent": "(2 - c/x)*H"},
    {"x": 80},
    r=1,
    K=100,
    H=0,
    c=0,
)
GORDON = fishery(
    {"x": "r*x*(1 - x/K) - q*E*x"},
    {"harvest": "q*E*x", "rent": "(p*q*x - c)*E"},
    {"x": 80},
    **{"r": 1, "K": 100, "q": 0.1, "E": 2, "p": 5, "c": 10},
)
EASY = jf.load_model("modified_logistic").set(r=4, k=1, alpha=2, q=1, p=4, c=1, tau=2.5, x=0.5, E=1)


@cache
def classic(name):
    """A classical problem, and its reference values."""
    return jf.load_model(CLASSICS / f"{name}.toml"), json.loads(
        (CLASSICS / f"{name}.json").read_text()
    )


@cache
def awkward(name):
    """A small model of a kind on which solvers go wrong."""
    return jf.load_model(next(AWKWARD.glob(f"{name}.*")))


def classic_runs(key=None):
    """Those that have something under `key`."""
    names = sorted(path.stem for path in CLASSICS.glob("*.json"))
    runs = [(name, run) for name in names for run in classic(name)[1]["runs"]]
    return [
        pytest.param(n, r, id=f"{n}-{r['parameter']}-{r['set']}")
        for n, r in runs
        if not key or r[key]
    ]


def bifurcations(result):
    """The type and the parameter of each point of one cell."""
    pairs = zip(words(result.type).tolist(), result.point_value.values.tolist(), strict=True)
    return [pair for pair in pairs if pair[0] != "none"]


def near(*pairs, rel=1e-8, abs=1e-9):
    return [(kind, pytest.approx(value, rel=rel, abs=abs)) for kind, value in pairs]


def assert_same(first, second, rtol=1e-7):
    """Two results hold the same, whatever numbers their codes have."""
    assert set(first) == set(second)
    assert first.attrs.get("notes") == second.attrs.get("notes")
    for name, ours in first.variables.items():
        if "labels" in ours.attrs:
            np.testing.assert_array_equal(words(first[name]), words(second[name]), name)
        elif ours.dtype.kind in "fc":
            np.testing.assert_allclose(ours, second[name], rtol, rtol * 1e-3, err_msg=name)
        else:
            np.testing.assert_array_equal(ours, second[name], name)


def values_at_start(system):
    """The rates and the outputs, with nothing compiled."""
    clocked = system._with_clock()
    with jax.enable_x64(True):
        given = [np.array([*x.values()], float) for x in (clocked.states, clocked.parameters)]
        rates, outputs = clocked._dynamics.rates(*given), clocked._dynamics.outputs(*given)
    named = dict(zip(system.outputs, map(float, outputs), strict=True))
    return [float(x) for x in rates[: len(system.states)]], named


# A stock with critical depensation, whose cycles end on a heteroclinic orbit.
ALLEE = model({"x": "x*(1 - x)*(x - A) - x*y", "y": "y*(x - m)"}, m=0.5, A=0.2)


@cache
def cycle_runs(command):
    """The runs of `reference/cycles`, each with its model, as parameters of a test."""
    folder = ROOT / "tests/reference/cycles"
    problems = json.loads((folder / "values.json").read_text())["problems"]
    return [
        pytest.param(
            jf.load_model(folder / problem["model"]).set(**run["set"]), run, id=f"{name}-{k}"
        )
        for name, problem in problems.items()
        for k, run in enumerate(problem["runs"])
        if run["command"] == command
    ]
