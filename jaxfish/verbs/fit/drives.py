"""A column that drives a parameter, as a rate at every time of a fit."""

from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.tables.columns import Column
from jaxfish.verbs.fit.missing_codes import check_codes

SAME_DAY = 0.006  # in years; a leap day moves a date by half of this
_REGULAR = 0.75  # the share of even steps past which a longer one is taken for a missing row
_UNEVEN = 0.15  # relative; months differ by less


class Drive(NamedTuple):
    kind: str | None = None  # "amount" for its row or "rate", if the user has said
    lower: float = -np.inf  # of the parameter


def usual_step(times: np.ndarray) -> float | None:
    """Of ascending times."""
    return float(np.median(np.diff(times))) if len(times) > 1 else None


def held(column: Column, drive: Drive, times: np.ndarray, last: float) -> np.ndarray:
    """It must be known from the first of the times to the `last` observation."""
    blank = np.isnan(column.values)
    column.refuse(
        blank & (column.times >= times[0]) & (column.times < last),
        "{name} is blank at {time}, and drives the model; write 0 if it was zero",
    )
    if blank.all():
        raise JaxfishError(f"{column.name} has no values")
    check_codes(column, drive.lower, refuses=True)
    order = np.flatnonzero(~blank)[np.argsort(column.times[~blank])]
    known, values = column.times[order], column.values[order]
    usual = usual_step(known) or np.inf
    if known[0] > times[0] or last > known[-1] + usual * (1 + SAME_DAY):
        raise JaxfishError(
            f"{column.name} runs from {known[0]:g} to {known[-1]:g}, and is needed from "
            f"{times[0]:g} to {last:g}, since an index is known then"
        )
    _check_steps(column, drive, order, last)
    if drive.kind == "amount":
        values = values / np.diff(known, append=known[-1] + (usual if len(known) > 1 else 1))
    return values[np.searchsorted(known, times, side="right") - 1]


def _check_steps(column: Column, drive: Drive, order: np.ndarray, last: float) -> None:
    """`order` has the rows with a value, by time."""
    known = column.times[order]
    if (usual := usual_step(known)) is None:
        return
    steps, is_yearly = np.diff(known), abs(usual - 1) < SAME_DAY
    even = abs(steps - usual) < _UNEVEN * usual
    # In a table that has nearly every period, a missing one is a slip and not a longer period.
    skips = np.zeros(len(column.times), dtype=bool)
    skips[order[1:]] = (steps > 1.5 * usual) & (known[:-1] + usual * (1 + SAME_DAY) < last)
    if skips.any() and even.mean() > _REGULAR:
        problem = "{name} has no row for the %s before {time}; write 0 if it was zero"
        if is_yearly or drive.kind == "amount":
            column.refuse(skips, problem % ("year" if is_yearly else "period"))
        column.table.doubts.append(column.message(skips, problem % "period"))

    is_signed = np.any(column.values < 0)  # and so no amount
    is_short = steps.min() < 1 - _UNEVEN
    if drive.kind is None and not is_signed and (is_short or not is_yearly):
        unit = "unit of time" if column.form == "numbers" else "year"
        column.table.doubts.append(
            f"{column.table.name}: {column.name} has rows {'under' if is_short else 'over'} a "
            f"{unit} apart, which are read as rates per {unit}. If each is the amount for its row, "
            "give --drive-as amount; if not, --drive-as rate"
        )
