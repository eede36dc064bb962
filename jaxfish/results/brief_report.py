"""For a result that is too large for its own report, or has lost variables that it needs."""

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.report_text import Json


def data(result: xr.Dataset) -> Json:
    return report_text.grid_data(result) | {"variables": sorted(map(str, result.data_vars))}


def text(result: xr.Dataset) -> list[str]:
    variables = ", ".join(sorted(map(str, result.data_vars)))
    return [
        report_text.grid_heading(result),
        report_text.statuses(result),
        f"\nVariables: {variables}",
    ]
