"""The work of `curves`."""

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.engine.devices import choose_device
from jaxfish.errors import JaxfishError, collecting_warnings
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import DeviceOptions, Ranges
from jaxfish.results.labels import tally
from jaxfish.results.provenance import dataset
from jaxfish.results.schema import Variables, described, names_in
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.continuation.codim2.curve_continuation import End, trace_curves
from jaxfish.solvers.continuation.codim2.seeds import cross_sections
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.diagram import Status
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.text import assignments
from jaxfish.verbs.branches.notes import OF_CELLS
from jaxfish.verbs.curves import DOUBLINGS
from jaxfish.verbs.curves.cycles import follow_cycles, stable_cycles
from jaxfish.verbs.curves.result import (
    OF_CYCLES,
    VARIABLES,
    Curves,
    of_curves,
    of_points,
    periods_of,
)
from jaxfish.verbs.scan import scan
from jaxfish.verbs.scan.result import RESERVED

_MOST_STALLS_NAMED = 3  # a note for each of more would bury the other notes


def compute(
    model: Model,
    box: Ranges,
    side: int,
    cycles: bool,
    doublings: int,
    lines: int,
    conserved: bool | str,
    run: DeviceOptions,
) -> xr.Dataset:
    """`side` is that of the heatmap, or 0 for none."""
    if cycles:
        checks.require(model, "curves with cycles", Need.AUTONOMOUS_FLOW)
    if len(box) != 2:
        raise JaxfishError(
            "curves takes two parameters and their ranges, such as tau=0:12 alpha=1:5"
        )
    if doublings != DOUBLINGS and not cycles:
        raise JaxfishError("doublings counts families of cycles, so it needs cycles")
    for name in box.keys() - model.states.keys():  # a state may change a conserved total
        check_sweepable(model, name, Grid({}))
    reserved = names_in(VARIABLES, OF_CYCLES if cycles else {}) | RESERVED | {"regime_status"}
    checks.grid(model, box, reserved if side else ())
    device = choose_device(run.get("device"), "curves")
    model = on_level_set(model, conserved, box, device)
    for name in box:
        check_sweepable(model, name, Grid({}))

    with Executor(device, run.get("progress", True)) as executor, np.errstate(all="ignore"):
        plane = TwoParameterField(model, box, executor.device)
        seeds, diagrams = zip(*cross_sections(plane, lines, executor), strict=True)
        traced = trace_curves(plane, [*seeds[0], *seeds[1]])
        periodic = follow_cycles(plane, lines, doublings, traced, executor) if cycles else None
    every: Curves = [*traced, *(periodic.curves if periodic else [])]
    status, notes = _status_and_notes(plane, every, np.concatenate([d.status for d in diagrams]))
    arrays = {
        **of_curves(plane, every),
        **of_points(plane, traced),
        "status": np.array(status, np.int8),
    }
    coordinates: dict[str, object] = {
        "parameter": plane.names,
        "variable": list(model.states),
        "end": ["first", "last"],
    }
    options = {"box": box, "heatmap": side, "lines": lines, "device": executor.device.platform}
    variables = described(VARIABLES, arrays)
    if periodic:
        options |= {"cycles": True, "doublings": doublings}
        variables |= described(OF_CYCLES, {"sample_period": periods_of(every)})
        notes += periodic.notes
    if side:
        axes = {name: np.linspace(*ends, side) for name, ends in box.items()}
        maps, remarks = _heatmap(model, axes, conserved, run)
        if periodic:
            maps["stable_cycle"], unclear = stable_cycles(axes, every, periodic)
            remarks += unclear
        variables, coordinates, notes = variables | maps, coordinates | axes, notes + remarks
    return dataset("curves", model, options, variables, coordinates, ["sample"], notes)


def _heatmap(
    model: Model, axes: dict[str, np.ndarray], conserved: bool | str, run: DeviceOptions
) -> tuple[Variables, list[str]]:
    with collecting_warnings():  # which have been given already
        regimes = scan(model, axes, conserved=conserved, **run)
    status = regimes["status"]
    doubts = {word: n for word, n in tally(status).items() if word != "ok"}
    notes = [f"{n:,} of the heatmap's {status.size:,} cells are {x}" for x, n in doubts.items()]
    return {"regime": regimes["regime"].variable, "regime_status": status.variable}, notes


def _status_and_notes(
    plane: TwoParameterField, traced: Curves, statuses: np.ndarray
) -> tuple[Status, list[str]]:
    """`statuses` are those of the diagrams that crossed the box."""
    if np.any(statuses != Status.NO_EQUILIBRIUM):
        statuses = statuses[statuses != Status.NO_EQUILIBRIUM]
    texts = OF_CELLS | {Status.STALLED: "a branch of equilibria could not be followed"}
    notes = [texts[code] for code in texts if code in statuses]
    if not plane.problem.kind.is_flow and len(plane.problem.switches):
        notes.append("the equations switch, and curves that lie on a switch are not followed")
    elif plane.problem.switches.sliding:
        notes.append("the equations jump, and the curves of sliding equilibria are not followed")
    stalls = [(c, c.samples[k]) for c in traced for k in (0, -1) if c.ends[k] == End.STALLED]
    for curve, point in stalls[:_MOST_STALLS_NAMED]:
        where = assignments(dict(zip(plane.names, point.place[-2:], strict=True)))
        notes.append(f"a curve of {curve.type.name} points could not be followed past {where}")
    status = max(statuses.max(), Status.STALLED if stalls else Status.OK)
    return Status(status), list(dict.fromkeys(notes))
