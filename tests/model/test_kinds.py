import math
import pickle

import jax.numpy as jnp
import pytest
from support import ROOT

import jaxfish as jf


@pytest.fixture
def load(tmp_path):
    def from_parts(equation, top="", more=""):
        text = f'{top}\n[parameters]\na = 1\n[states]\nx = 1\n[equations]\nx = "{equation}"\n{more}'
        (tmp_path / "m.toml").write_text(text)
        return jf.load_model(tmp_path / "m.toml")

    return from_parts


def example(name):
    return jf.load_model(ROOT / f"sweeps/{name}.toml")


@pytest.mark.parametrize(
    ("equation", "top", "message"),
    [
        ("-delay(x, x)", "", "depends on x; a state-dependent"),
        ("-delay(x, 1 + sin(t))", "", "depends on t"),
        ("-delay(x, delay(x, 1))", "", "depends on x"),
        ("-delay(x)", "", "takes 2 arguments, not 1"),
        ("-delay(x, -1)", "", "would be -1; a lag must be finite, and not negative"),
        ("-delay(x, a - 2)", "", "not negative"),
        (" + ".join(f"delay(x, {k})" for k in range(201)), "", "limit of 200"),
        ("delay(x, 1)", 'time = "discrete"', "map cannot use delay"),
        ("x", 'time = "yearly"', "kind of time"),
        ("x", 'time = "discrete"\nperiod = 1', "has no period"),
        ("-x", "period = 1", "none of its equations depends on the time"),
        ("sin(t) - x", "period = 1", "do not have the period 1"),
        ("sin(2*pi*t) + 1e-4*t - x", "period = 1", "do not have the period"),
        ("sin(2*pi*t)*heav(50 - t) - x", "period = 1", "do not have the period"),
        ("sin(t) - x", "period = -1", "must be positive"),
        ("sin(t) - x", 'period = "b"', "unknown name 'b'"),
        ("sin(t) - x", "period = true", "the period"),
    ],
)
def test_wrong_lags_and_periods_are_refused(load, equation, top, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.equilibria(load(equation, top))


def test_a_grid_is_checked_too(load):
    with pytest.raises(jf.JaxfishError, match="not negative"):
        jf.scan(load("-delay(x, a)"), {"a": [-1, 1]})
    with pytest.raises(jf.JaxfishError, match="do not have the period"):
        jf.scan(load("sin(2*pi*a*t) - x", "period = 1"), {"a": [1, 1.5]})
    with pytest.raises(jf.JaxfishError, match="not negative"):
        jf.calibrate(load("1 - delay(x, a)"), control={"a": (-1, 1)}, maximize="margin")


KINDS = {
    "late_fleet": "a delay model",
    "stages": "a yearly map",
    "closed_season": "a seasonal model",
}
BOX = {"K": (50, 200), "c": (1, 2)}


@pytest.mark.parametrize("name", KINDS)
def test_any_other_pairing_is_refused_with_both_names(name):
    model, control = example(name), {"control": {"c": (1, 2)}}
    calls = {
        "noise": lambda: jf.noise(model),
        "global-stability": lambda: jf.global_stability(model),
        "curves with cycles": lambda: jf.curves(model, BOX, cycles=True),
        "calibrate with noise": lambda: jf.calibrate(
            model, **control, minimize="collapse_probability"
        ),
        "calibrate with cycle_distance": lambda: jf.calibrate(
            model, **control, maximize="cycle_distance"
        ),
    }
    if name == "late_fleet":
        calls["branches with cycles"] = lambda: jf.branches(model, {"c": (1, 2)}, cycles=True)
    if name != "closed_season":
        calls["vector_field"] = lambda: jf.vector_field(model)
        calls["simulate with a solver"] = lambda: jf.simulate(model, until=1, solver="Tsit5")
    for who, call in calls.items():
        with pytest.raises(jf.JaxfishError, match=f"^{who}.* cannot take {name}, .*{KINDS[name]}"):
            call()


def test_a_forced_delay_model_can_only_be_simulated(load):
    with pytest.raises(jf.JaxfishError, match=r"scan cannot take m, .*forced delay.*only simulate"):
        jf.scan(load("sin(2*pi*t) - delay(x, 1)", "period = 1"))


def test_a_map_counts_whole_years():
    with pytest.raises(jf.JaxfishError, match=r"cannot be 2\.5"):
        jf.simulate(example("stages"), until=2.5)


@pytest.mark.parametrize(
    ("field", "timing", "formula"),
    [
        (lambda u, p: {"x": -u.delay(2 * p.a).x * u.x}, {}, "-delay(x, 2*a)*x"),
        (lambda u, p: {"x": u.delay(1).delay(p.a).x}, {}, "delay(x, 1 + a)"),
        (lambda u, p: {"x": p.a * u.x}, {"time": "discrete"}, "a*x"),
        (lambda u, p: {"x": jnp.sin(u.t) - u.x}, {"period": 2 * math.pi}, "sin(t) - x"),
    ],
)
def test_a_python_model_keeps_its_kind_in_a_file_and_a_pickle(field, timing, formula, tmp_path):
    model = jf.Model(field, {"x": 1}, {"a": 1}, **timing)
    assert model.to_dict()["equations"] == {"x": formula}
    (tmp_path / "m.toml").write_text(jf.show(model, toml=True))
    for copy in (jf.load_model(tmp_path / "m.toml"), pickle.loads(pickle.dumps(model))):
        assert copy.to_dict() == model.to_dict()
        assert copy._dynamics.kind == model._dynamics.kind


def test_delay_is_still_free_as_a_name(load):
    model = jf.Model(lambda u, p: {"delay": -p.period * u.delay}, {"delay": 1}, {"period": 2})
    assert model.to_dict()["equations"] == {"delay": "-period*delay"}
    assert not load("delay(x, a)", more='[definitions]\n"delay(u, v)" = "u*v"')._dynamics.delays
