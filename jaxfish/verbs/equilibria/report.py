"""What a command says of the result of `equilibria`."""

import json
import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from jaxfish.results.labels import labels
from jaxfish.results.provenance import spectrum_name
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure
from jaxfish.verbs.scan import report as scan_report

_DEGENERACIES = {
    "zero eigenvalue": "a direction neither grows nor decays, within the error",
    "centre": "a centre of the linearisation: an oscillation neither grows nor decays",
    "line of equilibria": "one point of a line or surface of equilibria",
    "no jacobian": "the equations have no Jacobian here",
    "unresolved roots": "the rightmost characteristic roots could not all be found",
    "semi-stable": "it attracts from some directions and repels in others",
}


def data(result: xr.Dataset) -> Json:
    return scan_report.data(result) | (_of_one_point(result) if _is_one_point(result) else {})


def text(result: xr.Dataset) -> list[str]:
    if not _is_one_point(result):
        return scan_report.text(result)
    return [_in_full(result.attrs["model"], _of_one_point(result), spectrum_name(result))]


def _is_one_point(result: xr.Dataset) -> bool:
    return not result["status"].dims and "kept" not in result.attrs


def _of_one_point(result: xr.Dataset) -> Json:
    slots = np.flatnonzero(result["kind"].to_numpy())
    return {
        "parameters": json.loads(result.attrs["parameters"]),
        "regime": labels(result["regime"]).item(),
        "status": labels(result["status"]).item(),
        "equilibria": [_entry(result.isel(equilibrium=k)) for k in slots],
    }


def _entry(point: xr.Dataset) -> Json:
    def named(name: str, dimension: str) -> dict[str, float]:
        return (
            point[name].reset_coords(drop=True).to_series().to_dict() if dimension in point else {}
        )

    smooth, stable = not math.isnan(point["abscissa"]), float(point["stable"])
    degeneracy, roots = labels(point["degeneracy"]).item(), point["eigenvalues"].to_numpy()
    has_polynomial = smooth and "polynomial" in point
    return {
        "state": named("state", "variable"),
        "kind": labels(point["kind"]).item(),
        "stable": None if math.isnan(stable) else bool(stable),
        "degeneracy": None if degeneracy == "none" else degeneracy,
        "eigenvalues": [[z.real, z.imag] for z in roots[~np.isnan(roots)].tolist()]
        if smooth
        else None,
        "polynomial": point["polynomial"].to_numpy().tolist() if has_polynomial else None,
        "hurwitz": point["hurwitz"].to_numpy().tolist() if has_polynomial else None,
        "outputs": named("outputs", "output"),
    }


def _in_full(model: str, report: Json, spectrum: str) -> str:
    entries = report["equilibria"]
    count = f"{len(entries)} {'equilibrium' if len(entries) == 1 else 'equilibria'}"
    parts = [f"{model}: {count}; regime: {report['regime']}"]
    if report["status"] != "ok":
        parts[0] += f"\nstatus: {report['status']} ({scan_report.STATUSES[report['status']]})"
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
            rows.append(["note", _DEGENERACIES[entry["degeneracy"]]])
        if entry["outputs"]:
            rows.append(["outputs", assignments(entry["outputs"])])
        if entry["eigenvalues"]:
            rows.append([spectrum, _eigenvalues(entry["eigenvalues"])])
        if entry["polynomial"]:
            rows.append(["characteristic polynomial", _polynomial(entry["polynomial"])])
            rows.append(["Routh-Hurwitz determinants", ", ".join(map(figure, entry["hurwitz"]))])
        parts.append(f"[{number}] {kind}\n" + columns([[name.ljust(26), x] for name, x in rows]))
    return "\n\n".join(parts)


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
