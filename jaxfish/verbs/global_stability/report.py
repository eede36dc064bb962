"""What a command says of the result of `global_stability`."""

import json

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels, tally
from jaxfish.results.report_text import Json
from jaxfish.text import figure

_STATUSES = {
    "no equilibrium": "there is no equilibrium to build the function on",
    "not finite": "the function or the equations are not finite somewhere in the box",
    "zero everywhere": "the rate is zero wherever it was tried, which decides nothing",
}


def data(result: xr.Dataset) -> Json:
    def if_any(name: str) -> Json | None:
        exists = name in result and result[name].notnull().any()
        return report_text.named(result[name], "variable") if exists else None

    return report_text.grid_data(result) | {
        "verdict": labels(result["verdict"]).to_numpy().tolist(),
        "verdicts": tally(result["verdict"]),
        "status": labels(result["status"]).to_numpy().tolist(),
        "rate": result["rate"].to_numpy().tolist(),
        **{
            name: if_any(name) for name in ("weights", "counterexample", "opposite", "state", "box")
        },
    }


def text(result: xr.Dataset) -> list[str]:
    if result["status"].dims:
        verdicts = report_text.shares(tally(result["verdict"]), result["verdict"].size)
        return [
            report_text.grid_heading(result),
            "\nVerdicts",
            verdicts,
            report_text.statuses(result, _STATUSES),
        ]
    verdict, status = (labels(result[name]).item() for name in ("verdict", "status"))
    options, refuted = json.loads(result.attrs["options"]), verdict == "counterexample"
    table = {"equilibrium": result["state"], "weight": result["weights"]}
    table |= {"box from": result["box"][:, 0], "to": result["box"][:, 1]}
    table["counterexample"] = result["counterexample"]
    if options["dulac"] is not None:
        table["other sign"] = result["opposite"]
        rates = " and ".join(figure(float(result[name])) for name in ("rate", "opposite_rate"))
        finding = (
            f"the divergence is {rates} at the two states below"
            if refuted
            else "the divergence kept one sign"
        )
    elif refuted:
        finding = f"V increases there, at the rate {figure(float(result['rate']))}"
        if result["any_weights"]:
            finding += ", and would for any weights"
    else:
        finding = "V never increased"
    caution = (
        "this refutes the function, not global stability"
        if refuted
        else "this is numerical evidence, not a proof"
    )
    lines = [finding, caution] if status == "ok" else [_STATUSES[status]]
    if result["stable"] == 0 and options["dulac"] is None:
        lines[1:] = ["the equilibrium is not even locally stable"]
    shown = {name: column for name, column in table.items() if column.notnull().any()}
    return [
        f"{result.attrs['model']}: {verdict}",
        *(f"  {x}" for x in lines),
        "\n" + report_text.by_state(result, shown),
    ]
