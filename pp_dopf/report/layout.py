"""Where to draw each bus."""

from collections import Counter
from typing import NamedTuple

import networkx as nx
import numpy as np

from pp_dopf.grid.elements import GROUND, Branch, Label
from pp_dopf.grid.feeder import Feeder
from pp_dopf.runtime.arrays import Floats

Point = tuple[float, float]

_LEAST_LOCATED = 0.25  # of the buses; secondaries often have no coordinates, but a few are no map


class Layout(NamedTuple):
    points: dict[Label, Point]  # of every live bus
    edges: list[tuple[Label, Label]]
    sources: list[Label]
    geographic: bool

    def routes(self, edges: list[tuple[Label, Label]]) -> list[Floats]:
        """Straight on a map. In a tree, down from the bus nearer the source and then across."""
        ends = [sorted(pair) for pair in self._ends(edges)]
        return [np.array([a, b] if self.geographic else [a, (a[0], b[1]), b]) for a, b in ends]

    def arcs(self, edges: list[tuple[Label, Label]]) -> list[Floats]:
        """Bowed, so that they are not taken for the branches that they would run along."""
        width, height = np.ptp(list(self.points.values()), axis=0) + 1
        aspect = 1.0 if self.geographic else width / height
        t = np.linspace(0, 1, 17)[:, None]
        return [
            a + t * (b - a) + 0.4 * t * (1 - t) * (b - a)[::-1] * (-aspect, 1 / aspect)
            for a, b in np.array(self._ends(edges))
        ]

    def _ends(self, edges: list[tuple[Label, Label]]) -> list[tuple[Point, Point]]:
        points = self.points
        return [(points[a], points[b]) for a, b in edges if a in points and b in points]


def layout_of(feeder: Feeder) -> Layout:
    """The user's coordinates, where a bus without any lies on its nearest neighbour; or a tree."""
    graph = nx.Graph()
    graph.add_nodes_from(node.bus for node in feeder.nodes)
    graph.add_edges_from(edge for branch in feeder.branches for edge in edges_of(feeder, branch))
    joined = ((feeder.nodes[monitor.node].bus, monitor.bus) for monitor in feeder.monitors)
    graph.add_edges_from((a, b) for a, b in joined if a != b)  # by a closed switch
    sources = list(dict.fromkeys(feeder.nodes[s.nodes[0]].bus for s in feeder.sources))
    points = _located(graph, feeder)
    return Layout(points or _tree(graph, sources), list(graph.edges), sources, bool(points))


def edges_of(feeder: Feeder, branch: Branch) -> list[tuple[Label, Label]]:
    buses = list(dict.fromkeys(feeder.nodes[node].bus for node in branch.nodes if node != GROUND))
    return [(buses[0], other) for other in buses[1:]]


def _located(graph: nx.Graph, feeder: Feeder) -> dict[Label, Point]:
    known = {b: xy for b, xy in feeder.coordinates.items() if b in graph and np.isfinite(xy).all()}
    if len(set(known.values())) < max(2, _LEAST_LOCATED * len(graph)):
        return {}
    points = dict(known)
    for parent, bus in _outwards(graph, list(known)):
        points[bus] = points[parent]
    return points if len(points) == len(graph) else {}


def _tree(graph: nx.Graph, sources: list[Label]) -> dict[Label, Point]:
    """x counts branches from a source. The largest subtree goes straight on, the others below."""
    edges = _outwards(graph, sources)
    leaves: Counter[Label] = Counter()
    for parent, bus in reversed(edges):
        leaves[bus] = leaves[bus] or 1
        leaves[parent] += leaves[bus]
    fed = {bus for _, bus in edges}
    points, row = {}, 0.0
    for root in (bus for bus in graph if bus not in fed):
        points[root] = 0.0, row
        row -= leaves[root] or 1
    children: dict[Label, list[Label]] = {}
    for parent, bus in edges:
        children.setdefault(parent, []).append(bus)
    for parent, buses in children.items():
        depth, row = points[parent]
        for bus in sorted(buses, key=lambda bus: -leaves[bus]):
            points[bus] = depth + 1, row
            row -= leaves[bus]
    return points


def _outwards(graph: nx.Graph, starts: list[Label]) -> list[tuple[Label, Label]]:
    """(parent, bus) for each bus that is reached, breadth first from all the starts at once."""
    rooted, root = graph.copy(), object()
    rooted.add_edges_from((root, start) for start in starts)
    return [edge for edge in nx.bfs_edges(rooted, root) if edge[0] is not root]
