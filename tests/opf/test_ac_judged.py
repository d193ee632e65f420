"""The AC solver against an independent NLP solve and the SOCP, replayed in pandapower."""

import numpy as np
import pandapower as pp
import pytest

import pp_dopf as dopf
from tests.nets import simbench_net, stock_net
from tests.opf.judge import PandapowerGrid, judge, losses, losses_and_curtailment
from tests.opf.studies import OBJECTIVES, STEERINGS, at_step, heavy_feeder, solved, sunny_feeder

SHAPES = {"radial": {}, "meshed": {"meshed": True}, "tapped": {"transformer": True, "buses": 24}}


def assert_confirmed(net, problem, cost, opf=None, row=0):
    """Returns whether a limit binds at the judge's optimum."""
    opf = opf or dopf.solve_opf(dopf.from_pandapower(net), problem=problem)
    p_mw, q_mvar = opf.p_mw.iloc[row].to_numpy(), opf.q_mvar.iloc[row].to_numpy()
    grid = PandapowerGrid(net)
    verdict = judge(grid, cost, problem)
    assert opf.status.iloc[row] == "optimal"
    assert opf.objective.iloc[row] == pytest.approx(verdict.objective, rel=1e-5)
    assert cost(grid(np.array([p_mw + 1j * q_mvar]))) == pytest.approx(verdict.objective, rel=1e-5)

    after = solved(net, p_mw, q_mvar)
    assert after.res_bus.vm_pu.max() <= problem.vm_max_pu + 1e-5
    assert after.res_bus.vm_pu.min() >= problem.vm_min_pu - 1e-5
    if problem.max_loading_percent:
        loading = [*after.res_line.loading_percent, *after.res_trafo.loading_percent]
        assert max(loading) <= problem.max_loading_percent * (1 + 1e-5)
    return verdict.binding


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_a_binding_upper_limit(shape, seed):
    net, high = sunny_feeder(seed, **SHAPES[shape])
    assert assert_confirmed(net, dopf.Problem(vm_min_pu=0.9, vm_max_pu=high), losses)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_a_binding_lower_limit(shape, seed):
    net, low = heavy_feeder(seed, **SHAPES[shape])
    assert assert_confirmed(net, dopf.Problem(vm_min_pu=low, vm_max_pu=1.1), losses)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_every_objective(name):
    (net, high), (objective, cost) = sunny_feeder(2), OBJECTIVES[name]
    control = "pq" if name == "curtailment" else "q"
    problem = dopf.Problem(objective=objective, vm_max_pu=high, control=control)
    assert assert_confirmed(net, problem, cost)


@pytest.mark.parametrize(("control", "capability"), STEERINGS)
def test_every_control_and_capability(control, capability):
    net, high = sunny_feeder(2, meshed=True)
    problem = dopf.Problem(
        objective=dopf.Losses() + dopf.Curtailment(),
        vm_max_pu=high,
        control=control,
        capability=capability,
    )
    assert assert_confirmed(net, problem, losses_and_curtailment)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("control", ["p", "pq"])
def test_a_binding_loading_limit(control, shape):
    net, _ = sunny_feeder(1, **SHAPES[shape])
    net.trafo["sn_mva"] = 8.0
    before = solved(net)
    limit = 0.6 * max(*before.res_line.loading_percent, *before.res_trafo.loading_percent)
    problem = dopf.Problem(vm_min_pu=0.9, vm_max_pu=1.1, max_loading_percent=limit, control=control)
    assert assert_confirmed(net, problem, losses_and_curtailment)


def test_two_inverters_on_a_bus_and_one_with_nothing_to_spare():
    net, high = sunny_feeder(2)
    pp.create_sgens(net, net.sgen.bus.iloc[-2:], p_mw=[0.01, 0.0], sn_mva=[0.01, 0.3])
    assert assert_confirmed(net, dopf.Problem(vm_max_pu=high), losses)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OBJECTIVES)
def test_agrees_with_an_exact_socp(name, seed):
    net, low = heavy_feeder(seed, transformer=True)
    feeder = dopf.from_pandapower(net)
    problem = dopf.Problem(objective=OBJECTIVES[name][0], vm_min_pu=low, vm_max_pu=1.1)
    ac, socp = (dopf.solve_opf(feeder, problem=problem, method=each) for each in ("ac", "socp"))
    assert ac.status.iloc[0] == socp.status.iloc[0] == "optimal"
    assert ac.objective.iloc[0] == pytest.approx(socp.details["model_objective"].iloc[0], rel=1e-5)


@pytest.mark.slow
def test_rural1_at_its_upper_limit():
    net, problem = simbench_net("1-LV-rural1--2-sw"), dopf.Problem()
    feeder = dopf.from_pandapower(net)
    year = dopf.Scenarios.from_network(feeder)
    highest = dopf.power_flow(feeder, year).vm_pu.max(axis=1).to_numpy()
    over = np.argsort(-highest)[: (highest > 1.051).sum()]
    steps = year[np.sort(over[:: len(over) // 60])]
    ac, socp = (dopf.solve_opf(feeder, steps, problem, method=each) for each in ("ac", "socp"))
    exact = socp.status == "optimal"
    assert set(ac.status) == {"optimal"}
    assert exact.sum() >= 30
    np.testing.assert_allclose(ac.objective[exact], socp.details["model_objective"][exact], 1e-5)
    del net["profiles"]  # only slow to copy
    for row in range(0, len(steps), 6):
        assert assert_confirmed(at_step(net, steps, row), problem, losses, ac, row)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("name", ["mv_oberrhein", "1-MV-urban--0-sw"])
def test_nets_on_which_runopp_fails(name):
    net = stock_net(name, scenario="generation") if name == "mv_oberrhein" else simbench_net(name)
    net.sgen["sn_mva"] = 1.05 * net.sgen.p_mw
    assert_confirmed(net, dopf.Problem(), losses)
