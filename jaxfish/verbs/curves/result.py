"""The variables of `curves`."""

from collections.abc import Sequence

import numpy as np

from jaxfish.results.schema import Arrays, Variable
from jaxfish.solvers.bifurcation_codes import Criticality, Type, criticality_of
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve, End
from jaxfish.solvers.continuation.codim2.curve_problem import CurvePoint, Kind
from jaxfish.solvers.continuation.codim2.cycle_curves import CycleCurve
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.diagram import Status
from jaxfish.verbs.branches.result import OF_POINTS

Curves = Sequence[Curve | CycleCurve]

_SAMPLE = ("sample",)
VARIABLES = {
    "sample_curve": Variable(_SAMPLE, "the number of the curve that the sample lies on"),
    "sample_type": Variable(_SAMPLE, "the type of bifurcation at the sample", Type),
    "value": Variable((*_SAMPLE, "parameter"), "the values of the two parameters at the sample"),
    "state": Variable((*_SAMPLE, "variable"), "the state at the equilibrium"),
    "lyapunov": Variable(_SAMPLE, "the first Lyapunov coefficient"),
    "criticality": Variable(_SAMPLE, "the criticality of a Hopf point", Criticality),
    "bounds_stability": Variable(_SAMPLE, "a flag that is 1 if all the other eigenvalues decay"),
    "curve_type": Variable(("curve",), "the type of bifurcation along the curve", Type),
    "curve_end": Variable(("curve", "end"), "the reason why the curve ends", End),
    **OF_POINTS,
    "point_value": Variable(
        ("point", "parameter"), "the values of the two parameters at the bifurcation"
    ),
    "status": Variable((), "the status, which says whether every curve was followed", Status),
}
OF_CYCLES = {
    "sample_period": Variable(_SAMPLE, "the period of the cycle, or of those that are born there"),
    "stable_cycle": Variable(
        (), "a flag that is 1 if a stable cycle was found, and NaN if that is undecided"
    ),
}
_SAME_END = 3e-2
_SAME_POINT = 1e-5  # of the sizes; two curves locate a point that they share to well within this


def of_curves(plane: TwoParameterField, traced: Curves) -> Arrays:
    samples = [sample for curve in traced for sample in curve.samples]
    places, lyapunov = _places(plane, samples), np.array([x.lyapunov for x in samples], float)
    curve = np.repeat(np.arange(len(traced)), [len(curve.samples) for curve in traced])
    types = np.array([curve.type for curve in traced], np.int8)
    return {
        "sample_curve": curve,
        "sample_type": types[curve],
        "value": places[:, -2:],
        "state": places[:, :-2],
        "lyapunov": lyapunov,
        "criticality": criticality_of(lyapunov),
        "bounds_stability": np.array([x.bounds_stability for x in samples], np.int8),
        "curve_type": types,
        "curve_end": np.array([curve.ends for curve in traced], np.int8).reshape(-1, 2),
    }


def periods_of(traced: Curves) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 2 * np.pi / np.array([x.frequency for curve in traced for x in curve.samples], float)


def of_points(plane: TwoParameterField, traced: list[Curve]) -> Arrays:
    """A point that lies on two curves is kept once, from the Hopf curve if one is."""
    kept: list[tuple[Type, CurvePoint, bool]] = []
    for curve in sorted(traced, key=lambda curve: curve.type != Type.HB):
        for kind, point, refined in curve.points:
            same = _places(plane, [other for known, other, _ in kept if known == kind])
            radius = _SAME_POINT * plane.size(point.place, curve.seed.floor)
            if curve.seed.kind == Kind.DELAYED_HOPF:  # which stops a little short of its end
                radius[:-2] *= _SAME_END / _SAME_POINT
            if not np.all(abs(same - point.place) < radius, axis=1).any():
                kept.append((kind, point, refined))
    kept.sort(key=lambda entry: tuple(entry[1].place[-2:]))
    places = _places(plane, [point for _, point, _ in kept])
    return {
        "type": np.array([kind for kind, _, _ in kept], np.int8),
        "point_state": places[:, :-2],
        "frequency": np.array([point.frequency for _, point, _ in kept], float),
        "refined": np.array([refined for _, _, refined in kept], np.uint8),
        "point_value": places[:, -2:],
    }


def _places(plane: TwoParameterField, points: list[CurvePoint]) -> np.ndarray:
    return np.reshape([point.place for point in points], (len(points), plane.problem.n + 2))
