"""Where bifurcations lie, as a differentiable function of the other parameters.

Points that `branches` has found are carried to other values by Newton's method on the rates and the
real part of the critical eigenvalue. The implicit function theorem gives the derivative, from one
more step at the solution (Griewank and Walther 2008).
"""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.pencil import Linearised
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.diagram import compute_diagram, continuation_for
from jaxfish.solvers.continuation.samples import Samples
from jaxfish.solvers.differentiable.inputs import (
    ModelStructure,
    Values,
    inputs_of,
    untraced,
    with_totals,
)
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.solvers.kinds.ode import Ode
from jaxfish.values import Interval, interval

_STEPS_A_STAGE = 6  # if Newton's method needs more, a shorter stage is cheaper
_MAX_STAGES = 100  # which bounds the loop for a point that is being lost
# Of the way. A point that cannot move so far has ceased to exist.
_SHORTEST_STAGE = 1e-4
# Of the sizes. The further step that gives the derivative squares it.
_CONVERGED = 1e-8


class KnownBifurcations(NamedTuple):
    """Known bifurcations, each with the parameters at which it was found, as rows."""

    point: Any  # the state, then the parameter
    parameters: Any
    size: Any
    frequency: Any  # zero for a real eigenvalue
    is_crossing: Any  # a branch point, where the Jacobian of these equations may be singular


def bifurcation_points(
    model: Model,
    values: Values = None,
    *,
    along: Mapping[str, Interval],
    conserved: bool | str = True,
) -> jax.Array:
    """Where the bifurcations along one parameter lie, as a differentiable function of the others.

    The points are those that `branches` finds at the model's own values. Each is followed from
    there to `values`, so a point that exists only at `values` is not found.

    It works under `jax.jit`, `jax.vmap` and `jax.grad` (first derivatives only), and needs float64.

    Args:
        model: A model of any kind that has steady states.
        values: Parameters and initial values to override, by name. Each is a scalar.
        along: One parameter and the two ends of its range.
        conserved: Hold a total that the model conserves at its initial value, as `scan` does.

    Returns:
        The value of that parameter at each point. A point that is lost on the way is NaN, and so
        is its derivative.

    Example:
        >>> import jax, jaxfish as jf
        >>> def field(u, p):
        ...     return {"x": p.r * u.x * (1 - u.x) - p.E * u.x}
        >>> model = jf.Model(field, {"x": 0.5}, {"r": 1.0, "E": 0.0})
        >>> with jax.enable_x64(True):  # the stock dies out where E = r
        ...     print(f"{jf.bifurcation_points(model, {'r': 1.5}, along={'E': (0, 2)})[0]:.3f}")
        1.500
    """
    inputs = inputs_of("bifurcation_points", model, values)
    if not isinstance(along, Mapping) or len(along) != 1:
        raise JaxfishError("along must be one parameter and its range, as in {'tau': (0, 12)}")
    ((name, ends),) = along.items()
    check_sweepable(model, name, Grid({}))
    structure = ModelStructure.of(model := with_totals(model, [name, *(values or ())], conserved))
    known = untraced(partial(known_bifurcations, model, name, interval(ends, name), (), None))
    places = carried(structure, list(model.parameters).index(name), known, inputs)
    return places + jnp.where(jnp.isnan(places), jnp.nan, 0.0) * sum(inputs)


@lru_cache(maxsize=32)
def known_bifurcations(
    model: Model,
    name: str,
    ends: tuple[float, float],
    axes: tuple[tuple[str, tuple[float, ...]], ...],
    device: Device,
) -> KnownBifurcations:
    """In every cell of the ascending `axes`."""
    cells = Grid({axis: np.array(values) for axis, values in axes})
    with Executor(device, progress=False) as executor, np.errstate(all="ignore"):
        continuation = continuation_for(model, cells, name, ends, executor)
        points = compute_diagram(continuation).points
    values = dict(continuation.problem.model.parameters) | cells.values(points.cell)
    parameters = np.array([np.broadcast_to(x, points.cell.shape) for x in values.values()])
    size = continuation.size(Samples(points.cell, points.cell, points.point, points.point))
    return KnownBifurcations(
        points.point.T,
        parameters.T,
        size.T,
        np.nan_to_num(points.frequency),
        points.type == Type.BP,
    )


@partial(jax.jit, static_argnums=(0, 1))
def carried(
    structure: ModelStructure, index: int, known: KnownBifurcations, inputs: Vector
) -> jax.Array:
    """The parameter at each bifurcation point. Where it is NaN, its derivative is zero."""
    system, parameters = structure.at_rest(inputs)
    wanted = jnp.stack(parameters).at[index].set(0.0)  # which no point depends on
    return jax.vmap(
        lambda bifurcation: _carry(_Equations(structure.kind, system, index, bifurcation), wanted)
    )(known)


class _Equations(NamedTuple):
    kind: Ode
    system: System
    along: int
    origin: KnownBifurcations

    @property
    def absent(self) -> jax.Array:
        zero_bounded = np.array([lower == 0 for lower, _ in self.system.bounds])
        return zero_bounded & (self.origin.point[:-1] == 0)

    def linearised(self, point: jax.Array, parameters: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The rates and their slopes, in units of the sizes."""

        def rates(y: jax.Array) -> jax.Array:
            own = list(parameters.at[self.along].set(y[-1]))
            return jnp.stack(self.system.field(list(y[:-1]), own)) / self.origin.size[:-1]

        return rates(point), jax.jacfwd(rates)(point) * self.origin.size

    def residual(
        self, point: jax.Array, parameters: jax.Array, omega: Scalar
    ) -> tuple[jax.Array, Scalar]:
        """And the frequency of the critical pair, which is the one nearest `omega`."""
        rates, slopes = self.linearised(point, parameters)
        matrix = jnp.where(jnp.isfinite(slopes[:, :-1]), slopes[:, :-1], 0.0)
        values = jnp.linalg.eigvals(matrix)
        nearest = values[jnp.argmin(abs(values))]
        # The sum of a pair is smooth also where the pair turns real.
        sums, products = values + values[:, None], values * values[:, None]
        misfit = (
            abs(sums) + abs(jnp.sqrt(products) - omega) + jnp.diag(jnp.full(len(values), jnp.inf))
        )
        pair, swings = jnp.argmin(misfit), self.origin.frequency > 0
        growth, turning = (
            sums.ravel()[pair],
            jnp.sqrt(jnp.maximum(products.ravel()[pair].real, 1e-300)),
        )
        if not self.kind.is_flow:
            own = list(parameters.at[self.along].set(point[-1]))
            linear = Linearised(*map(jnp.array, self.kind.linearised(list(point[:-1]), own)))
            growth = self.kind.terms.nearby_root(linear, 1j * jnp.where(swings, omega, 1.0))
            turning = growth.imag
        critical = jnp.where(swings, growth, nearest)
        omega = jnp.where(swings & (turning > 1e-100), jax.lax.stop_gradient(turning), 0.0)
        # Where branches cross, the parameter's push lies in the range of the singular matrix.
        present = jnp.where(self.absent[:, None] | self.absent, jnp.eye(len(rates)), matrix)
        left, sizes, right = jnp.linalg.svd(jax.lax.stop_gradient(present))
        pushed = present + jnp.outer(slopes[:, -1] - present @ right[-1], right[-1])
        crossing = self.origin.is_crossing & (
            sizes[-1] < jnp.min(jnp.where(self.absent, abs(jnp.diag(matrix)), jnp.inf))
        )
        bordered = jnp.block([[pushed, left[:, -1:]], [right[-1:], jnp.zeros((1, 1))]])
        defect = jnp.linalg.solve(bordered, jnp.eye(len(point))[-1])[-1]
        rates = jnp.where(self.absent, point[:-1], rates)
        return jnp.append(
            rates, jnp.array([critical.real, jnp.where(crossing, defect, 0.0)])
        ), omega

    def step(
        self, point: jax.Array, parameters: jax.Array, omega: Scalar
    ) -> tuple[jax.Array, Scalar]:
        """Gauss-Newton's, which is differentiated through its residual alone."""
        fixed = jax.lax.stop_gradient(parameters)
        slopes, omega = jax.jacfwd(self.residual, has_aux=True)(point, fixed, omega)
        slopes = jnp.nan_to_num(slopes * self.origin.size, posinf=0.0, neginf=0.0)
        sizes = abs(slopes).max(axis=1)  # where branches cross, one of them vanishes
        weights = 1 / jnp.maximum(sizes, 1e-3 * sizes[-2] + 1e-300)
        inverse = jnp.linalg.pinv(slopes * weights[:, None], 1e-12)
        step = self.origin.size * (inverse @ (weights * self.residual(point, parameters, omega)[0]))
        return step * ~jnp.append(self.absent, False), omega


class _Progress(NamedTuple):
    point: jax.Array
    omega: Scalar
    share: Scalar  # of the way from the parameters at which the point was found
    step: Scalar
    stages: Scalar


def _carry(equations: _Equations, parameters: jax.Array) -> Scalar:
    origin, wanted = equations.origin, jax.lax.stop_gradient(parameters)

    def stage(last: _Progress) -> _Progress:
        share = jnp.minimum(last.share + last.step, 1)

        def newton(_: int, now: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            step, omega = equations.step(
                now[0], origin.parameters + share * (wanted - origin.parameters), now[1]
            )
            return now[0] - step, omega, step

        point, omega, step = jax.lax.fori_loop(0, _STEPS_A_STAGE, newton, (*last[:2], last.point))
        size = abs(last.point) + origin.size
        good = jnp.all((abs(step) <= _CONVERGED * size) & (abs(point - last.point) < size / 2))
        onward = _Progress(point, omega, share, 2 * last.step, last.stages + 1)
        back = last._replace(step=last.step / 4, stages=last.stages + 1)
        return jax.tree.map(partial(jnp.where, good), onward, back)

    point, omega, share, *_ = jax.lax.while_loop(
        lambda now: (now.share < 1) & (now.step > _SHORTEST_STAGE) & (now.stages < _MAX_STAGES),
        stage,
        _Progress(origin.point, origin.frequency, jnp.zeros(()), jnp.ones(()), jnp.zeros(())),
    )
    lower, upper = np.array(equations.system.bounds).T
    found = (share == 1) & ((omega > 0) == (origin.frequency > 0))
    found &= jnp.all((point[:-1] >= lower) & (point[:-1] <= upper))
    # One more step gives the derivative. A lost point takes it at its origin, where all is finite.
    point, parameters, omega = jax.tree.map(
        partial(jnp.where, found),
        (point, parameters, omega),
        (origin.point, origin.parameters, origin.frequency),
    )
    return jnp.where(found, (point - equations.step(point, parameters, omega)[0])[-1], jnp.nan)
