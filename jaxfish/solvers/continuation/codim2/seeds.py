"""Points on the curves, from diagrams that cross the box in both directions."""

from collections.abc import Iterator

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.numerics.linearisation import VANISHING_RATE
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.codim2.curve_problem import Kind, Seed
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.diagram import Diagram, compute_diagram, continuation_for
from jaxfish.solvers.continuation.samples import Continuation
from jaxfish.solvers.spectra import blocks_of

# Along each diagram. Fewer than for one alone, as its neighbours find what it misses.
_SAMPLES, _FEWEST_SAMPLES = 100, 24
# Of the sizes; a hundred times as far as `corners.py` leaves a point from one.
_ON_A_CORNER = 1e-10
_OSCILLATIONS = {Type.HB: Kind.DELAYED_HOPF, Type.PD: Kind.FLIP, Type.NS: Kind.TORUS}


def cross_sections(
    plane: TwoParameterField, lines: int, executor: Executor
) -> Iterator[tuple[list[Seed], Diagram]]:
    """The diagrams along each parameter in turn, with their points as seeds."""
    for along in (0, 1):
        shares = np.append(even_shares(lines), [7e-4, 1 - 7e-4])
        values, continuation, diagram = diagrams_along(plane, along, shares, executor)
        yield list(_seeds(plane, continuation, diagram, values, along)), diagram


def even_shares(count: int) -> np.ndarray:
    """Round values are avoided, as bifurcations favour them."""
    return (np.arange(count) + np.sqrt(0.3)) / count


def diagrams_along(
    plane: TwoParameterField, along: int, shares: np.ndarray, executor: Executor
) -> tuple[np.ndarray, Continuation, Diagram]:
    """At some shares of the other parameter's range, whose values come first."""
    (low, high), ends = plane.box[:, 1 - along], (plane.box[0, along], plane.box[1, along])
    values = np.unique(low + (high - low) * shares)
    cells, name = Grid({plane.names[1 - along]: values}), plane.names[along]
    samples = max(int(_SAMPLES * plane.problem.kind.effort), _FEWEST_SAMPLES)
    continuation = continuation_for(plane.problem.model, cells, name, ends, executor, samples)
    return values, continuation, compute_diagram(continuation)


def _seeds(
    plane: TwoParameterField,
    continuation: Continuation,
    diagram: Diagram,
    values: np.ndarray,
    along: int,
) -> Iterator[Seed]:
    points = diagram.points
    # From the middle outward, since a curve is least degenerate there.
    for k in np.lexsort((abs(points.cell - len(values) / 2), ~points.refined)):
        place = np.insert(points.point[:, k], plane.problem.n + 1 - along, values[points.cell[k]])
        floor, frequency = continuation.floor[:, points.cell[k]], points.frequency[k]
        distances = plane.corner_distances(place, floor)
        if np.any(distances < _ON_A_CORNER) and points.type[k] != Type.BP:
            if not plane.problem.kind.is_flow:
                continue
            kind = Kind.CORNER_FOLD if points.type[k] == Type.LP else Kind.CORNER_HOPF
            present, surface = ~plane.absent(place), int(distances.argmin())
            yield Seed(kind, place, np.nan, present, floor, np.eye(2)[along], surface)
            continue
        block = _critical_block(plane, place, np.nan_to_num(frequency))
        if frequency > 0 and not plane.problem.kind.is_flow:
            yield Seed(
                _OSCILLATIONS[points.type[k]], place, frequency, block, floor, np.eye(2)[along]
            )
            continue
        invaded = plane.absent(place)[block].any()
        kind = {Type.LP: Kind.FOLD, Type.HB: Kind.HOPF}.get(
            points.type[k], Kind.INVASION if invaded else Kind.CROSSING
        )
        if kind == Kind.INVASION or not invaded:
            yield Seed(kind, place, frequency, block, floor, np.eye(2)[along])


def _critical_block(plane: TwoParameterField, place: np.ndarray, frequency: float) -> np.ndarray:
    """The states whose eigenvalue crosses: those present, or absent ones that come in together."""
    absent, matrix = plane.absent(place), plane.jet(place).first[:, :-2]
    matrix = np.where(abs(matrix) > VANISHING_RATE, matrix, 0)
    groups = blocks_of((matrix != 0) & absent & absent[:, None])
    blocks = [~absent, *(np.isin(np.arange(len(absent)), g) for g in groups if absent[g].all())]
    # An absent state whose rate is always zero crosses nothing.
    aside = place * 1.001 + 1e-3 * np.append(0 * absent, np.ptp(plane.box, axis=0))
    changed = abs(plane.jet(aside).first[:, :-2] - matrix) > VANISHING_RATE

    if frequency and not plane.problem.kind.is_flow:
        matrix, frequency = plane.characteristic(place, frequency * plane.period(place))[0], 0
        changed[:] = True

    def distance(block: np.ndarray) -> float:
        own = np.ix_(block, block)
        if absent[block].all() and not changed[own].any():
            return np.inf
        return abs(np.linalg.eigvals(np.nan_to_num(matrix[own])) - 1j * frequency).min()

    return min(blocks, key=distance)
