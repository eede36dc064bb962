"""The stability of each equilibrium of a `RootTable`, and the regime and status of each cell."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import DTypeLike

from jaxfish.arrays import Parameters
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.stability import Trait, spectral_traits
from jaxfish.solvers.conservation.projection import count_modes, own_modes
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.codes import Kind, Status, degeneracy_of, kind_of, stability_of
from jaxfish.solvers.equilibria.fast_path import find_fast_paths, tile_cells
from jaxfish.solvers.equilibria.nonhyperbolic import attraction
from jaxfish.solvers.equilibria.regimes import SEMI_STABLE, Regime, regime_names
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.equilibria.sliding import Sliding

_VALIDITY_PROBES = 32  # enough starts to meet every spread of the table several times

_PER_CELL = {"n_equilibria": np.int32, "n_stable": np.int32, "regime": np.int16, "status": np.int8}


def _table(meaning: Callable[[Trait, bool], float], empty: float, dtype: DTypeLike) -> np.ndarray:
    """Indexed by whether a point is on a line, then by its traits; UNKNOWN is an empty slot."""
    rows = [[meaning(Trait(k), line) for k in range(Trait.UNKNOWN)] for line in (False, True)]
    return np.array([[*row, empty] for row in rows], dtype)


_TABLES = {
    "stable": _table(stability_of, np.nan, np.float32),
    "kind": _table(kind_of, 0, np.int8),
    "degeneracy": _table(degeneracy_of, 0, np.int8),
}
_DEGENERATE = (Trait.ZERO_EIGENVALUE | Trait.IMAGINARY_PAIR | Trait.SINGULAR).value
_DECIDED = (Trait.GROWING | Trait.REPELS | Trait.ATTRACTS).value
_BOTH = (Trait.REPELS | Trait.ATTRACTS).value


def _is_open(traits: np.ndarray, is_line: bool) -> np.ndarray:
    """Not known to be stable, and not known to repel."""
    return (traits & _DECIDED == 0) & ((traits & _DEGENERATE != 0) | is_line)


def slot_layout(
    n: int, outputs: int, spectrum: bool
) -> dict[str, tuple[tuple[int, ...], DTypeLike]]:
    """The further dimensions and the type of what is kept of each equilibrium, beside its state."""
    layout: dict[str, tuple[tuple[int, ...], DTypeLike]] = {
        "abscissa": ((), np.float64),
        **{name: ((), table.dtype) for name, table in _TABLES.items()},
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


class StabilityTable:
    """`arrays` have the cells as their last axis."""

    def __init__(
        self,
        root_table: RootTable,
        outputs: int,
        spectrum: bool,
        executor: Executor,
        sliding: Mapping[int, Sliding] | None = None,
    ) -> None:
        self.root_table, self.problem, self._sliding = root_table, root_table.problem, sliding or {}
        self.regimes, self._alone = regime_names(root_table)
        self._layout = slot_layout(count_modes(self.problem), outputs, spectrum)
        slots, cells = len(root_table.slots), root_table.grid.size
        self.arrays = {"state": root_table.state}
        for name, (shape, dtype) in self._layout.items():
            self.arrays[name] = np.empty((slots, *shape, cells), dtype)
        self.arrays |= {name: np.zeros(cells, dtype) for name, dtype in _PER_CELL.items()}
        # The quick test of stability does not give the eigenvalues.
        self._fast_paths = find_fast_paths(
            root_table,
            0 if spectrum else cells,
            "stability",
            executor,
            bool(root_table.rough.any()),
        )
        self._unfinished = np.unique(root_table.unfinished // len(root_table.faces))
        tiles = spans(cells, tile_cells(self.problem, root_table.grid))
        executor.map(self._fill, tiles, "classifying")

    def _fill(self, cells: slice) -> None:
        parameters = self.problem.parameters(self.root_table.grid, cells)
        found, n_stable, regime, status = (self.arrays[name][cells] for name in _PER_CELL)
        undecided, on_line, neutral_line = np.zeros((3, len(found)), dtype=bool)
        one_sided = np.zeros_like(n_stable)
        for index, slot in enumerate(self.root_table.slots):
            traits, stable = self._fill_slot(index, cells, parameters)
            present = traits != Trait.UNKNOWN.value
            open_question = present & _is_open(traits, slot.is_line)
            found += present
            n_stable += stable
            one_sided += traits & _BOTH == _BOTH
            np.copyto(regime, self._alone[index], where=stable)
            undecided |= open_question
            if slot.is_line:
                on_line |= present
                neutral_line |= open_question

        attracting = n_stable + one_sided
        regime[one_sided > 0] = self.regimes.index(SEMI_STABLE)
        regime[attracting == 2], regime[attracting > 2] = Regime.BISTABLE, Regime.MULTISTABLE
        regime[(attracting == 0) & ~undecided] = Regime.UNSTABLE
        regime[(attracting == 0) & neutral_line] = Regime.LINE_OF_EQUILIBRIA
        regime[found == 0] = Regime.NO_EQUILIBRIUM
        status[undecided], status[on_line] = Status.UNDECIDED, Status.NON_ISOLATED
        first, last = np.searchsorted(self._unfinished, [cells.start, cells.stop])
        status[self._unfinished[first:last] - cells.start] = Status.INCOMPLETE
        if not self.root_table.faces.complete:
            status[:] = Status.INCOMPLETE
        status[self._invalid(n_stable == 0, cells, parameters)] = Status.INVALID
        regime[status >= Status.INCOMPLETE] = Regime.UNDECIDED

    def _fill_slot(
        self, index: int, cells: slice, parameters: Parameters
    ) -> tuple[np.ndarray, ...]:
        """The traits of the equilibrium in each cell or in all, and whether it is stable."""
        state, slot = self.root_table.state[index, :, cells], self.root_table.slots[index]
        target = {name: self.arrays[name][index, ..., cells] for name in self._layout}
        present = ~np.isnan(state[0])
        traits = np.full(len(present), Trait.UNKNOWN, np.uint16)
        if not present.all() or index in self._sliding:
            for name in target.keys() - _TABLES.keys():
                target[name][:] = np.nan
        if present.any():
            lanes = slice(None) if present.all() else np.flatnonzero(present)
            traits[lanes], values = self._judge(index, cells, lanes, parameters[:, lanes])
            for name, value in values.items():
                target[name][..., lanes] = value
        if traits.min() == traits.max():  # as in most tiles, and one value is far quicker
            traits = traits[0]
        for name, table in _TABLES.items():
            target[name][:] = table[int(slot.is_line)].take(traits)
        if index in self._sliding:
            target["kind"][present] = Kind.SLIDING
        return traits, _TABLES["stable"][int(slot.is_line)].take(traits) == 1

    def _judge(
        self, index: int, cells: slice, filled: slice | np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The traits of equilibria in one slot, and the numbers that are kept of them."""
        if index in self._sliding:
            own = np.arange(cells.start, cells.stop)[filled]
            return self._sliding[index].judge(own, parameters, "outputs" in self._layout)
        problem, (face, is_line), values = self.problem, self.root_table.slots[index], {}
        state = self.root_table.state[index, :, cells][:, filled]
        if (fast_path := self._fast_paths[index]) and fast_path.pays_for(state.shape[1]):
            abscissa, traits = fast_path.stability(state, parameters)
        else:
            abscissa = np.empty(state.shape[1])
            traits = np.full(state.shape[1], Trait.UNKNOWN, np.uint16)
        lanes = np.flatnonzero(traits >= Trait.UNKNOWN.value)
        if lanes.size and fast_path and fast_path.single:
            doubtful = np.arange(cells.start, cells.stop)[filled][lanes]
            self.root_table.polish_in_float64(doubtful)
            state[:, lanes] = self.root_table.state[index][:, doubtful]
        if lanes.size:
            spectrum, traits[lanes] = classify(problem, state[:, lanes], parameters[:, lanes])
            if problem.level_set:
                own = own_modes(problem.level_set, spectrum.real + 1j * spectrum.imaginary)
                spectrum = Discs(*(np.take_along_axis(np.array(x), own, 0) for x in spectrum))
                singular = traits[lanes] & Trait.SINGULAR
                traits[lanes] = singular | spectral_traits(spectrum).astype(int)
            abscissa[lanes] = spectrum.real.max(axis=0)
            if "eigenvalues" in self._layout:
                values["eigenvalues"] = _ordered(spectrum)
        any_open = is_line or np.bitwise_or.reduce(traits) & _DEGENERATE
        if any_open and (lanes := np.flatnonzero(_is_open(traits, is_line))).size:
            point = state[:, lanes], parameters[:, lanes]
            verdict = attraction(problem, self.root_table.faces, face, *point, traits[lanes])
            # One point cannot show that a whole line attracts.
            traits[lanes] |= verdict * ((verdict == Trait.REPELS) | (not is_line))
        if "outputs" in self._layout:
            values["outputs"] = problem.outputs(state, parameters)
        return traits, values | {"abscissa": abscissa}

    def _invalid(self, suspect: np.ndarray, cells: slice, parameters: Parameters) -> np.ndarray:
        """The suspect lanes in which the field is finite at no equilibrium and no probe."""
        lanes = np.flatnonzero(suspect)
        lanes = lanes[np.isnan(self.arrays["abscissa"][:, cells][:, lanes]).all(axis=0)]
        for probe in self.problem.starts.table[:, :_VALIDITY_PROBES].T:
            if lanes.size:
                state = np.repeat(probe[:, None], len(lanes), axis=1)
                rate = self.problem.residual(state, parameters[:, lanes]).rate
                lanes = lanes[~np.isfinite(rate).all(axis=0)]
        return lanes


def _ordered(spectrum: Discs) -> np.ndarray:
    """By falling real part, and in a conjugate pair the upper one first, despite rounding."""
    real, imaginary, radius = spectrum
    imaginary = np.where(abs(imaginary) <= radius, 0, imaginary)
    order = np.argsort(-(real + radius * np.sign(imaginary)), axis=0, kind="stable")
    return np.take_along_axis(real + 1j * imaginary, order, axis=0)
