"""The divergence of B f in the plane, for a given function B.

By the Bendixson-Dulac criterion, a simply connected region in which it keeps one sign holds no
cycle (Perko 2001).
"""

from functools import lru_cache

import jax
import numpy as np

from jaxfish.arrays import Device, Parameters, States
from jaxfish.engine.kernel import Kernel
from jaxfish.errors import JaxfishError
from jaxfish.model.expression import Expression, parse
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import System
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.rounding import with_error
from jaxfish.programs.scalars import EPS, Vector
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.problem import Problem

_SAFETY = 16  # times the rounding bound, since a false sign would be a false counterexample


def read_function(model: Model, text: str) -> Expression:
    if len(model.states) != 2:
        raise JaxfishError(f"a Dulac function needs two states; the model has {len(model.states)}")
    return parse(text, [*model.states, *model.parameters], "the Dulac function")


def dulac_terms(
    problem: Problem, function: Expression, state: States, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two terms of the divergence, as the last three fields of `Terms`."""
    names = problem.model._dynamics.rates.arguments
    kernel = _kernel(problem.system, function, names, problem.device)
    value, bound = kernel(state, parameters, shared=problem.setting()[:2])
    error = _SAFETY * EPS * bound
    return value, value - error, abs(value) + error


@lru_cache(maxsize=32)
def _kernel(system: System, function: Expression, names: tuple[str, ...], device: Device) -> Kernel:
    def scaled(values: Vector) -> Vector:
        factor = function(dict(zip(names, values, strict=True)))
        return [factor * rate for rate in system.rates(values)]

    def diagonal(values: Vector) -> Vector:
        return [row[i] for i, row in enumerate(jacobian(scaled, values, 2))]

    def divergence(point: jax.Array, *setting: jax.Array) -> tuple[Vector, Vector]:
        return with_error(diagonal, [*point, *parameters_of(*setting)], list(abs(point)))[:2]

    return Kernel(divergence, device)
