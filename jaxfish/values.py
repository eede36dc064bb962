"""Checks of single values that users give. `what` names the value in the error."""

import math
from typing import Any

from jaxfish.errors import JaxfishError

Interval = tuple[float, float]


def number(value: Any, what: str, infinite: bool = False) -> float:
    """`value` as a float, if it is one real number."""
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    is_scalar = not isinstance(value, bool | str | bytes) and not getattr(value, "ndim", 0)
    try:
        result = float(value) if is_scalar and kind in "iufO" else math.nan
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and not infinite):
        wanted = "a number" if infinite else "a finite number"
        raise JaxfishError(f"{what} must be {wanted}, not {value!r:.80}")
    return result


def number_in(value: object, what: str, least: float, most: float = math.inf) -> float:
    result = number(value, what)
    if least <= result <= most:
        return result
    span = f"at least {least:,.15g}" if most == math.inf else f"from {least:,.15g} to {most:,.15g}"
    raise JaxfishError(f"{what} must be {span}, not {result:g}")


def positive(value: object, what: str) -> float:
    if (result := number(value, what)) <= 0:
        raise JaxfishError(f"{what} must be positive, not {result:g}")
    return result


def whole_number(value: object, what: str, least: int, most: float) -> int:
    if not (result := number_in(value, what, least, most)).is_integer():
        raise JaxfishError(f"{what} must be a whole number, not {result:g}")
    return int(result)


def interval(value: Any, what: str) -> Interval:
    """Two different ends, in ascending order."""
    try:
        first, second = value
    except (TypeError, ValueError):
        raise JaxfishError(f"{what} needs a range, such as (0, 15), not {value!r:.80}") from None
    low, high = sorted(number(end, f"an end of the range of {what}") for end in (first, second))
    if not 0 < high - low < math.inf:
        raise JaxfishError(f"the range of {what} needs two different ends, not {low:g} to {high:g}")
    return low, high


def on_or_off(value: object, what: str) -> bool:
    if not isinstance(value, bool) and not (isinstance(value, str) and value in ("on", "off")):
        raise JaxfishError(f"{what} must be on or off, not {value!r:.80}")
    return value in (True, "on")


def formula_text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise JaxfishError(f"{what} must be a formula in quotes, not {value!r:.80}")
    return value
