"""The kernel of the fast path: a lane interpolates its start, polishes it and judges the root."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.numerics.linearisation import Point, System
from jaxfish.numerics.newton import Outcome, polish
from jaxfish.numerics.stability import Invasion, Stability, Trait, quick_stability
from jaxfish.programs.scalars import Scalar, Vector, logarithm
from jaxfish.solvers.equilibria.marks import EMPTY, NEGATIVE
from jaxfish.solvers.equilibria.root_table import UNJUDGED
from jaxfish.solvers.kernels import Bounds, point_of


class FaceLayout(NamedTuple):
    """What the kernel of one face is compiled for."""

    absent: tuple[bool, ...]
    zero_is_invariant: tuple[bool, ...]
    zero: float
    invasions: tuple[Invasion, ...]
    single: bool  # in float32
    judged: bool  # with the stability of each root


class Settled(NamedTuple):
    """The mark is EMPTY where there was no start, and NaN where the start did not converge."""

    state: list[PerLane]
    mark: PerLane
    invaders: PerLane
    stability: Stability | None


@lru_cache(maxsize=256)
def face_kernel(dynamics: Dynamics, bounds: Bounds, face: FaceLayout, device: Device) -> Kernel:
    """From (low, weight, axes), and the shared `nodes` of some `Lines` and the setting.

    The nodes have a row for each state that is present. With none, one row is passed all the same,
    to tell where there is a start.
    """
    system = System(dynamics.single_rates if face.single else dynamics.rates, bounds, face.absent)
    states = range(len(bounds))
    present = [i for i in states if not face.absent[i]]
    alone = [[i] for i in states if face.absent[i] and face.zero_is_invariant[i]]
    together = [i for i in states if face.absent[i] and not face.zero_is_invariant[i]]
    blocks = [block for block in (*alone, together, present) if block]

    def completed(point: Point, zero: float) -> Point:
        given = dict(zip(present, point.state, strict=False))
        state = [given.get(i, jnp.asarray(zero)) for i in states]
        return point._replace(state=state, per_capita=list(np.array(face.zero_is_invariant)))

    def polished(point: Point) -> tuple[Vector, Vector, Scalar, Scalar]:
        root, error = polish(system, completed(point, face.zero))
        mark = logarithm(abs(root.determinant)) + jnp.where(root.determinant < 0, NEGATIVE, 0.0)
        mark = jnp.where(root.outcome == Outcome.CONVERGED, mark, jnp.nan)
        is_empty = jnp.isnan(point.state[0])
        return (
            [root.state[i] for i in present] or point.state,
            [error[i] for i in present],
            jnp.where(is_empty, EMPTY, mark),
            jnp.where(is_empty, 0.0, root.invaders),
        )

    def judged(point: Point, errors: Vector, mark: Scalar) -> Stability:
        known = dict(zip(present, errors, strict=True))
        error = [known.get(i, jnp.zeros(())) for i in states]
        verdict = quick_stability(system, completed(point, 0.0), error, blocks, face.invasions)
        # Of float32, only a verdict with no zero and no infinity in it is taken.
        is_sure = verdict.traits < (Trait.ZERO_EIGENVALUE if face.single else Trait.UNKNOWN)
        return verdict._replace(
            traits=jnp.where(is_sure & (mark < EMPTY), verdict.traits, UNJUDGED)
        )

    def settle(low: Scalar, weight: Scalar, axes: jax.Array, *shared: jax.Array) -> Settled:
        nodes, *setting = shared
        point = point_of(_between(nodes, low, weight), axes, *setting)
        state, error, mark, invaders = polished(point)
        verdict = None
        if face.judged:
            verdict = judged(point._replace(state=state), error, mark)
            verdict = verdict._replace(traits=verdict.traits.astype(np.float32))
        return Settled(list(state), mark.astype(np.float32), invaders.astype(np.float32), verdict)

    return Kernel(settle, device, face.single)


def _between(nodes: jax.Array, low: Scalar, weight: Scalar) -> jax.Array:
    """A node that is NaN yields to the other."""
    ends = (low, low + (weight > 0))
    below, above = (
        jax.lax.dynamic_index_in_dim(nodes, k, 1, False, allow_negative_indices=False) for k in ends
    )
    below = jnp.where(jnp.isnan(below), above, below)
    return jnp.where(jnp.isnan(above), below, below + (above - below) * weight)
