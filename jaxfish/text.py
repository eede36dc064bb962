"""Text files, as editors and spreadsheets really save them."""

import codecs
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxfish.errors import JaxfishError

OPAQUE = "(Python code)"  # stands for a formula that cannot be written out

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unicode_encoding(head: bytes) -> str:
    """The Unicode encoding of a file that begins with these bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head[:2]:  # UTF-16 with no mark: an ASCII character has one zero byte
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text with plain line ends. What is not Unicode is read as Windows-1252."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise JaxfishError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise JaxfishError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    try:
        text = raw.decode(unicode_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise JaxfishError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def printable(text: str) -> str:
    """Text from a file, without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """An indented table with its columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def figure(value: float) -> str:
    return f"{value + 0.0:.7g}"  # adding zero drops the sign of -0


def assignments(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {figure(value)}" for name, value in values.items())
