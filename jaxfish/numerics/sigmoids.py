"""Keeping a steep logistic function finite.

Far from its threshold, the exponential in 1/(1 + exp(z)) overflows. The slope is then NaN, and so
is the value of exp(z)/(1 + exp(z)), although both have long been constant to the last digit.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxfish.numerics.program import Program, Step
from jaxfish.numerics.scalars import is_single

# Exponents whose results can still be squared, in float64 and in float32.
_LARGEST, _LARGEST_SINGLE = 300.0, 40.0


def sigmoid_steps(program: Program) -> set[tuple[int, ...]]:
    """What is written by the exponentials that are added to a number, only to divide by the sum."""
    readers: defaultdict[int, list[Step]] = defaultdict(list)
    for step in program.steps:
        for n in step.reads:
            readers[n].append(step)

    def only_divides(n: int) -> bool:
        divisions = (x.primitive.name == "div" and x.reads[0] != n for x in readers[n])
        return bool(readers[n]) and all(divisions)

    def saturates(n: int) -> bool:
        sums = [x for x in readers[n] if x.primitive.name == "add"]
        return bool(sums) and all(
            program.constants.keys() & x.reads and only_divides(x.writes[0]) for x in sums
        )

    return {x.writes for x in program.steps if x.primitive.name == "exp" and saturates(x.writes[0])}


def run_saturating(
    program: Program, sigmoids: set[tuple[int, ...]], arguments: Sequence[Any]
) -> list[jax.Array]:
    known = program.constants | dict(enumerate(arguments))
    for step in program.steps:
        operands = [known[n] for n in step.reads]
        if step.writes in sigmoids:
            most = jnp.full_like(
                operands[0], _LARGEST_SINGLE if is_single(operands[0]) else _LARGEST
            )
            operands = [jax.lax.clamp(-jnp.inf * most, operands[0], most)]
        known.update(zip(step.writes, step(*operands), strict=True))
    return [jnp.asarray(known[n]) for n in program.results]
