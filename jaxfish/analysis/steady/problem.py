"""A model as the solvers see it: arrays, bounds and kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxfish.analysis.steady.kernels import model_kernels
from jaxfish.batch.grid import Grid
from jaxfish.model.model import Model
from jaxfish.numerics.newton import ALMOST_ZERO, SIGNED_FLOOR, VANISHING_RATE


class Problem:
    """Per-state arrays are columns, to broadcast against (states, lanes)."""

    def __init__(self, model: Model, device: Any) -> None:
        states = model._states.values()
        self.model, self.device, self.n = model, device, len(states)
        self.initial, self.lower, self.upper, self.scale = (
            np.array([[getattr(state, name)] for state in states])
            for name in ("initial", "lower", "upper", "scale")
        )
        self.walled = self.lower == 0
        self.floor = np.where(self.lower < 0, SIGNED_FLOOR * self.scale, 0.0)
        # States that stay at zero once there, whatever the others do. `find_faces` sets them.
        self.self_seeding = np.zeros((self.n, 1), dtype=bool)
        bounds = tuple((state.lower, state.upper) for state in states)
        self.kernels = model_kernels(model._dynamics, bounds, device)
        self.lanes = self.kernels.newton.lanes
        self._defaults = np.array([*model.parameters.values()]).reshape(-1, 1)
        self.parameter_rows = {name: row for row, name in enumerate(model.parameters)}

    def parameters(self, grid: Grid, cells: np.ndarray | slice) -> np.ndarray:
        count = cells.stop - cells.start if isinstance(cells, slice) else len(cells)
        return self.parameters_at(grid.values(cells), count)

    def parameters_at(self, values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        table = np.empty((len(self._defaults), count))
        table[:] = self._defaults
        for name in values.keys() & self.parameter_rows.keys():  # an initial value changes nothing
            table[self.parameter_rows[name]] = values[name]
        return table

    def size(self, state: np.ndarray) -> np.ndarray:
        """What relative changes are measured against."""
        return abs(state) + self.floor

    def newton(
        self, state: np.ndarray, parameters: np.ndarray, steps: int, all_per_capita: bool
    ) -> Any:
        per_capita = self.lower >= 0 if all_per_capita else self.self_seeding
        shared = (self.scale[:, 0], per_capita[:, 0], np.int32(steps))
        return self.kernels.newton(state, parameters, shared=shared)

    def linearise(self, state: np.ndarray, parameters: np.ndarray) -> Any:
        return self.kernels.linearise(state, parameters, shared=self._shared)

    def residual(self, state: np.ndarray, parameters: np.ndarray) -> Any:
        return self.kernels.residual(state, parameters, shared=self._shared)

    def outputs(self, state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.kernels.outputs(state, parameters, shared=self._shared)

    def at_rest(self, state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Whether all rates are zero, by a looser measure than Newton's method stops at."""
        rate, noise = self.residual(state, parameters)
        pinned = self.walled & (state <= ALMOST_ZERO)
        return np.all(abs(rate) <= 8 * noise + VANISHING_RATE * pinned, axis=0)

    @property
    def _shared(self) -> tuple[np.ndarray, np.ndarray]:
        return self.scale[:, 0], self.self_seeding[:, 0]
