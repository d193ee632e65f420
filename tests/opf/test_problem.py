import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.opf.problem import cost_of, objective_of, voltage_band
from tests.nets import random_feeder


@pytest.fixture(scope="module")
def feeder():
    return dopf.from_pandapower(random_feeder(0, 4))


def test_curtailment_is_priced_only_where_it_is_possible():
    assert objective_of(dopf.Problem()) == dopf.Losses()
    assert objective_of(dopf.Problem(control="pq")) == dopf.Losses() + dopf.Curtailment()
    assert objective_of(dopf.Problem(control="pq", capability="disk")) == dopf.Losses()


def test_limits_by_bus_leave_the_other_buses_at_the_default(feeder):
    problem = dopf.Problem(vm_min_pu={"2": 0.9}, vm_max_pu=pd.Series({1: 1.1, 3: 1.03}))
    low, high = voltage_band(problem, feeder)
    band = {
        m.bus: pair for m, pair in zip(feeder.monitors, zip(low, high, strict=True), strict=True)
    }
    assert [band[bus] for bus in (1, 2, 3)] == [(0.95, 1.1), (0.9, 1.05), (0.95, 1.03)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "v"}, "control is 'v'. Choose one of"),
        ({"capability": "ring"}, "capability is 'ring'"),
        ({"objective": dopf.Losses}, r"such as Losses\(\)"),
        ({"vm_max_pu": 253}, "vm_max_pu is 253. Give a per-unit"),
        ({"vm_min_pu": np.nan}, "vm_min_pu is nan"),
        ({"vm_max_pu": {3: "high"}}, "vm_max_pu of bus 3 is 'high'"),
        ({"vm_max_pu": {1.5: 1.04}}, "lacks: '?1.5"),
        ({"vm_min_pu": 1.06}, "not below vm_max_pu"),
        ({"vm_max_pu": {2: 0.9}}, "not below .* at bus 2"),
        ({"vm_max_pu": {22: 1.1}}, "lacks: 22"),
        ({"max_loading_percent": 0}, "max_loading_percent is 0"),
    ],
)
def test_an_impossible_problem_is_refused(feeder, options, message):
    with pytest.raises(dopf.DopfError, match=message):
        voltage_band(dopf.Problem(**options), feeder)


@pytest.mark.parametrize("weighted", [False, True])
def test_an_objective_that_forgets_to_sum_is_explained(feeder, weighted):
    class Unsummed(dopf.Objective):
        def cost(self, quantities):
            return quantities.q_mvar

    objective = dopf.Losses() + 2 * Unsummed() if weighted else Unsummed()
    with pytest.raises(dopf.DopfError, match=r"must end in \.sum\(\)"):
        cost_of(dopf.Problem(objective=objective), feeder)
