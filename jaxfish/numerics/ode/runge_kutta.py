"""One step of an explicit Runge-Kutta method and of a Rosenbrock method, with its error.

The explicit pairs have the orders 5 and 4 (Tsitouras 2011) and 3 and 2 (Bogacki and Shampine 1989).
The stiff method is RODAS (Hairer and Wanner 1996). All start at the origin of their coordinates.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from diffrax import Bosh3, Tsit5
from jax import lax

from jaxfish.numerics.linear import unpivoted_solver
from jaxfish.programs.derivatives import jacobian, quotient
from jaxfish.programs.scalars import Scalar, Vector

# RODAS, from Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STAGES = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLINGS = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)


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
    tableau = (Bosh3 if rough else Tsit5).tableau

    def increment(move: Vector) -> Vector:
        return [h * rate for rate in coordinates.rates(move)]

    first = [h * rate for rate in coordinates.slope]
    (error,), (moves,), increments = _stages(increment, first, [*tableau.a_lower, tableau.b_error])
    return Step(list(moves[-1]), error, *(list(x[-2] - x[-1]) for x in (moves, increments)))


def rodas4(coordinates: LocalField, h: Scalar) -> Step:
    """An L-stable Rosenbrock pair of orders 4 and 3. It needs no Newton iteration."""
    n, pace = len(coordinates.slope), 1 / h
    slopes = jacobian(coordinates.rates, [jnp.zeros(())] * n, n, quotient)
    solve = unpivoted_solver(
        [
            [pace / _GAMMA - x if i == j else -x for j, x in enumerate(row)]
            for i, row in enumerate(slopes)
        ]
    )

    def increment(move: Vector, earlier: Vector) -> Vector:
        terms = zip(coordinates.rates(move), earlier, strict=True)
        return solve([rate + pace * x for rate, x in terms])

    # The step is the move of the last stage, and its increment.
    tables = [*_STAGES, (*_STAGES[-1], 1.0)], [*_COUPLINGS, ()]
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

    def stage(waiting: list[list[jax.Array]], shares: jax.Array) -> Any:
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
