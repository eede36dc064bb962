"""Text files, as editors and spreadsheets really save them."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError, unknown, warn

OPAQUE = "(Python code)"  # stands for a formula that cannot be written out

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Strings and comments come first, so that no word inside one is taken for a key.
_BARE_KEY = re.compile(
    r""""{3}(?:\\.|[^\\])*?(?:"{3}|\Z) | '{3}.*?(?:'{3}|\Z)
    | "(?:\\.|[^"\\\n])*"? | '[^'\n]*'? | \#[^\n]*
    | (?P<key>[\w-]+)""",
    re.DOTALL | re.VERBOSE,
)
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")
_NO_LATIN_WORD = re.compile(r"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]++(?![A-Za-z])")
_TOML_HINTS = {
    "=\\s*[\u201c\u201d\u2018\u2019]": "; replace the curly quotes with straight ones",
    r"=\s*-?\d+,\d+\s*\n": "; write numbers with a decimal point, not a comma",
    r'"[^"\n]*\w\\\w|"[A-Za-z]:\\': "; write a path with / or in single quotes",
}


def _unicode_encoding(head: bytes) -> str:
    """The Unicode encoding of a file that begins with these bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head[:2]:  # UTF-16 with no mark: an ASCII character has one zero byte
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int | None) -> str:
    """A file's text with plain line ends. What is not Unicode is read as Windows-1252."""
    try:
        with path.open("rb") as file:
            raw = file.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise JaxfishError(f"cannot read {path}: {error.strerror}") from None
    if max_bytes is not None and len(raw) > max_bytes:
        raise JaxfishError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    try:
        text = raw.decode(_unicode_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        # Greek or Cyrillic comes out as whole words of accented letters.
        if "\0" not in text and (word := _NO_LATIN_WORD.search(re.sub("#.*", "", text))):
            guess = f"{path} is not Unicode, and was read as Windows-1252"
            warn(f"{guess}; if {word[0]!r:.40} is wrong, save the file as UTF-8", UserWarning)
    if "\0" in text:
        raise JaxfishError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_toml(text: str) -> dict[str, Any]:
    text = _BARE_KEY.sub(_quoted, unicodedata.normalize("NFC", text))
    if _ENDLESS_KEY.search(text):  # which tomllib would take minutes over
        raise JaxfishError("a dotted key has more than the limit of 100 parts")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        hints = (hint for sign, hint in _TOML_HINTS.items() if re.search(sign, text))
        raise JaxfishError(f"not valid TOML: {error}{next(hints, '')}") from None
    except RecursionError:
        raise JaxfishError("its values are nested too deeply") from None


def _quoted(match: re.Match[str]) -> str:
    """TOML wants quotes round a key such as τ, and nobody expects that."""
    key = match["key"]
    return match[0] if key is None or key.isascii() else f'"{key}"'


def known_keys(table: Mapping[str, Any], known: Collection[str], what: str) -> dict[str, Any]:
    """The table with its keys in lower case."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() not in known:
            raise JaxfishError(unknown(what, key, known))
        if key.lower() in lowered:
            raise JaxfishError(f"{key.lower()} is given twice")
        lowered[key.lower()] = value
    return lowered


def printable(text: str) -> str:
    """Text from a file, without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """An indented table with its columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def figure(value: float) -> str:
    return f"{value + 0.0:.7g}"  # adding zero drops the sign of -0


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 cell" and "1,024 cells"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def assignments(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {figure(value)}" for name, value in values.items())
