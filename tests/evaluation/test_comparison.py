from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import pp_dopf as dopf
from pp_dopf.evaluation.comparison import compare
from pp_dopf.evaluation.metrics import rate_bound
from pp_dopf.evaluation.verdict import verdict_of
from pp_dopf.opf.exact import ExactModel
from pp_dopf.policy.policy import Policy
from pp_dopf.policy.rule import Factor, Rule
from pp_dopf.policy.signals import AVAILABLE_P
from tests.nets import small_study


@pytest.fixture(scope="module")
def village():
    net, profiles = small_study(weeks=2)
    return dopf.Scenarios.from_profiles(dopf.from_pandapower(net), profiles)


def compared(village, q_per_p, **problem):
    """Policies that are a fixed power factor."""
    rule = Rule(
        signals=(AVAILABLE_P,),
        low=(0.0,),
        high=(1.0,),
        terms=((Factor(0),),),
        coefficients=(q_per_p,),
    )
    first = Policy(kind="sgen", name=0, bus=3, rating_mva=0.046, rules={"q_mvar": rule})
    inverters = tuple(replace(first, name=name) for name in range(3))
    policies = dopf.Policies(inverters=inverters, control="q", capability="spare")
    model = ExactModel(village.feeder, dopf.Problem(**problem))
    return compare(model, village, np.arange(len(village)) // 24, policies)


@pytest.mark.parametrize(("count", "days"), [(0, 91), (3, 91), (7, 7)])
def test_the_bound_is_clopper_and_pearsons(count, days):
    assert rate_bound(count, days) == pytest.approx(proportion_confint(count, days, 0.1, "beta")[1])


def test_the_table_holds_what_its_columns_say(village):
    row, feeder = compared(village, -0.1).table.loc["policies"], village.feeder
    opf = dopf.solve_opf(feeder, village)
    ours, idle = (
        dopf.power_flow(feeder, village, q_mvar=-0.1 * opf.p_mw),
        dopf.power_flow(feeder, village),
    )
    over = ours.vm_pu.max(axis=1) > 1.0501
    expected = {
        "steps_over": over.sum(),
        "avoidable_steps_over": over.sum(),
        "days_over": over.resample("1D").max().sum(),
        "worst_excess_pu": ours.vm_pu.max(axis=None) - 1.05,
        "vm_min_pu": ours.vm_pu.min(axis=None),
        "losses_kw": 1e3 * ours.losses_mw.mean(),
        "gap_percent": 100 * (ours.losses_mw.sum() / opf.objective.sum() - 1),
        "worst_gap_percent": 100 * (ours.losses_mw / opf.objective - 1).max(),
        "curtailed_kw": 0,
    }
    assert over.sum() > row["days_over"] > 0
    pd.testing.assert_series_equal(
        row[list(expected)], pd.Series(expected, name="policies"), rtol=1e-7
    )
    wide = compared(village, -0.1, vm_max_pu=1.1).table
    best = dopf.solve_opf(feeder, village, dopf.Problem(vm_max_pu=1.1)).objective
    benefit = (idle.losses_mw - ours.losses_mw).sum() / (idle.losses_mw - best).sum()
    assert wide.at["policies", "benefit_percent"] == pytest.approx(100 * benefit)


@pytest.mark.parametrize(
    ("q_per_p", "vm_max_pu", "phrases"),
    [
        (0.0, 1.05, ["did NOT hold", "allow curtailment"]),
        (-0.1, 1.05, ["On safety alone the policies are worse", "has no step over."]),
        (-0.9, 1.1, ["held in all 336 steps", "WORSE than a standard setting"]),
        (-0.4843, 1.048, ["A standard setting would do as well"]),
        (-0.9, 1.03, ["even the central OPF cannot hold", "Reactive power cannot hold it"]),
        (-0.9, 1.02, ["No standard setting is as safe", "No inverter can influence it"]),
    ],
)
def test_the_verdict_is_plain_about_bad_news(village, q_per_p, vm_max_pu, phrases):
    verdict = verdict_of(compared(village, q_per_p, vm_max_pu=vm_max_pu), "these weeks")
    assert [phrase for phrase in phrases if phrase not in verdict] == [], verdict
