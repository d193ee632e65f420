"""Tunes on some folds of the design weeks, and chooses the margin on those that are left out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.outcome import OVER_PU
from pp_dopf.policy.policies import Policies
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.threads import in_threads
from pp_dopf.training.harder_steps import with_harder_steps
from pp_dopf.training.training_set import TrainingSet
from pp_dopf.training.tuning.plant import Plant
from pp_dopf.training.tuning.tuner import COOL, WARM, Form, Tuner

CHOOSING_FOLD = 1  # the weeks on which terms, modes and links are chosen; all folds set the margin
_TRIAL_SAMPLE, _FINAL_SAMPLE = 4096, 8192  # the most steps on which the cost is taken
_TAIL_DAYS = 5
_MOST_RAISES = 3
_MOST_MARGIN_PU = 0.01
_MOST_LEFT = 0.75  # of the steps over; a margin costs in all steps, and must do more than that


class Score(NamedTuple):
    """On the calibration weeks. The lower, the better."""

    steps_over: int
    cost: float  # above the central OPF's


class Candidate(NamedTuple):
    """Policies from the training weeks alone."""

    policies: Policies
    margin_pu: float
    score: Score
    excess: Floats  # in each step of the calibration weeks


class Calibration:
    def __init__(self, model: ExactModel, design: TrainingSet, fold: Ints, seed: int) -> None:
        if not all(design.solved[fold == each].any() for each in np.unique(fold)):
            raise DopfError(
                f"The OPF of {model.feeder.name} fails throughout the training or the calibration "
                "weeks. Check the profiles' units, and read solve_opf(...).diagnosis."
            )
        self.plant = Plant(model, design)
        self._steps, origins = with_harder_steps(self.plant.model, design)
        self._fold, self._seed = fold[origins], seed
        self.tuner, self._judge = self._tuner_without(CHOOSING_FOLD), self._judge_on(CHOOSING_FOLD)

    def judged(self, policies: Policies, margin_pu: float) -> Candidate:
        steps = self._judge.steps
        excess, cost = self._judge.judge(policies)
        over = int((steps.solved & ~(excess <= OVER_PU)).sum())
        above = float(np.nansum((cost - steps.least_cost)[steps.solved]))
        return Candidate(policies, margin_pu, Score(over, above), excess)

    def calibrated(self, tuned: Policies, form: Form) -> Candidate:
        """Raise the margin from 0 until the calibration weeks keep the limits, while that helps."""
        best = self.judged(tuned, 0.0)
        for _ in range(_MOST_RAISES):
            margin = _raised(best.margin_pu, best.excess, self._judge.steps.days)
            if margin <= best.margin_pu + OVER_PU or (best.margin_pu and not best.score.steps_over):
                break
            tried = self.judged(self.tuner.tune(best.policies, form, margin, start=WARM), margin)
            if tried.score.steps_over > _MOST_LEFT * best.score.steps_over:
                break
            best = tried
        return best

    def on_all_folds(self, best: Candidate, form: Form) -> Candidate:
        """Let the other weeks calibrate in turn, each for policies tuned anew without them."""
        if best.score.steps_over:  # a larger margin has been seen not to help
            return best

        def calibrate_on(fold: int) -> tuple[Floats, Ints]:
            policies = self._tuner_without(fold).tune(
                best.policies, form, best.margin_pu, start=COOL
            )
            judge = self._judge_on(fold)
            return judge.judge(policies)[0], judge.steps.days

        others = in_threads(calibrate_on, np.setdiff1d(self._fold, CHOOSING_FOLD))
        excess, days = map(
            np.concatenate, zip((best.excess, self._judge.steps.days), *others, strict=True)
        )
        return best._replace(margin_pu=_raised(best.margin_pu, excess, days))

    def final(self, best: Candidate, *forms: Form) -> Policies:
        """Tuned on all design weeks, in each form in turn."""
        tuner, policies = Tuner(self.plant, self._steps, _FINAL_SAMPLE, self._seed), best.policies
        for form in forms:
            policies = tuner.tune(policies, form, best.margin_pu, start=WARM)
        return policies

    def _tuner_without(self, fold: int) -> Tuner:
        return Tuner(self.plant, self._steps[self._fold != fold], _TRIAL_SAMPLE, self._seed)

    def _judge_on(self, fold: int) -> Tuner:
        real = self._steps[(self._fold == fold) & ~self._steps.made_up]
        return Tuner(self.plant, real, 0, self._seed)


def _raised(margin_pu: float, excess: Floats, days: Ints) -> float:
    """The margin that covers the worst unseen day, and the scale of the worst days' tail beyond it.

    If that tail is exponential, a third as many new days exceed this with a chance of 1 / (1 + 3e),
    or 11 %. The scale is the mean excess of the worst days, one in ten at most, over the next.
    """
    by_day = pd.Series(excess).groupby(days).max().replace(-np.inf, np.nan).dropna()
    worst = by_day.nlargest(1 + int(np.clip(len(by_day) // 10, 1, _TAIL_DAYS))).to_numpy()
    if not len(worst):
        return margin_pu
    scale = (worst[:-1] - worst[-1]).mean() if len(worst) > 1 else 0.0
    return float(min(margin_pu + max(worst[0] + scale, 0.0), _MOST_MARGIN_PU))
