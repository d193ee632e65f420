"""Imitates, then tunes, with every choice made on the calibration weeks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.grid.elements import Label
from pp_dopf.opf.exact import ExactModel
from pp_dopf.policy.policies import Policies
from pp_dopf.policy.policy import Output, Policy, outputs_of
from pp_dopf.policy.rule import Droop, Rule
from pp_dopf.policy.signals import Signal
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.progress import stage
from pp_dopf.runtime.threads import in_threads
from pp_dopf.training.calibration import CHOOSING_FOLD, Calibration, Candidate
from pp_dopf.training.imitation import imitate
from pp_dopf.training.starts import Voltages, feed_forward_start, feedback_start, most_terms
from pp_dopf.training.training_set import TrainingSet
from pp_dopf.training.tuning.pruning import pruned
from pp_dopf.training.tuning.rule_unknowns import RuleUnknowns
from pp_dopf.training.tuning.tuner import WARM, Form, LastDescent

Signals: TypeAlias = Sequence[tuple[Signal, ...]]
"""What each inverter reads."""

_SLIGHT_SURPLUS = 2  # so few terms are cut without a trial
_SMALL_IS_WORTH = 0.1  # of the cost above the OPF's: what smaller rules may cost more


class Trained(NamedTuple):
    """Policies from the training and the calibration weeks."""

    policies: Policies
    imitation: Policies
    regression: dict[tuple[Label, Output], pd.DataFrame]
    candidate: Candidate
    tuned: bool
    in_vain: bool = False  # tuning did no better than the imitation, which is kept


class Trainer:
    def __init__(
        self, model: ExactModel, training_set: TrainingSet, fold: Ints, regressor: Any, seed: int
    ) -> None:
        self.calibration = Calibration(model, training_set, fold, seed)
        self.training_set, self.training = training_set, training_set[fold != CHOOSING_FOLD]
        self._regressor, self._plant = regressor, self.calibration.plant

    def imitated(self, signals: Signals) -> Trained:
        """The paper's method."""
        with stage("Imitating the OPF"):
            imitation, tables = self._imitate(self.training_set, signals)
            first = self._imitate(self.training, signals)[0]
        return Trained(imitation, imitation, tables, self.calibration.judged(first, 0.0), False)

    def train(
        self,
        signals: Signals,
        *,
        tune: bool,
        feedback: bool = False,
        start: Policies | None = None,
        curves_of: Policies | None = None,
    ) -> Trained:
        """An inverter's rules begin at those in `start`, if it has some, and else at the imitation.

        `curves_of` are policies whose droop curves these must share, as those of linked rules do.
        """
        imitated = self.imitated(signals)
        first = imitated.candidate.policies
        if not (tune and _has_terms(first)):
            if feedback:
                raise DopfError(
                    'rules="feedback" come from tuning, which needs tune=True and a regressor '
                    "with coefficients, such as the default."
                )
            return imitated
        form: Form = partial(RuleUnknowns, fixed_curves=curves_of is not None)
        with stage("Tuning together", 3) as advance:
            untuned = self._start(first, feedback, start, curves_of)
            full, last = self.calibration.tuner.tune_in_full(untuned, form, 0.0)
            if not (feedback or start) and self._in_vain(full, imitated.candidate):
                return imitated._replace(in_vain=True)
            best = self._smallest(full, last, form, start)
            advance(1)
            best = self.calibration.on_all_folds(best, form)
            advance(1)
            policies = self.calibration.final(best, form)
        return imitated._replace(policies=policies, candidate=best, tuned=True)

    def _start(
        self,
        imitation: Policies,
        feedback: bool,
        start: Policies | None,
        curves_of: Policies | None,
    ) -> Policies:
        voltages = Voltages.of(self._plant, self.training) if feedback else None
        count = len(imitation) * len(imitation.control)

        def first_rule(i: int, output: Output, rule: Rule) -> Rule:
            inputs = self.training.inputs(rule.signals, i)
            if start and (old := start.inverters[i].rules.get(output)) and old.signals:
                rule = old
            elif voltages:
                rule = feedback_start(rule, inputs, output, i, self._plant, voltages)
            else:
                rule = feed_forward_start(rule, inputs, count)
            if curves_of is None:
                return rule
            shared = curves_of.inverters[i].rules[output].droop
            droop = shared and (rule.droop or Droop(shared.curve))._replace(curve=shared.curve)
            return replace(rule, droop=droop)

        inverters = [
            replace(each, rules={key: first_rule(i, key, rule) for key, rule in each.rules.items()})
            for i, each in enumerate(imitation.inverters)
        ]
        return replace(imitation, inverters=tuple(inverters))

    def _in_vain(self, tuned: Policies, imitation: Candidate) -> bool:
        """Whether tuning only pays for limits that stay broken, as where regulators undo it."""
        if 2 * imitation.score.steps_over < len(imitation.excess):
            return False
        tried = self.calibration.judged(tuned, 0.0)
        before, after = (np.nansum(np.maximum(each.excess, 0)) for each in (imitation, tried))
        return bool(imitation.score < tried.score and 2 * after > before)

    def _smallest(
        self, full: Policies, last: LastDescent, form: Form, start: Policies | None
    ) -> Candidate:
        """The pruned rules, unless the others are clearly better on the calibration weeks."""
        calibration = self.calibration
        if last is None or (start and all(each.signals for each in start.inverters)):
            return calibration.calibrated(full, form)
        surplus = np.zeros(self._plant.model.variables, dtype=np.int64)
        for i, policy in enumerate(full.inverters):
            for output, rule in policy.rules.items():
                surplus[self._plant.variable(output[0], i)] = rule.size - most_terms(rule)

        def calibrate(small: bool) -> Candidate:
            if not small:
                return calibration.calibrated(full, form)
            cut = last[0].unknowns.policies(pruned(*last, surplus))
            return calibration.calibrated(calibration.tuner.tune(cut, form, 0.0, start=WARM), form)

        if surplus.max() <= _SLIGHT_SURPLUS:
            return calibrate(True)
        small, large = in_threads(calibrate, [True, False])
        worth = large.score.cost + _SMALL_IS_WORTH * abs(large.score.cost)
        return small if small.score <= large.score._replace(cost=worth) else large

    def error_costs(self, policies: Policies) -> Floats:
        """About what each inverter's distance from the OPF costs on the training weeks."""
        steps, plant = self.training, self._plant
        ours = steps.run(policies).setpoints
        errors = (plant.model.steered(*ours) - plant.model.steered(*steps.setpoints))[steps.solved]
        costs = np.square(errors / plant.scale).mean(axis=0) * plant.local.swing_cost
        return np.asarray(costs.reshape(-1, len(policies)).sum(axis=0))

    def _imitate(
        self, training_set: TrainingSet, signals: Signals
    ) -> tuple[Policies, dict[tuple[Label, Output], pd.DataFrame]]:
        feeder, problem = self._plant.model.feeder, self._plant.model.problem
        solved = slice(None) if training_set.solved.all() else training_set.solved
        targets = {
            key: training_set.targets(key)[solved].T.copy() for key in outputs_of(problem.control)
        }
        ratings = self.training_set.readings.limits["rating_mva"].max(axis=0)
        policies: list[Policy] = []
        tables: dict[tuple[Label, Output], pd.DataFrame] = {}
        for i, (inverter, label) in enumerate(
            zip(feeder.inverters, feeder.inverter_names, strict=True)
        ):
            element, inputs = (
                feeder.injections[inverter.injection],
                training_set.inputs(signals[i], i),
            )
            fits = {
                key: imitate(signals[i], inputs[solved], target[i], self._regressor)
                for key, target in targets.items()
            }
            tables |= {
                (label, key): fit.table for key, fit in fits.items() if fit.table is not None
            }
            policies.append(
                Policy(
                    kind=element.kind,
                    name=element.name,
                    phase=element.phase,
                    bus=element.bus,
                    alias=element.alias,
                    rating_mva=float(ratings[i]),
                    vars_at_night=inverter.vars_at_night,
                    rules={key: fit.rule for key, fit in fits.items()},
                )
            )
        return Policies(
            inverters=tuple(policies),
            control=problem.control,
            capability=problem.capability,
            grid_code=problem.grid_code,
        ), tables


def _has_terms(policies: Policies) -> bool:
    return all(
        rule.estimator is None for each in policies.inverters for rule in each.rules.values()
    )
