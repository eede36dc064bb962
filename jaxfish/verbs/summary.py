"""The summary of a result, as text and as data for JSON."""

import xarray as xr

from jaxfish.results import brief_report, report_text
from jaxfish.results.report_text import Json
from jaxfish.text import printable
from jaxfish.verbs.registry import Report, report_of, verb_of

_MAX_CELLS_IN_FULL = 10**6  # of a store, which a full report would read whole


def summary_text(result: xr.Dataset) -> str:
    paragraphs = _report(result).text(result)
    if notes := report_text.notes(result):
        paragraphs += ["\nNotes", *(f"  - {note}" for note in notes)]
    return printable("\n".join(filter(None, paragraphs)))


def summary_data(result: xr.Dataset) -> Json:
    data = {"model": result.attrs["model"], **_report(result).data(result)}
    if "notes" in result.attrs:
        data["notes"] = report_text.notes(result)
    return data


def _report(result: xr.Dataset) -> Report:
    verb = verb_of(result)
    is_huge = "request" in result.attrs and result["status"].size > _MAX_CELLS_IN_FULL
    if (is_huge or "kept" in result.attrs) and not verb.counts_only:
        return brief_report
    return report_of(verb)
