"""A model over two parameters, with its first and second derivatives at one point."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.analysis.diagrams.samples import parameter_size
from jaxfish.analysis.steady.problem import Problem
from jaxfish.batch.grid import Grid
from jaxfish.batch.kernel import Kernel
from jaxfish.model.model import Model
from jaxfish.numerics.local import ALMOST_ZERO, System


class Jet(NamedTuple):
    """The derivatives are in the states and then the two parameters."""

    rates: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Plane:
    """A *place* is the state followed by the two parameters."""

    def __init__(self, model: Model, box: dict[str, tuple[float, float]], device: Any) -> None:
        self.names, self.box = list(box), np.array(list(box.values())).T
        self.problem = Problem(
            model, Grid(dict(zip(box, self.box.T, strict=True))), device, continuing=True
        )
        indices = tuple(list(model.parameters).index(name) for name in box)
        self._kernel = _jet_kernel(self.problem.system, indices, device)
        self._defaults = self.problem.setting()[:1]

    def jet(self, place: np.ndarray) -> Jet:
        place = place + ALMOST_ZERO * np.append(self.absent(place), [0, 0])
        return Jet(*(x[..., 0] for x in self._kernel(1, place[:, None], shared=self._defaults)))

    def absent(self, place: np.ndarray) -> np.ndarray:
        return self.problem.walled[:, 0] & (place[:-2] == 0)

    def size(self, place: np.ndarray, floor: np.ndarray) -> np.ndarray:
        return np.append(abs(place[:-2]) + floor, parameter_size(place[-2:], *self.box))


@lru_cache(maxsize=32)
def _jet_kernel(system: System, indices: tuple[int, ...], device: Any) -> Kernel:
    def jet(places: jax.Array, defaults: jax.Array) -> tuple[jax.Array, ...]:
        def rates(place: jax.Array) -> jax.Array:
            parameters = list(defaults)
            parameters[indices[0]], parameters[indices[1]] = place[-2:]
            return jnp.stack(system.field(list(place[:-2]), parameters))

        functions = (rates, jax.jacfwd(rates), jax.jacfwd(jax.jacfwd(rates)))
        return tuple(function(places[:, 0])[..., None] for function in functions)

    return Kernel(jet, device)
