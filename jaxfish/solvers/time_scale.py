"""A model's own time scale: one over the spectral radius of its Jacobian."""

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.solvers.problem import Problem


def fastest_rate(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """The largest eigenvalue at each state, or failing that the relative speed, or else 1."""
    matrix = problem.linearise(state, parameters).jacobian
    rate = abs(np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0).T)).max(axis=1)
    if not rate.all():
        speed = abs(problem.residual(state, parameters).rate) / (abs(state) + problem.scale)
        rate = np.where(rate > 0, rate, speed.max(axis=0))
    return np.where((rate > 0) & np.isfinite(rate), rate, 1.0)
