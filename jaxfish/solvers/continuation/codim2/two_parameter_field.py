"""A model over two parameters, with its first and second derivatives at one point."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.grid import Grid
from jaxfish.engine.kernel import Kernel
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import ALMOST_ZERO, System
from jaxfish.numerics.pencil import Linearised
from jaxfish.programs.switches import Switches
from jaxfish.solvers.continuation.samples import parameter_size
from jaxfish.solvers.kinds.discrete import Discrete
from jaxfish.solvers.kinds.ode import Ode
from jaxfish.solvers.problem import Problem
from jaxfish.values import Interval


class Jet(NamedTuple):
    """The derivatives are in the states and then the two parameters."""

    rates: np.ndarray
    first: np.ndarray
    second: np.ndarray
    switching: np.ndarray  # for each corner of the field
    normals: np.ndarray


class TwoParameterField:
    """A *place* is the state followed by the two parameters."""

    def __init__(self, model: Model, box: Mapping[str, Interval], device: Device) -> None:
        self.names, self.box = list(box), np.array(list(box.values())).T
        self.problem = Problem(model, Grid(dict(zip(box, self.box.T, strict=True))), device)
        self._indices = indices = tuple(map(self.problem.index_of, box))
        self._kernel = _jet_kernel(self.problem.system, self.problem.corners, indices, device)
        self.problem.modes = self.problem.kind.count_modes(whole=True)
        self._defaults = self.problem.setting()[:1]

    def jet(self, place: np.ndarray, sides: np.ndarray | None = None) -> Jet:
        """`sides` holds the field to one side of each corner, so that it is smooth."""
        place = place + ALMOST_ZERO * np.append(self.absent(place), [0, 0])
        sides = np.zeros(len(self.problem.corners)) if sides is None else sides
        arrays = self._kernel(np.append(place, sides)[:, None], shared=self._defaults)
        (values, first, second), n = (x[..., 0] for x in arrays), self.problem.n
        return Jet(values[:n], first[:n], second, values[n:], first[n:])

    def period(self, place: np.ndarray) -> float:
        """Of a map or a seasonal model, and else 1. A frequency times this is a *turn*."""
        kind = self.problem.kind
        return (
            kind.periods(self.problem, place[-2:, None])[0] if isinstance(kind, Discrete) else 1.0
        )

    def characteristic(self, place: np.ndarray, turn: float) -> tuple[np.ndarray, np.ndarray]:
        """The characteristic matrix on the imaginary axis, and its derivatives in both."""
        place = place + ALMOST_ZERO * np.append(self.absent(place), [0, 0])
        kernel = _characteristic_kernel(self.problem.kind, self._indices, self.problem.device)
        parts = kernel(np.append(place, turn)[:, None], shared=self._defaults)
        matrix, slopes = (x[0, ..., 0] + 1j * x[1, ..., 0] for x in parts)
        return matrix, slopes

    def corner_distances(self, place: np.ndarray, floor: np.ndarray) -> np.ndarray:
        """In units of the sizes."""
        jet, size = self.jet(place), self.size(place, floor)
        slopes = np.where(np.append(self.absent(place), [False] * 2), 0, jet.normals * size)
        return np.nan_to_num(abs(jet.switching) / np.linalg.norm(slopes, axis=1), nan=np.inf)

    def absent(self, place: np.ndarray) -> np.ndarray:
        return self.problem.zero_bounded[:, 0] & (place[:-2] == 0)

    def size(self, place: np.ndarray, floor: np.ndarray) -> np.ndarray:
        return np.append(abs(place[:-2]) + floor, parameter_size(place[-2:], *self.box))


@lru_cache(maxsize=32)
def _characteristic_kernel(kind: Ode, indices: tuple[int, ...], device: Device) -> Kernel:
    def matrix(defaults: jax.Array, arguments: jax.Array) -> tuple[jax.Array, jax.Array]:
        parameters = list(defaults)
        *state, parameters[indices[0]], parameters[indices[1]], turn = arguments
        linear = Linearised(*map(jnp.array, kind.linearised(state, parameters)))
        frequency = turn / linear.lags[0] if kind.is_discrete else turn
        return (kind.terms.on_imaginary_axis(linear, frequency),) * 2

    def with_slopes(arguments: jax.Array, defaults: jax.Array) -> tuple[jax.Array, jax.Array]:
        slopes, value = jax.jacfwd(partial(matrix, defaults), has_aux=True)(arguments)
        return value, slopes

    return Kernel(with_slopes, device)


@lru_cache(maxsize=32)
def _jet_kernel(
    system: System, corners: Switches, indices: tuple[int, ...], device: Device
) -> Kernel:
    def jet(arguments: jax.Array, defaults: jax.Array) -> tuple[jax.Array, ...]:
        n = len(system.bounds)
        place, sides = arguments[: n + 2], dict(enumerate(arguments[n + 2 :]))

        def values(place: jax.Array) -> jax.Array:
            state, parameters = list(place[:-2]), list(defaults)
            parameters[indices[0]], parameters[indices[1]] = place[-2:]
            if not sides:
                return jnp.stack(system.field(state, parameters))
            rates, switching = corners.piece(state, parameters, sides)
            return jnp.stack([*rates, *switching])

        functions = (values, jax.jacfwd(values), jax.jacfwd(jax.jacfwd(lambda y: values(y)[:n])))
        return tuple(function(place) for function in functions)

    return Kernel(jet, device)
