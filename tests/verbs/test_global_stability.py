import numpy as np
import pytest
from support import EASY, FISHERIES, QUOTA, model, words

import jaxfish as jf

NONE_FOUND = "no counterexample found in this box"


def rate_of_v(name, result, states):
    """From the reference's own equations, for states as (states, points)."""
    reference = FISHERIES[name]
    field = model(
        dict(zip(reference["states"], reference["rhs"], strict=True)), **reference["defaults"]
    )
    rates = np.array(field._dynamics.rates(list(states), list(field.parameters.values())))
    terms = result.weights.values[:, None] * (1 - result.state.values[:, None] / states) * rates
    return terms.sum(axis=0)


def test_the_weights_of_selective_predator_are_recovered():
    result = jf.global_stability(jf.load_model("selective_predator"), {"tau": [5, 0, 17]})
    assert set(words(result.verdict)) == {NONE_FOUND}
    expected = [[1, 2, 2 / (0.56 * (40 - tau))] for tau in (5, 0, 17)]
    np.testing.assert_allclose(result.weights, expected, rtol=1e-6)


def test_given_weights():
    system = jf.load_model("selective_predator")
    exact = {"E": "k*alpha/(a*b*beta*(p - tau))", "x": 1, "y": 2}
    assert words(jf.global_stability(system, weights=exact).verdict) == NONE_FOUND
    assert words(jf.global_stability(system, weights=[1, 2, 0.102]).verdict) == "counterexample"


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("name", "weights"), [("two_prey", [1, 1, 1]), ("two_prey", None)])
def test_theorem_5_1_of_two_prey(name, weights):
    result = jf.global_stability(jf.load_model(name), weights=weights)
    assert words(result.verdict) == NONE_FOUND
    random = np.random.default_rng(0)
    states = result.state.values[:, None] * np.exp(random.normal(size=(3, 10**5)) ** 3 / 9)
    assert rate_of_v(name, result, states).max() < 0


@pytest.mark.usefixtures("x64")
def test_the_printed_weights_of_two_zone_are_refuted():
    system, reference = jf.load_model("two_zone"), FISHERIES["two_zone"]["lyapunov"]
    result = jf.global_stability(system, weights=reference["chapter_weights"])
    assert words(result.verdict) == "counterexample"
    rate = rate_of_v("two_zone", result, result.counterexample.values[:, None])
    assert 0 < rate[0] == pytest.approx(float(result.rate))
    box = {"x": reference["corrected_vdot_nonpositive_for_x_in"]}
    corrected = jf.global_stability(system, weights=reference["corrected_weights"], box=box)
    assert words(corrected.verdict) == NONE_FOUND


def test_the_modified_logistic_is_refuted_above_one():
    result = jf.global_stability(jf.load_model("modified_logistic"), {"alpha": [0.5, 1, 1.1, 3.5]})
    assert words(result.verdict).tolist() == [NONE_FOUND] * 2 + ["counterexample"] * 2
    np.testing.assert_allclose(result.weights[:2], [[1, 0.04]] * 2, rtol=1e-6)
    assert result.any_weights.values.tolist() == [0, 0, 1, 1]
    assert result.counterexample[3, 0] < 61.675


def test_a_dulac_function_holds_up_to_the_hopf_point():
    result = jf.global_stability(EASY, {"tau": [2.01, 1.99]}, dulac="E^(4/(p - tau) - 1)/x")
    assert words(result.verdict).tolist() == [NONE_FOUND, "counterexample"]
    assert result.rate[1] > 0 > result.opposite_rate[1]


def test_what_decides_nothing():
    def status(*arguments, **options):
        result = jf.global_stability(*arguments, **options)
        assert words(result.verdict) == "undecided"
        return words(result.status)

    assert status(QUOTA.set(H=30)) == "no equilibrium"
    centre = model({"x": "x*(1 - y)", "y": "y*(x - 1) + a*y*sqrt(5 - y)"}, a=0)
    assert status(centre, box={"y": (0.1, 4)}, weights=[1, 1]) == "zero everywhere"
    assert status(centre, weights=[1, 1]) == "not finite"


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (EASY, {"weights": [1]}, "one weight for each state"),
        (EASY, {"weights": [1, -1]}, "weight of E must be positive"),
        (EASY, {"weights": {"x": 1, "y": 1}}, "unknown state"),
        (EASY, {"weights": [1, 1], "dulac": "1"}, "not both"),
        (QUOTA, {"dulac": "1"}, "two states"),
    ],
)
def test_wrong_calls(system, options, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.global_stability(system, **options)
