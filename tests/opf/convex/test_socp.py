import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_dopf as dopf
from pp_dopf.grid.scenarios import scenarios_for
from pp_dopf.opf.convex.certificate import lower_bounds
from pp_dopf.opf.convex.socp import solve_socp
from tests.nets import case33bw_with_inverters, empty_net, random_feeder, small_study
from tests.opf.judge import PandapowerGrid, judge, losses, losses_and_curtailment
from tests.opf.studies import OBJECTIVES, STEERINGS, heavy_feeder, solved, sunny_feeder

WIDE = dopf.Problem(vm_min_pu=0.8, vm_max_pu=1.2)


def snapshot(net):
    return scenarios_for(dopf.from_pandapower(net), None)


def replayed(net, solution, row=0):
    return solved(net, *(table[row] for table in solution.setpoints))


def two_buses():
    """r = 0.05, x = 0.03 and 1.5 pu of PV with nothing to spare."""
    net = empty_net()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.05, 0.03, 0.0, 10.0)
    pp.create_sgen(net, 1, 1.5, sn_mva=1.5)
    return net


def test_agrees_with_runopp_on_case33bw():
    net = case33bw_with_inverters()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.poly_cost[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 0.0, 1.0, 0.0
    solution = solve_socp(snapshot(net), dopf.Problem(vm_min_pu=0.9, vm_max_pu=1.1))
    tight = {f"PDIPM_{name}TOL": 1e-10 for name in ("GRAD", "COMP", "COST")}
    pp.runopp(net, numba=False, OPF_VIOLATION=1e-9, **tight)
    assert solution.status.tolist() == ["optimal"]
    assert solution.details["model_objective"] == pytest.approx(net.res_line.pl_mw.sum(), rel=1e-6)
    np.testing.assert_allclose(solution.setpoints.q_mvar[0], net.res_sgen.q_mvar, atol=1e-4)


def test_a_limit_kept_by_fake_losses_is_not_optimal():
    net = two_buses()
    solution = solve_socp(snapshot(net), dopf.Problem())
    true_pu = solved(net).res_bus.vm_pu[1]
    assert true_pu == pytest.approx(1.069, abs=5e-4)
    assert solution.status.tolist() == ["inexact"]
    assert solution.details["voltage_error_pu"] == pytest.approx(true_pu - 1.05, abs=1e-6)
    assert solution.details["cone_gap"] > 0.5


def test_an_inexact_relaxation_still_bounds_the_cost_from_below():
    problem = dopf.Problem(objective=dopf.Losses() + 5 * dopf.Curtailment(), control="p")
    net = two_buses()
    verdict = judge(PandapowerGrid(net), lambda s: s.losses + 5 * s.curtailed[:, 0], problem)
    assert solve_socp(snapshot(net), problem).status.tolist() == ["inexact"]
    assert 0 < lower_bounds(snapshot(net), problem)[0] < 0.9 * verdict.objective


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.booleans())
def test_matches_the_judge_where_a_lower_limit_binds(seed, transformer):
    net, low = heavy_feeder(seed, transformer=transformer)
    problem = dopf.Problem(vm_min_pu=low, vm_max_pu=1.2)
    solution = solve_socp(snapshot(net), problem)
    expected = judge(PandapowerGrid(net), losses, problem).objective
    assert solution.status.tolist() == ["optimal"]
    assert solution.details["model_objective"] == pytest.approx(expected, rel=1e-6)
    assert solution.details["cone_gap"] < 1e-6


@pytest.mark.parametrize("name", OBJECTIVES)
def test_every_objective(name):
    net, (objective, cost) = random_feeder(3, transformer=True), OBJECTIVES[name]
    problem = dopf.Problem(objective=objective, control="pq", vm_min_pu=0.9, vm_max_pu=1.1)
    expected = judge(PandapowerGrid(net), cost, problem).objective
    assert lower_bounds(snapshot(net), problem) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("control", "capability"), STEERINGS)
def test_every_capability(control, capability):
    net = random_feeder(1)
    net.load[["p_mw", "q_mvar"]] *= 3
    net.sgen["q_mvar"] = 0.2 * net.sgen.sn_mva
    problem = dopf.Problem(
        objective=dopf.Losses(), control=control, capability=capability, vm_min_pu=0.7
    )
    solution = solve_socp(snapshot(net), problem)
    expected = judge(PandapowerGrid(net), losses, problem).objective
    assert solution.status.tolist() == ["optimal"]
    assert replayed(net, solution).res_line.pl_mw.sum() == pytest.approx(expected, rel=1e-6)


def test_an_upper_limit_within_the_inverters_reach():
    net, high = sunny_feeder(2)
    problem = dopf.Problem(vm_max_pu=high, control="pq")
    solution = solve_socp(snapshot(net), problem)
    verdict = judge(PandapowerGrid(net), losses_and_curtailment, problem)
    assert verdict.binding
    assert solution.status.tolist() == ["optimal"]
    assert solution.details["model_objective"] == pytest.approx(verdict.objective, rel=1e-6)


def test_a_loading_limit_holds_on_each_of_two_unequal_parallel_lines():
    net = random_feeder(4, transformer=True)
    net.sgen["p_mw"] = 0.0
    pp.create_line_from_parameters(net, 1, 0, 2.0, 0.1, 0.4, 200, max_i_ka=0.05)
    limit = 0.7 * solved(net).res_line.loading_percent.iloc[-1]
    objective = dopf.Losses() + dopf.Effort()
    problem = dopf.Problem(
        objective=objective, control="pq", capability="disk", max_loading_percent=limit
    )
    solution = solve_socp(snapshot(net), problem)
    assert solution.status.tolist() == ["optimal"]
    assert replayed(net, solution).res_line.loading_percent.max() == pytest.approx(limit, rel=1e-6)


def test_taps_shunts_and_the_source_vary_with_one_compilation_for_each_state(monkeypatch):
    net = random_feeder(5, transformer=True)
    pp.create_shunt(net, 4, q_mvar=-0.3, p_mw=0.002, max_step=2)
    pp.create_ward(net, 6, 0.1, 0.0, 0.2, 0.1)
    columns = {
        ("trafo", "tap_pos"): [2, -3, 2, -3],
        ("shunt", "step"): [0, 2, 0, 2],
        ("ext_grid", "vm_pu"): [1.0, 1.01, 1.02, 0.99],
    }
    profiles = {key: pd.DataFrame({0: values}) for key, values in columns.items()}
    programs, solve = [], cp.Problem.solve
    monkeypatch.setattr(
        cp.Problem, "solve", lambda own, *a, **k: programs.append(own) or solve(own, *a, **k)
    )
    solution = solve_socp(dopf.Scenarios.from_profiles(dopf.from_pandapower(net), profiles), WIDE)
    assert len(set(map(id, programs))) == 2
    assert set(solution.status) == {"optimal"}
    for row in range(4):
        for (kind, quantity), values in columns.items():
            net[kind][quantity] = values[row]
        after = replayed(net, solution, row)
        lost = after.res_line.pl_mw.sum() + after.res_trafo.pl_mw[0] + after.res_shunt.p_mw[0]
        assert solution.details["model_objective"][row] == pytest.approx(lost, rel=1e-6)


def test_is_accurate_on_a_low_voltage_grid_by_night_and_day():
    net, profiles = small_study(weeks=1)
    scenarios = dopf.Scenarios.from_profiles(dopf.from_pandapower(net), profiles)[:48]
    solution = solve_socp(scenarios, dopf.Problem())
    assert set(solution.status) == {"optimal"}
    assert solution.details["voltage_error_pu"].max() < 1e-8


def test_bad_scenarios_are_marked_and_spare_their_neighbours():
    net = random_feeder(0)
    loads = pd.DataFrame(np.outer([1, 12, 500, 1], net.load.p_mw))
    scenarios = dopf.Scenarios.from_profiles(dopf.from_pandapower(net), {("load", "p_mw"): loads})
    solution = solve_socp(scenarios, dopf.Problem())
    assert solution.status.tolist() == ["optimal", "infeasible", "failed", "optimal"]
    spare = np.sqrt(net.sgen.sn_mva**2 - net.sgen.p_mw**2)
    np.testing.assert_allclose(solution.setpoints.q_mvar[1], spare, rtol=1e-4)
    assert np.isfinite(solution.setpoints).all()
    assert np.isnan(lower_bounds(scenarios, dopf.Problem())).tolist() == [False, True, True, False]


def test_constant_current_loads_are_approximated_aloud():
    net = random_feeder(0)
    shares = [column for column in net.load if column.startswith("const_i")]
    net.load.loc[[10], shares] = 100.0
    with pytest.warns(dopf.DopfWarning, match="approximates.*load 10"):
        solution = solve_socp(snapshot(net), WIDE)
    assert 0 < solution.details["voltage_error_pu"] < 1e-3
    with pytest.warns(dopf.DopfWarning, match="no lower bound.*load 10"):
        assert np.isnan(lower_bounds(snapshot(net), WIDE)).all()


@pytest.mark.parametrize("solver", [solve_socp, lower_bounds])
def test_a_meshed_feeder_is_refused(solver):
    with pytest.raises(dopf.DopfError, match=r"not radial.*line \d+.*method=\"ac\""):
        solver(snapshot(random_feeder(0, meshed=True)), WIDE)
