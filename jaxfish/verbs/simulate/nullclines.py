"""The nullclines and equilibria that go behind the trajectories of a model with two states."""

import numpy as np
from contourpy import LineType, contour_generator

from jaxfish.results.schema import Arrays
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.scan import scan

_MESH = 160  # points on each side, which draws smooth contours
_MARGIN = 0.08  # of the range, so that the nullclines reach the edges of the picture
_NEARBY = 3  # times the size of the trajectories, within which an equilibrium is shown
_WIDE_RANGE = 1e6  # the ratio past which the picture is logarithmic, as in `plots/style.py`


def phase_plane(problem: Problem, paths: np.ndarray) -> Arrays:
    """`paths` is (2, points)."""
    found = scan(problem.model, device=problem.device, progress=False)
    rests = found["state"].to_numpy()
    largest = np.nanmax(abs(np.hstack([paths, problem.scale])), axis=1)
    shown = np.vstack([paths.T, rests[np.all(abs(rests) <= _NEARBY * largest, axis=1)]])
    across, up = (_mesh(shown[:, i], paths[i], *problem.bounds[i]) for i in range(2))

    points = np.array(np.meshgrid(across, up)).reshape(2, -1)
    rates = problem.residual(points, problem.parameters_at({}, points.shape[1])).rate
    rates = rates / np.where(
        problem.zero_bounded, points, 1
    )  # or a contour would cling to the axis
    curves = []
    for rate in rates.reshape(2, len(up), len(across)):
        generator = contour_generator(across, up, rate, line_type=LineType.ChunkCombinedNan)
        (vertices,) = generator.lines(0.0)[0]
        curves.append(np.zeros((0, 2)) if vertices is None else vertices)
    owner = np.repeat(np.arange(2, dtype=np.int8), [len(curve) for curve in curves])
    return {
        "rest_state": rests,
        "rest_stable": found["stable"].to_numpy(),
        "nullcline": np.vstack(curves),
        "nullcline_of": owner,
    }


def _mesh(values: np.ndarray, path: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """Just inside the bounds, on which a rate may be zero all along."""
    least, most = np.nanmin(values), np.nanmax(values)
    margin = _MARGIN * ((most - least) or abs(most) or 1.0)
    least, most = max(least - margin, lower), min(most + margin, upper)
    mesh = np.linspace(least, most, _MESH)
    mesh[[0, -1]] += np.array([1e-9, -1e-9]) * (most - least)
    if 0 < _WIDE_RANGE * np.nanmin(path) < np.nanmax(path):  # drawn on a logarithmic scale
        mesh = np.union1d(mesh, np.geomspace(np.nanmin(path), mesh[-1], _MESH))
    return mesh
