"""The nine problems of `tests/reference/kinds`, at default options."""

import json

import numpy as np
import pytest
from support import ROOT, bifurcations, near, notes, words

import jaxfish as jf

FOLDER = ROOT / "tests/reference/kinds"
VALUES = json.loads((FOLDER / "values.json").read_text())


def check_equilibria(model, expected):
    found = jf.equilibria(model)
    assert (words(found.status), found.sizes["equilibrium"]) == ("ok", len(expected))
    for entry in expected:
        state, roots = list(entry["state"].values()), np.array(entry["eigenvalues"]) @ [1, 1j]
        own = found.isel(abs(found.state - state).sum("variable").argmin(...))
        np.testing.assert_allclose(own.state, state, rtol=1e-9)
        np.testing.assert_allclose(own.eigenvalues[: len(roots)], roots, rtol=1e-8)
        assert own.stable == entry["stable"]


def check_run(model, run, cycles):
    found = jf.branches(model.set(**run["set"]), {run["parameter"]: run["range"]}, cycles=cycles)
    found = found.isel(point=np.argsort(found.point_value.values))
    expected = sorted(
        run["points"] + run.get("cycle_points", []) * cycles, key=lambda x: x["value"]
    )
    assert bifurcations(found) == near(*((x["type"], x["value"]) for x in expected), rel=1e-7)
    assert (words(found.status), notes(found)) == ("ok", "")
    assert words(found.criticality).tolist() == [x.get("criticality", "none") for x in expected]
    for k, entry in enumerate(expected):
        if "orbit_length" in entry:  # whose coefficient depends on the point of the orbit
            assert found.orbit_length[k] == entry["orbit_length"]
        elif "criticality" in entry:
            coefficient = entry.get("lyapunov", entry.get("coefficient"))
            assert found.lyapunov[k] == pytest.approx(coefficient, rel=5e-3)
            assert found.frequency[k] == pytest.approx(
                entry.get("frequency", entry.get("angle", np.pi))
            )


@pytest.mark.parametrize("name", VALUES)
def test_a_reference_problem(name):
    model, known = jf.load_model(FOLDER / f"{name}.toml"), VALUES[name]
    check_equilibria(model, known["equilibria"])
    final = jf.simulate(model, until=known["simulation"]["until"], nullclines=False).state[-1]
    np.testing.assert_allclose(final, list(known["simulation"]["final"].values()), rtol=1e-6)
    for run in known["runs"]:
        check_run(model, run, cycles="cycle_points" in run and known["kind"] == "map")


@pytest.mark.parametrize("name", ["forced_predator", "seir"])
def test_the_doubled_orbits_of_a_seasonal_model(name):
    check_run(jf.load_model(FOLDER / f"{name}.toml"), VALUES[name]["runs"][-1], cycles=True)
