"""Printing a paper's values beside ours, and holding ours to the exact reference."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxfish as jf

REFERENCE = Path(__file__).parents[2] / "tests/reference/fisheries.json"
EXACT, INTEGRATED = 1e-8, 1e-5  # relative tolerances


class Record:
    def __init__(self, name: str, folder: Path) -> None:
        self.model, self.folder = jf.load_model(name), folder
        self.reference = json.loads(REFERENCE.read_text())[name]
        self.printed = self.errata = self.checked = self.departures = self.figures = 0

    def heading(self, text: str) -> None:
        print(f"\n{text:52}{'printed':>16}{'computed':>18}")

    def value(
        self,
        what: str,
        computed: Any,
        exact: float,
        printed: float | None = None,
        decimals: int | None = None,
        rtol: float = EXACT,
    ) -> None:
        """A printed value is an erratum unless ours rounds to it."""
        text, wrong, computed = "", False, float(computed)
        if printed is not None:
            decimals = _decimals(printed) if decimals is None else decimals
            text = f"{printed:.{decimals}f}"
            wrong = not abs(computed - printed) <= 0.500001 * 10**-decimals
        right = np.isclose(computed, exact, rtol, 1e-9)
        self._row(what, text, f"{computed + 0:.10g}", wrong, None if right else f"{exact:.10g}")

    def values(
        self,
        what: str,
        computed: Any,
        exact: Sequence[float],
        printed: Sequence[float] | None = None,
        **options: Any,
    ) -> None:
        """One for each state, as far as they go."""
        columns = (np.ravel(computed), exact, printed or [None] * len(exact))
        for name, *row in zip(self.model.states, *columns, strict=False):
            self.value(f"{what}: {name}", *row, **options)

    def claim(self, what: str, printed: str, computed: str, exact: str) -> None:
        self._row(
            what, printed, computed, printed != computed, None if computed == exact else exact
        )

    def approach_path(self, taxes: tuple[float, float]) -> None:
        """The paper poses Pontryagin's problem, and solves for its steady state alone."""
        golden = self.reference["economics"][0]["golden_rule"][0]
        self.heading(f"The optimal approach path, for a discount of {golden['delta']:g}")
        result = jf.policy(self.model, control={"tau": taxes}, discount=golden["delta"])
        self.value("the tax that it tends to", result.steady_control, golden["tau"])
        self.values("the state that it tends to", result.steady_state, golden["state"])
        print(f"  its arcs: {', '.join(jf.labels(result.arc_kind).values)}")
        print(
            f"  its value: {float(result.value):.7g}; a constant tax loses {float(result.loss):.3%}"
        )
        self.figure("approach_path", result)

    def figure(self, name: str, result: xr.Dataset | Figure, show: str | None = None) -> None:
        figure = result if isinstance(result, Figure) else jf.plot(result, show=show)
        figure.savefig(path := self.folder / f"{self.model.name}_{name}.png")
        self.figures += 1
        print(f"  wrote {path}")

    def _row(self, what: str, printed: str, computed: str, wrong: bool, exact: str | None) -> None:
        marks = "  erratum" if wrong else ""
        if exact is not None:
            marks += f"  DEPARTS from {exact}"
        print(f"  {what:50}{printed:>16}{computed:>18}{marks}")
        self.printed += bool(printed)
        self.errata += wrong
        self.checked += 1
        self.departures += exact is not None


def equilibrium(result: xr.Dataset, *absent: str) -> xr.Dataset:
    """The one equilibrium of a cell at which just these states are zero."""
    wanted = result["variable"].isin(absent)
    on_face = ((result.state == 0) == wanted) & result.state.notnull()
    (slot,) = np.flatnonzero(on_face.all("variable"))
    return result.isel(equilibrium=slot)


def fullest(result: xr.Dataset) -> xr.Dataset:
    """The equilibrium of a cell with most states present."""
    return result.isel(equilibrium=(result.state > 0).sum("variable").argmax("equilibrium"))


def word(codes: xr.DataArray) -> str:
    return jf.labels(codes).item()


def point(diagram: xr.Dataset, kind: str, rank: int = 0) -> xr.Dataset:
    """A bifurcation of this kind, counted from the low end."""
    return diagram.isel(point=np.flatnonzero(jf.labels(diagram.type) == kind)[rank])


def rests_at(model: jf.Model, state: Sequence[float], effort: tuple[float, float]) -> str:
    """Whether some effort makes a printed point a steady state, to within a hundredth."""
    found = jf.scan(model, {"E": np.linspace(*effort, 4001)}, progress=False).state
    near = (abs(found - np.array(state)) <= 0.01 * np.array(state)).all("variable")
    return "steady" if near.any() else "not steady"


def _decimals(value: float) -> int:
    return len(repr(value).partition(".")[2])
