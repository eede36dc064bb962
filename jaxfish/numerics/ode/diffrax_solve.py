"""One solution of u' = f(u), or one step of du = f(u) dt + g(u) dW, by `diffrax.diffeqsolve`.

The solver steps the model's own states, and knows nothing of their bounds. An event therefore ends
a solution that leaves them (Kidger 2021 describes the solvers and their control of the step).
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from jaxfish.numerics.ode.diffrax_choice import (
    Method,
    Solver,
    is_adaptive,
    is_implicit_explicit,
)
from jaxfish.programs.scalars import EPS, Scalar

ArrayField = Callable[[jax.Array], jax.Array]

_HUGE = 1e150  # its square is still finite, so the step that passes it does not overflow
# In tolerances of one step. The errors of many steps add up, and carry a state that rests on its
# bound a little way past it.
_OVERSHOOT = 100
# A state that has grown by this factor when the step vanishes has blown up in finite time. The step
# vanishes 1e-15 short of that time, where u' = u^3 has grown by 1e7.
_BLOW_UP = 1e5
_TINY = 1e-250  # a tolerance whose product with rtol is still a normal number
# What a solver needs of the Brownian motion beyond its increments, and the class that provides it.
_LEVY_AREAS: dict[object, Any] = {
    diffrax.AbstractSpaceTimeLevyArea: diffrax.SpaceTimeLevyArea,
    diffrax.AbstractSpaceTimeTimeLevyArea: diffrax.SpaceTimeTimeLevyArea,
}


class Solution(NamedTuple):
    states: jax.Array  # (stops, states), NaN from where it failed
    reached: Scalar
    diverged: Scalar
    stalled: Scalar
    left_bounds: Scalar


class _Controller(diffrax.PIDController):
    """It gives up when the step no longer changes the time. diffrax's own floor is absolute."""

    def adapt_step_size(self, *arguments: Any, **keywords: Any) -> Any:
        keep, start, end, jump, state, result = super().adapt_step_size(*arguments, **keywords)
        advances = end - start > 4 * EPS * jnp.abs(start) + 1e-300
        result = diffrax.RESULTS.where(advances, result, diffrax.RESULTS.dt_min_reached)
        return keep, start, end, jump, state, result


def solve(
    method: Method,
    field: ArrayField,
    bounds: Sequence[tuple[float, float]],
    initial: jax.Array,
    start: Scalar | float,
    stops: jax.Array,
    rtol: Scalar,
    atol: jax.Array,
    relative: bool = True,
) -> Solution:
    """The state at each of the ascending `stops`. An adaptive solver steps onto each of them.

    With `relative`, a stock that starts positive is held to `rtol` alone, since how low it falls
    decides when it recovers.
    """
    lower, upper = np.array(bounds).T
    solver = _with_sound_root_finder(method.solver, rtol, atol)
    if relative:
        atol = jnp.where((lower == 0) & (initial > 0), _TINY, atol)

    def is_outside(u: jax.Array) -> Scalar:
        return jnp.any(abs(u - u.clip(lower, upper)) > _OVERSHOOT * (atol + rtol * abs(u)))

    def has_failed(t: Any, y: jax.Array, args: Any, **_: Any) -> Scalar:
        return is_outside(y) | ~jnp.all(abs(y) < _HUGE)

    terms: Any = diffrax.ODETerm(lambda t, u, _: field(u))
    if is_implicit_explicit(method.solver):
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, u, _: jnp.zeros_like(u)), terms)
    controller: Any = diffrax.ConstantStepSize()
    if is_adaptive(method.solver):
        controller = _Controller(rtol=rtol, atol=atol, dtmax=method.step)
        if len(stops) > 1:
            controller = diffrax.ClipStepSizeController(controller, step_ts=stops)
    solution = diffrax.diffeqsolve(
        terms,
        solver,
        start,
        stops[-1],
        None if is_adaptive(method.solver) else method.step,
        initial,
        saveat=diffrax.SaveAt(subs=[diffrax.SubSaveAt(ts=stops), diffrax.SubSaveAt(t1=True)]),
        stepsize_controller=controller,
        event=diffrax.Event(has_failed),
        adjoint=diffrax.ForwardMode(),  # which keeps no checkpoints
        max_steps=method.max_steps,
        throw=False,
    )
    (states, (last,)), (_, (reached,)) = solution.ys, solution.ts
    failed = (reached < stops[-1]) | has_failed(reached, last, None)
    exhausted = solution.result == diffrax.RESULTS.max_steps_reached
    has_grown = jnp.any(abs(last) > _BLOW_UP * (abs(initial) + atol / rtol))
    diverged = jnp.any(abs(last) >= _HUGE) | failed & ~exhausted & ~is_outside(last) & has_grown
    left_bounds = is_outside(last) & ~diverged
    is_good = (stops <= reached) & ~jax.vmap(has_failed, (None, 0, None))(reached, states, None)
    return Solution(
        jnp.where(is_good[:, None], states, jnp.nan),
        reached,
        diverged,
        failed & ~(exhausted | diverged | left_bounds),
        left_bounds,
    )


def _with_sound_root_finder(solver: Any, rtol: Scalar, atol: jax.Array) -> Solver:
    """It solves for rates, which may be zero, so it keeps `atol` where the controller drops it."""
    marker = diffrax.Kvaerno3().root_finder.rtol  # which stands for the controller's setting

    def mended(part: Any) -> Any:
        if not isinstance(part, optimistix.AbstractRootFinder):
            return part
        # In diffrax 0.7, KenCarp's default finder reports divergence at all but the tiniest steps.
        if is_implicit_explicit(solver) and isinstance(part, diffrax.VeryChord):
            part = diffrax.with_stepsize_controller_tols(optimistix.Chord)()
        # By its type, since pickling makes another.
        ours = {"rtol": rtol, "atol": atol, "norm": optimistix.rms_norm}
        unset = {k: x for k, x in ours.items() if type(getattr(part, k)) is type(marker)}
        return dataclasses.replace(part, **unset)

    return jax.tree.map(
        mended, solver, is_leaf=lambda x: isinstance(x, optimistix.AbstractRootFinder)
    )


def noisy_step(
    solver: Solver,
    drift: ArrayField,
    diffusion: ArrayField,
    state: jax.Array,
    h: Scalar,
    key: jax.Array,
) -> jax.Array:
    """`diffusion` gives the amplitude of each state's own Brownian motion."""
    area = _LEVY_AREAS.get(getattr(solver, "minimal_levy_area", None), diffrax.BrownianIncrement)
    path = diffrax.UnsafeBrownianPath(state.shape, key, area)
    terms: Any = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, u, _: drift(u)),
        diffrax.ControlTerm(lambda t, u, _: jnp.diag(diffusion(u)), path),
    )
    solution = diffrax.diffeqsolve(
        terms, solver, 0.0, h, h, state, adjoint=diffrax.ForwardMode(), max_steps=1, throw=False
    )
    return jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
