import numpy as np
import pytest
from support import GORDON, QUOTA

import jaxfish as jf


def legend(figure):
    return [text.get_text() for box in figure.legends for text in box.get_texts()]


def test_a_phase_plane_has_nullclines_and_equilibria():
    result = jf.simulate(jf.load_model("modified_logistic").set(alpha=1, E=60), until=5)
    figure = jf.plot(result, show="E,x")
    assert {"$x$' = 0", "$E$' = 0", "stable equilibrium"} <= set(legend(figure))
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xydata(), result.state[:, ::-1])


def test_more_states_get_a_phase_plot_in_three_dimensions():
    result = jf.simulate(jf.load_model("two_zone"), until=5)
    assert [axes.name for axes in jf.plot(result).axes] == ["rectilinear"] * 4 + ["3d"]
    assert len(jf.plot(result, show="series").axes) == 4


@pytest.mark.parametrize("count", [4, 200])
def test_cells_that_are_not_ok_are_shown(count):
    result = jf.simulate(QUOTA, {"H": np.linspace(0, 54, count)}, until=500)
    assert f"{int((result.H > 25).sum())} cells held at bound" in legend(jf.plot(result))


def test_reference_points_are_marked_on_the_curves():
    figure = jf.plot(jf.economics(GORDON, control={"E": (0, 12)}, discount=0))
    assert legend(figure)[:3] == ["bionomic: $E$ = 8", "MSY: $E$ = 5", "MEY: $E$ = 4"]
    marks = {text.get_text(): text.xy for text in figure.axes[1].texts}
    np.testing.assert_allclose(marks["MEY"], [4, 80])


def test_a_part_of_a_result_is_refused():
    result = jf.simulate(GORDON, until=1)
    with pytest.raises(jf.JaxfishError, match="needs its time whole"):
        jf.plot(result.isel(time=-1))
    with pytest.raises(jf.JaxfishError, match="needs two states"):
        jf.plot(result, show="phase")
