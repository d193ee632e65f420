"""The most PV that one placement takes, under controls that learn nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pp_dopf.evaluation.breaches import first_breach
from pp_dopf.evaluation.hosting.placement import Placement
from pp_dopf.evaluation.metrics import curtailment, worst_owner
from pp_dopf.evaluation.threshold import Breach, Ladder, Reach, Rows, find_threshold
from pp_dopf.evaluation.trials import Trial, run_central, run_trial
from pp_dopf.flow.network import network_of, rows_of
from pp_dopf.flow.resting import live_controls
from pp_dopf.flow.solve import read_flow, rows_from
from pp_dopf.grid.code_profile import grid_code
from pp_dopf.grid.scenarios import ALL_ROWS, Scenarios, scheduled_setpoints
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.outcome import Outcome
from pp_dopf.opf.problem import Problem, curtails
from pp_dopf.policy.policies import Policies
from pp_dopf.runtime.arrays import Ints
from pp_dopf.training.standard import default_settings

CURTAILMENT = "max_curtailed_percent"
PRECISION = 0.005  # of a size that needs no design
ROUGHLY = 0.05
_LEAST_SHARE = 1e-5  # of the feeder's own scale; a smaller capacity counts as none
_WORST_STEPS = 32
MOST_LOADING_PERCENT = 400.0


class Run(NamedTuple):
    """A control at one size."""

    trial: Trial
    steps: Ints  # those that it covers
    policies: Policies | None = None

    def breach(self, model: ExactModel) -> Breach | None:
        trials = self.trial, *self.trial.shifted
        return first_breach(model, self.steps, *(each[:2] for each in trials))


class Capacity(NamedTuple):
    reach: Reach  # its `breaks_at` is 0 if a limit is broken without new PV
    run: Run  # at the size that is claimed
    test: Trial | None = None  # of policies, on the weeks that they have not seen
    all_steps_mw: float | None = None  # if those break a limit: the size that holds there too


Control: TypeAlias = Callable[[ExactModel, Scenarios, Ints], Run]


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """A feeder whose PV grows, and what must hold in its `steps`."""

    placement: Placement
    problem: Problem
    steps: Ints
    most_curtailed_percent: float
    scale_mw: float  # about the size of the feeder
    most_mw: float

    @property
    def independent(self) -> bool:
        return not live_controls(self.placement.at(0.0, slice(1)))

    def sized(self, added_mw: float, steps: Ints) -> tuple[ExactModel, Scenarios]:
        scenarios = self.placement.at(added_mw, steps)
        return ExactModel(scenarios.feeder, self.problem), scenarios

    def breach(self, model: ExactModel, run: Run) -> Breach | None:
        """The cap on curtailment is on the whole period, so a part of that cannot break it."""
        trial, breach = run.trial, run.breach(model)
        if breach or len(run.steps) < len(self.steps):
            return breach
        if curtailed_percent(trial) <= self.most_curtailed_percent + 1e-6:  # the solver's noise
            return None
        worst = run.steps[curtailment(trial)[1].sum(axis=1).argmax()]
        return Breach(run.steps, int(worst), CURTAILMENT, worst_owner(trial)[0])

    def short_of_overload(self, known: Ints) -> "Expansion":
        """Ends where no control gives MOST_LOADING_PERCENT, or twice today's, in the `known` steps.

        If only voltages are limited, absorbing ever more vars holds them until the grid collapses.
        """
        today = highest_loading(no_control(*self.sized(0.0, known), known).trial)
        if np.isnan(today):
            return self
        limit = max(MOST_LOADING_PERCENT, 2 * today)
        problem = Problem(vm_min_pu=0, vm_max_pu=2, max_loading_percent=limit)
        reach = replace(self, problem=problem, steps=known).capacity(no_control, ROUGHLY).reach
        return replace(self, most_mw=reach.holds_to or self.most_mw)

    def central_capacity(self) -> Capacity:
        """Where taps carry over, every size that holds costs a year of OPFs, so few are tried."""
        if self.independent or curtails(self.problem):
            return self.capacity(central_opf)
        rough = self.capacity(partial(central_opf, rough=True)).reach
        return self.capacity(central_opf, near_mw=rough.holds_to)

    def capacity(
        self, control: Control, precision: float = PRECISION, near_mw: float = 0.0
    ) -> Capacity:
        held: dict[float, Run] = {}

        def attempt(added_mw: float, rows: Rows) -> Breach | None:
            steps = self.steps if isinstance(rows, slice) else rows
            model, scenarios = self.sized(added_mw, steps)
            run = (control if model.feeder.inverters else no_control)(model, scenarios, steps)
            breach = self.breach(model, run)
            if isinstance(rows, slice) and not (breach and added_mw):
                held.clear()  # the search ends on the last size that held in all steps
                held[added_mw] = run
            return breach

        if breach := attempt(0.0, ALL_ROWS):
            return Capacity(Reach(0.0, 0.0, breach), held[0.0])
        least = _LEAST_SHARE * self.scale_mw
        guess = (near_mw, 0.99 * precision) if near_mw else (self.scale_mw / 2, 0.5)
        ladder = Ladder.around(*guess, self.most_mw, precision, least)
        reach = find_threshold(attempt, ladder, independent=self.independent)
        return Capacity(reach, held[reach.holds_to])


def curtailed_percent(trial: Trial) -> float:
    available, lost = (float(np.nansum(each)) for each in curtailment(trial))
    return 100 * lost / available if available else 0.0


def highest_loading(trial: Trial) -> float:
    count = len(network_of(trial.scenarios.feeder).rated)
    if not count:
        return np.nan
    loadings = read_flow(*trial[:2], lambda circuit: rows_of(circuit.loadings), count).values
    return 100 * float(np.fmax.reduce(loadings, axis=None))


def no_control(model: ExactModel, scenarios: Scenarios, steps: Ints) -> Run:
    return Run(run_trial(model, scenarios, scheduled_setpoints(scenarios)), steps)


def code_default(model: ExactModel, scenarios: Scenarios, steps: Ints) -> Run:
    """Volt-var, if the code offers it, with volt-watt where the problem curtails."""
    code = grid_code(model.problem.grid_code)
    assert code is not None
    mode = "volt-var" if "volt-var" in code.modes else code.modes[0]
    policies = default_settings(scenarios, model.problem, mode)
    return Run(run_trial(model, scenarios, policies), steps, policies)


def central_opf(
    model: ExactModel, scenarios: Scenarios, steps: Ints, *, rough: bool = False
) -> Run:
    """It holds the taps where they rest without it.

    Infeasible steps are slow to solve. So the worst go first, and go alone if they fail or
    the answer may be `rough`.
    """
    idle = no_control(model, scenarios, steps).trial
    if len(steps) > _WORST_STEPS:
        excess = np.nan_to_num(idle.outcome.excess, nan=np.inf)
        rows = np.sort(np.argsort(-excess, kind="stable")[:_WORST_STEPS])
        worst = Run(run_central(model, scenarios[rows], _some_steps(idle, rows))[0], steps[rows])
        if rough or worst.breach(model):
            return worst
    return Run(run_central(model, scenarios, idle)[0], steps)


def _some_steps(trial: Trial, rows: Ints) -> Trial:
    return Trial(
        trial.scenarios[rows],
        rows_from(trial.setpoints, rows),
        Outcome(*(each[rows] for each in trial.outcome)),
        trial.settled[rows],
        tuple(_some_steps(each, rows) for each in trial.shifted),
    )
