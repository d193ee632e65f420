from types import SimpleNamespace

import numpy as np
import pytest

import pp_dopf as dopf
from pp_dopf.grid.elements import Monitor
from pp_dopf.opf.cost import Quantities

LOSSES, HEAD = 0.3, [2.0, -1.0]
V2, P_CHANGE, Q = np.array([1.1, 0.9, 1.0, 1.2]), np.array([-0.5, 0.0]), np.array([0.2, -0.4])


def quantities(buses=("x", "x", "x", "y")):
    monitors = [Monitor(node, bus, node) for node, bus in enumerate(buses)]
    return Quantities(SimpleNamespace(monitors=monitors, inverters=[0, 1], inverter_names=[0, 1]))


def value(cost):
    z = np.concatenate([[LOSSES], HEAD, V2, P_CHANGE, Q])
    return cost.constant + cost.linear @ z + ((cost.squares @ z + cost.offsets) ** 2).sum()


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (dopf.Losses(), 0.3),
        (dopf.HeadPower(), 5.0),
        (dopf.VoltageDeviation(), 0.01 + 0.01 + 0.04),
        (dopf.VoltageDeviation(reference_pu=1.1), ((V2 - 1.21) ** 2).sum()),
        (dopf.PhaseBalance(), 2 * (0.04 + 0.01 + 0.01)),
        (dopf.Effort(), 0.25 + 0.04 + 0.16),
        (dopf.Curtailment(), 0.5),
        (2 * (dopf.Losses() + dopf.VoltageDeviation() * 10) + 0 * dopf.Effort(), 0.6 + 1.2),
        (np.float32(0.5) * dopf.HeadPower(), 2.5),
    ],
    ids=repr,
)
def test_an_objective_is_worth_its_formula(objective, expected):
    assert value(objective.cost(quantities())) == pytest.approx(expected)


@pytest.mark.parametrize(
    "formula",
    [
        lambda v2, q: 1 - v2,
        lambda v2, q: np.array([2, -3]) * q + 1,
        lambda v2, q: v2[[3, 0]] - q * 0.5,
        lambda v2, q: -(v2[V2 > 1] - np.array([1.0, 2.0])),
        lambda v2, q: v2 - v2[-1],
        lambda v2, q: v2[0] * np.array([1.0, 2.0]) + np.array([3.0, 4.0]),
        lambda v2, q: v2[0] - np.array([3.0, 4.0]),
    ],
)
def test_terms_behave_like_arrays(formula):
    terms, expected = formula(quantities().voltage_squared, quantities().q_mvar), formula(V2, Q)
    assert value(terms.sum()) == pytest.approx(expected.sum())
    assert value(3 * terms.sum_squares()) == pytest.approx(3 * (expected**2).sum())


def test_a_sum_reads_as_it_was_written():
    objective = dopf.Losses() + 2e-4 * dopf.VoltageDeviation()
    assert repr(objective) == "Losses() + 0.0002 * VoltageDeviation(reference_pu=1.0)"


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_a_weight_that_would_spoil_convexity_is_refused(weight):
    with pytest.raises(dopf.DopfError, match=r"weight of Losses\(\)"):
        weight * dopf.Losses()


@pytest.mark.parametrize("reference", [230, np.nan, "1"])
def test_a_reference_that_is_not_per_unit_is_refused(reference):
    with pytest.raises(dopf.DopfError, match="reference_pu is"):
        dopf.VoltageDeviation(reference_pu=reference)


def test_phase_balance_needs_phases():
    with pytest.raises(dopf.DopfError, match="three_phase=True"):
        dopf.PhaseBalance().cost(quantities(buses="wxyz"))
