"""What the form of a field's arithmetic rules out, so that costly searches can be skipped."""

import math
import operator
from collections.abc import Iterable
from functools import lru_cache, reduce

import jax
import numpy as np

from jaxfish.programs import flow_map
from jaxfish.programs.program import Program, trace
from jaxfish.programs.scalars import Field

_ADDITIVE = {"add", "add_any", "sub", "neg", "convert_element_type", "copy"}
_ON_ARRAYS = {"broadcast_in_dim", "concatenate", "reduce_sum", "reshape", "slice", "squeeze"}
_PRODUCTS = {"mul", "dot_general"}
_KEEPING_ZERO = {"abs", "expm1", "log1p", "max", "min", "sin", "sqrt", "square", "tanh"}
GENTLE_POWER = 4  # a Hill function of this order still rises over a factor of three


@lru_cache(maxsize=64)
def traced(field: Field, states: int, parameters: int) -> Program:
    """The arguments are the states, then the parameters."""
    with jax.enable_x64(True):
        scalars = [jax.ShapeDtypeStruct((), float)] * (states + parameters)
        return trace(lambda v: field(v[:states], v[states:]), scalars, keep_rules=True)


def dependence(program: Program, states: int) -> list[set[int]]:
    """For each result, the states that it is computed from."""
    # As the bits of a number, since a set would be copied at each term of a long sum.
    sources = {i: 1 << i for i in range(states)}
    for step in program.steps:
        read = reduce(operator.or_, [sources.get(n, 0) for n in step.reads], 0)
        sources.update(dict.fromkeys(step.writes, read))
    masks = (sources.get(n, 0) for n in program.results)
    return [{i for i in range(mask.bit_length()) if mask >> i & 1} for mask in masks]


def vanishing(program: Program, arguments: Iterable[int]) -> list[bool]:
    """For each result, whether its form makes it zero when these arguments are."""
    program = program.without_rules
    zero = {n for n, value in program.constants.items() if not np.any(value)}.union(arguments)
    for step in program.steps:
        name, known = step.primitive.name, [n in zero for n in step.reads]
        is_power = name == "integer_pow" and step.options["y"] > 0
        if (
            (name in _PRODUCTS and any(known))
            or ((name == "div" or is_power) and known[0])
            or (name == "select_n" and all(known[1:]))
            or (name in _ADDITIVE | _ON_ARRAYS | _KEEPING_ZERO and all(known))
        ):
            zero.update(step.writes)
    return [n in zero for n in program.results]


def is_costly(program: Program) -> bool:
    """Whether each evaluation is a whole trajectory."""
    return any(step.primitive.name == flow_map.NAME for step in program.steps)


def is_gentle(program: Program, arguments: Iterable[int], with_decay: bool = False) -> bool:
    """Whether these arguments meet only arithmetic and low powers, which make no steep ramp.

    `with_decay`, an exponential of a linear sum of them counts too, as in Ricker's recruitment,
    unless it divides as in a logistic function.
    """
    reached, curved, decaying = set(arguments), set[int](), set[int]()
    for step in program.without_rules.steps:
        if reached.intersection(step.reads):
            reached.update(step.writes)
            name = step.primitive.name
            is_low_power = name == "integer_pow" and abs(step.options["y"]) <= GENTLE_POWER
            is_product = name in _PRODUCTS and reached.issuperset(step.reads)
            is_inverse = name == "div" or step.options.get("y", 1) < 0
            if is_inverse and step.reads[-1] in decaying:
                return False
            is_decay = with_decay and name == "exp" and step.reads[0] not in curved
            is_linear = name in _ADDITIVE | _PRODUCTS or (
                name == "div" and step.reads[1] not in reached
            )
            if is_product or not is_linear or curved.intersection(step.reads):
                curved.update(step.writes)
            if is_decay or decaying.intersection(step.reads):
                decaying.update(step.writes)
            if not (
                is_low_power
                or is_decay
                or name in {*_ADDITIVE, *_ON_ARRAYS, *_PRODUCTS, "div", "square"}
            ):
                return False
    return True


def is_affine(program: Program, argument: int) -> bool:
    program = program.without_rules
    degrees: dict[int, float] = {argument: 1}
    for step in program.steps:
        if any(own := [degrees.get(n, 0) for n in step.reads]):
            name, degree = step.primitive.name, math.inf
            if name in _ADDITIVE | _ON_ARRAYS:
                degree = max(own)
            elif name in _PRODUCTS or (name == "div" and not own[1]):
                degree = sum(own)
            degrees.update(dict.fromkeys(step.writes, degree))
    return all(degrees.get(n, 0) <= 1 for n in program.results)
