"""A user's own rule for a derivative decides every slope, and hides nothing from the analyses."""

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from support import assert_equilibria

import jaxfish as jf
from jaxfish.numerics.smooth_pieces import SmoothPieces
from jaxfish.programs.derivatives import jacobian, with_quotients
from jaxfish.programs.rounding import with_error
from jaxfish.programs.scalars import is_zero
from jaxfish.programs.structure import is_gentle, traced, vanishing
from jaxfish.programs.switches import switches_of

pytestmark = pytest.mark.usefixtures("x64")


def ruled(function, slope):
    function = jax.custom_jvp(function)
    function.defjvps(lambda tangent, _, x: slope(x) * tangent)
    return function


def by_reverse_rule(function, backward):
    function = jax.custom_vjp(function)
    function.defvjp(lambda x: (function(x), x), lambda x, cotangent: (backward(x, cotangent),))
    return function


def hidden(x):
    return jax.lax.stop_gradient(x) ** 2


def by_callback(x):
    shape = jax.ShapeDtypeStruct(x.shape, x.dtype)
    return jax.pure_callback(np.square, shape, x, vmap_method="expand_dims")


SQUARES = {
    "forward": ruled(hidden, lambda x: 2 * x),
    "reverse": by_reverse_rule(hidden, lambda x, cotangent: 2 * x * cotangent),
    "jitted": jax.jit(ruled(hidden, lambda x: 2 * x)),
    "on an array": lambda x: ruled(hidden, lambda x: 2 * x)(x * jnp.ones(2))[1],
    "by callback": ruled(by_callback, lambda x: 2 * x),
}


def model_of(function):
    return jf.Model(lambda u, p: {"x": function(u.x)}, {"x": 0.4})


def rates_of(function):
    rates = model_of(function)._dynamics.rates
    return lambda values: rates(values, [])


def test_stability_follows_the_rule():
    model = jf.Model(
        lambda u, p: {"x": p.r * u.x - SQUARES["forward"](u.x)}, {"x": 0.4}, {"r": 0.5}
    )
    result = jf.equilibria(model)
    assert_equilibria(result, [([0], "unstable node"), ([0.5], "stable node")])
    np.testing.assert_allclose(np.sort(result.eigenvalues.real, axis=None), [-0.5, 0.5])


@pytest.mark.parametrize("name", SQUARES)
def test_every_derivative_follows_the_rule(name):
    rates, x = rates_of(lambda x: SQUARES[name](x) / 2), jnp.asarray(3.0)
    assert jacobian(rates, [x], 1) == [[3]]
    assert jacobian(lambda v: jacobian(rates, v, 1)[0], [x], 1) == [[1]]
    assert jax.grad(lambda x: with_quotients(rates, [x])[0])(x) == 3
    assert jax.grad(lambda x: with_error(rates, [x], [x]).value[0])(x) == 3
    assert 3e6 < with_error(rates, [x], [1e6]).error[0] < 3.001e6


def test_a_rule_that_calls_its_own_function_has_every_order():
    wave = ruled(lambda x: jnp.exp(2 * jax.lax.stop_gradient(x)), lambda x: 2 * wave(x))
    rates = rates_of(wave)
    for _ in range(7):
        rates = lambda v, lower=rates: jacobian(lower, v, 1)[0]  # noqa: E731
    assert rates([0.0]) == [128]


def test_an_endless_chain_of_rules_says_where_it_stops():
    def power(n):
        return ruled(lambda x: jax.lax.stop_gradient(x) ** n, lambda x: n * power(n - 1)(x))

    def slope(x):
        return rates([x])[0]

    rates = rates_of(power(9))
    for _ in range(5):
        slope = jax.grad(slope)
    assert slope(1.0) == 9 * 8 * 7 * 6 * 5
    with pytest.raises(jf.JaxfishError, match="only 5 derivatives"):
        jax.grad(slope)(1.0)


def test_what_a_rule_reads_is_frozen_and_in_the_checksum():
    factor = 2.0
    first = model_of(ruled(hidden, lambda x: factor * x))
    factor = 5.0
    second = model_of(ruled(hidden, lambda x: factor * x))
    assert jacobian(lambda v: first._dynamics.rates(v, []), [3.0], 1) == [[6]]
    assert first._dynamics.checksum != second._dynamics.checksum


def test_a_rule_that_asks_for_symbolic_zeros():
    ratio = jf.Model(
        lambda u, p: {"x": with_quotients(lambda v: [v[0] / v[1]], [u.x, p.a])[0]},
        {"x": 1},
        {"a": 1},
    )
    rates = ratio._dynamics.rates
    assert jacobian(lambda v: rates(v[:1], v[1:]), [3.0, 2.0], 2) == [[0.5, -0.75]]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (by_reverse_rule(hidden, lambda x, cotangent: jnp.clip(cotangent, -1, 1)), "not linear"),
        (lambda x: ruled(lambda y: x * y, lambda _: 1.0)(x), "pass that value as an argument"),
        (lambda x: ruled(hidden, lambda _: x)(x), "pass that value as an argument"),
    ],
)
def test_a_rule_that_cannot_be_kept_is_refused(function, message):
    with pytest.raises(jf.JaxfishError, match=f"the derivative rule of .*{message}"):
        jacobian(rates_of(function), [1.0], 1)


def test_the_analyses_see_through_a_rule():
    relu = model_of(lambda x: jax.nn.relu(x - 1))._dynamics.rates
    assert switches_of(relu, 1, 0).jumps == (False,)
    assert with_error(lambda v: relu(v, []), [1.0], [1.0]).on_switch
    assert vanishing(traced(model_of(jax.nn.relu)._dynamics.rates, 1, 0), [0]) == [True]
    assert is_gentle(
        traced(model_of(ruled(jnp.square, lambda x: 2 * x))._dynamics.rates, 1, 0), [0]
    )


@pytest.mark.parametrize(("x", "side", "slope"), [(2, 1, 7), (2, -1, 0), (-2, 1, 1), (0, 1, 1)])
def test_a_held_piece_has_the_rule_only_on_its_own_side(x, side, slope):
    rates = model_of(ruled(lambda x: jnp.maximum(x, 0), lambda _: 7.0))._dynamics.rates
    switches, pieces = switches_of(rates, 1, 0), SmoothPieces(rates, 1, 0)
    for held in (
        lambda v: switches.piece(v, [], {0: float(side)}).rates,
        lambda v: pieces.held(v, [], [jnp.asarray(float(side))]).rates,
    ):
        assert jacobian(held, [float(x)], 1) == [[slope]]


def test_softplus_has_its_slope_where_its_formula_has_a_corner():
    np.testing.assert_allclose(jacobian(rates_of(jax.nn.softplus), [0.0], 1), 0.5, rtol=1e-15)


def test_a_slope_through_a_comparison_is_known_to_be_zero():
    rates = rates_of(lambda x: jnp.sqrt(jnp.where(x > 1, 1.0, 0.0)))
    assert is_zero(jacobian(rates, [0.5], 1)[0][0])


def test_slopes_are_derived_once_and_held_as_one_equation():
    rates = rates_of(lambda x: sum(x / (k + x) for k in range(1, 50)))
    first, second = (jax.make_jaxpr(lambda x: jacobian(rates, [x], 1))(np.float64(1)) for _ in "ab")
    assert [x.primitive.name for x in first.eqns] == ["jit"]
    assert first.eqns[0].params["jaxpr"] is second.eqns[0].params["jaxpr"]


def test_what_a_function_closes_over_is_not_remembered():
    def slope(factor):
        return jacobian(lambda v: [jnp.sum(factor * v[0] ** 2)], [3.0], 1)[0][0]

    assert [slope(x) for x in (1.0, 2.0, np.ones(2), 2 * np.ones(2))] == [6, 12, 12, 24]
    assert jax.vmap(slope)(jnp.array([1.0, 2.0])).tolist() == [6, 12]


def cube_root(x):
    solver = optimistix.Newton(1e-12, 1e-12)
    return optimistix.root_find(lambda y, a: y**3 - a, solver, jnp.ones(()), x, throw=False).value


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (cube_root, 1 / 12),
        (lambda x: jnp.linalg.solve(jnp.array([[x, 1], [1, 3]]), jnp.ones(2))[0], -6 / 23**2),
    ],
    ids=["root", "linear system"],
)
def test_a_solver_inside_the_field_has_a_slope_with_a_bound(function, slope):
    rates = rates_of(function)
    found = with_error(lambda v: jacobian(rates, v, 1)[0], [8.0], [8.0])
    np.testing.assert_allclose(found.value, [slope], rtol=1e-12)
    assert 0 < found.error[0] < 1e3 * abs(slope)
