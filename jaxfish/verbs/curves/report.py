"""What a command says of the result of `curves`."""

import json

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json
from jaxfish.text import columns
from jaxfish.verbs.branches.point_report import entries, table


def data(result: xr.Dataset) -> Json:
    names = result["parameter"].to_numpy().tolist()
    return {
        "points": entries(result, {n: result["point_value"].sel(parameter=n) for n in names}),
        "curves": [_curve(result, k) for k in range(result.sizes["curve"])],
        "status": labels(result["status"]).item(),
    }


def _curve(result: xr.Dataset, number: int) -> Json:
    own = result.isel(curve=number, sample=result["sample_curve"].to_numpy() == number)
    return {
        "type": labels(own["curve_type"]).item(),
        "ends": labels(own["curve_end"]).to_numpy().tolist(),
        "parameters": report_text.named(own["value"], "parameter"),
        "criticality": [None if x == "none" else x for x in labels(own["criticality"]).to_numpy()],
    }


def text(result: xr.Dataset) -> list[str]:
    report, box = data(result), json.loads(result.attrs["options"])["box"]
    about = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in box.items())

    def end(curve: Json, k: int) -> str:
        place = ", ".join(f"{values[k] + 0.0:.6g}" for values in curve["parameters"].values())
        return f"({place}): {curve['ends'][k]}"

    rows = [
        [
            c["type"],
            end(c, 0),
            end(c, -1),
            " and ".join(f"{x}critical" for x in dict.fromkeys(c["criticality"]) if x),
        ]
        for c in report["curves"]
    ]
    return [
        f"{result.attrs['model']}: {about}; status: {report['status']}",
        "\nCurves",
        columns([["", "from", "to", ""], *rows]) if rows else "  none",
        "\nPoints",
        table(report["points"]) if report["points"] else "  none",
    ]
