"""Relaxation cycles, long periods, and families whose bifurcations would be artefacts."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIGNED, awkward, bifurcations, model, near, notes, words

import jaxfish as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
OREGONATOR = awkward("stiff_oregonator")
VAN_DER_POL = model({"x": "(y - x^3/3 + x)/e", "y": "a - x"}, {"x": SIGNED, "y": SIGNED}, e=1, a=0)


def period_by_scipy(rates, start, level, until):
    def section(_, state):
        return state[0] - level

    section.direction = 1
    path = solve_ivp(
        lambda _, state: rates(*state),
        (0, until),
        start,
        "LSODA",
        rtol=1e-11,
        atol=1e-13,
        events=section,
    )
    return np.diff(path.t_events[0])[-1]


def stable_period(result, value):
    there = result.isel(cycle=result.cycle_value == value)
    assert there.cycle_stable.values.tolist() == [1]
    return there.cycle_period.item()


def test_a_long_period_is_followed_to_the_end_of_the_range():
    result = jf.branches(awkward("long_period_brusselator"), {"A": (0.015, 2)}, cycles=True)
    assert words(result.family_end).tolist() == ["range end"]
    assert stable_period(result, 0.015) == pytest.approx(25635.199, rel=1e-7)


def test_the_oregonator_has_one_family_between_its_hopf_points():
    result = jf.branches(OREGONATOR, {"f": (0.3, 3)}, cycles=True, at=[0.502, 1, 2.409])
    assert words(result.family_end).tolist() == ["Hopf point"]
    assert stable_period(result, 1) == pytest.approx(6.1212395, rel=1e-7)
    for f in (0.502, 2.409):

        def rates(x, z, f=f):
            return [(x * (1 - x) - f * z * (x - 2e-4) / (x + 2e-4)) / 1e-3, x - z]

        period = period_by_scipy(rates, [0.9, 0.01], 0.3, 30)
        assert stable_period(result, f) == pytest.approx(period, rel=1e-6)
    # The first Hopf point is subcritical, so the family must turn inside its explosion.
    assert words(result.type).tolist() == ["HB", "HB", "LPC"]
    assert result.refined.values.tolist() == [1, 1, 0]
    assert "inside a canard explosion are left out" in notes(result)


def test_relaxation_cycles_are_followed_as_they_stiffen():
    result = jf.branches(OREGONATOR, {"eps": (1e-5, 2)}, cycles=True, at=0.001)
    assert words(result.family_end).tolist() == ["range end"]
    assert stable_period(result, 0.001) == pytest.approx(6.1212395, rel=1e-7)


@pytest.mark.parametrize(
    ("e", "low", "end"),
    [(1e-2, -1.5, "Hopf point"), (1e-3, 0, "range end"), (1e-6, -2, "Hopf point")],
)
def test_van_der_pols_cycles_pass_their_explosions(e, low, end):
    result = jf.branches(VAN_DER_POL.set(e=e), {"a": (low, 1.5)}, cycles=True, at=0.5)
    assert words(result.family_end).tolist() == [end]
    assert set(words(result.type)) == {"HB"}
    period = period_by_scipy(lambda x, y: [(y - x**3 / 3 + x) / e, 0.5 - x], [2, 0], 0, 9)
    assert stable_period(result, 0.5) == pytest.approx(period, rel=1e-6)


def test_a_stiff_family_of_three_states_has_only_its_two_folds():
    rates = {"x": "(q*y - x*y + x*(1 - x))/e", "y": "(f*z - q*y - x*y)/d", "z": "x - z"}
    e, d, q = 1e-2, 2.5e-5, 2e-4
    result = jf.branches(model(rates, e=e, d=d, q=q, f=1), {"f": (0.3, 3)}, cycles=True, at=1)
    assert words(result.type).tolist() == ["HB", "HB", "LPC", "LPC"]
    assert words(result.criticality)[:2].tolist() == ["sub", "sub"]
    assert words(result.family_end).tolist() == ["Hopf point"]
    period = period_by_scipy(
        lambda x, y, z: [(q * y - x * y + x * (1 - x)) / e, (z - q * y - x * y) / d, x - z],
        [0.1, 1, 0.1],
        0.3,
        30,
    )
    assert stable_period(result, 1) == pytest.approx(period, rel=1e-6)


RING = {
    "x": "x*(1 - x - 0.4*y - b*z)",
    "y": "y*(1 - b*x - y - 0.4*z)",
    "z": "z*(1 - 0.4*x - b*y - z)",
}


@pytest.mark.parametrize(
    "rates", [RING, {"x": "x*(1 - y - (1.6 - b)*x)", "y": "y*(x - 1)"}], ids=["ring", "centre"]
)
def test_a_neutral_family_has_no_bifurcation_and_no_verdict(rates):
    result = jf.branches(model(rates, b=1.1), {"b": (1.1, 2.5)}, cycles=True)
    assert bifurcations(result) == near(("HB", 1.6))
    assert result.cycle_stable.isnull().all()
    assert "family of cycles is neutral" in notes(result)


def test_a_trace_of_immigration_makes_the_ring_oscillate():
    system = model({name: f"{rate} + 1e-9" for name, rate in RING.items()}, b=1.1)
    result = jf.branches(system, {"b": (1.1, 2.5)}, cycles=True, at=2)

    def rates(*logs):
        x = np.exp(logs)
        return 1 - x - 0.4 * np.roll(x, -1) - 2 * np.roll(x, 1) + 1e-9 / x

    assert bifurcations(result) == near(("HB", 1.6), rel=1e-7)
    period = period_by_scipy(rates, [0, -2, -4], -1, 2000)
    assert stable_period(result, 2) == pytest.approx(period, rel=1e-6)
