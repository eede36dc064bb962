"""Short forms for the entries that most fishery models have."""

from typing import Any


def stock(initial: float, meaning: str) -> dict[str, Any]:
    return {"initial": initial, "meaning": meaning}


def positive(value: float, meaning: str, up_to: float | str = float("inf")) -> dict[str, Any]:
    return {"value": value, "min": 0, "max": up_to, "meaning": meaning}
