"""An orbit that is several turns of a shorter one, which a shift in time shows."""

import numpy as np

from jaxfish.numerics.collocation import evaluate, mesh_of, node_times
from jaxfish.solvers.continuation.periodic.equations import Frame, padded_amplitude


def repeats(frame: Frame, y: np.ndarray, turns: int, within: float) -> bool:
    """Whether it is so many turns, to a share of its amplitude."""
    orbit, times = frame.orbit(y), frame.times(y)
    later = _sampled(frame, y, (node_times(times / times.sum()) + 1 / turns) % 1)
    return bool(np.all(abs(later - orbit) < within * padded_amplitude(orbit)))


def first_turn(frame: Frame, y: np.ndarray, turns: int) -> tuple[np.ndarray, np.ndarray]:
    """The times of its intervals, and its orbit."""
    mesh = mesh_of(frame.times(y))
    numbers = np.arange(len(mesh))
    last = np.interp(mesh[-1] / turns, mesh, numbers)
    times = np.diff(np.interp(np.linspace(0, last, len(mesh)), numbers, mesh))
    return times, _sampled(frame, y, node_times(times / mesh[-1]))


def _sampled(frame: Frame, y: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """An orbit with its nodes at some shares of this one's period."""
    times, orbit = frame.times(y)[:, None], frame.orbit(y)[..., None]
    points = evaluate(times / times.sum(), orbit, shares.reshape(-1, 1))
    return points.reshape(-1, *shares.shape).swapaxes(0, 1)
