"""The columns that a fit needs, joined on time and checked."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.tables.table import Table
from jaxfish.verbs.fit.data import read_data

MAX_FILES = 20  # far above real use
_FEWEST_OBSERVATIONS = 3  # with fewer, an index can be fitted exactly and outweigh all the rest


class Series(NamedTuple):
    """From the first time with data to the last, in ascending order."""

    times: np.ndarray
    observed: np.ndarray  # (indices, times), NaN where blank
    drives: np.ndarray  # (drives, times): each holds until the next time


class _Column(NamedTuple):
    name: str
    table: Table
    times: np.ndarray
    values: np.ndarray

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """`problem` may have places for the first wrong row's name, value and time."""
        if wrong.any():
            k = int(wrong.argmax())
            facts = {
                "name": self.name,
                "value": f"{self.values[k]:g}",
                "time": f"{self.times[k]:g}",
            }
            raise self.table.error(k, problem.format(**facts))


def read_series(
    data: object, time: str, observe: Sequence[str], drive: Sequence[str], positive: Collection[str]
) -> Series:
    """`positive` are the indices whose logarithm is taken."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not 0 < len(sources) <= MAX_FILES:
        raise JaxfishError(f"give 1 to {MAX_FILES} tables of data, not {len(sources)}")
    wanted = [*observe, *drive]
    tables = [read_data(source, time, wanted) for source in sources]
    clocks = [_clock(table, time) for table in tables]
    columns = [_column(name, tables, clocks) for name in wanted]
    indices, drives = columns[: len(observe)], columns[len(observe) :]
    for index in indices:
        if index.name in positive:
            index.refuse(
                index.values <= 0,
                "{name} is {value} at {time}, and a lognormal index must be positive; "
                "leave it blank, or use normal errors",
            )
        if (count := np.sum(~np.isnan(index.values))) < _FEWEST_OBSERVATIONS:
            raise JaxfishError(
                f"{index.name} has {count} values; an index needs {_FEWEST_OBSERVATIONS}"
            )

    times = np.unique(np.concatenate([c.times[~np.isnan(c.values)] for c in columns]))
    observed = np.full((len(indices), len(times)), np.nan)
    for row, index in zip(observed, indices, strict=True):
        known = ~np.isnan(index.values)
        row[np.searchsorted(times, index.times[known])] = index.values[known]
    last = times[~np.isnan(observed).all(axis=0)][-1]
    held = [_held(column, times, last) for column in drives]
    return Series(times, observed, np.reshape(held, (len(drives), len(times))))


def _clock(table: Table, time: str) -> np.ndarray:
    times, rows = table.numbers(table.place(time) or 0), dict[float, int]()
    for k, value in enumerate(times):
        if np.isnan(value):
            raise table.error(k, f"it has data but no {time}")
        if value in rows:
            raise table.error(k, f"{time} {value:g} is repeated from row {rows[value]}")
        rows[value] = table.rows[k].number
    return times


def _column(name: str, tables: list[Table], clocks: list[np.ndarray]) -> _Column:
    found = [
        _Column(name, table, times, table.numbers(place))
        for table, times in zip(tables, clocks, strict=True)
        if (place := table.place(name)) is not None
    ]
    if not found:
        raise JaxfishError(unknown("column", name, [x for table in tables for x in table.header]))
    if len(found) > 1:
        raise JaxfishError(
            f"the column {name} is in both {found[0].table.name} and {found[1].table.name}"
        )
    return found[0]


def _held(drive: _Column, times: np.ndarray, last: float) -> np.ndarray:
    """A drive at all times. It must be known from the first time to the last observation."""
    blank = np.isnan(drive.values)
    needed = (drive.times >= times[0]) & (drive.times < last)
    drive.refuse(
        blank & needed, "{name} is blank at {time}, and drives the model; write 0 if it was zero"
    )
    order = np.flatnonzero(~blank)[np.argsort(drive.times[~blank])]
    known, gaps = drive.times[order], np.diff(drive.times[order])
    if not known.size:
        raise JaxfishError(f"{drive.name} has no values")
    usual = np.median(gaps) if gaps.size else np.inf
    if known[0] > times[0] or last > known[-1] + usual:
        raise JaxfishError(
            f"{drive.name} runs from {known[0]:g} to {known[-1]:g}, "
            f"and is needed from {times[0]:g} to {last:g}"
        )
    # In a table that has nearly every year, a missing one is a slip and not a longer period.
    skips = np.zeros(len(blank), dtype=bool)
    skips[order[1:]] = (gaps > 1) & (known[:-1] + 1 < last) & (np.sum(gaps == 1) > 0.75 * len(gaps))
    drive.refuse(skips, "{name} has no row for the year before {time}; write 0 if it was zero")
    return drive.values[order][np.searchsorted(known, times, side="right") - 1]
