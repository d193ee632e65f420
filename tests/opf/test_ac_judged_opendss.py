"""The AC solver on unbalanced feeders, against an NLP solve over OpenDSS itself."""

from dataclasses import replace

import numpy as np
import pytest

import dss_adapter
import pp_dopf as dopf
from tests.opf.ieee import OpenDssGrid, with_inverters
from tests.opf.judge import effort, judge, losses, losses_and_curtailment
from tests.opf.unbalanced import PARTS, trunk

WIDE = dopf.Problem(vm_min_pu=0.9, vm_max_pu=1.1)


def assert_confirmed(master, feeder, problem, cost):
    """Returns whether a limit binds at the judge's optimum."""
    opf, grid = dopf.solve_opf(feeder, problem=problem), OpenDssGrid(master, feeder)
    verdict = judge(grid, cost, problem)
    after = grid((opf.p_mw + 1j * opf.q_mvar).to_numpy())
    assert opf.status.iloc[0] == "optimal"
    assert opf.objective.iloc[0] == pytest.approx(verdict.objective, rel=1e-5)
    assert cost(after) == pytest.approx(verdict.objective, rel=1e-5)
    assert (np.abs(after.power) <= grid.rating * (1 + 1e-9)).all()
    assert problem.vm_min_pu - 1e-5 <= after.vm_pu.min()
    assert after.vm_pu.max() <= problem.vm_max_pu + 1e-5
    return verdict.binding


@pytest.mark.parametrize("part", PARTS)
def test_every_connection_at_a_lower_limit(part, tmp_path):
    master, feeder = trunk(tmp_path, part)
    grid = OpenDssGrid(master, feeder)
    low = float(grid(np.array([grid.scheduled + 0.9j * grid.rating])).vm_pu.min()) - 1e-4
    problem = replace(WIDE, objective=dopf.Losses() + dopf.Effort(), vm_min_pu=low)
    assert assert_confirmed(master, feeder, problem, lambda state: state.losses + effort(state))


def test_phase_balance(tmp_path):
    master, feeder = trunk(tmp_path, "regulators", "capacitor")
    buses = [monitor.bus for monitor in feeder.monitors]

    def cost(state):
        apart = state.vm_pu[:, :, None] ** 2 - state.vm_pu[:, None, :] ** 2
        return (np.equal.outer(buses, buses) * apart**2).sum(axis=(1, 2)) + 0.01 * effort(state)

    problem = replace(WIDE, objective=dopf.PhaseBalance() + 0.01 * dopf.Effort(), control="pq")
    assert not assert_confirmed(master, feeder, problem, cost)


@pytest.mark.parametrize(
    ("name", "count", "limits", "binding"),
    [
        ("ieee13", 6, {}, False),
        ("ieee13", 6, {"vm_max_pu": 1.05614}, True),
        ("ieee13", 6, {"vm_min_pu": 0.995}, True),
        ("ieee13", 6, {"vm_min_pu": 0.9935, "control": "pq"}, True),
        pytest.param("ieee123", 30, {}, False, marks=pytest.mark.slow),
        pytest.param("ieee123", 30, {"vm_max_pu": 1.05}, True, marks=pytest.mark.slow),
        pytest.param(
            "ieee123", 30, {"vm_max_pu": 1.045, "control": "pq"}, True, marks=pytest.mark.slow
        ),
    ],
)
def test_ieee_feeders_with_inverters(name, count, limits, binding, tmp_path):
    master = with_inverters(name, count, tmp_path)
    cost = losses_and_curtailment if "control" in limits else losses
    feeder = dss_adapter.from_opendss(master)
    assert assert_confirmed(master, feeder, replace(WIDE, **limits), cost) == binding


@pytest.mark.slow
def test_an_optimum_where_loads_turn_to_constant_impedance(tmp_path):
    """Above Vmaxpu a load draws more, so the least losses lie on a kink of its law."""
    master = with_inverters("ieee123", 30, tmp_path)
    night = "set controlmode=off loadmult=0.72\nbatchedit pvsystem..* irradiance=0\nsolve\n"
    master.write_text(master.read_text() + night)
    assert not assert_confirmed(master, dss_adapter.from_opendss(master), WIDE, losses)
