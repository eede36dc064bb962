"""The pages, and the examples and pictures on them."""

import contextlib
import io
import re
import runpy
import shlex
from pathlib import Path
from typing import NamedTuple

from jaxfish.cli.main import main

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


class Page(NamedTuple):
    path: Path
    text: str

    def blocks(self, language: str) -> list[str]:
        return re.findall(rf"^```(?:{language})\n(.*?)^```", self.text, re.DOTALL | re.MULTILINE)

    @property
    def commands(self) -> list[str]:
        return "".join(self.blocks("sh")).replace("\\\n", "").splitlines()

    @property
    def pictures(self) -> list[str]:
        """Their paths within `docs/pictures`."""
        return re.findall(r'pictures/([\w/]+\.png)[)"]', self.text)

    def write_files(self) -> None:
        """The first line of a model or a study on a page is a comment with its name."""
        for text in self.blocks("toml|ode"):
            Path(text.split()[1]).write_text(text, "utf-8")

    def run_python(self) -> None:
        """All the blocks as one script, since a later one may go on from an earlier one."""
        Path("example.py").write_text("\n".join(self.blocks("python")), "utf-8")
        runpy.run_path("example.py")


def pages() -> dict[str, Page]:
    """By their paths within `docs`, without the ending."""
    return {
        path.relative_to(DOCS).with_suffix("").as_posix(): Page(path, path.read_text("utf-8"))
        for path in sorted(DOCS.rglob("*.md"))
    }


def run_command(line: str) -> None:
    """A command of jaxfish, in this process and in the current folder."""
    words, target = shlex.split(line, comments=True)[1:], None
    if ">" in words:
        *words, _, target = words
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as printed:
        if status := main(words):
            raise RuntimeError(f"{line} exited with the status {status}")
    if target:
        Path(target).write_bytes(printed.buffer.getvalue())
