"""One parameter swept in each of some cells."""

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.solvers.equilibria.multilevel import locate
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.problem import Problem


class Sweep:
    """`cells` and `samples` ascend. `root_table` has every equilibrium at every sample."""

    def __init__(
        self,
        model: Model,
        cells: Grid,
        name: str,
        samples: np.ndarray,
        executor: Executor,
        seeds_only: bool = False,
    ) -> None:
        self.size, self.name, self.samples = cells.size, name, samples
        grid = Grid({**cells.axes, name: samples})
        self.problem = Problem(model, grid, executor.device)
        self.problem.judging = self.problem.has_quick_test and not seeds_only
        self.index = self.problem.index_of(name)
        self.root_table: RootTable = locate(
            self.problem, grid, executor, lambda _: None, False, seeds_only
        )
        self._values = cells.values(np.arange(cells.size))

    def every_root(self) -> tuple[np.ndarray, np.ndarray]:
        """The states and the parameters, as one list."""
        slot, place = np.nonzero(~np.isnan(self.root_table.state[:, 0]))
        return self.root_table.state[slot, :, place].T, self.problem.parameters(
            self.root_table.grid, place
        )

    def parameters(self, cell: np.ndarray, value: np.ndarray) -> np.ndarray:
        values = {name: axis[cell] for name, axis in self._values.items()}
        return self.problem.parameters_at(values | {self.name: value}, len(cell))


def check_sweepable(model: Model, name: str, cells: Grid) -> None:
    if name in model.states and not model._level_set:
        raise JaxfishError(f"{name} is a state, and no equilibrium depends on its initial value")
    if name not in (*model.parameters, *model.states):
        raise JaxfishError(unknown("parameter", name, model.parameters))
    if name in cells.axes:
        raise JaxfishError(f"{name} cannot be both a range and an axis")
