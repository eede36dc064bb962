"""The examples in the README and the docs run."""

import re
import runpy
import shlex
from functools import partial

import pytest
from support import ROOT

import jaxfish as jf
from jaxfish.batch.cancellation import dry_run
from jaxfish.cli.main import main
from jaxfish.cli.parser import _COMMANDS

flags = runpy.run_path(ROOT / "tests/releases/record.py")["flags"]
PAGES = {x.stem: x.read_text("utf-8") for x in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
# These wait for something outside, or compile for long and are run by their verbs' own tests.
ONLY_CHECKED = re.compile(
    r"--scheduler|jaxfish (explore|run \w+( |$))|npv|distance|probability| policy "
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith("jaxfish ")]


def smaller(line):
    """With six values on each axis."""
    if line.split()[1] in ("curves", "calibrate", "fit", "plot"):
        return line
    ranges = r"(?<!--control)(?<!--bounds) (\w+=[-.\d]+:[-.\d]+)"
    return re.sub(ranges + (r":\d+" if " branches " in line else r"(?::\d+)?"), r" \1:6", line)


@pytest.mark.parametrize("page", sorted(page for page, text in PAGES.items() if "```" in text))
def test_examples(page, tmp_path, monkeypatch, capsys, no_cache):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfish.explorer.explore.wait_for_interrupt", lambda x: x.close())
    monkeypatch.setattr("jaxfish.explorer.explore.open_browser", lambda url: None)
    (tmp_path / "sweeps").symlink_to(ROOT / "sweeps")
    for code in blocks(page, "(?:toml|ode)"):
        (tmp_path / code.split()[1]).write_text(code, "utf-8")  # its first line is "# NAME"

    def run(line):
        line, _, target = line.partition("--toml > ")
        words = shlex.split(line, comments=True)[1:] + ["--toml"] * bool(target)
        assert main(words) == 0, capsys.readouterr().err
        if target:
            (tmp_path / target).write_text(capsys.readouterr().out, "utf-8")

    for line in commands(page):
        capsys.readouterr()
        dry_run(partial(run, line)) if ONLY_CHECKED.search(line) else run(smaller(line))
    for code in blocks(page, "python"):
        (tmp_path / "example.py").write_text(code, "utf-8")
        runpy.run_path("example.py")


def test_every_public_name_and_option_is_documented():
    manual = "".join(PAGES.values())
    for name in set(jf.__all__) - {"__version__"}:
        assert getattr(jf, name).__doc__
        assert f"jf.{name}" in manual
    for flag in {flag for command in _COMMANDS for flag in flags(command)}:
        assert flag in manual or flag in ("-h", "--output")


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README" else ROOT / "docs"
    for target in re.findall(r'(?:\]\(|src=")([^)"#:]+)[)"#]', PAGES[page]):
        assert (folder / target).exists()
