"""A piecewise smooth field, held to the piece that some earlier point lay in.

Each operation that switches has a *level* there: its side, or the whole number that it rounds to.
Its *gaps* stay positive for as long as that level is the true one (di Bernardo et al. 2008).
"""

from collections.abc import Iterator

import jax.numpy as jnp

from jaxfish.numerics.complex_pairs import on_unit_circle
from jaxfish.programs.program import Step
from jaxfish.programs.scalars import Field, Scalar, Vector, every
from jaxfish.programs.structure import traced
from jaxfish.programs.switches import (
    Piece,
    on_side,
    ruled_where,
    switches_under_rules,
    switching_function,
    switching_steps,
)

_STAIRCASES = ("floor", "ceil", "rem")


class SmoothPieces:
    def __init__(self, field: Field, states: int, parameters: int) -> None:
        self._program = traced(field, states, parameters)
        self._steps = switching_steps(self._program, states, also={"rem"})
        self._ruled = switches_under_rules(self._program, self._steps.keys())

    def levels(self, state: Vector, parameters: Vector) -> list[Scalar]:
        known, levels = self._program.constants | dict(enumerate([*state, *parameters])), []
        for k, step in enumerate(self._program.steps):
            operands = [known[n] for n in step.reads]
            known.update(zip(step.writes, step(*operands), strict=True))
            if k in self._steps:
                levels.append(_level(step, operands))
        return levels

    def held(self, state: Vector, parameters: Vector, levels: Vector) -> Piece:
        """The rates, and the gaps in place of the switching functions."""
        known = self._program.constants | dict(enumerate([*state, *parameters]))
        gaps: dict[int, list[Scalar]] = {k: [] for k in self._steps}
        level_of = dict(zip(self._steps, levels, strict=True))
        for k, step in enumerate(self._program.steps):
            operands = [known[n] for n in step.reads]
            if k in level_of:
                known[step.writes[0]] = _held(step, operands, level_of[k])
                for gap in _gaps(step, operands, level_of[k]):
                    gaps[k] += list(gap.ravel()) if gap.ndim else [gap]
            elif k in self._ruled:
                is_natural = every(gap > 0 for j in self._ruled[k] for gap in gaps[j])
                results = ruled_where(is_natural, step(*operands), operands)
                known.update(zip(step.writes, results, strict=True))
            elif step.primitive.name in ("sin", "cos"):
                point = on_unit_circle(operands[0])
                known[step.writes[0]] = point.im if step.primitive.name == "sin" else point.re
            else:
                known.update(zip(step.writes, step(*operands), strict=True))
        rates = [jnp.asarray(known[n]) for n in self._program.results]
        return Piece(rates, [gap for own in gaps.values() for gap in own])


def _position(operands: list[Scalar]) -> Scalar:
    """On a staircase, whose steps are at the whole numbers."""
    return operands[0] / operands[1] if len(operands) == 2 else operands[0]


def _level(step: Step, operands: list[Scalar]) -> Scalar:
    if step.primitive.name in _STAIRCASES:
        return jnp.floor(_position(operands))
    distance = switching_function(step, operands)
    is_above = distance >= 0 if step.primitive.name in ("ge", "lt") else distance > 0
    return jnp.where(is_above, 1.0, -1.0)


def _held(step: Step, operands: list[Scalar], level: Scalar) -> Scalar:
    match step.primitive.name:
        case "floor":
            return level
        case "ceil":
            return level + 1
        case "rem":  # which rounds towards zero
            return operands[0] - operands[1] * jnp.where(level < 0, level + 1, level)
    return on_side(step, operands, level > 0)


def _gaps(step: Step, operands: list[Scalar], level: Scalar) -> Iterator[Scalar]:
    if step.primitive.name in _STAIRCASES:
        yield from (_position(operands) - level, level + 1 - _position(operands))
    else:
        yield level * switching_function(step, operands)
