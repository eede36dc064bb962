"""The verb `curves`."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError, collecting_warnings
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.results.labels import tally
from jaxfish.results.provenance import dataset
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve, End, trace_curves
from jaxfish.solvers.continuation.codim2.seeds import cross_sections
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.diagram import Status
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.text import assignments
from jaxfish.verbs.branches.notes import OF_CELLS
from jaxfish.verbs.curves.result import curve_variables, point_variables
from jaxfish.verbs.scan import scan

MAX_LINES, MAX_HEATMAP = 2000, 4000
_HEATMAP = 500
_RESERVED = {
    "sample",
    "point",
    "curve",
    "parameter",
    "variable",
    "end",
    "status",
    "regime",
    "state",
}
_RESERVED |= {"value", "type", "frequency", "lyapunov", "criticality", "refined"}


def curves(
    model: Model,
    box: Mapping[str, Any],
    *,
    heatmap: bool | int = False,
    lines: int = 40,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """The curves of folds, branch points and Hopf points in two parameters.

    Args:
        box: the two parameters and their ranges, as in `{"tau": (0, 12), "alpha": (1, 5)}`.
        heatmap: also scan the regimes, to draw the curves over. True is 500 cells a side.
        lines: how many diagrams cross the box in each direction. A curve that none meets is missed.
        conserved: hold any conserved total at its initial value. False leaves the totals free.

    Returns:
        `sample_curve`, `value`, `state`, `lyapunov`, `criticality` and `bounds_stability` by
        `sample`; `curve_type` and `curve_end` by `curve`; and for the CP, BT, GH, ZH and HH points,
        `type`, `point_value`, `point_state`, `frequency` and `refined`.
    """
    checks.is_model(model)
    if not isinstance(box, Mapping) or len(box) != 2:
        raise JaxfishError(
            "curves takes two parameters and their ranges, such as tau=0:12 alpha=1:5"
        )
    for name in (name for name in box if name not in model.states):
        check_sweepable(model, name, Grid({}))
    ranges = {name: checks.interval(ends, name) for name, ends in box.items()}
    checks.grid(model, ranges, _RESERVED if heatmap else ())
    lines = checks.count(lines, "lines", 1, MAX_LINES)
    side = heatmap and checks.count(
        _HEATMAP if heatmap is True else heatmap, "heatmap", 2, MAX_HEATMAP
    )

    model = on_level_set(model, conserved, ranges, device, continuing=True)
    for name in box:
        check_sweepable(model, name, Grid({}))

    with Executor(device, progress) as executor, np.errstate(all="ignore"):
        plane = TwoParameterField(model, ranges, executor.device)
        seeds, diagrams = zip(*cross_sections(plane, lines, executor), strict=True)
        traced = trace_curves(plane, [*seeds[0], *seeds[1]])
    status, notes = _verdict(plane, traced, np.concatenate([d.status for d in diagrams]))
    variables = curve_variables(plane, traced) | point_variables(plane, traced)
    variables["status"] = ((), np.int8(status), "whether everything was followed", Status)
    coordinates = {
        "parameter": plane.names,
        "variable": list(model.states),
        "end": ["first", "last"],
    }
    options = {"box": ranges, "heatmap": side, "lines": lines, "device": executor.device.platform}
    result = dataset("curves", model, options, variables, coordinates, ["sample"], notes)
    if side:
        axes = {name: np.linspace(*ends, side) for name, ends in ranges.items()}
        with collecting_warnings():  # which were given above
            regimes = scan(model, axes, conserved=conserved, device=device, progress=progress)
        result = result.assign(regime=regimes["regime"], regime_status=regimes["status"])
        doubts = {word: n for word, n in tally(regimes["status"]).items() if word != "ok"}
        notes = json.loads(result.attrs["notes"])
        notes += [f"{n:,} of the heatmap's {side**2:,} cells are {x}" for x, n in doubts.items()]
        result.attrs["notes"] = json.dumps(notes)
    return result


def _verdict(
    plane: TwoParameterField, traced: list[Curve], statuses: np.ndarray
) -> tuple[Status, list[str]]:
    if np.any(statuses != Status.NO_EQUILIBRIUM):
        statuses = statuses[statuses != Status.NO_EQUILIBRIUM]
    texts = OF_CELLS | {Status.STALLED: "a branch of equilibria could not be followed"}
    notes = [texts[code] for code in texts if code in statuses]
    if plane.problem.switches.sliding:
        notes.append("the equations jump, and the curves of sliding equilibria are not followed")
    stalls = [(c, c.samples[k]) for c in traced for k in (0, -1) if c.ends[k] == End.STALLED]
    for curve, curve_point in stalls[:3]:
        where = assignments(dict(zip(plane.names, curve_point.place[-2:], strict=True)))
        notes.append(
            f"a curve of {curve.seed.kind.type.name} points could not be followed past {where}"
        )
    return Status(max(statuses.max(), Status.STALLED * bool(stalls))), list(dict.fromkeys(notes))
