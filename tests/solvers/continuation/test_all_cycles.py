"""Families that no Hopf point gives birth to, and the limits of families."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import (
    ALLEE,
    ROOT,
    SIGNED,
    bifurcations,
    classic,
    cycle_runs,
    model,
    near,
    notes,
    words,
)

import jaxfish as jf
from jaxfish.solvers.continuation.periodic import batches, families

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
PLANE = dict.fromkeys("xy", SIGNED)
CIRCLE = {"x": "x*(m - x^2 - y^2) - y", "y": "y*(m - x^2 - y^2) + x"}


def ends(result):
    return list(zip(words(result.family_start), words(result.family_end), strict=True))


@pytest.mark.parametrize(("system", "run"), cycle_runs("branches"))
def test_the_reference(system, run):
    at = [cycle["value"] for cycle in run["cycles"]]
    doublings = sum(point["type"] == "PD" for point in run["points"]) or 1
    result = jf.branches(system, run["ranges"], cycles=True, at=at, doublings=doublings)
    assert (words(result.status), result.refined.all()) == ("ok", True)
    for wanted in run["points"]:
        own = result.isel(point=words(result.type) == wanted["type"])
        point = own.isel(point=int(abs(own.point_value - wanted["value"]).argmin("point")))
        assert point.point_value == pytest.approx(wanted["value"], rel=1e-7)
        assert point.period == pytest.approx(wanted.get("period", np.inf), rel=1e-6)
        if "saddle" in wanted:
            roots = sorted(wanted["eigenvalues"], reverse=True)
            np.testing.assert_allclose(point.point_state, [*wanted["saddle"].values()], 1e-6, 1e-9)
            np.testing.assert_allclose(point.saddle_eigenvalues, roots, rtol=1e-6)
            assert point.saddle_quantity == pytest.approx(roots[0] + roots[1], rel=1e-6)
    also = {"LPC"} if system.name == "tor" else set()  # on the family of its Hopf point
    of_cycles = set(words(result.type)) - {"HB", "LP", "BP"}
    assert of_cycles <= {point["type"] for point in run["points"]} | also
    for wanted in run["cycles"]:
        there = result.isel(cycle=result.cycle_value == wanted["value"])
        misfit = abs(there.cycle_max - [*wanted["max"].values()]).max("variable")
        cycle = there.isel(cycle=int(misfit.argmin("cycle")))
        assert np.sum(misfit < 1e-3) == 1
        assert cycle.cycle_period == pytest.approx(wanted["period"], rel=1e-7)
        assert cycle.cycle_stable == wanted["stable"]
        np.testing.assert_allclose(cycle.cycle_min, [*wanted["min"].values()], rtol=1e-5)
        leading = complex(*wanted["leading_multiplier"])
        assert cycle.multipliers[0] == pytest.approx(leading, abs=1e-5)


def test_doublings_are_counted_and_a_doubled_seed_leads_back_to_its_parent():
    ((system, _),) = (x.values for x in cycle_runs("branches") if x.id.startswith("adaptive"))
    result = jf.branches(system, {"alpha": (0.5663, 0.64)}, cycles=True)
    assert ends(result) == [("range end", "range end")] + [("period doubling", "range end")] * 4
    gaps = np.diff(np.sort(result.point_value))
    assert words(result.type).tolist() == ["PD"] * 5
    assert gaps[1] / gaps[0] == pytest.approx(4.669, rel=0.02)  # Feigenbaum's constant
    assert "past the number of doublings" in notes(result)

    # Here the simple cycle is stable only over a sliver, which no simulation meets.
    result = jf.branches(system, {"alpha": (0.6, 0.63031)}, cycles=True)
    assert sorted(ends(result)) == [("period doubling", "range end"), ("range end", "range end")]
    assert bifurcations(result) == near(("PD", 0.6303020062), rel=1e-7)


def test_a_doubled_family_ends_where_it_meets_its_parent_again():
    result = jf.branches(classic("hastings_powell")[0], {"b1": (2, 2.6)}, cycles=True, doublings=2)
    assert ends(result).count(("period doubling", "period doubling")) == 2
    assert result.refined.all()
    values = np.sort(result.point_value)
    assert np.diff(values).min() > 1e-4  # so none was passed twice
    for last in result.family_to[words(result.family_end) == "period doubling"].values:
        assert abs(values - last).min() < 1e-6


def test_a_fold_right_beside_a_generalised_hopf_point():
    """AUTO-07p puts it at 1.99409696, and the multiplier strays from 1 by under 1e-6."""
    system = jf.load_model(ROOT / "sweeps/open_access.toml").set(A=7 + 11 * 99 / 199)
    result = jf.branches(system, {"tau": (0, 9)}, cycles=True)
    assert bifurcations(result)[2:] == near(("LPC", 1.99409696), rel=1e-7)


def test_an_isola_of_cycles_is_found_and_closed():
    growth = "(1 - m^2 - (x^2 + y^2 - 2)^2)"
    system = model({"x": f"x*{growth} - y", "y": f"y*{growth} + x"}, PLANE, m=0)
    result = jf.branches(system, {"m": (-2, 2)}, cycles=True, at=0)
    assert ends(result) == [("closed", "closed")]
    assert sorted(bifurcations(result)) == near(("LPC", -1), ("LPC", 1), rel=1e-7)
    radii = np.sort(result.cycle_max[result.cycle_value == 0, 0])
    np.testing.assert_allclose(radii**2, [1, 3], rtol=1e-6)


@pytest.mark.parametrize(("states", "count"), [(PLANE, 1), (PLANE | {"z": SIGNED}, 2)])
def test_the_family_that_crosses_at_a_branch_point_is_followed_once(states, count):
    system = model(CIRCLE | {"z": "z*(x^2 + y^2 - 0.5 - z)"}, states, m=0)
    result = jf.branches(system, {"m": (-1, 1)}, cycles=True, at=0.8)
    assert bifurcations(result) == near(*[("HB", 0)] * count, ("BPC", 0.5), rel=1e-6)
    there = result.isel(cycle=result.cycle_value == 0.8).sortby("cycle_stable")
    np.testing.assert_allclose(there.cycle_max.sel(variable="z"), [0, 0.3], atol=1e-7)
    assert there.cycle_stable.values.tolist() == [0, 1]


def test_a_heteroclinic_cycle_through_the_boundary_is_located():
    def gap(m):
        """Between the manifolds of the saddles at 1 and at 0.2, where they cross x = m."""

        def height(x, sign):
            def crossing(_, u):
                return u[0] - m

            crossing.terminal, own = True, x * (1.2 - 2 * x)
            start = [x + 1e-9 * x / (own - (x - m)), 1e-9]
            rates = lambda _, u: sign * u * [(1 - u[0]) * (u[0] - 0.2) - u[1], u[0] - m]  # noqa: E731
            path = solve_ivp(
                rates, (0, 1e3), start, "DOP853", events=crossing, rtol=1e-12, atol=1e-20
            )
            return path.y[1, -1]

        return height(1, 1) - height(0.2, -1)

    result = jf.branches(ALLEE, {"m": (0.3, 0.9)}, cycles=True)
    assert bifurcations(result) == near(("HB", 0.6), ("HET", brentq(gap, 0.5, 0.58)), rel=1e-7)
    assert result.point_state[1].values.round(7).tolist() in ([1, 0], [0.2, 0])
    assert ends(result) == [("Hopf point", "infinite period")]


def test_loops_through_one_saddle_and_through_two_are_told_apart():
    """With weak damping, Melnikov's integrals put them at m = 4/5 and at m = 1/5."""
    system = model({"x": "y", "y": "s*(x - x^3) + 0.01*y*(m - x^2)"}, PLANE, m=0, s=1)
    result = jf.branches(system, {"m": (-0.1, 1.1)}, {"s": [1, -1]}, cycles=True)
    one, two = (bifurcations(result.isel(s=k)) for k in range(2))
    assert [x for x in one if x[0] == "HOM"] == near(*[("HOM", 0.8)] * 3, rel=1e-5)
    assert two == near(("HB", 0), ("HET", 0.2), rel=1e-5)


def test_orbits_round_a_centre_are_no_limit_cycles():
    result = jf.branches(
        model({"x": "x*(1 - y)", "y": "y*(x - m)"}, m=1), {"m": (1, 2)}, cycles=True
    )
    assert result.sizes["family"] == 0


def test_kernels_and_numpy_follow_the_same_cycles(monkeypatch):
    ((system, _),) = (x.values for x in cycle_runs("branches") if x.id.startswith("adaptive"))
    call = (system, {"alpha": (0.97, 1.2)}, {"beta": np.linspace(0.99, 1.01, 9)})
    plain = jf.branches(*call, cycles=True)
    monkeypatch.setattr(families, "_COMPILES_FROM", 1)
    monkeypatch.setattr(batches, "_FEWEST_INTERVALS", 256)
    compiled = jf.branches(*call, cycles=True)
    assert batches._kernel.cache_info().currsize >= 2
    for name in ("cycle_value", "cycle_period", "cycle_max", "multipliers"):
        np.testing.assert_allclose(compiled[name], plain[name], rtol=1e-6, atol=1e-8)
