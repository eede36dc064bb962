"""Whole branches, from the equilibria at the sampled values and the arcs that link them.

Each equilibrium is a node with a lower and an upper *port*. An arc runs from one port to another,
so every stretch of a branch is followed from close by, all at once, and is counted once.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from jaxfish.batch.lists import joined
from jaxfish.solvers.continuation.predictor_corrector import Arcs, Ending, continue_arcs
from jaxfish.solvers.continuation.samples import Continuation, Samples, length
from jaxfish.solvers.equilibria.roots import Roots, first_occurrences

_SAME_NODE = 1e-6  # of the sizes; ten times the last correction of an arc
_AT_THE_END = 1e-5  # of the range; equations are often degenerate where a parameter is zero


class Branches(NamedTuple):
    samples: Samples  # by cell, by branch, and in order along it
    branch: np.ndarray
    stalls: Samples  # where a branch could not be followed


class _Links(NamedTuple):
    """For each arc: the ports, numbered twice the node plus 1 for the upper; -1 for no port."""

    origin: np.ndarray
    destination: np.ndarray
    arcs: Arcs


def trace_branches(continuation: Continuation) -> Branches:
    graph, rounds = _BranchGraph(continuation), list[_Links]()
    # Most lower ports are reached from below, so the upper ones go first.
    ports = graph.open_ports()
    ports = ports[ports % 2 == 1]
    for _ in range(4 * len(continuation.sweep.samples)):
        rounds.append(graph.launch(ports, first_arc=sum(len(links.origin) for links in rounds)))
        if not (ports := graph.open_ports()).size:
            break
    return _assembled(continuation, graph.nodes, joined(*rounds))


class _BranchGraph:
    def __init__(self, continuation: Continuation) -> None:
        self.continuation, self.values, root_table = (
            continuation,
            continuation.sweep.samples,
            continuation.sweep.root_table,
        )
        isolated = np.array([not slot.is_line for slot in root_table.slots], bool)
        slot, place = np.nonzero(~np.isnan(root_table.state[:, 0]) & isolated[:, None])
        cell, plane = np.divmod(place, len(self.values))
        point = np.vstack([root_table.state[slot, :, place].T, self.values[plane]])
        face = np.array([slot.face for slot in root_table.slots], int)[slot]
        seeds = Samples(cell, face, point, np.zeros_like(point))
        size, normal = continuation.size(seeds), np.zeros_like(point)
        normal[-1] = 1 / size[-1]
        found, converged = continuation.corrected(seeds, normal, size, steps=1)
        # One that has no tangent gets no further than its first step, and counts as a stall.
        self.nodes = seeds._replace(tangent=np.where(converged, found.tangent, np.nan))
        self.plane, self.used = plane, np.zeros(2 * len(plane), dtype=bool)

    def open_ports(self) -> np.ndarray:
        outward = np.array([self.plane == 0, self.plane == len(self.values) - 1]).T.ravel()
        return np.flatnonzero(~self.used & ~outward)

    def launch(self, ports: np.ndarray, first_arc: int) -> _Links:
        node, upward = np.divmod(ports, 2)
        start, strip = self.nodes.pick(node), self.plane[node] + upward - 1
        start = start._replace(
            tangent=start.tangent * np.sign(start.tangent[-1]) * (2 * upward - 1)
        )
        arcs = continue_arcs(self.continuation, start, self.values[[strip, strip + 1]])
        landed = np.flatnonzero(arcs.ending <= Ending.UPPER_EDGE)
        destination = np.full(len(ports), -1)
        edge = arcs.ending[landed]
        destination[landed] = (
            2 * self._nodes_at(arcs.last.pick(landed), strip[landed] + edge) + 1 - edge
        )
        self.used[ports] = self.used[destination[landed]] = True
        return _Links(ports, destination, arcs._replace(arc=arcs.arc + first_arc))

    def _nodes_at(self, points: Samples, plane: np.ndarray) -> np.ndarray:
        """The nodes that these points are. Any that the search had missed are added."""
        size, task = self.continuation.size(points), self._tasks(points, plane)
        if ((node := self._nearest(points, task, size)) < 0).any():
            new = np.flatnonzero(node < 0)
            radius = _SAME_NODE / 4 * size[:, new] / len(size)
            new = new[first_occurrences(Roots(task[new], points.point[:, new], radius, new < 0))]
            self.nodes, self.plane = joined(
                (self.nodes, self.plane), (points.pick(new), plane[new])
            )
            self.used = np.append(self.used, np.zeros(2 * len(new), dtype=bool))
            node = self._nearest(points, task, size)
        return node

    def _tasks(self, points: Samples, plane: np.ndarray) -> np.ndarray:
        return (points.cell * len(self.values) + plane) * len(self.continuation.faces) + points.face

    def _nearest(self, points: Samples, task: np.ndarray, size: np.ndarray) -> np.ndarray:
        known = self._tasks(self.nodes, self.plane)
        order = np.argsort(known, kind="stable")
        first, stop = (np.searchsorted(known[order], task, side) for side in ("left", "right"))
        nearest, least = np.full(len(task), -1), np.full(len(task), _SAME_NODE)
        for offset in range((stop - first).max(initial=0)):
            lanes = np.flatnonzero(first + offset < stop)
            node = order[first[lanes] + offset]
            gap = self.nodes.point.take(node, axis=1) - points.point.take(lanes, axis=1)
            distance = length(gap / size.take(lanes, axis=1))
            closer = distance < least[lanes]
            nearest[lanes[closer]], least[lanes[closer]] = node[closer], distance[closer]
        return nearest


def _assembled(continuation: Continuation, nodes: Samples, links: _Links) -> Branches:
    origin, destination, arcs = links
    kept, count = _unrivalled(links, 2 * len(nodes.cell)), len(nodes.cell)
    # The last point of an arc that landed is a node already.
    is_last = np.diff(arcs.arc, append=-1) != 0
    is_node = is_last & (destination[arcs.arc] >= 0)
    inner = kept[arcs.arc] & ~is_node
    vertex = np.where(is_node, destination[arcs.arc] // 2, count + np.cumsum(inner) - 1)
    before = np.where(np.roll(is_last, 1), origin[arcs.arc] // 2, np.roll(vertex, 1))
    samples = joined(nodes, arcs.trail.pick(inner))
    order, branch = _in_order(np.array([before, vertex])[:, kept[arcs.arc]], samples)

    stalls = arcs.last.pick(kept & (arcs.ending == Ending.STALLED))
    margin = _AT_THE_END * (continuation.high - continuation.low)
    inside = (stalls.point[-1] > continuation.low + margin) & (
        stalls.point[-1] < continuation.high - margin
    )
    return Branches(samples.pick(order), branch, stalls.pick(inside))


def _unrivalled(links: _Links, ports: int) -> np.ndarray:
    """A port keeps the shortest of its arcs that landed. A fold is followed from both its ends."""
    rank = np.argsort(np.lexsort((links.arcs.length, links.destination < 0)))
    ends = np.array(
        [links.origin, np.where(links.destination < 0, links.origin, links.destination)]
    )
    best = np.full(ports, len(rank))
    np.minimum.at(best, ends.ravel(), np.tile(rank, 2))
    return np.all(best[ends] == rank, axis=0)


def _in_order(edges: np.ndarray, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of paths and loops in order, and the number of each one's branch.

    A loop repeats its first vertex at the end. A vertex with no edge is left out.
    """
    count, parameter = len(samples.cell), samples.point[-1]
    _, label = connected_components(_graph(edges, count), directed=False)
    degree = np.bincount(edges.ravel(), minlength=count)
    candidates = np.flatnonzero((degree == 1) | (degree > 0) & ~np.isin(label, label[degree == 1]))
    candidates = candidates[np.lexsort((parameter[candidates], label[candidates]))]
    heads = candidates[np.diff(label[candidates], prepend=-1) != 0]
    heads = heads[np.lexsort((parameter[heads], -samples.face[heads], samples.cell[heads]))]

    loops = heads[degree[heads] > 1]
    touching = np.flatnonzero(np.isin(edges, loops).any(axis=0))
    cuts = touching[np.unique(label[edges[0, touching]], return_index=True)[1]]
    # One search from a vertex that is joined to all the heads walks every path.
    edges = np.hstack([np.delete(edges, cuts, axis=1), [np.full(len(heads), count), heads]])
    order = breadth_first_order(_graph(edges, count + 1), count, False, False)[1:]
    number = np.zeros(count, int)
    number[label[heads]] = np.arange(len(heads))
    order = np.append(order, loops)
    order = order[np.argsort(number[label[order]], kind="stable")]
    return order, number[label[order]]


def _graph(edges: np.ndarray, vertices: int) -> coo_array:
    return coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(vertices, vertices))
