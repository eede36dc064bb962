"""Models that conserve a total are analysed on the level set of their initial state."""

import json

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import (
    AWKWARD,
    SIGNED,
    assert_equilibria,
    awkward,
    bifurcations,
    fishery,
    model,
    near,
    notes,
    points,
    words,
)

import jaxfish as jf
from jaxfish.cli.main import main

SIS = awkward("conserved_sis")
NOTE = "S + I is conserved, and is held at its initial value, 1000; --conserved off frees it"
# Nutrient, phytoplankton and zooplankton, counted in units that differ by the yield Y.
PLANKTON = model(
    {
        "N": "(0.1*P + 0.2*Z - N*P/(0.5 + N))/Y",
        "P": "N*P/(0.5 + N) - 0.1*P - g*P*Z/(1 + P)",
        "Z": "g*P*Z/(1 + P) - 0.2*Z",
    },
    {"N": 1, "P": 0.5, "Z": 0.3},
    g=0.5,
    Y=1,
)


def test_an_epidemic_has_two_equilibria():
    result = jf.equilibria(SIS)
    assert_equilibria(result, [([400, 600], "stable node"), ([1000, 0], "unstable node")])
    np.testing.assert_allclose(result.eigenvalues[points(result)[1]], [[-0.3], [0.3]])
    assert (words(result.regime), words(result.status), notes(result)) == ("stable", "ok", NOTE)


def test_the_switch_leaves_the_total_free(capsys):
    path = str(AWKWARD / "conserved_sis.toml")
    for switch, regime in (("on", "stable"), ("off", "line of equilibria")):
        assert main(["equilibria", path, "--json", "--conserved", switch]) == 0
        assert json.loads(capsys.readouterr().out)["regime"] == regime
    assert main(["scan", path, "beta=0.0001:0.001:7"]) == 0
    assert NOTE in capsys.readouterr().out
    with pytest.raises(jf.JaxfishError, match="conserved must be on or off"):
        jf.scan(SIS, conserved="maybe")


def test_a_map_over_the_rate_and_the_total():
    axes = {"beta": np.linspace(5.1e-5, 1e-3, 90), "S": np.linspace(100, 2000, 80)}
    result = jf.scan(SIS, axes, tile_cells=2000)
    infected = np.maximum(result.S + 10 - 0.2 / result.beta, 0).transpose("beta", "S")
    stable = result.state.where(result.stable == 1).max("equilibrium")
    np.testing.assert_allclose(stable.sel(variable="I"), infected, atol=1e-8)
    assert np.all(words(result.status) == "ok")
    assert notes(result).startswith("S + I is conserved")


def test_the_threshold_of_an_epidemic():
    result = jf.branches(SIS, {"beta": (5e-5, 1e-3)})
    assert bifurcations(result) == near(("BP", 2e-4), abs=0)
    assert (words(result.status), notes(result)) == ("ok", NOTE)
    assert bifurcations(jf.branches(SIS, {"S": (100, 900)})) == near(("BP", 390))
    curve = jf.curves(SIS, {"beta": (5e-5, 1e-3), "gamma": (0.1, 0.9)}, lines=4)
    assert words(curve.curve_type).tolist() == ["BP"]
    np.testing.assert_allclose(curve.value[:, 1], 1000 * curve.value[:, 0])


def test_the_other_verbs_keep_to_the_level_set():
    fate = jf.attractors(SIS, starts=16)
    np.testing.assert_allclose([*fate.state, fate.lyapunov], [400, 600, -0.3])
    assert (fate.n_attractors, words(fate.status)) == (1, "ok")
    verdict = jf.global_stability(SIS, weights=[1e-30, 1], samples=256)
    assert words(verdict.verdict) == "no counterexample found in this box"
    np.testing.assert_allclose(verdict.state, [400, 600])
    np.testing.assert_allclose(jf.noise(SIS).state, [400, 600])
    best = jf.calibrate(SIS, {"gamma": (0.1, 0.9)}, maximize="gamma*I", require=["distance > 0.1"])
    np.testing.assert_allclose([*best.controls.values.flat, best.margin], [0.25, 0.25], rtol=1e-5)
    with jax.enable_x64(True):
        slopes = jax.grad(lambda v: jf.steady_state(SIS, v)["I"])({"gamma": 0.2, "S": 990.0})
    assert slopes == pytest.approx({"gamma": -2000, "S": 1})


def test_the_economics_of_a_closed_pond():
    rates = {"N": "E*x - 0.01*N*x", "x": "0.01*N*x - E*x"}
    pond = fishery(rates, {"harvest": "E*x", "rent": "E*(x - 20)"}, {"N": 70, "x": 30}, E=0.1)
    result = jf.economics(pond, control={"E": (0, 2)})
    stock = result.state.sel(variable="x", point=["msy", "mey"])
    np.testing.assert_allclose(stock, [50, 60], rtol=1e-7)


def test_an_enzyme_has_two_totals():
    binding = "(2*S*E - C)"
    rates = {"S": f"0.5*P - {binding}", "E": f"3*C - {binding}", "C": f"{binding} - 3*C"}
    result = jf.equilibria(model(rates | {"P": "3*C - 0.5*P"}, {"S": 5, "E": 2, "C": 0, "P": 0}))
    # P = 6 C, and 2 (5 - 7 C)(2 - C) = 4 C.
    C = np.roots([7, -21, 10]).min()
    assert_equilibria(result, [([5 - 7 * C, 2 - C, C, 6 * C], "stable node")])
    assert "S + C + P is conserved" in notes(result)
    assert result.sizes["mode"] == 2


def test_weights_that_change_along_an_axis():
    result = jf.scan(PLANKTON, {"Y": np.linspace(0.5, 3, 40)})
    assert np.all(words(result.status) == "ok")
    assert np.all(result.n_equilibria == 3)
    N, P, Z = result.state.transpose("variable", ...)
    assert abs(result.Y * (N - 1) + P + Z - 0.8).max() < 1e-9


def test_cycles_of_a_closed_nutrient_loop():
    result = jf.branches(PLANKTON.set(N=4), {"g": (0.21, 0.6)}, cycles=True, at=0.4)
    cycle = result.isel(cycle=result.cycle_value == 0.4).squeeze()

    def rates(_, u):
        uptake, grazing = (4.8 - sum(u)) / (5.3 - sum(u)), 0.4 / (1 + u[0])
        return [u[0] * (uptake - 0.1 - grazing * u[1]), u[1] * (grazing * u[0] - 0.2)]

    run = solve_ivp(
        rates, (0, 3000), [1, 1], "DOP853", events=lambda _, u: u[0] - 1, rtol=1e-11, atol=1e-30
    )
    assert cycle.cycle_period == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-6)
    assert (cycle.sizes.get("multiplier", 1), cycle.cycle_stable) == (1, 1)


@pytest.mark.parametrize("seed", range(3))
def test_random_closed_compartments_in_any_units(seed):
    random = np.random.default_rng(seed)
    flows, units = random.uniform(0.1, 3, (4, 4)), 10 ** random.uniform(-5, 5, 4)
    flows -= np.diag(flows.sum(axis=0))
    matrix, start = flows * units[:, None] / units, random.uniform(0.5, 2, 4) * units
    rates = {
        a: " + ".join(f"{k!r}*{b}" for k, b in zip(row, "abcd", strict=True))
        for a, row in zip("abcd", matrix.tolist(), strict=True)
    }
    result = jf.equilibria(model(rates, dict(zip("abcd", start, strict=True))))
    values, vectors = np.linalg.eig(flows)
    rest = vectors[:, values.real.argmax()].real
    np.testing.assert_allclose(result.state, [rest / rest.sum() * sum(start / units) * units])
    assert result.abscissa.item() == pytest.approx(np.sort(values.real)[-2])


@pytest.mark.parametrize("leak", ["1e-9*x", "max(x - 5000, 0)", "max(0, 1 - ((a - 0.3)/0.01)^2)*x"])
def test_a_total_that_leaks_anywhere_is_not_held(leak):
    system = model({"x": f"y - x - {leak}", "y": "x - y"}, {"x": SIGNED}, a=0)
    assert "notes" not in jf.scan(system, {"a": [0, 1]}).attrs
