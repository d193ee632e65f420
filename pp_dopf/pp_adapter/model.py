"""pandapower's internal bus and branch model. What is private there is used only here."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandapower as pp
from pandapower import build_branch
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from pp_dopf.errors import DopfError
from pp_dopf.grid.elements import CONSTANT_POWER, Curve, Label, VoltageLaw
from pp_dopf.runtime.arrays import Complexes, Floats

Net: TypeAlias = Any
"""A pandapowerNet."""

MODEL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
"""The `user_pf_options` that change the equations rather than the way they are solved."""


class BusModel:
    """The positive-sequence model that `runpp` would solve. It takes `net` over."""

    def __init__(self, net: Net) -> None:
        self.net = net
        try:
            self._ppc = _build(net)
        except Exception as error:  # pandapower has no exception of its own for bad tables
            raise _unbuildable("runpp", error) from error
        buses = self._ppc["bus"]
        # Live buses come first.
        self.base_kv: Floats = buses[buses[:, idx_bus.BUS_TYPE] != idx_bus.NONE, idx_bus.BASE_KV]
        places = net._pd2ppc_lookups["bus"][net.bus.index].tolist()
        self.node_of: dict[int, int] = {
            bus: node
            for bus, node, on in zip(
                net.bus.index.tolist(), places, net.bus.in_service, strict=True
            )
            if on and node < len(self.base_kv)
        }

    def option(self, name: str) -> Any:
        return self.net._options[name]

    def live_branches(self) -> Iterator[tuple[str, int, int, int, tuple[int, int]]]:
        """Kind, element index, winding (0 but for a trafo3w), row in the model and end nodes."""
        table = self._ppc["branch"].real
        ends = table[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
        live = (table[:, idx_brch.BR_STATUS] > 0) & (ends < len(self.base_kv)).all(axis=1)
        for kind, (first, stop) in self.net._pd2ppc_lookups["branch"].items():
            index = self.net[kind].index
            names = (index[self.net._impedance_bb_switches] if kind == "switch" else index).tolist()
            for row in (first + np.flatnonzero(live[first:stop])).tolist():
                winding, place = divmod(row - first, len(names))
                yield kind, names[place], winding, row, (int(ends[row, 0]), int(ends[row, 1]))

    def admittances(self, rows: list[int]) -> Complexes:
        """(rows, 2, 2) on 1 MVA. Not finite where a branch's data is missing or all zero."""
        return _two_ports(self._ppc["branch"][rows], self._ppc["baseMVA"])

    def tapped(self, kind: str, name: int, rows: list[int], position: float) -> list[Complexes]:
        """The admittances of a transformer's rows at another tap position."""
        net = with_value(self.net, kind, name, "tap_pos", position)
        ppc = {**self._ppc, "branch": self._ppc["branch"].copy()}
        getattr(build_branch, f"_calc_{kind}_parameter")(net, ppc)
        return list(_two_ports(ppc["branch"][rows], ppc["baseMVA"]))

    def shunt_at(self, node: int) -> complex:
        bus = self._ppc["bus"][node]
        return complex(bus[idx_bus.GS], bus[idx_bus.BS])

    def law_at(self, node: int) -> VoltageLaw:
        """The voltage dependence that pandapower gives to all the power at a node."""
        # Before pandapower 3.2, P and Q share their columns.
        shares = [
            [
                float(self._ppc["bus"][node, getattr(idx_bus, f"{part}_{power}", None) or shared])
                for part, shared in (("CID", _OLD_CURRENT), ("CZD", _OLD_IMPEDANCE))
            ]
            for power in "PQ"
        ]
        if not any(shares[0] + shares[1]):
            return CONSTANT_POWER
        p, q = (Curve(1 - linear - square, linear, square) for linear, square in shares)
        return VoltageLaw((p,), (q,))


_OLD_CURRENT, _OLD_IMPEDANCE = getattr(idx_bus, "CID", None), getattr(idx_bus, "CZD", None)


def sequence_networks(net: Net, rows: list[int]) -> tuple[Complexes, Complexes]:
    """The model of `runpp_3ph`, for a net that a BusModel has taken over.

    Returns the rows' admittances, (rows, sequence, 2, 2), and for each node what the zero
    sequence has to earth beyond the positive one.
    """
    net = copy.copy(net)
    net["trafo"], net["_pd2ppc_lookups"] = net.trafo.copy(), dict(net._pd2ppc_lookups)
    net["_options"] = net._options | {"mode": "pf_3ph"}
    try:
        positive, negative, zero = (_pd2ppc(net, sequence=number)[0] for number in (1, 2, 0))
    except Exception as error:
        raise _unbuildable("runpp_3ph", error) from error
    matrices = [_two_ports(p["branch"][rows], p["baseMVA"]) for p in (zero, positive, negative)]
    earthed = (zero["bus"] - positive["bus"])[:, [idx_bus.GS, idx_bus.BS]] @ np.array([1, 1j])
    return np.stack(matrices, axis=1), earthed


def solve_recycled(net: Net, *, sources_changed: bool) -> None:
    """Another `runpp` on the stored admittances, which fills no result table."""
    net._options["only_v_results"] = True
    pp.runpp(net, recycle={"bus_pq": True, "gen": sources_changed, "trafo": False})


def solved_state(net: Net) -> tuple[bool, Floats, float]:
    """Of the last `runpp`: its success, the bus voltages and the MW that the network absorbs."""
    internal = net._ppc["internal"]
    voltage = internal["V"]
    absorbed = np.vdot(voltage, internal["Ybus"] @ voltage).real * internal["baseMVA"]
    nodes = net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
    vm_pu = np.append(np.abs(voltage), np.nan)[np.minimum(nodes, len(voltage))]
    return bool(net._ppc["success"]), vm_pu, float(absorbed)


def _unbuildable(run: str, error: Exception) -> DopfError:
    return DopfError(
        f"pandapower cannot build a model of this net: {error!r}. Correct the net so that {run} "
        "accepts it; pandapower's diagnostic helps."
    )


def with_value(net: Net, kind: str, name: Label, column: str, value: float) -> Net:
    """A view of `net` that differs in one cell."""
    changed = copy.copy(net)
    changed[kind] = net[kind].astype({column: float})
    changed[kind].at[name, column] = value
    return changed


def _build(net: Net) -> dict[str, Any]:
    """What `runpp` does before it solves, so that a net that diverges can still be read."""
    wanted = inspect.signature(_init_runpp_options).parameters
    defaults = inspect.signature(pp.runpp).parameters
    options = {name: defaults[name].default for name in wanted if name in defaults}
    del options["net"], options["kwargs"]
    _init_runpp_options(net, **options | net.user_pf_options, numba=False, lightsim2grid=False)
    net._pd2ppc_lookups = {
        key: np.array([], dtype=np.int64)
        for key in ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    }
    ppc: dict[str, Any] = _pd2ppc(net)[0]
    return ppc


def _two_ports(branches: Floats, base_mva: float) -> Complexes:
    sound = np.isfinite(branches[:, _PARAMETERS]).all(axis=1)
    sound &= branches[:, [idx_brch.BR_R, idx_brch.BR_X]].any(axis=1)
    to_to, from_from, from_to, to_from = branch_vectors(branches[sound], sound.sum())
    matrices = np.full((len(branches), 2, 2), np.nan, dtype=complex)
    matrices[sound] = np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)
    matrices[branches[:, idx_brch.BR_STATUS] == 0] = 0
    matrices *= base_mva
    return matrices


_PARAMETERS = [getattr(idx_brch, name) for name in ("BR_R", "BR_X", "BR_G", "BR_B", "TAP", "SHIFT")]
