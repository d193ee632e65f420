import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pp_dopf as dopf
from pp_dopf.flow.solve import solve_flow
from pp_dopf.runtime.threads import limit_threads
from tests.nets import empty_net, random_feeder, small_study

R_PU, X_PU = 0.05, 0.03


@pytest.fixture(scope="module")
def village():
    net, profiles = small_study(weeks=1)
    return dopf.Scenarios.from_profiles(dopf.from_pandapower(net), profiles)


def two_buses(loads_mw):
    net = empty_net()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, R_PU, X_PU, 0.0, 1.0)
    pp.create_load(net, 1, 1.0)
    feeder = dopf.from_pandapower(net)
    scenarios = dopf.Scenarios.from_profiles(feeder, {("load", "p_mw"): pd.DataFrame(loads_mw)})
    return dopf.power_flow(feeder, scenarios)


def dense_fixed_point(scenarios, row):
    """The kernel's twin, for one source and constant powers."""
    feeder = scenarios.feeder
    admittance = np.zeros((len(feeder.nodes) + 1,) * 2, complex)
    for branch in feeder.branches:
        np.add.at(admittance, np.ix_(branch.nodes, branch.nodes), branch.admittance)
    power = np.zeros(len(feeder.nodes), complex)
    nodes = [element.ports[0].node for element in feeder.injections]
    np.add.at(power, nodes, scenarios.p_mw[row] + 1j * scenarios.q_mvar[row])
    (source,) = feeder.sources
    free = np.setdiff1d(np.arange(len(feeder.nodes)), source.nodes)
    voltage = np.full(len(feeder.nodes), source.vm_pu * source.phasors[0])
    fed = admittance[free, source.nodes[0]] * voltage[0]
    for _ in range(60):
        current = np.conj(power / voltage)[free]
        voltage[free] = np.linalg.solve(admittance[np.ix_(free, free)], current - fed)
    return voltage


def test_two_buses_match_the_closed_form():
    p = np.array([-1.5, 0.0, 0.5, 3.0, 4.5])
    half = 0.5 - R_PU * p
    squared = half + np.sqrt(half**2 - (R_PU**2 + X_PU**2) * p**2)
    flow = two_buses(p)
    np.testing.assert_allclose(flow.vm_pu[1], np.sqrt(squared), atol=1e-8)
    np.testing.assert_allclose(flow.losses_mw, R_PU * p**2 / squared, atol=1e-7)
    np.testing.assert_allclose(flow.head_q_mvar, X_PU * p**2 / squared, atol=1e-7)


def test_a_collapse_is_flagged_and_spares_its_neighbours():
    flow, alone = two_buses([0.5, 50.0, 1e300, 1.0]), two_buses([0.5, 1.0])
    assert flow.converged.tolist() == [True, False, False, True]
    for table in (flow.vm_pu, flow.va_degree, flow.loading_percent, flow.p_from_mw):
        assert table.iloc[1:3].isna().all(axis=None)
    np.testing.assert_array_equal(flow.vm_pu.iloc[[0, 3]], alone.vm_pu)
    assert "2 of 4 scenarios converged" in repr(flow)


@given(st.integers(0, 10_000), st.booleans())
def test_the_kernel_matches_its_dense_twin(seed, meshed):
    feeder = dopf.from_pandapower(random_feeder(seed, meshed=meshed))
    loads = pd.DataFrame(np.random.default_rng(seed).uniform(0, 0.6, (11, 11)))
    scenarios = dopf.Scenarios.from_profiles(feeder, {("load", "p_mw"): loads})
    voltage = solve_flow(scenarios).voltage
    for row in (0, 10):
        np.testing.assert_allclose(voltage[row, :-1], dense_fixed_point(scenarios, row), atol=1e-9)


def test_neither_order_nor_threads_change_a_bit(village):
    order = np.random.default_rng(0).permutation(len(village))[:101]
    with limit_threads(3):
        whole = dopf.power_flow(village.feeder, village)
    with limit_threads(1):
        part = dopf.power_flow(village.feeder, village[order])
    pd.testing.assert_frame_equal(part.vm_pu, whole.vm_pu.iloc[order], check_exact=True)
    pd.testing.assert_series_equal(part.losses_mw, whole.losses_mw.iloc[order], check_exact=True)


def test_setpoints_replace_the_schedule_of_the_inverters_named():
    net = random_feeder(3)
    feeder = dopf.from_pandapower(net)
    flow = dopf.power_flow(feeder, q_mvar=pd.DataFrame({2: [-0.4]}), p_mw=pd.DataFrame({0: [0.1]}))
    net.sgen.loc[2, "q_mvar"], net.sgen.loc[0, "p_mw"] = -0.4, 0.1
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(flow.vm_pu.iloc[0], net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({9: [0.0]}), "name no inverter: 9"),
        (pd.DataFrame({0: [np.nan]}), "not finite"),
        (pd.DataFrame({0: [0.0, 0.0]}), "index of the scenarios"),
        ([0.0], "must be a DataFrame"),
    ],
)
def test_unusable_setpoints_are_refused(table, message):
    with pytest.raises(dopf.DopfError, match=message):
        dopf.power_flow(dopf.from_pandapower(random_feeder(3)), q_mvar=table)


def test_a_network_that_is_only_its_source():
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4), vm_pu=1.02)
    pp.create_load(net, 0, 0.3, 0.1)
    flow = dopf.power_flow(dopf.from_pandapower(net))
    totals = [each.iloc[0] for each in (flow.head_p_mw, flow.head_q_mvar, flow.losses_mw)]
    assert totals == pytest.approx([0.3, 0.1, 0.0])
    assert flow.vm_pu.iloc[0, 0] == pytest.approx(1.02)
    assert flow.loading_percent.shape == (1, 0)
