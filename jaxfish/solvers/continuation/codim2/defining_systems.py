"""The defining systems of a fold, a branch point, a Hopf point and their like for maps.

Each adds the critical eigenvectors to f = 0 as further unknowns (Kuznetsov 2004). It is built at
one point, whose eigenvectors normalise them, and all is in units of that point's sizes and time
scale.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import null_space


class Local(NamedTuple):
    """For a block of the Jacobian. The last index runs over the present states and parameters."""

    matrix: np.ndarray
    bending: np.ndarray  # the derivative of the matrix
    pushes: np.ndarray  # the rates' derivatives in the two parameters
    push_bending: np.ndarray
    switching: np.ndarray
    normals: np.ndarray
    # From a turn: the characteristic matrix, and its derivatives with the turn's as the last.
    characteristic: Callable[[float], tuple[np.ndarray, np.ndarray]]


class Rows(NamedTuple):
    residual: np.ndarray
    by_place: np.ndarray
    by_own: np.ndarray


class Condition(Protocol):
    start: np.ndarray  # its unknowns at the point

    def rows(self, local: Local, own: np.ndarray) -> Rows: ...

    def critical(self, local: Local, own: np.ndarray) -> np.ndarray:
        """Rows that span the space of the critical eigenvalues."""


class ZeroEigenvalue:
    """J v = 0. In the block of absent states it is a transcritical point, and else a fold."""

    def __init__(self, local: Local) -> None:
        self.start = np.linalg.svd(local.matrix).Vh[-1]

    def rows(self, local: Local, own: np.ndarray) -> Rows:
        return Rows(
            np.append(local.matrix @ own, self.start @ own - 1),
            np.pad(own @ local.bending, [(0, 1), (0, 0)]),
            np.vstack([local.matrix, self.start]),
        )

    def critical(self, local: Local, own: np.ndarray) -> np.ndarray:
        return own[None]


class Crossing:
    """Two branches cross: w J = 0, and w f_p = 0 for a move `across` the curve.

    That is one equation too many, so the last unknown is a force along w, which stays zero.
    """

    def __init__(self, local: Local, across: np.ndarray) -> None:
        self.left, self._across = np.linalg.svd(local.matrix).U[:, -1], across
        self.start = np.append(self.left, 0)

    def rows(self, local: Local, own: np.ndarray) -> Rows:
        w = own[:-1]
        columns = np.column_stack([local.matrix, local.pushes @ self._across])
        bending = np.concatenate([local.bending, (self._across @ local.push_bending)[:, None]], 1)
        return Rows(
            np.append(w @ columns, self.left @ w - 1),
            np.pad(np.tensordot(w, bending, 1), [(0, 1), (0, 0)]),
            np.pad(np.vstack([columns.T, self.left]), [(0, 0), (0, 1)]),
        )

    def critical(self, local: Local, own: np.ndarray) -> np.ndarray:
        return np.linalg.svd(local.matrix).Vh[-1:]


class ImaginaryPair:
    """J v = w and J w = -k v, where k is the frequency squared. It is regular at k = 0 too."""

    def __init__(self, local: Local, square: float) -> None:
        n = len(local.matrix)
        pencil = np.block([[local.matrix, -np.eye(n)], [square * np.eye(n), local.matrix]])
        plane = np.linalg.svd(np.linalg.svd(pencil).Vh[-2:, :n], full_matrices=False).Vh
        # The direction that J stretches most is never the eigenvector of a double zero.
        self._frame = np.linalg.svd(local.matrix @ plane.T).Vh @ plane
        self.start = np.concatenate([self._frame[0], local.matrix @ self._frame[0], [square]])

    def rows(self, local: Local, own: np.ndarray) -> Rows:
        (v, w), square, matrix = np.split(own[:-1], 2), own[-1], local.matrix
        identity, n = np.eye(len(v)), len(v)
        return Rows(
            np.concatenate([matrix @ v - w, matrix @ w + square * v, self._frame @ v - [1, 0]]),
            np.pad(np.vstack([v @ local.bending, w @ local.bending]), [(0, 2), (0, 0)]),
            np.block(
                [
                    [matrix, -identity, np.zeros((n, 1))],
                    [square * identity, matrix, v[:, None]],
                    [self._frame, np.zeros((2, n + 1))],
                ]
            ),
        )

    def critical(self, local: Local, own: np.ndarray) -> np.ndarray:
        return own[:-1].reshape(2, -1)


class Flip(ZeroEigenvalue):
    """A multiplier of -1, so that DP - I has the eigenvalue -2."""

    def __init__(self, local: Local) -> None:
        self._shift = 2 * np.eye(len(local.matrix))
        super().__init__(local._replace(matrix=local.matrix + self._shift))

    def rows(self, local: Local, own: np.ndarray) -> Rows:
        return super().rows(local._replace(matrix=local.matrix + self._shift), own)


class CriticalRoot:
    """The characteristic matrix has a complex null vector. The last unknown is the turn."""

    def __init__(self, local: Local, turn: float) -> None:
        self._frame = np.linalg.svd(local.characteristic(turn)[0]).Vh[-1]
        self.start = np.concatenate([self._frame.real, -self._frame.imag, [turn]])

    def rows(self, local: Local, own: np.ndarray) -> Rows:
        matrix, slopes = local.characteristic(own[-1])
        vector = np.array([1, 1j]) @ own[:-1].reshape(2, -1)
        moved, by_vector = (
            np.pad(vector @ slopes, [(0, 1), (0, 0)]),
            np.vstack([matrix, self._frame]),
        )
        residual = np.append(matrix @ vector, self._frame @ vector - 1)
        rows = residual, moved[:, :-1], np.hstack([by_vector, 1j * by_vector, moved[:, -1:]])
        return Rows(*(np.concatenate([x.real, x.imag]) for x in rows))

    def critical(self, local: Local, own: np.ndarray) -> np.ndarray:
        return own[:-1].reshape(2, -1)


class OnCorner:
    """The equilibrium lies on a corner of the field, where its eigenvalues jump."""

    def __init__(self, surface: int) -> None:
        self.start, self._rows = np.zeros(0), [surface]

    def rows(self, local: Local, own: np.ndarray) -> Rows:
        return Rows(local.switching[self._rows], local.normals[self._rows], np.zeros((1, 0)))

    def critical(self, local: Local, own: np.ndarray) -> np.ndarray:
        return np.zeros((0, len(local.matrix)))


def other_eigenvalues(matrix: np.ndarray, critical: np.ndarray) -> np.ndarray:
    """Those that remain when an invariant space is taken out, which is exact at a double zero."""
    rest = null_space(critical / np.linalg.norm(critical, axis=1, keepdims=True))
    return np.linalg.eigvals(rest.T @ matrix @ rest)
