"""What a control is and which states are fleets, read from which formulas name what."""

from typing import NamedTuple

from jaxfish.model.model import Model


class Roles(NamedTuple):
    is_tax: bool  # it acts on fleets alone, and a negative value is a subsidy
    fleets: frozenset[str]  # the states that respond to prices and costs


def roles_of(model: Model, control: str) -> Roles:
    rates, outputs = model._dynamics.rates.sources, model._dynamics.outputs.sources
    harvest = outputs.get("harvest", outputs["rent"])
    prices = outputs["rent"] - harvest - {*model.states, control}
    fleets = {name for name, sources in rates.items() if sources & prices}
    affected = {name for name, sources in rates.items() if control in sources}
    # A model may have its prices written in as numbers.
    only_fleets = affected <= fleets if prices else control not in outputs["rent"]
    is_tax = bool(affected) and only_fleets and control not in harvest
    return Roles(is_tax, frozenset(fleets | affected if is_tax else fleets))
