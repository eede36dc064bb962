"""One declaration serves the function, the command and the study."""

import inspect
import json

import pytest
from support import EASY, model

import jaxfish as jf
from jaxfish.cli.main import main
from jaxfish.engine.cancellation import dry_run
from jaxfish.options.declaration import declaration_of
from jaxfish.verbs import registry


@pytest.mark.parametrize("verb", registry.VERBS.values(), ids=registry.VERBS)
def test_a_verb_is_whole(verb):
    assert verb.name in jf.__all__
    assert declaration_of(getattr(jf, verb.name)) is verb
    assert all(keyword.help for keyword in verb.flags.values())
    assert callable(registry.picture_of(verb).draw)
    assert callable(registry.report_of(verb).text)
    assert callable(registry.report_of(verb).data)


@pytest.mark.parametrize(
    ("verb", "key", "word", "value", "message"),
    [
        ("simulate", "until", "-1", -1, "until must be positive, not -1"),
        ("simulate", "rtol", "tiny", "tiny", "rtol must be a finite number, not 'tiny'"),
        ("attractors", "starts", "2.5", 2.5, "starts must be a whole number, not 2.5"),
        ("noise", "kind", "additiv", "additiv", "unknown kind of noise 'additiv'; did you mean"),
        ("equilibria", "conserved", "no", "no", "conserved must be on or off, not 'no'"),
        ("simulate", "tile_cells", "0", 0, "tile_cells must be at least 1, not 0"),
    ],
)
def test_one_message_everywhere(verb, key, word, value, message, tmp_path, capsys):
    with pytest.raises(jf.JaxfishError, match=message):
        getattr(jf, verb)(EASY, **{key: value})
    assert main([verb, "two_zone", f"--{key.replace('_', '-')}={word}"]) == 2
    assert message in capsys.readouterr().err
    step = f"[[analysis]]\nverb = '{verb}'\n{key} = {json.dumps(value)}"
    (tmp_path / "s.toml").write_text(f"model = 'two_zone'\n{step}")
    with pytest.raises(jf.JaxfishError, match=message):
        jf.run(tmp_path / "s.toml", tmp_path / "out")


@pytest.mark.parametrize("caught", [jf.JaxfishError, TypeError])
@pytest.mark.parametrize("verb", registry.VERBS)
def test_a_mistyped_keyword_names_the_verb_and_the_right_one(verb, caught):
    with pytest.raises(
        caught, match=f"^{verb} got an unknown keyword 'devise'; did you mean 'device'"
    ):
        getattr(jf, verb)(EASY, devise="cpu")


def test_a_missing_argument_names_the_verb():
    with pytest.raises(TypeError, match=r"^economics: missing .* 'control'"):
        jf.economics(EASY)


def test_help_spells_out_the_shared_keywords():
    assert inspect.signature(jf.scan).parameters["store"].default is None
    assert "Annotated" not in str(inspect.signature(jf.scan))
    assert "tile_cells: The number of cells" in jf.scan.__doc__


def test_a_study_prints_nothing_and_leaves_stdout_alone(tmp_path, capsys, monkeypatch):
    """Another thread's output would be lost if a step captured stdout."""
    from jaxfish.verbs import invoke

    monkeypatch.setattr(
        invoke,
        "write_files",
        lambda *a, write=invoke.write_files, **k: (print("beside"), write(*a, **k)),
    )
    (tmp_path / "s.toml").write_text(
        "model = 'modified_logistic'\n[[analysis]]\nverb = 'equilibria'"
    )
    jf.run(tmp_path / "s.toml", tmp_path / "out", progress=False)
    assert capsys.readouterr() == ("beside\n", "")
    assert "3 equilibria; regime: stable" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("cycle_period", lambda m, g: jf.branches(m, {"a": (1, 2)}, g, cycles=True)),
        ("family_end", lambda m, g: jf.branches(m, {"a": (1, 2)}, g, cycles=True)),
        ("bounds_stability", lambda m, g: jf.curves(m, {"a": (1, 2)} | g, heatmap=True)),
        ("regime_status", lambda m, g: jf.curves(m, {"a": (1, 2)} | g, heatmap=True)),
        ("abscissa", lambda m, g: jf.curves(m, {"a": (1, 2)} | g, heatmap=True)),
        ("hurwitz", jf.equilibria),
        ("nullcline", lambda m, g: jf.simulate(m, g, until=1)),
    ],
)
def test_an_axis_named_like_part_of_the_result_is_refused_before_any_work(name, call):
    system = model({"x": f"a - {name}*x"}, a=1, **{name: 1})
    with pytest.raises(jf.JaxfishError, match=f"an axis cannot be called {name}"):
        dry_run(lambda: call(system, {name: (1, 2)}))


def test_an_axis_may_have_a_name_that_its_own_result_does_not_use(tmp_path):
    system = model({"x": "a*cycle_period - regime*part*x"}, a=1, cycle_period=1, regime=1, part=1)
    assert jf.branches(system, {"a": (1, 2)}, {"cycle_period": [1, 2]}).sizes["cycle_period"] == 2
    result = jf.noise(system, {"regime": [4, 1, 2], "part": [1, 2]})
    assert result.state.sel(part=2).values.ravel() == pytest.approx([1 / 8, 1 / 2, 1 / 4])
    jf.save(result, tmp_path / "r.nc")
    assert jf.load_result(tmp_path / "r.nc").identical(result)
