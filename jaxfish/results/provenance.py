"""Making a result, with the record of how it was made."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version

import xarray as xr

from jaxfish.model.kinds import ModelKind
from jaxfish.model.model import Model
from jaxfish.results.schema import Variables
from jaxfish.version import FORMAT_VERSION, __version__


def dataset(
    verb: str,
    model: Model,
    options: Mapping[str, object],
    variables: Variables,
    coordinates: Mapping[str, object],
    rows: Sequence[str] | None,
    notes: Sequence[str] | None = None,
) -> xr.Dataset:
    """`rows` are the dimensions that run down a CSV file. Without them, a row is an equilibrium.

    Nested attributes are JSON, which every file format can hold.
    """
    if model._level_notes is None:
        options = {**options, "conserved": False}
    elif model._level_notes:
        notes = [*model._level_notes, *(notes or ())]
    attributes = {
        "format_version": FORMAT_VERSION,
        "verb": verb,
        "model": model.name,
        "parameters": json.dumps(dict(model.parameters)),
        "definition": json.dumps(model.to_dict()),
        "options": json.dumps(options),
        "versions": _versions(),
    }
    if (kind := model._dynamics.kind) not in (ModelKind.ODE, ModelKind.FORCED):
        attributes["model_kind"] = kind.name.lower().replace("_", " ")
    if notes is not None:
        attributes["notes"] = json.dumps(list(notes))
    if rows is not None:
        attributes["rows"] = json.dumps(list(rows))
    return xr.Dataset(variables, coordinates, attributes)


def is_discrete(result: xr.Dataset) -> bool:
    """Whether its steady states have multipliers, and its attractors are sequences."""
    return result.attrs.get("model_kind") in ("map", "forced map", "seasonal")


def spectrum_name(result: xr.Dataset) -> str:
    if is_discrete(result):
        return "multipliers"
    return "rightmost roots" if "model_kind" in result.attrs else "eigenvalues"


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "xarray")}
    return json.dumps({"jaxfish": __version__} | libraries)
