"""Lower bounds on the exact optimal power flow, from its relaxation."""

import numpy as np

from pp_dopf.errors import listing, warn
from pp_dopf.grid.distflow import tree_of
from pp_dopf.grid.scenarios import Scenarios
from pp_dopf.opf.convex.ports import Ports
from pp_dopf.opf.convex.replay import for_answers
from pp_dopf.opf.convex.socp import socp_equations
from pp_dopf.opf.problem import Problem
from pp_dopf.runtime.arrays import Floats


def lower_bounds(scenarios: Scenarios, problem: Problem) -> Floats:
    """No set-points within the limits cost less than these, whether the SOCP is exact or not.

    A scenario has NaN where the SOCP has no solution. A meshed or unbalanced feeder is refused.
    """
    tree_of(scenarios.feeder)  # a refusal comes before any warning
    bounds = np.full(len(scenarios), np.nan)
    if approximated := Ports(scenarios.feeder).approximated():
        warn(
            "There is no lower bound, because the SOCP only approximates how the power of "
            f"{listing(approximated)} depends on voltage. Give them constant power to get one."
        )
        return bounds
    for rows, objective in for_answers(
        socp_equations, scenarios, problem, lambda batch, answers: (batch.rows, answers.objective)
    ):
        bounds[rows] = objective
    return bounds
