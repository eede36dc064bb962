"""Holding conserved totals at their initial values.

With the totals W x, the field f becomes f - k D W' (W D W')^-1 (W x - W x0). D holds the states
themselves, so an absent state stays absent. On the level set nothing changes, and off it each total
returns at the rate k. This is the stabilisation of a constraint (Baumgarte 1972).
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfish.batch.grid import Grid
from jaxfish.engine.cancellation import abandoned_when
from jaxfish.engine.devices import DeviceChoice, find_device
from jaxfish.errors import JaxfishError
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.level_set import LevelSet, initial_name
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values
from jaxfish.numerics.linear import unpivoted_solver
from jaxfish.programs.scalars import EPS, Scalar, Vector, total
from jaxfish.solvers.conservation.invariants import Invariants, find_invariants
from jaxfish.solvers.kinds import kind_of
from jaxfish.solvers.problem import Problem
from jaxfish.text import figure
from jaxfish.values import on_or_off

_EMPTY = 1e-12  # of its scale; it keeps the pull finite where all states of a total are absent
_UNROUND = 1.37  # so that the pull is not also one of the model's own rates


def on_level_set(
    model: Model,
    conserved: bool | str,
    ranges: Mapping[str, ArrayLike],
    device: DeviceChoice,
) -> Model:
    """The model, marked with any totals that it conserves while these names vary."""
    conserved = on_or_off(conserved, "conserved")
    if not conserved or len(model.states) < 2 or not kind_of(model).is_flow:
        return model._with_level_set(None, () if conserved else None)
    axes = {name: np.asarray(x, float) for name, x in ranges.items()}
    model = model._with_level_set(None, ())
    problem = Problem(model, Grid(axes), find_device(device))
    # Part of a verb's checks, which a dry run must take to their end.
    with abandoned_when(lambda: False), np.errstate(all="ignore"):
        if (invariants := find_invariants(problem, axes)) is None:
            return model
        pull = _UNROUND * _turnover(problem, axes)
    for name, tie in model._ties.items():
        if name not in axes and (moving := tie.names & axes.keys()):
            raise JaxfishError(
                f"the model conserves a total, and the start of {name} is tied to {min(moving)}, "
                f"which varies; set {name} to a number, or switch conserved off"
            )
    # Powers of two, so that models with nearby values share a compilation.
    scale = tuple(2.0 ** np.round(np.log2(problem.scale[:, 0])))
    offset = _Offset(model._dynamics, invariants, scale, tuple(problem.zero_bounded[:, 0].tolist()))
    notes = tuple(_note(model, row, axes) for row in invariants.weights)
    return model._with_level_set(_level_set(offset, pull), notes)


class _Offset(NamedTuple):
    dynamics: Dynamics
    invariants: Invariants
    scale: tuple[float, ...]
    zero_bounded: tuple[bool, ...]

    def __call__(self, state: Vector, parameters: Vector) -> tuple[Vector, Scalar]:
        """Newton's step to the level set, and the misfit of the totals as a share of them."""
        initial, rows = parameters[-len(state) :], self._weights(parameters[: -len(state)])
        alone = {i for row in rows for i in row if len(row) == 1}
        share = [
            u if self.zero_bounded[i] and i not in alone else self.scale[i]
            for i, u in enumerate(state)
        ]
        excess = [total(w * (state[i] - initial[i]) for i, w in row.items()) for row in rows]
        gram = [
            [
                sum((w * b[i] * share[i] for i, w in a.items() if i in b), jnp.zeros(()))
                for b in rows
            ]
            for a in rows
        ]
        for k, row in enumerate(rows):
            gram[k][k] += _EMPTY * total(w * w * self.scale[i] for i, w in row.items())
        forces = list(zip(rows, unpivoted_solver(gram)(excess), strict=True))
        step = [
            share[i] * sum((row[i] * force for row, force in forces if i in row), jnp.zeros(()))
            for i in range(len(state))
        ]
        sizes = (
            total(abs(w) * (abs(initial[i]) + 1e-3 * self.scale[i]) for i, w in row.items())
            for row in rows
        )
        return step, total(abs(x) / size for x, size in zip(excess, sizes, strict=True))

    def _weights(self, parameters: Vector) -> list[dict[int, Any]]:
        weights, pivots, probes, inverse = self.invariants
        rows: list[dict[int, Any]] = [{i: w for i, w in enumerate(row) if w} for row in weights]
        if not probes:
            return rows
        rates = [self.dynamics.rates(list(map(jnp.asarray, x)), parameters) for x in probes]
        mixed = [
            [
                total(x * f[i] for x, f in zip(column, rates, strict=True))
                for i in range(len(rates[0]))
            ]
            for column in zip(*inverse, strict=True)
        ]
        free = [i for i in range(len(rates[0])) if i not in pivots]
        solve = unpivoted_solver([[f[i] for i in free] for f in mixed])
        for row, pivot in zip(rows, pivots, strict=True):
            solved = dict(zip(free, solve([-f[pivot] for f in mixed]), strict=True))
            row.update({i: solved[i] for i, w in row.items() if math.isnan(w)})
        return rows


@lru_cache(maxsize=32)
def _level_set(offset: _Offset, pull: float) -> LevelSet:
    states, arguments = offset.dynamics.rates.names, offset.dynamics.rates.arguments
    parameters = [*arguments[len(states) :], *map(initial_name, states)]
    functions = partial(_pulled, offset, pull), partial(_outputs, offset.dynamics)
    dynamics = Dynamics(*functions, states, parameters)
    return LevelSet(dynamics, len(offset.invariants.weights), pull, offset)


def _pulled(offset: _Offset, pull: float, u: Values, p: Values) -> Named:
    state, parameters, rates = list(u), list(p), offset.dynamics.rates
    own, (step, _) = rates(state, parameters[: -len(state)]), offset(state, parameters)
    return {name: f - pull * x for name, f, x in zip(rates.names, own, step, strict=True)}


def _outputs(dynamics: Dynamics, u: Values, p: Values) -> Named:
    values = dynamics.outputs(state := list(u), list(p)[: -len(state)])
    return dict(zip(dynamics.outputs.names, values, strict=True))


def _turnover(problem: Problem, axes: Mapping[str, np.ndarray]) -> float:
    """A typical rate of the model, as a power of four."""
    state = problem.starts.table[:, 8:520:8]  # those nearest the scale
    middle = {name: np.median(axis) for name, axis in axes.items()}
    rounding = problem.residual(state, problem.parameters_at(middle, state.shape[1])).rounding
    pace = np.median(rounding / (16 * EPS * np.maximum(abs(state), problem.scale)), axis=1)
    pace = pace[(pace > 0) & np.isfinite(pace)]
    return float(4 ** np.round(np.log2(pace).mean() / 2)) if pace.size else 1.0


def _note(model: Model, weights: Sequence[float], axes: Mapping[str, ArrayLike]) -> str:
    terms = {name: w for name, w in zip(model.states, weights, strict=True) if w}
    value = sum(w * model.states[name] for name, w in terms.items())
    if math.isnan(value):
        what = f"a weighted sum of {', '.join(terms)}"
    else:
        what = " ".join(
            f"{'-' if w < 0 else '+'} {f'{figure(abs(w))}*' if abs(w) != 1 else ''}{name}"
            for name, w in terms.items()
        ).removeprefix("+ ")
    level = "" if math.isnan(value) or terms.keys() & axes.keys() else f", {figure(value)}"
    return f"{what} is conserved, and is held at its initial value{level}; --conserved off frees it"
