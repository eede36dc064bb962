"""The fields of a CSV file: safe in a spreadsheet, and readable after one has saved them."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxfish.errors import JaxfishError
from jaxfish.text import unicode_encoding

_MAX_TITLE_LINES = 50


def read_rows(path: Path, landmark: str) -> pd.DataFrame:
    """The table whose header holds `landmark`, whatever lies above it."""
    with path.open("rb") as raw:
        encoding = unicode_encoding(raw.read(4))
    with path.open(encoding=encoding, errors="replace") as file:
        for _ in range(_MAX_TITLE_LINES):
            start, line = file.tell(), file.readline(2**20)
            if landmark in line.lower():
                break
        else:
            raise JaxfishError(f"not a jaxfish result: it has no column {landmark}")
        separator = max(",;\t|", key=line.count)
        file.seek(start)
        # Read as text: not every version of pandas parses a float back to the bit.
        rows = pd.read_csv(file, sep=separator, dtype=str, skipinitialspace=True, index_col=False)
    return rows.rename(columns=str.strip).dropna(how="all")


def column(rows: pd.DataFrame, wanted: str) -> pd.Series:
    matches = [header for header in rows.columns if header.casefold() == wanted.casefold()]
    if wanted not in matches and len(matches) != 1:
        raise JaxfishError(f"the column {wanted} is missing")
    return rows[wanted if wanted in matches else matches[0]]


def numbers(fields: pd.Series) -> np.ndarray:
    spelt = fields.fillna("nan").str.replace(",", ".").str.replace("\u2212", "-").str.strip()
    try:
        return spelt.to_numpy(dtype=object).astype(float)
    except ValueError:
        _refuse(fields, pd.to_numeric(spelt, errors="coerce").isna() & fields.notna(), "a number")
        raise


def codes(fields: pd.Series, words: list[str]) -> np.ndarray:
    known = {word.casefold(): k for k, word in enumerate(words)} | {
        w: k for k, w in enumerate(words)
    }
    spelt = fields.fillna("none").astype(str).str.strip()
    found = spelt.map(known).fillna(spelt.str.casefold().map(known))
    _refuse(fields, found.isna(), "one of its labels")
    return found.to_numpy(dtype=int)


def label_words(attributes: dict[Any, Any]) -> list[str]:
    return [as_text(word) for word in json.loads(attributes.get("labels", "[]"))]


def as_text(word: str) -> str:
    """A spreadsheet would run a field that starts like a formula."""
    return f"'{word}" if word.startswith(("=", "+", "-", "@", "\t", "\r")) else word


def _refuse(fields: pd.Series, wrong: pd.Series, expected: str) -> None:
    if wrong.any():
        row = wrong.idxmax()
        raise JaxfishError(
            f"data row {row + 1}: {fields[row]!r} in {fields.name} is not {expected}"
        )
