"""Printing the report of a result."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import xarray as xr

from jaxfish.results import report_text
from jaxfish.text import printable
from jaxfish.verbs.output import print_json

_WITH_OWN_REPORT = (
    "simulate",
    "economics",
    "calibrate",
    "fit",
    "branches",
    "curves",
    "attractors",
    "global_stability",
    "noise",
)
_WITHOUT_NOTES = ("scan", "attractors", "global_stability", "noise", "brief")
_MAX_CELLS_IN_FULL = 10**6  # of a store, which a full report would read whole


def print_summary(result: xr.Dataset, files: Sequence[Path], as_json: bool) -> None:
    verb = result.attrs.get("verb")
    name = verb if verb in _WITH_OWN_REPORT else "scan"
    huge = "request" in result.attrs and result["status"].size > _MAX_CELLS_IN_FULL
    if name != "scan" and (huge or "kept" in result.attrs):
        name = "brief"
    module = "results.brief_report" if name == "brief" else f"verbs.{name}.report"
    report = import_module(f"jaxfish.{module}")
    # The other reports have a place of their own for the notes.
    has_notes = "notes" in result.attrs and name in _WITHOUT_NOTES
    if as_json:
        data = report.data(result) | ({"notes": report_text.notes(result)} if has_notes else {})
        print_json({"model": result.attrs["model"], **data, "files": [*map(str, files)]})
    else:
        notes = report_text.notes_section(result) if has_notes else ""
        lines = [*report.text(result), notes, *(f"wrote {path}" for path in files)]
        print(printable("\n".join(filter(None, lines))))
