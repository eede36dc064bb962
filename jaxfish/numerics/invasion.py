"""Where traces of absent states tend, beside an equilibrium that its Jacobian does not decide.

The traces are held at a tiny total, and only their ratios move, each as the flow would move it.
Once the ratios have settled, the total either grows or shrinks. Steps are in logarithms and use
only signs, growing while a sign stays and halving when it turns, so that rates of any size settle.
The ratios obey the replicator equation (Hofbauer and Sigmund 1998).
"""

import math
from functools import reduce

import jax.numpy as jnp

from jaxfish.numerics.linearisation import Point, System, residual
from jaxfish.numerics.stability import INVASION, growth_margin
from jaxfish.programs.scalars import Vector, some, total

_RAREST = -120.0  # a logarithm; the product of three such traces is still a float
_LONGEST_STEP = 8.0  # in logarithms, so that the whole range is crossed in some fifteen steps


def follow_ratios(
    system: System, point: Point, gap: Vector, step: Vector, tally: Vector
) -> tuple[Vector, Vector, Vector]:
    """One step. `gap` is the logarithm of each trace over the largest, or -inf if there is none.

    `tally` counts the steps at which the total clearly grew, and those at which it clearly shrank.
    """
    traced, states = [x > -jnp.inf for x in gap], range(len(gap))
    size = [jnp.exp(x) for x in gap]
    state = [
        jnp.where(traced[i], INVASION * point.scale[i] * size[i], point.state[i]) for i in states
    ]
    growth, doubt = (
        [jnp.where(traced[i], values[i] / state[i], 0.0) for i in states]
        for values in residual(system, point._replace(state=state))
    )
    share = [x / total(size) for x in size]
    mean, rounding = (total(share[i] * x[i] for i in states) for x in (growth, doubt))
    rounding *= growth_margin(some(~x for x in traced))
    # What the rarest traces bring about would cease if they could fall further.
    rounding += math.exp(_RAREST + 20) * total(map(abs, growth))
    tally = [tally[0] + (mean > rounding), tally[1] + (mean < -rounding)]

    steps = []
    for i in states:
        # Not growth[i] - mean, which rounds to zero for a state that far outnumbers the others.
        lead = jnp.sign(total(share[j] * (growth[i] - growth[j]) for j in states))
        longer = jnp.minimum(1.3 * abs(step[i]), _LONGEST_STEP)
        length = jnp.where(lead * step[i] > 0, longer, abs(step[i]) / 2)
        steps.append(jnp.where(abs(lead) > 0, lead * length, step[i] / 2))
    moved = [gap[i] + steps[i] * (1 - share[i]) for i in states]
    top = reduce(jnp.maximum, moved)
    gap = [jnp.where(traced[i], jnp.maximum(moved[i] - top, _RAREST), gap[i]) for i in states]
    return gap, steps, tally
