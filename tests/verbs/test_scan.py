"""What `scan` promises of any grid."""

import json

import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, SIGNED, assert_cells_match_points, assert_same, model, words

import jaxfish as jf
from jaxfish.engine.kernel import Kernel
from jaxfish.solvers.equilibria import fast_path

RANGES = {
    "modified_logistic": {"tau": (0, 29), "alpha": (0.2, 6), "c": (1, 40)},
    "selective_predator": {"tau": (0, 39), "s": (0.01, 8), "alpha": (0.01, 1)},
    "two_prey": {"E": (1, 450), "alpha": (0, 0.03), "beta": (0.001, 0.5)},
    "gompertz_reserve": {"E": (1, 30), "sigma2": (0, 5), "r2": (0.1, 9)},
    "two_zone": {"tau": (0, 14.9), "r1": (0.05, 12), "sigma2": (0, 12)},
    ROOT / "sweeps/food_web.toml": {"tau": (0, 11), "K": (10, 400), "a": (0.005, 0.2)},
}


@pytest.mark.parametrize("shape", [(3, 2, 2), (40_000, 1, 1), (40, 33, 31)], ids=str)
@pytest.mark.parametrize("name", RANGES, ids=lambda name: str(name)[-18:])
def test_a_cell_does_not_depend_on_the_grid_around_it(name, shape):
    random, system = np.random.default_rng(sum(shape)), jf.load_model(name)
    grid = {
        a: random.uniform(*ends, n)
        for (a, ends), n in zip(RANGES[name].items(), shape, strict=True)
    }
    result = jf.scan(system, grid, progress=False)
    for axis, values in grid.items():
        np.testing.assert_array_equal(result[axis], values)
    assert_cells_match_points(system, result, 8)


@pytest.mark.parametrize("name", RANGES, ids=lambda name: str(name)[-18:])
def test_the_kernels_for_single_faces_change_no_answer(name, monkeypatch):
    grid = {axis: np.linspace(*ends, 130) for axis, ends in list(RANGES[name].items())[:2]}
    careful = jf.scan(jf.load_model(name), grid, progress=False)
    monkeypatch.setattr(fast_path, "WORTH_COMPILING", 4000)
    quick = jf.scan(jf.load_model(name), grid, progress=False)
    xr.testing.assert_allclose(quick, careful, rtol=1e-8, atol=1e-10)


def test_a_map_does_not_depend_on_earlier_calls(monkeypatch):
    monkeypatch.setattr(fast_path, "WORTH_COMPILING", 12_000)
    monkeypatch.setattr(fast_path, "face_kernel", None)
    system = model({"x": "a - b*x"}, a=1, b=1)
    grid = {"a": np.linspace(1, 2, 72), "b": np.linspace(1, 2, 72)}
    for _ in range(4):
        result = jf.scan(system, grid)
        np.testing.assert_allclose(result.state[..., 0, 0], result.a / result.b, rtol=1e-14)


CUBIC = model({"x": "-(x - a)*(x - b)*(x - c)"}, {"x": SIGNED}, a=0, b=1, c=2)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(st.integers(-9, 9), min_size=1, max_size=14), min_size=3, max_size=3))
def test_known_roots_on_unsorted_axes_with_repeats(axes):
    result = jf.scan(CUBIC, dict(zip("abc", axes, strict=True)))
    roots = np.sort(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), axis=-1)
    distinct = 1 + np.count_nonzero(np.diff(roots), axis=-1)
    np.testing.assert_array_equal(result.n_equilibria, distinct)
    np.testing.assert_allclose(result.state.max("equilibrium")[..., 0], roots[..., -1], atol=1e-6)
    assert np.array_equal(result.n_stable == 2, distinct == 3)


def test_the_layout_of_a_result():
    grid = {"tau": [14, 10], "r1": [6, 7, 8], "x": [5, 20], "c": [7.5]}
    result = jf.scan(jf.load_model("two_zone").set(m=0.1), grid, outputs=True, spectrum=True)
    assert result.state.dims == (*grid, "equilibrium", "variable")
    assert result.outputs.dims == (*grid, "equilibrium", "output")
    assert result.eigenvalues.shape == (2, 3, 2, 1, 5, 4)
    assert result.regime.dims == result.status.dims == result.n_stable.dims == tuple(grid)
    xr.testing.assert_allclose(result.state.isel(x=0, drop=True), result.state.isel(x=1, drop=True))
    x, effort = (result.state.sel(variable=name, drop=True) for name in ("x", "E"))
    xr.testing.assert_allclose(result.outputs.sel(output="harvest", drop=True), 0.5 * x * effort)
    assert json.loads(result.attrs["parameters"])["m"] == 0.1
    assert json.loads(result.attrs["versions"])["jax"] == jax.__version__
    assert "outputs" not in jf.scan(jf.load_model("two_zone"), {"tau": [14]})


def test_other_values_and_axes_compile_nothing(monkeypatch):
    system = jf.load_model("selective_predator")
    jf.scan(system, {"tau": np.linspace(0, 30, 50)})
    monkeypatch.setattr(jax, "jit", None)
    result = jf.scan(system.set(r=9, x=3), {"alpha": [0.1, 0.2], "c": np.linspace(5, 50, 3000)})
    assert (result.n_stable == 1).all()


def test_float64_is_used_and_no_setting_is_changed():
    assert not jax.config.jax_enable_x64
    result = jf.equilibria(model({"x": "0.1 - 3*x"}))
    assert result.state.item() == pytest.approx(0.1 / 3, rel=1e-15)
    assert not jax.config.jax_enable_x64


def test_strict_settings_of_jax_do_no_harm():
    system = model({"x": "x*log(2/x) - y", "y": "y*(x - 1)"})
    with (
        jax.debug_nans(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        assert jf.equilibria(system).n_equilibria == 3


def test_a_model_with_no_equilibrium():
    result = jf.scan(model({"x": "a + x"}, a=1), {"a": np.linspace(1, 2, 5000)})
    assert set(words(result.regime)) == {"no equilibrium"}


def test_a_grid_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(Kernel, "__call__", None)
    axis = np.linspace(1, 2, 100_000)
    with pytest.raises(
        jf.JaxfishError, match=r"1,000,000,000,000,000 cells needs at least [\d,.]+ GB"
    ):
        jf.scan(jf.load_model("two_zone"), {"tau": axis, "r1": axis, "r2": axis})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"tua": [1]}, "did you mean 'tau'"),
        ({"tau": []}, "non-empty list"),
        ({"tau": 3}, "non-empty list"),
        ({"tau": [[1, 2]]}, "non-empty list"),
        ({"tau": ["1"]}, "non-empty list"),
        ({"tau": [1, np.nan]}, "holds nan"),
        ([1, 2], "a grid is a dict"),
    ],
)
def test_a_wrong_grid(grid, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.scan(jf.load_model("two_zone"), grid)


def test_other_wrong_calls():
    with pytest.raises(jf.JaxfishError, match="load_model"):
        jf.scan("two_zone", {"tau": [1]})
    with pytest.raises(jf.JaxfishError, match="cannot be called state"):
        jf.scan(model({"x": "state - x"}, state=1), {"state": [1, 2]})
    with pytest.raises(jf.JaxfishError, match="unknown device"):
        jf.equilibria(jf.load_model("two_zone"), device="abacus")


def test_leaving_a_valid_range_warns():
    with pytest.warns(jf.RangeWarning, match="tau goes outside its valid range, 0 to p") as caught:
        jf.scan(jf.load_model("two_zone"), {"p": [10, 20]})
    assert caught[0].filename == __file__


def test_a_repeated_scan_gives_the_same():
    fishery, grid = jf.load_model("modified_logistic"), {"tau": np.linspace(0, 9, 90)}
    grid["alpha"] = np.linspace(0.2, 5, 90)
    for cost in (20, 40, 10):
        quick = jf.scan(fishery.set(c=cost), grid, repeated=True)
        assert_same(quick, jf.scan(fishery.set(c=cost), grid), rtol=1e-6)
