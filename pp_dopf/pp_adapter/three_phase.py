"""The nodes of an unbalanced net: pandapower's three sequence networks, turned into phases."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from pp_dopf.errors import DopfError, listing
from pp_dopf.grid.elements import (
    CONSTANT_IMPEDANCE,
    CONSTANT_POWER,
    SOURCE_IMPEDANCE,
    Branch,
    Device,
    Label,
    Monitor,
    Node,
    Port,
    Source,
)
from pp_dopf.pp_adapter.balanced import BalancedWiring
from pp_dopf.pp_adapter.branches import require_finite
from pp_dopf.pp_adapter.checks import slacks
from pp_dopf.pp_adapter.injections import IGNORED
from pp_dopf.pp_adapter.model import BusModel, Net, sequence_networks, with_value
from pp_dopf.pp_adapter.tables import (
    PHASES,
    POWER_COLUMNS,
    PowerColumns,
    counted_in_three_phases,
    numbers,
)
from pp_dopf.runtime.arrays import Complexes

_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3)))
_STIFF = -1e8j  # an ext_grid holds the positive sequence: this drops 3e-7 pu at 100 MVA
_LEAK = 1e-10  # of a winding's admittance; it earths the open end of a delta, which would float
_VOLTAGE_FACTOR = 1.1  # IEC 60909, as in runpp_3ph
_VECTOR_GROUPS = ("dyn", "ynyn", "yzn")
_ZERO_SEQUENCE_DATA = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}


class ThreePhaseWiring:
    """Node 3 n + k is phase k of the balanced node n. The sources' own nodes come last."""

    def __init__(self, model: BusModel) -> None:
        _check(model.net)
        self.model = model
        single = BalancedWiring(model)
        self._counted = {
            columns: dict(
                zip(table.index, counted_in_three_phases(model.net, columns), strict=True)
            )
            for columns in POWER_COLUMNS.values()
            if len(table := model.net[columns.table])
        }
        self.notes = [*single.notes, *self._ignored_notes()]
        self.nodes = [each for node in single.nodes for each in _conductors(node.bus, node.base_kv)]
        live = [(kind, row, ends) for kind, _, _, row, ends in model.live_branches()]
        earthing = {s.nodes[0]: _source_sequences(model.net, s.name)[0] for s in single.sources}
        series = partial(_series_admittances, live, earthing)
        matrices = [*series(model.net)]
        matrices += [_per_phase(shunt.admittance) for shunt in single.branches[len(live) :]]
        self.branches = [*map(_in_phases, single.branches, matrices)]
        require_finite(self.branches)
        self.devices = [
            device._replace(admittances=partial(_at_position, model.net, series, device))
            for device in single.devices
        ]
        self.sources = [self._add_source(source) for source in single.sources]
        self.outputs: dict[Label, int | None] = {
            f"{bus}.{phase}": None if node is None else 3 * node + k
            for bus, node in single.outputs.items()
            for k, phase in enumerate(PHASES)
        }
        self.monitors = [
            Monitor(f"{bus}.{phase}", bus, 3 * node + k, phase=phase)
            for bus, node in model.node_of.items()
            for k, phase in enumerate(PHASES)
        ]

    def ports(self, columns: PowerColumns, name: int, bus: int) -> tuple[Port, ...]:
        if bus not in self.model.node_of:
            return ()
        nodes = _phases_of(self.model.node_of[bus])
        phases = range(3) if columns.phase is None else [PHASES.index(columns.phase)]
        if columns.kind == "ward_impedance":
            law = CONSTANT_IMPEDANCE
        elif not self._counted[columns][name]:
            law = IGNORED
        elif self.model.net[columns.table]["type"].at[name] == "delta":
            return tuple(Port(nodes[k], nodes[(k + 1) % 3], math.sqrt(3)) for k in phases)
        else:
            law = CONSTANT_POWER
        return tuple(Port(nodes[k], law=law) for k in phases)

    def _add_source(self, source: Source) -> Source:
        (head,) = source.nodes
        own = _phases_of(len(self.nodes) // 3)
        self.nodes += _conductors(f"ext_grid {source.name}", self.model.base_kv[head])
        sequences = _source_sequences(self.model.net, source.name)
        admittance = _from_sequences([y * np.array([[1, -1], [-1, 1]]) for y in sequences])
        terminals = own, _phases_of(head)
        self.branches.append(Branch(SOURCE_IMPEDANCE, source.name, terminals, admittance))
        phasors = source.phasors[0] * _TO_PHASES[:, 1]
        return source._replace(nodes=own, phasors=tuple(phasors.tolist()))

    def _ignored_notes(self) -> Iterator[str]:
        net = self.model.net
        for columns, counted in self._counted.items():
            in_service = net[columns.table].in_service
            names = [name for name in counted if in_service[name] and not counted[name]]
            if names and columns.phase in (None, "a") and columns.kind != "ward_impedance":
                note = (
                    f"As in runpp_3ph, the power of {columns.kind} {listing(names)} has no effect"
                )
                typed = columns.kind.endswith(("load", "sgen"))
                yield note + (". Set its type to 'wye' or 'delta'." if typed else ".")
        if net.load.filter(like="const_").any(axis=None):
            yield "As in runpp_3ph, loads draw constant power, whatever their const_z and const_i."


def _check(net: Net) -> None:
    balanced = "or read the net with three_phase=False"
    if len(net.trafo3w):
        raise DopfError(
            f"runpp_3ph cannot solve trafo3w {listing(net.trafo3w.index)}. Drop it, {balanced}."
        )
    if gens := slacks(net, "gen"):
        raise DopfError(f"runpp_3ph cannot solve gen {listing(gens)}. Use an ext_grid, {balanced}.")
    for kind, columns in _ZERO_SEQUENCE_DATA.items():
        table = net[kind][net[kind].in_service]
        for column in columns:
            if len(lacking := table.index[~np.isfinite(numbers(table, column))]):
                raise DopfError(
                    f"{kind} {listing(lacking)} has no {column}, which a three-phase model needs. "
                    f"Set {listing(columns)}, {balanced}."
                )
    for name in net.trafo.index[net.trafo.in_service]:
        group = net.trafo.loc[name].get("vector_group")
        if str(group).lower() not in _VECTOR_GROUPS:
            raise DopfError(
                f"The vector_group of trafo {name} is {group!r}. Set it to Dyn, YNyn or Yzn, with "
                f"the clock number in shift_degree, {balanced}."
            )


def _phases_of(node: int) -> tuple[int, ...]:
    return tuple(range(3 * node, 3 * node + 3))


def _conductors(bus: Label, line_to_line_kv: float) -> list[Node]:
    return [Node(bus, k, float(line_to_line_kv) / math.sqrt(3)) for k in (1, 2, 3)]


def _in_phases(branch: Branch, admittance: Complexes) -> Branch:
    return branch._replace(
        terminals=tuple(_phases_of(node) for node in branch.nodes),
        admittance=admittance,
        rated_current=tuple(current / 3 for current in branch.rated_current),
    )


def _from_sequences(matrices: Sequence[Complexes]) -> Complexes:
    """One matrix over terminals and phases from the zero, positive and negative sequence's."""
    projections = [np.outer(column, column.conj()) / 3 for column in _TO_PHASES.T]
    phases: Complexes = np.sum([*map(np.kron, matrices, projections)], axis=0)
    return phases


def _per_phase(admittance: Complexes) -> Complexes:
    return np.kron(admittance, np.eye(3)) / 3


def _source_sequences(net: Net, name: Label) -> tuple[complex, complex, complex]:
    grid = net.ext_grid.loc[name]
    if not (grid.s_sc_max_mva > 0 and grid.x0x_max > 0):
        raise DopfError(f"ext_grid {name} needs s_sc_max_mva and x0x_max above zero. Set them.")
    reactance = 3 * _VOLTAGE_FACTOR / grid.s_sc_max_mva / math.hypot(grid.rx_max, 1)
    zero = complex(grid.r0x0_max, 1) * grid.x0x_max * reactance
    return 1 / zero, _STIFF, 1 / (complex(grid.rx_max, 1) * reactance)


def _series_admittances(
    live: Sequence[tuple[str, int, tuple[int, int]]], earthing: dict[int, complex], net: Net
) -> Iterator[Complexes]:
    """For each kind, row and pair of nodes in `live`. `earthing` is the sources', by node."""
    sequences, earthed = sequence_networks(net, [row for _, row, _ in live])
    for node, admittance in earthing.items():
        earthed[node] -= admittance
    for (kind, _, ends), (zero, positive, negative) in zip(live, sequences, strict=True):
        if kind == "trafo":
            # Older pandapower puts a transformer's path to earth on the bus.
            zero = zero + np.diag(earthed[list(ends)] + _LEAK * positive.diagonal())
            earthed[list(ends)] = 0
        yield _from_sequences([zero, positive, negative])


def _at_position(
    net: Net, series: Callable[[Net], Iterator[Complexes]], single: Device, position: float
) -> list[Complexes]:
    if single.kind == "shunt":
        return [_per_phase(admittance) for admittance in single.admittances(position)]
    matrices = list(series(with_value(net, single.kind, single.name, single.quantity, position)))
    return [matrices[place] for place in single.branches]
