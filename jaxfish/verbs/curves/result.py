"""From traced curves to the variables of a result."""

import numpy as np

from jaxfish.solvers.bifurcation_codes import Criticality, Type, criticality_of
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve, End
from jaxfish.solvers.continuation.codim2.curve_problem import Spot
from jaxfish.solvers.continuation.codim2.two_parameter_field import Plane
from jaxfish.verbs.branches.result import Variables, point_columns

_SAME_POINT = 1e-5


def _places(plane: Plane, spots: list[Spot]) -> np.ndarray:
    return np.reshape([spot.place for spot in spots], (len(spots), plane.problem.n + 2))


def curve_variables(plane: Plane, traced: list[Curve]) -> Variables:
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


def point_variables(plane: Plane, traced: list[Curve]) -> Variables:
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
