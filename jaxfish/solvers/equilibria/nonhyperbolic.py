"""Whether an equilibrium attracts, where it has a zero eigenvalue or no Jacobian.

Three tests are tried in turn: whether some absent state grows whatever the others do, where traces
of the absent states tend, and the sign of the flow along the one neutral direction. The last is the
reduced equation on the centre manifold (Kuznetsov 2004).
"""

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics.invasion import follow_ratios
from jaxfish.numerics.linearisation import ALMOST_ZERO, Residual
from jaxfish.numerics.stability import CLEAR_GROWTH, Trait, is_invaded, spectral_traits
from jaxfish.solvers.equilibria.classify import jacobians
from jaxfish.solvers.equilibria.faces import Faces
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.spectra import spectra

_REPELS, _ATTRACTS = Trait.REPELS.value, Trait.ATTRACTS.value
_SETTLING = 80  # steps, which suffice to cross the range of the ratios and then close in
_COUNTED = 16  # further steps, at all of which the total must move the same way
_OUTNUMBERED = -20.0  # a logarithm: how rare a trace is in the starts at the edges
_LANES_AT_ONCE = 2**13  # each is repeated for every start, so this bounds the memory
# Of a state's size. The flow along the neutral direction is lost in rounding nearer in.
_NEAREST = 1e-7
_FURTHEST = 0.03  # further out, its sign may belong to another equilibrium
# Chord steps. The other directions are hyperbolic, so they converge quickly.
_CORRECTIONS = 4


def attraction(
    problem: Problem,
    faces: Faces,
    face: int,
    state: States,
    parameters: Parameters,
    traits: np.ndarray,
) -> np.ndarray:
    """ATTRACTS, REPELS, both if it depends on the direction, or neither if nothing decides."""

    def residual(trial: list[np.ndarray]) -> Residual:
        return Residual(*problem.residual(np.array(np.broadcast_arrays(*trial)), parameters))

    verdict, absent = np.zeros(len(traits), np.uint16), faces.flags(face)
    is_flat = traits & (Trait.ZERO_EIGENVALUE | Trait.IMAGINARY_PAIR) == Trait.ZERO_EIGENVALUE
    if absent.any():
        scale = list(np.broadcast_to(problem.scale, state.shape))
        verdict[is_invaded(residual, list(state), scale, faces.invasions(face))] = _REPELS
        # Traces tell nothing of whether the residents swing, which their Jacobian must show.
        lanes = np.flatnonzero((verdict == 0) & (problem.kind.is_flow | is_flat))
        for part in np.array_split(lanes, -(-len(lanes) // _LANES_AT_ONCE)) if lanes.size else ():
            verdict[part] = _by_traces(problem, absent, state[:, part], parameters[:, part])
    if (
        lanes := np.flatnonzero(
            (verdict == 0) & (is_flat | (problem.n == 1 and problem.kind.is_flow))
        )
    ).size:
        verdict[lanes] = _along_neutral_direction(problem, state[:, lanes], parameters[:, lanes])
    return verdict


def fate_of_traces(
    problem: Problem, gap: np.ndarray, state: States, parameters: Parameters
) -> np.ndarray:
    """Whether they grow in the end, and whether they shrink. `gap` is as for `follow_ratios`."""
    step, tally = np.ones_like(gap), np.zeros((2, gap.shape[1]))
    gap, step, _ = problem.repeat(follow_ratios, _SETTLING, state, parameters, gap, step, tally)
    tally = problem.repeat(follow_ratios, _COUNTED, state, parameters, gap, step, tally)[2]
    return tally == _COUNTED


def _by_traces(
    problem: Problem, absent: np.ndarray, state: States, parameters: Parameters
) -> np.ndarray:
    """From equal traces, and with each in turn far more and far less common than the others."""
    alone = np.eye(problem.n)[:, absent] * _OUTNUMBERED
    starts = np.hstack([0 * alone[:, :1], alone, _OUTNUMBERED - alone])
    starts = np.where(absent[:, None], starts, -np.inf)
    starts = np.unique(starts - starts.max(axis=0), axis=1)
    gap = starts.repeat(state.shape[1], axis=1)
    point = np.tile(state, starts.shape[1]), np.tile(parameters, starts.shape[1])
    verdict = _combined(*fate_of_traces(problem, gap, *point).reshape(2, starts.shape[1], -1))
    if absent.all():
        return verdict

    own = np.ix_(~absent, ~absent)
    _, matrix, error, _ = problem.linearise(state + ALMOST_ZERO * absent[:, None], parameters)
    finite = np.isfinite(matrix[own] + error[own]).all(axis=(0, 1))
    matrix, error = (np.where(finite, x[own], 0) for x in (matrix, error))
    within = spectral_traits(spectra(matrix, error, problem.eigenvalue_discs)).astype(int)
    is_held = within & ~Trait.TURNING.value == Trait.DECAYING
    escapes = (within & Trait.GROWING.value != 0) | (verdict == _REPELS)
    return np.select([escapes, is_held], [_REPELS, verdict])


def _along_neutral_direction(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """By Lyapunov-Schmidt reduction: the other directions come to rest, and one speed is left.

    On each side, its sign is read at the nearest place where it is clear of rounding.
    """
    n, count = state.shape
    size = np.where(state == 0, problem.scale, problem.size(state))
    direction, inverse, usable = _bordered(problem, state, parameters, size)
    error = np.nan_to_num(problem.linearise(state, parameters).state_error)
    nearest = np.maximum(_NEAREST, np.max(error / size, axis=0))
    outward, is_open = np.zeros((2, count)), np.zeros((2, count), bool)
    for k, side in enumerate((-1, 1)):
        distance = nearest
        first = state + side * distance * direction * size
        is_open[k] = np.all((first >= problem.lower) & (first <= problem.upper), axis=0)
        while np.any(waiting := usable & is_open[k] & (outward[k] == 0) & (distance < _FURTHEST)):
            trial = state + side * distance * direction * size
            for _ in range(_CORRECTIONS):
                rate, rounding = problem.residual(trial, parameters)
                step = np.einsum("lij,jl->il", inverse, rate / size)
                trial = np.clip(trial - step[:n] * size, problem.lower, problem.upper)
            doubt = np.einsum("lj,jl->l", abs(inverse[:, n]), rounding / size)
            is_clear = waiting & (abs(step[n]) > CLEAR_GROWTH * doubt)
            outward[k, is_clear], distance = side * np.sign(step[n, is_clear]), 4 * distance
    outward = np.where(is_open, outward, outward[::-1])  # at a bound, one side is all there is
    return _combined(outward > 0, outward < 0)


def _bordered(
    problem: Problem, state: States, parameters: Parameters, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The null vector, a matrix from rates to a correction and a speed, and where those exist."""
    n, count = state.shape
    if n == 1:  # which needs no Jacobian
        return np.ones((1, count)), np.tile([[0.0], [1.0]], (count, 1, 1)), np.ones(count, bool)
    matrix, error, _ = jacobians(problem, state, parameters)
    real, _, radius = spectra(matrix, error, problem.eigenvalue_discs)
    usable = np.sum(real >= -radius, axis=0) == 1
    matrix = np.moveaxis(matrix * size / size[:, None], 2, 0)
    rows = abs(matrix).max(axis=2, keepdims=True)
    right = np.linalg.svd(matrix / np.where(rows > 1e-9 * rows.max(1, keepdims=True), rows, np.inf))
    null = right.Vh[:, -1] * (abs(right.Vh[:, -1]) > 1e-9)
    bordered = np.block([[matrix, null[..., None]], [null[:, None], np.zeros((count, 1, 1))]])
    usable &= np.linalg.det(bordered) != 0
    bordered[~usable] = np.eye(n + 1)
    return null.T, np.linalg.inv(bordered)[..., :n], usable


def _combined(leaves: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """From what happens in each direction, along the first axis."""
    both = leaves.any(axis=0) & returns.any(axis=0)
    return np.select(
        [both, leaves.all(axis=0), returns.all(axis=0)], [_REPELS | _ATTRACTS, _REPELS, _ATTRACTS]
    )
