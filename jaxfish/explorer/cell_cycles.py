"""The cycles of one cell: as rows of its table, as orbits, and along its diagram."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.explorer import parts
from jaxfish.model.model import Model
from jaxfish.plots import selection
from jaxfish.verbs.simulate import simulate

COLOUR = "#0b4f9e"
LOOKS = ((2.2, "solid"), (1.2, "dashed"), (1.2, "dotted"))  # stable, unstable and undecided
_MOST_ORBITS = 8  # more would hide each other
_CLOSED = 0.01  # of the amplitude; a very unstable cycle cannot be traced by simulation

Stroke = tuple[np.ndarray, np.ndarray, str, float, str]


def cycles_at(diagram: xr.Dataset, value: float) -> xr.Dataset:
    """The stable ones first."""
    there = diagram.isel(cycle=diagram["cycle_value"].to_numpy() == value)
    return there.isel(cycle=np.argsort(there["cycle_stable"].to_numpy() != 1, kind="stable"))


def table_rows(cycles: xr.Dataset) -> Iterator[list[str]]:
    """With the same columns as the equilibria."""
    names = ("cycle_stable", "cycle_period", "cycle_min", "cycle_max")
    for stable, period, least, most in zip(*(cycles[x].to_numpy() for x in names), strict=True):
        word = {1: "stable cycle", 0: "unstable cycle"}.get(stable, "cycle")
        mark = f'<span style="color: {COLOUR}">&#8635;</span>'
        ranges = (f"{low:.3g} to {high:.3g}" for low, high in zip(least, most, strict=True))
        yield [mark, word, *ranges, parts.text(f"period {period:.5g}")]


def orbits(model: Model, cycles: xr.Dataset, how: dict[str, Any]) -> list[Stroke]:
    """In the plane of the first and the last state."""
    found = []
    for k in range(min(cycles.sizes["cycle"], _MOST_ORBITS)):
        cycle = cycles.isel(cycle=k)
        start = dict(zip(model.states, cycle["cycle_state"].to_numpy().tolist(), strict=True))
        path = simulate(model.set(**start), until=float(cycle["cycle_period"]), **how)
        state, verdict = path["state"].to_numpy(), float(cycle["cycle_stable"])
        if np.all(
            abs(state[-1] - state[0]) <= _CLOSED * np.ptp(state, axis=0) + 1e-9 * abs(state[0])
        ):
            found.append(
                (state[:, 0], state[:, -1], COLOUR, *LOOKS[{1.0: 0, 0.0: 1}.get(verdict, 2)])
            )
    return found


def envelopes(diagram: xr.Dataset, name: str) -> Iterator[Stroke]:
    """The least and the greatest value of a state, along every family."""
    x, stable, family = (diagram[f"cycle_{k}"].to_numpy() for k in ("value", "stable", "family"))
    for end in ("cycle_min", "cycle_max") if x.size else ():
        y = diagram[end].sel(variable=name).to_numpy()
        for look, runs in zip(LOOKS, selection.by_stability(stable, family), strict=True):
            yield from ((x[a : b + 1], y[a : b + 1], COLOUR, *look) for a, b in runs)
