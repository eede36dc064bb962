"""Where a branch meets a corner or a jump of the field.

At a corner a branch may turn by any angle, even right back, so no plane across its heading need
meet it. A plane parallel to the switching surface does. Such a point is a boundary equilibrium
bifurcation (di Bernardo et al. 2008).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxfish.numerics.linearisation import ALMOST_ZERO, System
from jaxfish.programs.switches import Switches
from jaxfish.solvers.continuation.kernels import slopes_kernel
from jaxfish.solvers.continuation.samples import Continuation, Samples, length

_BESIDE = 1e-12  # of the sizes: off the surface by more than rounding, and no more
# Of the sizes. A correction that goes further has found another branch.
_NEAR = 1e-4


class Corner(NamedTuple):
    """The nearest surface to each point, in units of the sizes."""

    surface: np.ndarray
    distance: np.ndarray  # signed; infinite if there is none
    normal: np.ndarray


def nearest_corner(continuation: Continuation, samples: Samples) -> Corner:
    problem, lanes = continuation.problem, np.arange(len(samples.cell))
    if not (len(problem.corners) and lanes.size):
        return Corner(0 * lanes, np.full(len(lanes), np.inf), 0 * samples.point)
    system = _switching_system(problem.corners, problem.bounds)
    values, slopes = slopes_kernel(system, (continuation.sweep.index,), problem.device)(
        samples.point + ALMOST_ZERO * continuation.absent(samples),
        continuation.sweep.parameters(samples.cell, samples.point[-1]),
        shared=problem.setting()[:2],
    )
    slopes = np.where(continuation.absent(samples), 0, slopes * continuation.size(samples))
    steepness = np.linalg.norm(slopes, axis=1)
    distance = np.where(steepness > 0, values / steepness, np.inf)
    surface = np.argmin(np.nan_to_num(abs(distance), nan=np.inf), axis=0)
    normal = slopes[surface, :, lanes].T / steepness[surface, lanes]
    return Corner(surface, distance[surface, lanes], normal)


def beside_corner(
    continuation: Continuation, samples: Samples, corner: Corner, side: np.ndarray
) -> tuple[Samples, np.ndarray]:
    """The branch just on one side of the surface, heading away from it, and where that exists."""
    size = continuation.size(samples)
    guess = samples.point + (side * _BESIDE - corner.distance) * corner.normal * size
    there, found = continuation.corrected(
        samples._replace(point=guess), side * corner.normal / size, size, steps=4
    )
    return there, found & (length((there.point - samples.point) / size) < _NEAR)


def on_corner(
    continuation: Continuation, samples: Samples, corner: Corner
) -> tuple[Samples, np.ndarray]:
    """Where the branch meets the surface. The Jacobian is of no use on it, but only beside it."""
    there, found = beside_corner(continuation, samples, corner, np.sign(corner.distance))
    return there._replace(point=there.point - _BESIDE * there.tangent), found


@lru_cache(maxsize=32)
def _switching_system(corners: Switches, bounds: tuple[tuple[float, float], ...]) -> System:
    return System(lambda state, parameters: corners.piece(state, parameters, {}).switching, bounds)
