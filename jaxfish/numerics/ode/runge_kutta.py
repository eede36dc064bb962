"""One step of an explicit Runge-Kutta method and of a Rosenbrock method, with its error.

The explicit pairs have the orders 5 and 4 (Tsitouras 2011) and 3 and 2 (Bogacki and Shampine 1989).
The stiff method is RODAS (Hairer and Wanner 1996). All start at the origin of their coordinates.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from diffrax import Bosh3, Tsit5

from jaxfish.numerics.linear import unpivoted_solver
from jaxfish.programs.derivatives import jacobian, quotient
from jaxfish.programs.scalars import Scalar, Vector, total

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
    increments, moves = [[h * rate for rate in coordinates.slope]], []
    for row in tableau.a_lower:
        moves.append(_combination(row.tolist(), increments))
        increments.append([h * rate for rate in coordinates.rates(moves[-1])])
    error = _combination(tableau.b_error.tolist(), increments)
    return Step(moves[-1], error, _difference(*moves[-2:]), _difference(*increments[-2:]))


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
    increments = [solve(coordinates.slope)]
    for stage, coupling in zip(_STAGES, _COUPLINGS, strict=True):
        move = _combination(stage, increments)
        terms = zip(coordinates.rates(move), _combination(coupling, increments), strict=True)
        increments.append(solve([rate + pace * earlier for rate, earlier in terms]))
    return Step([x + last for x, last in zip(move, increments[-1], strict=True)], increments[-1])


def _combination(weights: Sequence[float], vectors: Sequence[Vector]) -> Vector:
    return [
        total(weight * x for weight, x in zip(weights, column, strict=True))
        for column in zip(*vectors, strict=True)
    ]


def _difference(first: Vector, second: Vector) -> Vector:
    return [a - b for a, b in zip(first, second, strict=True)]
