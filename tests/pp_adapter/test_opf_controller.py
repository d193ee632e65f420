import copy
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower import toolbox

import pp_dopf as dopf
from tests.pp_adapter.oracle import add_const_controls, logged


def run(net):
    pp.runpp(net, run_control=True, numba=False)
    return net.res_sgen


def test_a_time_series_gets_the_optimum_of_each_step(net, profiles, scenarios):
    problem = dopf.Problem(
        objective=dopf.Losses() + 1e-3 * dopf.VoltageDeviation(reference_pu=1.01)
    )
    add_const_controls(net, profiles)
    dopf.OpfController(net, problem)
    net = pp.from_json_string(pp.to_json(net))
    expected = dopf.solve_opf(scenarios.feeder, scenarios, problem)
    assert_allclose(logged(net, 6)["res_sgen.q_mvar"], expected.q_mvar, atol=1e-6)
    assert net.controller.object[3].counts.to_dict() == {"optimal": 6}


def test_curtailment_holds_a_limit_through_changes_to_the_net(net):
    dopf.OpfController(net, dopf.Problem(control="p", vm_max_pu={5: 1.04, 8: 1.04}))
    delivered = run(net).p_mw.copy()
    assert delivered.sum() < 0.11
    assert_allclose(run(net).p_mw, delivered, atol=1e-7)
    toolbox.reindex_buses(net, {bus: bus + 100 for bus in net.bus.index})
    net.line["length_km"] *= 1.2
    net.sgen.loc[0, "in_service"] = False
    run(net)
    assert_allclose(net.res_bus.vm_pu[[105, 108]], 1.04, atol=1e-5)
    assert net.sgen.p_mw.tolist() == [0.04] * 3


def test_a_missing_rating_comes_from_the_peak_of_the_time_series(net, profiles):
    net.sgen["sn_mva"] = np.nan
    add_const_controls(net, profiles)
    with pytest.warns(dopf.DopfWarning, match="no rating"):
        dopf.OpfController(net, dopf.Problem(objective=dopf.VoltageDeviation(reference_pu=0.5)))
    net.sgen["p_mw"] = 0.0
    assert_allclose(run(net).q_mvar, -1.05 * profiles["sgen", "p_mw"].max(), rtol=1e-6)


def test_a_missing_power_is_named(net):
    dopf.OpfController(net)
    run(net)
    net.load.loc[2, "p_mw"] = np.nan
    with pytest.raises(dopf.DopfError, match="load 2 is not a number"):
        run(net)


def test_an_unregistered_objective_runs_but_is_not_saved(net):
    @dataclass(frozen=True)
    class FixedQ(dopf.Objective):
        def cost(self, quantities):
            return (quantities.q_mvar + 0.015).sum_squares()

    dopf.OpfController(net, dopf.Problem(objective=FixedQ(), vm_max_pu=1.1))
    assert_allclose(run(copy.deepcopy(net)).q_mvar, -0.015, atol=1e-6)
    with pytest.raises(dopf.DopfError, match="cannot be saved"):
        pp.to_json(net)
