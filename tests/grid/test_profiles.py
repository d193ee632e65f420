import copy

import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.grid.scenarios import device_positions, inverter_limits, source_voltages
from tests.nets import random_feeder

CLOCK = pd.date_range("2024-05-06", periods=2, freq="h")
LOAD = ("load", "p_mw")


@pytest.fixture(scope="module")
def net():
    net = random_feeder(0, 4, sgens=2, transformer=True)
    net.load[["p_mw", "q_mvar", "scaling"]] = [[2.0, 1.0, 0.5], [0.0, 0.0, 1.0], [3.0, 0.6, 1.0]]
    return net


@pytest.fixture(scope="module")
def feeder(net):
    return dopf.from_pandapower(net)


def table(values, column=0, index=CLOCK):
    return pd.DataFrame({column: values}, index=index)


def drawn(scenarios, load):
    column = [(e.kind, e.name) for e in scenarios.feeder.injections].index(("load", load))
    return -(scenarios.p_mw + 1j * scenarios.q_mvar)[:, column]


def test_a_load_keeps_its_scaling_and_power_factor_and_others_keep_their_values(feeder):
    profile = pd.DataFrame({0: [4.0, 8.0], 1: [1.0, 2.0]}, CLOCK)
    scenarios = dopf.Scenarios.from_profiles(feeder, {LOAD: profile, ("gen", "x"): pd.DataFrame()})
    np.testing.assert_allclose(drawn(scenarios, 0), [2 + 1j, 4 + 2j])
    np.testing.assert_allclose(drawn(scenarios, 1), [1, 2])
    np.testing.assert_allclose(drawn(scenarios, 2), [3 + 0.6j] * 2)


def test_kilowatts_and_names_and_numbers_as_text_are_understood(feeder):
    profiles = {
        ("Load", "P_kW"): table(["1500", "2500"], " 2"),
        ("load", "q_kvar"): table(pd.array([100, -200], "Int64"), 2),
    }
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles)
    np.testing.assert_allclose(drawn(scenarios, 2), [1.5 + 0.1j, 2.5 - 0.2j])


def test_sources_taps_and_ratings_can_vary(net, feeder):
    profiles = {
        ("ext_grid", "vm_pu"): table([1.0, 1.04]),
        ("trafo", "tap_pos"): table([-1, 2]),
        ("sgen", "sn_mva"): table([0.0, 0.7], 1),
    }
    second = dopf.Scenarios.from_profiles(feeder, profiles)[1]
    assert source_voltages(second).tolist() == [[1.04]]
    assert device_positions(second).tolist() == [[2]]
    assert inverter_limits(second)["rating_mva"].tolist() == [[net.sgen.sn_mva[0], 0.7]]


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        (table([1, 2]), "Profiles map"),
        ({"load": table([1, 2])}, "must be .element kind, quantity."),
        ({LOAD: pd.DataFrame()}, "Every profile is empty"),
        ({("lod", "p_mw"): table([1, 2])}, "takes the profile .'lod'.*'load', 'p_mw'"),
        ({LOAD: table([1, 2], 11)}, "name no load.*11.*The feeder has 0, 1, 2"),
        ({LOAD: table([1, np.nan])}, "Column 0 .* holds nan at 2024-05-06 01:00"),
        ({LOAD: table([1, "1,5"])}, "holds 1,5 at"),
        ({LOAD: table(CLOCK)}, "holds 2024-05-06"),
        ({LOAD: table([1 + 1j, 2])}, r"holds \(1\+1j\)"),
        ({LOAD: table([1, 2]), ("load", "p_kw"): table([1, 2])}, "load 0 has two profiles"),
        ({LOAD: table([1, 2]), ("sgen", "p_mw"): table([1, 2], 0, [0, 1])}, "different indices"),
        ({LOAD: table([1, 2], 0, CLOCK[::-1])}, "runs backwards at 2024-05-06 00:00"),
        ({LOAD: table([1, 2], 0, pd.DatetimeIndex([CLOCK[0], None]))}, "missing times"),
        ({("ext_grid", "vm_pu"): table([1.0, 110.0])}, "holds 110.0.*per-unit"),
        ({("sgen", "sn_mva"): table([1.0, -1.0])}, "holds -1.0.*zero or more"),
    ],
)
def test_bad_profiles_are_refused_with_the_place(feeder, profiles, message):
    with pytest.raises(dopf.DopfError, match=message):
        dopf.Scenarios.from_profiles(feeder, profiles)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (table([1, 2], "wind", [0, 1]), "same index"),
        (table([1, None], "wind"), "Column wind of features"),
        (pd.DataFrame({1: [1, 2], "1": [3, 4]}, CLOCK), "share a name"),
    ],
)
def test_bad_features_are_refused(feeder, features, message):
    with pytest.raises(dopf.DopfError, match=message):
        dopf.Scenarios.from_profiles(feeder, {LOAD: table([1, 2])}, features=features)


def test_a_profile_that_was_cut_to_nothing_or_is_no_table_is_named(feeder):
    loads = table([1.0, 2.0])
    with pytest.warns(dopf.DopfWarning, match=r"\('sgen', 'p_mw'\) has no rows"):
        dopf.Scenarios.from_profiles(feeder, {LOAD: loads, ("sgen", "p_mw"): loads[:0]})
    with pytest.raises(dopf.DopfError, match="of type Series"):
        dopf.Scenarios.from_profiles(feeder, {LOAD: loads[0]})


def test_an_old_power_that_scenarios_carry_to_a_changed_network_is_warned_of(net, feeder):
    scenarios = dopf.Scenarios.from_profiles(feeder, {LOAD: table([1.0, 2.0])})
    changed = copy.deepcopy(net)
    changed.load.loc[0, "p_mw"] *= 2  # its profile replaces this
    changed.sgen["q_mvar"] += 0.01  # as a controller leaves it
    dopf.power_flow(dopf.from_pandapower(changed), scenarios)
    changed.load.loc[2, "p_mw"] *= 2
    with pytest.warns(dopf.DopfWarning, match=r"still hold its power for load 2\."):
        dopf.power_flow(dopf.from_pandapower(changed), scenarios)
