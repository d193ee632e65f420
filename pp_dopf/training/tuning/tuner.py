"""Rounds of tuning on a set of weeks: run the policies exactly on all, then descend on a part.

The part is a sample, for the cost, and the steps that come near a limit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pp_dopf.flow.resting import Rest
from pp_dopf.flow.solve import rows_from
from pp_dopf.opf.outcome import OVER_PU, outcome_of
from pp_dopf.opf.solution import KEPT_WITHIN
from pp_dopf.policy.policies import Policies
from pp_dopf.runtime.arrays import Bools, Floats, Ints
from pp_dopf.training.training_set import TrainingSet
from pp_dopf.training.tuning.descent import NEAR_PU, Descent, Point, Setting
from pp_dopf.training.tuning.linearisation import AS_RUN, FLOW_TOLERANCE, Cases, linearise, survey
from pp_dopf.training.tuning.parts import Unknowns
from pp_dopf.training.tuning.plant import Plant

Form: TypeAlias = Callable[[Policies, Plant, TrainingSet, Cases], Unknowns]
"""What of the policies is to be tuned."""
LastDescent: TypeAlias = tuple[Descent, Point] | None

# From easy to true: the price of one step that is OVER_PU over a limit, as a share of what the
# inverters' full swing costs for each pu that it moves; and the width of the corners.
_LEVELS = ((1e-4, 0.03), (1e-3, 0.01), (1e-2, 0.003))
_MOST_REPEATS = 4
_SAMPLE_VALUES, _LEAST_SAMPLE = 300_000, 2048  # many variables get a smaller sample
_MOST_NEAR = 2000
_TRUSTED_PU = 1.5e-3  # a smaller move of any voltage needs no further exact run
COLD, COOL, WARM = range(3)
"""The level to begin at: for new policies, for those tuned on other weeks, and for the rest."""


class _Round(NamedTuple):
    merit: float
    policies: Policies
    last: LastDescent


def _better(best: _Round | None, new: _Round) -> _Round:
    return best if best and best.merit < new.merit else new


class Tuner:
    """Steps that are `made_up` must keep the limits, and do not count in the cost."""

    def __init__(self, plant: Plant, steps: TrainingSet, sample: int, seed: int) -> None:
        self.plant, self.steps = plant, steps
        size = min(max(_SAMPLE_VALUES // plant.model.variables, _LEAST_SAMPLE), sample)
        self._size = size
        self._shuffled = np.random.default_rng(seed).permutation(
            np.flatnonzero(steps.solved & ~steps.made_up)
        )
        self._unavoidable = np.full(len(steps.days), np.nan)
        if (rows := steps.infeasible).any():
            optimum = Rest(
                steps.scenarios[rows], rows_from(steps.exact_setpoints, rows), rows[rows]
            )
            least = survey(plant, optimum, 0.0)[:, AS_RUN]
            self._unavoidable[rows] = np.where(least > KEPT_WITHIN, least, np.nan)

    def judge(self, policies: Policies) -> tuple[Floats, Floats]:
        """Each step's worst excess beyond the unavoidable, and its cost."""
        run = self.steps.run(policies, FLOW_TOLERANCE)
        return self._excess(run, 0.0)[:, AS_RUN], outcome_of(self.plant.model, *run[:2]).cost

    def tune(
        self,
        policies: Policies,
        form: Form,
        margin_pu: float,
        *,
        start: int = COLD,
        rounds: int | None = None,
    ) -> Policies:
        """`rounds` stops it early."""
        return self.tune_in_full(policies, form, margin_pu, start=start, rounds=rounds)[0]

    def tune_in_full(
        self,
        policies: Policies,
        form: Form,
        margin_pu: float,
        *,
        start: int = COLD,
        rounds: int | None = None,
    ) -> tuple[Policies, LastDescent]:
        """Also the last descent, and where it ended."""
        plant, last = self.plant, None
        if not plant.groups.reach.any():  # as when every inverter is at a source
            return policies, last
        levels = [*_LEVELS[start:-1], *[_LEVELS[-1]] * _MOST_REPEATS]
        known = np.zeros((len(self.steps.days), 3), dtype=bool)
        best: _Round | None = None  # only one, as a descent on a large feeder is big
        for level in levels[:rounds]:
            run = self.steps.run(policies, FLOW_TOLERANCE)
            excess = self._excess(run, margin_pu)
            # Steps that were near stay in, so that the rules and the controls cannot take turns.
            known = _near(excess) | (known & (level == _LEVELS[-1]))
            if (cases := self._cases(run, excess, known, margin_pu)) is None:
                break
            least_cost = float(self.steps.least_cost[cases.steps[: len(cases.costs)]].mean())
            setting = Setting(level[0] * plant.unit_price, level[1], least_cost)
            descent = Descent(plant, cases, form(policies, plant, self.steps, cases), setting)
            rough = level != _LEVELS[-1]
            if not rough:
                best = _better(best, _Round(self._merit(excess, cases.costs), policies, last))
            last = descent, descent.run(rough=rough)
            pairs = zip(descent.unknowns.parts, descent.parameters(last[1].theta), strict=True)
            policies = descent.unknowns.policies(
                [part.kept_alive(own) if rough else own for part, own in pairs]
            )
            stuck = np.array_equal(last[1].theta, descent.start)
            if not rough and (stuck or self._moved_pu(last[1]) < _TRUSTED_PU):
                break
        else:
            if rounds is None:
                # Rounds that never come to rest, as where taps jump, may have passed better ones.
                _, policies, last = _better(best, self._final_round(policies, last, margin_pu))
        return policies, last

    def _final_round(self, policies: Policies, last: LastDescent, margin_pu: float) -> _Round:
        run = self.steps.run(policies, FLOW_TOLERANCE)
        excess = self._excess(run, margin_pu)
        sample = self._sample(run, excess)
        costs = outcome_of(
            self.plant.model, run.scenarios[sample], rows_from(run.setpoints, sample)
        )
        merit = self._merit(excess, costs.cost) if len(sample) else np.inf
        return _Round(merit, policies, last)

    def _merit(self, excess: Floats, costs: Floats) -> float:
        """Of an exact run. A step whose power flow fails is as bad as the worst other."""
        beyond = np.maximum(excess[self.steps.solved].max(axis=1), 0)
        beyond = np.nan_to_num(beyond, nan=np.fmax.reduce(beyond, initial=NEAR_PU))
        return float(costs.mean() + _LEVELS[-1][0] * self.plant.unit_price * beyond @ beyond / 2)

    def _moved_pu(self, point: Point) -> float:
        leaders = self.plant.groups.leaders
        slopes = self.plant.local.slopes[leaders].T * self.plant.groups.weights[leaders]
        moved = point.moved @ slopes
        is_voltage = np.array(leaders) < self.plant.model.monitors
        return float(np.abs(np.where(is_voltage, moved.real, moved)).max(initial=0.0))

    def _allowance(self, margin_pu: float) -> Floats:
        return np.asarray(np.nan_to_num(self._unavoidable + margin_pu + OVER_PU))

    def _excess(self, run: Rest, margin_pu: float) -> Floats:
        excess = survey(self.plant, run, margin_pu) - self._allowance(margin_pu)[:, None]
        return np.where(self.steps.solved[:, None], excess, np.nan)

    def _sample(self, run: Rest, excess: Floats) -> Ints:
        usable = ~np.isnan(excess[:, AS_RUN]) & run.settled
        usable = usable if usable.any() else ~np.isnan(excess[:, AS_RUN])
        return np.sort(self._shuffled[usable[self._shuffled]][: self._size])

    def _cases(self, run: Rest, excess: Floats, near: Bools, margin_pu: float) -> Cases | None:
        if not len(sample := self._sample(run, excess)):
            return None
        near = near & ~np.isnan(excess[:, [AS_RUN]])
        near[sample, AS_RUN] = False
        steps, edges = np.nonzero(near)
        steps, edges = np.append(sample, steps), np.append(np.full(len(sample), AS_RUN), edges)
        allowance = self._allowance(margin_pu)[steps]
        return linearise(self.plant, run, steps, edges, len(sample), margin_pu, allowance)


def _near(excess: Floats) -> Bools:
    worst = np.argsort(-excess, axis=None, kind="stable")[:_MOST_NEAR]
    near = np.zeros(excess.size, dtype=bool)
    near[worst] = excess.ravel()[worst] > -2 * NEAR_PU
    return near.reshape(excess.shape)
