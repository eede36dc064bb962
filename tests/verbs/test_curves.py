import jax
import numpy as np
import pytest
from support import SIGNED, bifurcations, classic, model, near, notes, words

import jaxfish as jf

BOX = {"a": (-1, 0.8), "b": (-0.7, 0.9)}


def normal_form(**rates):
    return model(rates, dict.fromkeys(rates, SIGNED), a=0, b=0)


def along(result, kind):
    return result.isel(sample=words(result.sample_type) == kind)


@pytest.mark.parametrize("name", ["budworm", "catalytic", "gray_scott"])
def test_classics(name):
    system, reference = classic(name)
    (case,) = reference["codim2"]
    box = dict(zip(case["parameters"], case["box"], strict=True))
    for order in (1, -1):
        result = jf.curves(system, dict(list(box.items())[::order])).sel(parameter=list(box))
        result = result.isel(point=np.argsort(result.point_value.values[:, 0]))
        assert bifurcations(result) == near(*((p["type"], p["values"]) for p in case["points"]))
        states = [list(point["state"].values()) for point in case["points"]]
        np.testing.assert_allclose(result.point_state, states, rtol=1e-7)
        assert (words(result.status), result.refined.all()) == ("ok", True)


def test_gray_scotts_exact_curves_and_criticality():
    result = jf.curves(classic("gray_scott")[0], {"F": (0.002, 0.3), "k": (0.01, 0.08)})
    assert sorted(words(result.curve_type)) == ["HB", "LP"]
    F, k = along(result, "LP").value.values.T
    np.testing.assert_allclose(F, 4 * (F + k) ** 2, rtol=1e-8)
    hopf = along(result, "HB").dropna("sample", subset=["lyapunov"])
    F, k = hopf.value.values.T
    np.testing.assert_allclose((F + k) ** 2, F * np.sqrt(k), rtol=1e-8)
    np.testing.assert_array_equal(words(hopf.criticality), np.where(F < 3 / 256, "super", "sub"))


def test_the_fishery_over_its_heatmap():
    result = jf.curves(
        jf.load_model("modified_logistic"), {"tau": (0, 12), "alpha": (1, 5)}, heatmap=40
    )
    tau, alpha = along(result, "HB").value.values.T
    np.testing.assert_allclose(tau, 30 - 20 * alpha / (alpha - 1), atol=1e-8)
    assert (alpha.min(), alpha.max()) == pytest.approx((3, 5))
    np.testing.assert_allclose(along(result, "BP").value[:, 0], 10)
    assert (result.sizes["curve"], result.sizes["point"], result.regime.shape) == (2, 0, (40, 40))


def test_a_hopf_curve_with_frequencies_up_to_1e9():
    result = jf.curves(
        jf.load_model("modified_logistic"), {"tau": (0, 9), "alpha": (2, 10)}, lines=5
    )
    assert (words(result.curve_end).tolist(), result.sizes["point"]) == ([["range end"] * 2], 0)


def test_invasions_beside_an_eigenvalue_that_is_always_zero():
    result = jf.curves(
        jf.load_model("two_prey").set(mu=0), {"E": (1, 500), "lam1": (1, 3)}, lines=10
    )
    assert words(result.status) == "ok"
    origin = result.value[(result.state == 0).all("variable")].values
    assert np.all(np.isclose(origin[:, 0], 414) | np.isclose(origin[:, 0], 50 * origin[:, 1]))
    assert np.ptp(origin[:, 0]) == pytest.approx(414 - 50)


def test_undecided_cells_of_the_heatmap_are_noted():
    centre = model({"x": "x*(a - y)", "y": "y*(x - b)"}, a=1, b=1)
    result = jf.curves(centre, {"a": (1, 2), "b": (1, 3)}, heatmap=20, lines=4)
    assert notes(result) == "400 of the heatmap's 400 cells are undecided"


def test_a_pitchfork_curve_and_two_mirrored_hopf_curves():
    result = jf.curves(classic("lorenz")[0], {"rho": (0, 40), "sigma": (5, 15)}, lines=8)
    assert sorted(words(result.curve_type)) == ["BP", "HB", "HB"]
    np.testing.assert_allclose(along(result, "BP").value[:, 0], 1)
    rho, sigma = along(result, "HB").value.values.T
    np.testing.assert_allclose(rho, sigma * (sigma + 17 / 3) / (sigma - 11 / 3))


def test_zero_hopf():
    system = normal_form(z="a + z^2 + x^2 + y^2", x="(b - z)*x - y", y="x + (b - z)*y")
    assert bifurcations(jf.curves(system, BOX, lines=8)) == near(("ZH", [0, 0]))


def test_double_hopf():
    first = {"x": "a*x - y - x*(x^2 + y^2)", "y": "x + a*y - y*(x^2 + y^2)"}
    second = {"u": "b*u - 1.7*v + u*(x^2 - u^2 - v^2)/2", "v": "1.7*u + b*v - v*(u^2 + v^2)"}
    result = jf.curves(normal_form(**first, **second), BOX, lines=8)
    assert bifurcations(result) == near(("HH", [0, 0]))
    assert words(result.curve_type).tolist() == ["HB", "HB"]


def test_a_closed_curve_with_two_cusps():
    system = normal_form(x="a + (0.25 - b^2)*x - x^3")  # the lips, with a cusp at each corner
    result = jf.curves(system, BOX, lines=8)
    assert words(result.curve_end).tolist() == [["closed", "closed"]]
    np.testing.assert_allclose(sorted(result.point_value.values[:, 1]), [-0.5, 0.5])
    assert words(result.type).tolist() == ["CP", "CP"]


@pytest.mark.parametrize(
    ("system", "span", "name", "exact"),
    [
        (
            jf.load_model("modified_logistic"),
            {"tau": (0, 12)},
            "alpha",
            lambda a: [30 - 20 * a / (a - 1), 10 + 0 * a],
        ),
        (classic("quota")[0].set(r=3), {"H": (0, 2000)}, "r", lambda r: [250 * r]),
        (normal_form(x="(x - b)*(a - 2*b - x)").set(b=4), {"a": (0, 20)}, "b", lambda b: [3 * b]),
    ],
)
def test_points_move_differentiably(system, span, name, exact, x64):
    def places(value):
        return jf.bifurcation_points(system, {name: value}, along=span)

    found = jax.jit(jax.vmap(lambda x: jax.jvp(places, [x], [1.0])))(np.array([3.2, 4.5]))
    for k, value in enumerate((3.2, 4.5)):
        np.testing.assert_allclose(np.array(found)[:, k], jax.jvp(exact, [value], [1.0]), atol=1e-8)


def test_a_point_that_is_lost_has_no_gradient(x64):
    system = normal_form(x="a + (0.25 - b^2)*x - x^3")
    first = jax.value_and_grad(
        lambda b: jf.bifurcation_points(system, {"b": b}, along={"a": (-1, 1)})[0]
    )
    assert np.isnan(first(0.6)).all()


def test_a_tax_keeps_its_distance_from_the_hopf_point_in_every_draw():
    system, require = jf.load_model("modified_logistic"), ["distance >= 3", "tau >= 3"]
    result = jf.calibrate(
        system,
        {"tau": (0, 10)},
        maximize="harvest",
        require=require,
        uncertain={"alpha": (3.3, 3.7)},
        draws=2,
    )
    assert result.converged == 1
    assert result.controls == pytest.approx(3 + 30 - 20 * 3.6 / 2.6)


def test_wrong_calls():
    with pytest.raises(jf.JaxfishError, match="two parameters"):
        jf.curves(jf.load_model("two_zone"), {"tau": (0, 1)})
    with pytest.raises(jf.JaxfishError, match="x is a state"):
        jf.curves(jf.load_model("two_zone"), {"tau": (0, 1), "x": (0, 1)})


def test_a_hopf_point_on_a_fold_has_no_criticality():
    # Where the prey's own slope is zero, the characteristic polynomial is s^3 + omega^2 s.
    def chain(u, p):
        eaten = u.x * u.y / (0.3 + u.x)
        return {
            "x": u.x * (1 - u.x / p.K) - eaten,
            "y": eaten - 0.1 * u.y - u.E * u.y,
            "E": (u.y - p.c) * u.E,
        }

    system = jf.Model(chain, {"x": 0.5, "y": 0.3, "E": 0.3}, {"K": 1, "c": 0.4})
    diagram = jf.branches(system, {"c": (0.38, 0.5)})
    assert sorted(words(diagram.type)) == ["HB", "LP"]
    np.testing.assert_allclose(diagram.point_value, 0.65**2)
    assert diagram.lyapunov.isnull().all()
    result = jf.curves(system, {"c": (0.38, 0.5), "K": (0.9, 1.1)}, lines=8)
    assert sorted(words(result.curve_type)) == ["HB", "LP"]
    assert not result.criticality.any()
