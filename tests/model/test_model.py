import math

import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, model

import jaxfish as jf

TOML = """\
name = "pêche"
[parameters]
r = 1
lambda = { value = 0.5, min = 0, max = "r", meaning = "mortalité" }

[states]
x = 50.0

[equations]
x = "r*x*(1 - x/10) - harvest"

[outputs]
rent = "3*harvest"
harvest = "lambda*x"
"""


@pytest.fixture
def load(tmp_path):
    def loaded(content, name="m.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jf.load_model(path)

    return loaded


def test_a_toml_model(load):
    result = jf.equilibria(load(TOML))
    np.testing.assert_allclose(result.state, [[0], [5]])
    np.testing.assert_allclose(result.outputs, [[0, 0], [7.5, 2.5]])
    assert "r*x*(1 - x/10) - harvest" in jf.show(load(TOML))


def test_greek_in_its_own_code_page_is_not_misread_in_silence(load):
    saved = 'parameters.τ = 1\nstates.x = 1\nequations.x = "τ - x"'.encode("cp1253")
    with pytest.warns(UserWarning, match="if 'ô' is wrong, save the file as UTF-8"):
        load(saved)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(load, encoding, newline):
    saved = TOML.replace("[states]", "[States]").replace("\n", newline).encode(encoding)
    assert load(saved, "M.TOML").to_dict() == load(TOML).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- harvest", "- harvst", r"m.toml: equation x, column 18: .* did you mean 'harvest'"),
        ("[equations]", "[equation]", "unknown section 'equation'; did you mean 'equations'"),
        ('x = "r*', 'X = "r*', "equation for an unknown state 'X'; did you mean 'x'"),
        ("x = 50.0", "x = 50.0\ny = 1", "state y has no equation"),
        ("x = 50.0", "x = -5", "outside its bounds.*needs a min"),
        ("x = 50.0", "x = { initial = 1, min = 2, max = 1 }", "min 2 is not below max 1"),
        ("x = 50.0", "x = { inital = 1 }", "did you mean 'initial'"),
        ("x = 50.0", "x = { min = 1 }", "has no 'initial'"),
        ("x = 50.0", "", "has no states"),
        ("r = 1", "r = nan", "parameter r must be a finite number"),
        ("r = 1", "r = true", "parameter r must be a finite number"),
        ("r = 1", 'r = "1"', "parameter r must be a finite number"),
        ("r = 1", "r = 1\nx = 2", "x names more than one"),
        ("r = 1", 'r = 1\n"a b" = 2', "cannot name a parameter"),
        ("r = 1", "r = 1,5", r"not valid TOML.*line 3"),
        ('"lambda*x"', '"rent"', "defined in a circle"),
        ('"lambda*x"', "[1]", "must be a formula in quotes"),
        ('"pêche"', "7", "name must be text"),
        pytest.param("r = 1", "r = " + "[" * 5000, "nested too deeply|not valid TOML", id="deep"),
        pytest.param("r = 1", "r = 1\n#" + "-" * 10**6, "larger than the limit", id="huge"),
    ],
)
def test_mistakes_in_a_file(load, old, new, message):
    with pytest.raises(jf.JaxfishError, match=message):
        load(TOML.replace(old, new))


def test_a_python_file(load):
    header = "import jaxfish as jf\ndef field(u, p):\n    return {'x': %s - u.x}\n"
    footer = "mine = jf.Model(field, {'x': 1}, {'rate': 2})\n"
    assert jf.equilibria(load(header % "p.rate" + footer, "m.py")).state.item() == 2
    with pytest.raises(
        jf.JaxfishError, match=r"m.py, line 3: unknown parameter 'rat'; did you mean"
    ):
        load(header % "p.rat" + footer, "m.py")
    with pytest.raises(jf.JaxfishError, match="defines 0 models"):
        load("x = 1", "m.py")


@pytest.mark.parametrize(
    ("source", "message"),
    [("two_zones", "did you mean 'two_zone'"), ("none.toml", "cannot read"), ("m.txt", "ends in")],
)
def test_a_model_that_is_not_there(source, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.load_model(source)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda u, p: {"x": math.exp(u.x)}, "use jax.numpy"),
        (lambda u, p: {"x": np.exp(u.x)}, "use jax.numpy"),
        (lambda u, p: {"x": 1 if u.x > 0 else 0}, "jnp.where in place of if"),
        (lambda u, p: [u.x], "must return a dict"),
        (lambda u, p: {"x": jnp.ones(2)}, "one real number"),
        (lambda u, p: {"x": u.X}, "unknown state 'X'; did you mean 'x'"),
    ],
)
def test_mistakes_in_a_function(field, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.Model(field, {"x": 1})


def test_the_limit_on_states():
    with pytest.raises(jf.JaxfishError, match="41 states; the limit is 40"):
        model({f"x{i}": "1" for i in range(41)})


def test_set_makes_a_copy():
    original = jf.load_model("two_zone")
    changed = original.set(tau=14, x=25)
    assert (changed.parameters["tau"], changed.states["x"]) == (14, 25)
    assert (original.parameters["tau"], original.states["x"]) == (13.7, 20)
    with pytest.raises(TypeError):
        original.parameters["tau"] = 1
    with pytest.raises(jf.JaxfishError, match="did you mean 'K1'"):
        original.set(k1=3)


def test_every_function_computes_rightly_in_a_kernel():
    names = "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan asin acos atan sinh cosh tanh"
    for group in np.array_split(names.split(), 3):
        system = model(
            {f"u{name}": f"{name}(a) - u{name}" for name in group},
            {f"u{name}": {"initial": 1, "min": -9} for name in group},
            a=1,
        )
        a = np.linspace(0.05, 0.95, 40)
        expected = np.transpose([getattr(np, name)(a) for name in group])
        np.testing.assert_allclose(jf.scan(system, {"a": a}).state[:, 0], expected, rtol=1e-13)


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.toml")), ids=lambda p: p.stem)
def test_the_examples_are_fisheries_or_studies(path):
    if path.stem in jf.models() or path.stem.endswith("_study"):
        with pytest.raises(jf.JaxfishError, match="this is a study"):
            jf.load_model(path)
    else:
        assert {"harvest", "rent"} <= set(jf.load_model(path).outputs)


@pytest.mark.parametrize("name", jf.models())
def test_built_in_models_are_described(name):
    data = jf.load_model(name).to_dict()
    assert data["citation"]
    assert all(entry["meaning"] for entry in (data["parameters"] | data["states"]).values())
    assert all("min" in entry for entry in data["parameters"].values())
    assert "Python" not in jf.show(name)
