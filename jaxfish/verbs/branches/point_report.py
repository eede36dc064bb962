"""Bifurcation points, for `branches` and `curves` alike."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure


def entries(result: xr.Dataset, parameters: Mapping[str, xr.DataArray]) -> list[Json]:
    found, states = result["type"].to_numpy() != 0, result["variable"].to_numpy().tolist()

    def listed(values: xr.DataArray) -> list[Any]:
        return (
            values.broadcast_like(result["type"])
            .transpose(*result["type"].dims, ...)
            .to_numpy()[found]
            .tolist()
        )

    values = {name: listed(x) for name, x in parameters.items()}
    # Points of codimension two have no Lyapunov coefficient.
    has_coefficient = "point" in result["lyapunov"].dims
    coefficients = listed(result["lyapunov"] if has_coefficient else result["type"] * math.nan)
    fields = {
        "type": listed(labels(result["type"])),
        "parameters": [
            dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)
        ],
        "state": [dict(zip(states, row, strict=True)) for row in listed(result["point_state"])],
        "criticality": ["super" if x < 0 else "sub" if x > 0 else None for x in coefficients],
        "period": listed(2 * math.pi / result["frequency"].where(result["frequency"] > 0)),
        "frequency": listed(result["frequency"]),
        "lyapunov": coefficients,
        "refined": listed(result["refined"] == 1),
    }
    if "orbit_length" in result:
        fields["orbit_length"] = listed(result["orbit_length"])
    if "saddle_quantity" in result:
        roots = map(np.array, listed(result["saddle_eigenvalues"]))
        fields["saddle_quantity"] = listed(result["saddle_quantity"])
        fields["saddle_eigenvalues"] = [
            [[x.real, x.imag] for x in own[~np.isnan(own)].tolist()] for own in roots
        ]
    return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]


def table(points: list[Json]) -> str:
    rows = [
        [
            point["type"],
            *(f"{x + 0.0:.9g}" for x in point["parameters"].values()),
            assignments(point["state"]),
            _details(point),
        ]
        for point in points
    ]
    return (
        columns([["", *points[0]["parameters"], "state", ""], *rows])
        if rows
        else "  no bifurcation"
    )


def _details(point: Json) -> str:
    parts = [] if math.isnan(point["period"]) else [f"period {figure(point['period'])}"]
    if (length := point.get("orbit_length", 1)) > 1:
        parts = [f"on an orbit of length {length}"]
    if not math.isnan(point["lyapunov"]):
        word = f"{point['criticality']}critical" if point["criticality"] else "degenerate"
        parts += [
            word,
            f"{'l1' if point['type'] == 'HB' else 'coefficient'} = {point['lyapunov']:.6g}",
        ]
    if not math.isnan(point.get("saddle_quantity", math.nan)):
        parts.append(f"saddle quantity {point['saddle_quantity']:.6g}")
    if not point["refined"]:
        parts.append("only bracketed, unconfirmed")
    return ", ".join(parts)
