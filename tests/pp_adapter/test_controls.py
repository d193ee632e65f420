import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.shunt_control import DiscreteShuntController

import pp_dopf as dopf
from tests.pp_adapter.elements import changed_feeder
from tests.pp_adapter.oracle import TIGHT, add_const_controls, logged

SOURCE = pd.DataFrame({0: [1.0, 1.035, 1.03, 0.9, 0.99]})
LIVE = {
    "discrete": ((), lambda net: DiscreteTapControl(net, 0, 0.99, 1.01)),
    "lv_tap": (("lv_tap",), lambda net: DiscreteTapControl.from_tap_step_percent(net, [0], 1.0)),
    "continuous": ((), lambda net: ContinuousTapControl(net, 0, 1.01, tol=1e-4)),
    "three_windings": (
        ("three_windings",),
        lambda net: DiscreteTapControl(net, 0, 0.99, 1.01, side="mv", element="trafo3w"),
    ),
    "shunt": (("shunts",), lambda net: DiscreteShuntController(net, 0, 1.0, tol=0.02)),
}


@pytest.mark.parametrize(
    ("name", "kind", "column", "position"),
    [
        ("turning_tap", "trafo", "tap_pos", -2.5),
        ("three_windings", "trafo3w", "tap_pos", -3),
        ("tap_table", "trafo", "tap_pos", -1),
        ("tap_at_star_point", "trafo3w", "tap_pos", 5),
        ("open_switches", "trafo", "tap_pos", 4),
        ("shunts", "shunt", "step", 4),
        ("shunt_with_table", "shunt", "step", 1),
    ],
)
def test_devices_at_other_positions(name, kind, column, position):
    net = changed_feeder(name)
    feeder = dopf.from_pandapower(net)
    profile = {(kind, column): pd.DataFrame({0: [position]})}
    ours = dopf.power_flow(feeder, dopf.Scenarios.from_profiles(feeder, profile))
    net[kind][column] = [position, *net[kind][column][1:]]
    pp.runpp(net, **TIGHT)
    assert_allclose(ours.vm_pu.iloc[0], net.res_bus.vm_pu, rtol=0, atol=1e-7)


@pytest.mark.parametrize("case", LIVE)
def test_mirrors_and_replay_follow_the_real_controllers(case):
    changes, attach = LIVE[case]
    net = changed_feeder(*changes)
    for table in (net.trafo, net.trafo3w):
        table[["tap_min", "tap_max", "tap_pos"]] = -2.0, 3.0, 0.0
    add_const_controls(net, {("ext_grid", "vm_pu"): SOURCE})
    attach(net)
    feeder = dopf.from_pandapower(net)
    scenarios = dopf.Scenarios.from_network(feeder)
    (control,) = feeder.controls
    device = feeder.devices[control.device]
    moved = f"{device.kind}.{device.quantity}"
    theirs = logged(net, len(SOURCE), ["res_bus.vm_pu", moved], recycle=False)
    assert theirs[moved][0].nunique() > 1
    ours = dopf.power_flow(feeder, scenarios, controls=True)
    replay = feeder.simulator.replay(feeder, scenarios, controls=True)
    for result in (ours, replay):
        positions = np.asarray(result.positions)[:, control.device]
        assert_allclose(positions, theirs[moved][0], atol=1e-4)
        assert_allclose(result.vm_pu, theirs["res_bus.vm_pu"], rtol=0, atol=1e-6)


def test_controllers_without_a_mirror_are_named():
    net = changed_feeder("tap_without_type")
    Controller(net)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    DiscreteTapControl(net, 0, 0.99, 1.01, in_service=False)
    feeder = dopf.from_pandapower(net)
    assert not feeder.controls
    assert "Controllers 0 (Controller) are left out" in str(feeder)
    assert "Controllers 1 (DiscreteTapControl) on trafo 0 have no effect" in str(feeder)
