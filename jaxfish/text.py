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
# No-break, narrow and zero-width spaces, and a byte-order mark that has strayed.
_UNSEEN = r"[\xa0\u2000-\u200d\u202f\u205f\u2060\u3000\ufeff]"
# Strings and comments come first, so that no word inside one is taken for a key.
_BARE_KEY = re.compile(
    r""""{3}(?:\\.|[^\\])*?(?:"{3}|\Z) | '{3}.*?(?:'{3}|\Z)
    | "(?:\\.|[^"\\\n])*"? | '[^'\n]*'? | \#[^\n]*
    | (?P<key>[\w-]+) | (?P<space>"""
    + _UNSEEN
    + ")",
    re.DOTALL | re.VERBOSE,
)
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")
_NO_LATIN_WORD = re.compile(r"(?<![A-Za-z\udcc0-\udcff])[\udcc0-\udcff]++(?![A-Za-z])")
_WINDOWS_1252 = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
_FENCE = re.compile(r"(?m)^[ \t]*(?:`{3,}|~{3,})[\w .+-]*$")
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


def read_bytes(path: Path, max_bytes: int | None) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(-1 if max_bytes is None else max_bytes + 1)
    except OSError as error:
        raise JaxfishError(f"cannot read {path}: {error.strerror}") from None
    if max_bytes is not None and len(raw) > max_bytes:
        raise JaxfishError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return raw


def read_text(path: Path, max_bytes: int | None) -> str:
    return decoded(read_bytes(path, max_bytes), path)


def decoded(raw: bytes, path: Path) -> str:
    """With plain line ends. Each byte that is not Unicode is read as Windows-1252."""
    try:
        text = raw.decode(_unicode_encoding(raw))
    except UnicodeDecodeError:
        escaped = raw.decode("utf-8-sig", errors="surrogateescape")
        text = escaped.translate(_WINDOWS_1252)
        # Greek or Cyrillic comes out as whole words of accented letters.
        if "\0" not in text and (found := _NO_LATIN_WORD.search(re.sub("#.*", "", escaped))):
            guess = f"{path} is not Unicode, and was read as Windows-1252"
            word = found[0].translate(_WINDOWS_1252)
            warn(f"{guess}; if {word!r:.40} is wrong, save the file as UTF-8", UserWarning)
    if "\0" in text:
        raise JaxfishError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def unfenced(text: str) -> str:
    """What lies in a Markdown fence round the text, if any. Lines keep their numbers."""
    opening = _FENCE.search(text)
    if not opening or re.search(r"(?m)^[^#\n]*=|^\s*\[", text[: opening.start()]):
        return text  # the fence is within the file, as in a description
    fences = list(_FENCE.finditer(text, opening.end()))
    end = fences[-1].start() if fences else len(text)
    return "\n" * text.count("\n", 0, opening.end()) + text[opening.end() : end]


def with_plain_spaces(text: str) -> str:
    return re.sub(_UNSEEN, lambda match: " " * match[0].isspace(), text)


def parse_toml(text: str) -> dict[str, Any]:
    text = _BARE_KEY.sub(_quoted, unicodedata.normalize("NFC", unfenced(text)))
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
    """TOML wants quotes round a key such as τ, and plain spaces. Nobody expects either."""
    if match["space"]:
        return with_plain_spaces(match[0])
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
