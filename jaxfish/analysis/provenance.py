"""What every result records about how it was made."""

import json
from functools import cache
from importlib.metadata import version
from typing import Any

from jaxfish.model.model import Model
from jaxfish.version import FORMAT_VERSION, __version__


def provenance(verb: str, model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Attributes for a Dataset. Nested data is JSON, which every file format can hold."""
    return {
        "format_version": FORMAT_VERSION,
        "verb": verb,
        "model": model.name,
        "parameters": json.dumps(dict(model.parameters)),
        "definition": json.dumps(model.to_dict()),
        "options": json.dumps(options),
        "versions": _versions(),
    }


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "xarray")}
    return json.dumps({"jaxfish": __version__} | libraries)
