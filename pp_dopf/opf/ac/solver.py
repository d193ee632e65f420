"""Sequential quadratic programming over the inverters' set-points, a batch at a time.

The power flow eliminates the voltages, and its adjoint gives the exact gradients of the cost and of
the active limits. The Hessian and the rows of inactive limits come from the local model.
"""

import numpy as np

from pp_dopf.flow.batches import TOLERANCE_PU, Batch, for_batches
from pp_dopf.flow.solve import rows_from
from pp_dopf.grid.scenarios import Scenarios
from pp_dopf.grid.simulator import Setpoints
from pp_dopf.opf.ac.active_set import working_set
from pp_dopf.opf.ac.curvature import refresh_hessians
from pp_dopf.opf.ac.fallback import solve_slowly
from pp_dopf.opf.ac.scaled import ScaledBatch, ScaledProblem
from pp_dopf.opf.ac.step import (
    LEARNING,
    PRECISE,
    ROUGH,
    SEARCHING,
    SETTLED,
    Scratch,
    Search,
    take_steps,
)
from pp_dopf.opf.ac.subproblem import SLACKS
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.solution import FAILED, OPTIMAL, Solution
from pp_dopf.runtime.arrays import Ints
from pp_dopf.runtime.progress import stage

MAX_STEPS = 80
_ROUGH_TOLERANCES = (2e-3, 1e-4, 1e-5, 1e-6)  # the first steps need no accurate power flow
_STEPS_ON_SHARED_HESSIAN = 7  # scenarios that need more learn a Hessian of their own
_HESSIAN_ENTRIES_A_BATCH = 2**22


def solve_ac(scenarios: Scenarios, model: ExactModel) -> Solution:
    """OPTIMAL here means a KKT point of the least violation; the caller checks the limits."""
    problem = ScaledProblem(model, scenarios)
    p_mw, q_mvar = np.empty((2, len(scenarios), len(model.feeder.inverters)))
    residual = np.empty(len(scenarios))
    steps = np.zeros(len(scenarios), dtype=int)
    fallback = np.zeros(len(scenarios), dtype=bool)
    solved = np.ones(len(scenarios), dtype=bool)

    def solve_batch(batch: Batch) -> list[ScaledBatch]:
        scaled = ScaledBatch(problem, batch)
        search, steps[batch.rows] = _search(scaled)
        p_mw[batch.rows], q_mvar[batch.rows] = scaled.saturated(search.x)
        residual[batch.rows] = search.residual
        unsettled = np.flatnonzero(search.outcome != SETTLED)
        advance(len(batch.rows) - len(unsettled))
        return [ScaledBatch(problem, batch.select([case])) for case in unsettled]

    with stage("Optimal power flow", len(scenarios)) as advance:
        most_rows = min(1024, _HESSIAN_ENTRIES_A_BATCH // model.variables**2)
        for unsettled in for_batches(scenarios, solve_batch, most_rows=most_rows):
            for single in unsettled:
                row = single.batch.rows
                last = model.steered(*rows_from(Setpoints(p_mw, q_mvar), row)) / problem.scale
                x, residual[row], solved[row] = solve_slowly(single, last[0])
                p_mw[row], q_mvar[row] = single.saturated(x[None])
                fallback[row] = True
                advance(1)
    details = {"kkt_residual": residual, "iterations": steps, "fallback": fallback}
    return Solution(Setpoints(p_mw, q_mvar), np.where(solved, OPTIMAL, FAILED), details)


def _search(scaled: ScaledBatch) -> tuple[Search, Ints]:
    problem, search = scaled.problem, _start(scaled)
    size = search.x.shape[1] + SLACKS
    constraints = 2 * size + search.radius.shape[1] + 2 * len(problem.limits.high)
    scratch = Scratch(
        working_set(size), np.zeros((size, size)), np.zeros(size), np.zeros(constraints, np.int64)
    )
    cases, steps = np.arange(len(search.x), dtype=np.int64), np.zeros(len(search.x), dtype=np.int64)
    inverses, slots = problem.inverse_hessian[None], 0
    for step in range(MAX_STEPS):
        phase = ROUGH if step < len(_ROUGH_TOLERANCES) else PRECISE
        phase = LEARNING if step >= _STEPS_ON_SHARED_HESSIAN else phase
        if step == _STEPS_ON_SHARED_HESSIAN:
            inverses = inverses.repeat(len(cases), axis=0)
        while (search.watched[cases, slots] >= 0).any():
            slots += 1
        watched = np.ascontiguousarray(search.watched[cases, :slots])
        if phase == LEARNING:
            refresh_hessians(scaled, search, cases, step - _STEPS_ON_SHARED_HESSIAN, inverses)
        tolerance = _ROUGH_TOLERANCES[step] if phase == ROUGH else TOLERANCE_PU
        now = scaled.evaluate(cases, search.x[cases], watched, tolerance)
        point = now.cost, now.gauges, now.currents, watched, now.gradients
        take_steps(problem.limits, problem.unit, search, cases, *point, inverses, phase, scratch)
        steps[cases] += 1
        going = search.outcome[cases] == SEARCHING
        if not going.any():
            break
        cases, inverses = cases[going], inverses[going] if phase == LEARNING else inverses
    return search, steps


def _start(scaled: ScaledBatch) -> Search:
    cases, size = scaled.start.shape
    most = size + SLACKS + 2
    return Search(
        x=scaled.start.copy(),
        lower=scaled.lower,
        upper=scaled.upper,
        radius=scaled.radius,
        previous_x=scaled.start.copy(),
        previous_gradient=np.full((cases, size), np.nan),
        previous_pull=np.zeros((cases, size)),
        price=np.zeros(cases),
        count=np.zeros(cases, dtype=np.int64),
        ids=np.zeros((cases, most), dtype=np.int64),
        multipliers=np.zeros((cases, most)),
        watched=np.full((cases, most + 1), -1, dtype=np.int64),
        outcome=np.full(cases, SEARCHING, dtype=np.int64),
        residual=np.full(cases, np.inf),
    )
