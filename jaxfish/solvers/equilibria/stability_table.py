"""The stability of each equilibrium of a `RootTable`, and the regime and status of each cell."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import DTypeLike

from jaxfish.arrays import Indices, Parameters, States
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.stability import Trait, spectral_traits
from jaxfish.solvers.conservation.projection import count_modes, own_modes
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.codes import Kind, Status, degeneracy_of, kind_of, stability_of
from jaxfish.solvers.equilibria.fast_path import FastPaths, Stage
from jaxfish.solvers.equilibria.nonhyperbolic import attraction
from jaxfish.solvers.equilibria.regimes import SEMI_STABLE, Regime, regime_names
from jaxfish.solvers.equilibria.root_table import UNJUDGED, RootTable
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


def _is_open(traits: np.ndarray, is_line: bool | np.ndarray) -> np.ndarray:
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
        self.arrays["abscissa"] = root_table.abscissa
        self.arrays |= {name: np.zeros(cells, dtype) for name, dtype in _PER_CELL.items()}
        is_quick = self.problem.judging
        self._fast_paths = FastPaths(root_table, cells * is_quick, Stage.STABILITY)
        self._unfinished = np.unique(root_table.unfinished // len(root_table.faces))
        tiles = spans(cells, self._fast_paths.tile_cells)
        executor.map(self._fill, tiles, "classifying")

    def _fill(self, cells: slice) -> None:
        slots, count = self.root_table.slots, cells.stop - cells.start
        traits = np.empty((len(slots), count), np.uint16)
        for index, row in enumerate(traits):
            self._fill_slot(index, cells, row)
        # Neighbours mostly have the same traits, so each run of such cells is named once.
        begins = np.flatnonzero(np.append(True, (traits[:, 1:] != traits[:, :-1]).any(axis=0)))
        traits, lengths = traits[:, begins], np.diff(begins, append=count)

        def spread(target: np.ndarray, values: np.ndarray) -> None:
            is_uniform = np.all(values == values[0])
            target[cells] = values[0] if is_uniform else values.repeat(lengths)

        for index, (slot, own) in enumerate(zip(slots, traits, strict=True)):
            for name, table in _TABLES.items():
                values = table[int(slot.is_line)].take(own)
                if name == "kind" and index in self._sliding:
                    values[own != Trait.UNKNOWN] = Kind.SLIDING
                spread(self.arrays[name][index], values)
        for (name, dtype), values in zip(_PER_CELL.items(), self._summary(traits), strict=True):
            spread(self.arrays[name], values.astype(dtype))
        has_no_jacobian = np.all(traits & (Trait.UNKNOWN | Trait.SINGULAR).value != 0, axis=0)
        self._flag_failures(cells, has_no_jacobian, lengths)

    def _summary(self, traits: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values of `_PER_CELL`, from the traits in each slot."""
        is_line = np.array([slot.is_line for slot in self.root_table.slots], bool)[:, None]
        present = traits != Trait.UNKNOWN.value
        stable = _TABLES["stable"][is_line.astype(int), traits] == 1
        is_open, one_sided = present & _is_open(traits, is_line), traits & _BOTH == _BOTH
        attracting, undecided = stable.sum(axis=0) + one_sided.sum(axis=0), is_open.any(axis=0)

        regime = np.array(self._alone, int) @ stable
        regime[one_sided.any(axis=0)] = self.regimes.index(SEMI_STABLE)
        regime[attracting == 2], regime[attracting > 2] = Regime.BISTABLE, Regime.MULTISTABLE
        regime[(attracting == 0) & ~undecided] = Regime.UNSTABLE
        regime[(attracting == 0) & (is_open & is_line).any(axis=0)] = Regime.LINE_OF_EQUILIBRIA
        regime[~present.any(axis=0)] = Regime.NO_EQUILIBRIUM
        on_line = (present & is_line).any(axis=0)
        status = np.select([on_line, undecided], [Status.NON_ISOLATED, Status.UNDECIDED])
        return present.sum(axis=0), stable.sum(axis=0), regime, status

    def _flag_failures(self, cells: slice, suspect: np.ndarray, lengths: np.ndarray) -> None:
        """`suspect` says for each run of cells whether none of their equilibria has a Jacobian."""
        status, regime = self.arrays["status"], self.arrays["regime"]
        first, last = np.searchsorted(self._unfinished, [cells.start, cells.stop])
        failed = self._unfinished[first:last] if self.root_table.faces.complete else cells
        status[failed], regime[failed] = Status.INCOMPLETE, Regime.UNDECIDED
        if suspect.any():
            is_suspect = suspect.repeat(lengths) & (self.arrays["n_stable"][cells] == 0)
            invalid = self._invalid(cells.start + np.flatnonzero(is_suspect))
            status[invalid], regime[invalid] = Status.INVALID, Regime.UNDECIDED

    def _fill_slot(self, index: int, cells: slice, traits: np.ndarray) -> None:
        """Enter the traits, UNKNOWN where the slot is empty, and the numbers that are kept."""
        state, slot = self.root_table.state[index, :, cells], self.root_table.slots[index]
        target = {
            k: self.arrays[k][index, ..., cells] for k in self._layout.keys() - _TABLES.keys()
        }

        def at(lanes: Indices) -> tuple[slice | Indices, States, Parameters]:
            if len(lanes) == len(traits):  # which spares all copying
                return slice(None), state, self.problem.parameters(self.root_table.grid, cells)
            parameters = self.problem.parameters(self.root_table.grid, cells.start + lanes)
            return lanes, state.take(lanes, axis=1), parameters

        traits[:] = self.root_table.traits[index, cells]
        if not traits.all():
            is_empty = np.isnan(state[0])
            np.copyto(traits, Trait.UNKNOWN.value, where=is_empty)
            for array in target.values() if is_empty.any() or index in self._sliding else ():
                np.copyto(array, np.nan, where=is_empty | (index in self._sliding))
            if (lanes := np.flatnonzero(traits == UNJUDGED)).size:
                where, *point = at(lanes)
                traits[where], values = self._judge(index, cells.start + lanes, *point)
                for name, value in values.items():
                    target[name][..., where] = value
        if index in self._sliding:
            return
        if slot.is_line or np.bitwise_or.reduce(traits) & _DEGENERATE:
            is_open = _is_open(traits, slot.is_line) & (traits != Trait.UNKNOWN.value)
            if (lanes := np.flatnonzero(is_open)).size:
                (where, own, parameters), faces = at(lanes), self.root_table.faces
                verdict = attraction(self.problem, faces, slot.face, own, parameters, traits[where])
                # One point cannot show that a whole line attracts.
                traits[where] |= verdict * ((verdict == Trait.REPELS) | (not slot.is_line))
        if "outputs" in target and (lanes := np.flatnonzero(traits != Trait.UNKNOWN.value)).size:
            where, *point = at(lanes)
            target["outputs"][:, where] = self.problem.outputs(*point)

    def _judge(
        self, index: int, cells: Indices, state: States, parameters: Parameters
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The traits of equilibria in one slot, and the numbers that are found with them."""
        if index in self._sliding:
            return self._sliding[index].judge(cells, parameters, "outputs" in self._layout)
        face, is_line = self.root_table.slots[index]
        if is_line or face not in self._fast_paths.kernels:
            return self._classified(state, parameters)
        quick = self._fast_paths.stability(face, state, parameters)
        abscissa, traits = quick.abscissa.astype(float), quick.traits.astype(np.uint16)
        if (lanes := np.flatnonzero(traits == UNJUDGED)).size:
            if self._fast_paths.is_single(face):
                self.root_table.polish_in_float64(cells[lanes])
            state = self.root_table.state[index][:, cells[lanes]]
            traits[lanes], values = self._classified(state, parameters[:, lanes])
            abscissa[lanes] = values["abscissa"]
        return traits, {"abscissa": abscissa}

    def _classified(
        self, state: States, parameters: Parameters
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        spectrum, traits = classify(self.problem, state, parameters)
        if level_set := self.problem.level_set:
            own = own_modes(level_set, spectrum.real + 1j * spectrum.imaginary)
            spectrum = Discs(*(np.take_along_axis(np.array(x), own, 0) for x in spectrum))
            traits = traits & Trait.SINGULAR | spectral_traits(spectrum).astype(int)
        values = {"abscissa": np.fmax.reduce(spectrum.real)}
        if "eigenvalues" in self._layout:
            values["eigenvalues"] = self.problem.kind.eigenvalues(
                self.problem, ordered(spectrum), parameters
            )
        return traits, values

    def _invalid(self, cells: Indices) -> Indices:
        """Those of the cells in which the field is finite at no probe."""
        for probe in self.problem.starts.table[:, :_VALIDITY_PROBES].T:
            if cells.size:
                state = np.repeat(probe[:, None], len(cells), axis=1)
                parameters = self.problem.parameters(self.root_table.grid, cells)
                cells = cells[~np.isfinite(self.problem.residual(state, parameters).rate).all(0)]
        return cells


def ordered(spectrum: Discs) -> np.ndarray:
    """By falling real part, and in a conjugate pair the upper one first, despite rounding."""
    real, imaginary, radius = spectrum
    imaginary = np.where(abs(imaginary) <= radius, 0, imaginary)
    order = np.argsort(-(real + radius * np.sign(imaginary)), axis=0, kind="stable")
    return np.take_along_axis(real + 1j * imaginary, order, axis=0)
