"""Sequential quadratic programming over the inverters' set-points, a batch at a time.

The power flow eliminates the voltages, and its adjoint gives the exact gradients of the cost and of
the active limits. The Hessian and the rows of inactive limits come from the local model.
"""

from collections.abc import Callable

import numpy as np

from pp_dopf.flow.batches import TOLERANCE_PU, Batch, for_batches
from pp_dopf.flow.lanes import WIDTH, lane_array
from pp_dopf.flow.solve import rows_from
from pp_dopf.flow.zbus import Inputs, block_for
from pp_dopf.grid.scenarios import Scenarios
from pp_dopf.grid.setpoints import Setpoints
from pp_dopf.opf.ac.active_set import working_set
from pp_dopf.opf.ac.curvature import memory_for
from pp_dopf.opf.ac.fallback import guard_for
from pp_dopf.opf.ac.scaled import ScaledBatch, ScaledProblem
from pp_dopf.opf.ac.search import Desk, Stint, run_stint
from pp_dopf.opf.ac.state import SEARCHING, SETTLED, Search, search_from
from pp_dopf.opf.ac.step import Scratch
from pp_dopf.opf.ac.subproblem import SLACKS, shortlist_for
from pp_dopf.opf.cost_kernel import Watched
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.solution import FAILED, INFEASIBLE, KEPT_WITHIN, OPTIMAL, Solution
from pp_dopf.runtime.arrays import Bools, Floats, Ints
from pp_dopf.runtime.progress import stage

# By step. The first ones need no accurate power flow.
_TOLERANCES = np.array([2e-3, 3e-4, 3e-5, 1e-6] + [TOLERANCE_PU] * 20)
_FALLBACK_TOLERANCES = np.full(150, TOLERANCE_PU)
# Only the Lagrangian's gradient need be exact, and not each limit's.
_ROUGH_ROWS, _EXACT_ROWS = 0.03, 1e-8
_SAME_SOLUTION = 1e-6
_MOST_ROUNDS = 2
_MOST_ROWS = 1024


def solve_ac(scenarios: Scenarios, model: ExactModel) -> tuple[Solution, Floats]:
    """The solution, and its cost."""
    problem = ScaledProblem(model, scenarios)
    found = Setpoints(*np.empty((2, len(scenarios), len(model.feeder.inverters))))
    residual, cost, excess = np.empty((3, len(scenarios)))
    steps = np.zeros(len(scenarios), dtype=int)
    fallback, failed = np.zeros((2, len(scenarios)), dtype=bool)

    def solve_batch(batch: Batch) -> None:
        scaled, rows = ScaledBatch(problem, batch), batch.rows
        search, slow = _search(scaled)
        found.p_mw[rows], found.q_mvar[rows] = scaled.saturated(search.x)
        residual[rows], cost[rows], excess[rows] = search.residual, search.cost, search.excess
        steps[rows], fallback[rows[slow]] = search.steps, True
        failed[rows] = search.outcome != SETTLED
        if len(slow):
            now = model.evaluate(batch.select(slow), rows_from(found, rows[slow]))
            cost[rows[slow]] = now.cost
            excess[rows[slow]] = model.excess(now.quantities).max(axis=1)
        advance(len(rows))

    with stage("Optimal power flow", len(scenarios)) as advance:
        for_batches(scenarios, solve_batch, most_rows=_MOST_ROWS)
    status = np.array([OPTIMAL, INFEASIBLE, FAILED], dtype=object)[
        np.where(failed, 2, excess > KEPT_WITHIN)
    ]
    details = {"kkt_residual": residual, "iterations": steps, "fallback": fallback}
    return Solution(found, status, details), cost


def _search(scaled: ScaledBatch) -> tuple[Search, Ints]:
    """Where it ended, and the cases that took the slow route."""
    search = search_from(scaled.start, scaled.lower, scaled.upper, scaled.radius)
    run = _stint_runner(scaled, search)
    # Where sweeps converge slowly, a small last change says little of the error.
    rows = _ROUGH_ROWS if scaled.batch.circuit.network.ports.special is None else _EXACT_ROWS
    run(Stint(np.arange(len(search.x), dtype=np.int64), _TOLERANCES, rows, False))
    if not scaled.problem.has_jumps:
        # Where more losses would help, the cost is concave and all but flat, and the way is long.
        _go_on(run, np.flatnonzero(search.outcome == SEARCHING), guarded=False)
    unsettled = search.outcome != SETTLED
    if scaled.problem.has_jumps:
        unsettled |= _on_another_solution(scaled, search)
    slow = np.flatnonzero(unsettled).astype(np.int64)
    search.outcome[slow] = SEARCHING
    _go_on(run, slow, guarded=True)
    for _ in range(_MOST_ROUNDS):
        _settle_plateaus(scaled, search, run)
    return search, slow


def _settle_plateaus(scaled: ScaledBatch, search: Search, run: Callable[[Stint], None]) -> None:
    """Take the slow route again. A feasible point on which all of it gains nothing is optimal."""
    left, model = np.flatnonzero(search.outcome == SEARCHING), scaled.problem.model
    if len(left):
        before = model.evaluate(scaled.batch, scaled.saturated(search.x)).cost
        _go_on(run, left, guarded=True)
        after = model.evaluate(scaled.batch, scaled.saturated(search.x))
        flat = _same_cost(scaled, before, after.cost)
        feasible = model.excess(after.quantities).max(axis=1) <= KEPT_WITHIN
        search.outcome[left[(flat & feasible)[left]]] = SETTLED


def _go_on(run: Callable[[Stint], None], cases: Ints, guarded: bool) -> None:
    for first in range(0, len(cases), WIDTH):  # Ctrl-C is heard between two calls
        some = cases[first : first + WIDTH].astype(np.int64)
        run(Stint(some, _FALLBACK_TOLERANCES, _EXACT_ROWS, guarded))


def _on_another_solution(scaled: ScaledBatch, search: Search) -> Bools:
    """Near a jump the power flow has two solutions. The one from a cold start counts."""
    model = scaled.problem.model
    cold = model.evaluate(scaled.batch, scaled.saturated(search.x))
    same = np.abs(model.excess(cold.quantities).max(axis=1) - search.excess) <= _SAME_SOLUTION
    other: Bools = ~(same & _same_cost(scaled, search.cost, cold.cost))
    return other


def _same_cost(scaled: ScaledBatch, cost: Floats, other: Floats) -> Bools:
    allowed = _SAME_SOLUTION * (np.abs(cost) + scaled.problem.shared.unit)
    return np.asarray(np.abs(cost - other) <= allowed)


def _stint_runner(scaled: ScaledBatch, search: Search) -> Callable[[Stint], None]:
    """The kernel, with its working memory."""
    problem, batch, model = scaled.problem, scaled.batch, scaled.problem.model
    size, slots = model.variables + SLACKS, search.ids.shape[1]
    shortlist = shortlist_for(problem.limits, model.variables, slots)
    scratch = Scratch(working_set(size), shortlist, np.empty((size, size)), np.zeros((3, size)))
    memory = memory_for(WIDTH, model.variables)
    out, guard = model.outputs(WIDTH, 1 + slots), guard_for(WIDTH, model.variables)
    watched = Watched(np.zeros((WIDTH, slots), np.int64), np.zeros((WIDTH, slots)))
    gradients = out.gradients.reshape(WIDTH, 1 + slots, -1)
    desk = Desk(watched, out, gradients, lane_array(4), memory, guard)
    p_mw, q_mvar = np.zeros((2, WIDTH, len(model.feeder.inverters)))
    circuit, inputs = batch.circuit, Inputs(*batch.scheduled, batch.rows, p_mw, q_mvar)
    flow = (
        model.network.ports,
        circuit.factors,
        circuit.no_load,
        circuit.head,
        inputs,
        block_for(circuit, inputs.devices),
    )
    parts = model.kernel_parts(circuit)
    return lambda stint: run_stint(
        *flow, parts, problem.limits, problem.shared, scaled.scaling, search, stint, desk, scratch
    )
