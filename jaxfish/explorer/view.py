"""What the page is asked to show."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.values import number

SIDE = 256  # cells along an axis; few enough that the map follows a slider
MAX_SIDE = 2048  # more than a screen has pixels for


class Span(NamedTuple):
    """A range of a parameter."""

    name: str
    low: float
    high: float
    points: int = SIDE
    log: bool = False

    def values(self) -> np.ndarray:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, self.points)

    def between(self, low: float, high: float) -> "Span":
        low, high = (number(end, f"an end of {self.name}") for end in (low, high))
        if not 1e-10 * abs(low) < high - low < np.inf:
            raise JaxfishError(f"the range of {self.name} must rise, not go {low:g} to {high:g}")
        if self.log and low <= 0:
            raise JaxfishError(f"the axis of {self.name} is logarithmic, so it must start above 0")
        return self._replace(low=low, high=high)


class View(NamedTuple):
    across: Span
    up: Span
    values: Mapping[str, float]  # of all that has a slider, and the initial states
    shown: str = "regime"
    curves: bool = False
    cycles: bool = False  # whether the curves include those of cycles
    cell: tuple[float, float] | None = None
    until: float | None = None
    starts_near: bool = True  # the main equilibrium, and not at the initial state

    @property
    def spans(self) -> tuple[Span, Span]:
        return self.across, self.up

    def with_span(self, side: str, span: Span) -> "View":
        return self._replace(across=span) if side == "across" else self._replace(up=span)

    @property
    def held(self) -> dict[str, float]:
        """The values that are not on an axis."""
        return {k: x for k, x in self.values.items() if k not in (self.across.name, self.up.name)}

    @property
    def at_cell(self) -> dict[str, float]:
        return self.held | dict(
            zip((self.across.name, self.up.name), self.cell or (), strict=False)
        )

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {span.name: (span.low, span.high) for span in self.spans}
