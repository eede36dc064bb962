"""Noisy paths in every cell, in groups that are summed up and then forgotten."""

from functools import reduce
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.lists import joined, picked, sliced
from jaxfish.engine.devices import task_lanes
from jaxfish.numerics.linearisation import ALMOST_ZERO, VANISHING_RATE
from jaxfish.numerics.ode.step_control import Mode
from jaxfish.solvers.integration.sde.kernels import LEGS, LaneInputs, Shared, path_kernel
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.solvers.integration.sde.path_statistics import Endings, Snapshot
from jaxfish.solvers.integration.trajectories.kernels import packed, unpacked
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.time_scale import fastest_rate

if TYPE_CHECKING:
    from jaxfish.numerics.ode.diffrax_choice import Solver

# The variance of a mode that decays at this share of a step is too small by its square over 6.
_PACE = 0.2
# For a solver of diffrax. Euler's variance is too large by half of this.
_FIRST_ORDER_PACE = 0.02
FEWEST_STEPS = 100  # so that a time of collapse is resolved even in a slow model
# Which bounds the time of a stiff model. A cell that wants more is flagged.
MOST_STEPS = 50_000
_STEPS_PER_CALL = 512  # so that an interrupt is soon heard
_GROUP = 2080  # paths; fixed, so that sums round alike on every machine and tiling


class Sampling(NamedTuple):
    kind: Kind
    paths: int
    until: float
    times: int
    step: float | None
    seed: int
    threshold: np.ndarray  # a column
    from_equilibrium: bool
    kept_paths: int
    solver: "Solver | None" = None


class Summary(NamedTuple):
    """The cells are the last axis."""

    series: Snapshot
    endings: Endings
    paths: np.ndarray  # the first few: (times, paths, states, cells)
    step: np.ndarray
    coarse: np.ndarray  # the step is longer than the model's time scale asks for

    def merged(self, later: "Summary") -> "Summary":
        series, endings = self.series.merged(later.series), self.endings.merged(later.endings)
        return self._replace(series=series, endings=endings)


def amplitudes_at(problem: Problem, values: dict[str, np.ndarray], count: int) -> np.ndarray:
    given: dict[str, Any] = {**problem.model.parameters, **values}
    return np.array([np.broadcast_to(given[name], count) for name in problem.model._amplitudes])


def ensemble(
    problem: Problem, grid: Grid, rest: States, sampling: Sampling, executor: Executor
) -> Summary:
    def run(task: tuple[slice, np.ndarray]) -> list[Summary]:
        cells, paths = np.arange(task[0].start, task[0].stop), task[1]
        every = np.tile(cells, len(paths))
        numbers = paths.repeat(len(cells), axis=0)
        summary = _Groups(problem, grid.values(every), rest[:, every], numbers, sampling).run()
        return [sliced(summary, part) for part in spans(len(every), len(cells))]

    size = min(sampling.paths, _GROUP)
    at_once = task_lanes(problem.device, grid.size * sampling.paths, _GROUP) // size
    tiles, (whole, left) = spans(grid.size, at_once), divmod(sampling.paths, size)
    bundles = [
        (x.start * size, x.stop * size, size) for x in spans(whole, max(at_once // grid.size, 1))
    ]
    bundles += [(whole * size, sampling.paths, left)] if left else []
    tasks = ((x, np.arange(a, b).reshape(-1, count)) for x in tiles for a, b, count in bundles)
    parts = iter(executor.stream(run, tasks, len(tiles) * len(bundles), "sampling paths"))
    groups = (chain.from_iterable(islice(parts, len(bundles))) for _ in tiles)
    return joined(*(reduce(Summary.merged, own) for own in groups))


class _Groups:
    """Each row of `paths` is a group in some cell, and is summed up apart from the others."""

    def __init__(
        self,
        problem: Problem,
        values: dict[str, np.ndarray],
        rest: States,
        paths: np.ndarray,
        sampling: Sampling,
    ) -> None:
        self.problem, self.sampling, self.shape, count = problem, sampling, paths.shape, len(paths)
        parameters = problem.parameters_at(values, count)
        amplitude = amplitudes_at(problem, values, count)
        start = rest if sampling.from_equilibrium else problem.initial_at(values, count)
        centre = rest if sampling.kind == Kind.DEVIATION else np.zeros_like(rest)
        self.leg = sampling.until / (sampling.times - 1)
        self.steps, self.coarse = self._steps(start, rest, parameters, amplitude)

        table = packed(start)
        unpacked(table).step[:] = self.leg / self.steps
        unpacked(table).mode[np.isnan(start + centre).any(axis=0)] = Mode.STALLED
        # A state that was never there cannot be lost.
        threshold = np.where(problem.zero_bounded & (start == 0), -np.inf, sampling.threshold)
        fell = np.where(start <= threshold, 0, np.nan)
        refilled = _refilled(problem, start, parameters)
        inputs = LaneInputs(
            fell, amplitude, centre, threshold, refilled, 0 * self.steps, self.steps
        )
        self.table, self.parameters, inputs = picked(
            (table, parameters, inputs), np.arange(count).repeat(paths.shape[1])
        )
        self.inputs = inputs._replace(path=paths.ravel())
        self.start = np.where(np.isnan(start + centre).any(axis=0), np.nan, start)

    def run(self) -> Summary:
        times, steps = self.sampling.times, int(self.steps.max()) + 1
        series = [self._summed_up(self.start.repeat(self.shape[1], axis=1))]
        for legs in spans(times - 1, int(np.clip(_STEPS_PER_CALL // steps, 1, LEGS))):
            for part in spans(steps, _STEPS_PER_CALL):
                states = self._advance(legs, part)
            series += map(self._summed_up, states)
        snapshots, kept = zip(*series, strict=True)
        fell = self.inputs.fell.reshape(-1, *self.shape)
        failed = np.isnan(states[-1, 0]).reshape(self.shape)
        return Summary(
            Snapshot(*map(np.array, zip(*snapshots, strict=True))),
            Endings.of(fell, failed, self.leg * np.arange(times)),
            np.array(kept),
            self.leg / self.steps,
            self.coarse,
        )

    def _summed_up(self, state: States) -> tuple[Snapshot, np.ndarray]:
        state = state.reshape(-1, *self.shape)
        return Snapshot.of(state), np.moveaxis(state[..., : self.sampling.kept_paths], -1, 0).copy()

    def _steps(
        self, start: np.ndarray, rest: States, parameters: Parameters, amplitude: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The number in a leg, and whether more were wanted."""
        sampling = self.sampling
        if sampling.step is not None:
            return np.full(rest.shape[1], np.ceil(self.leg / sampling.step - 1e-9)), np.zeros(
                rest.shape[1], bool
            )
        places = (start, np.where(np.isnan(rest), start, rest))
        rate = np.maximum(*(fastest_rate(self.problem, state, parameters) for state in places))
        if sampling.kind != Kind.ADDITIVE:
            rate = np.maximum(rate, np.max(amplitude**2, axis=0))
        wanted = sampling.until * rate / (_PACE if sampling.solver is None else _FIRST_ORDER_PACE)
        return np.ceil(
            wanted.clip(FEWEST_STEPS, MOST_STEPS) / (sampling.times - 1)
        ), wanted > MOST_STEPS

    def _advance(self, legs: slice, part: slice) -> np.ndarray:
        """The state after each leg. Lanes that are stiff, or turn so, need the larger kernel."""
        problem, mode, count = self.problem, unpacked(self.table).mode, legs.stop - legs.start
        numbers = (self.sampling.seed, legs.start, count, self.leg, part.start, part.stop)
        shared = Shared._make([*problem.setting()[:3], *map(np.asarray, numbers)])
        states = np.full((count, problem.n, len(mode)), np.nan)
        additive = self.sampling.kind == Kind.ADDITIVE
        groups = [mode == Mode.EXPLICIT, mode == Mode.STIFF]
        for stiff, group in enumerate(groups):
            if not (which := np.flatnonzero(group)).size:
                continue
            kernel = path_kernel(
                problem.system, additive, bool(stiff), problem.device, self.sampling.solver
            )
            table, parameters, inputs = picked((self.table, self.parameters, self.inputs), which)
            table, fell, saved = kernel(table, parameters, inputs, shared=[shared])
            again = (unpacked(table).mode == Mode.STIFF) & (not stiff)
            groups[1][which[again]], states[..., which] = True, saved[:count]
            self.table[:, which[~again]], self.inputs.fell[:, which[~again]] = picked(
                (table, fell), ~np.asarray(again)
            )
        return states


def _refilled(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """1 for each state that has an inflow when it alone is zero."""
    refilled = np.zeros_like(state)
    for i in np.flatnonzero(problem.zero_bounded):
        emptied = state.copy()
        emptied[i] = ALMOST_ZERO
        refilled[i] = problem.residual(emptied, parameters).rate[i] > VANISHING_RATE
    return refilled
