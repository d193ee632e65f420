"""The steps that tuning must also stand: with the source shifted, and beyond the worst real ones.

Unseen weeks break a limit mostly by setting a new record, where rules that were tuned only on the
data have stopped responding. A margin pays for that in every step; made-up steps pay only there.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_dopf.grid.scenarios import Scenarios, inverter_limits, source_shifted
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.outcome import outcome_of
from pp_dopf.opf.problem import source_shifts
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.training.training_set import TrainingSet
from pp_dopf.training.tuning.descent import NEAR_PU

STRETCH = 1.05
_MOST_STEPS = 700
_PEAK_DAYS = 10


def with_harder_steps(model: ExactModel, real: TrainingSet) -> tuple[TrainingSet, Ints]:
    """Also the real step that each comes from."""
    steps, origins = real, np.arange(len(real.days))
    for shift_pu in source_shifts(model.problem):
        steps += TrainingSet.solve(model, source_shifted(real.given, shift_pu), real.days, "ac")
    origins = np.resize(origins, len(steps.days))
    excess = outcome_of(model, steps.scenarios, steps.readings.scheduled).excess
    worst = np.argsort(-excess, kind="stable")[:_MOST_STEPS]
    rows = np.sort(worst[excess[worst] > -NEAR_PU])
    if not len(rows):
        return steps, origins
    return steps + _stretched(model, steps, rows), np.append(origins, origins[rows])


def stretched(real: Scenarios, peaks_mw: Floats | float = np.inf) -> Scenarios:
    """With all powers times STRETCH, as far as each inverter could go."""
    p_mw, inverters = STRETCH * real.p_mw, real.feeder.inverter_columns
    most = np.minimum(peaks_mw, inverter_limits(real)["rating_mva"])
    most = np.maximum(np.abs(real.p_mw[:, inverters]), most)
    p_mw[:, inverters] = np.clip(p_mw[:, inverters], -most, most)
    return replace(real, p_mw=p_mw, q_mvar=STRETCH * real.q_mvar)


def _stretched(model: ExactModel, steps: TrainingSet, rows: Ints) -> TrainingSet:
    given = stretched(steps.given[rows], _next_peaks(steps))
    solved = TrainingSet.solve(model, given, steps.days[rows], "ac")
    return replace(solved, made_up=np.ones(len(rows), dtype=bool))


def _next_peaks(steps: TrainingSet) -> Floats:
    """As far above each inverter's highest day as that is above the next few.

    A plant that often runs at its full power sets no records, and loses all its vars just beyond.
    """
    days = pd.DataFrame(np.abs(steps.readings.scheduled.p_mw)).groupby(steps.days).max()
    highest = np.sort(days.to_numpy(), axis=0)[-_PEAK_DAYS:]
    return np.asarray(2 * highest[-1] - highest[0] if len(highest) > 1 else np.inf + highest[0])
