"""Changing from one family of cycles to another, at a period doubling or a branch point.

There the equations have a second null vector: at a doubling, those of the orbit taken twice. The
other family is sought in a plane that lies a little way along it, which the first family does not
meet (Doedel et al. 1991).
"""

from dataclasses import replace

import numpy as np

from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.pseudo_arclength import Step, Zero, unit_vector
from jaxfish.solvers.continuation.periodic.boundary_value import PeriodicProblem, Solution
from jaxfish.solvers.continuation.periodic.cycle import Cycle
from jaxfish.solvers.continuation.periodic.family import End
from jaxfish.solvers.continuation.periodic.repetition import first_turn, repeats
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates

_FIRST_STEP = 2e-3  # in units of the sizes
_NARROWING = 2.5  # each doubling splits the orbit about so many times less than the one before
_NUDGE = 1e-4  # far above the error of a located point, and small enough to be linear
_MOST_INTERVALS = 2048  # for a doubled orbit, whose steps then take about a tenth of a second
_DOUBLED_TOLERANCE = 1e-6  # which saves a third of them, and still locates points to 1e-8
_RARE = 1e-5  # of its usual size, an invader on the first cycle that has it
_ROUGH_STEPS = 6  # of Newton's method, to shape an invader that is guessed to be constant
_TURNING = 1e-7  # a parameter that moves less, in units of its size, may turn by rounding alone
_NEAR_ONE = 0.2  # a multiplier, beside a branch point
_REPEATS = 0.03  # of the amplitude: what interpolation leaves of the split of a doubled orbit
_SHORT_OF = 0.9  # of the way to a junction, where the multiplier is a hundred times nearer to 1
_ASIDE = 1e-4  # of the parameter's size: near a branch point, and clear of its singularity


def first_step(doublings: int) -> float:
    """A step that is short beside the distances between points, after some doublings."""
    return _FIRST_STEP / _NARROWING ** max(doublings - 1, 0)


async def doubled(at: Solution, doublings: int) -> Solution | None:
    """The first cycle of twice the period, given how many doublings came before."""
    problem, node = at
    frame, most = problem.frame, min(2 * problem.most_intervals, _MOST_INTERVALS)
    looser = frame._replace(tolerance=max(frame.tolerance, _DOUBLED_TOLERANCE))
    twice, y = await replace(problem, frame=looser, most_intervals=most).around(
        np.tile(frame.times(node.y), 2), np.tile(frame.orbit(node.y), 2), node.y[-1]
    )

    def odd(vector: np.ndarray) -> np.ndarray:
        orbit = twice.frame.orbit(vector)
        return twice.unknowns(orbit - np.roll(orbit, len(frame.widths), axis=-1), 0, 0)

    twice.shortfall, direction = problem.shortfall, odd(_uneven(twice))
    for _ in range(2):
        direction = odd(await _tangent_beside(twice, y, direction))
    return await _departure(twice, y, direction, first_step(doublings + 1))


async def crossing(at: Solution) -> list[Solution]:
    """The first cycles of the other family through a branch point, on each side of it."""
    problem, node = at
    direction = _uneven(problem)
    for _ in range(3):
        direction = await _tangent_beside(problem, node.y, direction)
        direction = direction - node.tangent * (problem.normal(node.tangent) @ direction)
    sides = [await _departure(problem, node.y, sign * direction, _FIRST_STEP) for sign in (1, -1)]
    return [side for side in sides if side]


async def invaded(at: Solution, invaders: np.ndarray, usual: np.ndarray) -> Solution | None:
    """The first cycle on which some absent states are present, if they come in at this point."""
    problem, node = at
    frame, state = problem.frame, np.where(invaders, usual, node.facts.state)[:, None]
    own = problem.field.coordinates(state, usual[:, None], node.y[-1:, None], frame.axes[:, None])
    coordinates = np.where(invaders[:, None], own[..., 0], frame.coordinates)
    if not Coordinates(*coordinates).logarithmic[invaders].all():
        return None
    orbit: np.ndarray = frame.orbit(node.y).copy()
    orbit[:, invaders] = np.log(_RARE)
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
    problem, gaps = step.equations, (abs(x.facts.multipliers - 1).min() for x in (first, second))
    assert isinstance(problem, PeriodicProblem)
    moves = abs(first.tangent[-1] - second.tangent[-1]) > _TURNING * problem.size[-1]
    is_near = min(gaps) < _NEAR_ONE or repeats(problem.frame, _turning_point(step)[1], 2, _REPEATS)
    return bool(len(first.facts.multipliers) > 1 and moves and is_near)


async def before_junction(step: Step[Cycle]) -> Step[Cycle]:
    """The part of a step that ends just short of it."""
    guess = step.cubic(step.first, step.second)(_SHORT_OF * _turning_point(step)[0])
    node = await step.equations.node_at(guess, step.first.tangent / step.equations.size**2)
    return replace(step, second=node or step.first)


async def junction(step: Step[Cycle]) -> tuple[End, Cycle, Solution | None]:
    """Its kind, its cycle, and a cycle near it on the other family."""
    problem, first, second = step.equations, step.first, step.second
    assert isinstance(problem, PeriodicProblem)
    share, y = _turning_point(step)
    cycle = Cycle(*map(Zero(0, first, second, share, True).blend, first.facts, second.facts))
    is_doubled = repeats(problem.frame, y, 2, _REPEATS)
    beyond = y[-1] + np.sign(first.tangent[-1]) * _ASIDE * problem.size[-1]
    parent = await problem.settled(*first_turn(problem.frame, y, 1 + is_doubled), beyond)
    kind = End.PERIOD_DOUBLING if is_doubled else End.BRANCH_POINT
    return kind, cycle._replace(value=y[-1]), parent


def _turning_point(step: Step[Cycle]) -> tuple[float, np.ndarray]:
    """The share of a step at which the parameter turns back, and the unknowns there."""
    share = step.first.tangent[-1] / (step.first.tangent[-1] - step.second.tangent[-1])
    return share, step.cubic(step.first, step.second)(share)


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
