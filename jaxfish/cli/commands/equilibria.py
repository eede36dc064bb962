import json
import math
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import xarray as xr

from jaxfish.options.grammar import given, single_values
from jaxfish.results.labels import labels
from jaxfish.results.report_text import notes
from jaxfish.text import assignments, columns, figure, printable
from jaxfish.verbs.equilibria.compute import equilibria
from jaxfish.verbs.invoke import chosen_model, prepare
from jaxfish.verbs.meanings import DEGENERACIES, STATUSES
from jaxfish.verbs.output import print_json, write_files


def run(arguments: Namespace) -> None:
    values = single_values(arguments.settings, "equilibria")
    prepare(arguments)
    model = chosen_model(arguments, values)
    result = equilibria(
        model, progress=not arguments.quiet, **given(arguments, "conserved", "device")
    )
    write_files(result, arguments.output)
    report = {
        "model": model.name,
        "parameters": json.loads(result.attrs["parameters"]),
        "regime": labels(result["regime"]).item(),
        "status": labels(result["status"]).item(),
        "equilibria": [
            _entry(result.isel(equilibrium=k)) for k in range(result.sizes["equilibrium"])
        ],
    } | ({"notes": notes(result)} if "notes" in result.attrs else {})
    if arguments.json:
        print_json(report)
    else:
        print(printable(_summary(report)))


def _entry(point: xr.Dataset) -> dict[str, Any]:
    def named(name: str, dimension: str) -> dict[str, float]:
        return (
            point[name].reset_coords(drop=True).to_series().to_dict() if dimension in point else {}
        )

    smooth, stable = not math.isnan(point["abscissa"]), float(point["stable"])
    degeneracy = labels(point["degeneracy"]).item()
    return {
        "state": named("state", "variable"),
        "kind": labels(point["kind"]).item(),
        "stable": None if math.isnan(stable) else bool(stable),
        "degeneracy": None if degeneracy == "none" else degeneracy,
        "eigenvalues": [[z.real, z.imag] for z in point["eigenvalues"].to_numpy().tolist()]
        if smooth
        else None,
        "polynomial": point["polynomial"].to_numpy().tolist() if smooth else None,
        "hurwitz": point["hurwitz"].to_numpy().tolist() if smooth else None,
        "outputs": named("outputs", "output"),
    }


def _summary(report: dict[str, Any]) -> str:
    entries = report["equilibria"]
    count = f"{len(entries)} {'equilibrium' if len(entries) == 1 else 'equilibria'}"
    parts = [f"{report['model']}: {count}; regime: {report['regime']}"]
    if report["status"] != "ok":
        parts[0] += f"\nstatus: {report['status']} ({STATUSES[report['status']]})"
    for number, entry in enumerate(entries):
        verdict = {True: "stable", False: "unstable", None: "stability not decided"}[
            entry["stable"]
        ]
        verdict = "semi-stable" if entry["degeneracy"] == "semi-stable" else verdict
        kind = entry["kind"] if entry["kind"].startswith(verdict) else f"{entry['kind']}, {verdict}"
        rows = [["state", assignments(entry["state"])]]
        if entry["kind"] == "sliding":
            rows.append(["note", "the equations jump here, and their two sides cancel"])
        if entry["degeneracy"]:
            rows.append(["note", DEGENERACIES[entry["degeneracy"]]])
        if entry["outputs"]:
            rows.append(["outputs", assignments(entry["outputs"])])
        if entry["eigenvalues"]:
            rows.append(["eigenvalues", _eigenvalues(entry["eigenvalues"])])
            rows.append(["characteristic polynomial", _polynomial(entry["polynomial"])])
            rows.append(["Routh-Hurwitz determinants", ", ".join(map(figure, entry["hurwitz"]))])
        parts.append(f"[{number}] {kind}\n" + columns([[name.ljust(26), x] for name, x in rows]))
    return "\n\n".join([*parts, *(f"Note: {note}" for note in report.get("notes", ()))])


def _eigenvalues(pairs: Iterable[list[float]]) -> str:
    return ", ".join(
        figure(real) + (f" +/- {figure(imaginary)}i" if imaginary else "")
        for real, imaginary in pairs
        if imaginary >= 0
    )


def _polynomial(coefficients: list[float]) -> str:
    powers = [{0: "", 1: "s"}.get(k, f"s^{k}") for k in reversed(range(len(coefficients)))]
    terms = zip(coefficients[1:], powers[1:], strict=True)
    return powers[0] + "".join(
        f" {'-' if c < 0 else '+'} {figure(abs(c))} {power}".rstrip() for c, power in terms if c
    )
