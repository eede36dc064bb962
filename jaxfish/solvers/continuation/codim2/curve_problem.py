"""The equations of a curve of bifurcations, and its tests for points of codimension two.

The unknowns are the present states, the two parameters, and then those of the condition. The
quadratic coefficient of a fold vanishes at a cusp, and the first Lyapunov coefficient at a
generalised Hopf point. A further eigenvalue on the imaginary axis marks a Bogdanov-Takens,
zero-Hopf or double Hopf point (Kuznetsov 2004).
"""

from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from jaxfish.numerics.pseudo_arclength import Node, corrected
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.codim2.defining_systems import (
    Condition,
    CriticalRoot,
    Crossing,
    Flip,
    ImaginaryPair,
    Local,
    OnCorner,
    ZeroEigenvalue,
    other_eigenvalues,
)
from jaxfish.solvers.continuation.codim2.two_parameter_field import Jet, TwoParameterField
from jaxfish.solvers.continuation.normal_form import hopf_normal_forms
from jaxfish.solvers.equilibria.classify import classify

_STATE_STRIDE, _VECTOR_STRIDE = 3.0, 100.0  # they may change this much faster than a parameter
# Of a state's size. The curve ends here, before it meets the smaller face.
_ON_THE_BOUNDARY = 1e-7
# Of its terms. A test that is smaller is taken for zero, so that it has no sign to change.
_ROUNDING = 1e-11
# Its equations are singular where a pair turns real. The parameters are off by the square of this.
_LEAST_TURN = 1e-3
_NEUTRAL = 1e-3  # a double zero is found only to the square root of the error of the point


class Kind(Enum):
    FOLD = auto()
    INVASION = auto()
    CROSSING = auto()
    HOPF = auto()
    CORNER_FOLD = auto()
    CORNER_HOPF = auto()
    DELAYED_HOPF = auto()
    FLIP = auto()
    TORUS = auto()

    @property
    def type(self) -> Type:
        return _TYPES.get(self, Type.BP)


_TYPES = {
    **dict.fromkeys((Kind.FOLD, Kind.CORNER_FOLD), Type.LP),
    **dict.fromkeys((Kind.HOPF, Kind.CORNER_HOPF, Kind.DELAYED_HOPF), Type.HB),
    Kind.FLIP: Type.PD,
    Kind.TORUS: Type.NS,
}
_WITH_TURN = (Kind.DELAYED_HOPF, Kind.TORUS)


class Seed(NamedTuple):
    kind: Kind
    place: np.ndarray
    frequency: float
    block: np.ndarray  # the states whose Jacobian has the critical eigenvalues
    floor: np.ndarray  # of the sizes of the states
    across: np.ndarray  # a direction of the parameters in which the curve was crossed
    surface: int | None = None  # the corner that the curve lies on


class CurvePoint(NamedTuple):
    """A point of a curve."""

    place: np.ndarray
    frequency: float
    lyapunov: float
    others: np.ndarray  # the eigenvalues that are tested, by falling real part
    bounds_stability: bool  # all but the critical eigenvalues decay
    force: float  # of a Crossing


class CurveProblem:
    """On one smooth piece of the field: `sides` has a sign for each of its corners."""

    def __init__(
        self,
        plane: TwoParameterField,
        seed: Seed,
        place: np.ndarray,
        frequency: float,
        across: np.ndarray,
        left: np.ndarray | None = None,
        sides: np.ndarray | None = None,
    ) -> None:
        self.plane, self.seed, self._across = plane, seed, across
        if sides is None:
            sides = np.sign(plane.jet(place).switching) if len(plane.problem.corners) else place[:0]
        self.sides = np.where(np.arange(len(sides)) == seed.surface, 1.0, sides)
        self._present = ~plane.absent(seed.place)
        self._moving = np.append(self._present, [True, True])
        self._count = self._moving.sum()
        self._units = plane.size(place, seed.floor)
        self._pace = frequency + 0.3 * seed.frequency if seed.kind == Kind.HOPF else 1.0
        jet = self._scaled(place)
        block = jet.first[:, :-2][np.ix_(seed.block, seed.block)]
        self._balance = _balancing(block) if seed.kind == Kind.HOPF else np.ones_like(block)

        local = self._local(jet, place)
        self._left = _left_null(local.matrix, left)
        self._condition: Condition
        if seed.surface is not None:
            self._condition = OnCorner(seed.surface)
        elif seed.kind == Kind.HOPF:
            self._condition = ImaginaryPair(local, (frequency / self._pace) ** 2)
        elif seed.kind in _WITH_TURN:
            self._condition = CriticalRoot(local, frequency * plane.period(place))
        elif seed.kind == Kind.FLIP:
            self._condition = Flip(local)
        elif seed.kind == Kind.CROSSING:
            self._condition = Crossing(local, across)
        else:
            self._condition = ZeroEigenvalue(local)
        self.start = np.append(place[self._moving], self._condition.start)
        self.size, self.lower, self.upper = self._box()

    def place(self, y: np.ndarray) -> np.ndarray:
        place = np.zeros(len(self._moving))
        place[self._moving] = y[: self._count]
        return place

    async def node_at(self, guess: np.ndarray, normal: np.ndarray) -> Node[CurvePoint] | None:
        return corrected(lambda y: self.newton(y, normal), self.examine, guess, self.size)

    def newton(self, y: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix, residual = self._linearised(y)
        matrix = np.vstack([matrix, normal]) * self.size
        sides = np.column_stack([np.append(residual, 0), np.eye(len(y))[-1]])
        weights = 1 / abs(matrix).max(axis=1, keepdims=True)
        step, tangent = np.linalg.solve(matrix * weights, sides * weights).T * self.size
        return step, tangent

    def normal_at_start(self) -> np.ndarray:
        matrix = self._linearised(self.start)[0] * self.size
        return np.linalg.svd(matrix / abs(matrix).max(axis=1, keepdims=True)).Vh[-1] / self.size

    def examine(self, y: np.ndarray) -> tuple[np.ndarray, CurvePoint]:
        """The last tests are the switching functions of the corners."""
        jet = self._scaled(self.place(y))
        smooth = self._smooth if self.plane.problem.kind.is_flow else self._by_spectrum
        tests, curve_point = (smooth if self.seed.surface is None else self._cornered)(y, jet)
        is_own = np.arange(len(self.sides)) == self.seed.surface
        return np.append(tests, np.where(is_own, 1, jet.switching)), curve_point

    def past_corner(
        self, curve_point: CurvePoint, surfaces: np.ndarray
    ) -> tuple["CurveProblem", np.ndarray]:
        """The equations on the other side of some surfaces, and a normal that points there."""
        sides = np.where(surfaces, -self.sides, self.sides)
        other = CurveProblem(
            self.plane,
            self.seed,
            curve_point.place,
            curve_point.frequency,
            self._across,
            self._left,
            sides,
        )
        normal = (sides[:, None] * self.plane.jet(curve_point.place).normals)[surfaces][0][
            self._moving
        ]
        normal = np.pad(normal, (0, len(other.start) - len(normal)))
        return other, normal / np.linalg.norm(normal * other.size)

    def neutral_modes(self, place: np.ndarray) -> int:
        """How many eigenvalues of the whole Jacobian have no real part, by LAPACK."""
        if not self.plane.problem.kind.is_flow:
            return int(np.sum(abs(self._growth(place)) <= _NEUTRAL**2))
        matrix = np.nan_to_num(self._scaled(place).first[:, :-2], posinf=0, neginf=0)
        return int(np.sum(abs(np.linalg.eigvals(matrix).real) <= _NEUTRAL * abs(matrix).max()))

    def _cornered(self, y: np.ndarray, jet: Jet) -> tuple[np.ndarray, CurvePoint]:
        """The curve lasts while the determinants, or the real parts, keep their signs each side."""
        place, own = self.place(y), np.ix_(self.seed.block, self.seed.block)
        below = np.where(np.arange(len(self.sides)) == self.seed.surface, -1.0, self.sides)
        matrices = np.nan_to_num([x.first[:, :-2] for x in (jet, self._scaled(place, below))])
        real = np.sort(np.linalg.eigvals(matrices).real)
        tests = real.ravel()
        if self.seed.kind == Kind.CORNER_FOLD:
            tests = np.linalg.det([matrix[own] for matrix in matrices])
        return tests, CurvePoint(
            place, np.nan, np.nan, np.zeros(0), bool(real[:, -1].min() < 0), 0.0
        )

    def _smooth(self, y: np.ndarray, jet: Jet) -> tuple[np.ndarray, CurvePoint]:
        """The tests are the normal form's coefficient, then the other eigenvalues' real parts."""
        place, own, kind = self.place(y), y[self._count :], self.seed.kind
        apart = np.ix_(~self.seed.block, ~self.seed.block)
        local = self._local(jet, place)
        inner = other_eigenvalues(local.matrix, self._condition.critical(local, own))
        everything = np.append(inner, np.linalg.eigvals(jet.first[apart]))
        others = {Kind.FOLD: inner, Kind.HOPF: everything}.get(kind, inner[:0])
        others = others[np.argsort(-others.real)]
        real = others.real * (abs(others.real) > _ROUNDING * abs(local.matrix).max()) * self._pace

        frequency, lyapunov = (
            self._oscillation(place, own[-1]) if kind == Kind.HOPF else (np.nan, np.nan)
        )
        coefficient = self._quadratic(local, own) if kind == Kind.FOLD else lyapunov * frequency
        force = own[-1] / abs(jet.first).max() if kind == Kind.CROSSING else 0.0
        curve_point = CurvePoint(
            place, frequency, lyapunov, others, bool(np.all(everything.real < 0)), force
        )
        # The last test never changes sign, and only slows the steps before a BT point.
        return np.array([coefficient, *real, frequency**2]), curve_point

    def _by_spectrum(self, y: np.ndarray, jet: Jet) -> tuple[np.ndarray, CurvePoint]:
        """For a model that is no ODE. Only a cusp and a generalised Hopf point are tested for."""
        place, own, kind = self.place(y), y[self._count :], self.seed.kind
        frequency, lyapunov, coefficient = self._frequency(y), np.nan, np.nan
        if frequency > 0:
            lyapunov = self._lyapunov(place, frequency)
            coefficient = lyapunov * frequency if kind == Kind.DELAYED_HOPF else np.nan
        elif kind == Kind.FOLD:
            coefficient = self._quadratic(self._local(jet, place), own)
        force = own[-1] / abs(jet.first).max() if kind == Kind.CROSSING else 0.0
        decaying = self._growth(place) < -(_NEUTRAL**2)
        is_boundary = bool(np.sum(~decaying) <= 1 + (kind in _WITH_TURN))
        return np.array([coefficient]), CurvePoint(
            place, frequency, lyapunov, np.zeros(0), is_boundary, force
        )

    def _growth(self, place: np.ndarray) -> np.ndarray:
        """The real parts of the exponents, on the scale of the level at which they are cut off."""
        real = classify(self.plane.problem, place[:-2, None], place[-2:, None], on_branch=True)[
            0
        ].real
        return real[:, 0] / max(-real.min(), 1e-3 / self.plane.period(place))

    def _frequency(self, y: np.ndarray) -> float:
        if self.seed.kind == Kind.HOPF:
            return self._pace * np.sqrt(y[-1])
        turn = (
            y[-1]
            if self.seed.kind in _WITH_TURN
            else np.pi
            if self.seed.kind == Kind.FLIP
            else np.nan
        )
        return turn / self.plane.period(self.place(y))

    async def renewed(
        self, node: Node[CurvePoint]
    ) -> tuple["CurveProblem", np.ndarray, np.ndarray]:
        y, tangent = node.y, node.tangent
        place, motion = self.place(y), self.place(tangent) / self._units
        frequency = self._frequency(y)
        across = np.array([-motion[-1], motion[-2]]) / np.linalg.norm(motion[-2:])
        following = CurveProblem(
            self.plane, self.seed, place, frequency, across, self._left, self.sides
        )
        normal = tangent / self.size**2 * (np.arange(len(y)) < self._count)
        return following, following.start, following.newton(following.start, normal)[1]

    def _box(self) -> np.ndarray:
        """The size, the lower bound and the upper bound of each unknown."""
        problem, (low, high) = self.plane.problem, self.plane.box
        boundaries = _ON_THE_BOUNDARY * np.minimum(self.seed.place[:-2], self.seed.floor)
        lower = np.where(problem.zero_bounded[:, 0], boundaries, problem.lower[:, 0])
        states = [_STATE_STRIDE * self._units[:-2], lower, problem.upper[:, 0]]
        own = np.tile([[_VECTOR_STRIDE], [-np.inf], [np.inf]], len(self._condition.start))
        if self.seed.kind == Kind.HOPF:  # the frequency squared
            own[:2, -1] = 2 * _STATE_STRIDE, 0
        elif self.seed.kind == Kind.TORUS:
            own[:, -1] = _STATE_STRIDE, _LEAST_TURN, np.pi - _LEAST_TURN
        elif self.seed.kind == Kind.DELAYED_HOPF:
            turn, first = self._condition.start[-1], self.seed.frequency
            own[:2, -1] = _STATE_STRIDE * (turn + 0.3 * first), _LEAST_TURN * first
        return np.hstack([np.hstack([states, [self._units[-2:], low, high]])[:, self._moving], own])

    def _quadratic(self, local: Local, vector: np.ndarray) -> float:
        """The coefficient of a fold, or zero if its terms cancel."""
        left = _left_null(local.matrix, self._left)
        terms = np.einsum("i,ijk,j,k->ijk", left, local.bending[..., :-2], vector, vector)
        return 0.0 if abs(terms.sum()) <= _ROUNDING * abs(terms).sum() else terms.sum()

    def _oscillation(self, place: np.ndarray, square: float) -> tuple[float, float]:
        """The frequency and the Lyapunov coefficient."""
        if square <= _ROUNDING:
            return 0.0, np.nan
        frequency = self._pace * np.sqrt(square)
        return frequency, self._lyapunov(place, frequency)

    def _lyapunov(self, place: np.ndarray, frequency: float) -> float:
        state, parameters, size = place[:-2, None], place[-2:, None], self._units[:-2, None]
        return hopf_normal_forms(
            self.plane.problem, state, parameters, np.array([frequency]), size
        ).lyapunov[0]

    def _scaled(self, place: np.ndarray, sides: np.ndarray | None = None) -> Jet:
        sides = self.sides if sides is None else sides
        rates, first, second, switching, normals = self.plane.jet(place, sides)
        unit, rate = self._units, self._units[:-2] * self._pace
        return Jet(
            rates / rate,
            first * unit / rate[:, None],
            second * np.outer(unit, unit) / rate[:, None, None],
            switching,
            normals * unit,
        )

    def _characteristic(self, place: np.ndarray, turn: float) -> tuple[np.ndarray, np.ndarray]:
        matrix, slopes = self.plane.characteristic(place, turn)
        block, unit = (
            np.ix_(self.seed.block, self.seed.block),
            self._units[:-2] / self._units[:-2, None],
        )
        slopes = slopes * unit[..., None] * np.append(self._units, 1)
        return (matrix * unit)[block], slopes[block][..., np.append(self._moving, True)]

    def _local(self, jet: Jet, place: np.ndarray) -> Local:
        first, second = jet.first[self.seed.block], jet.second[self.seed.block][..., self._moving]
        return Local(
            first[:, :-2][:, self.seed.block] * self._balance,
            second[:, :-2][:, self.seed.block] * self._balance[..., None],
            first[:, -2:],
            second[:, -2:],
            jet.switching,
            jet.normals[:, self._moving],
            partial(self._characteristic, place),
        )

    def _linearised(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, present, jet = y[self._count :], self._present, self._scaled(self.place(y))
        rows = self._condition.rows(self._local(jet, self.place(y)), own)
        rates, forces = jet.rates[present], np.zeros((present.sum(), len(own)))
        if isinstance(self._condition, Crossing):
            rates, forces[:, -1] = rates + own[-1] * self._condition.left, self._condition.left
        by_place = np.vstack([jet.first[present][:, self._moving], rows.by_place])
        matrix = np.hstack([by_place / self._units[self._moving], np.vstack([forces, rows.by_own])])
        return matrix, np.append(rates, rows.residual)


def _balancing(matrix: np.ndarray) -> np.ndarray:
    """Factors that even a matrix out: a stiff oscillation swings its states very unequally."""
    couplings = np.nan_to_num(matrix) * (1 - np.eye(len(matrix)))
    _, (scales, _) = matrix_balance(couplings, permute=False, separate=True)
    return scales / scales[:, None]


def _left_null(matrix: np.ndarray, like: np.ndarray | None) -> np.ndarray:
    """Its sign carries over from point to point, or a cusp could not be told from a flip."""
    vector = np.linalg.svd(matrix).U[:, -1]
    return vector if like is None or vector @ like > 0 else -vector
