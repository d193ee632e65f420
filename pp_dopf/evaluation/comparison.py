"""Policies against the standard settings and the central OPF, on the same steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_dopf.evaluation import trials as runs
from pp_dopf.evaluation.metrics import figures
from pp_dopf.evaluation.trials import CENTRAL, IMITATION, NO_CONTROL, POLICIES, Trial
from pp_dopf.grid.scenarios import Scenarios
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.solve import OpfResult, optimise
from pp_dopf.policy.partial import act_in_part
from pp_dopf.policy.policies import Action, Policies
from pp_dopf.policy.signals import Readings
from pp_dopf.runtime.arrays import Ints
from pp_dopf.runtime.progress import stage


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    model: ExactModel
    scenarios: Scenarios
    days: Ints
    policies: Policies  # in the feeder's order; an inverter without rules follows its schedule
    trials: Mapping[str, Trial]
    opf: OpfResult

    def rows(self, trials: Mapping[str, Trial]) -> pd.DataFrame:
        references = self.trials[NO_CONTROL], self.trials[CENTRAL]
        rows = {name: figures(trial, *references, self.days) for name, trial in trials.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("control")

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.rows(self.trials)

    @cached_property
    def action(self) -> Action:
        return act_in_part(self.policies, Readings.of(self.scenarios))


def compare(
    model: ExactModel,
    scenarios: Scenarios,
    days: Ints,
    policies: Policies,
    imitation: Policies | None = None,
) -> Comparison:
    """The central OPF does not move taps, so it gets those that the policies led to."""
    with stage("Comparing"):
        trials = runs.run_standard(model, scenarios)
        if imitation is not None:
            trials[IMITATION] = runs.run_policies(model, scenarios, imitation)
        trials[POLICIES] = runs.run_policies(model, scenarios, policies)
        positioned = trials[POLICIES].scenarios
        solution, outcome = optimise(model, positioned, "ac")
    trials[CENTRAL] = Trial(positioned, solution.setpoints, outcome, np.ones(len(days), dtype=bool))
    opf = OpfResult(model, positioned, solution, outcome)
    return Comparison(
        model=model, scenarios=scenarios, days=days, policies=policies, trials=trials, opf=opf
    )
