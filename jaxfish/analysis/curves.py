"""The verb `curves`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.analysis import checks
from jaxfish.analysis.bifurcation import Criticality, Type, criticality_of
from jaxfish.analysis.diagrams.diagram import Status
from jaxfish.analysis.diagrams.remarks import OF_CELLS
from jaxfish.analysis.diagrams.tables import Variables, point_columns
from jaxfish.analysis.loci.locus import Spot
from jaxfish.analysis.loci.plane import Plane
from jaxfish.analysis.loci.seeds import cross_sections
from jaxfish.analysis.loci.tracing import Curve, End, trace_curves
from jaxfish.analysis.provenance import dataset
from jaxfish.analysis.scan import scan
from jaxfish.analysis.steady.sweep import check_sweepable
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError, RangeWarning
from jaxfish.model.model import Model
from jaxfish.text import assignments

MAX_LINES, MAX_HEATMAP = 2000, 4000
_HEATMAP = 500
_SAME_POINT = 1e-5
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
    device: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """The curves of folds, branch points and Hopf points in two parameters.

    Args:
        box: the two parameters and their ranges, as in `{"tau": (0, 12), "alpha": (1, 5)}`.
        heatmap: also scan the regimes, to draw the curves over. True is 500 cells a side.
        lines: how many diagrams cross the box in each direction. A curve that none meets is missed.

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
    for name in box:
        check_sweepable(model, name, Grid({}))
    ranges = {name: checks.interval(ends, name) for name, ends in box.items()}
    checks.grid(model, ranges, _RESERVED if heatmap else ())
    lines = checks.count(lines, "lines", 1, MAX_LINES)
    side = heatmap and checks.count(
        _HEATMAP if heatmap is True else heatmap, "heatmap", 2, MAX_HEATMAP
    )

    with Executor(device, progress) as executor, np.errstate(all="ignore"):
        plane = Plane(model, ranges, executor.device)
        seeds, diagrams = zip(*cross_sections(plane, lines, executor), strict=True)
        traced = trace_curves(plane, [*seeds[0], *seeds[1]])
    status, notes = _verdict(plane, traced, np.concatenate([d.status for d in diagrams]))
    variables = _curve_variables(plane, traced) | _point_variables(plane, traced)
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
        with warnings.catch_warnings(action="ignore", category=RangeWarning):  # given above
            regimes = scan(model, axes, device=device, progress=progress)
        result = result.assign(regime=regimes["regime"], regime_status=regimes["status"])
    return result


def _verdict(plane: Plane, traced: list[Curve], statuses: np.ndarray) -> tuple[Status, list[str]]:
    if np.any(statuses != Status.NO_EQUILIBRIUM):
        statuses = statuses[statuses != Status.NO_EQUILIBRIUM]
    texts = OF_CELLS | {Status.STALLED: "a branch of equilibria could not be followed"}
    notes = [texts[code] for code in texts if code in statuses]
    stalls = [(c, c.spots[k]) for c in traced for k in (0, -1) if c.ends[k] == End.STALLED]
    for curve, spot in stalls[:3]:
        where = assignments(dict(zip(plane.names, spot.place[-2:], strict=True)))
        notes.append(
            f"a curve of {curve.seed.kind.type.name} points could not be followed past {where}"
        )
    return Status(max(statuses.max(), Status.STALLED * bool(stalls))), list(dict.fromkeys(notes))


def _places(plane: Plane, spots: list[Spot]) -> np.ndarray:
    return np.reshape([spot.place for spot in spots], (len(spots), plane.problem.n + 2))


def _curve_variables(plane: Plane, traced: list[Curve]) -> Variables:
    spots = [spot for curve in traced for spot in curve.spots]
    places, lyapunov = _places(plane, spots), np.array([spot.lyapunov for spot in spots], float)
    number = np.repeat(np.arange(len(traced)), [len(curve.spots) for curve in traced])
    decays = np.array([spot.bounds_stability for spot in spots], np.int8)
    types = np.array([curve.seed.kind.type for curve in traced], np.int8)
    ends = np.array([curve.ends for curve in traced], np.int8).reshape(-1, 2)
    return {
        "sample_curve": (("sample",), number, "the number of the curve"),
        "sample_type": (("sample",), types[number], "LP, BP or HB", Type),
        "value": (("sample", "parameter"), places[:, -2:], "the two parameters"),
        "state": (("sample", "variable"), places[:, :-2], "the equilibrium"),
        "lyapunov": (("sample",), lyapunov, "the first Lyapunov coefficient"),
        "criticality": (("sample",), criticality_of(lyapunov), "of a Hopf point", Criticality),
        "bounds_stability": (("sample",), decays, "1 if all the other eigenvalues decay"),
        "curve_type": (("curve",), types, "LP, BP or HB", Type),
        "curve_end": (("curve", "end"), ends, "why the curve ends", End),
    }


def _point_variables(plane: Plane, traced: list[Curve]) -> Variables:
    """A point that lies on two curves is kept once, from the Hopf curve if one is."""
    kept: list[tuple[Type, Spot, bool]] = []
    for curve in sorted(traced, key=lambda curve: curve.seed.kind.type != Type.HB):
        for kind, spot, refined in curve.points:
            same = _places(plane, [other for known, other, _ in kept if known == kind])
            radius = _SAME_POINT * plane.size(spot.place, curve.seed.floor)
            kept += [(kind, spot, refined)] * (
                not np.all(abs(same - spot.place) < radius, axis=1).any()
            )
    kept.sort(key=lambda point: tuple(point[1].place[-2:]))
    types, spots, flags = [x[0] for x in kept], [x[1] for x in kept], [x[2] for x in kept]
    places, frequency = _places(plane, spots), np.array([spot.frequency for spot in spots], float)
    columns = point_columns(
        np.array(types, np.int8), places[:, :-2], frequency, np.array(flags, bool)
    )
    columns["point_value"] = (("parameter",), places[:, -2:], "the two parameters")
    return {name: (("point", *inner), *rest) for name, (inner, *rest) in columns.items()}
