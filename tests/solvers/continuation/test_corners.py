"""Branches and curves at corners and jumps, and points that a second check must reject."""

import numpy as np
import pytest
from support import SIGNED, awkward, bifurcations, model, near, notes, words

import jaxfish as jf


def traced(result):
    """The type, the sorted ends and the two parameters of each curve."""
    return [
        (kind, sorted(words(result.curve_end[k])), *result.value[result.sample_curve == k].values.T)
        for k, kind in enumerate(words(result.curve_type))
    ]


@pytest.mark.parametrize("slopes", [(1, 1), (1e-3, 1e3), (200, 50), (0.02, 0.01)])
def test_a_fold_at_a_corner_of_any_angle(slopes):
    system = model({"x": "a - max(p*(x - 3), q*(3 - x))"}, {"x": SIGNED}, a=1, p=1, q=1)
    result = jf.branches(system.set(p=slopes[0], q=slopes[1]), {"a": (-1, 2)})
    assert bifurcations(result) == near(("LP", 0), abs=1e-8)
    assert result.refined.all()
    assert (words(result.status), result.branch.max()) == ("ok", 0)


def test_a_capped_catch_has_three_curves():
    result = jf.curves(awkward("corner_harvest_rule"), {"F": (0.05, 1.5), "cap": (1, 40)})
    assert (words(result.status), result.sizes["point"]) == ("ok", 0)
    crossing, corner, fold = sorted(traced(result), key=lambda c: (c[0], c[3].min()))
    assert crossing[:2] == ("BP", ["range end"] * 2)
    assert corner[:2] == fold[:2] == ("LP", ["corner", "range end"])
    np.testing.assert_allclose(crossing[2], 1)
    np.testing.assert_allclose(fold[3], 25)
    np.testing.assert_allclose(corner[3], 100 * corner[2] * (1 - corner[2]))
    np.testing.assert_allclose([fold[2].min(), corner[2].min(), corner[3].min()], [0.5, 0.5, 1])


def test_a_curve_of_invasions_passes_a_corner_in_one_piece():
    rates = {"x": "x*(1 - x - y) - min(F*x, 0.09)", "y": "y*(x - d)"}
    result = jf.curves(model(rates, F=0.1, d=0.5), {"F": (0.01, 0.6), "d": (0.3, 1.1)}, lines=10)
    ((kind, ends, F, d),) = traced(result)
    assert (kind, ends, words(result.status)) == ("BP", ["range end"] * 2, "ok")
    np.testing.assert_allclose(d, np.maximum(1 - F, 0.9))


@pytest.mark.parametrize("rule", ["abs(b)", "5*abs(b)", "max(b, -30*b)"])
def test_a_curve_passes_a_corner_in_a_parameter(rule):
    system = model({"x": f"a - {rule} - (x - 5)^2"}, {"x": SIGNED}, a=1, b=0)
    result = jf.curves(system, {"a": (-1, 2), "b": (-1, 1)}, lines=6)
    ((kind, ends, a, b),) = traced(result)
    assert (kind, ends) == ("LP", ["range end"] * 2)
    np.testing.assert_allclose(
        a, {"a": abs(b), "5": 5 * abs(b), "m": np.maximum(b, -30 * b)}[rule[0]], atol=1e-8
    )


def test_a_pair_that_jumps_across_the_axis_is_unconfirmed():
    rates = {"x": "abs(x)/2 - y", "y": "x - a + b"}
    system = model(rates, dict.fromkeys("xy", SIGNED), a=0, b=0)
    result = jf.branches(system, {"a": (-1, 2)}, cycles=True)
    assert bifurcations(result) == near(("HB", 0))
    assert not result.refined.any()
    assert "unconfirmed" in notes(result)
    ((kind, _, a, b),) = traced(jf.curves(system, {"a": (-1, 2), "b": (0, 1)}, lines=3))
    assert kind == "HB"
    np.testing.assert_allclose(a, b, atol=1e-9)


@pytest.mark.parametrize("name", ["steep_rule", "smooth_rule"])
@pytest.mark.parametrize("width", [0.1, 1e-3])
@pytest.mark.parametrize("along", [{"F": (0.01, 1)}, {"L": (1, 120)}])
def test_a_branch_follows_a_steep_ramp(name, width, along):
    result = jf.branches(awkward(name).set(W=width), along)
    assert (bifurcations(result), words(result.status), result.branch.max()) == ([], "ok", 1)
    assert np.all(result.stable == (result.state[:, 0] > 0))


def test_a_branch_goes_on_along_a_threshold():
    result = jf.branches(awkward("threshold_policy"), {"F": (0.01, 1)})
    stock = result.isel(sample=result.state.to_numpy()[:, 0] > 0)
    np.testing.assert_allclose(stock.state[:, 0], np.maximum(100 - 200 * stock.value, 40))
    assert np.all(stock.stable[abs(stock.value - 0.3) > 1e-6] == 1)
    assert np.all((stock.sliding == (stock.value > 0.3))[abs(stock.value - 0.3) > 1e-6])
    assert (stock.value.max(), bifurcations(result), words(result.status)) == (1, [], "ok")


def test_a_sliding_equilibrium_meets_a_saddle_in_a_fold():
    system = model({"x": "x*(1 - x/100) - H*heav(x - 20)"}, {"x": 50}, H=1)
    assert bifurcations(jf.branches(system, {"H": (1, 30)})) == near(
        ("LP", 16), ("LP", 25), rel=1e-6
    )


def test_a_symmetric_pitchfork_is_one_curve_of_branch_points():
    result = jf.curves(awkward("pitchfork_toggle"), {"a": (0.5, 6), "b": (0.5, 2)})
    ((kind, _, a, b),) = traced(result)
    assert (kind, result.sizes["point"], words(result.status)) == ("BP", 0, "ok")
    np.testing.assert_allclose(a, 2 * b)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_random_pitchforks_have_one_point_each(power):
    rates = {"x": f"a/(1 + y^{power}) - b*x", "y": f"a/(1 + x^{power}) - b*y"}
    b = np.random.default_rng(power).uniform(0.5, 2, 200)
    result = jf.branches(model(rates, a=1, b=1), {"a": (0.3, 6)}, {"b": b})
    assert words(result.type).tolist() == [["BP"]] * 200
    assert result.refined.all()
    expected = b * power / (power - 1) ** (1 + 1 / power)
    np.testing.assert_allclose(result.point_value[:, 0], expected, rtol=1e-7)


def test_a_fold_beside_a_broken_pitchfork_is_still_a_fold():
    system = model({"x": "1e-6 + a*x - x^3"}, {"x": SIGNED}, a=1)
    assert bifurcations(jf.branches(system, {"a": (-1, 1)})) == near(("LP", 3 * (5e-7) ** (2 / 3)))
