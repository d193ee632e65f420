import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import DiscreteTapControl

import pp_dopf as dopf
from pp_dopf.grid.scenarios import scheduled_setpoints
from pp_dopf.policy.policies import act
from pp_dopf.policy.signals import AVAILABLE_P, LOAD_P, TIME_SIGNALS, Readings, Signal, link_signals
from tests.pp_adapter.elements import changed_feeder
from tests.pp_adapter.oracle import linear, policies_for


def assert_replay_matches(scenarios, expected, **options):
    feeder = scenarios.feeder
    replay = feeder.simulator.replay(feeder, scenarios, **options)
    p_mw, q_mvar = (pd.DataFrame(x, scenarios.index, feeder.inverter_names) for x in expected)
    ours = dopf.power_flow(feeder, scenarios, p_mw=p_mw, q_mvar=q_mvar)
    assert replay.converged.all()
    assert_allclose(replay.setpoints, expected, atol=1e-12)
    assert_allclose(replay.vm_pu, ours.vm_pu, rtol=0, atol=1e-7)
    assert_allclose(replay.monitored_pu, ours.vm_pu.dropna(axis=1), rtol=0, atol=1e-7)
    assert_allclose(replay.losses_mw, ours.losses_mw, rtol=1e-5)
    assert_allclose(replay.positions, ours.positions)


@pytest.mark.parametrize(
    "changes",
    [
        ("storage", "motor", "ward", "shunts", "asymmetric_elements", "sgen_scaling", "power_base"),
        ("zip_loads", "bus_switches", "open_switches", "star_losses", "gaps_in_indices"),
        ("out_of_service", "second_island"),
    ],
)
def test_every_element_follows_the_scenarios(changes):
    net = changed_feeder(*changes)
    feeder = dopf.from_pandapower(net)
    rng, profiles = np.random.default_rng(0), {}
    for kind in {element.kind for element in feeder.injections}:
        names = list({element.name for element in feeder.injections if element.kind == kind})
        for quantity in ("p_mw", "q_mvar"):
            profiles[kind, quantity] = pd.DataFrame(rng.random((4, len(names))) / 3, columns=names)
    profiles["ext_grid", "vm_pu"] = pd.DataFrame({0: [1.0, 1.02, 1.01, 1.03]})
    profiles["trafo", "tap_pos"] = pd.DataFrame({net.trafo.index[0]: [0, 0, 2, 2]})
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles)
    assert_replay_matches(scenarios, scheduled_setpoints(scenarios))
    policies = policies_for(feeder, {"q_mvar": linear(0, dict.fromkeys(link_signals(None), 0.1))})
    expected = act(policies, Readings.of(scenarios)).setpoints
    assert_replay_matches(scenarios, expected, policies=policies)


def test_set_points(scenarios):
    scheduled = scheduled_setpoints(scenarios)
    setpoints = scheduled._replace(p_mw=scheduled.p_mw / 2, q_mvar=-scheduled.p_mw / 4)
    assert_replay_matches(scenarios, setpoints, setpoints=setpoints)


def test_policies_with_time_features_a_storage_and_ratings_that_vary(net, profiles):
    pp.create_storage(net, 3, 0.002, 1.0, min_p_mw=-0.001, max_p_mw=0.004, sn_mva=0.01)
    feeder = dopf.from_pandapower(net, inverters=[0, 1, "storage.0"])
    index = profiles["sgen", "p_mw"].index
    profiles["sgen", "sn_mva"] = pd.DataFrame({0: np.linspace(0, 0.05, 6)}, index)
    weather = pd.DataFrame({"wind": np.arange(6.0)}, index)
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles, features=weather)
    rules = {
        "q_mvar": linear(0, {TIME_SIGNALS[0]: 0.02, Signal("feature", "wind"): 0.002}),
        "p_change_mw": linear(0, {AVAILABLE_P: -0.3, LOAD_P: 1.0}),
    }
    policies = policies_for(feeder, rules, capability="disk")
    expected = act(policies, Readings.of(scenarios)).setpoints
    assert_replay_matches(scenarios, expected, policies=policies)


def test_a_diverged_step_is_reported_and_spoils_no_other(feeder, profiles):
    profiles["load", "p_mw"].iloc[2] = 50.0
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles)
    replay = feeder.simulator.replay(feeder, scenarios)
    assert replay.converged.tolist() == [True, True, False, True, True, True]
    assert_allclose(replay.vm_pu, dopf.power_flow(feeder, scenarios).vm_pu, rtol=0, atol=1e-7)


def test_controls_act_only_when_asked_and_yield_to_scheduled_positions(net):
    DiscreteTapControl(net, 0, 0.98, 1.01)
    feeder = dopf.from_pandapower(net)
    free = dopf.Scenarios.from_profiles(feeder, {("load", "p_mw"): pd.DataFrame({0: [0.0]})})
    fixed = dopf.Scenarios.from_profiles(feeder, {("trafo", "tap_pos"): pd.DataFrame({0: [-1]})})
    replay = feeder.simulator.replay
    assert replay(feeder, free, controls=True).positions.item() == 1
    assert replay(feeder, free).positions.item() == 0
    assert replay(feeder, fixed, controls=True).positions.item() == -1
