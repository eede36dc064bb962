"""Reading a verb's docstring, which is also the help of its command."""

import inspect
import re
import textwrap
from collections.abc import Mapping
from typing import NamedTuple

_ENTRY = re.compile(r"^    (\*{0,2}\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)
_WIDTH = 96  # that of a docstring in the source, less its indent


class Docstring(NamedTuple):
    text: str

    @classmethod
    def of(cls, function: object) -> "Docstring":
        return cls(inspect.getdoc(function) or "")  # `python -OO` drops it

    @property
    def introduction(self) -> str:
        return self.text.partition("\n\nArgs:")[0]

    @property
    def entries(self) -> dict[str, str]:
        """What it says of each argument."""
        section = self.text.partition("\nArgs:\n")[2].partition("\n\n")[0]
        return {name: " ".join(words.split()) for name, words in _ENTRY.findall(section)}

    def with_gathered(self, entries: Mapping[str, str]) -> str:
        """The text, with these entries in place of the one for `**run`."""
        lines = "\n".join(
            textwrap.fill(f"    {name}: {words}", _WIDTH, subsequent_indent=" " * 8)
            for name, words in entries.items()
        )
        return _ENTRY.sub(lambda entry: lines if entry[1] == "**run" else entry[0], self.text)
