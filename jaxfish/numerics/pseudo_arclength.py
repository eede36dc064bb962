"""Pseudo-arclength continuation of one curve, and the zeros of test functions along it.

Each step predicts along the tangent and corrects by Newton's method in the normal plane (Allgower
and Georg 2003). A change of sign of a test function is narrowed by regula falsi.

The steps are coroutines, so that the equations may answer for many curves at once.
"""

import math
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy  # its parts load on first use

_Facts = TypeVar("_Facts", covariant=True)

NEWTON_STEPS = 9  # if the corrector needs more, a shorter step is cheaper
# A correction, in units of the sizes. What it leaves is about its square.
_CONVERGED = 1e-7
_NOISE = 1e-5  # corrections that stop shrinking below this are rounding, and are accepted
# A step, in units of the sizes. A few doublings or halvings find the right one.
_FIRST = 0.05
_INTERPOLABLE = 1e-10  # the product of a zero's distances from the ends of its bracket
_NARROWINGS = 12  # of a bracket round a value; each squares the error, so three are usual
_SAME_POINT = 1e-10  # in units of the sizes


class Equations(Protocol[_Facts]):
    """One fewer than the unknowns. They may refer to the point at which a step begins."""

    @property
    def lower(self) -> np.ndarray:
        """Of the last unknowns. The others have no bounds."""

    @property
    def upper(self) -> np.ndarray: ...

    @property
    def size(self) -> np.ndarray:
        """Distances are Euclidean in these units."""

    async def node_at(self, guess: np.ndarray, normal: np.ndarray) -> "Node[_Facts] | None":
        """The point in the plane through a guess. Its tangent points along the normal."""

    async def renewed(
        self, node: "Node[Any]"
    ) -> tuple["Equations[_Facts]", np.ndarray, np.ndarray]:
        """The equations for a step from a node, and its point and tangent in their terms."""


@dataclass(frozen=True)
class Node(Generic[_Facts]):
    y: np.ndarray
    tangent: np.ndarray
    tests: np.ndarray  # NaN where one cannot be trusted
    facts: _Facts


class StepLimits(NamedTuple):
    longest: float
    turn: float  # radians in a step
    shortest: float = 1e-6  # near the accuracy of the points, so less would have no direction
    # The least that a falling test may shorten a step to, or its zero is never passed.
    before_a_zero: float = 0.004


@dataclass(frozen=True)
class Zero(Generic[_Facts]):
    """A test function vanishes this `share` of the way between two near nodes."""

    test: int
    first: Node[_Facts]
    second: Node[_Facts]
    share: float
    refined: bool

    def blend(self, first: Any, second: Any) -> Any:
        return first + self.share * (second - first)

    @property
    def nearer(self) -> Node[_Facts]:
        return self.first if self.share < 0.5 else self.second


@dataclass(frozen=True)
class Step(Generic[_Facts]):
    equations: Equations[_Facts]
    first: Node[_Facts]
    second: Node[_Facts]
    landed: int | None  # the unknown that has reached its bound

    async def zeros(self) -> list[Zero[_Facts]]:
        """In order along the curve. A pole is no zero."""
        products = (self.first.tests * self.second.tests).tolist()
        found = [zero for k, x in enumerate(products) if x < 0 and (zero := await self._zero(k))]
        return sorted(found, key=lambda zero: self.distance(self.first, zero.nearer))

    async def at(self, unknown: int, value: float) -> Node[_Facts] | None:
        """The point of this step at which an unknown has a value.

        It is sought along the step, since beside a fold the unknown itself would not fix it.
        """
        first, second, last = self.first, self.second, None
        normal = (second.y - first.y) / self.equations.size**2
        for _ in range(_NARROWINGS):
            cubic = self.cubic(first, second)
            try:
                guess = cubic(
                    scipy.optimize.brentq(
                        lambda x, f=cubic: f(x)[unknown] - value, 0, 1, xtol=1e-13
                    )
                )
            except ValueError:  # the value is an end of the bracket, to rounding
                return last
            if last and length_of(guess - last.y, self.equations.size) < _SAME_POINT:
                return last
            if (last := await self.equations.node_at(guess, normal)) is None:
                return None
            is_short = (last.y[unknown] - value) * (first.y[unknown] - value) > 0
            first, second = (last, second) if is_short else (first, last)
        return last

    def distance(self, first: Node[_Facts], second: Node[_Facts]) -> float:
        return length_of(second.y - first.y, self.equations.size)

    def cubic(self, first: Node[_Facts], second: Node[_Facts]) -> Callable[[float], np.ndarray]:
        """From 0 to 1, with both ends' tangents."""
        chord, length = second.y - first.y, self.distance(first, second)
        leaving, arriving = length * first.tangent - chord, length * second.tangent - chord
        return lambda x: first.y + x * (chord + (1 - x) * ((1 - x) * leaving - x * arriving))

    async def _zero(self, test: int) -> Zero[_Facts] | None:
        """Regula falsi, aiming a little past each root so that both ends close in."""
        first, second = self.first, self.second
        for count in range(40):
            near, far, width = first.tests[test], second.tests[test], self.distance(first, second)
            share = float(near / (near - far))
            if width**2 * share * (1 - share) < _INTERPOLABLE:
                break
            past = max(min(share, 1 - share) * min(0.3, width), min(0.3, 1e-6 / width))
            aim = 0.5 if count % 4 == 3 else share + (past if share < 0.5 else -past)
            normal = (second.y - first.y) / self.equations.size**2 / width
            middle = await self.equations.node_at(self.cubic(first, second)(aim), normal)
            if middle is None or np.isnan(middle.tests[test]):
                break
            first, second = (middle, second) if middle.tests[test] * near > 0 else (first, middle)
        least = min(abs(near), abs(far))
        outer = abs(np.array([self.first.tests[test], self.second.tests[test]]))
        refined = (
            width**2 * share * (1 - share) < 100 * _INTERPOLABLE and least < 0.01 * outer.max()
        )
        return Zero(test, first, second, share, bool(refined)) if least <= outer.min() else None


def length_of(vector: np.ndarray, size: np.ndarray) -> float:
    scaled = vector / size
    return math.sqrt(scaled.dot(scaled))


def unit_vector(vector: np.ndarray, size: np.ndarray) -> np.ndarray:
    return vector / length_of(vector, size)


def has_converged(length: Any, before: Any) -> Any:
    """Given the lengths of Newton's last two steps, as numbers or as arrays."""
    return (length < _CONVERGED) | (before / 2 < length) & (length < _NOISE)


def may_converge(length: Any, before: Any) -> Any:
    return (length < 2 * before) & (length < 1)


def corrected(
    newton: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    examine: Callable[[np.ndarray], tuple[np.ndarray, _Facts]],
    guess: np.ndarray,
    size: np.ndarray,
) -> Node[_Facts] | None:
    """`newton` gives the step to subtract and a tangent, and `examine` the tests and the facts.

    Either may refuse a point with a `LinAlgError`.
    """
    y, before = guess, np.inf
    with suppress(np.linalg.LinAlgError):
        for _ in range(NEWTON_STEPS):
            step, tangent = newton(y)
            y, length = y - step, length_of(step, size)
            if has_converged(length, before):
                return Node(y, unit_vector(tangent, size), *examine(y))
            if not may_converge(length, before):
                break
            before = length
    return None


async def follow(
    equations: Equations[_Facts], here: Node[_Facts], limits: StepLimits, step: float = _FIRST
) -> AsyncIterator[Step[_Facts]]:
    """Steps along the tangent, until one lands on a bound or none can be made."""
    while step > limits.shortest:
        size, (room, side, bound) = equations.size, _nearest_bound(equations, here)
        if room <= 0:
            return
        guess, normal, landed = here.y + step * here.tangent, here.tangent / size**2, None
        if room <= 1.2 * step:
            step, landed, normal = room, side, np.zeros_like(size)
            guess = here.y + step * here.tangent
            guess[side], normal[side] = bound, np.sign(here.tangent[side]) / size[side]

        there = await equations.node_at(guess, normal)
        turn = np.inf if there is None else _turn(here, there, guess, step, size)
        if there is None or turn > 2 * limits.turn or _outside(equations, there.y):
            step *= 0.4
            continue
        yield Step(equations, here, there, landed)
        if landed is not None:
            return
        # A test that is heading for zero is approached slowly, or a dip could be stepped over.
        pairs = zip(here.tests.tolist(), there.tests.tolist(), strict=True)
        ahead = min(
            (b / (a - b) for a, b in pairs if a * b > 0 and abs(b) < abs(a)), default=np.inf
        )
        step = min(
            step * min(max(limits.turn / turn, 0.5), 1.7),
            max(1.5 * ahead * step, limits.before_a_zero),
            limits.longest,
        )
        equations, y, tangent = await equations.renewed(there)
        here = Node(y, unit_vector(tangent, equations.size), there.tests, there.facts)


def _nearest_bound(equations: Equations[Any], node: Node[Any]) -> tuple[float, int, float]:
    """How far ahead it is, which unknown meets it, and its value."""
    first, nearest = len(node.y) - len(equations.lower), (np.inf, 0, np.nan)
    for k in range(first, len(node.y)):
        if speed := node.tangent[k]:
            bound = (equations.upper if speed > 0 else equations.lower)[k - first]
            if (room := (bound - node.y[k]) / speed) < nearest[0]:
                nearest = (room, k, bound)
    return nearest


def _turn(
    here: Node[Any], there: Node[Any], guess: np.ndarray, step: float, size: np.ndarray
) -> float:
    """The angle between the tangents, or what the correction suggests if that is more."""
    drift = length_of(there.y - guess, size)
    return max(length_of(there.tangent - here.tangent, size), (drift - _NOISE) / step, 1e-9)


def _outside(equations: Equations[Any], y: np.ndarray) -> bool:
    last = slice(-len(equations.lower), None)
    columns = (
        x.tolist() for x in (y[last], equations.size[last], equations.lower, equations.upper)
    )
    return any(
        value < low - 1e-12 * size or value > high + 1e-12 * size
        for value, size, low, high in zip(*columns, strict=True)
    )
