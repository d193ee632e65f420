import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import dss_adapter
import pp_dopf as dopf
from pp_dopf.evaluation.settings import problem_from, problem_record
from pp_dopf.runtime.threads import limit_threads
from pp_dopf.training.calibration import Calibration
from tests import circuits
from tests.nets import small_study

WEEKS = 12


def design(net, profiles, problem=None, weather=None, **options):
    feeder = dopf.from_pandapower(net)
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles, features=weather)
    return dopf.design(feeder, scenarios, problem, **options)


@pytest.fixture(scope="module")
def village():
    return design(*small_study(WEEKS))


def test_tuning_keeps_a_limit_that_imitation_breaks(village):
    table = village.table
    assert table.at["no control", "steps_over"] > table.at["imitation", "steps_over"] > 5
    assert table.at["policies", "steps_over"] <= 2
    safe = table[table["steps_over"] == 0].drop(["policies", "central OPF"], errors="ignore")
    assert 0 < table.at["policies", "gap_percent"] < safe["gap_percent"].min() / 2
    over = table.at["policies", "steps_over"]
    found = f"did NOT hold in {over} of the" if over else "held in all"
    idle = f"(without control: {table.at['no control', 'steps_over']} steps over)."
    assert village.verdict.startswith(f"The limits {found} 504 steps of the 3 test weeks")
    assert idle in village.verdict
    assert 0 < village.margin_pu < 0.01


def test_a_new_record_of_sunshine_keeps_the_limit(village):
    net, profiles = small_study(WEEKS)
    dopf.PolicyController(net, village.policies)
    sunniest = profiles["sgen", "p_mw"].drop(village.test_index).sum(axis=1).idxmax()
    for (kind, quantity), table in profiles.items():
        net[kind][quantity] = 1.05 * table.loc[sunniest]
    pp.runpp(net, run_control=True, numba=False)
    assert 1.047 < net.res_bus.vm_pu.max() < 1.05


def test_the_saved_policies_are_the_tested_ones(village, tmp_path):
    village.policies.save(tmp_path / "policies.json")
    net, profiles = small_study(WEEKS)
    dopf.PolicyController(net, dopf.load_policies(tmp_path / "policies.json"))
    voltages = []
    for time in profiles["sgen", "p_mw"].loc[village.test_index].sum(axis=1).nlargest(80).index:
        for (kind, quantity), table in profiles.items():
            net[kind][quantity] = table.loc[time]
        pp.runpp(net, run_control=True, numba=False)
        voltages.append(net.res_bus.vm_pu.max())
    assert max(voltages) == pytest.approx(village.table.at["policies", "vm_max_pu"], abs=1e-6)
    feeder = dopf.from_pandapower(small_study(WEEKS)[0])
    tested = dopf.Scenarios.from_profiles(
        feeder, {k: t.loc[village.test_index] for k, t in profiles.items()}
    )
    again = dopf.evaluate(feeder, tested, tmp_path / "policies.json")
    pd.testing.assert_series_equal(again.table.loc["policies"], village.table.loc["policies"])


def test_test_weeks_influence_nothing():
    net, profiles = small_study(8)
    net.sgen.sn_mva = np.nan  # so that the ratings, too, come from the data
    first = design(net, profiles, links=1)
    for table in profiles.values():
        table.loc[first.test_index] *= 1.3
    second = design(net, profiles, links=1)
    assert second.policies.inverters == first.policies.inverters
    assert second.policies.origin["rivals"] == first.policies.origin["rivals"]
    assert second.margin_pu == first.margin_pu
    assert second.table.at["policies", "losses_kw"] > 1.1 * first.table.at["policies", "losses_kw"]
    assert any("no rating" in note for note in first.notes)


def test_it_repeats_on_any_number_of_threads_and_says_nothing(village, capfd):
    net, profiles = small_study(WEEKS)
    untouched = copy.deepcopy(net)
    with limit_threads(1):
        assert design(net, profiles).policies == village.policies
    assert capfd.readouterr() == ("", "")
    assert pp.toolbox.nets_equal(net, untouched)


def test_the_papers_method_is_the_imitation_row(village):
    plain = design(*small_study(WEEKS), tune=False)
    assert "These rules only imitate the OPF." in plain.verdict
    np.testing.assert_array_equal(plain.table.loc["policies"], village.table.loc["imitation"])
    assert "did NOT hold" in plain.verdict
    pd.testing.assert_frame_equal(plain.regression, village.regression)


@pytest.mark.slow
def test_curtailment_holds_what_reactive_power_cannot():
    study = small_study(WEEKS)
    alone = design(*study, dopf.Problem(vm_max_pu=1.03))
    assert "Reactive power cannot hold it" in alone.verdict
    assert alone.table.at["central OPF", "steps_over"] > 5
    both = design(*study, dopf.Problem(vm_max_pu=1.03, control="pq"), replay=True)
    ours, central = both.table.loc["policies"], both.table.loc["central OPF"]
    assert ours["steps_over"] < both.table.at["imitation", "steps_over"] / 10
    assert 0 < central["curtailed_percent"] < ours["curtailed_percent"] < 8
    assert both.replay["steps_over"] == ours["steps_over"]
    assert both.replay["difference_pu"] < 1e-6
    assert set(both.information) == {"p_change_mw", "q_mvar"}


def test_a_live_tap_changer_is_accounted_for():
    net, profiles = small_study(4)
    net.trafo[["tap_step_percent", "tap_min", "tap_max"]] = 0.5, -8, 8
    DiscreteTapControl(net, 0, 1.02, 1.028)
    result = design(net, profiles, replay=True)
    ours = result.table.loc["policies"]
    assert result.replay["tap_operations"] == ours["tap_operations"] > 0
    assert (
        result.replay["steps_over"]
        == ours["steps_over"]
        < result.table.at["no control", "steps_over"] / 5
    )
    assert result.replay["difference_pu"] < 1e-6


def test_an_opendss_circuit_is_designed_and_replayed():
    feeder = dss_adapter.from_opendss(circuits.engine(circuits.SOLAR_FEEDER))
    scenarios = dopf.Scenarios.from_network(feeder)
    with pytest.warns(dopf.DopfWarning, match="split by"):
        result = dopf.design(feeder, scenarios[:240], replay=True)
    assert result.replay["difference_pu"] < 1e-6
    assert result.replay["losses_kw"] == pytest.approx(result.table.at["policies", "losses_kw"])


@pytest.mark.parametrize("budget", ["links", "sensors"])
def test_a_link_pays_where_it_informs_and_its_loss_is_survived(budget):
    net, profiles = small_study(8)
    far = np.random.default_rng(1).uniform(0, 0.03, len(profiles["load", "q_mvar"]))
    profiles["load", "q_mvar"][5] = far  # at a bus without an inverter
    result = design(net, profiles, dopf.Problem(vm_max_pu=1.1), **{budget: 1})
    none, one, down = result.communication["benefit_percent"]
    assert one > 90 > none + 5
    assert down == pytest.approx(none, abs=5)
    assert result.communication["kept"].tolist() == [False, True, False]
    assert result.table.at["policies", "benefit_percent"] == one
    assert any(policy.local_rules for policy in result.policies.inverters)


def test_the_papers_rule_links_every_inverter_to_a_bus_whatever_it_gains(monkeypatch):
    judged = Calibration.judged

    def against_links(self, policies, margin_pu):
        found, linked = judged(self, policies, margin_pu), "bus[" in str(policies)
        return found._replace(score=found.score._replace(steps_over=int(linked)))

    monkeypatch.setattr(Calibration, "judged", against_links)
    net, profiles = small_study(8)
    profiles["load", "q_mvar"][5] *= np.random.default_rng(1).uniform(
        0, 9, len(profiles["load", "q_mvar"])
    )
    ours, papers = (
        design(net, profiles, links=1, tune=False, broadcast=search == "paper", search=search)
        for search in ("greedy", "paper")
    )
    assert ours.communication["kept"].tolist() == [True, False, False]
    assert papers.communication["kept"].tolist() == [False, True, False]
    assert all(policy.local_rules for policy in papers.policies.inverters)
    assert "feeder." not in str(papers.policies)


def test_a_users_column_is_read_only_when_asked_for():
    net, profiles = small_study(8)
    heat = np.random.default_rng(1).uniform(0, 30, len(profiles["load", "q_mvar"]))
    profiles["load", "q_mvar"][5] = heat / 1000
    weather = pd.DataFrame({"heat": heat}, profiles["load", "q_mvar"].index)
    plain, told = (
        design(net, profiles, dopf.Problem(vm_max_pu=1.1), weather, features=features)
        for features in ((), ["heat", "time"])
    )
    assert "heat" not in str(plain.policies)
    assert told.table.at["policies", "benefit_percent"] > 90
    assert plain.table.at["policies", "benefit_percent"] < 85


def test_other_regressors():
    linear = design(*small_study(4), regressor=Ridge(alpha=1e-9))
    assert linear.table.at["policies", "steps_over"] < linear.table.at["imitation", "steps_over"]
    assert linear.regression is None
    tree = design(*small_study(4), regressor=DecisionTreeRegressor(max_depth=4))
    assert any("no coefficients to tune" in note for note in tree.notes)


def test_steps_that_collapse_are_reported_and_the_design_goes_on():
    net, profiles = small_study(4)
    profiles["load", "p_mw"].iloc[[5, 600]] = 3.0
    result = design(net, profiles)
    assert result.table.at["policies", "unsolved_steps"] == 1
    assert "In 1 step even the central OPF found no solution" in result.verdict
    assert any("failed in 1." in note for note in result.notes)
    assert np.isfinite(result.table.at["policies", "gap_percent"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": -1}, "links is -1"),
        ({"links": 1, "sensors": 1}, "only one of them"),
        ({"sensors": 1, "search": "paper"}, "Give links=1"),
        ({"method": "dc"}, "method is 'dc'"),
        ({"features": ["wind"]}, "'wind' is missing"),
        ({"regressor": "forest"}, "None of the installed regressors"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(dopf.DopfError, match=message):
        design(*small_study(4), **options)


def test_the_problem_can_be_rebuilt_from_the_settings():
    objective = 2 * dopf.Losses() + 1e-4 * dopf.VoltageDeviation(reference_pu=1.01)
    problem = dopf.Problem(objective=objective, vm_max_pu={3: 1.04}, max_loading_percent=80)
    assert problem_from(problem_record(problem)) == problem


def test_a_result_survives_pickling(village):
    assert str(pickle.loads(pickle.dumps(village))) == str(village)


def test_limits_that_a_regulator_breaks_are_not_chased():
    net, profiles = small_study(4)
    net.trafo[["tap_step_percent", "tap_min", "tap_max"]] = 0.6, -9, 9
    DiscreteTapControl(net, 0, 1.052, 1.06)
    result = design(net, profiles)
    ours, imitation = result.table.loc["policies"], result.table.loc["imitation"]
    assert ours["steps_over"] == len(result.test_index)
    assert ours["losses_kw"] == imitation["losses_kw"]
    assert any("set-points and bands" in note for note in result.notes)
