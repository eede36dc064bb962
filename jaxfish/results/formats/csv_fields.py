"""The fields of a result's CSV file: safe in a spreadsheet, and read after one has saved them."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.tables.table import Table, key_of, tidy

Layout = dict[str, Any]  # the metadata: all that is needed to rebuild the Dataset from the rows


def column(table: Table, name: str) -> int:
    if (place := table.place(name)) is None:
        raise JaxfishError(f"the column {name} is missing")
    return place


def numbers(table: Table, name: str) -> np.ndarray:
    return table.numbers(column(table, name), infinite=True)


def codes(table: Table, name: str, words: list[str]) -> np.ndarray:
    """The letter case counts only where two words differ in nothing else."""
    exact = {word: code for code, word in enumerate(words)}
    loose = {key_of(word): code for word, code in exact.items()}
    fields, found = table.fields(column(table, name)), {}
    for field in dict.fromkeys(fields):
        word = tidy(field) or "none"
        found[field] = exact.get(word, loose.get(key_of(word)))
        if found[field] is None:
            raise table.error(
                fields.index(field), f"{word!r:.80} in {name} is not one of its labels"
            )
    return np.array([found[field] for field in fields], int)


def label_words(attributes: Mapping[Hashable, Any]) -> list[str]:
    return [as_text(word) for word in json.loads(attributes.get("labels", "[]"))]


def as_text(word: str) -> str:
    """A spreadsheet would run a field that starts like a formula."""
    return f"'{word}" if word.startswith(("=", "+", "-", "@", "\t", "\r")) else word
