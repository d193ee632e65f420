"""Policies in OpenDSS's own loop give the voltages that were predicted."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from dss_adapter import PolicyController, from_opendss
from pp_dopf.flow.solve import solve_flow
from pp_dopf.policy.policies import Policies, act
from pp_dopf.policy.policy import Policy
from pp_dopf.policy.rule import Factor, Rule
from pp_dopf.policy.signals import AVAILABLE_P, LOAD_P, LOAD_Q, SPARE_Q, Readings, Signal
from tests.circuits import SHAPES, SOLAR, SOLAR_FEEDER, circuit, engine, node_voltages

TIGHT = "set tolerance=1e-10 maxiter=200 maxcontroliter=100\n"
OTHERS = """
new generator.wind bus1=far kv=12.47 kw=400 kvar=60 kva=600 daily=sun yearly=sun
new storage.battery bus1=mid kv=12.47 kwrated=300 kva=400 kwhrated=1e5 kw=200 kvar=20
"""
LOCAL = {LOAD_Q: 1.0, LOAD_P: 0.1, AVAILABLE_P: -0.3, SPARE_Q: 0.02}


def rule(weights, high=100.0):
    size = len(weights)
    return Rule(
        signals=tuple(weights),
        low=(-100.0,) * size,
        high=(high,) * size,
        terms=tuple((Factor(i),) for i in range(size)),
        coefficients=tuple(weights.values()),
    )


def policies_for(feeder, control="q", weights=LOCAL, *, high=100.0, capability="spare", **more):
    rules = {"q_mvar": rule(weights, high), "p_change_mw": rule({AVAILABLE_P: -0.25, LOAD_P: 0.3})}
    rules = {output: each for output, each in rules.items() if output[0] in control}
    inverters = []
    for inverter in feeder.inverters:
        kind, name, bus = feeder.injections[inverter.injection][:3]
        able = {"rating_mva": inverter.rating_mva, "vars_at_night": inverter.vars_at_night}
        inverters.append(Policy(kind=kind, name=name, bus=bus, rules=rules, **able, **more))
    return Policies(inverters=tuple(inverters), control=control, capability=capability)


def assert_loop_as_predicted(dss, controller, scenarios, policies, *, links_up=True):
    setpoints = act(policies, replace(Readings.of(scenarios), links_up=links_up)).setpoints
    predicted = solve_flow(scenarios, setpoints).voltage
    assert np.abs(predicted - solve_flow(scenarios).voltage).max() > 1e-3
    for step in controller.run(len(scenarios)):
        found, nodes = node_voltages(dss, scenarios.feeder)
        assert np.abs(found - predicted[step, nodes]).max() < 1e-7, step
    assert controller.counts.steps.tolist() == [len(scenarios)] * len(policies)
    return setpoints


@pytest.mark.parametrize("mode", ["daily", "yearly"])
@pytest.mark.parametrize("control", ["q", "p", "pq"])
@pytest.mark.parametrize(
    "setting",
    ["pf=1", "pf=-0.85", "kvar=300 %pmpp=80", "varfollowinverter=yes %cutin=40 %cutout=20"],
)
def test_time_loop_and_replay_give_the_predicted_voltages(mode, control, setting):
    body = f"{SOLAR}{OTHERS}edit pvsystem.plant {setting}\nset loadmult=0.9 genmult=0.8"
    dss = engine(circuit(body) + TIGHT + f"set mode={mode}")
    feeder = from_opendss(dss, inverters=["plant", "barn", "wind", "battery"])
    scenarios, policies = dopf.Scenarios.from_network(feeder), policies_for(feeder, control)
    setpoints = assert_loop_as_predicted(dss, PolicyController(dss, policies), scenarios, policies)
    replay = feeder.simulator.replay(feeder, scenarios, policies=policies)
    np.testing.assert_allclose(replay.setpoints, setpoints, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_designed_policies_in_a_yearly_loop_give_the_predicted_voltages():
    rng, hours = np.random.default_rng(0), np.arange(1, 8 * 168 + 1)
    daylight = np.maximum(np.sin((hours - 6) * np.pi / 12), 0)
    shapes = {
        "sun": daylight * rng.uniform(0.3, 1, 56).repeat(24),
        "homes": 0.5 - 0.2 * daylight + rng.uniform(0, 0.3, len(hours)),
    }
    weeks = "".join(
        f"edit loadshape.{name} npts={len(hours)} mult={points.round(4).tolist()}\n"
        for name, points in shapes.items()
    )
    dss = engine(circuit(SOLAR + weeks) + TIGHT + "set mode=yearly")
    feeder = from_opendss(dss)
    scenarios = dopf.Scenarios.from_network(feeder)
    policies = dopf.design(feeder, scenarios).policies
    assert_loop_as_predicted(dss, PolicyController(dss, policies), scenarios, policies)


@pytest.fixture
def dss():
    return engine(SOLAR_FEEDER + TIGHT)


def output(dss, name="plant"):
    dss.PVsystems.Name(name)
    return dss.PVsystems.kW(), dss.PVsystems.kvar()


def test_snapshots_with_values_set_by_hand_and_no_compounding(dss):
    controller = PolicyController(dss, policies_for(from_opendss(dss), "pq", {LOAD_Q: 2.0}))
    for sun, load, cap in (
        (1, 500, None),
        (1, 500, None),
        (0.5, 100, None),
        (1, 0, 60),
        (1, 0, None),
    ):
        dss.Loads.Name("far")
        dss.Loads.kW(load)
        dss.Loads.kvar(load / 5)
        dss.PVsystems.Name("plant")
        dss.PVsystems.Irradiance(sun)
        if cap:
            dss.Command(f"edit pvsystem.plant %pmpp={cap}")
        controller.apply()
        controller.apply()
        dss.Solution.Solve()
        available = 3000 * sun if load else 1800
        assert output(dss) == pytest.approx((0.75 * available + 0.3 * load, 0.4 * load), abs=1e-6)
    controller.release()
    dss.Solution.Solve()
    assert output(dss) == pytest.approx((1800, 0))


def test_a_generator_set_by_hand_is_not_curtailed_twice():
    dss = engine(circuit(SHAPES + OTHERS + "new line.far bus1=mid bus2=far") + TIGHT)
    controller = PolicyController(dss, policies_for(from_opendss(dss, inverters=["wind"]), "p"))
    for kw, expected in ((None, 400), (None, 400), (300, 300), (225, 225), (None, 225)):
        dss.Generators.Name("wind")
        if kw:
            dss.Generators.kW(kw)
        controller.apply()
        dss.Solution.Solve()
        delivered = dss.Generators.kW(), dss.Generators.kvar()
        assert delivered == pytest.approx((0.75 * expected, 0.15 * expected))


@pytest.mark.parametrize("capability", ["spare", "box"])
def test_vars_do_not_displace_output(dss, capability):
    greedy = policies_for(from_opendss(dss), weights={AVAILABLE_P: -5.0}, capability=capability)
    PolicyController(dss, greedy).apply()
    dss.Solution.Solve()
    assert output(dss) == pytest.approx((3000, -((3300**2 - 3000**2) ** 0.5)))


def test_apply_solves_nothing_and_keeps_the_selection(dss):
    dss.Commands("set mode=daily number=1 hour=11\nsolve")
    controller = PolicyController(dss, policies_for(from_opendss(dss)))
    dss.Solution.Solve()
    dss.Loads.Name("farm")
    dss.Lines.Name("trunk")

    def state():
        solution = dss.Solution
        selection = dss.CktElement.Name(), dss.Loads.Name()
        return selection, dss.Circuit.AllBusVolts(), solution.DblHour(), solution.SystemYChanged()

    before = state()
    controller.apply()
    assert state() == before


def test_beside_a_regulator_and_a_capacitor_control():
    legacy = """
edit line.far bus1=out
new transformer.t buses=[mid out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new regcontrol.r transformer=t winding=2 vreg=121 band=1 r=4 x=8
new capacitor.c bus1=far kv=12.47 kvar=200
new capcontrol.c capacitor=c element=line.trunk type=kvar on=500 off=100
"""
    dss = engine(circuit(SOLAR + legacy) + TIGHT + "solve")
    feeder = from_opendss(dss)
    scenarios, policies = dopf.Scenarios.from_network(feeder), policies_for(feeder)
    q_mvar = act(policies, Readings.of(scenarios)).setpoints.q_mvar
    table = pd.DataFrame(q_mvar, scenarios.index, feeder.inverter_names)
    flow = dopf.power_flow(feeder, scenarios, q_mvar=table, controls=True)
    assert (flow.positions.nunique() > 1).all()
    dss.Command("set mode=daily")
    found = [dss.Circuit.AllBusMagPu() for _ in PolicyController(dss, policies).run()]
    assert dss.Solution.Number() == 24
    np.testing.assert_allclose(found, flow.vm_pu, rtol=0, atol=1e-6)
    replay = feeder.simulator.replay(feeder, scenarios, policies=policies, controls=True)
    np.testing.assert_allclose(replay.vm_pu, flow.vm_pu, rtol=0, atol=1e-6)


@pytest.mark.parametrize("links_up", [True, False])
def test_time_features_and_links(links_up):
    dss = engine(circuit(SOLAR + OTHERS) + TIGHT + "set mode=daily")
    feeder = from_opendss(dss)
    scenarios = dopf.Scenarios.from_network(feeder)
    weather = pd.DataFrame({"heat": np.linspace(0, 1, 24)}, scenarios.index)
    scenarios = replace(scenarios, features=weather)
    weights = {
        Signal("time", "day_sin"): 0.05,
        Signal("feature", "heat"): 0.03,
        Signal("feeder", "generation_p_mw"): -0.02,
        Signal("bus", "load_p_mw", "mid"): 0.04,
    }
    policies = policies_for(feeder, weights=weights, local_rules={"q_mvar": rule(LOCAL)})
    with pytest.raises(dopf.DopfError, match="clock="):
        PolicyController(dss, policies, features=weather)
    with pytest.raises(dopf.DopfError, match="heat"):
        PolicyController(dss, policies, clock=scenarios.index)
    controller = PolicyController(dss, policies, clock=scenarios.index, features=weather)
    controller.links_up = links_up
    setpoints = assert_loop_as_predicted(dss, controller, scenarios, policies, links_up=links_up)
    assert controller.counts.link_down.tolist() == [0 if links_up else 24] * 2
    if links_up:
        replay = feeder.simulator.replay(feeder, scenarios, policies=policies)
        np.testing.assert_allclose(replay.setpoints, setpoints, rtol=0, atol=1e-9)


def test_counts_from_a_policy_file(dss, tmp_path):
    feeder = from_opendss(dss)
    weights = {AVAILABLE_P: -0.1, Signal("feature", "heat"): 0.01}
    policies_for(feeder, weights=weights, high=2.5).save(tmp_path / "policies.json")
    weather = pd.DataFrame({"heat": [np.nan] * 2 + [1.0] * 22})
    controller = PolicyController(dss, tmp_path / "policies.json", features=weather)
    dss.Command("set mode=daily")
    for step in controller.run():
        if step == 19:
            dss.Command("disable pvsystem.barn")
    assert controller.counts.to_dict("index") == {
        "plant": {"steps": 24, "out_of_range": 4, "link_down": 0, "missing": 2},
        "barn": {"steps": 20, "out_of_range": 0, "link_down": 0, "missing": 2},
    }


def test_replay_follows_ratings_and_limits_that_vary(dss):
    feeder = from_opendss(dss)
    profiles = {
        ("pvsystem", "kva"): pd.DataFrame({"plant": [3010, 4000, 4000]}),
        ("pvsystem", "min_q_mvar"): pd.DataFrame({"plant": [-9, -9, -0.1]}),
    }
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles)
    policies = policies_for(feeder, weights={AVAILABLE_P: -5.0})
    replay = feeder.simulator.replay(feeder, scenarios, policies=policies)
    expected = [-((3.01**2 - 9) ** 0.5), -(7**0.5), -0.1]
    assert replay.setpoints.q_mvar[:, 0] == pytest.approx(expected)


def test_a_name_that_looks_like_a_command_stays_a_name(tmp_path):
    name = "x pmpp=1 ! y"
    dss = engine(circuit(f'new "pvsystem.{name}" bus1=mid kv=12.47 pmpp=900 kva=1000') + TIGHT)
    feeder = from_opendss(dss)
    policies = policies_for(feeder, "pq", {AVAILABLE_P: -0.2})
    for _ in PolicyController(dss, policies).run():
        assert output(dss, name) == pytest.approx((900, -180))
    replay = feeder.simulator.replay(feeder, None, policies=policies_for(feeder, "pq"))
    assert replay.converged.all()


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("new invcontrol.i mode=voltvar", "invcontrol i also drives pvsystem.plant, pvsystem.barn"),
        ("new invcontrol.i derlist=[pvsystem.barn]", "drives pvsystem.barn,"),
        ("new expcontrol.e pvsystemlist=[plant]", "expcontrol e also drives pvsystem.plant,"),
        ("set mode=daily", "number=1"),
        ("set mode=dutycycle number=1", "cannot run in"),
    ],
)
def test_what_would_spoil_a_step_is_refused(dss, commands, message):
    controller = PolicyController(dss, policies_for(from_opendss(dss)))
    dss.Commands(commands)
    with pytest.raises(dopf.DopfError, match=message):
        controller.apply()


def test_an_invcontrol_elsewhere_or_disabled_is_accepted(dss):
    policies = policies_for(from_opendss(dss, inverters=["plant"]))
    dss.Commands("new invcontrol.i derlist=[pvsystem.barn]\nnew invcontrol.off enabled=no")
    controller = PolicyController(dss, policies)
    controller.apply()
    assert controller.counts.steps.tolist() == [1]


def test_policies_of_another_circuit_are_refused(dss):
    policies = policies_for(from_opendss(dss))
    with pytest.raises(dopf.DopfError, match="pvsystem plant, which the circuit lacks"):
        PolicyController(engine(circuit()), policies)
    dss.Command("edit pvsystem.plant bus1=mid")
    with pytest.raises(dopf.DopfError, match="its policy is for bus far"):
        PolicyController(dss, policies)
    with pytest.raises(dopf.DopfError, match="holds no policies"):
        PolicyController(dss, None)
