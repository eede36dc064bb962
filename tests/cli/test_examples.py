"""The examples are found by their bare names, and a user's own file wins."""

from pathlib import Path

import pytest
from support import ROOT

import jaxfish as jf
from jaxfish.study.plan import read_study

SWEEPS = {path.name: path.read_bytes() for path in (ROOT / "sweeps").iterdir()}
FIT = '--drive C=catch --observe "cpue=q*B" --free r,K,q,B --yearly'


def edit(name, old, new, encoding="utf-8"):
    Path(name).write_text(SWEEPS[name].decode().replace(old, new), encoding)


def test_every_example_is_listed_and_works_by_its_name(run):
    listed = run("models --json")["examples"]
    assert {entry["file"] for entry in listed} == SWEEPS.keys()
    for entry in listed:
        assert entry["description"]
        assert entry["name"] in run("models")
        if entry["kind"] == "model":
            assert jf.load_model(entry["name"]).name == entry["name"]
        elif entry["kind"] == "study":
            assert read_study(entry["name"]).title == entry["description"]
    assert not list(Path().iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_local_model_wins(run, encoding):
    edit("late_fleet.toml", "value = 100.0", "value = 70.0", encoding)
    assert jf.load_model("late_fleet").parameters["K"] == 70
    assert run("show late_fleet.toml --json")["parameters"]["K"]["value"] == 70
    assert read_study("late_fleet_study").steps[0].call.model.parameters["K"] == 70


def test_a_damaged_local_file_is_an_error_and_not_the_example(run):
    edit("open_access.toml", "[states]", "[states")
    assert "open_access.toml" in run("show open_access", 2)


def test_what_is_no_file_of_that_kind_does_not_win(run):
    Path("open_access").mkdir()
    Path("open_access.toml").touch()  # as the shell does for `show open_access > open_access.toml`
    edit("two_zone.toml", "A taxed prey", "My prey")
    assert jf.load_model("open_access").states
    assert jf.load_model("two_zone") is jf.models()["two_zone"]
    assert read_study("two_zone").title.startswith("My prey")


def test_a_built_in_name_keeps_its_meaning(run):
    Path("two_zone.toml").write_bytes(SWEEPS["open_access.toml"])
    with pytest.warns(UserWarning, match="for your own, write two_zone.toml"):
        assert jf.load_model("two_zone").name == "two_zone"
    assert jf.load_model("two_zone.toml").name == "open_access"


def test_a_missing_file_is_not_replaced_in_silence(run):
    with pytest.warns(Warning, match="no file schaefer.toml, so the example"):
        assert jf.load_model("schaefer.toml").name == "schaefer"


def test_a_path_is_never_an_example(run):
    for path in ("./open_access.toml", "sweeps/open_access.toml", Path("open_access.toml")):
        with pytest.raises(jf.JaxfishError, match="cannot read"):
            jf.load_model(path)
    assert "did you mean 'open_access'" in run("show open_acess", 2)
    assert "did you mean 'stages_study'" in run("run stages", 2)


def test_a_study_looks_in_its_own_folder_first(run):
    run("copy open_access -o there")
    edit("open_access.toml", "value = 100.0", "value = 70.0")
    Path("there/s.toml").write_text('model = "open_access"\n[[analysis]]\nverb = "equilibria"')
    assert read_study("there/s.toml").steps[0].call.model.parameters["K"] == 100


def test_data_by_name(run):
    assert "1995 to 2024" in run(f"fit schaefer example_catch {FIT}")
    edit("example_catch.csv", "2024,1496,1.452\n", "")
    assert "1995 to 2023" in run(f"fit schaefer example_catch {FIT}")
    run("copy schaefer")
    for read in ("schaefer.toml", "example_catch.csv"):
        assert "the fit reads it" in run(f"fit schaefer example_catch {FIT} -o {read}", 2)


def test_copy(run):
    files = run("copy late_fleet_study example_catch.csv --json")["files"]
    assert files == ["late_fleet_study.toml", "late_fleet.toml", "example_catch.csv"]
    assert "late_fleet.toml is there already" in run("copy")
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == SWEEPS
    assert "did you mean 'schaefer'" in run("copy shaefer", 2)


def test_copy_replaces_nothing_and_writes_nothing_if_it_would(run):
    edit("stages.toml", "juveniles", "young")
    assert "stages.toml exists, and differs" in run("copy", 2)
    assert [path.name for path in Path().iterdir()] == ["stages.toml"]
    assert "young" in Path("stages.toml").read_text()
    assert "cannot make the folder" in run("copy -o stages.toml", 2)
