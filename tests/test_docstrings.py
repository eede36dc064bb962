"""Each public function can be used from its docstring, and each cited work is listed."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import jaxfish as jf

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: thing
    for name in jf.__all__
    if callable(thing := getattr(jf, name)) and not name.endswith(("Error", "Warning"))
} | {"Model.set": jf.Model.set}


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"Model.set"}))
def test_every_argument_is_described(name):
    described = re.findall(r"^    (\w+): ", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(described)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, name, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


def test_the_bibliography_lists_what_the_source_cites_and_no_more():
    page = (ROOT / "docs/bibliography.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^- \*\*(.+? \d{4})\.?\*\*", page, re.MULTILINE))
    cited = set()
    for path in (ROOT / "jaxfish").rglob("*.py"):
        if "fisheries" not in path.parts:  # a model carries its own citation
            text = " ".join(path.read_text(encoding="utf-8").replace("#", " ").split())
            name = r"(?:(?:di |Verduyn )?[A-Z][\w-]+)"
            cited |= set(
                re.findall(rf"\b{name}(?:(?:, | and ){name})*(?: et al\.)? (?:19|20)\d\d\b", text)
            )
    assert cited == listed
