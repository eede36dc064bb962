"""A model as text for a terminal."""

import textwrap
from typing import Any

from jaxfish.text import columns, printable


def describe(data: dict[str, Any], formulas: bool = True) -> str:
    """`data` is that of `Model.to_dict`. Without `formulas`, the headline is left out too."""
    citation = textwrap.indent(textwrap.fill(data["citation"], 90), "  ")
    title = f"Equations, with the period {data['period']}" if "period" in data else "Equations"
    mark = "(t+1)" if "time" in data else "'"
    tables = [
        [name, f"{len(x['values'])} values from {x['from']:g} to {x['to']:g}"]
        for name, x in data.get("tables", {}).items()
    ]
    opening = [
        headline(data),
        _section(title, [[name + mark, "=", f] for name, f in data["equations"].items()]),
        _section("Where", [[k, "=", f] for k, f in data.get("definitions", {}).items()]),
        _section("Outputs", [[name, "=", f] for name, f in data["outputs"].items()]),
    ]
    sections = [
        *(opening if formulas else ()),
        _section("Tables", tables),
        _section("States", _rows(data["states"], "initial")),
        _section("Parameters", _rows(data["parameters"], "value")),
        citation and f"Source\n{citation}",
    ]
    return printable("\n\n".join(filter(None, sections)))


def headline(data: dict[str, Any]) -> str:
    return printable(": ".join(filter(None, (data["name"], data["description"]))))


def _section(title: str, rows: list[list[str]]) -> str:
    return f"{title}\n{columns(rows)}" if rows else ""


def _rows(entries: dict[str, dict[str, Any]], main_key: str) -> list[list[str]]:
    def text(value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:.10g}"

    rows = [
        [
            name,
            text(entry.get("tied", entry[main_key])),
            f"{text(entry.get('min', '-inf'))} to {text(entry.get('max', 'inf'))}",
            entry.get("meaning", ""),
        ]
        for name, entry in entries.items()
    ]
    return [["name", main_key, "range", "meaning"], *rows] if rows else []
