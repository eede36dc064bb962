"""Numbers such as -99 and 9999, which may stand for a missing value."""

import re

import numpy as np

from jaxfish.tables.columns import Column

_OUTLYING = 5  # times the largest other magnitude
_MOST_CODES = 3  # different ones in a column
_UNLIKE = "{name} is {value} at {time}, unlike its other values; "
_ADVICE = "if it stands for a missing value, give --missing={value}"


def check_codes(column: Column, lower: float, refuses: bool) -> None:
    """`lower` is the least that the model allows. If it `refuses`, a clear case is an error."""
    values = column.values
    if lower >= 0:
        column.refuse(values < 0, f"{{name}} is {{value}} at {{time}}, below its min; {_ADVICE}")
    distinct, problem = np.unique(values[~np.isnan(values)]), _UNLIKE + _ADVICE
    negative, others = distinct[distinct < 0], distinct[distinct >= 0]
    # A signed series has several negative values, or dips below zero by an ordinary step.
    if len(others) > 2 and 0 < len(negative) <= _MOST_CODES and not -np.inf < lower <= negative[0]:
        is_apart = others[0] - negative[-1] > 3 * np.median(np.diff(others))
        is_clear = all(_is_nines(x) or x == -1 for x in negative) and _is_nines(negative[0])
        if refuses and is_clear and is_apart:
            column.refuse(values < 0, f"{problem}, and if not, give its parameter a min")
        if is_clear or (len(negative) == 1 and (is_apart or negative[0].is_integer())):
            column.table.doubts.append(column.message(values < 0, problem))
            return
    for code in distinct[[0, -1]] if len(distinct) > 2 else ():
        if _is_nines(code) and abs(code) > _OUTLYING * abs(distinct[distinct != code]).max():
            column.table.doubts.append(column.message(values == code, problem))


def _is_nines(value: float) -> bool:
    return bool(re.fullmatch(r"-?9+(\.9+)?", f"{value:.15g}"))
