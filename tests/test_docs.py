"""The examples in the README and the docs run."""

import re
import runpy

import pytest
from support import ROOT

import jaxfish as jf

EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{language}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", page.read_text("utf-8"), re.S)
]


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_example(language, code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / f"example.{language}"
    path.write_text(code, "utf-8")
    if language == "toml":
        assert jf.equilibria(jf.load_model(path)).n_stable == 1
    else:
        runpy.run_path(str(path))
        assert capsys.readouterr().out or list(tmp_path.glob("*.png"))


def test_every_public_name_is_there_and_documented():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for name in set(jf.__all__) - {"__version__"}:
        assert getattr(jf, name).__doc__
        assert f"jf.{name}" in manual
