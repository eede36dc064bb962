"""Pseudo-arclength continuation of one curve, and the zeros of test functions along it.

Each step predicts along the tangent and corrects by Newton's method in the normal plane (Allgower
and Georg 2003). A change of sign of a test function is narrowed by regula falsi.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy.optimize import brentq

_Facts = TypeVar("_Facts", covariant=True)

_NEWTON_STEPS = 9  # if the corrector needs more, a shorter step is cheaper
# A correction, in units of the sizes. What it leaves is about its square.
_CONVERGED = 1e-7
_NOISE = 1e-5  # corrections that stop shrinking below this are rounding, and are accepted
# A step, in units of the sizes. A few doublings or halvings find the right one.
_FIRST = 0.05
_SHORTEST = 1e-6  # near the accuracy of the points, so a shorter step would have no direction
# The least that a falling test may shorten a step to, or its zero is never passed.
_BEFORE_A_ZERO = 0.004
_INTERPOLABLE = 1e-10  # the product of a zero's distances from the ends of its bracket


class Equations(Protocol[_Facts]):
    """One fewer than the unknowns. They may refer to the point at which a step begins."""

    size: np.ndarray  # distances are Euclidean in these units
    lower: np.ndarray
    upper: np.ndarray

    def newton(self, y: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step to subtract, which is orthogonal to `normal`, and a tangent that is not."""

    def examine(self, y: np.ndarray) -> tuple[np.ndarray, _Facts]:
        """The test functions, NaN where one cannot be trusted, and whatever else is wanted.

        Like `newton`, it refuses a point with a `LinAlgError`.
        """

    def renewed(self, y: np.ndarray, tangent: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        """The equations for a step from here, and the point and tangent in their terms."""


@dataclass(frozen=True)
class Node(Generic[_Facts]):
    y: np.ndarray
    tangent: np.ndarray
    tests: np.ndarray
    facts: _Facts


class StepLimits(NamedTuple):
    longest: float
    turn: float  # radians in a step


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

    def zeros(self) -> list[Zero[_Facts]]:
        """In order along the curve. A pole is no zero."""
        changing = np.flatnonzero(self.first.tests * self.second.tests < 0)
        found = [zero for test in changing if (zero := self._zero(int(test)))]
        return sorted(found, key=lambda zero: self.distance(self.first, zero.nearer))

    def at(self, unknown: int, value: float) -> Node[_Facts] | None:
        """The point of this step at which an unknown has a value."""
        normal = (self.second.y - self.first.y) / self.equations.size**2

        def node(share: float) -> Node[_Facts]:
            guess = self._guess(self.first, self.second, share)
            if (found := node_at(self.equations, guess, normal)) is None:
                raise np.linalg.LinAlgError("the step cannot be followed")
            return found

        # Along the step, since beside a fold the unknown itself would not fix the point.
        try:
            return node(brentq(lambda share: node(share).y[unknown] - value, 0, 1, xtol=1e-10))
        except (np.linalg.LinAlgError, ValueError):
            return None

    def distance(self, first: Node[_Facts], second: Node[_Facts]) -> float:
        return float(np.linalg.norm((second.y - first.y) / self.equations.size))

    def _guess(self, first: Node[_Facts], second: Node[_Facts], share: float) -> np.ndarray:
        """On the cubic that has both ends' tangents."""
        chord, length = second.y - first.y, self.distance(first, second)
        bend = (1 - share) * (length * first.tangent - chord) - share * (
            length * second.tangent - chord
        )
        return first.y + share * (chord + (1 - share) * bend)

    def _zero(self, test: int) -> Zero[_Facts] | None:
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
            middle = node_at(self.equations, self._guess(first, second, aim), normal)
            if middle is None or np.isnan(middle.tests[test]):
                break
            first, second = (middle, second) if middle.tests[test] * near > 0 else (first, middle)
        least = min(abs(near), abs(far))
        outer = abs(np.array([self.first.tests[test], self.second.tests[test]]))
        refined = (
            width**2 * share * (1 - share) < 100 * _INTERPOLABLE and least < 0.01 * outer.max()
        )
        return Zero(test, first, second, share, bool(refined)) if least <= outer.min() else None


def node_at(
    equations: Equations[_Facts], guess: np.ndarray, normal: np.ndarray
) -> Node[_Facts] | None:
    """The point of the curve in the plane through a guess. The tangent points along the normal."""
    y, before = guess, np.inf
    with suppress(np.linalg.LinAlgError):
        for _ in range(_NEWTON_STEPS):
            step, tangent = equations.newton(y, normal)
            y, length = y - step, float(np.linalg.norm(step / equations.size))
            if length < _CONVERGED or before / 2 < length < _NOISE:
                tangent = tangent / np.linalg.norm(tangent / equations.size)
                return Node(y, tangent, *equations.examine(y))
            if not length < min(2 * before, 1):
                break
            before = length
    return None


def follow(
    equations: Equations[_Facts], here: Node[_Facts], limits: StepLimits
) -> Iterator[Step[_Facts]]:
    """Steps along the tangent, until one lands on a bound or none can be made."""
    step = _FIRST
    while step > _SHORTEST:
        size = equations.size
        target = np.where(here.tangent > 0, equations.upper, equations.lower)
        room = np.where(here.tangent == 0, np.inf, (target - here.y) / here.tangent)
        side = int(room.argmin())
        if room[side] <= 0:
            return
        guess, normal, landed = here.y + step * here.tangent, here.tangent / size**2, None
        if room[side] <= 1.2 * step:
            step, landed, normal = room[side], side, np.zeros_like(size)
            guess = here.y + step * here.tangent
            guess[side], normal[side] = target[side], np.sign(here.tangent[side]) / size[side]

        there = node_at(equations, guess, normal)
        turn = np.inf if there is None else _turn(here, there, guess, step, size)
        if there is None or turn > 2 * limits.turn or _outside(equations, there.y):
            step *= 0.4
            continue
        yield Step(equations, here, there, landed)
        if landed is not None:
            return
        # A test that is heading for zero is approached slowly, or a dip could be stepped over.
        ahead = np.fmin.reduce(
            np.where(
                abs(there.tests) < abs(here.tests), there.tests / (here.tests - there.tests), np.inf
            ),
            where=here.tests * there.tests > 0,
            initial=np.inf,
        )
        step = min(
            step * np.clip(limits.turn / turn, 0.5, 1.7),
            max(1.5 * ahead * step, _BEFORE_A_ZERO),
            limits.longest,
        )
        equations, y, tangent = equations.renewed(there.y, there.tangent)
        here = Node(y, tangent / np.linalg.norm(tangent / equations.size), there.tests, there.facts)


def _turn(
    here: Node[Any], there: Node[Any], guess: np.ndarray, step: float, size: np.ndarray
) -> float:
    """The angle between the tangents, or what the correction suggests if that is more."""
    drift = np.linalg.norm((there.y - guess) / size)
    return float(
        max(np.linalg.norm((there.tangent - here.tangent) / size), (drift - _NOISE) / step, 1e-9)
    )


def _outside(equations: Equations[Any], y: np.ndarray) -> bool:
    slack = 1e-12 * equations.size
    return bool(np.any((y < equations.lower - slack) | (y > equations.upper + slack)))
