"""From an .ode file to a model."""

import math
import re
from collections import ChainMap
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError, unknown, warn
from jaxfish.model.formulas import MAX_NAMED
from jaxfish.model.functions import FUNCTIONS
from jaxfish.model.lookup_tables import LookupTable
from jaxfish.model.model import Model, check_sizes
from jaxfish.model.probing import is_finite_at_start, keeps_to_orthant
from jaxfish.model.tokens import NAME, NUMBER
from jaxfish.model.toml_file import MAX_BYTES, from_tables
from jaxfish.model.xppaut.statements import Declaration, Statements
from jaxfish.model.xppaut.tables import interpolation, read_table
from jaxfish.model.xppaut.translation import Translator
from jaxfish.text import read_text, unfenced, with_plain_spaces

_DEFAULTS = {"total": 20.0, "dt": 0.05, "t0": 0.0}  # XPPAUT's
_ROLES = ("harvest", "rent")  # which the economic verbs look for in lower case
_MOST_FILES = 40  # of tables, which is one for each state of the largest model
_MAX_WARNINGS = 10  # more would bury the output


def read_ode(path: Path) -> Model:
    text = read_text(path, MAX_BYTES)
    try:
        text = with_plain_spaces(unfenced(text))
        model, warnings = _model(text, path.stem, _table_files(text, path.parent))
    except JaxfishError as error:
        raise JaxfishError(f"{path}: {error}") from None
    for warning in warnings[:_MAX_WARNINGS]:
        warn(f"{path}, {warning}", UserWarning)
    return model


def _table_files(text: str, folder: Path) -> tuple[LookupTable, ...]:
    entries, tables = Statements(text).of_kind("table file").values(), []
    if len(entries) > _MOST_FILES:
        raise JaxfishError(f"the file reads more than the limit of {_MOST_FILES} tables")
    for entry in entries:
        try:
            tables.append(read_table(folder, entry.text))
        except JaxfishError as error:
            raise JaxfishError(f"line {entry.line}: {error}") from None
    return tuple(tables)


@lru_cache(maxsize=32)  # loading a file again then costs no compilation
def _model(text: str, name: str, lookups: tuple[LookupTable, ...]) -> tuple[Model, list[str]]:
    file = Statements(text)
    _check(file)
    model = from_tables(_tables(file, lookups, guarded=False), name)
    # XPPAUT never divides by zero, and some files start where they would.
    if not is_finite_at_start(model):
        guarded = from_tables(_tables(file, lookups, guarded=True), name)
        model = guarded if is_finite_at_start(guarded) else model
    if keeps_to_orthant(model):
        model = model._with_bounds(dict.fromkeys(model.states, (0, math.inf)))
    return model, file.warnings


def _check(file: Statements) -> None:
    if not (states := file.of_kind("state")):
        raise JaxfishError("there is no equation such as x'=... or dx/dt=...")
    check_sizes(states, file.values)
    if len(file.declared) - len(file.values) + len(file.auxiliaries) > MAX_NAMED:
        raise JaxfishError(f"the file has more than the limit of {MAX_NAMED:,} formulas")
    for key, (_, line) in file.initial.items():
        if key not in states:
            raise JaxfishError(f"line {line}: a start for an {unknown('state', key, states)}")


def _tables(file: Statements, lookups: Sequence[LookupTable], guarded: bool) -> dict[str, Any]:
    states, options = file.of_kind("state"), _DEFAULTS | file.options
    taken = {entry.name for entry in file.declared.values()} | {"t", "pi"}
    functions = {
        key: (_free(x.name, taken) if x.name in FUNCTIONS else x.name, len(x.arguments))
        for key, x in file.of_kind("function").items()
    }
    tables = file.of_kind("table") | file.of_kind("table file")
    functions |= {
        key: (_free(x.name, taken) if x.name in FUNCTIONS else x.name, 1)
        for key, x in tables.items()
    }
    rows = [
        [x.name for x in file.of_kind(kind).values()] for kind in ("state", "quantity", "parameter")
    ]
    names = {"pi": "pi", "t": f"(t + {options['t0']!r})" if options["t0"] else "t"}
    names |= {key: x.name for key, x in file.declared.items() if key not in functions}

    def formula(entry: Declaration) -> str:
        scope = ChainMap({x.lower(): x for x in entry.arguments}, names)
        translator = Translator(entry.text, f"line {entry.line}", scope, functions, guarded, rows)
        text = translator.whole()
        if translator.is_surprising and not guarded:
            file.warnings.append(f"line {entry.line}: XPPAUT compares first, and reads {text:.200}")
        return text

    definitions = {x.name: formula(x) for x in file.of_kind("quantity").values()}
    for key, entry in file.of_kind("function").items():
        definitions[f"{functions[key][0]}({', '.join(entry.arguments)})"] = formula(entry)
    for key, entry in file.of_kind("table").items():
        name, (count, first, last) = functions[key][0], entry.arguments
        definitions[f"{name}_exact(t)"] = formula(entry._replace(arguments=("t",)))
        definitions |= interpolation(name, int(count), float(first), float(last))
    outputs: dict[str, str] = {}
    for entry in file.auxiliaries:
        text, name = formula(entry), re.sub(r"\W+|^(?=\d)", "_", entry.name.strip(".")) or "aux"
        name = name.lower() if name.lower() in _ROLES else name
        if text == name and name in definitions:  # aux x=x shows the quantity x
            outputs[name] = definitions.pop(name)
        else:
            outputs[name := _free(name, taken)] = text
            taken.add(name)
    simulation = {"until": abs(options["total"]), "step": abs(options["dt"])}
    if file.is_discrete:
        simulation = {"until": math.floor(simulation["until"])}
    equations = {x.name: formula(x) for x in states.values()}
    texts = " ".join([*equations.values(), *definitions.values(), *outputs.values()])
    delayed = set(re.findall(rf"\bdelay\(({NAME})", texts))

    def state(key: str, name: str) -> dict[str, Any]:
        """XPPAUT's past is zero, unless x(0)= gives it."""
        entry: dict[str, Any] = {"initial": file.initial.get(key, [0.0])[0], "min": -math.inf}
        history = formula(file.histories[key]) if name in delayed and key in file.histories else "0"
        is_constant = re.fullmatch(f"-?{NUMBER}", history) and float(history) == entry["initial"]
        return entry | ({"history": history} if name in delayed and not is_constant else {})

    files = zip(file.of_kind("table file"), lookups, strict=True)
    return {
        "time": "discrete" if file.is_discrete else "continuous",
        "tables": {functions[key][0]: table.to_dict() for key, table in files},
        "parameters": {names[key]: value for key, value in file.values.items()},
        "states": {x.name: state(key, x.name) for key, x in states.items()},
        "equations": equations,
        "outputs": outputs,
        "definitions": definitions,
        "simulation": {key: value for key, value in simulation.items() if value},
    }


def _free(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name
