"""For a result that is too large for its own report, or has lost variables that it needs."""

from typing import Any

import xarray as xr

from jaxfish.results import report_text


def data(result: xr.Dataset) -> dict[str, Any]:
    return report_text.grid_data(result) | {"variables": sorted(map(str, result.data_vars))}


def text(result: xr.Dataset) -> list[str]:
    variables = ", ".join(sorted(map(str, result.data_vars)))
    return [
        report_text.grid_heading(result),
        report_text.statuses(result),
        f"\nVariables: {variables}",
    ]
