"""From an atlas to the arrays of a result: each equilibrium classified, each cell summed up."""

from typing import Any

import numpy as np

from jaxfish.analysis.steady.atlas import Atlas
from jaxfish.analysis.steady.classify import Verdict, classify, invadable
from jaxfish.analysis.steady.regimes import Regime, regime_names
from jaxfish.analysis.steady.starts import Starts
from jaxfish.analysis.steady.vocabulary import Status

_VALIDITY_PROBES = 32

_PER_CELL = {"n_equilibria": np.int32, "n_stable": np.int32, "regime": np.int16, "status": np.int8}


def slot_layout(n: int, outputs: int, spectrum: bool) -> dict[str, tuple[tuple[int, ...], Any]]:
    """The further dimensions and the type of what is kept of each equilibrium, beside its state."""
    layout: dict[str, tuple[tuple[int, ...], Any]] = {
        "abscissa": ((), np.float64),
        "stable": ((), np.float32),
        "kind": ((), np.int8),
        "degeneracy": ((), np.int8),
    }
    if outputs:
        layout["outputs"] = ((outputs,), np.float64)
    if spectrum:
        layout["eigenvalues"] = ((n,), np.complex128)
    return layout


def bytes_per_cell(n: int, outputs: int, spectrum: bool, slots: int) -> int:
    layout = slot_layout(n, outputs, spectrum).values()
    per_slot = 8 * n + sum(np.dtype((dtype, shape)).itemsize for shape, dtype in layout)
    return slots * per_slot + sum(np.dtype(dtype).itemsize for dtype in _PER_CELL.values())


class Survey:
    """`arrays` have the cells as their last axis. `fill` may run on many spans at once."""

    def __init__(self, atlas: Atlas, outputs: int, spectrum: bool) -> None:
        self.atlas, self.problem = atlas, atlas.problem
        self.regimes, self._alone = regime_names(atlas)
        self._layout = slot_layout(self.problem.n, outputs, spectrum)
        slots, cells = len(atlas.slots), atlas.grid.size
        self.arrays = {"state": atlas.state}
        for name, (shape, dtype) in self._layout.items():
            self.arrays[name] = np.empty((slots, *shape, cells), dtype)
        self.arrays |= {name: np.zeros(cells, dtype) for name, dtype in _PER_CELL.items()}
        self._unfinished = np.unique(atlas.unfinished // len(atlas.faces))
        self._probes = Starts(self.problem).table[:, :_VALIDITY_PROBES].T

    def fill(self, cells: slice) -> None:
        parameters = self.problem.parameters(self.atlas.grid, cells)
        found, n_stable, regime, status = (self.arrays[name][cells] for name in _PER_CELL)
        undecided, on_line, neutral_line = np.zeros((3, len(found)), dtype=bool)
        for index, slot in enumerate(self.atlas.slots):
            present, stable, open_question = self._fill_slot(index, cells, parameters)
            found += present
            n_stable += stable
            regime[stable] = self._alone[index]
            undecided |= open_question
            if slot.is_line:
                on_line |= present
                neutral_line |= open_question

        regime[n_stable == 2], regime[n_stable > 2] = Regime.BISTABLE, Regime.MULTISTABLE
        regime[(n_stable == 0) & ~undecided] = Regime.UNSTABLE
        regime[(n_stable == 0) & neutral_line] = Regime.LINE_OF_EQUILIBRIA
        regime[found == 0] = Regime.NO_EQUILIBRIUM
        status[undecided], status[on_line] = Status.UNDECIDED, Status.NON_ISOLATED
        first, last = np.searchsorted(self._unfinished, [cells.start, cells.stop])
        status[self._unfinished[first:last] - cells.start] = Status.INCOMPLETE
        if not self.atlas.faces.complete:
            status[:] = Status.INCOMPLETE
        abscissa = self.arrays["abscissa"][:, cells]
        status[self._invalid(np.isnan(abscissa).all(axis=0), parameters)] = Status.INVALID
        regime[status >= Status.INCOMPLETE] = Regime.UNDECIDED

    def _fill_slot(self, index: int, cells: slice, parameters: np.ndarray) -> np.ndarray:
        """Which cells have an equilibrium here, a stable one, and one that may attract."""
        problem, faces, slot = self.problem, self.atlas.faces, self.atlas.slots[index]
        state = self.atlas.state[index, :, cells]
        flags = np.zeros((3, state.shape[1]), dtype=bool)
        flags[0] = present = ~np.isnan(state[0])
        lanes: slice | np.ndarray = slice(None)
        if not present.all():
            for name, (_, dtype) in self._layout.items():
                self.arrays[name][index, ..., cells] = 0 if dtype == np.int8 else np.nan
            if not present.any():
                return flags
            lanes = np.flatnonzero(present)
            state, parameters = state.take(lanes, axis=1), parameters.take(lanes, axis=1)

        verdict = classify(problem, faces, slot, state, parameters)
        for name in self._layout:
            values = self._values(name, verdict, state, parameters)
            self.arrays[name][index, ..., cells][..., lanes] = values
        open_question = ~(verdict.stable | verdict.unstable)
        if open_question.any():
            open_question &= ~invadable(problem, faces, slot.face, state, parameters)
        flags[1, lanes], flags[2, lanes] = verdict.stable, open_question
        return flags

    def _values(
        self, name: str, verdict: Verdict, state: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        real, imaginary, radius = verdict.spectrum
        match name:
            case "abscissa":
                return real.max(axis=0)
            case "stable":
                return np.where(verdict.stable | verdict.unstable, verdict.stable, np.nan)
            case "outputs":
                return self.problem.outputs(state, parameters)
            case "eigenvalues":
                return _ordered(real, np.where(abs(imaginary) <= radius, 0, imaginary), radius)
            case _:
                return getattr(verdict, name)

    def _invalid(self, suspect: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The suspect lanes in which the field is finite at none of the probes."""
        lanes = np.flatnonzero(suspect)
        for probe in self._probes:
            if lanes.size:
                state = np.repeat(probe[:, None], len(lanes), axis=1)
                rate = self.problem.residual(state, parameters[:, lanes]).rate
                lanes = lanes[~np.isfinite(rate).all(axis=0)]
        return lanes


def _ordered(real: np.ndarray, imaginary: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """By falling real part, and in a conjugate pair the upper one first, despite rounding."""
    order = np.argsort(-(real + radius * np.sign(imaginary)), axis=0, kind="stable")
    return np.take_along_axis(real + 1j * imaginary, order, axis=0)
