"""The equations of a curve of bifurcations of cycles.

In two parameters the cycles form a surface, and a curve is where one more condition holds on it.
For LPC, PD and NS a test function of the multipliers vanishes (Kuznetsov 2004). Newton's method
needs only its two slopes along the surface, which differences give. A homoclinic or heteroclinic
orbit is stood in for by a cycle of long period (Doedel et al. 1991). The period is held during a
step, and is then made as long as the accuracy needs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxfish.batch.lockstep import together
from jaxfish.numerics.pseudo_arclength import Node, length_of, unit_vector
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.boundary_value import Found, PeriodicProblem, Solution
from jaxfish.solvers.continuation.periodic.cycle import TESTS, Cycle
from jaxfish.solvers.continuation.periodic.infinite_period import limit_of, lingering
from jaxfish.solvers.continuation.periodic.scaled_field import Field
from jaxfish.solvers.continuation.samples import parameter_size

# The parameters count this much more than on a diagram, since the steps are drawn as the curve.
_FINER = 4
_DIFFERENCE = 1e-6  # in units of the sizes; the tests are good to about 1e-12
_ITERATIONS, _LAST_SHIFT, _LONGEST_SHIFT = 6, 3e-5, 0.3  # the last shift leaves about its square
_STRETCH = 1.15  # the factor by which a period is changed
# The drift is how far the parameters move, in their sizes, when the period grows by a factor of e.
# Their error is about a tenth of it. It is kept below the first of these, and above a hundredth of
# that. Once the orbit has reached all its saddles, a drift below the second is only noise.
_DRIFT, _NOISY_DRIFT = 1e-5, 1e-3
# Of the orbit at a saddle. Where it is tiny, as by a BT point, its drift is so too.
_REACHED, _SLOW, _FAST = 1e-6, 1e-4, 1e-2
_MOST_STRETCHES = 4  # after one step


class CurveCycle(NamedTuple):
    cycle: Cycle
    state: np.ndarray  # a point of the cycle, or the saddle that it tends to
    bounds_stability: bool
    across: np.ndarray  # a second tangent of the surface


@dataclass(frozen=True)
class CycleCurveProblem:
    type: Type
    surface: PeriodicProblem
    across: np.ndarray

    @property
    def size(self) -> np.ndarray:
        return self.surface.size

    @property
    def lower(self) -> np.ndarray:
        return self.surface.lower

    @property
    def upper(self) -> np.ndarray:
        return self.surface.upper

    async def node_at(self, guess: np.ndarray, normal: np.ndarray) -> Node[CurveCycle] | None:
        if self.type in TESTS:
            return await self._with_zero_test(guess, normal)
        found = await self.surface.solve(guess, np.array([normal, _lengthening(self.surface)]))
        limit = await limit_of(self.surface, found.y, found.cycle) if found else None
        if found is None or limit is None or limit.type != self.type:
            return None
        facts = CurveCycle(found.cycle, limit.rests[0].state, limit.attracts, found.tangents[1])
        return Node(found.y, unit_vector(found.tangents[0], self.size), np.zeros(0), facts)

    async def renewed(
        self, node: Node[CurveCycle]
    ) -> tuple["CycleCurveProblem", np.ndarray, np.ndarray]:
        size = np.append(self.size[:-2], _units(node.y[-2:], self.lower, self.upper))
        surface = replace(self.surface, frame=self.surface.frame._replace(size=size))
        tangents = np.array([node.tangent, node.facts.across])
        surface, y, tangents = await surface.remeshed(node.y, tangents)
        if self.type not in TESTS:
            surface, y, tangents = await _long_enough(surface, y, tangents, node.facts.cycle)
        along, across = unit_vector(tangents[0], surface.size), tangents[1]
        across = across - along * (surface.normal(along) @ across)
        return replace(self, surface=surface, across=across), y, along

    async def _with_zero_test(self, y: np.ndarray, normal: np.ndarray) -> Node[CurveCycle] | None:
        normals, test = np.array([normal, self.surface.normal(self.across)]), TESTS.index(self.type)
        for _ in range(_ITERATIONS):
            if (found := await self.surface.solve(y, normals)) is None:
                return None
            along, across = (unit_vector(x, self.size) for x in found.tangents)
            beside = (self.surface.tests_at(found.y + _DIFFERENCE * x) for x in (along, across))
            slopes = (np.array(await together(beside)) - found.tests)[:, test] / _DIFFERENCE
            shift = -found.tests[test] / slopes[1]
            if not abs(shift) < _LONGEST_SHIFT:
                return None
            y = found.y + shift * across
            if abs(shift) < _LAST_SHIFT:
                tangent = unit_vector(along - slopes[0] / slopes[1] * across, self.size)
                facts = self._facts(found, across)
                return Node(y, tangent, np.zeros(0), facts) if facts else None
        return None

    def _facts(self, found: Found, across: np.ndarray) -> CurveCycle | None:
        """None past a resonance, where the pair of an NS curve has become two real multipliers."""
        values = found.cycle.multipliers
        if self.type == Type.NS:
            order = np.argsort(np.where(values.imag == 0, np.inf, abs(abs(values) - 1)))
            if not values[order[0]].imag or abs(abs(values[order[0]]) - 1) > 0.01:
                return None
        else:
            order = np.argsort(abs(values - (1 if self.type == Type.LPC else -1)))
        others = values[order[2 if self.type == Type.NS else 1 :]]
        return CurveCycle(found.cycle, found.cycle.state, bool(np.all(abs(others) < 1)), across)


async def first_node(
    kind: Type, seed: Solution, values: np.ndarray, along: int, field: Field, box: np.ndarray
) -> tuple[CycleCurveProblem, Node[CurveCycle] | None]:
    """From a point of a diagram, which ran `along` one of the two parameters that have `values`."""
    frame, node = seed.problem.frame, seed.node
    empty = PeriodicProblem.over(field, frame.coordinates, frame.axes, box, _units(values, *box))
    surface, y = await empty.around(frame.times(node.y), frame.orbit(node.y), values)
    surface.most_intervals, surface.shortfall = seed.problem.most_intervals, seed.problem.shortfall
    lengthening = frame.widths @ frame.scales(node.tangent)
    across = surface.unknowns(
        frame.orbit(node.tangent), lengthening, np.eye(2)[along] * node.tangent[-1]
    )
    problem = CycleCurveProblem(kind, surface, across)
    return problem, await problem.node_at(y, surface.normal(surface.along(1 - along)))


def _units(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return parameter_size(values, low, high) / _FINER


def _lengthening(surface: PeriodicProblem) -> np.ndarray:
    """The normal that measures the logarithm of the period."""
    normal, shares = np.zeros_like(surface.size), surface.frame.membership @ surface.frame.widths
    normal[-2 - len(shares) : -2] = shares
    return normal


async def _long_enough(
    surface: PeriodicProblem, y: np.ndarray, tangents: np.ndarray, cycle: Cycle
) -> tuple[PeriodicProblem, np.ndarray, np.ndarray]:
    """With a period that is long enough for the accuracy, and not far longer."""
    for _ in range(_MOST_STRETCHES):
        longer = tangents[1] / (_lengthening(surface) @ tangents[1])
        # Only the drift off the curve is an error.
        drift, way = (x[-2:] / surface.size[-2:] for x in (longer, tangents[0]))
        longer = longer - tangents[0] * (drift @ way) / (way @ way)
        error = length_of(longer[-2:], surface.size[-2:])
        speed = max((own for own, _ in lingering(surface, y, cycle)), default=np.inf)
        allowed = _NOISY_DRIFT if speed < _REACHED else _DRIFT
        is_short = error > allowed or speed > _FAST
        if not (is_short or (error < allowed / 100 and speed < _SLOW)):
            break
        onward = np.pad(tangents[0, -2:], (len(y) - 2, 0))  # so that it keeps its place
        normals = np.array([surface.normal(onward), _lengthening(surface)])
        guess = y + np.log(_STRETCH) * (longer if is_short else -longer)
        if (found := await surface.solve(guess, normals)) is None:
            break
        cycle, (surface, y, tangents) = found.cycle, await surface.remeshed(*found[:2])
    return surface, y, tangents
