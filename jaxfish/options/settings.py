"""What the ranges and lists among a command's settings mean to a verb.

A setting with a single value always changes the model. A `SettingsReader` turns the others into
arguments of the verb's function.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxfish.options.grammar import Varied, single_values

Arguments = Mapping[str, Any]  # of a verb's function, by name
SettingsReader = Callable[[Varied, Arguments], Arguments]  # it also sees the options given

# For a range that gives no count, by the number of axes: enough for a smooth picture.
MAP_LENGTHS = {1: 1000, 2: 400, 3: 48}


def grid_from(varied: Varied, lengths: Mapping[int, int] = MAP_LENGTHS) -> Arguments:
    from jaxfish.options.axes import axes_of

    return {"grid": axes_of(varied, lengths)}


def as_grid(lengths: Mapping[int, int] = MAP_LENGTHS) -> SettingsReader:
    """Each is an axis. A verb whose cells are costly gives shorter `lengths`."""
    return lambda varied, _: grid_from(varied, lengths)


@dataclass(frozen=True)
class OnePoint:
    """None may vary. The error recommends `instead`."""

    command: str
    instead: str

    def __call__(self, varied: Varied, _: Arguments) -> Arguments:
        return single_values(varied, self.command, self.instead)
