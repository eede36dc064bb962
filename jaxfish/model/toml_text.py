"""A model as the text of a model file."""

import math
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.text import OPAQUE


def check_printable(definition: dict[str, Any]) -> None:
    for name, formula in (definition["equations"] | definition["outputs"]).items():
        if formula == OPAQUE:
            raise JaxfishError(
                f"the model cannot be written as TOML: the code for {name} is more than a formula"
            )


def as_toml(definition: dict[str, Any], under: str = "") -> str:
    """`definition` is that of `Model.to_dict`. `under` is the table to hold it, if any."""
    check_printable(definition)
    lines = [f"[{under}]"] if under else []
    lines += [pair(key, x) for key, x in definition.items() if x and isinstance(x, str)]
    for section, entries in definition.items():
        if entries and isinstance(entries, dict):
            lines.append(f"\n[{under}.{section}]" if under else f"\n[{section}]")
            lines += (pair(name, _shortest(x)) for name, x in entries.items())
    return "\n".join(lines) + "\n"


def pair(key: str, value: object) -> str:
    """One line of TOML."""
    import tomli_w  # here, so that a machine without it can still load a model

    if isinstance(value, list):  # of numbers
        return f"{pair(key, 0).removesuffix('0')}{value!r}"
    if not isinstance(value, dict):
        return tomli_w.dumps({key: value}).strip()
    inner = ", ".join(pair(*entry) for entry in value.items())
    return f"{pair(key, 0).removesuffix('0')}{{ {inner} }}"


def _shortest(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if "initial" in entry:  # a state's lower bound is zero unless it is given
        entry = entry | {"min": entry.get("min", -math.inf)}
        entry["initial"] = entry.pop("tied", entry["initial"])
        entry = {key: x for key, x in entry.items() if (key, x) != ("min", 0)}
    return next(iter(entry.values())) if len(entry) == 1 else entry
