"""The manual's examples run, its links lead somewhere, and what is generated is current."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import nbformat
import pytest
from manual.pages import DOCS, ROOT, Page, pages, run_command
from write_reference import generated

import jaxfish as jf
from jaxfish.cli.parser import _COMMANDS
from jaxfish.engine.cancellation import dry_run
from jaxfish.examples import examples

PAGES = pages()
README, CONTRIBUTING = (
    Page(ROOT / name, (ROOT / name).read_text("utf-8")) for name in ("README.md", "CONTRIBUTING.md")
)
# These wait for something outside, or compile for long and are run by their verbs' own tests.
# Here they pass through all the checks of their verb, and stop before its work.
ONLY_CHECKED = re.compile(
    r"--scheduler|jaxfish (explore|run \w+( |$))|npv|distance|probability| policy "
    r"|--cycles --heatmap|--posterior -o"
)


def smaller(line):
    """With six values on each axis."""
    if line.split()[1] in ("curves", "calibrate", "fit", "plot"):
        return line
    ranges = r"(?<!--control)(?<!--bounds) (\w+=[-.\d]+:[-.\d]+)"
    return re.sub(ranges + (r":\d+" if " branches " in line else r"(?::\d+)?"), r" \1:6", line)


@pytest.mark.timeout(900)
@pytest.mark.filterwarnings("ignore:.*transitions diverged")  # of which the pages tell
@pytest.mark.parametrize("name", [name for name, x in PAGES.items() if x.blocks("sh|python")])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    PAGES[name].write_files()
    PAGES[name].run_python()
    for line in PAGES[name].commands:
        if line.startswith("jaxfish ") and ONLY_CHECKED.search(line):
            dry_run(partial(run_command, line))
        elif line.startswith("jaxfish "):
            run_command(smaller(line))


@pytest.mark.timeout(900)
def test_the_readme_works_from_a_wheel_in_an_empty_folder(tmp_path, ctrl_c):
    """Only jaxfish itself comes from the wheel. What it depends on is installed already."""
    call = partial(subprocess.run, check=True, stdout=subprocess.PIPE, text=True)
    call([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT])
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target"]
    call([*install, site := tmp_path / "site", *tmp_path.glob("*.whl")])
    (empty := tmp_path / "empty").mkdir()
    place = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = call([sys.executable, "-c", "import jaxfish; print(jaxfish.__file__)"], **place)
    assert Path(found.stdout.strip()).is_relative_to(site)

    for line in filter(lambda line: line.startswith("jaxfish "), README.commands):
        words = [site / "bin/jaxfish", *shlex.split(line, comments=True)[1:]]
        if words[1] != "explore":
            call(words, **place)
            continue
        words += ["--no-browser", "--port", "0", "--json"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, **place) as server:
            try:
                with urlopen(json.loads(server.stdout.readline())["url"]) as page:
                    assert b"open_access" in page.read()
            finally:
                server.send_signal(signal.SIGINT)
    call([sys.executable, "-c", "".join(README.blocks("python"))], **place)
    assert {x.name for x in empty.iterdir()} == {"map.png", "open_access.toml", "diagram.pdf"}
    assert {x.name for x in (site / "jaxfish/sweeps").iterdir()} == {
        x.path.name for x in examples().values()
    }


def test_the_generated_pages_are_current():
    for name, text in generated().items():
        assert (DOCS / name).read_text("utf-8") == text, "run make reference"


def test_the_notebook_is_the_tutorial():
    nbformat.validate(notebook := nbformat.read(DOCS / "tutorial.ipynb", 4))
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert code == [block.strip() for block in PAGES["tutorial"].blocks("python")]


def test_every_command_is_taught_and_every_example_is_listed():
    taught = "".join(page.text for name, page in PAGES.items() if "reference" not in name)
    assert all(f"jaxfish {name}" in taught for name in _COMMANDS)
    for name, example in examples().items():
        assert example.kind == "study" or f"`{name}`" in PAGES["models"].text


def test_every_picture_is_small_is_shown_and_comes_from_an_example():
    files = {x.relative_to(DOCS / "pictures").as_posix(): x for x in DOCS.rglob("*.png")}
    assert files.keys() == {name for page in PAGES.values() for name in page.pictures}
    assert max(path.stat().st_size for path in files.values()) < 100_000
    written = {
        name
        for page in PAGES.values()
        for name in page.pictures
        if any(name in block for block in page.blocks("sh|python"))
    }
    assert {x for x in files.keys() - written if not x.startswith("papers/")} == {"explorer.png"}


@pytest.mark.parametrize("page", [README, CONTRIBUTING], ids=["README", "CONTRIBUTING"])
def test_links_into_the_manual_lead_somewhere(page):
    """`make docs` checks those within it."""
    targets = re.findall(r'(?:\]\(|src=")([^)"#:]+)[)"#]', page.text)
    assert targets
    assert all((ROOT / target).exists() for target in targets)


def test_the_citation_names_this_version():
    assert f"\nversion: {jf.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert f"\nlicense: {project['license']}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
