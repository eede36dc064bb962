"""The text of a picture. Names are set as symbols, and all else that a user wrote stays text."""

import json
import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from jaxfish.symbols import as_latex, with_meaning
from jaxfish.text import printable

_LONGEST = 90  # characters of a user's text, which fill three lines of a narrow panel
_MEANINGS = {"discount": "discount rate"}  # of the axes that are no part of a model
# What stands before an equals sign, or in a list within brackets.
_NAME = re.compile(r"\b\w+(?='? = )|(?<=\()\w+(?=[,)])|(?<=, )\w+(?=(?:, \w+)*\))")


def literal(text: object, longest: int = _LONGEST) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    words = re.sub(r"\s+", " ", printable(str(text)))
    words = words if len(words) <= longest else words[: longest - 3] + "..."
    return words.replace("$", r"\$")


def symbol(name: str) -> str:
    return f"${latex}$" if (latex := as_latex(name)) else literal(name)


def with_symbols(text: str) -> str:
    """One of our own phrases, such as "unfished (E = 0)", with the names in it set as symbols."""
    return _NAME.sub(lambda name: symbol(name[0]), literal(text))


def settings(values: Mapping[str, float | xr.DataArray], digits: int = 4) -> str:
    return ", ".join(f"{symbol(name)} = {float(x):.{digits}g}" for name, x in values.items())


def label(result: xr.Dataset, name: str) -> str:
    """A name's symbol, after its meaning if the model gave one."""
    definition = json.loads(result.attrs.get("definition", "{}"))
    entries = definition.get("parameters", {}) | definition.get("states", {})
    if name not in entries and name in _MEANINGS:
        return _MEANINGS[name]
    meaning, state = entries.get(name, {}).get("meaning", ""), name.removeprefix("noise_")
    if state != name and state in entries and meaning in ("", f"noise amplitude of {state}"):
        return f"noise amplitude of {symbol(state)}"
    return with_meaning(name, symbol(name), literal(meaning))


def axis_label(result: xr.Dataset, name: str) -> str:
    """An axis over a state varies its initial value."""
    is_state = name in np.ravel(result.coords.get("variable", ()))
    return ("initial " if is_state else "") + label(result, name)
