"""Trajectories that slide along a jump, creep to a multiple root, or need millions of steps."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIGNED, awkward, model, words

import jaxfish as jf


def test_a_stock_slides_along_its_threshold():
    result = jf.simulate(awkward("threshold_policy"), {"x": [50, 5, 40]}, until=50, times=101)
    assert np.all(words(result.status) == "ok")
    time = result.time.to_numpy()
    falling = 1 / ((1 / 50 + 0.025) * np.exp(0.2 * time) - 0.025)
    rising = 100 / (1 + 19 * np.exp(-0.5 * time))
    expected = [np.maximum(falling, 40), np.minimum(rising, 40), 0 * time + 40]
    np.testing.assert_allclose(result.state[..., 0], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("equations", "rates"),
    [
        (  # the predator grows until the prey no longer reaches its threshold
            {"x": "x*(1 - x/4 - 0.3*y - heav(x - 2))", "y": "0.2*y*(x - 1 - 0.2*y)"},
            lambda t, x, y, on: [
                x * (1 - x / 4 - 0.3 * y - on(x - 2)),
                0.2 * y * (x - 1 - 0.2 * y),
            ],
        ),
        (  # seasons take the stock onto a curved threshold and off it again
            {"x": "x*(1 + sin(t) - x/3 - 2*heav(x*y - 2))", "y": "x - y", "t": "1"},
            lambda t, x, y, on: [x * (1 + np.sin(t) - x / 3 - 2 * on(x * y - 2)), x - y],
        ),
        (  # two thresholds at once
            {"x": "1 + 0.2*y - 3*heav(x - 2)", "y": "1.5 - 0.1*x - 2*heav(y - 3) - heav(x - 2)"},
            lambda t, x, y, on: [
                1 + 0.2 * y - 3 * on(x - 2),
                1.5 - 0.1 * x - 2 * on(y - 3) - on(x - 2),
            ],
        ),
    ],
)
def test_sliding_is_the_limit_of_a_steep_ramp(equations, rates):
    times = np.linspace(0, 30, 31)
    clock = {"t": 0} if "t" in equations else {}
    result = jf.simulate(model(equations, {"y": 0.2} | clock), times=times, nullclines=False)
    ramp = solve_ivp(
        lambda t, u: rates(t, *u, lambda s: (1 + np.tanh(s / 1e-6)) / 2),
        *((0, 30), [1, 0.2], "Radau", times),
        rtol=1e-9,
        atol=1e-10,
    )
    assert words(result.status) == "ok"
    np.testing.assert_allclose(result.state[:, :2], ramp.y.T, rtol=3e-5)


def test_a_jump_that_the_flow_crosses_holds_nothing():
    result = jf.simulate(model({"x": "2 - heav(x - 3)"}, {"x": SIGNED}), until=4)
    assert result.state[-1].item() == pytest.approx(6, rel=1e-6)


def test_the_slope_of_a_sliding_stock_in_its_threshold():
    def final(L):
        return jf.trajectory(awkward("threshold_policy"), {"L": L}, times=np.array([9.0]))["x"][-1]

    with jax.enable_x64(True):
        assert jax.value_and_grad(final)(30.0) == pytest.approx((30, 1), rel=1e-6)


def test_a_sliding_equilibrium_is_an_attractor():
    result = jf.attractors(awkward("threshold_policy"), {"F": [0.2, 0.7]})
    assert words(result.kind).tolist() == ["equilibrium"] * 2
    assert words(result.status).tolist() == ["ok"] * 2
    np.testing.assert_allclose(result.state.squeeze(), [60, 40])


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("until", [1e10, 1e16])
def test_a_stock_does_not_pass_a_semi_stable_equilibrium(rtol, until):
    starts = {"x": [*(50 + np.geomspace(0.1, 30, 100)), 300]}
    result = jf.simulate(awkward("quota_at_msy"), starts, until=until, rtol=rtol)
    np.testing.assert_allclose(result.state[:, -1], 50, rtol=1e-6)
    assert np.all(words(result.status) == "ok")


def test_a_quota_at_the_maximum_yield_in_the_long_run():
    result = jf.attractors(awkward("quota_at_msy"), {"H": [25 - 1e-9, 25, 25 + 1e-9]})
    assert words(result.kind).tolist() == ["equilibrium", "equilibrium", "collapse"]
    assert np.all(words(result.status) == "ok")
    np.testing.assert_allclose(result.state.squeeze(), [50 + np.sqrt(1e-7), 50, 0], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_folds_of_a_stock_with_other_states(seed):
    r, K = np.random.default_rng(seed).uniform([0.1, 10], [3, 1e6])
    equations = {"x": "r*x*(1 - x/K) - r*K/4 - x*z", "y": "x - 2*y", "z": "z*(x/K - 1)"}
    system = model(equations, {"x": K, "y": K, "z": 1e-3}, r=r, K=K)
    result = jf.attractors(system)
    assert words(result.status) == "ok"
    np.testing.assert_allclose(result.state, [K / 2, K / 4, 0], rtol=1e-5)
    final = jf.simulate(system, until=1e13, times=2).state[-1]
    np.testing.assert_allclose(final[:2], [K / 2, K / 4], rtol=1e-5)


def test_predator_and_prey_that_vanish_together_do_not_recover():
    result = jf.attractors(awkward("extinction_ratio_dependent"))
    assert (words(result.kind), words(result.status)) == ("collapse", "ok")
    assert result.collapsed.all()


def test_an_xppaut_file_runs_to_its_total():
    result = jf.simulate(awkward("small_dt_seasons"))
    assert words(result.status) == "ok"
    assert result.state[-1].item() == pytest.approx(68.289503, abs=1e-6)
