"""The columns that a fit needs, joined on time and checked."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.results.report_text import Json
from jaxfish.tables.columns import Column, Reading, read_columns
from jaxfish.verbs.fit.drives import Drive, held, usual_step
from jaxfish.verbs.fit.missing_codes import check_codes

_FEWEST_OBSERVATIONS = 3  # with fewer, an index can be fitted exactly and outweigh all the rest
_MOST_LISTED = 12  # parts of a file that were left out; more would bury the summary


class Series(NamedTuple):
    """From the first time with data to the last, in ascending order."""

    times: np.ndarray
    observed: np.ndarray  # (indices, times), NaN where blank
    drives: np.ndarray  # (drives, times): rates, each of which holds until the next time
    understood: list[Json]  # how each column was read
    doubts: list[str]


def read_series(
    data: object,
    time: str,
    observe: Sequence[str],
    drive: Sequence[str],
    positive: Collection[str],
    reading: Reading | None = None,
    meanings: Mapping[str, Drive] | None = None,
) -> Series:
    """`positive` are the indices whose logarithm is taken. `meanings` are those of the drives."""
    columns = read_columns(data, time, [*observe, *drive], reading or Reading())
    indices, drives = columns[: len(observe)], columns[len(observe) :]
    for index in indices:
        if index.name in positive:
            index.refuse(
                index.values <= 0,
                "{name} is {value} at {time}, and a lognormal index must be positive; "
                "leave it blank, name it with --missing, or use normal errors",
            )
        check_codes(index, lower=-np.inf, refuses=False)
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
    kinds = [(meanings or {}).get(column.name, Drive()) for column in drives]
    rates = [held(column, x, times, last) for column, x in zip(drives, kinds, strict=True)]
    roles = ["index"] * len(indices) + [x.kind or "rate" for x in kinds]
    return Series(
        times,
        observed,
        np.reshape(rates, (len(drives), len(times))),
        list(map(_understood, columns, roles)),
        list(dict.fromkeys(doubt for column in columns for doubt in column.table.doubts)),
    )


def _understood(column: Column, role: str) -> Json:
    known = ~np.isnan(column.values)
    times, values = np.sort(column.times[known]), column.values[known]
    return {
        "name": column.name,
        "role": role,
        "source": column.table.name,
        "layout": column.layout,
        "times": column.form,
        "first": float(times[0]),
        "last": float(times[-1]),
        "step": usual_step(times),
        "count": len(values),
        "least": float(values.min()),
        "greatest": float(values.max()),
        "left_out": column.table.left_out[:_MOST_LISTED],
    }
