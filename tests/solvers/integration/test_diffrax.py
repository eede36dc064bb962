"""Models in diffrax, and diffrax's solvers in jaxfish, against closed forms and SciPy."""

import cloudpickle
import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import jaxfish as jf

STOCK = jf.Model(
    lambda u, p: {"x": p.r * u.x * (1 - u.x) - p.E * u.x},
    {"x": 0.1},
    {"r": 1.5, "E": 0.5},
    outputs={"rent": lambda u, p: p.E * u.x},
)
SEASONAL = jf.Model(lambda u, p: {"x": p.a * jnp.cos(u.t) * u.x}, {"x": 1.0}, {"a": 1.0})
GROWTH = jf.Model(lambda u, p: {"x": p.r * u.x}, {"x": 1.0}, {"r": 0.0})
AS_ON_A_WORKER = cloudpickle.loads(cloudpickle.dumps(diffrax.Kvaerno5()))


def logistic(t, r=1.5, effort=0.5, x=0.1):
    capacity = 1 - effort / r
    return capacity / (1 + (capacity / x - 1) * jnp.exp((effort - r) * t))


def test_the_vector_field_under_jit_vmap_and_grad(x64):
    def final(effort):
        term, control = diffrax.ODETerm(jf.vector_field(STOCK)), diffrax.PIDController(1e-10, 1e-12)
        start, args = {"x": 0.1}, {"E": effort}
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, 3, None, start, args, stepsize_controller=control
        ).ys["x"][0]

    efforts = jnp.array([0.2, 0.9])
    found = jax.jit(jax.vmap(jax.value_and_grad(final)))(efforts)
    exact = jax.vmap(jax.value_and_grad(lambda effort: logistic(3, effort=effort)))(efforts)
    np.testing.assert_allclose(found, exact, rtol=1e-7)


def test_the_vector_field_reads_the_time_and_works_in_float32():
    rate = jf.vector_field(SEASONAL)(2.0, {"x": 3}, None)["x"]
    assert rate.dtype == np.float32
    assert rate == pytest.approx(3 * np.cos(2), rel=1e-6)


@pytest.mark.parametrize(
    ("y", "args", "message"),
    [
        ([0.1], None, "dict with the states x"),
        ({"x": 0.1}, {"e": 1}, "did you mean 'E'"),
        ({"x": np.ones(2)}, None, "jax.vmap"),
    ],
)
def test_the_vector_field_names_a_slip(y, args, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.vector_field(STOCK)(0, y, args)


@pytest.mark.parametrize("solver", [diffrax.Dopri8(), AS_ON_A_WORKER, "kencarp4"])
def test_simulate_over_a_grid(solver):
    grid = {"E": np.linspace(0, 1, 3), "x": [0.1, 2.0]}
    result = jf.simulate(STOCK, grid, until=3, times=4, solver=solver, outputs=True, rtol=1e-10)
    effort, x, t = np.meshgrid(*grid.values(), [0, 1, 2, 3], indexing="ij")
    with jax.enable_x64(True):
        exact = np.asarray(logistic(t, effort=effort, x=x))
    np.testing.assert_allclose(result.state[..., 0], exact, rtol=2e-6)
    np.testing.assert_allclose(result.outputs[..., 0], effort * exact, rtol=2e-6)
    assert not result.status.any()


def test_a_stock_that_falls_very_low_recovers_on_time(x64):
    """x = exp(t (t - 20)) passes through 4e-44, and is back at 1 at time 20."""
    states = {"x": 1.0, "rate": {"initial": -20.0, "min": -100}}
    model = jf.Model(lambda u, p: {"x": u.rate * u.x, "rate": 2.0}, states)
    result = jf.simulate(model, until=20, times=2, solver="Tsit5")
    assert result.state[-1, 0] == pytest.approx(1, rel=1e-4)
    assert jf.trajectory(model, times=[20], solver="Tsit5")["x"][0] == pytest.approx(1, rel=1e-4)


def test_a_fixed_step_is_eulers_own():
    result = jf.simulate(GROWTH.set(r=1), until=1, times=3, solver="Euler", step=0.25)
    np.testing.assert_allclose(result.state[:, 0], [1, 1.25**2, 1.25**4], rtol=1e-14)


def test_a_forced_model():
    result = jf.simulate(SEASONAL, until=5, times=6, solver="Tsit5")
    np.testing.assert_allclose(result.state[:, 0], np.exp(np.sin(np.arange(6))), rtol=1e-7)


def test_each_failure_has_its_status_and_no_value():
    def field(u, p):
        rates = [-u.x, u.x**2, -1.0, jnp.sqrt(u.x - 0.5) * 0 - 1.0, 1e7 * (2 - u.x)]
        return {"x": jnp.select([p.case == k for k in range(5)], rates)}

    model = jf.Model(field, {"x": 1.0}, {"case": 0})
    result = jf.simulate(model, {"case": range(5)}, until=2, solver="Tsit5", max_steps=5000)
    expected = ["ok", "diverged", "left bounds", "stalled", "too many steps"]
    assert jf.labels(result.status).values.tolist() == expected
    assert np.isnan(result.state[:, -1, 0]).values.tolist() == [False, True, True, True, True]
    np.testing.assert_allclose(result.reached[:4], [2, 1, 1, 0.5], atol=0.005)
    np.testing.assert_allclose(result.state.sel(time=0.4)[:4, 0], [np.exp(-0.4), 1 / 0.6, 0.6, 0.6])


def test_a_store_knows_its_solver(run):
    line = "simulate two_zone tau=12:14:5 --until 1 --times 2 --tile-cells 2 -o paths.zarr --solver"
    run(f"{line} Bosh3")
    usual = jf.simulate(
        jf.load_model("two_zone"), {"tau": np.linspace(12, 14, 5)}, until=1, times=2
    )
    np.testing.assert_allclose(jf.load_result("paths.zarr").state, usual.state, rtol=1e-5)
    assert "the option solver" in run(f"{line} Dopri5", status=2)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("Tsit6", "did you mean 'Tsit5'"),
        ("Euler", "needs a fixed step"),
        ("ItoMilstein", "only equations with noise"),
        ("ShARK", "only equations with noise"),
        ("SemiImplicitEuler", "position and velocity"),
        ("HalfSolver", "needs arguments"),
        (5, "a diffrax solver or its name"),
    ],
)
def test_an_unsuitable_solver_is_refused(solver, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.simulate(STOCK, until=1, solver=solver)


def test_a_trajectory_and_its_gradient_even_at_an_equilibrium(x64):
    def final(effort, x):
        values = {"E": effort, "x": x}
        return jf.trajectory(STOCK, values, times=[0, 3.0], solver="Kvaerno5")["x"][-1]

    def exact(effort, x):
        return logistic(3, effort=effort, x=x)

    points = jnp.array([0.5, 0.75]), jnp.array([0.1, 0.5])
    found, wanted = (jax.vmap(jax.value_and_grad(f, (0, 1)))(*points) for f in (final, exact))
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(wanted), rtol=1e-5)


def test_the_present_value_of_a_schedule(x64):
    def by_scipy(efforts):
        def rates(t, u, effort):
            return [1.5 * u[0] * (1 - u[0]) - effort * u[0], np.exp(-0.1 * t) * effort * u[0]]

        state = [0.1, 0]
        for k, effort in enumerate(efforts):
            state = solve_ivp(rates, (k, k + 1), state, args=[effort], rtol=1e-12, atol=1e-14)
            state = state.y[:, -1]
        return state[1]

    def value(efforts):
        return jf.present_value(STOCK, {"E": efforts}, discount=0.1, until=6, solver="Dopri5")

    efforts = np.linspace(0.1, 0.9, 6)
    found, slopes = jax.value_and_grad(value)(efforts)
    differences = [(by_scipy(efforts + d) - by_scipy(efforts - d)) / 2e-4 for d in 1e-4 * np.eye(6)]
    assert found == pytest.approx(by_scipy(efforts), rel=1e-7)
    np.testing.assert_allclose(slopes, differences, rtol=1e-5)


def test_a_trajectory_that_leaves_its_bounds_is_nan_with_its_gradient(x64):
    quota = jf.Model(lambda u, p: {"x": -p.h}, {"x": 1.0}, {"h": 1.0})

    def path(h):
        return jf.trajectory(quota, {"h": h}, times=[0.5, 2, 3], solver="Euler", step=0.1)["x"]

    np.testing.assert_allclose(path(1.0), [0.5, np.nan, np.nan])
    np.testing.assert_allclose(jax.jacfwd(path)(1.0), [-0.5, np.nan, np.nan])


@pytest.mark.parametrize("solver", ["Euler", "ItoMilstein"])
def test_proportional_noise_stays_ito(solver):
    """The mean of du = a u dW stays 1. Stratonovich's would be exp(1/8) = 1.13."""
    model = GROWTH.set(noise_x=0.5)
    result = jf.noise(model, paths=8000, until=1, times=3, solver=solver, collapse={"x": 0.5})
    assert result.path_mean[-1, 0] == pytest.approx(1, abs=0.02)
    assert result.path_variance[-1, 0] == pytest.approx(np.expm1(0.25), rel=0.1)
    level, drift = np.log(0.5), -0.125  # of log u, which is a Brownian motion
    exact = stats.norm.cdf((level - drift) / 0.5) + 2 * stats.norm.cdf((level + drift) / 0.5)
    assert result.collapse_probability == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("solver", ["Heun", "ShARK"])
def test_additive_noise_takes_stratonovich_solvers_and_empties_a_state(solver):
    model = GROWTH.set(noise_x=1)
    result = jf.noise(model, kind="additive", paths=8000, until=1, times=2, solver=solver)
    assert result.collapse_probability == pytest.approx(2 * stats.norm.cdf(-1), abs=0.015)
    assert result.path_mean[-1, 0] == pytest.approx(1, abs=0.03)  # a stopped martingale


def test_a_step_too_long_for_the_noise_is_no_collapse():
    result = jf.noise(GROWTH.set(noise_x=0.5), paths=8000, until=2, times=3, step=1, solver="Euler")
    assert jf.labels(result.status).item() == "paths failed"
    assert result.collapse_probability == 0


@pytest.mark.parametrize(
    ("solver", "message"), [("Heun", "Stratonovich"), ("Tsit5", "not a solver for equations with")]
)
def test_a_solver_that_would_change_the_noise_is_refused(solver, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.noise(GROWTH.set(noise_x=1), paths=8, until=1, solver=solver)
