"""One step of an explicit Runge-Kutta method and of a Rosenbrock method, with its error.

The explicit pairs have the orders 5 and 4 (Tsitouras 2011) and 3 and 2 (Bogacki and Shampine 1989).
The stiff method is RODAS (Hairer and Wanner 1996). All start at the origin of their coordinates.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxfish.numerics.linear import unpivoted_solver
from jaxfish.numerics.ode.tableaux import (
    BOGACKI_SHAMPINE,
    RODAS_COUPLINGS,
    RODAS_GAMMA,
    RODAS_STAGES,
    TSITOURAS,
)
from jaxfish.programs.derivatives import jacobian, quotient
from jaxfish.programs.scalars import Scalar, Vector


class LocalField(Protocol):
    @property
    def slope(self) -> Vector:
        """The rates at the origin."""

    def rates(self, move: Vector) -> Vector: ...


class Step(NamedTuple):
    move: Vector
    error: Vector
    # A small shift, and h times what it does to the rates: their ratio measures stiffness.
    shift: Vector = ()
    response: Vector = ()


def explicit(coordinates: LocalField, h: Scalar, rough: bool) -> Step:
    """Tsitouras's pair of orders 5 and 4 or, if `rough`, Bogacki and Shampine's of 3 and 2."""

    def increment(move: Vector) -> Vector:
        return [h * rate for rate in coordinates.rates(move)]

    first = [h * rate for rate in coordinates.slope]
    (error,), (moves,), increments = _stages(
        increment, first, BOGACKI_SHAMPINE if rough else TSITOURAS
    )
    return Step(list(moves[-1]), error, *(list(x[-2] - x[-1]) for x in (moves, increments)))


def rodas4(coordinates: LocalField, h: Scalar) -> Step:
    """An L-stable Rosenbrock pair of orders 4 and 3. It needs no Newton iteration."""
    n, pace = len(coordinates.slope), 1 / h
    slopes = jacobian(coordinates.rates, [jnp.zeros(())] * n, n, quotient)
    solve = unpivoted_solver(
        [
            [pace / RODAS_GAMMA - x if i == j else -x for j, x in enumerate(row)]
            for i, row in enumerate(slopes)
        ]
    )

    def increment(move: Vector, earlier: Vector) -> Vector:
        terms = zip(coordinates.rates(move), earlier, strict=True)
        return solve([rate + pace * x for rate, x in terms])

    # The step is the move of the last stage, and its increment.
    tables = [*RODAS_STAGES, (*RODAS_STAGES[-1], 1.0)], [*RODAS_COUPLINGS, ()]
    (move, _), _, increments = _stages(increment, solve(coordinates.slope), *tables)
    return Step(move, list(increments[-1]))


def _stages(
    increment: Callable[..., Vector], first: Vector, *tables: Sequence[Sequence[float]]
) -> tuple[list[Vector], list[jax.Array], jax.Array]:
    """Row i of a table weights the increments up to number i, and its sum gives the next one.

    Returns the sums of the last rows and then, by stage, those of the others and the increments.
    This is a loop, so the field is traced and compiled once. It carries the sums that are not
    yet complete, with the next one first.
    """
    count = len(tables[0])
    weights = np.zeros((count, len(tables), count))
    for k, table in enumerate(tables):
        for i, row in enumerate(table):
            weights[range(len(row)), k, i - np.arange(len(row))] = row

    def stage(waiting: Any, shares: Any) -> tuple[Any, Any]:
        sums = [own[0] for own in waiting]
        new = jnp.stack(increment(*map(list, sums)))
        later = [
            [*(lax.add(x, lax.mul(w, new)) for x, w in zip(own[1:], row, strict=True)), own[-1]]
            for own, row in zip(waiting, shares, strict=True)
        ]
        return later, (sums, new)

    vector = jnp.stack(first)
    start = [[lax.mul(w, vector) for w in row] for row in weights[0]]
    waiting, (sums, increments) = lax.scan(stage, start, weights[1:, :, :-1])
    return [list(own[0]) for own in waiting], sums, increments
