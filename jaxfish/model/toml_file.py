"""Models from TOML files."""

import tomllib
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.expression import Expression, parse
from jaxfish.model.model import Model, check_sizes
from jaxfish.text import read_text

MAX_BYTES = 1_000_000
MAX_OUTPUTS = 500
MAX_TERMS = 50_000

_TEXTS = ("name", "description", "citation")
_TABLES = ("parameters", "states", "equations", "outputs")


def read_toml(path: Path) -> Model:
    text = read_text(path, MAX_BYTES)
    try:
        return _model(text, path.stem)
    except JaxfishError as error:
        raise JaxfishError(f"{path}: {error}") from None


@lru_cache(maxsize=32)  # loading a file again then costs no compilation
def _model(text: str, default_name: str) -> Model:
    document = _document(text)
    parameters, states, equations, outputs = (document.get(key, {}) for key in _TABLES)
    check_sizes(states, parameters)
    if len(outputs) > MAX_OUTPUTS:
        raise JaxfishError(f"the model has {len(outputs)} outputs; the limit is {MAX_OUTPUTS}")
    if repeated := outputs.keys() & {*states, *parameters}:
        raise JaxfishError(f"the output {min(repeated)} has the name of a state or parameter")

    names = dict.fromkeys([*states, *parameters, *outputs])
    rates = _expressions(equations, names, "equation")
    named = _expressions(outputs, names, "output")
    if sum(len(e.steps) for e in (*rates.values(), *named.values())) > MAX_TERMS:
        raise JaxfishError(f"the formulas have more than the limit of {MAX_TERMS:,} terms")
    order = _evaluation_order(named)

    def values(u: Any, p: Any) -> dict[str, Any]:
        known = dict(zip([*states, *parameters], [*u, *p], strict=True))
        for name in order:
            known[name] = named[name](known)
        return known

    def evaluate(expressions: Mapping[str, Expression]) -> Any:
        def function(u: Any, p: Any) -> dict[str, Any]:
            known = values(u, p)
            return {name: expression(known) for name, expression in expressions.items()}

        return function

    about = {"name": default_name} | {key: document[key] for key in _TEXTS if key in document}
    model = Model(evaluate(rates), states, parameters, outputs=evaluate(named), **about)
    model._texts = {name: expression.text for name, expression in (rates | named).items()}
    return model


def _document(text: str) -> dict[str, Any]:
    try:
        raw = tomllib.loads(unicodedata.normalize("NFC", text))
    except ValueError as error:
        raise JaxfishError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise JaxfishError("not a model: its values are nested too deeply") from None
    document: dict[str, Any] = {}
    for key, value in raw.items():
        section = key.lower()
        if section not in _TEXTS + _TABLES:
            raise JaxfishError(unknown("section", key, _TEXTS + _TABLES))
        if section in document:
            raise JaxfishError(f"{section} is given twice")
        if section in _TABLES and not isinstance(value, dict):
            raise JaxfishError(f"{key} must be a table, headed [{section}]")
        document[section] = value
    return document


def _expressions(table: dict[str, Any], names: dict[str, None], what: str) -> dict[str, Expression]:
    for name, text in table.items():
        if type(text) not in (str, int, float):
            raise JaxfishError(f"{what} {name} must be a formula in quotes")
    return {name: parse(str(text), names, f"{what} {name}") for name, text in table.items()}


def _evaluation_order(outputs: Mapping[str, Expression]) -> list[str]:
    needs = {name: sorted(output.names & outputs.keys()) for name, output in outputs.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise JaxfishError(
            f"outputs are defined in a circle: {' -> '.join(error.args[1])}"
        ) from None
