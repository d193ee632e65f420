from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import dss_adapter
import pp_dopf as dopf
from pp_dopf.grid.scenarios import scenarios_for
from pp_dopf.opf.convex.lindist3flow import solve_lindist3flow
from tests.nets import random_feeder
from tests.opf.ieee import OpenDssGrid, with_inverters
from tests.opf.judge import head_power, judge, losses
from tests.opf.studies import solved
from tests.opf.unbalanced import PARTS, trunk

WIDE = dopf.Problem(vm_min_pu=0.8, vm_max_pu=1.2)


def solve(feeder, problem):
    return solve_lindist3flow(scenarios_for(feeder, None), problem)


def in_opendss(master, feeder, solution):
    return OpenDssGrid(master, feeder)(solution.setpoints.p_mw + 1j * solution.setpoints.q_mvar)


def test_solves_the_supplements_phase_balancing_problem(tmp_path):
    """Its equations are written out here, section by section, in y, P and Q."""
    feeder = trunk(tmp_path, "capacitor")[1]
    sections = dopf.dist3flow_matrices(feeder)
    y = {node: cp.Variable() for section in sections.values() for node in section.M}
    flows = {node: cp.Variable(2) for node in y}
    u = {node: cp.Variable(2) for node in ("far.1", "far.2", "spur.3")}
    drawn = {node: -u.get(node, cp.Constant([0, 0])) for node in y}
    drawn["far.1"] += np.array([0.4, 0.15])
    drawn["far.2"] += np.array([0.1, 0.06])
    drawn["spur.3"] += np.array([0.25, 0.12]) * y["spur.3"] * 4.16**2 / 3 / 2.4**2
    for node in sections["mid", "far"].M:
        drawn[node] -= np.array([0, 0.1]) * y[node]
    rules, balance = [cp.norm(each) <= 0.2 for each in u.values()], 0
    for section in reversed(sections.values()):
        p, q = (cp.hstack([flows[node][k] for node in section.M]) for k in (0, 1))
        drop = 2 * section.M.to_numpy() @ p - 2 * section.N.to_numpy() @ q
        for row, (node, feeding) in enumerate(section.ratio.abs().idxmax(axis=1).items()):
            rules += [y.get(feeding, 1.02**2) == y[node] + drop[row], flows[node] == drawn[node]]
            drawn[feeding] = drawn.get(feeding, 0) + flows[node]
            balance += sum((y[node] - y[other]) ** 2 for other in section.M)
    effort = sum(cp.sum_squares(each - np.array([0.08, 0])) for each in u.values())
    expected = cp.Problem(cp.Minimize(balance + 0.01 * effort), rules).solve(cp.CLARABEL)

    objective = dopf.PhaseBalance() + 0.01 * dopf.Effort()
    reversible = tuple(each._replace(p_min_mw=-np.inf) for each in feeder.inverters)
    problem = replace(WIDE, objective=objective, control="pq", capability="disk")
    solution = solve(replace(feeder, inverters=reversible), problem)
    assert solution.details["model_objective"] == pytest.approx(expected, rel=1e-5)
    theirs = np.transpose([each.value for each in u.values()])
    np.testing.assert_allclose(np.vstack(solution.setpoints), theirs, atol=1e-4)


@pytest.mark.parametrize("part", sorted(PARTS.keys() - {"capacitor"}))
def test_the_error_is_of_second_order_across_every_connection(part, tmp_path):
    """A wrong ratio, angle or sign anywhere would leave an error in proportion to the load."""
    feeder = trunk(tmp_path, part, "batchedit load..* model=1")[1]
    now, scale = scenarios_for(feeder, None)[[0, 0]], np.array([[0.2], [0.02]])
    light = replace(now, p_mw=now.p_mw * scale, q_mvar=now.q_mvar * scale)
    solution = solve_lindist3flow(light, replace(WIDE, objective=dopf.Losses() + dopf.Effort()))
    heavier, lighter = solution.details["voltage_error_pu"]
    assert heavier < 2e-4
    assert heavier / lighter == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("objective", "cost"), [(dopf.Losses(), losses), (dopf.HeadPower(), head_power)]
)
def test_comes_close_to_the_exact_optimum(objective, cost, tmp_path):
    master, feeder = trunk(tmp_path, "regulators", "capacitor", "delta load")
    solution = solve(feeder, replace(WIDE, objective=objective))
    best = judge(OpenDssGrid(master, feeder), cost, WIDE).objective
    assert cost(in_opendss(master, feeder, solution)) == pytest.approx(best, rel=0.01)
    assert solution.details["model_objective"] == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize(
    ("low", "status"), [(0.9, "optimal"), (1.0, "inexact"), (1.1, "infeasible")]
)
def test_the_status_follows_the_exact_flow(low, status, tmp_path):
    master, feeder = trunk(tmp_path)
    solution = solve(feeder, replace(WIDE, objective=dopf.Effort(), vm_min_pu=low))
    assert solution.status.tolist() == [status]
    assert (in_opendss(master, feeder, solution).vm_pu.min() >= low) == (status == "optimal")


def test_follows_the_source_voltage(tmp_path):
    feeder = trunk(tmp_path, "regulators")[1]
    profiles = {("vsource", "pu"): pd.DataFrame({"source": [0.96, 1.02, 1.08]})}
    solution = solve_lindist3flow(dopf.Scenarios.from_profiles(feeder, profiles), WIDE)
    assert solution.details["voltage_error_pu"].max() < 2e-3


def test_a_loading_limit_on_a_balanced_feeder():
    net = random_feeder(4)
    net.sgen["p_mw"], net.ext_grid["vm_pu"] = 0.0, 1.0
    limit = 0.8 * solved(net).res_line.loading_percent.max()
    problem = dopf.Problem(
        objective=dopf.Effort(), control="pq", capability="disk", max_loading_percent=limit
    )
    solution = solve(dopf.from_pandapower(net), problem)
    after = solved(net, *(table[0] for table in solution.setpoints)).res_line.loading_percent.max()
    assert limit < after < 1.03 * limit  # by the losses, which the model does not carry
    assert solution.status.tolist() == ["inexact"]


def test_a_cost_that_is_not_convex_here_is_refused(tmp_path):
    @dataclass(frozen=True)
    class LossTarget(dopf.Objective):
        def cost(self, quantities):
            return (quantities.losses_mw - 0.1).sum_squares()

    with pytest.raises(dopf.DopfError, match=r'LossTarget.*not convex.*method="ac"'):
        solve(trunk(tmp_path)[1], dopf.Problem(objective=LossTarget()))


@pytest.mark.parametrize(
    ("name", "count", "error_pu"),
    [
        ("ieee13", 6, 0.0037),
        ("ieee34", 10, 0.021),
        ("ieee37", 10, 0.0067),
        ("ieee123", 30, 0.0024),
        pytest.param("iowa240", 30, 0.00024, marks=pytest.mark.slow),
        pytest.param("ieee8500", 300, 0.042, marks=pytest.mark.slow),
    ],
)
def test_the_documented_error_on_public_feeders(name, count, error_pu, tmp_path):
    solution = solve(dss_adapter.from_opendss(with_inverters(name, count, tmp_path)), WIDE)
    assert solution.status.tolist() == ["optimal"]
    assert solution.details["voltage_error_pu"] == pytest.approx(error_pu, rel=0.03)
