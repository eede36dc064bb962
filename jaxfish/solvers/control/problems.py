"""Maximise the integral of exp(-d t) rent(x, u), where x' = f(x, u) and u lies in a range."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import joined, sliced
from jaxfish.engine.devices import task_lanes
from jaxfish.engine.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.model import Model
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.problem import Problem
from jaxfish.values import Interval

# Stands for a stock of zero, where a rate may have no value. Its cube is still a number.
NEARLY_ZERO = float(np.exp(-200))


class Controlled(NamedTuple):
    """What a kernel is compiled for."""

    dynamics: Dynamics
    control: int  # its place among the parameters
    bounds: tuple[Interval, ...]
    logarithmic: tuple[bool, ...] = ()  # the states whose logarithms a path holds
    vanishing: tuple[bool, ...] = ()  # those that it could exhaust, but at an infinite loss

    def flows(self, state: Vector, control: Scalar, parameters: Vector) -> list[Scalar]:
        """The rates, and then the rent."""
        values = [*parameters[: self.control], control, *parameters[self.control + 1 :]]
        outputs = self.dynamics.outputs
        rent = outputs(state, values)[outputs.names.index("rent")]
        return [*self.dynamics.rates(state, values), rent]


class Cases(NamedTuple):
    """What differs from one problem to the next, as a list."""

    parameters: PerLane
    initial: PerLane
    discount: PerLane
    low: PerLane
    high: PerLane


class ControlProblems:
    """One problem for each entry of `values`, which holds the parameters and starts that vary."""

    def __init__(
        self,
        problem: Problem,
        values: Mapping[str, np.ndarray],
        control: str,
        ends: Interval,
        discount: np.ndarray,
        executor: Executor,
    ) -> None:
        self.executor = executor
        self.model: Model = problem.model
        self.values, self.control, self.ends = values, control, ends
        self.device, self.size, self.n = problem.device, len(discount), problem.n
        self.lower, self.upper, self.scale = problem.lower, problem.upper, problem.scale
        given: dict[str, Any] = {**self.model.parameters, **values}
        self.cases = Cases(
            np.array([np.broadcast_to(given[name], self.size) for name in self.model.parameters]),
            problem.initial_at(values, self.size),
            discount,
            *(np.full(self.size, end, float) for end in ends),
        )
        bounds = tuple((state.lower, state.upper) for state in self.model._states.values())
        self.system = Controlled(self.model._dynamics, problem.index_of(control), bounds)
        self._probe()

    def flows(self, state: np.ndarray, control: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """The rates, and then the rent."""
        kernel = _flows_kernel(self.system._replace(logarithmic=(), vanishing=()), self.device)
        return kernel(state, control, self.cases.parameters[:, cell])

    def in_batches(self, kernel: Kernel, lanes: int, lists: Any, *shared: Any) -> Any:
        """Call a kernel on all threads, which take about so many lanes at a time."""
        count = jax.tree.leaves(lists)[0].shape[-1]
        parts = spans(max(count, 1), task_lanes(self.device, count, lanes))
        return joined(
            *self.executor.map(lambda x: kernel(*sliced(lists, x), shared=shared), parts, "policy")
        )

    def _probe(self) -> None:
        """Find the states that a control can exhaust, as a quota can, and choose coordinates.

        Logarithms keep a stock positive and follow it to extinction. They cannot reach zero in a
        finite time, nor leave it. An infinite loss at the low end of the range, as with a
        logarithmic utility, makes sure that no optimal path exhausts a stock.
        """
        every, initial = np.arange(self.size), self.cases.initial
        start = np.where((self.lower == 0) & (initial == 0), NEARLY_ZERO, initial)
        ends = (self.cases.low, self.cases.high)
        self.is_exhaustible, is_supplied = np.zeros(self.n, bool), np.zeros(self.n, bool)
        for j in np.flatnonzero(self.lower[:, 0] == 0):
            emptied = np.where(np.arange(self.n)[:, None] == j, NEARLY_ZERO, start)
            rates = np.array([self.flows(emptied, end, every)[j] for end in ends])
            self.is_exhaustible[j] = np.any(rates < -(NEARLY_ZERO**0.25))
            is_supplied[j] = np.any((rates > NEARLY_ZERO**0.25) & (initial[j] == 0))
        is_essential = np.isneginf(self.flows(start, self.cases.low, every)[-1]).any()
        self.is_vanishing = self.is_exhaustible & is_essential & ~is_supplied
        self.is_logarithmic = (self.lower[:, 0] == 0) & ~is_supplied & ~self.is_exhaustible
        self.is_logarithmic |= self.is_vanishing
        self.system = self.system._replace(
            logarithmic=tuple(self.is_logarithmic.tolist()),
            vanishing=tuple(self.is_vanishing.tolist()),
        )


@lru_cache(maxsize=16)
def _flows_kernel(system: Controlled, device: Device) -> Kernel:
    return Kernel(partial(_flows, system), device)


def _flows(system: Controlled, state: jax.Array, control: jax.Array, parameters: jax.Array) -> Any:
    return system.flows(list(state), control, list(parameters))
