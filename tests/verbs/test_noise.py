import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov
from support import FISHERIES, GORDON, model, notes, words

import jaxfish as jf
from jaxfish.numerics import moments
from jaxfish.numerics.variates import variates
from jaxfish.programs.scalars import logarithm

TWO_ZONE = jf.load_model("two_zone")
LINEAR = model({"x": "a*x + b"}, a=0.0, b=0.0)


def noisy(system, amplitudes):
    return system.set(**{f"noise_{x}": a for x, a in zip(system.states, amplitudes, strict=True)})


def within(result, name, expected):
    low, high = result[f"{name}_interval"].values
    return abs(expected - result[name]) < 0.9 * (high - low)  # 3.5 standard errors


@pytest.mark.parametrize("case", FISHERIES["two_zone"]["stochastic"]["cases"])
def test_two_zone(case):
    options = {"paths": 2000, "until": 20, "times": 2, "from_equilibrium": True}
    result = jf.noise(noisy(TWO_ZONE, case["amplitudes"]), kind="additive", **options)
    np.testing.assert_allclose(result.covariance, case["covariance"], rtol=1e-9)
    assert within(result, "collapse_probability", case["nonlinear_paths_leaving_orthant_by_t_20"])
    assert words(result.status) == "ok"
    assert result.quantiles.min() >= 0


@pytest.mark.parametrize("reference", FISHERIES["gompertz_reserve"]["stochastic"])
def test_critical_amplitudes_of_gompertz_reserve(reference):
    for case in reference["cases"]:
        system = noisy(jf.load_model("gompertz_reserve").set(**reference["params"]), case["v"])
        result = jf.noise(system, kind="deviation")
        assert result.mean_square_abscissa == pytest.approx(case["abscissa"], rel=1e-9)
        assert (
            result.mean_square_stable == case["mean_square_stable"] == (result.critical_factor > 1)
        )
        np.testing.assert_allclose(result.critical_amplitude, reference["critical_v_alone"], 1e-9)
        assert result.critical_equal == pytest.approx(reference["critical_v_all_equal"], rel=1e-9)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(0, 10**6))
def test_second_moments_solve_their_equation(n, seed):
    random = np.random.default_rng(seed)
    jacobian = random.normal(size=(n, n)) - 2 * n * np.eye(n) - np.eye(n)
    inflow, feedback = random.random((2, n))
    covariance = moments.stationary(moments.operator(jacobian, feedback), inflow)
    forcing = np.diag(inflow + feedback * np.diag(covariance))
    np.testing.assert_allclose(
        covariance, solve_continuous_lyapunov(jacobian, -forcing), atol=1e-12
    )


@pytest.mark.parametrize("kind", ["additive", "proportional"])
def test_small_noise_follows_the_lyapunov_equation(kind):
    frequencies = np.append(0, np.geomspace(1e-3, 1e5, 3000))
    options = {"paths": 8000, "until": 8, "from_equilibrium": True, "frequencies": frequencies}
    result = jf.noise(noisy(TWO_ZONE, [0.01, 0.01, 0.02, 0.005]), kind=kind, times=9, **options)
    variance = np.diag(result.covariance)
    np.testing.assert_allclose(result.path_variance[-4:].mean("time"), variance, rtol=0.04)
    np.testing.assert_allclose(2 * result.spectrum.integrate("frequency"), variance, rtol=1e-3)


def test_geometric_brownian_motion():
    mu, sigma, level = 0.1, 0.4, 0.5
    system = LINEAR.set(a=mu, noise_x=sigma)
    result = jf.noise(system, paths=50_000, until=2, times=5, collapse={"x": level})
    t, drift = result.time.values[1:], mu - sigma**2 / 2
    later = result.isel(time=slice(1, None), variable=0)
    np.testing.assert_allclose(later.path_mean, np.exp(mu * t), rtol=0.01)
    np.testing.assert_allclose(
        later.path_variance, np.exp(2 * mu * t) * np.expm1(sigma**2 * t), 0.06
    )
    law = stats.lognorm(sigma * t[:, None] ** 0.5, scale=np.exp(drift * t[:, None]))
    np.testing.assert_allclose(later.quantiles, law.ppf(result.level.values), rtol=0.02)
    sides = stats.norm.cdf((np.log(level) + np.outer([-1, 1], drift * t)) / (sigma * t**0.5))
    touched = sides[0] + level ** (2 * drift / sigma**2) * sides[1]
    np.testing.assert_allclose(later.collapsed, touched, atol=0.006)
    assert result.mean_square_abscissa == pytest.approx(2 * mu + sigma**2)


def test_the_rule_at_zero():
    options = {"kind": "additive", "paths": 20_000, "until": 20, "times": 2}
    result = jf.noise(LINEAR.set(noise_x=0.5), {"b": [-1, 0, 1e-9]}, **options)
    falling, absorbed, reflected = (result.isel(b=k) for k in range(3))
    assert falling.collapse_probability == 1
    assert falling.collapse_time == pytest.approx(1, abs=0.02)
    assert falling.path_mean[-1] == 0
    spread = 0.5 * 20**0.5
    for cell in (absorbed, reflected):
        assert within(cell, "collapse_probability", 2 * stats.norm.cdf(-1 / spread))
    assert absorbed.path_mean[-1] == pytest.approx(1, abs=0.04)  # a martingale
    assert reflected.path_mean[-1] == pytest.approx(
        stats.foldnorm.mean(1 / spread, scale=spread), abs=0.04
    )


def test_a_seed_fixes_each_cell_whatever_the_grid():
    options = {"kind": "additive", "paths": 150, "until": 3, "times": 4, "frequencies": [1]}
    system = LINEAR.set(b=1, noise_x=0.9)
    whole = jf.noise(system, {"noise_x": [0.5, 0.9], "a": np.linspace(-40, -1, 14)}, **options)
    alone = jf.noise(system.set(a=-1), **options)
    xr.testing.assert_allclose(whole.isel(noise_x=1, a=-1, drop=True), alone, rtol=1e-12)
    assert jf.noise(system.set(a=-1), seed=1, **options).paths[-1, 0] != alone.paths[-1, 0]


def test_failures_are_flagged():
    options = {"kind": "additive", "paths": 16, "until": 2}
    result = jf.noise(LINEAR.set(noise_x=0.01, b=1), {"a": [1e3, -1e5, -1]}, **options)
    assert words(result.status).tolist() == ["paths failed", "coarse step", "ok"]
    assert np.isnan(result.collapse_probability[0])
    assert result.collapse_probability_interval[0].values.tolist() == [0, 1]
    assert words(jf.noise(LINEAR.set(noise_x=1, b=1)).status) == "no equilibrium"


def test_calibrate_bounds_a_variance():
    """With g = r - q E, the variance is a^2 x^2 / (2 g - a^2), and it falls as effort rises."""
    found = jf.calibrate(
        GORDON.set(noise_x=0.2), {"E": (0, 9)}, minimize="E", require="variance_x <= 100"
    )
    growth = 1 - 0.1 * float(found.controls[0])
    assert 0.04 * (100 * growth) ** 2 / (2 * growth - 0.04) == pytest.approx(100, rel=1e-5)
    assert found.converged


def test_calibrate_bounds_the_risk():
    system, options = GORDON.set(noise_x=0.3), {"until": 10, "paths": 500, "collapse": {"x": 25}}
    require = "collapse_probability <= 0.1"
    found = jf.calibrate(system, {"E": (0, 9)}, maximize="harvest", require=require, **options)
    effort = float(found.controls[0]) * np.array([0.995, 1.02])
    below, above = jf.noise(system, {"E": effort}, times=2, **options).collapse_probability
    assert 0.08 < below <= 0.1 < above
    assert "95% confidence" in notes(found)


@pytest.mark.usefixtures("x64")
def test_variates_and_the_logarithm():
    streams, places = np.indices((300, 300)).reshape(2, -1)
    (first, second), exponential = variates(2, np.array([7]), streams, places)
    for sample, law in ((first, "norm"), (second, "norm"), (exponential, "expon")):
        assert stats.kstest(np.array(sample), law).pvalue > 0.001
    assert (
        abs(np.corrcoef([first, second, np.roll(first, 1), np.roll(first, 300)]) - np.eye(4)).max()
        < 0.015
    )
    x = np.geomspace(1e-300, 1e300, 9999)
    np.testing.assert_allclose(logarithm(x), np.log(x), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TWO_ZONE.set(noise_X=1), "noise_x"),
        (lambda: jf.noise(TWO_ZONE, kind="pink"), "kind of noise"),
        (lambda: jf.noise(TWO_ZONE, paths=10), "give paths and until"),
        (lambda: jf.noise(TWO_ZONE, paths=10, until=1), "there is no noise"),
        (lambda: jf.noise(TWO_ZONE, paths=10, until=1, collapse={"w": 1}), "unknown state"),
        (lambda: jf.calibrate(GORDON, {"E": (0, 9)}, minimize="variance_x"), "there is no noise"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(jf.JaxfishError, match=message):
        call()
