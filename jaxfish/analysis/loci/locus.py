"""The equations of a curve of bifurcations, and its tests for points of codimension two.

The unknowns are the present states, the two parameters, and then those of the condition.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from jaxfish.analysis.bifurcation import Type
from jaxfish.analysis.diagrams.lyapunov import hopf_points
from jaxfish.analysis.loci.conditions import (
    Condition,
    Crossing,
    ImaginaryPair,
    Local,
    ZeroEigenvalue,
    other_eigenvalues,
)
from jaxfish.analysis.loci.plane import Jet, Plane

_STATE_STRIDE, _VECTOR_STRIDE = 3.0, 100.0  # they may change this much faster than a parameter
_ON_THE_WALL = 1e-7
_ROUNDING = 1e-11


class Kind(Enum):
    FOLD = auto()
    INVASION = auto()
    CROSSING = auto()
    HOPF = auto()

    @property
    def type(self) -> Type:
        return {Kind.FOLD: Type.LP, Kind.HOPF: Type.HB}.get(self, Type.BP)


class Seed(NamedTuple):
    kind: Kind
    place: np.ndarray
    frequency: float
    block: np.ndarray  # the states whose Jacobian has the critical eigenvalues
    floor: np.ndarray  # of the sizes of the states
    across: np.ndarray  # a direction of the parameters in which the curve was crossed


class Spot(NamedTuple):
    """A point of a curve."""

    place: np.ndarray
    frequency: float
    lyapunov: float
    others: np.ndarray  # the eigenvalues that are tested, by falling real part
    bounds_stability: bool  # all but the critical eigenvalues decay
    force: float  # of a Crossing


class Locus:
    def __init__(
        self,
        plane: Plane,
        seed: Seed,
        place: np.ndarray,
        frequency: float,
        across: np.ndarray,
        left: np.ndarray | None = None,
    ) -> None:
        self.plane, self.seed, self._absent = plane, seed, plane.absent(seed.place)
        self._moving, self._units = (
            np.append(~self._absent, [True, True]),
            plane.size(place, seed.floor),
        )
        self._block = seed.block
        self._pace = frequency + 0.3 * seed.frequency if seed.kind == Kind.HOPF else 1.0
        jet, self._balance = self._scaled(place), np.ones((self._block.sum(),) * 2)
        if seed.kind == Kind.HOPF:  # a stiff oscillation swings its states very unequally
            matrix = np.nan_to_num(self._local(jet).matrix)
            _, (scales, _) = matrix_balance(
                matrix * (1 - np.eye(len(matrix))), False, separate=True
            )
            self._balance = scales / scales[:, None]
        local = self._local(jet)
        self._condition: Condition = (
            ImaginaryPair(local, (frequency / self._pace) ** 2)
            if seed.kind == Kind.HOPF
            else Crossing(local, across)
            if seed.kind == Kind.CROSSING
            else ZeroEigenvalue(local)
        )
        self._left = _left_null(local.matrix, left)
        self.start, self._count = (
            np.append(place[self._moving], self._condition.start),
            self._moving.sum(),
        )

        problem, own = plane.problem, np.full(len(self._condition.start), np.inf)
        walls = np.where(
            problem.walled[:, 0],
            _ON_THE_WALL * np.minimum(seed.place[:-2], seed.floor),
            problem.lower[:, 0],
        )
        self.lower = np.append(np.append(walls, plane.box[0])[self._moving], -own)
        self.upper = np.append(np.append(problem.upper, plane.box[1])[self._moving], own)
        strides = np.append(_STATE_STRIDE * self._units[:-2], self._units[-2:])
        self.size = np.append(strides[self._moving], np.full(len(own), _VECTOR_STRIDE))
        if seed.kind == Kind.HOPF:
            self.lower[-1], self.size[-1] = 0, 2 * _STATE_STRIDE

    def place(self, y: np.ndarray) -> np.ndarray:
        place = np.zeros(len(self._moving))
        place[self._moving] = y[: self._count]
        return place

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

    def examine(self, y: np.ndarray) -> tuple[np.ndarray, Spot]:
        """The tests are the normal form's coefficient, then the other eigenvalues' real parts."""
        place, own, kind = self.place(y), y[self._count :], self.seed.kind
        jet = self._scaled(place)
        local, apart = self._local(jet), np.ix_(~self._block, ~self._block)
        inner = other_eigenvalues(local.matrix, self._condition.critical(local, own))
        everything = np.append(inner, np.linalg.eigvals(jet.first[apart]))
        others = {Kind.FOLD: inner, Kind.HOPF: everything}.get(kind, inner[:0])
        others = others[np.argsort(-others.real)]
        frequency = lyapunov = coefficient = approach = np.nan
        if kind == Kind.FOLD:
            terms = np.einsum(
                "i,ijk,j,k->ijk",
                _left_null(local.matrix, self._left),
                local.bending[..., :-2],
                own,
                own,
            )
            coefficient = terms.sum() * (abs(terms.sum()) > _ROUNDING * abs(terms).sum())
        elif kind == Kind.HOPF:
            frequency, approach = (
                self._pace * np.sqrt(max(own[-1], 0)),
                abs(own[-1]) * self._pace**2,
            )
            if own[-1] > _ROUNDING:
                arguments = (place[:-2], place[-2:], np.array(frequency), self._units[:-2])
                lyapunov = hopf_points(
                    self.plane.problem, *(x[..., None] for x in arguments)
                ).lyapunov[0]
            coefficient = lyapunov * frequency
        real = others.real * (abs(others.real) > _ROUNDING * abs(local.matrix).max()) * self._pace
        spot = Spot(
            place,
            frequency,
            lyapunov,
            others,
            bool(np.all(everything.real < 0)),
            own[-1] / abs(jet.first).max() * (kind == Kind.CROSSING),
        )
        # The last test never changes sign, and only slows the steps before a BT point.
        return np.concatenate([[coefficient], real, [approach]]), spot

    def renewed(self, y: np.ndarray, tangent: np.ndarray) -> tuple["Locus", np.ndarray, np.ndarray]:
        place, motion = self.place(y), self.place(tangent) / self._units
        frequency = self._pace * np.sqrt(y[-1]) if self.seed.kind == Kind.HOPF else np.nan
        across = np.array([-motion[-1], motion[-2]]) / np.linalg.norm(motion[-2:])
        following = Locus(self.plane, self.seed, place, frequency, across, self._left)
        normal = tangent / self.size**2 * (np.arange(len(y)) < self._count)
        return following, following.start, following.newton(following.start, normal)[1]

    def _scaled(self, place: np.ndarray) -> Jet:
        rates, first, second = self.plane.jet(place)
        unit, rate = self._units, self._units[:-2] * self._pace
        return Jet(
            rates / rate,
            first * unit / rate[:, None],
            second * np.outer(unit, unit) / rate[:, None, None],
        )

    def _local(self, jet: Jet) -> Local:
        first, second = jet.first[self._block], jet.second[self._block][..., self._moving]
        return Local(
            first[:, :-2][:, self._block] * self._balance,
            second[:, :-2][:, self._block] * self._balance[..., None],
            first[:, -2:],
            second[:, -2:],
        )

    def _linearised(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, present, jet = y[self._count :], ~self._absent, self._scaled(self.place(y))
        rows = self._condition.rows(self._local(jet), own)
        rates, forces = jet.rates[present], np.zeros((present.sum(), len(own)))
        if isinstance(self._condition, Crossing):
            rates, forces[:, -1] = rates + own[-1] * self._condition.left, self._condition.left
        by_place = (
            np.vstack([jet.first[present][:, self._moving], rows.by_place])
            / self._units[self._moving]
        )
        return np.hstack([by_place, np.vstack([forces, rows.by_own])]), np.append(
            rates, rows.residual
        )


def _left_null(matrix: np.ndarray, like: np.ndarray | None) -> np.ndarray:
    """Its sign carries over from point to point, or a cusp could not be told from a flip."""
    vector = np.linalg.svd(matrix).U[:, -1]
    return vector if like is None or vector @ like > 0 else -vector
