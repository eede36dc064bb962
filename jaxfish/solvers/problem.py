"""A model over given axes as the solvers see it: arrays, bounds and kernels."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jaxfish.arrays import Device, Parameters, PerLane, States
from jaxfish.batch.grid import Grid
from jaxfish.engine.devices import task_lanes
from jaxfish.model.level_set import initial_name
from jaxfish.model.model import Model
from jaxfish.model.quantities import value_of
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.linear import elimination_order
from jaxfish.numerics.linearisation import ALMOST_ZERO, SIGNED_FLOOR, VANISHING_RATE
from jaxfish.programs.program import Program
from jaxfish.programs.scalars import MAX_UNROLLED
from jaxfish.programs.structure import dependence, is_costly, is_gentle, traced
from jaxfish.programs.switches import Switches, switches_of
from jaxfish.solvers.kernels import (
    eigenvalue_kernel,
    loop_kernel,
    model_kernels,
    point_kernel,
)
from jaxfish.solvers.kinds import kind_of
from jaxfish.solvers.starts import Starts

_FEWEST_AXES = 2  # grids with fewer are padded, to share a compilation
# Starts in a round of a search: for a small model, a sparse or a dense large one, and a costly one.
_ROUND, _SPARSE_ROUND, _DENSE_ROUND, _COSTLY_ROUND = 4104, 1032, 136, 72
_NEAR_STARTS = 1.5  # decades
_MANY_LARGE_MATRICES = 2**11  # cells; LAPACK takes as long over them as a kernel does to compile


class Problem:
    """Per-state arrays are columns, to broadcast against (states, lanes).

    `parameters` holds only those that vary, one row for each axis.
    """

    def __init__(self, model: Model, grid: Grid, device: Device) -> None:
        model = model._levelled()
        states, self.level_set = model._states.values(), model._level_set
        self.model, self.device, self.n = model, device, len(states)
        self.initial, self.lower, self.upper, self.scale = (
            np.array([[getattr(state, name)] for state in states])
            for name in ("initial", "lower", "upper", "scale")
        )
        self.kind = kind_of(model)
        self.dynamics = self.kind.steady
        self.modes = self.kind.count_modes(whole=False)  # the length of a spectrum
        self.zero_bounded = self.lower == 0
        self.floor = np.where(self.lower < 0, SIGNED_FLOOR * self.scale, 0.0)
        # States that stay at zero once there, whatever the others do. `find_faces` sets them.
        self.zero_is_invariant = np.zeros((self.n, 1), dtype=bool)
        self.mixed = False  # whether the plain cases may be settled in float32
        self.judging = False  # whether their stability is wanted, which is then found with them
        self.repeated = False  # whether many more scans of the model will follow
        self.system = self.kind.system
        self.bounds = tuple(self.system.bounds)
        self.kernels = model_kernels(self.dynamics, self.bounds, device)
        rows = {name: row for row, name in enumerate(grid.axes)}
        rows |= {initial_name(name): row for name, row in rows.items()}
        self._axis_of = np.array([rows.get(name, -1) for name in model.parameters], np.int32)
        self.parameter_rows = max(len(grid.axes), _FEWEST_AXES)
        self._defaults = np.array([*model.parameters.values()], float)
        # The unit in which a search counts its starts. Answers depend on it, so no device does.
        self.search_lanes = self._round()
        self.task_cells = task_lanes(device, grid.size, self.search_lanes)
        self._grid, self.starts = grid, self.starts_around(self.scale)

    def _round(self) -> int:
        if self.is_costly or self.n <= MAX_UNROLLED:
            return _COSTLY_ROUND if self.is_costly else _ROUND
        pattern = [{i, *row} for i, row in enumerate(dependence(self.program, self.n))]
        return _DENSE_ROUND if elimination_order(pattern) is None else _SPARSE_ROUND

    @cached_property
    def guides(self) -> list["Problem"]:
        """Cheaper problems whose roots lie near those of a costly one."""
        models = (self.model._with_states(guide, {}) for guide in self.kind.guides)
        return [Problem(model, self._grid, self.device) for model in models]

    @cached_property
    def is_costly(self) -> bool:
        """Whether each evaluation of the rates is a whole trajectory."""
        return is_costly(self.program)

    @property
    def has_quick_test(self) -> bool:
        """Whether the kernel of a face can judge the stability of its roots."""
        return self.kind.is_flow and not self.level_set

    def starts_around(self, scale: np.ndarray) -> Starts:
        """A far start is stiff to integrate, and a guide finds the roots that lie far away."""
        decades = _NEAR_STARTS if self.is_costly else math.inf
        return Starts(self.initial, self.lower, self.upper, scale, decades)

    @property
    def program(self) -> Program:
        return traced(self.system.field, self.n, len(self._defaults))

    @property
    def switches(self) -> Switches:
        return switches_of(self.system.field, self.n, len(self._defaults))

    @property
    def corners(self) -> Switches:
        """The switches, with those in the parameters alone."""
        return switches_of(self.system.field, self.n, len(self._defaults), in_parameters=True)

    @cached_property
    def may_be_steep(self) -> bool:
        return not self.is_costly and not is_gentle(
            self.program, range(self.n), self.kind.is_discrete
        )

    def index_of(self, axis: str) -> int:
        """Among the parameters. On a level set, an initial value is one."""
        name = initial_name(axis) if axis in self.model.states else axis
        return list(self.model.parameters).index(name)

    def parameters(self, grid: Grid, cells: np.ndarray | slice) -> np.ndarray:
        count = cells.stop - cells.start if isinstance(cells, slice) else len(cells)
        return self.parameters_at(grid.values(cells), count)

    def parameters_at(self, values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        table = np.zeros((self.parameter_rows, count))
        for row, axis in zip(table, values.values(), strict=False):
            row[:] = axis
        return table

    def values_at(self, parameters: Parameters) -> dict[str, Any]:
        """Every parameter by name, as a number or as lanes."""
        sources = zip(self.model.parameters.items(), self._axis_of, strict=True)
        return {name: parameters[row] if row >= 0 else x for (name, x), row in sources}

    def initial_at(self, values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        known: dict[str, Any] = {**self.model.parameters, **values}
        tied = {name: value_of(tie, known) for name, tie in self.model._ties.items()}
        initial: dict[str, Any] = {**self.model.states, **tied, **values}
        return np.array([np.broadcast_to(initial[name], count) for name in self.model.states])

    def size(self, state: States) -> np.ndarray:
        """What relative changes are measured against."""
        return abs(state) + self.floor

    def newton(
        self, state: States, parameters: Parameters, steps: int, all_per_capita: bool
    ) -> PerLane:
        shared = (*self.setting(all_per_capita), np.int32(steps))
        return self.kernels.newton(state, parameters, shared=shared)

    def linearise(self, state: States, parameters: Parameters, on_branch: bool = False) -> PerLane:
        kernel = self.kernels.linearise_on_branch if on_branch else self.kernels.linearise
        return kernel(state, parameters, shared=self.setting())

    def residual(self, state: States, parameters: Parameters) -> PerLane:
        return self.kernels.residual(state, parameters, shared=self.setting())

    def outputs(self, state: States, parameters: Parameters) -> np.ndarray:
        return self.kernels.outputs(state, parameters, shared=self.setting())

    def apply(
        self,
        function: Callable[..., Any],
        state: States,
        parameters: Parameters,
        *vectors: np.ndarray,
    ) -> PerLane:
        """`function(system, point, *vectors)` in every lane. It is compiled when first needed."""
        kernel = point_kernel(function, self.system, len(vectors), self.device)
        return kernel(*vectors, state, parameters, shared=self.setting())

    def repeat(
        self,
        function: Callable[..., Any],
        times: int,
        state: States,
        parameters: Parameters,
        *vectors: np.ndarray,
    ) -> PerLane:
        """As `apply`, for a function that returns its vectors to be passed to it again."""
        kernel = loop_kernel(function, self.system, len(vectors), self.device)
        shared = (*self.setting(), np.int32(times))
        return kernel(*vectors, state, parameters, shared=shared)

    def eigenvalue_discs(self, matrix: np.ndarray, error: np.ndarray) -> PerLane:
        """With infinite radii where LAPACK would be done before the kernel was compiled."""
        if len(matrix) > MAX_UNROLLED and self._grid.size < _MANY_LARGE_MATRICES:
            return Discs(*np.full((3, *matrix.shape[1:]), np.inf))
        return eigenvalue_kernel(self.device)(matrix, error)

    def at_rest(self, state: States, parameters: Parameters) -> np.ndarray:
        """Whether all rates are zero, by a looser measure than Newton's method stops at."""
        rate, rounding = self.residual(state, parameters)
        pinned = self.zero_bounded & (state <= ALMOST_ZERO)
        return np.all(abs(rate) <= 8 * rounding + VANISHING_RATE * pinned, axis=0)

    def setting(self, all_per_capita: bool = False) -> tuple[np.ndarray, ...]:
        """The kernels' arguments that are the same in every lane."""
        per_capita = self.lower >= 0 if all_per_capita else self.zero_is_invariant
        return self._defaults, self._axis_of, self.scale[:, 0], per_capita[:, 0]
