"""Short forms for the entries that most fishery models have."""

Entry = dict[str, float | str]


def stock(initial: float, meaning: str) -> Entry:
    return {"initial": initial, "meaning": meaning}


def positive(value: float, meaning: str, up_to: float | str = float("inf")) -> Entry:
    return {"value": value, "min": 0, "max": up_to, "meaning": meaning}
