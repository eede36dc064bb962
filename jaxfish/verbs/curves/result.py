"""From traced curves to the variables of a result."""

import numpy as np

from jaxfish.solvers.bifurcation_codes import Criticality, Type, criticality_of
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve, End
from jaxfish.solvers.continuation.codim2.curve_problem import CurvePoint
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.verbs.branches.result import Variables, point_columns

_SAME_POINT = 1e-5


def _places(plane: TwoParameterField, samples: list[CurvePoint]) -> np.ndarray:
    return np.reshape(
        [curve_point.place for curve_point in samples], (len(samples), plane.problem.n + 2)
    )


def curve_variables(plane: TwoParameterField, traced: list[Curve]) -> Variables:
    samples = [curve_point for curve in traced for curve_point in curve.samples]
    places, lyapunov = (
        _places(plane, samples),
        np.array([curve_point.lyapunov for curve_point in samples], float),
    )
    number = np.repeat(np.arange(len(traced)), [len(curve.samples) for curve in traced])
    decays = np.array([curve_point.bounds_stability for curve_point in samples], np.int8)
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


def point_variables(plane: TwoParameterField, traced: list[Curve]) -> Variables:
    """A point that lies on two curves is kept once, from the Hopf curve if one is."""
    kept: list[tuple[Type, CurvePoint, bool]] = []
    for curve in sorted(traced, key=lambda curve: curve.seed.kind.type != Type.HB):
        for kind, curve_point, refined in curve.points:
            same = _places(plane, [other for known, other, _ in kept if known == kind])
            radius = _SAME_POINT * plane.size(curve_point.place, curve.seed.floor)
            kept += [(kind, curve_point, refined)] * (
                not np.all(abs(same - curve_point.place) < radius, axis=1).any()
            )
    kept.sort(key=lambda point: tuple(point[1].place[-2:]))
    types, samples, flags = [x[0] for x in kept], [x[1] for x in kept], [x[2] for x in kept]
    places, frequency = (
        _places(plane, samples),
        np.array([curve_point.frequency for curve_point in samples], float),
    )
    columns = point_columns(
        np.array(types, np.int8), places[:, :-2], frequency, np.array(flags, bool)
    )
    columns["point_value"] = (("parameter",), places[:, -2:], "the two parameters")
    return {name: (("point", *inner), *rest) for name, (inner, *rest) in columns.items()}
