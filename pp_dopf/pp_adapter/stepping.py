"""Power flows of one net, step after step, at the least cost that pandapower allows."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower.powerflow import LoadflowNotConverged

from pp_dopf.pp_adapter.model import Net, solved_state
from pp_dopf.pp_adapter.tables import PHASES, POWER_COLUMNS, counted_in_three_phases, numbers
from pp_dopf.runtime.arrays import Floats

_TOLERANCE_MVA = 1e-9
_MAX_ITERATIONS = 60  # pandapower's Jacobian leaves voltage-dependent loads out, so they take long
_STEPS_WORTH_COMPILING = 300
_POSITIONS = (("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("shunt", "step"))


class BalancedSteps:
    """`runpp`, recycled while no device moves, and with no result table but the bus voltages."""

    def __init__(self, net: Net, steps: int) -> None:
        self.net = net
        self._numba = steps >= _STEPS_WORTH_COMPILING
        self._built_for: list[bytes] | None = None

    def run(self, net: Net, **_: Any) -> None:
        positions = [numbers(net[kind], column).tobytes() for kind, column in _POSITIONS]
        recycled, self._built_for = positions == self._built_for, None
        if recycled:
            net._options["only_v_results"] = True
            pp.runpp(net, recycle={"bus_pq": True, "gen": True, "trafo": False})
        else:
            tolerance = _TOLERANCE_MVA / net.sn_mva  # pandapower takes it as per unit
            pp.runpp(net, tolerance_mva=tolerance, max_iteration=_MAX_ITERATIONS, numba=self._numba)
        net.converged, vm_pu, self._absorbed_mw = solved_state(net)
        if not net.converged:  # a recycled run does not say so
            raise LoadflowNotConverged
        net.res_bus["vm_pu"] = vm_pu
        self._built_for = positions

    def results(self) -> tuple[Floats, float]:
        """The voltage of every bus, and the losses."""
        vm_pu = numbers(self.net.res_bus, "vm_pu")
        return vm_pu, self._absorbed_mw - _ward_impedance_mw(self.net, vm_pu**2)


class ThreePhaseSteps:
    """`runpp_3ph`, which cannot be recycled."""

    def __init__(self, net: Net, steps: int) -> None:
        self.net = net
        self._numba = steps >= _STEPS_WORTH_COMPILING

    def run(self, net: Net, **_: Any) -> None:
        tolerance = _TOLERANCE_MVA / net.sn_mva
        pp.runpp_3ph(net, tolerance_mva=tolerance, max_iteration=_MAX_ITERATIONS, numba=self._numba)
        if net.res_bus_3ph.vm_a_pu.isna().all() or net.res_ext_grid_3ph.p_a_mw.isna().all():
            raise LoadflowNotConverged

    def results(self) -> tuple[Floats, float]:
        """The voltage of every bus and phase, and the losses as all that flows in."""
        net = self.net
        vm_pu = net.res_bus_3ph.loc[net.bus.index, [f"vm_{x}_pu" for x in PHASES]].to_numpy()
        inflow = np.nansum(net.res_ext_grid_3ph[[f"p_{x}_mw" for x in PHASES]].to_numpy())
        live = net.bus.index[np.isfinite(vm_pu[:, 0])]
        for columns in POWER_COLUMNS.values():
            table = net[columns.table]
            if columns.kind != "ward_impedance" and len(table):
                counts = table.in_service & table.bus.isin(live)
                counts &= counted_in_three_phases(net, columns)
                inflow += (columns.powers(net)[0] * columns.scaling(net))[counts].sum()
        return vm_pu.ravel(), inflow - _ward_impedance_mw(net, (vm_pu**2).mean(axis=1))


def _ward_impedance_mw(net: Net, vm_squared: Floats) -> float:
    """pandapower counts a ward's impedance with the network, but it is a load and no loss."""
    if not len(net.ward):
        return 0.0
    squares = vm_squared[net.bus.index.get_indexer(net.ward.bus)]
    return float(np.nansum(net.ward.pz_mw * net.ward.in_service * squares))
