"""Points on branches of equilibria: finding them, measuring between them, and their spectra."""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices, Mask, Parameters, States
from jaxfish.batch.lists import picked
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.numerics.stability import UNRESOLVED, Trait
from jaxfish.solvers.continuation.kernels import corrector_kernel
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.codes import stability_of
from jaxfish.solvers.equilibria.nonhyperbolic import attraction
from jaxfish.solvers.equilibria.sweep import Sweep

# Of a state's typical size. It is added to the size, so that steps do not dwindle near zero.
_FLOOR = 0.2
_ON_THE_BOUNDARY = 3e-6  # of the floor; nearer, a rate that cancels is lost in rounding
_STABILITY = np.array([stability_of(Trait(k), on_line=False) for k in range(Trait.UNKNOWN)])


class Samples(NamedTuple):
    """A list, along the last axis of every array."""

    cell: np.ndarray
    face: np.ndarray
    point: np.ndarray  # the state, then the parameter
    tangent: np.ndarray  # of any length, and either sign

    def pick(self, which: Indices | Mask) -> "Samples":
        return picked(self, which)


class Spectra(NamedTuple):
    """By falling real part. Those that cannot be told from zero come last, as minus infinity."""

    real: np.ndarray
    frequency: np.ndarray
    stable: np.ndarray
    unresolved: np.ndarray  # where the roots could not be found, so that a crossing may be missed


class Continuation:
    """Distances are relative, so that nothing depends on the units of a state or the parameter."""

    longest_step = 0.35  # in units of the sizes; a longer one could land on a neighbouring branch

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.problem, self.faces = sweep, sweep.problem, sweep.root_table.faces
        self.low, self.high = sweep.samples[[0, -1]]
        self._kernel = corrector_kernel(self.problem.system, sweep.index, self.problem.device)
        self._absent = np.array([[*self.faces.flags(k), False] for k in range(len(self.faces))]).T
        self._zero_bounded = np.append(self.problem.zero_bounded, False)[:, None]
        self.floor = _FLOOR * _typical_sizes(sweep)
        self.problem.modes = self.problem.kind.modes_on_branches(self.problem, sweep.every_root)

    def absent(self, samples: Samples) -> np.ndarray:
        return self._absent.take(samples.face, axis=1)

    def overshoots(self, here: Samples, there: Samples) -> np.ndarray:
        """Whether a step has passed the end of its branch, as a doubled orbit's may."""
        return np.zeros(len(here.cell), bool)

    def boundaries(self, samples: Samples) -> np.ndarray:
        """For each state that cannot be negative, the value at which it has all but vanished."""
        return _ON_THE_BOUNDARY * self.floor.take(samples.cell, axis=1) * self.problem.zero_bounded

    def size(self, samples: Samples) -> np.ndarray:
        size = abs(samples.point)
        size[:-1] += self.floor.take(samples.cell, axis=1)
        size[-1] = parameter_size(samples.point[-1], self.low, self.high)
        return size

    def corrected(
        self, guess: Samples, normal: np.ndarray, size: np.ndarray, steps: int
    ) -> tuple[Samples, np.ndarray]:
        """The points in the planes through the guesses, and which of them were found."""
        absent = self.absent(guess)
        precision = np.where(self._zero_bounded, abs(guess.point) * ~absent, size)
        point, tangent, converged = self._kernel(
            guess.point + ALMOST_ZERO * absent,
            normal,
            precision,
            self.sweep.parameters(guess.cell, guess.point[-1]),
            shared=(*self.problem.setting(), np.int32(steps)),
        )
        return guess._replace(point=point * ~absent, tangent=tangent), converged

    def between(
        self, first: Samples, second: Samples, share: float | np.ndarray
    ) -> tuple[Samples, np.ndarray]:
        """Points part of the way along short segments, from a cubic's guess."""
        size, chord = self.size(first), second.point - first.point
        normal = chord / size**2
        reach = np.sum(chord * normal, axis=0)
        bends = [
            end.tangent * (reach / np.sum(end.tangent * normal, axis=0)) - chord
            for end in (first, second)
        ]
        guess = first.point + share * (
            chord + (1 - share) * ((1 - share) * bends[0] - share * bends[1])
        )
        found, converged = self.corrected(
            first._replace(point=guess), normal / np.sqrt(reach), size, steps=3
        )
        return found, converged & (
            np.sum(((found.point - guess) / size) ** 2, axis=0) < 0.1 * reach
        )

    def distance(self, first: Samples, second: Samples) -> np.ndarray:
        return length((second.point - first.point) / self.size(first))

    def classify(
        self, face: int, state: States, parameters: Parameters
    ) -> tuple[Discs, np.ndarray]:
        discs, traits = classify(self.problem, state, parameters, on_branch=True)
        if (unsure := np.flatnonzero(np.isnan(_STABILITY[traits]))).size:
            own = state[:, unsure], parameters[:, unsure], traits[unsure]
            traits[unsure] |= attraction(self.problem, self.faces, face, *own)
        return discs, traits

    def spectra(self, samples: Samples) -> Spectra:
        real, frequency = np.empty((2, self.problem.modes, len(samples.cell)))
        stable, unresolved = np.empty(len(samples.cell)), np.empty(len(samples.cell), bool)
        for face in np.flatnonzero(np.bincount(samples.face)).tolist():
            lanes = np.flatnonzero(samples.face == face)
            point = samples.point.take(lanes, axis=1)
            state, parameters = point[:-1], self.sweep.parameters(samples.cell[lanes], point[-1])
            discs, traits = self.classify(face, state, parameters)
            verdict, unresolved[lanes] = _STABILITY[traits], traits & UNRESOLVED == UNRESOLVED
            parts = np.where(abs(discs.real) <= discs.radius, -np.inf, discs.real)
            turning = abs(discs.imaginary) * (abs(discs.imaginary) > discs.radius)
            real[:, lanes], frequency[:, lanes], stable[lanes] = *_falling(parts, turning), verdict
        return Spectra(real, frequency, stable, unresolved)


def parameter_size(
    value: np.ndarray, low: float | np.ndarray, high: float | np.ndarray
) -> np.ndarray:
    """The width of its range, or less near zero, where a wide range has its detail."""
    return np.minimum(high - low, 10 * abs(value) + (low <= 0) * (high - low) / 20)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def _falling(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(-keys, axis=0)
    return np.take_along_axis(keys, order, 0), np.take_along_axis(values, order, 0)


def _typical_sizes(sweep: Sweep) -> np.ndarray:
    """(states, cells): the geometric mean over the equilibria, leaving out zeros and rounding."""
    shape = (len(sweep.root_table.slots), sweep.problem.n, sweep.size, len(sweep.samples))
    sizes = abs(sweep.root_table.state.reshape(shape))
    counts = sizes > 1e-9 * sweep.problem.floor[..., None]
    mean = np.log(np.where(counts, sizes, 1)).sum(axis=(0, 3)) / counts.sum(axis=(0, 3))
    return np.where(np.isnan(mean), sweep.problem.scale, np.exp(mean))
