"""The variables of a scan."""

import numpy as np

from jaxfish.batch.grid import Grid
from jaxfish.results.labels import flag_attributes
from jaxfish.results.schema import STABILITY, Variable, Variables, described, names_in
from jaxfish.solvers.equilibria.codes import Degeneracy, Kind, Status
from jaxfish.solvers.equilibria.regimes import face_name
from jaxfish.solvers.equilibria.stability_table import StabilityTable

_EACH = ("equilibrium",)
VARIABLES = {
    "state": Variable((*_EACH, "variable"), "the state at the equilibrium"),
    "abscissa": Variable(_EACH, "the largest real part of the eigenvalues"),
    "stable": Variable(_EACH, f"the stability of the equilibrium: {STABILITY}"),
    "kind": Variable(_EACH, "the kind of equilibrium", Kind),
    "degeneracy": Variable(_EACH, "the reason why the equilibrium is not hyperbolic", Degeneracy),
    "outputs": Variable((*_EACH, "output"), "the model's outputs at the equilibrium"),
    "eigenvalues": Variable((*_EACH, "mode"), "the Jacobian's eigenvalues, by falling real part"),
    "n_equilibria": Variable((), "the number of equilibria"),
    "n_stable": Variable((), "the number of stable equilibria"),
    "regime": Variable((), "the regime, which says what the stable equilibria are"),
    "status": Variable((), "the status, which says whether the cell was decided", Status),
}
OF_MIXED_PRECISION = {
    "redone": Variable((), "a flag that is 1 if any of the cell was computed in float64"),
}
# No axis may have these names. A file stores complex numbers along `part`.
RESERVED = names_in(VARIABLES) | {"face", "part"}


def contents(table: StabilityTable, grid: Grid) -> tuple[Variables, dict[str, object]]:
    """The variables and the coordinates. `table` is over the ascending axes of the grid."""
    root_table, model = table.root_table, table.problem.model
    arrays = {name: _as_asked(array, grid) for name, array in table.arrays.items()}
    variables = described(VARIABLES | OF_MIXED_PRECISION, arrays, list(grid.axes))
    variables["regime"].attrs |= flag_attributes(table.regimes, arrays["regime"].dtype)
    faces = [face_name(root_table, slot.face) for slot in root_table.slots]
    coordinates: dict[str, object] = {
        **grid.axes,
        "equilibrium": np.arange(len(faces)),
        "face": ("equilibrium", np.array(faces, str)),
        "variable": list(model.states),
    }
    if "outputs" in arrays:
        coordinates["output"] = list(model.outputs)
    return variables, coordinates


def _as_asked(array: np.ndarray, grid: Grid) -> np.ndarray:
    """A view with the grid's axes first, their values back in the order that was asked for."""
    inner = array.shape[:-1]
    array = array.reshape(inner + grid.shape)
    for k, ranks in enumerate(grid.ranks.values()):
        if np.any(np.diff(ranks) < 0):
            for plane in np.ndindex(inner):  # one at a time, to spare memory
                array[plane] = array[plane].take(ranks, axis=k)
    return np.moveaxis(array, range(len(inner)), range(len(grid.shape), array.ndim))
