"""A model is what its function computed when the model was built."""

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT

import jaxfish as jf
from jaxfish.programs.structure import dependence, traced


def stock(rate, **options):
    return jf.Model(lambda u, p: {"x": rate(u, p)}, {"x": 50}, {"r": 1.0, "E": 0.2}, **options)


def rate_at(model, x, single=False):
    dynamics = model._dynamics.explicit
    rates, kind = (dynamics.single_rates, np.float32) if single else (dynamics.rates, np.float64)
    values = {"x": x, **model.parameters}
    with jax.enable_x64(not single):
        (rate, *_) = rates([kind(values.get(name, x)) for name in rates.arguments], [])
    assert rate.dtype == kind
    return float(rate)


def test_models_built_in_a_loop_keep_their_own_values():
    models = {}
    for K in (100.0, 200.0):
        models[K] = stock(lambda u, p: p.r * u.x * (1 - u.x / K) - p.E * u.x)  # noqa: B023
    noisy = models[100.0].set(noise_x=0.1)
    np.testing.assert_allclose(jf.equilibria(noisy).state, [[0], [80]])


def in_a_helper(array):
    helper = jax.jit(lambda x: x * jnp.sum(array * jnp.ones(2)))
    return lambda u, p: helper(u.x)


def in_a_loop(array):
    def rate(u, p):
        return jax.lax.scan(lambda total, a: (total + a * u.x, None), 0.0, array)[0]

    return rate


def in_a_branch(array):
    return lambda u, p: jax.lax.cond(u.x > 0, lambda: jnp.sum(array * u.x), lambda: u.x)


SUMS = {
    "field": lambda array: lambda u, p: jnp.sum(array * u.x),
    "scalar view": lambda array: lambda u, p: u.x * array[:1].reshape(()) + 40 * u.x,
    "helper": in_a_helper,
    "loop": in_a_loop,
    "branch": in_a_branch,
    "time": lambda array: lambda u, p: jnp.sum(array * u.t),
    "past": lambda array: lambda u, p: jnp.sum(array * u.delay(p.r).x),
}


@pytest.mark.parametrize("place", SUMS)
def test_an_array_that_changes_later_changes_nothing(place):
    array = np.array([60.0, 40.0])
    model, twin = stock(SUMS[place](array)), stock(SUMS[place](array.copy()))
    array[0] = 160
    drawn = model._over_draws("draw", {"E": np.array([0.1, 0.3])})
    for derived in (model, model.set(noise_x=0.1), drawn, pickle.loads(pickle.dumps(model))):
        assert rate_at(derived, 2.0) == 200
    assert rate_at(model, 2.0, single=True) == 200
    changed = stock(SUMS[place](array))
    assert twin._dynamics.checksum == model._dynamics.checksum != changed._dynamics.checksum


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_each_function_is_called_once(time):
    calls = []

    def rate(u, p):
        calls.append("field")
        return jnp.sin(u.t) - (u.x if time == "discrete" else u.delay(p.r).x)

    def harvest(u, p):
        calls.append("harvest")
        return p.E * u.x * u.t

    model = stock(rate, outputs={"harvest": harvest}, time=time).set(noise_x=0.1)
    model.to_dict(), rate_at(model, 1.0, single=True), pickle.loads(pickle.dumps(model))
    assert calls == ["field", "harvest"]


def test_the_time_and_the_past_may_be_read_inside_a_branch():
    model = stock(lambda u, p: jax.lax.cond(u.x > 0, lambda: u.t * u.delay(p.r).x, lambda: u.x))
    assert rate_at(model, 3.0) == 9


def test_single_precision_where_bits_matter():
    assert rate_at(stock(lambda u, p: jnp.copysign(p.r, -u.x)), 2.0, single=True) == -1


def test_single_precision_with_a_solver_inside():
    def root(u, p):
        return jax.lax.custom_root(
            lambda y: 2 * y - u.x, 1.0, lambda f, y: y - f(y) / 2, lambda g, y: y / g(1.0)
        )

    assert rate_at(stock(root), 3.0, single=True) == 1.5


def test_a_value_that_jax_is_tracing_is_refused():
    with pytest.raises(jf.JaxfishError, match="make it a parameter"):
        jax.make_jaxpr(lambda a: stock(lambda u, p: a * u.x) and 0)(1.0)


def test_another_process_gets_the_frozen_model():
    weight = np.array([3.0])

    @jax.custom_jvp
    def flat(x):
        return jax.lax.stop_gradient(x)

    flat.defjvps(lambda tangent, _, x: jnp.sum(weight * tangent))
    model = stock(lambda u, p: flat(u.x) + jax.nn.softplus(0 * u.x) + jnp.sum(weight * p.r))
    weight[0] = 7
    script = """import pickle, sys, jax
jax.config.update("jax_enable_x64", True)
dynamics = pickle.load(sys.stdin.buffer)._dynamics
print(dynamics.checksum, *jax.value_and_grad(lambda x: dynamics.rates([x], [1.0, 0.0])[0])(2.0))"""
    run = [sys.executable, "-c", script]
    done = subprocess.run(run, input=pickle.dumps(model), capture_output=True, check=True, cwd=ROOT)
    checksum, *numbers = done.stdout.decode().split()
    assert checksum == model._dynamics.checksum
    np.testing.assert_allclose(list(map(float, numbers)), [5 + np.log(2), 3], rtol=1e-15)


def test_a_model_comes_back_as_the_same_object():
    sent = pickle.dumps(stock(lambda u, p: p.r - u.x))
    first = pickle.loads(sent)
    assert pickle.loads(pickle.dumps(first))._dynamics is pickle.loads(sent)._dynamics


def test_a_store_is_refused_once_a_helper_has_changed(tmp_path):
    def scan(first):
        growth = in_a_helper(np.array([first, 40.0]))
        model = stock(lambda u, p: growth(u, p) - u.x**2 - p.E * u.x)
        return jf.scan(model, {"E": [0.2, 0.3]}, store=tmp_path / "s.zarr")

    np.testing.assert_allclose(scan(60.0).state.max(), 99.8)
    with pytest.raises(jf.JaxfishError, match="checksum"):
        scan(160.0)


def test_arrays_have_the_sparsity_of_scalars(x64):
    def field(u, p):
        return dict(zip("xy", np.array([[1.0, 0], [2, 3]]) @ jnp.array(list(u)), strict=True))

    rates = jf.Model(field, {"x": 1, "y": 1})._dynamics.rates
    assert dependence(traced(rates, 2, 0), 2) == [{0}, {0, 1}]
