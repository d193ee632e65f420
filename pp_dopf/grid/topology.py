"""A radial feeder as a tree of buses, walked outwards from its sources."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pp_dopf.errors import DopfError, listing
from pp_dopf.grid.elements import GROUND, Branch
from pp_dopf.grid.feeder import Feeder
from pp_dopf.runtime.arrays import Complexes


class Section(NamedTuple):
    """The branches that join the same buses: parallel lines, or the units of a regulator bank."""

    upstream: tuple[int, ...]  # the nodes that they touch on the source's side
    downstream: tuple[int, ...]  # and the others; a three-winding transformer feeds two buses
    branches: tuple[int, ...]


def radial_sections(feeder: Feeder) -> list[Section]:
    """Each section comes after the one that feeds it. Branches within one bus are left out."""
    bus_of = _buses(feeder)
    joining: dict[frozenset[Hashable], list[int]] = defaultdict(list)
    for position, branch in enumerate(feeder.branches):
        buses = frozenset(bus_of[node] for node in branch.nodes if node != GROUND)
        if len(buses) > 1:
            joining[buses].append(position)
    groups_at = defaultdict(list)
    for buses in joining:
        for bus in buses:
            groups_at[bus].append(buses)

    # Each bus that has been reached, with the bus and the branches that feed it.
    fed_by: dict[Hashable, tuple[Hashable, list[int]] | None] = {
        bus_of[node]: None for source in feeder.sources for node in source.nodes
    }
    sections, waiting = [], deque(fed_by)
    while waiting:
        bus = waiting.popleft()
        for buses in groups_at[bus]:
            if not (members := joining.pop(buses, None)):
                continue
            nodes = sorted({n for b in members for n in feeder.branches[b].nodes} - {GROUND})
            downstream = tuple(node for node in nodes if bus_of[node] != bus)
            for fed in dict.fromkeys(bus_of[node] for node in downstream):
                if fed in fed_by:
                    around = set(_path(fed_by, bus)) ^ set(_path(fed_by, fed))
                    raise _loop_error(feeder, sorted({*members, *around}))
                fed_by[fed] = bus, members
                waiting.append(fed)
            upstream = tuple(node for node in nodes if bus_of[node] == bus)
            sections.append(Section(upstream, downstream, tuple(members)))
    return sections


def merged_admittance(branches: Sequence[Branch], nodes: Sequence[int]) -> Complexes:
    """The branches' joint admittance among `nodes`, with every other node grounded."""
    joint = np.zeros((len(nodes), len(nodes)), dtype=complex)
    for branch in branches:
        incidence = np.equal.outer(branch.nodes, nodes)
        joint += incidence.T @ branch.admittance @ incidence
    return joint


def branch_names(feeder: Feeder, positions: Sequence[int]) -> list[str]:
    """Such as "line 3", once each."""
    branches = (feeder.branches[position] for position in positions)
    return list(dict.fromkeys(f"{branch.kind} {branch.name}" for branch in branches))


def _buses(feeder: Feeder) -> list[Hashable]:
    """A key for each node's bus. A source behind an impedance is a bus of its own."""
    if feeder.balanced:
        return list(range(len(feeder.nodes)))
    owner = {node: i for i, source in enumerate(feeder.sources) for node in source.nodes}
    return [(node.bus, owner.get(position)) for position, node in enumerate(feeder.nodes)]


def _path(fed_by: dict[Hashable, tuple[Hashable, list[int]] | None], bus: Hashable) -> list[int]:
    """The branches between a bus and its source."""
    branches = []
    while step := fed_by[bus]:
        bus, members = step
        branches += members
    return branches


def _loop_error(feeder: Feeder, loop: Sequence[int]) -> DopfError:
    return DopfError(
        f"{feeder.name} is not radial: {listing(branch_names(feeder, loop), 40)} form a loop or "
        'join two sources. Open one of them, or use power_flow and solve_opf(method="ac"), which '
        "take meshed networks."
    )
