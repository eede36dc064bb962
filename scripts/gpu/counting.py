"""Running a JAX program while counting the turns of its loops and the equations executed."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "remat2"}
# A GPU waits for the host to read the condition of these. A scan has a fixed length, and does not.
_AWAITED = {"while", "cond"}
_TURN = np.array([1.0, 0.0])


def counted(closed: Any) -> Callable[..., tuple[list[jax.Array], jax.Array]]:
    """A function of the program's arguments, which also gives (turns, equations)."""
    return lambda *arguments: _run(closed, arguments)


def equations_in(program: Any, repeated: bool = False) -> int:
    """With the body of each loop once, or if `repeated` as often as a fixed length says."""
    return sum(_equations(equation, repeated) for equation in _open(program).eqns)


def _open(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def _inner(equation: Any) -> list[Any]:
    names = ("jaxpr", "call_jaxpr", "call", "cond_jaxpr", "body_jaxpr")
    found = [equation.params[name] for name in names if equation.params.get(name) is not None]
    return [*found, *equation.params.get("branches", ())]


def _equations(equation: Any, repeated: bool) -> int:
    times = equation.params["length"] if repeated and equation.primitive.name == "scan" else 1
    return times * sum(equations_in(inner, repeated) for inner in _inner(equation)) or 1


def _is_awaited(equation: Any) -> bool:
    inner = (x for program in _inner(equation) for x in _open(program).eqns)
    return equation.primitive.name in _AWAITED or any(map(_is_awaited, inner))


def _run(program: Any, arguments: Sequence[Any]) -> tuple[list[Any], Any]:
    jaxpr, count = _open(program), jnp.zeros(2)
    known = dict(zip(jaxpr.invars, arguments, strict=True))
    known.update(zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    plain = 0
    for equation in jaxpr.eqns:
        name, values = equation.primitive.name, list(map(read, equation.invars))
        if name in _CALLS:
            results, more = _run(_inner(equation)[0], values)
            count += more
        elif name in _RULES and _is_awaited(equation):
            results, more = _RULES[name](values, **equation.params)
            count += more
        else:
            results = equation.primitive.bind(*values, **equation.params)
            results = results if equation.primitive.multiple_results else [results]
            plain += _equations(equation, repeated=True)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars)), count + np.array([0.0, plain])


def _while(
    values: list[Any], cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> Any:
    tested, first = values[:cond_nconsts], cond_nconsts + body_nconsts

    def holds(carry: list[Any]) -> jax.Array:
        return _run(cond_jaxpr, [*tested, *carry])[0][0]

    def turn(state: Any) -> Any:
        carry, count = state
        new, more = _run(body_jaxpr, [*values[cond_nconsts:first], *carry])
        if (going := holds(carry)).ndim:  # under vmap, a lane that has ended stays as it is
            new = [
                jnp.where(going.T, jnp.transpose(a), b.T).T for a, b in zip(new, carry, strict=True)
            ]
        return new, count + more + _TURN

    start = (values[first:], jnp.zeros(2))
    return jax.lax.while_loop(lambda state: jnp.any(holds(state[0])), turn, start)


def _scan(
    values: list[Any], jaxpr: Any, num_consts: int, num_carry: int, length: int, **options: Any
) -> Any:
    def step(state: Any, items: list[Any]) -> Any:
        results, more = _run(jaxpr, [*values[:num_consts], *state[0], *items])
        return (results[:num_carry], state[1] + more), results[num_carry:]

    start, items = (values[num_consts:][:num_carry], jnp.zeros(2)), values[num_consts + num_carry :]
    (carry, count), stacked = jax.lax.scan(step, start, items, length, options["reverse"])
    return [*carry, *stacked], count


def _cond(values: list[Any], branches: Sequence[Any], **_: Any) -> Any:
    results, count = jax.lax.switch(values[0], list(map(counted, branches)), *values[1:])
    return results, count + _TURN


_RULES: dict[str, Callable[..., Any]] = {"while": _while, "scan": _scan, "cond": _cond}
