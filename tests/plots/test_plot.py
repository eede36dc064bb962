import io

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from support import model

import jaxfish as jf


@pytest.fixture(scope="module")
def fishery():
    return jf.load_model("modified_logistic")


@pytest.fixture(scope="module")
def tax_map(fishery):
    axes = {"tau": np.linspace(12, 0, 150), "alpha": np.linspace(0.2, 5, 120)}
    return jf.scan(fishery, axes, outputs=True)


def legend(figure):
    return [text.get_text() for box in figure.legends for text in box.get_texts()]


def colour_at(figure, x, y):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    column, row = figure.axes[0].transData.transform((x, y)).astype(int)
    return to_hex(np.asarray(canvas.buffer_rgba())[-row, column] / 255)


def test_the_regime_map_has_the_colours_of_its_legend(tax_map):
    figure = jf.plot(tax_map)
    assert legend(figure) == ["stable", "unfished ($E$ = 0)", "unstable: no stable equilibrium"]
    keys = [to_hex(patch.get_facecolor()) for patch in figure.legends[0].get_patches()]
    assert [colour_at(figure, *point) for point in [(6, 2), (11, 3), (1, 4.5)]] == keys


def test_the_boundaries_lie_on_the_exact_curves(tax_map):
    (lines,) = [c for c in jf.plot(tax_map).axes[0].collections if isinstance(c, LineCollection)]
    tau, alpha = np.concatenate(lines.get_segments()).T
    on_hopf, on_boundary = abs(alpha - (30 - tau) / (10 - tau)) < 0.1, abs(tau - 10) < 0.05
    assert np.all(on_hopf | on_boundary)
    assert min(on_hopf.sum(), on_boundary.sum()) > 100


@pytest.mark.parametrize("show", ["margin", "x", "E", "rent", "n_stable"])
def test_value_maps(tax_map, show):
    figure = jf.plot(tax_map, show=show)
    figure.savefig(io.BytesIO())
    drawn = figure.axes[0].collections[0].get_array()
    if show == "x":
        np.testing.assert_allclose(drawn[7], np.minimum(2000 / (30 - tax_map.tau[::-1]), 100))
    if show == "margin":
        assert np.array_equal(drawn.T[::-1] > 0, tax_map.n_stable == 1)
    assert ("not stable" in legend(figure)) == (show in ("x", "E", "rent"))


def test_rounding_noise_gets_no_side_of_the_colour_scale(tax_map):
    noisy = tax_map.assign(outputs=tax_map.outputs.clip(0) - 1e-15)
    assert jf.plot(noisy, show="rent").axes[0].collections[0].norm.vmin == 0


def test_one_axis_is_solid_where_stable_and_dashed_where_not(fishery):
    figure = jf.plot(jf.scan(fishery, {"tau": np.linspace(0.01, 12, 200)}))
    assert len(figure.axes) == 2
    spans = set()
    for line in figure.axes[0].lines:
        x, y = line.get_data()
        if np.nanmax(y, initial=0) > 60:
            x = x[~np.isnan(y)]
            spans.add((line.is_dashed(), round(x.min()), round(x.max())))
    assert spans == {(True, 0, 2), (False, 2, 10), (True, 0, 10), (False, 10, 12)}


def test_small_multiples(fishery):
    axes = {"tau": np.linspace(0, 12, 9), "alpha": [1, 2, 4], "c": np.linspace(10, 30, 30)}
    titles = [axes.get_title() for axes in jf.plot(jf.scan(fishery, axes)).axes]
    assert (len(titles), titles[0], titles[-1]) == (12, "$c$ = 10", "$c$ = 30")


@pytest.mark.parametrize("show", [None, "margin"])
@pytest.mark.parametrize("more", [{}, {"r": [4, 5]}, {"r": np.linspace(4, 5, 60)}])
def test_undecided_cells_are_in_the_legend(fishery, more, show):
    result = jf.scan(fishery, {"tau": np.linspace(0, 12, 241), **more})
    count = int((result.status != 0).sum())
    assert count
    assert f"{count} cell{'s' * (count > 1)} undecided" in legend(jf.plot(result, show=show))


def test_text_from_a_model_stays_text():
    def field(u, p):
        return {"x": p.a - p.b * u.x}

    parameters = {"a": {"value": 1, "meaning": r"$\nope{$ <b>"}, "b": 1}
    result = jf.scan(
        jf.Model(field, {"x": 1}, parameters, name="$5 & $6"), {"a": [1, 2], "b": [1, 2]}
    )
    picture = io.StringIO()
    jf.plot(result).savefig(picture, format="svg")
    assert "<b>" not in picture.getvalue()


@pytest.mark.parametrize("show", [None, "margin", "x", "n_equilibria"])
@pytest.mark.parametrize(
    "grid", [{"a": [1, 2]}, {"a": [1, 2], "b": [3, 3]}, {"a": [-1, 2], "b": [1, 2]}]
)
def test_results_with_little_in_them(grid, show):
    figure = jf.plot(jf.scan(model({"x": "a + b*x"}, a=1, b=1), grid), show=show)
    figure.savefig(io.BytesIO())
    assert figure.axes


def test_the_eigenvalues_at_one_point(fishery):
    assert "stable node at (80, 5.724e+06)" in legend(jf.plot(jf.equilibria(fishery)))


def test_wrong_requests(tax_map):
    with pytest.raises(jf.JaxfishError, match="did you mean 'harvest'"):
        jf.plot(tax_map, show="harvst")
    with pytest.raises(jf.JaxfishError, match="--outputs"):
        jf.plot(tax_map.drop_vars("outputs"), show="rent")
    with pytest.raises(jf.JaxfishError, match="no equilibrium 9"):
        jf.plot(tax_map, show="x", equilibrium=9)
