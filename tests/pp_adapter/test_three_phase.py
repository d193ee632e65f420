import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import run_control

import pp_dopf as dopf
from pp_dopf.policy.policies import act
from pp_dopf.policy.signals import AVAILABLE_P, LOAD_P, Readings
from tests.nets import stock_net
from tests.pp_adapter.oracle import add_const_controls, linear, logged, policies_for

RULES = {
    "q_mvar": linear(0, {LOAD_P: 0.5, AVAILABLE_P: -0.2}),
    "p_change_mw": linear(0, {AVAILABLE_P: -0.1}),
}


@pytest.fixture
def net(net):
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 20.0, 0.3, 1.0, 0.3
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.3, 100.0
    zero = {"vk0_percent": 6.0, "vkr0_percent": 1.4, "mag0_percent": 100.0, "mag0_rx": 0.0}
    net.trafo = net.trafo.assign(vector_group="Dyn", si0_hv_partial=0.9, **zero)
    net.sgen["type"] = "wye"
    pp.create_asymmetric_load(net, 5, p_a_mw=0.008, p_b_mw=0.003, q_a_mvar=0.002, scaling=0.9)
    pp.create_asymmetric_sgen(net, 5, p_b_mw=0.006, sn_mva=0.007)
    pp.create_asymmetric_sgen(net, 7, p_a_mw=0.003, p_c_mw=0.002, sn_mva=0.008, scaling=0.5)
    return net


def by_phase(table, column):
    return table[[column.format(phase) for phase in "abc"]].to_numpy().ravel()


def assert_matches_runpp_3ph(net, within_pu=1e-6):
    feeder = dopf.from_pandapower(net, three_phase=True)
    ours = dopf.power_flow(feeder)
    pp.runpp_3ph(net, numba=False, tolerance_mva=1e-10)
    buses = net.res_bus_3ph
    assert_allclose(ours.vm_pu.iloc[0], by_phase(buses, "vm_{}_pu"), rtol=0, atol=within_pu)
    assert_allclose(ours.va_degree.iloc[0], by_phase(buses, "va_{}_degree"), rtol=0, atol=1e-3)
    lines = ours.loading_percent["line"].iloc[0]
    assert_allclose(lines, net.res_line_3ph.loading_percent[lines.index], rtol=0, atol=1e-2)
    return feeder


@pytest.mark.slow
def test_european_lv_feeder():
    net = stock_net("ieee_european_lv_asymmetric")
    assert_matches_runpp_3ph(net, within_pu=1e-5)
    net.sn_mva = 1.0  # runpp_3ph stops at 3e-8 of this, which was 100 MVA
    feeder = assert_matches_runpp_3ph(net, within_pu=1e-7)
    assert list(feeder.outputs)[36:39] == ["12.a", "12.b", "12.c"]


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("trafo", {"tap_pos": 2.0}),
        ("trafo", {"vector_group": "YNyn", "shift_degree": 0.0, "tap_pos": -1.0}),
        ("trafo", {"vector_group": "Yzn", "mag0_percent": 10.0}),
        ("asymmetric_load", {"type": "delta"}),
        ("load", {"type": "delta"}),
    ],
)
def test_connections(net, table, values):
    net[table] = net[table].assign(**values)
    net.ext_grid[["x0x_max", "va_degree"]] = 2.0, 10.0
    assert_matches_runpp_3ph(net)


def test_shunts_switches_and_a_power_base(net):
    net.sn_mva = 10.0
    pp.create_shunt(net, 4, q_mvar=-0.02, p_mw=0.001)
    pp.create_switch(net, 7, 6, "l", closed=False)
    pp.create_line(net, 2, 8, 0.1, "NAYY 4x150 SE", in_service=False)
    pp.create_switch(net, 3, pp.create_bus(net, 0.4), "b")
    assert_matches_runpp_3ph(net)


@pytest.mark.skipif(pp.__version__.startswith("3.1."), reason="its runpp_3ph gives NaN here")
def test_a_transformer_that_is_open_on_its_delta_side(net):
    closed = dopf.power_flow(dopf.from_pandapower(net, three_phase=True))
    net.trafo = pd.concat(
        [net.trafo, net.trafo.assign(pfe_kw=0.0, i0_percent=0.0)], ignore_index=True
    )
    pp.create_switch(net, 0, 1, "t", closed=False)
    flow = dopf.power_flow(assert_matches_runpp_3ph(net))
    assert flow.vm_pu.iloc[0].std() < closed.vm_pu.iloc[0].std()  # it still earths the star


def test_the_opf_controller_steers_each_phase(net):
    problem = dopf.Problem(objective=dopf.Losses() + dopf.PhaseBalance(), vm_max_pu=1.1)
    expected = dopf.solve_opf(dopf.from_pandapower(net, three_phase=True), problem=problem)
    dopf.OpfController(net, problem, three_phase=True)
    run_control(net, run=pp.runpp_3ph, numba=False)
    delivered = net.asymmetric_sgen[["q_a_mvar", "q_c_mvar"]].loc[1] * 0.5  # its scaling
    assert_allclose(delivered, expected.q_mvar.loc[0, ["1.a", "1.c"]], atol=1e-7)


def test_what_runpp_3ph_leaves_out_is_named(net):
    net.sgen.loc[1, "type"] = "PV"
    pp.create_storage(net, 4, 0.02, 1.0)
    pp.create_ward(net, 4, 0.01, 0.0, 0.02, 0.01)
    feeder = assert_matches_runpp_3ph(net)
    assert "sgen 1 has no effect. Set its type" in str(feeder)
    assert "storage 0 has no effect" in str(feeder)
    assert feeder.inverter_names == [0, 2, "0.b", "1.a", "1.c"]
    assert [inverter.rating_mva for inverter in feeder.inverters[2:]] == [0.007, 0.004, 0.004]


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("line", {"r0_ohm_per_km": np.nan}, "line 0, .* has no r0_ohm_per_km"),
        ("ext_grid", {"x0x_max": np.nan}, "ext_grid 0 has no x0x_max"),
        ("trafo", {"vector_group": "Dyn5"}, "trafo 0 is 'Dyn5'"),
    ],
)
def test_missing_data_is_named(net, table, values, message):
    net[table] = net[table].assign(**values)
    with pytest.raises(dopf.DopfError, match=message):
        dopf.from_pandapower(net, three_phase=True)


def test_policies_on_asymmetric_sgens_give_the_predicted_voltages(net):
    pp.create_ward(net, 4, 0.01, 0.0, 0.02, 0.01)
    profiles = {
        ("asymmetric_sgen", "p_b_mw"): pd.DataFrame({0: [0.006, 0.002]}),
        ("asymmetric_load", "p_b_mw"): pd.DataFrame({0: [0.001, 0.004]}),
        ("trafo", "tap_pos"): pd.DataFrame({0: [0, 1]}),
    }
    add_const_controls(net, profiles)
    feeder = dopf.from_pandapower(net, three_phase=True)
    scenarios = dopf.Scenarios.from_network(feeder)
    policies = policies_for(feeder, RULES)
    setpoints = act(policies, Readings.of(scenarios)).setpoints
    p_mw, q_mvar = (pd.DataFrame(power, columns=feeder.inverter_names) for power in setpoints)
    predicted = dopf.power_flow(feeder, scenarios, p_mw=p_mw, q_mvar=q_mvar)

    replay = feeder.simulator.replay(feeder, scenarios, policies=policies)
    assert_allclose(replay.vm_pu, predicted.vm_pu, rtol=0, atol=1e-6)
    assert_allclose(replay.losses_mw, predicted.losses_mw, rtol=1e-3)

    dopf.PolicyController(net, policies)
    log = logged(net, 2, ["res_bus_3ph.vm_b_pu"], run=pp.runpp_3ph)["res_bus_3ph.vm_b_pu"]
    assert_allclose(log, predicted.vm_pu.filter(like=".b"), rtol=0, atol=1e-6)
    run_control(net, run=pp.runpp_3ph, numba=False)
    last = by_phase(net.res_bus_3ph, "vm_{}_pu")
    assert_allclose(last, predicted.vm_pu.iloc[-1], rtol=0, atol=1e-6)
