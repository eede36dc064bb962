"""The work that `equilibria` and `scan` share, from a model and a grid to a Dataset."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.memory import available_bytes, require_room
from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.results.labels import flag_attributes, words
from jaxfish.results.provenance import provenance
from jaxfish.runner.job import Job
from jaxfish.runner.runner import TILE_BYTES, Runner
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.codes import Degeneracy, Kind, Status
from jaxfish.solvers.equilibria.fast_path import tile_cells
from jaxfish.solvers.equilibria.multilevel import locate
from jaxfish.solvers.equilibria.regimes import face_name
from jaxfish.solvers.equilibria.sliding import add_sliding
from jaxfish.solvers.equilibria.stability_table import StabilityTable, bytes_per_cell
from jaxfish.solvers.problem import Problem

_VARIABLES = {
    "state": (("equilibrium", "variable"), "the state at each equilibrium"),
    "abscissa": (("equilibrium",), "the largest real part of the eigenvalues"),
    "stable": (("equilibrium",), "1 if stable, 0 if not, NaN if that could not be decided"),
    "kind": (("equilibrium",), "the kind of equilibrium"),
    "degeneracy": (("equilibrium",), "why an equilibrium is not hyperbolic"),
    "outputs": (("equilibrium", "output"), "the model's outputs at each equilibrium"),
    "eigenvalues": (("equilibrium", "mode"), "by falling real part"),
    "n_equilibria": ((), "the number of equilibria"),
    "n_stable": ((), "the number of stable equilibria"),
    "regime": ((), "what the stable equilibria are"),
    "status": ((), "whether the cell was decided"),
    "redone": ((), "1 if some or all of the cell was computed in float64"),
}
_RESERVED = {*_VARIABLES.keys() - {"redone"}, "equilibrium", "variable", "output", "mode", "face"}
_RESERVED |= {"part", "polynomial", "hurwitz", "coefficient", "minor"}
PLAIN = {"outputs": False, "spectrum": False, "search_every_cell": False}
_PRECISIONS = ("double", "mixed")
_SAMPLE = 256  # cells, which show how large the result is
_MOST_CELLS, _MOST_SEARCHED = 2**22, 2**16  # in a tile


def steady_states(
    verb: str,
    model: Model,
    axes: Mapping[str, Any] | None,
    *,
    outputs: bool,
    spectrum: bool,
    search_every_cell: bool,
    precision: str,
    conserved: Any,
    runner: Runner,
    repeated: bool = False,
    finish: Callable[[xr.Dataset], xr.Dataset] = lambda result: result,
) -> xr.Dataset:
    grid = checks.grid(model, axes, _RESERVED | ({"redone"} if precision == "mixed" else set()))
    if precision not in _PRECISIONS:
        raise JaxfishError(unknown("precision", precision, _PRECISIONS))
    options: dict[str, Any] = {
        "outputs": outputs,
        "spectrum": spectrum,
        "search_every_cell": search_every_cell,
    }
    options |= {"precision": precision} if precision == "mixed" else {}
    if runner.is_untiled:  # before anything is compiled
        require_room(grid.size, bytes_per_cell(len(model.states), 0, spectrum, 1))
    model = on_level_set(model, conserved, grid.axes, runner.device)
    job = Job(verb, model, options, {"repeated": True} if repeated else {})

    def largest_tile() -> int:
        sample = Coarsening(grid, _SAMPLE).coarse
        if grid.size < 16 * _SAMPLE or sample.size > 16 * _SAMPLE:
            return TILE_BYTES // bytes_per_cell(
                len(model.states), 0, spectrum, 2 ** min(len(model.states), 8)
            )
        with Executor(runner.device, progress=False) as executor, np.errstate(all="ignore"):
            cells = TILE_BYTES * sample.size // equilibria_of(job, sample, executor).nbytes
        return min(cells, _MOST_SEARCHED if search_every_cell else _MOST_CELLS)

    return job.run(lambda *part: finish(equilibria_of(job, *part)), grid, runner, largest_tile)


def equilibria_of(job: Job, grid: Grid, executor: Executor) -> xr.Dataset:
    model, spectrum, available = job.model, job.options["spectrum"], available_bytes()
    n_outputs = len(model.outputs) if job.options["outputs"] else 0

    def check_room(slots: int) -> None:
        each = bytes_per_cell(len(model.states), n_outputs, spectrum, slots)
        require_room(grid.size, each, available)

    check_room(1)
    order, problem = grid.order, Problem(model, grid, executor.device)
    problem.mixed = "precision" in job.options and not spectrum
    problem.repeated = "repeated" in job.unlisted
    search = partial(
        locate,
        grid=grid.take(order),
        executor=executor,
        check_room=check_room,
        search_every_cell=job.options["search_every_cell"],
    )
    root_table = search(problem)
    stability = StabilityTable(
        root_table, n_outputs, spectrum, executor, add_sliding(root_table, search)
    )
    executor.map(stability.fill, spans(grid.size, tile_cells(problem, grid)), "classifying")
    if "precision" in job.options:
        stability.arrays["redone"] = (~root_table.rough).view(np.int8)

    vocabularies = {"kind": words(Kind), "degeneracy": words(Degeneracy), "status": words(Status)}
    vocabularies["regime"] = stability.regimes
    variables = {}
    for name, array in stability.arrays.items():
        dimensions, meaning = _VARIABLES[name]
        attributes = {"long_name": meaning}
        if name in vocabularies:
            attributes |= flag_attributes(vocabularies[name], array.dtype)
        variables[name] = ((*grid.axes, *dimensions), _as_asked(array, grid, order), attributes)
    coordinates: dict[str, Any] = {
        **grid.axes,
        "equilibrium": np.arange(len(root_table.slots)),
        "face": (
            "equilibrium",
            np.array([face_name(root_table, s.face) for s in root_table.slots], str),
        ),
        "variable": list(model.states),
    }
    if n_outputs:
        coordinates["output"] = list(model.outputs)
    options = job.options | {"device": executor.device.platform}
    return xr.Dataset(variables, coordinates, provenance(job.verb, model, options))


def _as_asked(array: np.ndarray, grid: Grid, order: Mapping[str, np.ndarray]) -> np.ndarray:
    """A view with the grid's axes first, their values back in the order that was asked for."""
    inner = array.shape[:-1]
    array = array.reshape(inner + grid.shape)
    for k, permutation in enumerate(order.values()):
        if np.any(np.diff(permutation) < 0):
            inverse = np.argsort(permutation)
            for plane in np.ndindex(inner):  # one at a time, to spare memory
                array[plane] = array[plane].take(inverse, axis=k)
    return np.moveaxis(array, range(len(inner)), range(len(grid.shape), array.ndim))
