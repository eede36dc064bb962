"""Models from TOML files, and from the tables that such a file holds."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.model.formulas import Formulas
from jaxfish.model.lookup_tables import LookupTable
from jaxfish.model.model import Model, check_sizes
from jaxfish.model.quantities import check_name
from jaxfish.text import known_keys, parse_toml, read_text
from jaxfish.values import number

MAX_BYTES = 1_000_000  # far above any real model or study, and still read at once
MAX_OUTPUTS = 500  # each is traced, and is a column of a result

_ABOUT = ("name", "description", "citation", "time", "period")
_TABLES = ("parameters", "states", "equations", "outputs", "definitions", "simulation", "tables")


def read_toml(path: Path) -> Model:
    text = read_text(path, MAX_BYTES)
    try:
        return _model(text, path.stem)
    except JaxfishError as error:
        raise JaxfishError(f"{path}: {error}") from None


@lru_cache(maxsize=32)  # loading a file again then costs no compilation
def _model(text: str, default_name: str) -> Model:
    document = parse_toml(text)
    if "analysis" in map(str.lower, document):
        raise JaxfishError("this is a study, not a model; give it to jaxfish run")
    return from_tables(document, default_name)


def from_tables(tables: dict[str, Any], default_name: str) -> Model:
    document = known_keys(tables, _ABOUT + _TABLES, "section")
    for section in _TABLES:
        if not isinstance(document.setdefault(section, {}), dict):
            raise JaxfishError(f"{section} must be a table, headed [{section}]")
    parameters, states, equations, outputs, definitions, simulation, entries = map(
        document.pop, _TABLES
    )
    check_sizes(states, parameters)
    if len(outputs) > MAX_OUTPUTS:
        raise JaxfishError(f"the model has {len(outputs)} outputs; the limit is {MAX_OUTPUTS}")
    if repeated := outputs.keys() & {*states, *parameters}:
        raise JaxfishError(f"the output {min(repeated)} has the name of a state or parameter")

    for name in entries:
        check_name(name, "table")
    lookups = {name: LookupTable.read(name, entry) for name, entry in entries.items()}
    formulas = Formulas([*states, *parameters], equations, outputs, definitions, lookups)
    about = {"name": default_name} | document
    model = Model(formulas.rates_at, states, parameters, outputs=formulas.outputs_at, **about)
    model._texts = {name: x.text for name, x in (formulas.equations | formulas.outputs).items()}
    model._definitions = {key: x.text for key, x in formulas.definitions.items()}
    model._tables = lookups
    for key, value in known_keys(simulation, ("until", "step"), "key of [simulation]").items():
        if number(value, key) <= 0:
            raise JaxfishError(f"{key} must be positive, not {value:g}")
        model._simulation[key] = float(value)
    return model
