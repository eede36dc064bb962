"""Sliding equilibria: points on a jump of the field where its two sides cancel.

On the jump the field is any blend of its sides, by Filippov's convention (Dieci and Lopez 2009).
With the blend as a further state, and the switching function as that state's rate, a sliding
equilibrium is an ordinary root of a larger model. It is found as any other is.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices, Parameters, States
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.model import Model
from jaxfish.model.quantities import State
from jaxfish.model.tracing import Named, Values
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.stability import Trait, spectral_traits
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.programs.switches import switches_of
from jaxfish.solvers.equilibria.classify import jacobians
from jaxfish.solvers.equilibria.root_table import RootTable, Slot
from jaxfish.solvers.equilibria.roots import root_radius
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.spectra import spectra

MAX_MEETINGS = 32  # sets of jumps that are searched; five jumps have 31
_GRAZING = 1e-9  # of its terms: the jump does not act across its own surface


class Sliding(NamedTuple):
    """One slot's equilibria, as roots of the larger model."""

    problem: Problem
    state: States
    surfaces: int

    def judge(
        self, cells: Indices, parameters: Parameters, outputs: bool
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The traits, and the outputs as the same blend of their two sides."""
        state = self.state.take(cells, axis=1)
        values = {"outputs": self.problem.outputs(state, parameters)} if outputs else {}
        return classify_sliding(self.problem, state, parameters, self.surfaces)[1], values


def add_sliding(
    root_table: RootTable, locate: Callable[[Problem], RootTable]
) -> dict[int, Sliding]:
    """Add a slot for each branch of sliding equilibria."""
    problem, found = root_table.problem, {}
    meetings = meetings_of(problem)
    if len(meetings) > MAX_MEETINGS:
        root_table.faces.complete = False
    for surfaces in meetings[:MAX_MEETINGS]:
        larger = locate(Problem(blended(problem.model, surfaces), root_table.grid, problem.device))
        cells = larger.unfinished // len(larger.faces)
        root_table.unfinished = np.union1d(root_table.unfinished, cells * len(root_table.faces))
        for slot, plane in zip(larger.slots, larger.state, strict=True):
            state = plane[: problem.n].copy()
            for other in root_table.state:  # at the end of its range a blend is one side alone
                state[:, np.all(abs(state - other) <= root_radius(problem, state), axis=0)] = np.nan
            # The blend is free where the jump changes nothing, which makes a line.
            if not slot.is_line and not np.isnan(state[0]).all():
                face = root_table.faces.owner(int(larger.faces.absent[slot.face]))
                index = root_table.new_slot(Slot(face, False))
                root_table.state[index] = state
                found[index] = Sliding(larger.problem, plane, len(surfaces))
    return found


def meetings_of(problem: Problem) -> list[tuple[int, ...]]:
    """The sets of jumps that one point might lie on, the smallest first, until past the limit."""
    jumps, sets = [k for k, jumps in enumerate(problem.switches.jumps) if jumps], []
    for count in range(1, min(len(jumps), problem.n) + 1) if problem.kind.is_flow else ():
        for surfaces in combinations(jumps, count):
            if count == 1 or problem.switches.can_meet(surfaces):
                sets.append(surfaces)
            if len(sets) > MAX_MEETINGS:
                return sets
    return sets


def blended(model: Model, surfaces: tuple[int, ...]) -> Model:
    """With a further state for each surface: -1 is its lower side alone, and 1 its upper."""
    dynamics = _blended_dynamics(model._dynamics, surfaces)
    blends = dynamics.rates.names[len(model.states) :]
    return model._with_states(dynamics, dict.fromkeys(blends, State(0.0, -1.0, 1.0, "blend")))


def classify_sliding(
    problem: Problem, state: States, parameters: Parameters, surfaces: int
) -> tuple[Discs, np.ndarray]:
    """As `classify`. A stable one draws the flow onto its surfaces, and then along them."""
    n = problem.n - surfaces
    matrix, _, smooth = jacobians(problem, state, parameters)
    size = np.where(state == 0, problem.scale, problem.size(state))
    size[n:] = 1
    matrix = np.moveaxis(np.where(smooth, matrix * size / size[:, None], 0), 2, 0)
    slopes, jump, normal = matrix[:, :n, :n], matrix[:, :n, n:], matrix[:, n:, :n]
    terms = np.max(abs(normal) @ abs(jump), axis=2, keepdims=True)
    across = np.nan_to_num(normal @ jump / terms)
    is_crossed = abs(np.linalg.det(across)) > _GRAZING
    across[~is_crossed], terms[~is_crossed] = -np.eye(surfaces), 1
    projection = jump @ np.linalg.solve(across, normal / terms)
    along = slopes - projection @ slopes
    # The eigenvalues across the surfaces are zero. They are moved to where they decide nothing.
    pace = abs(slopes).max(axis=(1, 2), keepdims=True) + abs(jump).max(axis=(1, 2), keepdims=True)
    parts = []
    for block, scale in ((along - pace * projection, pace), (across, np.ones_like(pace))):
        error = np.moveaxis(np.broadcast_to(1e-12 * scale, block.shape), 0, 2)
        parts.append(spectra(np.moveaxis(block, 0, 2), error, problem.eigenvalue_discs))
    spectrum = Discs(*np.where(is_crossed, np.concatenate(parts, axis=1), np.nan))
    return spectrum, np.where(is_crossed, spectral_traits(spectrum), Trait.SINGULAR).astype(int)


@lru_cache(maxsize=64)
def _blended_dynamics(dynamics: Dynamics, surfaces: tuple[int, ...]) -> Dynamics:
    states = dynamics.rates.names
    parameters = dynamics.rates.arguments[len(states) :]
    blends = [f"blend {k}" for k in surfaces]  # no name of a user's has a space
    # Traced together, the outputs switch on the same surfaces as the rates.
    switches = switches_of(partial(_rates_and_outputs, dynamics), len(states), len(parameters))

    def results(u: Values, p: Values) -> tuple[Sequence[Scalar], Sequence[Scalar]]:
        values = list(u)
        return switches.blend(
            values[: len(states)], list(p), dict(zip(surfaces, values[len(states) :], strict=True))
        )

    def field(u: Values, p: Values) -> Named:
        rates, switching = results(u, p)
        rates = [*rates[: len(states)], *(switching[k] for k in surfaces)]
        return dict(zip([*states, *blends], rates, strict=True))

    def outputs(u: Values, p: Values) -> Named:
        return dict(zip(dynamics.outputs.names, results(u, p)[0][len(states) :], strict=True))

    return Dynamics(field, outputs, [*states, *blends], parameters)


def _rates_and_outputs(dynamics: Dynamics, state: Vector, parameters: Vector) -> list[Scalar]:
    return [*dynamics.rates(state, parameters), *dynamics.outputs(state, parameters)]
