"""Cutting a relaxation cycle at its fronts, into segments with time scales of their own.

Each front has a phase condition. So the mesh moves with the fronts, where on a fixed mesh a step
could shift them by no more than their own width. These functions are for one cycle, with no lanes.
"""

import numpy as np

from jaxfish.numerics import meshes
from jaxfish.numerics.backends import combined
from jaxfish.numerics.collocation import NODE_SLOPES, SLOPES, closed
from jaxfish.solvers.continuation.periodic.equations import Frame, padded_amplitude

# An orbit has fronts if its narrowest interval is so many times below the mean. On a small mesh the
# steps that segments save are worth less than the kernels, which have only one.
_SHARP, _SHARP_IF_SMALL, _SMALL = 4, 20, 64
_MOST_SEGMENTS = 64  # each is a dense row of the Newton matrix


def has_fronts(frame: Frame) -> bool:
    count = len(frame.widths)
    return bool(frame.widths.min() * count * (_SHARP if count > _SMALL else _SHARP_IF_SMALL) < 1)


def cut(frame: Frame, vectors: np.ndarray) -> tuple[Frame, np.ndarray]:
    """From a frame of one segment. `vectors` are the unknowns, and then any tangents."""
    if not has_fronts(frame):
        return frame, vectors
    orbit = frame.orbit(vectors[0])
    amplitude = padded_amplitude(orbit)
    fronts, lulls = meshes.fronts(frame.widths, orbit / amplitude)
    if not 1 < len(fronts) <= _MOST_SEGMENTS:
        return frame, vectors

    def stretches(edges: np.ndarray) -> np.ndarray:
        number = np.searchsorted(edges, np.arange(len(frame.widths)), "right") - 1
        return 1.0 * (number % len(edges) == np.arange(len(edges))[:, None])

    # The velocity changes as little as it can, which holds corners in place as well as fronts.
    pull = combined(SLOPES[0].T @ SLOPES[0] @ NODE_SLOPES, closed(orbit))
    rows = stretches(lulls)[:, None, None] * pull / (amplitude * frame.widths) ** 2
    rows[:, 0] += np.roll(rows[:, -1], 1, axis=-1)
    rows = rows[:, :-1].reshape(len(fronts), -1)
    copies = np.ones(len(frame.size), int)
    copies[orbit.size] = len(fronts)
    frame = frame._replace(
        membership=stretches(fronts),
        phases=rows / np.linalg.norm(rows, axis=1, keepdims=True),
        size=(frame.size * np.sqrt(copies)).repeat(copies),
    )
    return frame, vectors.repeat(copies, axis=1)


def shiftless_normal(frame: Frame, y: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    """A normal that points the way of a tangent, and is blind to shifts along the orbit."""
    size, (scales, values) = frame.orbit(frame.size), frame.scalars(tangent)
    motion = combined(NODE_SLOPES[:-1], closed(frame.orbit(y))) / size
    motion /= np.linalg.norm(motion, axis=1, keepdims=True) + 1e-300
    change = frame.orbit(tangent) / size
    change -= motion * np.sum(motion * change, axis=1, keepdims=True)
    shares = frame.membership @ frame.widths
    parts = (change / size).ravel(), shares * (shares @ scales)
    normal = np.concatenate([*parts, values / frame.scalars(frame.size)[1] ** 2])
    return normal / np.linalg.norm(normal * frame.size)
