"""The model that tuning descends on, against its own differences and against the exact flow."""

import numpy as np
import pytest
from pandapower.control import ContinuousTapControl

import pp_dopf as dopf
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.outcome import outcome_of
from pp_dopf.policy.signals import LOCAL_SIGNALS
from pp_dopf.simulation.run import simulate
from pp_dopf.training.standard import default_settings
from pp_dopf.training.trainer import Trainer
from pp_dopf.training.training_set import TrainingSet
from pp_dopf.training.tuning.descent import Descent, Setting
from pp_dopf.training.tuning.linearisation import AS_RUN, linearise
from pp_dopf.training.tuning.rule_unknowns import RuleUnknowns
from pp_dopf.training.tuning.setting_unknowns import SettingUnknowns
from tests.nets import small_study


def village_descent(rules, width, *, regulated=False, vm_max_pu=1.04, **problem):
    """On every step of a week, around policies that are not tuned yet."""
    net, profiles = small_study(weeks=1)
    if regulated:
        net.trafo[["tap_changer_type", "tap_min", "tap_max"]] = "Ratio", -9, 9
        ContinuousTapControl(net, 0, 1.02, tol=1e-7)
    given = dopf.Scenarios.from_profiles(dopf.from_pandapower(net), profiles)
    problem = dopf.Problem(vm_max_pu=vm_max_pu, **problem)
    model, rows = ExactModel(given.feeder, problem), np.arange(len(given))
    steps = TrainingSet.solve(model, given, rows // 24, "ac")
    trainer = Trainer(model, steps, rows // 24 % 3, None, 0)
    plant, form = trainer.calibration.plant, RuleUnknowns
    if rules in ("feed-forward", "feedback"):
        imitation = trainer.imitated([LOCAL_SIGNALS] * 3).imitation
        policies = trainer._start(imitation, rules == "feedback", None, None)
    else:
        policies, form = default_settings(given, problem, rules), SettingUnknowns
    run = simulate(given, policies)
    cases = linearise(plant, run, rows, np.full(len(rows), AS_RUN), len(rows), 0.0, 0.0 * rows)
    descent = Descent(plant, cases, form(policies, plant, steps, cases), Setting(1.0, width, 0.0))
    return descent, given


@pytest.mark.parametrize(
    ("rules", "problem"),
    [
        ("feed-forward", {"control": "p"}),
        ("feedback", {"vm_min_pu": 1.015}),
        ("feedback", {"control": "pq", "max_loading_percent": 35}),
        ("volt-var", {"control": "pq", "grid_code": "ieee1547"}),
        ("watt-var", {"grid_code": "ieee1547"}),
        ("power-factor", {"grid_code": "vde4105"}),
    ],
)
def test_the_merits_gradient_matches_differences(rules, problem):
    descent, _ = village_descent(rules, 0.01, **problem)
    descent._ends = descent._ends - 1e9  # the ranges join in only when a step is taken
    offset, *directions = np.random.default_rng(0).normal(0, 0.03, (4, len(descent.start)))
    theta, guess = descent.start + offset, descent.cases.voltage
    _, gradient, rows, values = descent.linearised(descent.at(theta, guess))
    assert (values > 0).sum() > 3
    slope = gradient + values.clip(0) @ rows
    for direction in directions:
        up, down = (descent.at(theta + h * direction, guess).merit for h in (0.01, -0.01))
        size = np.linalg.norm(slope * direction)
        assert slope @ direction == pytest.approx((up - down) / 0.02, abs=0.02 * size)


@pytest.mark.parametrize("regulated", [False, True])
def test_the_model_foresees_the_exact_closed_loop(regulated):
    vm_max_pu = 1.042 if regulated else 1.04  # within reach, so that no excess is excused
    descent, given = village_descent("feedback", 1e-6, regulated=regulated, vm_max_pu=vm_max_pu)
    theta = descent.start + np.random.default_rng(0).normal(0, 0.02, len(descent.start))
    model, limits = descent.plant.model, descent.cases.limits
    foreseen, exact = [], []
    for each in (descent.start, theta):
        worst = np.full(len(given), -np.inf)
        np.maximum.at(worst, limits.case, descent.at(each, descent.cases.voltage).excess)
        policies = descent.unknowns.policies(descent.parameters(each))
        foreseen.append(worst[np.unique(limits.case)])
        run = simulate(given, policies)
        exact.append(outcome_of(model, *run[:2]).excess[np.unique(limits.case)])
    change = np.linalg.norm(exact[1] - exact[0])
    np.testing.assert_allclose(foreseen[0], exact[0], atol=2e-6)
    assert change > 1e-3
    assert np.linalg.norm(foreseen[1] - exact[1]) < 0.08 * change


def test_the_excess_that_a_regulator_holds_is_excused():
    """It holds the busbar at 1.02 pu, whatever the inverters do."""
    descent, given = village_descent("feed-forward", 0.01, regulated=True, vm_max_pu=1.015)
    limits, model = descent.cases.limits, descent.plant.model
    run = simulate(given, descent.unknowns.policies(descent.parameters(descent.start)))
    counted = np.full(len(given), -np.inf)
    np.maximum.at(counted, limits.case, limits.at_origin)
    dark = descent.cases.available.sum(axis=1) == 0
    np.testing.assert_allclose(outcome_of(model, *run[:2]).excess[dark], 0.005, atol=1e-5)
    np.testing.assert_allclose(counted[dark], 0.0, atol=1e-4)
