"""The steady state and its stability margin, as differentiable functions.

Newton's method runs from starts on every face, and the principal root
is taken. The search is not differentiated: the implicit function theorem gives the derivative at
its end (Griewank and Walther 2008).
"""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, Device
from jaxfish.batch.grid import Grid
from jaxfish.engine.devices import find_device
from jaxfish.model.model import Model
from jaxfish.numerics.implicit import at_root
from jaxfish.numerics.linearisation import ALMOST_ZERO, Point, System
from jaxfish.numerics.newton import Iterate, Outcome, newton_step
from jaxfish.numerics.principal import merit
from jaxfish.numerics.thin_layers import steepest_point
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.conservation.projection import ON_LEVEL, own_modes
from jaxfish.solvers.differentiable.inputs import (
    ModelStructure,
    Values,
    inputs_of,
    untraced,
    with_totals,
)
from jaxfish.solvers.equilibria.faces import find_faces
from jaxfish.solvers.equilibria.multistart import Search
from jaxfish.solvers.equilibria.roots import Roots
from jaxfish.solvers.problem import Problem

# Shared among the faces. Every call runs them all, so they are fewer than in a scan.
_STARTS, _FEWEST_PER_FACE, _MOST_PER_FACE = 128, 2, 32
# The first steps use rates per head, which lead from afar to a positive root.
_PER_CAPITA, _STEPS = 0.4, 40
_GUIDED_STEPS = 7  # from a root of a guide
_STOPPED_STEPS, _FREE_STEPS = 4, 14  # the first stop at any ramp that they cross


class Seeds(NamedTuple):
    starts: AnyArray  # (starts, states)
    scale: AnyArray
    zero_is_invariant: AnyArray
    is_root: AnyArray  # for each start, at the model's own values


def steady_state(
    model: Model, values: Values = None, *, conserved: bool | str = True
) -> dict[str, jax.Array]:
    """Each state and output at the steady state, as a differentiable function of the parameters.

    The steady state is the stable equilibrium with most states present and, among equals, the one
    nearest the initial state. If none is stable, it is chosen likewise from those that no absent
    state can invade.

    It works under `jax.jit`, `jax.vmap` and `jax.grad` (first derivatives only), and needs float64.

    Args:
        model: A model of any kind that has steady states.
        values: Parameters and initial values to override, by name. Each is a scalar.
        conserved: Hold a total that the model conserves at its initial value, as `scan` does.

    Returns:
        A scalar for each state and output, by name. If there is no steady state, the values and
        their derivatives are NaN.

    Example:
        >>> import jax, jaxfish as jf
        >>> def field(u, p):
        ...     return {"x": p.r * u.x * (1 - u.x) - p.E * u.x}
        >>> model = jf.Model(field, {"x": 0.5}, {"r": 1.0, "E": 0.0})
        >>> def stock(effort):  # which is 1 - E / r
        ...     return jf.steady_state(model, {"E": effort})["x"]
        >>> with jax.enable_x64(True):
        ...     print(f"{stock(0.25):.3f} {jax.grad(stock)(0.25):.3f}")
        0.750 -1.000
    """
    inputs = inputs_of("steady_state", model, values)
    structure = steady_structure(model := with_totals(model, values or (), conserved))
    state = steady(structure, untraced(partial(seeds_of, model, None)), inputs)
    return structure.named(list(state), inputs[structure.n :])


def stability_margin(
    model: Model, values: Values = None, *, conserved: bool | str = True
) -> jax.Array:
    """How fast the steady state recovers from a small disturbance.

    It works under `jax.jit`, `jax.vmap` and `jax.grad` (first derivatives only), and needs float64.

    Args:
        model: A model of any kind that has steady states.
        values: Parameters and initial values to override, by name. Each is a scalar.
        conserved: Hold a total that the model conserves at its initial value, as `scan` does.

    Returns:
        The negative of the abscissa (the largest real part of the eigenvalues) at `steady_state`.
        A positive value means stability. It is NaN if there is no steady state.

    Example:
        >>> import jax, jaxfish as jf
        >>> def field(u, p):
        ...     return {"x": p.r * u.x * (1 - u.x) - p.E * u.x}
        >>> model = jf.Model(field, {"x": 0.5}, {"r": 1.0, "E": 0.0})
        >>> with jax.enable_x64(True):  # the eigenvalue is E - r
        ...     print(f"{jf.stability_margin(model, {'E': 0.4}):.3f}")
        0.600
    """
    inputs = inputs_of("stability_margin", model, values)
    structure = steady_structure(model := with_totals(model, values or (), conserved))
    state = steady(structure, untraced(partial(seeds_of, model, None)), inputs)
    return margin(structure, state, inputs)


@partial(jax.jit, static_argnums=0)
def steady(structure: ModelStructure, seeds: Seeds, inputs: Vector) -> jax.Array:
    system, parameters = structure.at_rest(inputs)
    root = _search(
        structure, system, seeds, *jax.lax.stop_gradient((inputs[: structure.n], parameters))
    )
    return at_root(system, root, parameters)


@partial(jax.jit, static_argnums=0)
def margin(structure: ModelStructure, state: jax.Array, inputs: Vector) -> Scalar:
    system, parameters = structure.at_rest(inputs)
    modes = partial(own_modes, structure.level_set, xp=jnp) if structure.level_set else None
    return -structure.kind.abscissa(system, state, parameters, modes)


def steady_structure(model: Model, device: Device = None) -> ModelStructure:
    return ModelStructure.of(model)._replace(ramps=untraced(partial(_has_ramps, model, device)))


@lru_cache(maxsize=32)
def _has_ramps(model: Model, device: Device) -> bool:
    """Other values of the parameters may turn any corner into one."""
    problem = Problem(model, Grid({}), find_device(device))
    with np.errstate(all="ignore"):
        search = Search(problem, find_faces(problem, Grid({})), Grid({}))
        return bool(len(problem.switches)) or search.has_ramps()


@lru_cache(maxsize=32)
def seeds_of(model: Model, device: Device) -> Seeds:
    """Starts on every face. One of each face's is its root for the model's own values."""
    problem, grid = Problem(model, Grid({}), find_device(device)), Grid({})
    with np.errstate(all="ignore"):
        faces = find_faces(problem, grid)
        count = int(
            np.clip(problem.kind.effort * _STARTS // len(faces), _FEWEST_PER_FACE, _MOST_PER_FACE)
        )
        table = np.delete(problem.starts.table[:, : count + 2], [1, 2], axis=1)
        starts = faces.place(np.tile(table, len(faces)), np.arange(len(faces)).repeat(count))
        known, search = Roots.none(problem), Search(problem, faces, grid)
        roots = search.find(np.arange(len(faces)), known, 4 * count, problem.may_be_steep).roots
    is_root = np.zeros(starts.shape[1], bool)
    for face in range(len(faces)):
        own = roots.state[:, roots.task == face][:, : count // 2]
        own = np.where(own == 0, faces.zero[face] * problem.zero_bounded, own)
        last = slice((face + 1) * count - own.shape[1], (face + 1) * count)
        starts[:, last], is_root[last] = own, True
    return Seeds(starts.T, problem.scale[:, 0], problem.zero_is_invariant[:, 0], is_root)


def _search(
    structure: ModelStructure,
    system: System,
    seeds: Seeds,
    initial: Vector,
    parameters: Vector,
) -> jax.Array:
    zero_bounded = np.array([lower == 0 for lower, _ in system.bounds])
    shared = parameters, list(seeds.scale), list(seeds.zero_is_invariant)

    def ends_from(seed: jax.Array, is_root: Scalar) -> Iterate:
        start, steps = Point(list(seed), *shared), _STEPS
        if structure.kind.guides:  # a wandering start would take many costly steps
            near = _newton(system._replace(field=structure.kind.guides[0].rates), steps, start)
            hint = jnp.where(near.outcome == Outcome.CONVERGED, jnp.stack(near.state), jnp.nan)
            start, steps = start._replace(state=list(jnp.where(is_root, seed, hint))), _GUIDED_STEPS
        ends = [_newton(system, steps, start)]
        ends += [_on_ramps(system, start, ends[0])] if structure.ramps else []
        return jax.tree.map(lambda *x: jnp.stack(x), *ends)

    def ranked(end: Iterate) -> tuple[jax.Array, Scalar]:
        root = jnp.stack(end.state)
        root = jnp.where(zero_bounded & (root <= ALMOST_ZERO), 0.0, root)
        found = (end.outcome == Outcome.CONVERGED) | (end.outcome == Outcome.ILL_CONDITIONED)
        found &= end.invaders == 0
        if structure.level_set:
            found &= structure.level_set.offset(end.state, parameters)[1] < ON_LEVEL
        is_stable, has_jacobian = structure.kind.stability(system, [*root, *parameters])
        rank = merit(is_stable, root, jnp.stack(initial), zero_bounded)
        return root, jnp.where(found & has_jacobian, rank, -jnp.inf)

    ends = mapped(ends_from, seeds.starts, seeds.is_root)
    roots, ranks = mapped(ranked, jax.tree.map(lambda x: x.T.ravel(), ends))
    return jnp.where(ranks.max() > -jnp.inf, roots[jnp.argmax(ranks)], jnp.nan)


def _on_ramps(system: System, start: Point, first: Iterate) -> Iterate:
    """Newton's method again, from the ramps that lie across its last step or its whole way."""
    steepest = partial(steepest_point, system)

    def step(k: jax.Array, carried: tuple[Iterate, Vector]) -> tuple[Iterate, Vector]:
        last, before = carried
        point = start._replace(state=last.state)
        state = jax.lax.cond(k < _STOPPED_STEPS, steepest, lambda *_: last.state, point, before)
        return newton_step(system, start._replace(state=state)), state

    onward = newton_step(system, start._replace(state=first.state)).state
    other = [
        jnp.where(first.outcome == Outcome.ITERATING, a, b)
        for a, b in zip(onward, start.state, strict=True)
    ]
    return jax.lax.fori_loop(0, _STOPPED_STEPS + _FREE_STEPS, step, (first, other))[0]


def _newton(system: System, steps: int, point: Point) -> Iterate:
    def step(k: jax.Array, last: Iterate) -> Iterate:
        flags = zip(point.per_capita, system.bounds, strict=True)
        per_capita = [own | (k < _PER_CAPITA * steps) & (lower >= 0) for own, (lower, _) in flags]
        return newton_step(system, point._replace(state=last.state, per_capita=per_capita))

    return jax.lax.fori_loop(0, steps, step, Iterate(point.state, *[jnp.zeros(())] * 3))
