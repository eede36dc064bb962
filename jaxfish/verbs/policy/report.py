"""What a command says of the result of `policy`."""

import json

import numpy as np
import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels, tally, with_names
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure

_SHOWN_SWITCHES = 8


def regimes(result: xr.Dataset) -> xr.DataArray:
    """Codes whose words name the stocks that die out."""
    return with_names(result["regime"], result["extinct"], "variable")


def data(result: xr.Dataset) -> Json:
    options = json.loads(result.attrs["options"])
    about = {"control_name": next(iter(options["control"])), "discount": options["discount"]}
    about |= report_text.grid_data(result) | {"regimes": tally(regimes(result))}
    if result["status"].size > report_text.MAX_CELLS_IN_JSON:
        return about

    def plain(name: str) -> object:
        return result[name].to_numpy().tolist()

    about |= {name: plain(name) for name in ("value", "control", "residual", "error")}
    about |= {"status": labels(result["status"]).to_numpy().tolist()}
    about |= {"regime": labels(regimes(result)).to_numpy().tolist()}
    steady = {
        "control": plain("steady_control"),
        "state": report_text.named(result["steady_state"], "variable"),
        "shadow_prices": report_text.named(result["shadow_price"], "variable"),
        "rent": plain("steady_rent"),
    }
    constant = {key: plain(f"constant_{key}") for key in ("control", "value")}
    about["steady"] = steady if result["steady_state"].notnull().any() else None
    about["best_constant"] = (
        constant | {"loss": plain("loss")} if result["constant_value"].notnull().any() else None
    )
    return about if result["status"].dims else about | _details(result)


def _details(result: xr.Dataset) -> Json:
    details: Json = dict.fromkeys(("switches", "arcs", "thresholds", "rivals", "path"))
    if "time" in result.dims:
        details["switches"] = result["switch_time"].to_numpy().tolist()
        details["arcs"] = [dict(zip(("kind", "from", "to"), x, strict=True)) for x in _arcs(result)]
        details["path"] = {
            "time": result["time"].to_numpy().tolist(),
            "control": result["path_control"].to_numpy().tolist(),
            "state": report_text.named(result["path_state"], "variable"),
            "shadow_prices": report_text.named(result["path_shadow_price"], "variable"),
        }
    if "threshold" in result:
        points = [report_text.named(point, "variable") for point in result["threshold"]]
        is_line = result.sizes["variable"] == 1
        details["thresholds"] = result["threshold"][:, 0].values.tolist() if is_line else points
    if "rival" in result.dims and not json.loads(result.attrs["options"])["kind"]:
        details["rivals"] = [
            {"control": control, "state": state, "value": value}
            for control, state, value in _rivals(result)
        ]
    return details


def _arcs(result: xr.Dataset) -> list[tuple[str, float, float | None]]:
    kinds, starts = labels(result["arc_kind"]).values.tolist(), result["arc_start"].values.tolist()
    return list(zip(kinds, starts, [*starts[1:], None], strict=True))


def _rivals(result: xr.Dataset) -> list[tuple[float, Json, float]]:
    each = (result.isel(rival=k) for k in range(result.sizes["rival"]))
    return [
        (
            float(x["rival_control"]),
            report_text.named(x["rival_state"], "variable"),
            float(x["rival_value"]),
        )
        for x in each
    ]


def text(result: xr.Dataset) -> list[str]:
    options = json.loads(result.attrs["options"])
    ((name, (low, high)),) = options["control"].items()
    about = f"{name} from {low:g} to {high:g}"
    about += "" if options["discount"] is None else f", discount {options['discount']:g}"
    about += f", {options['kind']} noise" if options["kind"] else ""
    if result["status"].dims:
        return [report_text.grid_heading(result), about + "\n", *_over_cells(result, name)]
    parts = [f"{result.attrs['model']}: {about}\n", columns(_facts(result, name))]
    if "time" in result.dims:
        rows = [
            [kind, figure(start), "for ever" if end is None else figure(end)]
            for kind, start, end in _arcs(result)
        ]
        parts.append("\nArcs of the path\n" + columns([["", "from", "to"], *rows]))
    if result["steady_state"].notnull().any():
        prices = result["shadow_price"]
        prices = prices.where(~(abs(prices) < 1e-9 * abs(prices).max()), 0)
        table = {"steady state": result["steady_state"], "shadow price": prices}
        parts.append("\nIn the long run\n" + report_text.by_state(result, table))
    if result.sizes.get("rival", 0) > 1 and not options["kind"]:
        rows = [
            [
                figure(control),
                assignments(state),
                "no locally best path found" if np.isnan(value) else figure(value),
            ]
            for control, state, value in _rivals(result)
        ]
        heading = [name, "state", "value of going there"]
        parts.append("\nSteady states that compete\n" + columns([heading, *rows]))
    return parts


def _facts(result: xr.Dataset, name: str) -> list[list[str]]:
    number = {key: float(x) for key, x in result.data_vars.items() if not x.dims}
    facts = [["status", labels(result["status"]).item()]]
    if np.isfinite(number["value"]):
        kind = "expected value" if np.isnan(number["residual"]) else "value"
        facts = [[kind, figure(number["value"])], [f"{name} at time 0", figure(number["control"])]]
    if "time" in result.dims:
        times = [figure(time) for time in result["switch_time"].values]
        more = ", ..." if len(times) > _SHOWN_SWITCHES else ""
        facts.append(["switches at", ", ".join(times[:_SHOWN_SWITCHES]) + more or "none"])
        steady = number["steady_control"]
        held = f", with {name} = {figure(steady)}" if np.isfinite(steady) else ""
        facts.append(["long run", labels(regimes(result)).item() + held])
    if "threshold" in result:
        points = result["threshold"].values
        stocks = ", ".join(map(figure, points[:, 0]))
        words = stocks if points.shape[1] == 1 else "a curve, which the picture shows"
        facts.append(["thresholds", words if len(points) else "none"])
    if np.isfinite(number["constant_value"]):
        words = f"{figure(number['constant_control'])}, worth {figure(number['constant_value'])}"
        loss = f", which is {number['loss']:.2%} less" if np.isfinite(number["loss"]) else ""
        facts.append([f"best constant {name}", words + loss])
    checks = {
        "residual": "residual of the maximum principle",
        "error": "estimated error of the value",
    }
    return facts + [
        [words, f"{number[key]:.0e}"] for key, words in checks.items() if np.isfinite(number[key])
    ]


def _over_cells(result: xr.Dataset, name: str) -> list[str]:
    titles = {
        "value": "value",
        "control": f"{name} at time 0",
        "steady_control": f"{name} in the long run",
        "loss": f"share lost by a constant {name}",
        "residual": "residual",
    }
    rows = [
        [title, figure(float(result[key].min())), figure(float(result[key].max()))]
        for key, title in titles.items()
        if result[key].notnull().any()
    ]
    return [
        columns([["", "least", "most"], *rows]),
        "\nLong run\n" + report_text.shares(tally(regimes(result)), result["status"].size),
        report_text.statuses(result),
    ]
