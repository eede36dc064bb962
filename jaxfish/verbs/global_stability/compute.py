"""The verb `global_stability`."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner, Scale
from jaxfish.solvers.boxes import checked_sides
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.principal import Principal, principal_equilibria
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.global_stability.cell_search import CellSearch
from jaxfish.verbs.global_stability.dulac import read_function
from jaxfish.verbs.global_stability.sign_check import Finding, Status, Verdict
from jaxfish.verbs.global_stability.weights import read_weights, weights_at

MAX_SAMPLES = 2**22
_MOST_CELLS = 1024  # in a tile
_RESERVED = {"verdict", "status", "state", "stable", "weights", "box", "variable", "end"}
_RESERVED |= {"counterexample", "rate", "opposite", "opposite_rate", "any_weights"}
_RESERVED |= {"plane", "plane_axis", "plane_state", "side", "across", "up"}


def global_stability(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    weights: Any = None,
    dulac: str | None = None,
    box: Mapping[str, Any] | None = None,
    samples: int = 8192,
    seed: int = 0,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """Search for a state at which a Volterra function increases, in every cell of a grid.

    The function is the sum of w (u - u* - u* ln(u / u*)) over the states. The verdict is a
    counterexample, or that none was found in the box. It is never a proof.

    Args:
        weights: one for each state, in a list or a dict. Each is a number, or a formula in which a
            state's name means its value at the equilibrium. By default they are optimised.
        dulac: for two states, a formula B. Look instead for both signs of the divergence of B f.
        box: the range to search for some states, as in `{"x": (1, 100)}`. By default it runs
            from 1e-12 to 1,000 times the equilibrium.
        samples: the points that are tried before the local search. `seed` fixes them.
        conserved: hold any conserved total at its initial value. False leaves the totals free.
        scale: `store`, `keep`, `scheduler` and `tile_cells`, as for `scan`.

    Returns:
        The `verdict`, the equilibrium `state`, the `weights`, the `box`, and any `counterexample`
        with the `rate` of change there.
    """
    cells = checks.grid(model, grid, _RESERVED, initial_values=True)
    if weights is not None and dulac is not None:
        raise JaxfishError("give weights for a Volterra function or a Dulac function, not both")
    function = None if dulac is None else read_function(model, dulac)
    formulas = None if weights is None else read_weights(model, weights)
    sides, seed = checked_sides(model, box), checks.count(seed, "seed", 0, 2**32)
    samples, n = checks.count(samples, "samples", 64, MAX_SAMPLES), len(model.states)
    options: dict[str, Any] = {"weights": formulas and [x.text for x in formulas], "dulac": dulac}
    if dulac is None:  # whose criterion is about the whole plane
        model = on_level_set(model, conserved, cells.axes, device, continuing=True)
    job = Job("global_stability", model, options | {"box": sides, "samples": samples, "seed": seed})

    def compute(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, 2000 + 100 * n)
        problem = Problem(model, part, executor.device, continuing=True)
        principal = principal_equilibria(problem, part, executor)
        values = part.values(np.arange(part.size))
        given = None if formulas is None else weights_at(model, formulas, values, principal.state)
        search = CellSearch(problem, part, principal.state, given, function, sides, samples, seed)
        examined = executor.map(search.examine, range(part.size), "searching")
        variables = part.variables(_arrays(examined, principal, function is not None))
        variables |= search.plane(examined[0][0]) if cells.size == 1 else {}
        coordinates = {**part.axes, "variable": list(model.states), "end": ["from", "to"]}
        return job.result(executor, variables, coordinates, [*part.axes])

    return job.run(compute, cells, Runner(device, progress, **scale), _MOST_CELLS)


def _arrays(
    examined: list[tuple[Finding, np.ndarray]], principal: Principal, is_dulac: bool
) -> dict[str, tuple[Any, ...]]:
    findings, boxes = zip(*examined, strict=True)
    found = Finding(*(np.stack(x, axis=-1) for x in zip(*findings, strict=True)))
    states = ("variable",)
    arrays: dict[str, tuple[Any, ...]] = {
        "verdict": ((), found.verdict, "what the search found", Verdict),
        "status": ((), found.status, "whether the cell was decided", Status),
        "state": (states, principal.state, "the equilibrium"),
        "stable": ((), principal.stable, "1 if it is locally stable, 0 if not"),
        "weights": (states, found.weights, "of the Volterra function"),
        "box": (("variable", "end"), np.stack(boxes, axis=-1), "the states that were searched"),
        "counterexample": (states, found.point, "a state at which the rate is positive"),
        "rate": ((), found.value, "dV/dt there, or the divergence"),
        "any_weights": ((), found.any_weights, "1 if V increases there whatever its weights"),
    }
    if is_dulac:
        arrays["opposite"] = (states, found.other_point, "a state at which it is negative")
        arrays["opposite_rate"] = ((), found.other_value, "the divergence there")
    return arrays
