"""Keeping a steep logistic function finite.

Far from its threshold, the exponential in 1/(1 + exp(z)) overflows. The slope is then NaN, and so
is the value of exp(z)/(1 + exp(z)), although both have long been constant to the last digit.
"""

from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal, Var

# Exponents whose results can still be squared, by the bytes in a float.
_LARGEST = {8: 300.0, 4: 40.0}


def with_finite_sigmoids(program: ClosedJaxpr) -> ClosedJaxpr:
    """The same program, with a cap on the exponent of each logistic function."""
    sigmoids, equations = _sigmoids(program), []
    for equation in program.jaxpr.eqns:
        if not sigmoids.intersection(equation.outvars):
            equations.append(equation)
            continue
        capped = jax.make_jaxpr(_capped_exp)(equation.invars[0].aval).jaxpr
        clamp, exp = capped.eqns
        # Traces are cached, so the variable between the two steps must be made anew.
        between = Var(clamp.outvars[0].aval)
        low, _, high = clamp.invars
        equations.append(clamp.replace(invars=[low, equation.invars[0], high], outvars=[between]))
        equations.append(exp.replace(invars=[between], outvars=equation.outvars))
    return program.replace(jaxpr=program.jaxpr.replace(eqns=equations)) if sigmoids else program


def _capped_exp(z: jax.Array) -> jax.Array:
    low, high = (z.dtype.type(x) for x in (-jnp.inf, _LARGEST[z.dtype.itemsize]))
    return jax.lax.exp(jax.lax.clamp(low, z, high))


def _sigmoids(program: ClosedJaxpr) -> set[Any]:
    """The exponentials that are added to a number, only to divide by the sum."""
    if not any(x.primitive.name == "exp" for x in program.jaxpr.eqns):
        return set()
    readers: defaultdict[int, list[Any]] = defaultdict(list)
    for equation in program.jaxpr.eqns:
        for atom in equation.invars:
            readers[id(atom)].append(equation)

    def only_divides(total: Any) -> bool:
        divisions = [
            x.primitive.name == "div" and x.invars[0] is not total for x in readers[id(total)]
        ]
        return bool(divisions) and all(divisions)

    def saturates(power: Any) -> bool:
        sums = [x for x in readers[id(power)] if x.primitive.name == "add"]
        return bool(sums) and all(
            any(isinstance(atom, Literal) for atom in x.invars) and only_divides(x.outvars[0])
            for x in sums
        )

    # A formula computes the exponential above the line apart from the equal one below it.
    names: dict[int, int] = {}
    recipes: dict[Any, int] = {}
    for equation in program.jaxpr.eqns:
        reads = (
            str(x.val) if isinstance(x, Literal) else names.get(id(x), id(x))
            for x in equation.invars
        )
        recipe = (equation.primitive, *equation.params.items(), *reads)
        for atom in equation.outvars[:1]:
            names[id(atom)] = recipes.setdefault(recipe, id(atom))
    powers = [x.outvars[0] for x in program.jaxpr.eqns if x.primitive.name == "exp"]
    saturating = {names[id(power)] for power in powers if saturates(power)}
    return {power for power in powers if names[id(power)] in saturating}
