"""`cycle_distance` in the requirements of `calibrate`."""

import jax
import numpy as np
import pytest
from support import ROOT, notes

import jaxfish as jf
from jaxfish.verbs.calibrate.cycle_points import CycleTable

FLEET = jf.load_model(ROOT / "sweeps/open_access.toml")


def test_a_tax_keeps_clear_of_the_fold_of_cycles_in_every_draw():
    """The reference has that fold at tau = 1 for A = 8.621179189, which is the larger draw."""
    ends = (8.621179189 - 0.75, 8.621179189 + 0.25)
    result = jf.calibrate(
        FLEET,
        {"tau": (0.5, 2.5)},
        minimize="tau",
        require="cycle_distance >= 0.6",
        uncertain={"A": ends},
        draws=2,
    )
    assert result.controls.item() == pytest.approx(1.6, rel=1e-5)
    assert notes(result) == ""


def test_the_table_is_exact_for_cubics_and_cautious_where_a_point_vanishes(x64):
    a, b = np.meshgrid(np.linspace(0, 2, 9), np.linspace(1, 3, 9), indexing="ij")
    places = np.array([a**3 * b - b**2, np.where(a > 0.6, 10 + a, np.nan)])
    table = CycleTable(np.array([[0.0, 2], [1, 3]]), places)
    np.testing.assert_allclose(table.gaps(5.0, [1.9, 1.1]), [1.9**3 * 1.1 - 1.21 - 5, 6.9])
    assert table.gaps(5.0, [0.8, 2.2])[1] == pytest.approx(5.75)
    assert table.gaps(5.0, [0.1, 2.2])[1] == np.inf
    slope = jax.grad(lambda a: table.gaps(-9.0, [a, 2.0]).min())(0.3)
    assert slope == pytest.approx(3 * 0.3**2 * 2)


def test_too_many_axes_are_refused():
    uncertain = {"A": (7, 8), "r": (1, 2), "K": (90, 99), "c": (9, 10)}
    with pytest.raises(jf.JaxfishError, match="allows 3 further"):
        jf.calibrate(FLEET, {"tau": (0, 3)}, maximize="cycle_distance", uncertain=uncertain)
