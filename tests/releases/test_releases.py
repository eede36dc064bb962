"""Programs written against a release, and the files that it stored, keep working."""

import json
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import words

import jaxfish as jf

HERE = Path(__file__).parent
RECORDER = runpy.run_path(HERE / "record.py")
RELEASE = json.loads((HERE / "0.1.0.json").read_text())
SAVED = [line for line in RELEASE["json keys"] if line.endswith((".nc", ".zarr"))]


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "0.1.0.tar.xz", tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def keys_of(line):
    return RECORDER["keys"](json.loads(RECORDER["printed"](f"{line} --json")))


def test_names():
    assert set(RELEASE["names"]) <= set(jf.__all__)
    assert set(RELEASE["model attributes"]) <= set(dir(jf.load_model("two_zone")))


@pytest.mark.parametrize("name", RELEASE["parameters"])
def test_parameters_keep_their_names_places_and_defaults(name):
    now, then = RECORDER["parameters"](RECORDER["public_callables"]()[name]), []
    for parameter in RELEASE["parameters"][name]:
        if parameter[:2] == ["scale", "VAR_KEYWORD"]:
            gathered = ("store", "keep", "scheduler", "tile_cells")
            then += [[key, "KEYWORD_ONLY", "None"] for key in gathered]
        elif parameter[0] == "max_steps":  # its default now grows where a million is too few
            then.append(["max_steps", "KEYWORD_ONLY", "None"])
        else:
            then.append(parameter)
    assert all(parameter in now for parameter in then)
    positional = [parameter for parameter in then if parameter[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert all(x[2] or x[1] == "VAR_KEYWORD" for x in now if x not in then)


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_flags(command):
    assert RELEASE["flags"][command].items() <= RECORDER["flags"](command).items()


@pytest.mark.parametrize("line", [x for x in RELEASE["json keys"] if x not in SAVED])
def test_json_keys(line):
    assert set(RELEASE["json keys"][line]) <= keys_of(line)


@pytest.mark.parametrize("line", SAVED, ids=lambda line: line.split()[-1])
def test_a_stored_result_opens_and_its_command_gives_the_same(line):
    """A store is accepted as the answer to its command, and a file is computed again."""
    path = line.split()[-1]
    then = jf.load_result(path).load()
    assert then.attrs["format_version"] == 1
    if "kept" not in then.attrs:
        assert jf.plot(then).axes
    assert set(RELEASE["json keys"][line]) <= keys_of(line)
    now = jf.load_result(path)
    assert set(then.attrs) <= set(now.attrs)
    assert json.loads(then.attrs["options"]).items() <= json.loads(now.attrs["options"]).items()
    for name, variable in then.variables.items():
        assert (now[name].dims, now[name].dtype.kind) == (variable.dims, variable.dtype.kind)
        codes = json.loads(variable.attrs.get("labels", "[]"))
        assert json.loads(now[name].attrs.get("labels", "[]"))[: len(codes)] == codes


def test_an_unfinished_store_resumes():
    with pytest.raises(jf.JaxfishError, match="unfinished"):
        jf.load_result("unfinished.zarr")
    RECORDER["printed"](RELEASE["unfinished"])
    RECORDER["printed"](shlex.join([*shlex.split(RELEASE["unfinished"])[:-1], "afresh.zarr"]))
    resumed, afresh = (jf.load_result(f"{name}.zarr") for name in ("unfinished", "afresh"))
    np.testing.assert_allclose(resumed.state, afresh.state)
    np.testing.assert_array_equal(words(resumed.regime), words(afresh.regime))


def test_a_study_folder_is_taken_up():
    then = jf.load_result("study/scan.csv")
    results = jf.run("study.toml", "study", progress=False)
    np.testing.assert_array_equal(words(results["scan"].regime), words(then.regime))
    assert "stable" in Path("study/report.html").read_text("utf-8")
