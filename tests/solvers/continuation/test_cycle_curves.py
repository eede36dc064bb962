"""Curves of cycles in two parameters, and the map of where a stable cycle exists."""

import numpy as np
import pytest
from support import ALLEE, SIGNED, cycle_runs, model, notes, words

import jaxfish as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")


def distance(result, kind, values, sides):
    """From a point to the nearest chord of a type, with the box scaled to 1."""
    offsets = (result.value.values - values) / sides
    chords = np.diff(offsets, axis=0)
    own = (words(result.sample_type)[1:] == kind) & (np.diff(result.sample_curve) == 0)
    offsets, chords = offsets[:-1][own], chords[own]
    shares = (-np.sum(offsets * chords, axis=1) / np.sum(chords**2, axis=1)).clip(0, 1)
    return np.linalg.norm(offsets + shares[:, None] * chords, axis=1).min()


@pytest.mark.parametrize(("system", "run"), cycle_runs("curves"))
def test_the_reference(system, run):
    result = jf.curves(system, run["ranges"], cycles=True, lines=4, doublings=0)
    sides = np.ptp(list(run["ranges"].values()), axis=1)
    for wanted in run["curve_points"]:
        assert distance(result, wanted["type"], wanted["values"], sides) < 5e-4
    if origin := run.get("starts_at"):
        kind = run["curve_points"][0]["type"]
        (ends,) = words(result.curve_end)[words(result.curve_type) == kind]
        assert sorted(ends) == ["codimension two", "range end"]
        assert distance(result, kind, origin["values"], sides) < 1e-7


def test_bautins_normal_form_has_its_fold_and_its_region():
    """In polar coordinates r' = r (m + b r^2 - r^4), whose cycles fold where m = -b^2 / 4."""
    growth = "(m + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    rates = {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}
    system = model(rates, dict.fromkeys(rates, SIGNED), m=0, b=0)
    result = jf.curves(system, {"m": (-1, 0.5), "b": (-1, 1.7)}, cycles=True, lines=8, heatmap=41)
    assert words(result.curve_type).tolist() == ["HB", "LPC"]
    fold = result.isel(sample=words(result.sample_type) == "LPC")
    m, b = fold.value.values.T
    np.testing.assert_allclose(m, -(b**2) / 4, atol=1e-7)
    np.testing.assert_allclose(fold.sample_period, 2 * np.pi, rtol=1e-7)
    edge = result.m + np.maximum(result.b, 0) ** 2 / 4
    assert ((result.stable_cycle == (edge > 0)) | (abs(edge) < 1e-3)).all()
    assert notes(result) == ""
    assert "a stable cycle exists" in [x.get_text() for x in jf.plot(result).legends[0].texts]


def test_the_heteroclinic_curve_bounds_the_cycles_of_a_stock_with_depensation():
    result = jf.curves(ALLEE, {"m": (0.4, 0.8), "A": (0.1, 0.5)}, cycles=True, lines=8, heatmap=41)
    assert sorted(words(result.curve_type)) == ["BP", "HB", "HET"]
    assert distance(result, "HET", [0.53841598, 0.2], 0.4) < 5e-4  # as shooting finds it
    row = result.stable_cycle.sel(A=0.2, method="nearest")
    np.testing.assert_allclose(row.m[row == 1][[0, -1]], [0.54, 0.595], atol=0.006)
    assert result.bounds_stability[words(result.sample_type) == "HET"].all()


def test_a_heteroclinic_curve_is_whole_in_a_fisherys_own_units():
    rates = {
        "x": "0.02*x*(1 - x/1e6)*(x/A - 1) - 1e-4*E*x",
        "E": "2e-5*(1e-4*(10 - tau)*x - 500)*E",
    }
    system = model(rates, {"x": 6e5, "E": 50}, A=2e5, tau=2)
    result = jf.curves(system, {"tau": (0, 5), "A": (5e4, 5e5)}, cycles=True, lines=12)
    assert (words(result.curve_type).tolist(), notes(result)) == (["HB", "HET"], "")
    assert set(words(result.curve_end).ravel()) == {"range end"}


def test_a_homoclinic_curve_stops_where_its_saddle_meets_a_fold():
    """Past a damping of 1.193 the cycle of a driven pendulum ends on a saddle-node, at I = 1.

    The angle is that of (x, y) on the unit circle, which attracts.
    """
    rates = {"x": "x*(1 - x^2 - y^2) - y*v", "y": "y*(1 - x^2 - y^2) + x*v", "v": "I - y - a*v"}
    system = model(rates, dict.fromkeys(rates, SIGNED), I=0.5, a=1)
    result = jf.curves(system, {"I": (0.7, 1.2), "a": (0.7, 1.6)}, cycles=True, lines=8)
    own = result.isel(sample=words(result.sample_type) == "HOM")
    (ends,) = words(result.curve_end)[words(result.curve_type) == "HOM"]
    assert sorted(ends) == ["range end", "saddle-node"]
    np.testing.assert_allclose(own.value.max("sample"), [1, 1.193], atol=0.02)


def test_doublings_need_cycles():
    with pytest.raises(jf.JaxfishError, match="needs cycles"):
        jf.curves(ALLEE, {"m": (0.4, 0.8), "A": (0.1, 0.5)}, doublings=3)
