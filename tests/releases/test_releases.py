"""Programs written against a release, and the files that it stored, keep working."""

import json
import runpy
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from agreement import gaps
from support import words

import jaxfish as jf

HERE = Path(__file__).parent
RECORDER = runpy.run_path(HERE / "record.py")
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
# The releases share most commands, so a test runs its command once and holds it to each of them.
LINES = list(dict.fromkeys(line for x in RELEASES.values() for line in x["json keys"]))
SAVED = [line for line in LINES if line.endswith((".nc", ".zarr"))]
# Release 0.1.0 left the stability of a degenerate origin undecided, and searched less for weights.
IMPROVED_SINCE = {"0.1.0": ("stable", "rest_stable", "weights")}

each_release = pytest.mark.parametrize("version", RELEASES)


def each_entry(section):
    pairs = [(version, name) for version, x in RELEASES.items() for name in x[section]]
    return pytest.mark.parametrize(("version", "name"), pairs)


def versions_with(line):
    return [version for version, x in RELEASES.items() if line in x["json keys"]]


@pytest.fixture
def unpacked(tmp_path):
    def folder(version):
        shutil.unpack_archive(HERE / f"{version}.tar.xz", tmp_path / version, filter="data")
        return tmp_path / version

    return folder


@pytest.fixture
def stored(version, unpacked, monkeypatch):
    monkeypatch.chdir(unpacked(version))


def keys_of(line):
    return RECORDER["keys"](json.loads(RECORDER["printed"](f"{line} --json")))


@each_release
def test_names(version):
    assert set(RELEASES[version]["names"]) <= set(jf.__all__)
    assert set(RELEASES[version]["model attributes"]) <= set(dir(jf.load_model("two_zone")))


@each_entry("parameters")
def test_parameters_keep_their_names_places_and_defaults(version, name):
    now, then = RECORDER["parameters"](RECORDER["public_callables"]()[name]), []
    for parameter in RELEASES[version]["parameters"][name]:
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


@each_entry("flags")
def test_flags(version, name):
    assert RELEASES[version]["flags"][name].items() <= RECORDER["flags"](name).items()


@pytest.mark.parametrize("line", [x for x in LINES if x not in SAVED])
def test_json_keys(line, unpacked):
    with chdir(unpacked(versions_with(line)[-1])):
        keys = keys_of(line)
    for version in versions_with(line):
        assert set(RELEASES[version]["json keys"][line]) <= keys, version


@pytest.mark.filterwarnings("ignore:.*transitions diverged")
@pytest.mark.parametrize("line", SAVED, ids=lambda line: line.split()[-1])
def test_a_stored_result_opens_and_its_command_gives_the_same(line, unpacked):
    command, _, path = line.rpartition(" ")
    folders = {version: unpacked(version) for version in versions_with(line)}
    with chdir(folders[versions_with(line)[-1]]):  # which has the files that the command reads
        keys = keys_of(f"{command} new_{path}")
        now = jf.load_result(f"new_{path}").load()
    for version, folder in folders.items():
        then = jf.load_result(folder / path).load()
        assert then.attrs["format_version"] == 1
        if "kept" not in then.attrs:
            assert jf.plot(then).axes
        assert set(RELEASES[version]["json keys"][line]) <= keys
        assert_the_layout_is_kept(now, then)
        binding = then.drop_vars(IMPROVED_SINCE.get(version, ()), errors="ignore")
        assert not [gap for gap in gaps(now, binding) if gap.differing], version
        if path.endswith(".zarr"):  # a store is accepted as the answer to its command
            with chdir(folder):
                assert set(RELEASES[version]["json keys"][line]) <= keys_of(line)
            assert jf.load_result(folder / path).identical(then)


def assert_the_layout_is_kept(now, then):
    assert set(then.attrs) <= set(now.attrs)
    assert json.loads(then.attrs["options"]).items() <= json.loads(now.attrs["options"]).items()
    for name, variable in then.variables.items():
        assert (now[name].dims, now[name].dtype.kind) == (variable.dims, variable.dtype.kind)
        codes = json.loads(variable.attrs.get("labels", "[]"))
        assert json.loads(now[name].attrs.get("labels", "[]"))[: len(codes)] == codes


@each_release
def test_an_unfinished_store_resumes(version, stored):
    line = RELEASES[version]["unfinished"]
    with pytest.raises(jf.JaxfishError, match="unfinished"):
        jf.load_result("unfinished.zarr")
    RECORDER["printed"](line)
    RECORDER["printed"](shlex.join([*shlex.split(line)[:-1], "afresh.zarr"]))
    resumed, afresh = (jf.load_result(f"{name}.zarr") for name in ("unfinished", "afresh"))
    np.testing.assert_allclose(resumed.state, afresh.state)
    np.testing.assert_array_equal(words(resumed.regime), words(afresh.regime))


@each_release
def test_a_study_folder_is_taken_up(stored):
    then = jf.load_result("study/scan.csv")
    results = jf.run("study.toml", "study", progress=False)
    np.testing.assert_array_equal(words(results["scan"].regime), words(then.regime))
    assert "stable" in Path("study/report.html").read_text("utf-8")
