"""Choosing one stock of several that are stacked in a table, by a column or by their titles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.tables.decimal_marks import readings
from jaxfish.tables.table import Table, key_of

_NAMED = 8  # stocks in a message


def chosen_stock(tables: dict[str, Table], choices: Sequence[str]) -> dict[str, Table]:
    """Each choice is NAME or COLUMN=NAME. A table that does not know it is kept whole."""
    for choice in choices:
        narrowed = {name: _rows_of(table, choice) for name, table in tables.items()}
        if not any(narrowed.values()):
            raise JaxfishError(f"no row of the data belongs to the stock {choice!r:.80}")
        columns = {key_of(found[1]) for found in narrowed.values() if found} - {""}
        for name, table in tables.items():
            if not narrowed[name] and columns.intersection(map(key_of, table.header)):
                raise JaxfishError(f"{table.name} has no {name} for the stock {choice!r:.80}")
        tables = {name: (narrowed[name] or [table])[0] for name, table in tables.items()}
    return tables


def repeated_time(table: Table, clock: int, place: int, times: np.ndarray) -> JaxfishError:
    """With what would tell the two rows apart, if anything does."""
    first: dict[float, int] = {}
    later = next(k for k, time in enumerate(times) if first.setdefault(time, k) != k)
    one, other = table.rows[first[times[later]]], table.rows[later]
    problem = f"{table.header[clock] or 'time'} {times[later]:g} is repeated"
    problem += f" from {table.counts} {one.number}"
    labels = {"": [table.titles.get(row.number, "") for row in table.rows]}
    for k, name in enumerate(table.header):
        if name and k not in (clock, place) and one.field(k) != other.field(k):
            labels[f"{name}="] = [row.field(k) for row in table.rows]
    usable = [(name, list(dict.fromkeys(x))) for name, x in labels.items()]
    usable = [(name, x) for name, x in usable if 1 < len(x) <= len(times) / 2 and all(x)]
    if usable:
        name, stocks = min(usable, key=lambda pair: (bool(readings(pair[1][0])), len(pair[1])))
        more = ", ..." if len(stocks) > _NAMED else ""
        problem += f"; choose one of {', '.join(stocks[:_NAMED])}{more}, as with --stock "
        problem += repr(name + stocks[0])
    return table.error(later, problem)


def _rows_of(table: Table, choice: str) -> tuple[Table, str] | None:
    """With the name of the column that told, which is empty for a title."""
    column, _, name = choice.partition("=")
    if not name or (place := table.place(column)) is None:
        name, places = choice, list(range(len(table.header)))
    else:
        places = [place]
    if rows := [x for x in table.rows if key_of(table.titles.get(x.number, "")) == key_of(name)]:
        return replace(table, rows=rows), ""
    for k in places:
        if rows := [row for row in table.rows if key_of(row.field(k)) == key_of(name)]:
            return replace(table, rows=rows), table.header[k]
    return None
