import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_dopf as dopf
from tests.nets import simbench_net
from tests.pp_adapter.oracle import add_const_controls, logged


def own_scenarios(net):
    return dopf.Scenarios.from_network(dopf.from_pandapower(net))


def assert_matches_run_timeseries(net):
    scenarios = own_scenarios(net)
    theirs = logged(net, len(scenarios), ["res_bus.vm_pu"], recycle=False)["res_bus.vm_pu"]
    assert_allclose(dopf.power_flow(scenarios.feeder, scenarios).vm_pu, theirs, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_a_simbench_year():
    simbench = pytest.importorskip("simbench")
    scenarios = dopf.Scenarios.from_network(dopf.read_network("simbench:1-LV-rural3--2-sw"))
    assert scenarios.index.equals(pd.date_range("2016-01-01", periods=35136, freq="15min"))
    theirs = simbench.get_absolute_values(simbench_net("1-LV-rural3--2-sw"), True)
    kinds = np.array([element.kind for element in scenarios.feeder.injections])
    for kind, sign in (("load", -1), ("sgen", 1), ("storage", -1)):
        assert_allclose(scenarios.p_mw[:, kinds == kind], sign * theirs[kind, "p_mw"])
    assert_allclose(scenarios.q_mvar[:, kinds == "load"], -theirs["load", "q_mvar"])


def test_const_controls_leave_q_alone_and_the_later_one_wins(net, profiles):
    net.load["scaling"] = 0.5
    del profiles["load", "q_mvar"]
    add_const_controls(net, profiles, scale_factor=1.1)
    shared = DFData(pd.DataFrame({"sun": np.linspace(0, 0.03, 6), "grid": np.linspace(1, 1.03, 6)}))
    ConstControl(net, "sgen", "p_mw", [0, 2], profile_name="sun", data_source=shared, order=5)
    ConstControl(net, "ext_grid", "vm_pu", 0, profile_name="grid", data_source=shared)
    ConstControl(net, "load", "p_mw", 0, profile_name="grid", data_source=shared, in_service=False)
    assert_matches_run_timeseries(net)


def test_scaling_as_the_only_profile(net, profiles):
    net.sgen["scaling"] = 0.0
    add_const_controls(net, {("sgen", "scaling"): profiles["sgen", "p_mw"] / 0.04})
    assert_matches_run_timeseries(net)


def test_taps_and_a_data_source_of_the_users_own(net):
    class Taps:
        def get_time_step_value(self, time_step, profile_name, scale_factor=1.0):
            return time_step - 1

        def get_time_steps_len(self):
            return 3

    ConstControl(net, "trafo", "tap_pos", 0, data_source=Taps())
    assert_matches_run_timeseries(net)


def test_a_net_without_time_series(net):
    with pytest.raises(dopf.DopfError, match="no time series"):
        own_scenarios(net)


@pytest.mark.parametrize(
    ("target", "profile", "rows", "message"),
    [
        (("line", "in_service", 0), "x", 6, "takes the profile"),
        (("sgen", "q_mvar", 0), "y", 6, "ConstControl 3 does not give"),
        (("sgen", "q_mvar", 0), "x", 4, "ConstControl 3 has other time steps"),
        (("sgen", "q_mvar", 9), "x", 6, "writes to sgen 9"),
    ],
)
def test_unusable_const_controls(net, profiles, target, profile, rows, message):
    add_const_controls(net, profiles)
    source = DFData(pd.DataFrame({"x": np.zeros(rows)}))
    ConstControl(net, *target, profile_name=profile, data_source=source)
    with pytest.raises(dopf.DopfError, match=message):
        own_scenarios(net)
