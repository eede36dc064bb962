"""Changing from one family of cycles to another, at a period doubling or a branch point.

There the equations have a second null vector: at a doubling, those of the orbit taken twice. The
other family is sought in a plane that lies a little way along it, which the first family does not
meet (Doedel et al. 1991).
"""

from dataclasses import replace

import numpy as np

from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.pseudo_arclength import Step, unit_vector
from jaxfish.solvers.continuation.periodic.boundary_value import PeriodicProblem, Solution
from jaxfish.solvers.continuation.periodic.cycle import Cycle
from jaxfish.solvers.continuation.periodic.family import End
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates

# In units of the sizes. Each doubling splits the orbit about three times less than the one before.
FIRST_STEP, _NARROWING = 2e-3, 2.5
_NUDGE = 1e-4  # far above the error of a located point, and small enough to be linear
_MOST_INTERVALS = 2048  # for a doubled orbit, whose steps then take about a tenth of a second
_RARE = 1e-5  # of its usual size, an invader on the first cycle that has it
_ROUGH_STEPS = 6  # of Newton's method, to shape an invader that is guessed to be constant
_TURNING = 1e-7  # a parameter that moves less, in units of its size, may turn by rounding alone
_NEAR_ONE = 0.2  # a multiplier, at both ends of a step through a branch point
_ASIDE = 1e-4  # of the parameter's size: near a branch point, and clear of its singularity


async def doubled(at: Solution, doublings: int) -> Solution | None:
    """The first cycle of twice the period, given how many doublings came before."""
    problem, node = at
    frame, most = problem.frame, min(2 * problem.most_intervals, _MOST_INTERVALS)
    twice, y = await replace(problem, most_intervals=most).around(
        np.tile(frame.times(node.y), 2), np.tile(frame.orbit(node.y), 2), node.y[-1]
    )

    def odd(vector: np.ndarray) -> np.ndarray:
        orbit = twice.frame.orbit(vector)
        return twice.unknowns(orbit - np.roll(orbit, len(frame.widths), axis=-1), 0, 0)

    twice.shortfall, direction = problem.shortfall, odd(_uneven(twice))
    for _ in range(2):
        direction = odd(await _tangent_beside(twice, y, direction))
    return await _departure(twice, y, direction, FIRST_STEP / _NARROWING**doublings)


async def crossing(at: Solution) -> list[Solution]:
    """The first cycles of the other family through a branch point, on each side of it."""
    problem, node = at
    direction = _uneven(problem)
    for _ in range(3):
        direction = await _tangent_beside(problem, node.y, direction)
        direction = direction - node.tangent * (problem.normal(node.tangent) @ direction)
    sides = [await _departure(problem, node.y, sign * direction, FIRST_STEP) for sign in (1, -1)]
    return [side for side in sides if side]


async def invaded(at: Solution, invaders: np.ndarray, usual: np.ndarray) -> Solution | None:
    """The first cycle on which some absent states are present, if they come in at this point."""
    problem, node = at
    frame, state = problem.frame, np.where(invaders, usual, node.facts.state)[:, None]
    own = problem.field.coordinates(state, usual[:, None], node.y[-1:, None], frame.axes[:, None])
    coordinates = np.where(invaders[:, None], own[..., 0], frame.coordinates)
    if not Coordinates(*coordinates).logarithmic[invaders].all():
        return None
    orbit = np.where(invaders[:, None], np.log(_RARE), frame.orbit(node.y))
    larger = replace(problem, frame=frame._replace(coordinates=coordinates))
    larger, y = await larger.around(frame.times(node.y), orbit, node.y[-1])
    normal = larger.normal(larger.unknowns(0 * orbit + invaders[:, None], 0, 0))
    for _ in range(_ROUGH_STEPS):
        y, tangents = await larger.newton(y, normal[None])
    if not (np.isfinite(y).all() and abs(y[-1] - node.y[-1]) < 1e-2 * problem.size[-1]):
        return None
    larger, y, tangents = await larger.remeshed(y, tangents)
    found = await larger.node_at(y, larger.normal(tangents[0]))
    return Solution(larger, found) if found else None


def passes_junction(step: Step[Cycle]) -> bool:
    """Whether the family touches another, and would go on as its own image or shifted copy.

    The parameter then turns back, while a multiplier reaches 1 and does not cross it.
    """
    first, second = step.first, step.second
    if first.tangent[-1] * second.tangent[-1] >= 0 or not first.tests[0] * second.tests[0] > 0:
        return False
    moves = abs(first.tangent[-1] - second.tangent[-1]) > _TURNING * step.equations.size[-1]
    gaps = (abs(node.facts.multipliers - 1).min() for node in (first, second))
    return bool(len(first.facts.multipliers) > 1 and moves and max(gaps) < _NEAR_ONE)


async def junction(step: Step[Cycle]) -> tuple[End, Cycle, Solution | None]:
    """Its kind, its cycle, and a cycle near it on the other family."""
    problem, first, second = step.equations, step.first, step.second
    assert isinstance(problem, PeriodicProblem)
    share = first.tangent[-1] / (first.tangent[-1] - second.tangent[-1])
    y = step.cubic(first, second)(share)
    cycle = Cycle(*(a + share * (b - a) for a, b in zip(first.facts, second.facts, strict=True)))
    is_doubled = problem.repeats(y, 2, within=0.02)
    beyond = y[-1] + np.sign(first.tangent[-1]) * _ASIDE * problem.size[-1]
    parent = await problem.settled(*problem.first_part(y, 1 + is_doubled), beyond)
    kind = End.PERIOD_DOUBLING if is_doubled else End.BRANCH_POINT
    return kind, cycle._replace(value=y[-1]), parent


def _uneven(problem: PeriodicProblem) -> np.ndarray:
    """A direction that no symmetry keeps to, and that leaves absent states alone."""
    size, times = problem.frame.orbit(problem.size), node_times(problem.frame.widths)[:, None]
    phases = np.sqrt(np.arange(2, size.shape[1] + 2))[:, None]
    waves = sum(np.sin(2 * np.pi * k * times + k * k * phases) / (k + 1) for k in range(8))
    shape = waves * size * np.sqrt(problem.frame.widths) * problem.coordinates.present
    return problem.unknowns(shape, 0, 0)


async def _tangent_beside(
    problem: PeriodicProblem, y: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """A little way off a branch point the tangent is a mixture of its two null vectors."""
    beside = y + _NUDGE * unit_vector(direction, problem.size)
    return (await problem.newton(beside, problem.normal(direction)[None]))[1][0]


async def _departure(
    problem: PeriodicProblem, y: np.ndarray, direction: np.ndarray, step: float
) -> Solution | None:
    for length in (step, 5 * step, step / 5):
        guess = y + length * unit_vector(direction, problem.size)
        node = await problem.node_at(guess, problem.normal(direction))
        if node and abs(node.facts.multipliers - 1).min() < _NEAR_ONE:
            return Solution(problem, node)
    return None
