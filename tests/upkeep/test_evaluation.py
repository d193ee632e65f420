import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.policy.signals import Signal
from tests.policy_samples import rule
from tests.upkeep.village import NEW, OLD, designed, read, village

A_DAY = slice(24)


def reasons_of(net, profiles, policies=None, rows=NEW):
    result = dopf.evaluate(*read(net, profiles, rows), policies or designed().policies)
    assert result.retrain == bool(result.reasons) == ("RETRAIN" in result.verdict)
    assert all(reason in result.verdict for reason in result.reasons)
    return " ".join(result.reasons)


def with_origin(policies, *path, value):
    origin = entry = json.loads(json.dumps(policies.origin))
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    return replace(policies, origin=origin)


def test_a_saved_file_on_the_test_weeks_repeats_the_designs_table(tmp_path):
    design = designed()
    design.policies.save(tmp_path / "policies.json")
    feeder, scenarios = read(*village(), OLD)
    test = scenarios[scenarios.index.isin(design.test_index)]
    result = dopf.evaluate(feeder, test, tmp_path / "policies.json")
    pd.testing.assert_frame_equal(result.table, design.table.drop("imitation"))
    assert result.retrain is False
    assert "No need to retrain" in result.verdict


def test_the_stored_problem_is_the_default_and_another_can_be_given():
    policies = with_origin(designed().policies, "settings", "problem", "vm_max_pu", value=1.04)
    data = read(*village(), NEW)
    assert "Limits that the central OPF can hold" in dopf.evaluate(*data, policies).reasons[0]
    loose = dopf.evaluate(*data, policies, dopf.Problem(vm_max_pu=1.1))
    assert not loose.table["steps_over"].any()


def test_limits_that_the_opf_cannot_hold_either_are_no_reason():
    impossible = dopf.Problem(vm_min_pu=1.2, vm_max_pu=1.3)
    result = dopf.evaluate(*read(*village(), A_DAY), designed().policies, impossible)
    assert result.table.at["policies", "steps_over"] == 24
    assert "Limits" not in " ".join(result.reasons)


def test_violations_count_beyond_twice_the_tests_share():
    data, tight = read(*village(), NEW), dopf.Problem(vm_max_pu=1.048)
    table = dopf.evaluate(*data, designed().policies, tight).table
    over = table.at["policies", "avoidable_steps_over"]
    policies = with_origin(designed().policies, "tested", "steps", value=2 * len(data[1]))
    for before, fires in ((int(over), False), (int(over) - 1, True)):
        tested = with_origin(policies, "tested", "avoidable_steps_over", value=before)
        assert ("Limits that" in dopf.evaluate(*data, tested, tight).verdict) == fires


def test_grown_loads_leave_the_training_range():
    net, profiles = village()
    profiles["load", "p_mw"] *= 2.5
    assert "outside their training range at sgen" in reasons_of(net, profiles)


def test_wasteful_policies_are_too_costly_and_beaten_by_a_standard_setting():
    policies = designed().policies
    absorbing = {"q_mvar": rule({}, (-0.03,))}
    wasteful = replace(
        policies, inverters=tuple(replace(each, rules=absorbing) for each in policies.inverters)
    )
    reasons = reasons_of(*village(), wasteful)
    assert "more than the central OPF, against" in reasons
    assert "is now as safe and cheaper" in reasons
    always_beaten = with_origin(wasteful, "tested", "beaten", value=True)
    assert "cheaper" not in reasons_of(*village(), always_beaten)


def test_a_lost_benefit_is_a_reason_where_doing_nothing_is_safe():
    policies = with_origin(designed().policies, "tested", "benefit_percent", value=90.0)
    policies = with_origin(policies, "tested", "gap_percent", value=50.0)
    idle = {"q_mvar": rule({}, (0.0,))}
    idle = replace(policies, inverters=tuple(replace(p, rules=idle) for p in policies.inverters))
    result = dopf.evaluate(*read(*village(), NEW), idle, dopf.Problem(vm_max_pu=1.1))
    assert "capture 0% of the central OPF's benefit, against 90%" in result.reasons[0]


def test_changed_inverters_are_named_and_pandapower_agrees_on_what_they_do():
    net, profiles = village()
    net.sgen = net.sgen.drop(0)
    net.sgen.loc[1, "bus"] = 4
    net.sgen.loc[2, "sn_mva"] = 0.06
    pp.create_sgen(net, 6, p_mw=0.01, q_mvar=0.003, sn_mva=0.02, index=9)
    profiles["sgen", "p_mw"] = profiles["sgen", "p_mw"][[1, 2]]
    result = dopf.evaluate(*read(net, profiles, A_DAY), designed().policies, replay=True)
    added, removed, moved, rerated = result.reasons[:4]
    assert "added: sgen 9." in added
    assert "out of service: sgen 0." in removed
    assert "moved: sgen 1 (from bus 5 to 4)" in moved
    assert "rating: sgen 2 (0.046 to 0.06 MVA)" in rerated
    assert result.replay["difference_pu"] < 1e-7
    q_mvar = result._comparison.trials["policies"].setpoints.q_mvar
    assert (q_mvar[:, [0, 2]] == [0.0, 0.003]).all()
    assert q_mvar[:, 1].any()
    assert result.policies is designed().policies


def test_the_order_of_the_policies_does_not_matter():
    policies, data = designed().policies, read(*village(), A_DAY)
    backwards = replace(policies, inverters=policies.inverters[::-1])
    pd.testing.assert_frame_equal(*(dopf.evaluate(*data, p).table for p in (policies, backwards)))


def test_stored_ratings_stand_in():
    net, profiles = village()
    rated = dopf.evaluate(*read(net, profiles, A_DAY), designed().policies)
    net.sgen["sn_mva"] = np.nan
    unrated = dopf.evaluate(*read(net, profiles, A_DAY), designed().policies)
    pd.testing.assert_frame_equal(unrated.table, rated.table)
    assert "the one in their policy stands in" in " ".join(unrated.notes)


def test_a_link_to_a_bus_that_is_gone_is_down():
    policies, data = designed().policies, read(*village(), A_DAY)
    first, *others = policies.inverters
    remote = rule({Signal("bus", "load_p_mw", 77): (0.0, 1.0)}, (0.02,))
    linked = replace(first, rules={"q_mvar": remote}, local_rules=first.rules)
    result = dopf.evaluate(*data, replace(policies, inverters=(linked, *others)), replay=True)
    pd.testing.assert_frame_equal(result.table, dopf.evaluate(*data, policies).table)
    assert "bus that is gone: sgen 0 (bus 77)" in result.reasons[0]
    assert result.replay["difference_pu"] < 1e-7


def test_a_stored_limit_of_a_bus_that_is_gone_is_noted():
    limits = [[77, 1.03], [5, 1.06]]
    policies = with_origin(designed().policies, "settings", "problem", "vm_max_pu", value=limits)
    result = dopf.evaluate(*read(*village(), A_DAY), policies)
    assert "The design's vm_max_pu names buses that are gone: 77." in result.notes
    assert result.settings["problem"]["vm_max_pu"] == [[5, 1.06]]


def test_policies_without_a_record_are_judged_on_announced_defaults():
    with pytest.warns(dopf.DopfWarning, match="do not record their problem"):
        result = dopf.evaluate(*read(*village(), A_DAY), replace(designed().policies, origin={}))
    assert "record no test" in result.notes[-1]


@pytest.mark.parametrize(
    "objective", [[], "losses", [{}], [{"name": "Mine", "weight": 1.0, "options": {}}]]
)
def test_a_problem_that_cannot_be_rebuilt_is_refused(objective):
    policies = with_origin(designed().policies, "settings", "problem", "objective", value=objective)
    with pytest.raises(dopf.DopfError, match=r"cannot be rebuilt.*give the problem yourself"):
        dopf.evaluate(*read(*village(), A_DAY), policies)


def test_the_wrong_network_or_no_policies_are_refused():
    net, profiles = village()
    with pytest.raises(dopf.DopfError, match=r"Give result\.policies"):
        dopf.evaluate(*read(net, profiles), designed())
    net.sgen["bus"] = 1
    with pytest.raises(dopf.DopfError, match="None of these policies fits village"):
        dopf.evaluate(*read(net, profiles), designed().policies)
