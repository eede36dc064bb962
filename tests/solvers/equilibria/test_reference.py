"""The built-in models against their exact values and published tables."""

import numpy as np
import pytest
from support import FISHERIES, assert_equilibria, points, words

import jaxfish as jf

CASES = [(name, case) for name in jf.models() for case in FISHERIES[name]["cases"]]
TABLES = [(n, table) for n in jf.models() for table in FISHERIES[n].get("published_tables", ())]


def interior(result):
    return result.isel(equilibrium=result.face.to_numpy().tolist().index("interior"))


@pytest.mark.parametrize("name", jf.models())
def test_defaults_and_initial_state(name):
    model, reference = jf.load_model(name), FISHERIES[name]
    assert dict(model.parameters) == reference["defaults"]
    assert list(model.states) == reference["states"]
    assert list(model.states.values()) == reference["initial_state"]


@pytest.mark.parametrize(("name", "case"), CASES, ids=[f"{n}{c['params']}" for n, c in CASES])
def test_every_equilibrium(name, case):
    result = jf.equilibria(jf.load_model(name).set(**case["params"]))
    assert_equilibria(result, [(e["state"], e["class"]) for e in case["equilibria"]], rtol=1e-10)
    for expected in case["equilibria"]:
        (slot,) = np.flatnonzero(np.isclose(result.state, expected["state"]).all(axis=1))
        found = result.isel(equilibrium=slot)
        # Fish invade every origin. A transcritical point attracts from inside.
        transcritical = expected["class"] == "non-hyperbolic" and expected["state"].count(0) == 1
        assert (found.stable == 1) == (expected["class"].startswith("stable") or transcritical)
        if expected["eigenvalues"] is None:
            assert np.isnan(found.abscissa)
        else:
            exact = np.array(expected["eigenvalues"]) @ [1, 1j]
            np.testing.assert_allclose(found.eigenvalues, exact, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(("name", "table"), TABLES, ids=[f"{n}-{t['name']}" for n, t in TABLES])
def test_published_table(name, table):
    model = jf.load_model(name).set(**table["params"])
    result = jf.scan(model, {"tau": table["tau"]})
    exact = np.transpose([table["exact"][state] for state in model.states])
    fished = exact[:, -1] > 0
    np.testing.assert_allclose(interior(result).state[fished], exact[fished], rtol=1e-9)
    assert np.isnan(interior(result).state[~fished]).all()
    for row, kind in enumerate(table.get("exact_class", ())):
        (slot,) = np.flatnonzero(np.isclose(result.state[row], exact[row]).all(axis=1))
        assert words(result.kind)[row, slot] == kind


@pytest.mark.parametrize(
    ("name", "params", "point"),
    [
        ("two_prey", {"mu": 0.9}, FISHERIES["two_prey"]["interior_at_mu_0.9"]),
        ("two_prey", {}, FISHERIES["two_prey"]["printed_local_condition_counterexample"]),
    ],
)
def test_further_interior_points(name, params, point):
    found = interior(jf.equilibria(jf.load_model(name).set(**params, **point.get("params", {}))))
    np.testing.assert_allclose(found.state, point["state"], rtol=1e-10)
    assert words(found.kind) == point["class"]


@pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
@pytest.mark.parametrize("name", jf.models())
def test_the_count_changes_at_each_transcritical_point(name):
    for point in FISHERIES[name]["bifurcations"]["transcritical"]:
        axis = point.get("parameter", "tau")
        values = point.get("value", point.get("tau")) * np.array([1 - 1e-8, 1 + 1e-8])
        result = jf.scan(jf.load_model(name).set(**point["params"]), {axis: values})
        assert result.n_equilibria[0] != result.n_equilibria[1]
        assert (
            np.isclose(points(result.isel({axis: 0}))[0], point["state"], 1e-5, 1e-4).all(1).any()
        )


@pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
@pytest.mark.parametrize("name", jf.models())
def test_outputs(name):
    economics = FISHERIES[name]["economics"]
    economics = economics[0] if isinstance(economics, list) else economics
    point = economics["msy"] or economics["at_defaults"]
    control = {key: point[key] for key in ("tau", "E") if key in point}
    result = jf.equilibria(jf.load_model(name).set(**control))
    (slot,) = np.flatnonzero(np.isclose(result.state, point["state"]).all(axis=1))
    np.testing.assert_allclose(result.outputs[slot], [point["harvest"], point["rent"]], rtol=1e-8)


def test_polynomial_and_hurwitz_determinants():
    found = interior(jf.equilibria(jf.load_model("selective_predator")))
    x, y, effort = found.state.to_numpy()
    jacobian = [[-0.1 * x, -0.1 * x, 0], [0.05 * y, 0, -0.01 * y], [0, 0.196 * effort, 0]]
    _, a, b, c = np.poly(jacobian)
    np.testing.assert_allclose(found.polynomial, [1, a, b, c], rtol=1e-12)
    np.testing.assert_allclose(found.hurwitz, [a, a * b - c, c * (a * b - c)], rtol=1e-11)


def test_the_tax_sweep_of_two_zone():
    sweep = FISHERIES["two_zone"]["tax_sweep"]
    result = jf.scan(jf.load_model("two_zone"), {"tau": [row["tau"] for row in sweep]})
    np.testing.assert_allclose(interior(result).state, [row["state"] for row in sweep], rtol=1e-10)
