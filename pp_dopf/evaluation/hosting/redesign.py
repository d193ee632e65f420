"""The most PV that one placement takes, when the rules are designed for each size."""

from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

from pp_dopf.evaluation.hosting.growing import (
    ROUGHLY,
    Capacity,
    Expansion,
    Run,
    central_opf,
    no_control,
)
from pp_dopf.evaluation.metrics import steps_over
from pp_dopf.evaluation.threshold import Breach, Ladder, Reach, Rows, find_threshold
from pp_dopf.evaluation.trials import run_trial
from pp_dopf.grid.scenarios import ALL_ROWS, Scenarios, scheduled_setpoints
from pp_dopf.grid.split import Split
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.outcome import OVER_PU
from pp_dopf.opf.problem import curtails
from pp_dopf.policy.policies import Policies
from pp_dopf.policy.resizing import resized
from pp_dopf.policy.signals import LOCAL_SIGNALS
from pp_dopf.runtime.arrays import Ints
from pp_dopf.training.calibration import Calibration, Candidate
from pp_dopf.training.imitation import fresh_regressor
from pp_dopf.training.standard import tuned_settings
from pp_dopf.training.trainer import Trainer
from pp_dopf.training.training_set import TrainingSet
from pp_dopf.training.tuning.rule_unknowns import RuleUnknowns
from pp_dopf.training.tuning.setting_unknowns import SettingUnknowns
from pp_dopf.training.tuning.stability import with_response_times
from pp_dopf.training.tuning.tuner import Form

Kind: TypeAlias = Literal["standard", "feed-forward", "feedback"]

PRECISION = 0.01  # of a size that needs a design
UPDATE_PERIOD_S = 1.0
_FIRST_SHARE = 0.9  # of the central OPF's size; rules seldom get further
_LEAST_SHARE = 1e-3  # of the feeder's own scale
_LEAST_MARGIN_PU = 2 * OVER_PU  # tuning alone leaves a trace of excess


class Redesign:
    """The first size gets a whole design, which chooses the terms or modes, and the margin.

    Each further size is tuned on all design weeks, from the rules of the largest size that held.
    The test weeks are not read until the size is settled.
    """

    def __init__(self, expansion: Expansion, split: Split, kind: Kind, seed: int) -> None:
        self._whole = expansion
        self._expansion = replace(expansion, steps=expansion.steps[~split.test])
        self._test_steps, self._kind, self._seed = expansion.steps[split.test], kind, seed
        self._days, self._fold = split.days[~split.test], split.fold[~split.test]
        self._start: Candidate | None = None
        self._best: Run | None = None  # of the largest size that held, or else of no new PV

    @property
    def margin_pu(self) -> float:
        return self._start.margin_pu if self._start else 0.0

    def capacity(self) -> Capacity:
        reach = self._reach()
        assert self._best is not None
        model, test = self._expansion.sized(reach.holds_to, self._test_steps)
        policies = self._best.policies
        trial = run_trial(model, test, policies or scheduled_setpoints(test))
        if not steps_over(trial).any():
            return Capacity(reach, self._best, trial)
        return Capacity(reach, self._best, trial, self._in_all_steps(reach.holds_to))

    def _in_all_steps(self, claimed_mw: float) -> float:
        """How far the same rules get if the test weeks count too."""
        if not claimed_mw:
            return 0.0

        def attempt(added_mw: float, rows: Rows) -> Breach | None:
            steps = self._whole.steps[rows]
            return self._untuned(self._whole, added_mw, steps)[1]

        ladder = self._ladder(claimed_mw, 0.1, claimed_mw)
        return find_threshold(attempt, ladder, independent=self._whole.independent).holds_to

    def _reach(self) -> Reach:
        expansion = self._expansion
        if expansion.independent:
            opf = partial(central_opf, rough=not curtails(expansion.problem))
            bound = expansion.capacity(opf, ROUGHLY).reach
            first = bound.holds_to * (_FIRST_SHARE if bound.breach else 1.0)
            ladder = self._ladder(first, 0.1)
        else:  # the OPF holds taps that undo what rules do, so its size is far too hopeful
            first = expansion.capacity(no_control, ROUGHLY).reach.holds_to
            ladder = self._ladder(first or expansion.scale_mw / 2, 0.5)._replace(relative=ROUGHLY)
        if not first and (breach := self._attempt(0.0, ALL_ROWS)):
            return Reach(0.0, 0.0, breach)
        reach = find_threshold(self._attempt, ladder, independent=False)
        if not reach.holds_to:
            breach = self._attempt(0.0, ALL_ROWS) if self._best is None else None
            return Reach(0.0, 0.0, breach) if breach else reach
        # The last rules may get further than those that failed, and the limit must be their own.
        rungs = self._ladder(reach.holds_to, 0.99 * PRECISION)
        return find_threshold(lambda mw, _: self._as_they_are(mw), rungs, independent=False)

    def _ladder(self, guess: float, doubt: float, most_mw: float | None = None) -> Ladder:
        least = _LEAST_SHARE * self._expansion.scale_mw
        most_mw = most_mw or self._expansion.most_mw
        return Ladder.around(guess, doubt, most_mw, PRECISION, min(least, guess or least))

    def _attempt(self, added_mw: float, rows: Rows) -> Breach | None:
        steps = self._expansion.steps
        model, scenarios = self._expansion.sized(added_mw, steps)
        if model.feeder.inverters:
            policies = self._designed(model, scenarios)
            run = Run(run_trial(model, scenarios, policies), steps, policies)
        else:
            run = no_control(model, scenarios, steps)
        breach = self._expansion.breach(model, run)
        if not (breach and added_mw):
            self._best = run
        elif self._best and self._best.policies and len(self._best.policies) == len(policies):
            return self._as_they_are(added_mw)  # tuning is not sure to improve on its start
        return breach

    def _as_they_are(self, added_mw: float) -> Breach | None:
        run, breach = self._untuned(self._expansion, added_mw, self._expansion.steps)
        self._best = self._best if breach else run
        return breach

    def _untuned(
        self, expansion: Expansion, added_mw: float, steps: Ints
    ) -> tuple[Run, Breach | None]:
        """Tries the best rules, which are resized with their plants and not tuned again."""
        assert self._best is not None
        assert self._best.policies is not None
        model, scenarios = expansion.sized(added_mw, steps)
        policies = resized(self._best.policies, scenarios)
        run = Run(run_trial(model, scenarios, policies), steps, policies)
        return run, expansion.breach(model, run)

    def _designed(self, model: ExactModel, scenarios: Scenarios) -> Policies:
        training_set = TrainingSet.solve(model, scenarios, self._days, "ac")
        trainer = Trainer(model, training_set, self._fold, fresh_regressor(None), self._seed)
        calibration, count = trainer.calibration, len(model.feeder.inverters)
        if self._start is None or len(self._start.policies) != count:
            policies, chosen = self._in_full(trainer)
            margin_pu = max(chosen.margin_pu, _LEAST_MARGIN_PU)
            self._start = chosen._replace(policies=policies, margin_pu=margin_pu)
            if margin_pu > chosen.margin_pu:
                policies = self._tuned(calibration, policies)
        else:
            best = self._best.policies if self._best else None
            nearest = best if best and len(best) == count else self._start.policies
            policies = self._tuned(calibration, resized(nearest, scenarios))
        return with_response_times(scenarios, policies, UPDATE_PERIOD_S)

    def _in_full(self, trainer: Trainer) -> tuple[Policies, Candidate]:
        if self._kind == "standard":
            return tuned_settings(trainer.calibration, "standard", same_for_all=False)
        signals = [LOCAL_SIGNALS] * trainer.calibration.plant.inverters
        trained = trainer.train(signals, tune=True, feedback=self._kind == "feedback")
        return trained.policies, trained.candidate

    def _tuned(self, calibration: Calibration, policies: Policies) -> Policies:
        assert self._start is not None
        forms: list[Form] = [RuleUnknowns]
        if self._kind == "standard":
            forms = [SettingUnknowns, partial(SettingUnknowns, hold_x=True)]
        return calibration.final(self._start._replace(policies=policies), *forms)
