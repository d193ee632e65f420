import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.grid.scenarios import inverter_limits, scenarios_for, scheduled_setpoints, with_ratings
from tests.nets import random_feeder

SUN = pd.DataFrame({0: [1.0, 2.0, 4.0], 1: [0.1, 0.2, 0.3]}, pd.date_range("2024-05-06", periods=3))


def feeder_with(**load_columns):
    net = random_feeder(0, 4, sgens=2)
    net.sgen["sn_mva"] = [np.nan, 0.5]
    net.load = net.load.assign(**load_columns)
    return dopf.from_pandapower(net)


@pytest.fixture(scope="module")
def scenarios():
    return dopf.Scenarios.from_profiles(feeder_with(), {("sgen", "p_mw"): SUN}, features=SUN)


@pytest.mark.parametrize(
    ("selection", "rows"),
    [
        (slice(1, None), [1, 2]),
        (-1, [2]),
        ([2, 0], [2, 0]),
        (SUN[0] > 1, [1, 2]),
        ([], []),
    ],
)
def test_rows_are_selected_with_their_clock_and_features(scenarios, selection, rows):
    chosen = scenarios[selection]
    assert chosen.index.equals(SUN.index[rows])
    np.testing.assert_array_equal(scheduled_setpoints(chosen).p_mw, SUN.iloc[rows])
    np.testing.assert_array_equal(chosen.features, SUN.iloc[rows])


@pytest.mark.parametrize("selection", ["2024-05-06", [3], [True], slice("2024-05-06", None)])
def test_a_selection_that_is_not_by_position_is_explained(scenarios, selection):
    with pytest.raises(dopf.DopfError, match=r"3 scenarios.*by position"):
        scenarios[selection]


def test_iteration_gives_each_row_once(scenarios):
    assert [row.index[0] for row in scenarios] == list(SUN.index)


def test_a_missing_rating_comes_from_the_peak_of_the_rows_named_and_is_noted(scenarios):
    rated = with_ratings(scenarios, peaks_from=scenarios[:2])
    assert inverter_limits(rated)["rating_mva"].tolist() == [[2.1, 0.5]] * 3
    assert "Inverters 0 have no rating" in repr(rated)
    assert with_ratings(rated) is rated


def test_scenarios_carry_over_to_a_feeder_with_the_same_elements(scenarios):
    other = feeder_with(p_mw=0.1)
    with pytest.warns(dopf.DopfWarning, match="still hold its power"):
        assert scenarios_for(other, scenarios).feeder is other
    with pytest.raises(dopf.DopfError, match="another version"):
        scenarios_for(feeder_with(scaling=0.5), scenarios)


def test_arguments_of_the_wrong_kind_are_explained(scenarios):
    with pytest.raises(dopf.DopfError, match=r"not pandapowerNet.*from_pandapower"):
        scenarios_for(random_feeder(0), scenarios)
    with pytest.raises(dopf.DopfError, match=r"not dict.*from_profiles"):
        scenarios_for(scenarios.feeder, {})
    with pytest.raises(dopf.DopfError, match="no rows"):
        scenarios_for(scenarios.feeder, scenarios[:0])


def test_profiles_for_a_net_that_was_not_converted_are_explained():
    with pytest.raises(dopf.DopfError, match=r"not pandapowerNet.*from_pandapower"):
        dopf.Scenarios.from_profiles(random_feeder(0), {("sgen", "p_mw"): SUN})
    with pytest.raises(dopf.DopfError, match=r"not pandapowerNet.*from_pandapower"):
        dopf.Scenarios.from_network(random_feeder(0))
