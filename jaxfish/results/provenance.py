"""What every result records about how it was made."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import xarray as xr

from jaxfish.model.model import Model
from jaxfish.results.labels import flag_attributes, words
from jaxfish.version import FORMAT_VERSION, __version__


def provenance(
    verb: str, model: Model, options: dict[str, Any], notes: Sequence[str] | None = None
) -> dict[str, Any]:
    """Attributes for a Dataset. Nested data is JSON, which every file format can hold."""
    if model._level_notes is None:
        options = options | {"conserved": False}
    elif model._level_notes:
        notes = [*model._level_notes, *(notes or ())]
    return {
        "format_version": FORMAT_VERSION,
        "verb": verb,
        "model": model.name,
        "parameters": json.dumps(dict(model.parameters)),
        "definition": json.dumps(model.to_dict()),
        "options": json.dumps(options),
        "versions": _versions(),
    } | ({} if notes is None else {"notes": json.dumps(list(notes))})


def dataset(
    verb: str,
    model: Model,
    options: dict[str, Any],
    variables: Mapping[str, Sequence[Any]],
    coordinates: Mapping[str, Any],
    rows: Sequence[str],
    notes: Sequence[str] | None = None,
) -> xr.Dataset:
    """A result. A variable is its dimensions, values, meaning and, if it is coded, its codes.

    `rows` are the dimensions that run down a CSV file.
    """
    described = {}
    for name, (dimensions, values, meaning, *codes) in variables.items():
        flags = flag_attributes(words(codes[0]), values.dtype) if codes else {}
        described[name] = (dimensions, values, {"long_name": meaning} | flags)
    attributes = provenance(verb, model, options, notes) | {"rows": json.dumps(list(rows))}
    return xr.Dataset(described, coordinates, attributes)


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "xarray")}
    return json.dumps({"jaxfish": __version__} | libraries)
