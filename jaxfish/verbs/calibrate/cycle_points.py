"""Where the bifurcations of cycles lie along the first control, as a table over what else varies.

Each node of the table is a whole diagram. A point is interpolated by cubics through the four
nearest nodes of each axis. Where it is missing at some of those, it is taken to cover all its
places at the corners of the cell.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, Device
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options.common import Ranges
from jaxfish.solvers.continuation.diagram import Points, compute_diagram, continuation_for
from jaxfish.solvers.continuation.periodic.families import find_families
from jaxfish.solvers.continuation.periodic.tables import tables_of
from jaxfish.values import Interval
from jaxfish.verbs.branches import DOUBLINGS
from jaxfish.verbs.branches.notes import cautions_on_cycles

_NODES = (0, 25, 9, 5)  # on each axis, by their number; 125 diagrams are some seconds of work
_STENCIL = np.arange(4)
_SAME_VALUE = 1e-6  # of the range: the points of mirror-image families count as one


class CycleTable(NamedTuple):
    ranges: AnyArray  # (axes, 2)
    places: AnyArray  # (points, nodes of each axis ...), NaN where a point does not exist

    def gaps(self, control: jax.Array, values: Sequence[jax.Array]) -> jax.Array:
        """From the control to each point, or infinity. `values` are those of the axes."""
        stencil = corners = jnp.asarray(self.places)
        smooth = jnp.nan_to_num(stencil)
        for axis in reversed(range(len(values))):
            (low, high), last = self.ranges[axis], self.places.shape[axis + 1] - 1
            place = (values[axis] - low) / (high - low) * last
            cell = jnp.clip(jnp.floor(place).astype(int), 0, last - 1)
            first = jnp.clip(cell - 1, 0, last - 3)
            stencil = stencil.take(first + _STENCIL, axis + 1)
            corners = corners.take(cell + np.arange(2), axis + 1)
            smooth = smooth.take(first + _STENCIL, axis + 1) @ _cubic_weights(place - first)
        others = tuple(range(1, stencil.ndim))
        hull = jnp.maximum(
            jnp.nanmin(corners, others) - control, control - jnp.nanmax(corners, others)
        )
        rough = jnp.where(jnp.isnan(hull), jnp.inf, jnp.maximum(hull, 0))
        return jnp.where(jnp.isnan(stencil).any(others), rough, abs(smooth - control))


def cycle_table(
    model: Model, name: str, ends: Interval, others: Ranges, device: Device, progress: bool
) -> tuple[CycleTable, list[str]]:
    """And what a reader should know about it."""
    if len(others) >= len(_NODES):
        raise JaxfishError(
            f"cycle_distance allows {len(_NODES) - 1} further controls or uncertain parameters, "
            f"and there are {len(others)}"
        )
    # Past its limits a model often has cycles of infinite period that mean nothing.
    low, high = (x if isinstance(x, float) else np.nan for x in model._parameters[name].limits)
    ends = (float(np.fmax(ends[0], low)), float(np.fmin(ends[1], high)))
    cells = Grid({other: np.linspace(*own, _NODES[len(others)]) for other, own in others.items()})
    with Executor(device, progress) as executor:
        continuation = continuation_for(model, cells, name, ends, executor)
        points = compute_diagram(continuation).points
        searches = find_families(continuation, points, [], DOUBLINGS, executor)
    tables = tables_of(searches, continuation.problem)
    places = _matched(tables.points, cells.size, _SAME_VALUE * (ends[1] - ends[0]))
    notes = [
        f"cycle_distance may miss a point, since {text}"
        for text, concerned, _ in cautions_on_cycles(tables)
        if concerned.size
    ]
    if np.isnan(places).any():
        notes.append(
            "bifurcations of cycles come and go as the other values vary; there cycle_distance is "
            f"only as fine as its table of {cells.size} diagrams"
        )
    ranges = np.reshape(list(others.values()), (-1, 2))
    return CycleTable(ranges, places.reshape(len(places), *cells.shape)), notes


def _matched(points: Points, cells: int, resolution: float) -> np.ndarray:
    """(points, cells). Points of one type match by their order, in cells that have equally many."""
    distinct: list[tuple[int, int, float]] = []
    for cell, kind, value in sorted(zip(points.cell, points.type, points.point[-1], strict=True)):
        if not distinct or distinct[-1][:2] != (cell, kind) or value - distinct[-1][2] > resolution:
            distinct.append((cell, kind, value))
    counts, seen = Counter(entry[:2] for entry in distinct), Counter[tuple[int, int]]()
    rows: dict[tuple[int, int, int], np.ndarray] = {}
    for cell, kind, value in distinct:
        key = (kind, counts[cell, kind], seen[cell, kind])
        rows.setdefault(key, np.full(cells, np.nan))[cell] = value
        seen[cell, kind] += 1
    return np.reshape(list(rows.values()), (len(rows), cells))


def _cubic_weights(place: jax.Array) -> jax.Array:
    """Lagrange's, for nodes at 0, 1, 2 and 3."""
    powers = jnp.stack([place**k for k in range(len(_STENCIL))])
    return powers @ np.linalg.inv(np.vander(_STENCIL, increasing=True))
