"""The model that a result records, as a model file."""

import json
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.text import OPAQUE


def check_printable(definition: dict[str, Any]) -> None:
    for name, formula in (definition["equations"] | definition["outputs"]).items():
        if formula == OPAQUE:
            raise JaxfishError(
                f"the model cannot be written as TOML: the code for {name} is more than a formula"
            )


def write(result: xr.Dataset, path: Path) -> None:
    if result.attrs.get("verb") != "fit":
        raise JaxfishError("only the result of fit can be saved as a model file")
    definition = json.loads(result.attrs["definition"])
    check_printable(definition)
    names = ", ".join(result["parameter"].to_numpy().tolist())
    doubt = "" if result["converged"] else " The fit did not converge."
    content = tomli_w.dumps({key: value for key, value in definition.items() if value})
    path.write_text(f"# Estimated by jaxfish fit: {names}.{doubt}\n{content}", encoding="utf-8")
