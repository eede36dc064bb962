"""The model that a result records, as a model file."""

import json
from pathlib import Path

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.model.toml_text import as_toml


def write(result: xr.Dataset, path: Path) -> None:
    if "estimate" not in result.data_vars:
        raise JaxfishError("only the result of fit can be saved as a model file")
    content = as_toml(json.loads(result.attrs["definition"]))
    names = ", ".join(result["parameter"].to_numpy().tolist())
    doubt = "" if result["converged"] else " The fit did not converge."
    path.write_text(f"# Estimated by jaxfish fit: {names}.{doubt}\n{content}", encoding="utf-8")
