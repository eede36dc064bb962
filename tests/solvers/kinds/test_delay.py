import jax
import numpy as np
import pytest
from scipy.special import lambertw
from support import ROOT, notes, words

import jaxfish as jf

# Its roots are a + W(b lag exp(-a lag)) / lag, over the branches of Lambert's function.
LINEAR = jf.Model(
    lambda u, p: {"x": p.a * u.x + p.b * u.delay(p.lag).x},
    {"x": {"initial": 1, "min": -np.inf}},
    {"a": 0.0, "b": -1.0, "lag": 1.0},
    outputs={"old": lambda u, p: u.delay(p.lag).x},
)
FLEET = jf.load_model(ROOT / "tests/reference/kinds/lagged_rent.toml")


def rightmost(a, b, lag):
    return a + lambertw(b * lag * np.exp(-a * lag)).real / lag


def test_the_rightmost_root_over_a_grid_against_lambert():
    random = np.random.default_rng(0)
    a, b, lag = (
        np.sort(random.uniform(-4, 2, 12)),
        np.sort(random.uniform(-6, 6, 12)),
        np.geomspace(1e-6, 20, 12),
    )
    found = jf.scan(LINEAR, {"a": a, "b": b, "lag": lag})
    assert set(words(found.status).flat) == {"ok"}
    np.testing.assert_allclose(found.abscissa[..., 0], rightmost(*np.ix_(a, b, lag)), 1e-8, 1e-11)


def test_without_a_lag_there_is_one_root():
    assert jf.scan(LINEAR, {"lag": [0.0, 1e-300]}).abscissa.values.ravel() == pytest.approx(-1)


def test_roots_that_cannot_be_resolved_are_flagged(monkeypatch):
    monkeypatch.setattr("jaxfish.solvers.kinds.characteristic_roots.MAX_COLLOCATION", 20)
    found = jf.scan(LINEAR.set(b=-1e5, lag=1e3))
    assert (words(found.status), words(found.kind).tolist()) == ("undecided", ["unresolved"])
    assert np.isnan(found.stable[0])


def test_a_ring_of_equal_patches_has_double_roots():
    def ring(u, p):
        old = list(u.delay(p.lag))
        return {f"x{i}": -1.5 * old[i] + 0.25 * (old[i - 1] + old[(i + 1) % 5]) for i in range(5)}

    model = jf.Model(ring, {f"x{i}": {"initial": 1, "min": -np.inf} for i in range(5)}, {"lag": 1})
    gain = -1.5 + 0.5 * np.cos(4 * np.pi / 5)
    assert jf.scan(model).abscissa.item() == pytest.approx(rightmost(0, gain, 1), rel=1e-6)


def by_steps(time, lag):
    """The solution of x' = -x(t - lag) from a history of 1, which is a polynomial between kinks."""
    terms = np.arange(min(int(time / lag) + 2, 60))
    return np.sum((-(time - (terms - 1) * lag)) ** terms / np.cumprod(np.maximum(terms, 1.0)))


def test_kinks_are_met_and_short_lags_take_long_steps():
    lags, times = [1e-5, 0.03, 0.7, 1.3, 9.0], [1.0, 2.5, 4.0]
    found = jf.simulate(LINEAR, {"lag": lags}, times=times, outputs=True, max_steps=1500)
    exact = [[by_steps(time, lag) for time in times] for lag in lags]
    np.testing.assert_allclose(found.state[..., 0], exact, rtol=1e-6, atol=1e-9)
    assert found.outputs.sel(lag=1.3, time=4).item() == pytest.approx(by_steps(2.7, 1.3), 1e-7)


def test_memory_follows_the_lag_and_grows_where_it_must(monkeypatch):
    rings = "jaxfish.solvers.integration.trajectories.with_delays.RINGS"
    options = {"until": 30, "times": 2, "step": 0.01, "outputs": True}
    assert jf.simulate(LINEAR.set(lag=3), **options).state[-1] == pytest.approx(
        by_steps(30, 3), 1e-6
    )
    monkeypatch.setattr(rings, (256,))
    short = jf.simulate(LINEAR, {"lag": [1, 3]}, **options)
    assert words(short.status).tolist() == ["ok", "lag too long"]
    assert np.isnan(short.state[1, -1])


def test_mackey_and_glass():
    def field(u, p):
        old = u.delay(p.lag).x
        return {"x": 0.2 * old / (1 + old**10) - 0.1 * u.x}

    model = jf.Model(field, {"x": 1.2}, {"lag": 17})
    found = jf.attractors(model, {"lag": [2, 4.75, 30]}, max_steps=40_000)
    assert words(found.kind).tolist() == ["equilibrium", "cycle", "chaos"]
    assert found.lyapunov[0] == pytest.approx(rightmost(-0.1, -0.4, 2))
    assert found.period[1] == pytest.approx(2 * np.pi / np.sqrt(0.15), rel=0.01)  # just past Hopf
    assert 0.005 < found.lyapunov[2] < 0.009


def hopf_lag(tau):
    """With a = r x / K and b = k q (price - tau) q x E, omega^4 + a^2 omega^2 = b^2."""
    stock = 200 / (10 - tau)
    a, b = stock / 100, 0.5 * (1 - stock / 100)
    omega = np.sqrt((np.sqrt(a**4 + 4 * b**2) - a**2) / 2)
    return np.arctan2(a, omega) / omega


def test_the_hopf_curve_and_the_regimes_against_their_closed_form():
    found = jf.curves(FLEET, {"tau": (0, 7.5), "lag": (0, 4)}, heatmap=40, lines=3)
    tau, lag = found.value.values.T
    assert (words(found.curve_type).tolist(), notes(found)) == (["HB"], "")
    assert set(words(found.criticality)) == {"super"}
    np.testing.assert_allclose(lag, hopf_lag(tau), rtol=1e-7)
    assert np.array_equal(
        words(found.regime) == "stable", hopf_lag(found.tau.values)[:, None] > found.lag.values
    )


def test_the_margin_and_its_gradient(x64):
    margin, slope = jax.value_and_grad(lambda x: jf.stability_margin(LINEAR, {"lag": x}))(1.2)
    assert margin == pytest.approx(-rightmost(0, -1, 1.2), rel=1e-10)
    difference = (rightmost(0, -1, 1.2 - 1e-6) - rightmost(0, -1, 1.2 + 1e-6)) / 2e-6
    assert slope == pytest.approx(difference, rel=1e-7)


def test_a_trajectory_is_differentiable_in_the_lag(x64):
    def final(lag):
        return jf.trajectory(LINEAR, {"lag": lag}, times=[2.5])["x"][0]

    difference = (by_steps(2.5, 0.7 + 1e-6) - by_steps(2.5, 0.7 - 1e-6)) / 2e-6
    assert jax.grad(final)(0.7) == pytest.approx(difference, rel=1e-6)


def test_a_fit_finds_the_lag():
    times = np.linspace(0, 6, 13)
    data = {"year": times, "x": [by_steps(t, 0.7) + 2 + 1e-6 * np.sin(9 * t) for t in times]}
    found = jf.fit(LINEAR, data, observe={"x": "x + 2"}, free=["lag"], starts=2)
    assert found.estimate.item() == pytest.approx(0.7, rel=1e-5)


def test_the_golden_rule_discounts_what_comes_after_a_lag():
    def field(u, p):
        old = u.delay(p.lag).x
        return {"x": old * (2 - old) - (1 + p.F) * u.x}

    outputs = dict.fromkeys(("harvest", "rent"), lambda u, p: p.F * u.x)
    model = jf.Model(field, {"x": 1}, {"F": 0.1, "lag": 2}, outputs=outputs)
    stock = jf.economics(model, control={"F": (0, 0.9)}, discount=0.1).state.sel(
        point="golden_rule"
    )
    assert (2 - 2 * stock.item()) * np.exp(-0.2) - 1 == pytest.approx(0.1)
