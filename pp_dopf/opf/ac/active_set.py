"""A dual active-set method for: min g'd + d'Hd / 2, subject to lower <= d <= upper and A d <= b.

The multipliers stay positive and move towards those that would meet the working set with equality.
One that reaches zero leaves the set. Where many bounds are active, as under a linear cost, they
hold their variables out of the factors, so a pivot costs what the free variables need.
"""

from typing import NamedTuple

import numpy as np

from pp_dopf.opf.ac.factorisation import (
    FREE,
    ROWS,
    Factorisation,
    add_scaled,
    append_row,
    dot,
    factorisation,
    factorise,
    free_variable,
    remove_row,
    solve_equalities,
)
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.kernels import ZERO, subroutine

VIOLATED = 1e-10
_FREE_FOR_A_ROW = 4  # with more bounds as rows than one in so many variables, factorising is faster


class WorkingSet(NamedTuple):
    """Constraint 2i is an upper and 2i + 1 a lower bound on variable i; later ones have rows."""

    factors: Factorisation
    gradient: Floats  # this and the next seven by variable
    lower: Floats
    upper: Floats
    step: Floats
    held: Ints  # 1 at its upper bound, -1 at its lower, 0 if free
    forces: Floats  # the multipliers of the bounds that hold
    pull: Floats  # g + H d, of the held variables' d alone
    wanted_forces: Floats
    ids: Ints  # this and the rest by row
    multipliers: Floats
    rows: Floats
    bounds: Floats
    wanted: Floats


def working_set(variables: int) -> WorkingSet:
    most = variables + 2
    gradient, lower, upper, step, forces, pull, wanted_forces = np.zeros((7, variables))
    multipliers, bounds, wanted = np.zeros((3, most))
    by_variable = gradient, lower, upper, step, np.zeros(variables, np.int64), forces, pull
    by_row = np.zeros(most, np.int64), multipliers, np.zeros((most, variables)), bounds, wanted
    return WorkingSet(factorisation(variables, most), *by_variable, wanted_forces, *by_row)


@subroutine
def _move_row(work: WorkingSet, source: int, target: int) -> None:
    work.ids[target], work.bounds[target] = work.ids[source], work.bounds[source]
    work.multipliers[target] = work.multipliers[source]
    for i in range(len(work.step)):
        work.rows[target, i] = work.rows[source, i]


@subroutine
def _hold(work: WorkingSet, hessian: Floats, i: int, is_lower: int, force: float) -> None:
    work.held[i], work.forces[i] = 1 - 2 * is_lower, force
    work.step[i] = work.lower[i] if is_lower else work.upper[i]
    if work.step[i] != 0:
        add_scaled(work.pull, work.step[i], hessian[i], len(work.pull))


@subroutine
def _refactorise(work: WorkingSet, hessian: Floats, count: int) -> None:
    factorise(work.factors, hessian, work.held)
    for k in range(count):
        append_row(work.factors, hessian, work.rows[k])


@subroutine
def start(work: WorkingSet, hessian: Floats, count: int, few_as_rows: bool) -> None:
    """Factorise for `held` and the first `count` rows, of which none is a bound.

    With `few_as_rows`, a few bounds become rows, which leaves L as it was.
    """
    size, movable = len(work.step), 0
    for i in range(size):
        movable += work.held[i] != 0 and work.lower[i] < work.upper[i] < np.inf
        work.pull[i] = work.gradient[i]
    few_as_rows &= movable * _FREE_FOR_A_ROW <= size and count + movable < size
    for i in range(size):
        is_lower = int(work.held[i] < 0)
        if work.held[i] and few_as_rows and work.lower[i] < work.upper[i] < np.inf:
            _state_bound(work, count, 2 * i + is_lower, work.forces[i])
            work.held[i] = 0
            count += 1
        elif work.held[i]:
            _hold(work, hessian, i, is_lower, work.forces[i])
    _refactorise(work, hessian, count)


@subroutine
def _hold_instead_of_rows(work: WorkingSet, hessian: Floats) -> None:
    kept = ZERO
    for k in range(work.factors.sizes[ROWS]):
        if work.ids[k] < 2 * len(work.step):
            _hold(work, hessian, work.ids[k] >> 1, work.ids[k] & 1, work.multipliers[k])
        else:
            _move_row(work, k, kept)
            kept += 1
    _refactorise(work, hessian, kept)


@subroutine
def _state_bound(work: WorkingSet, k: int, constraint: int, multiplier: float) -> None:
    variable, is_lower = divmod(constraint, 2)
    for i in range(len(work.step)):
        work.rows[k, i] = 0.0
    work.ids[k], work.multipliers[k] = constraint, multiplier
    work.rows[k, variable] = 1 - 2 * is_lower
    work.bounds[k] = -work.lower[variable] if is_lower else work.upper[variable]


@subroutine
def admit_bounds(work: WorkingSet, hessian: Floats) -> bool:
    """Let in every bound that the step violates. False if there is none."""
    size, count, free = len(work.step), work.factors.sizes[ROWS], work.factors.sizes[FREE]
    as_rows = violated = 0
    for k in range(count):
        if work.ids[k] < 2 * size:
            i, is_lower = divmod(work.ids[k], 2)
            work.step[i] = work.lower[i] if is_lower else work.upper[i]
            as_rows += 1
    for i in range(size):
        violated += max(work.step[i] - work.upper[i], work.lower[i] - work.step[i]) > VIOLATED
    if not violated:
        return False
    many = (as_rows + violated) * _FREE_FOR_A_ROW > free or count + violated > free
    for i in range(size):
        under = work.lower[i] - work.step[i] > VIOLATED
        if not (under or work.step[i] - work.upper[i] > VIOLATED):
            continue
        if many:
            _hold(work, hessian, i, int(under), 0.0)
        else:
            _state_bound(work, count, 2 * i + under, 0.0)
            append_row(work.factors, hessian, work.rows[count])
            count += 1
    if many:
        _hold_instead_of_rows(work, hessian)
    return True


@subroutine
def _aim(work: WorkingSet, hessian: Floats) -> None:
    """The step and the multipliers that meet the working set with equality."""
    size, factors, forces = len(work.step), work.factors, work.wanted_forces
    free, count = factors.free[: factors.sizes[FREE]], factors.sizes[ROWS]
    for i in free:
        work.step[i] = 0.0
    for k in range(count):
        work.wanted[k] = work.bounds[k] - dot(work.rows[k], work.step, size)
    solve_equalities(factors, work.pull, work.wanted, work.step)
    if 2 * len(free) < size:
        for i in range(size):
            forces[i] = work.pull[i]
        for i in free:
            add_scaled(forces, work.step[i], hessian[i], size)
    else:
        for i in range(size):
            forces[i] = work.gradient[i] + (dot(hessian[i], work.step, size) if work.held[i] else 0)
    for k in range(count):
        add_scaled(forces, work.wanted[k], work.rows[k], size)
    for i in range(size):
        forces[i] *= -work.held[i]


@subroutine
def _first_to_vanish(work: WorkingSet) -> tuple[float, int]:
    """How far the multipliers can go, and the variable, or size + row, that stops them; or -1."""
    size, share, lowest, leaving = len(work.step), 1.0, 0.0, -1
    for j in range(size + work.factors.sizes[ROWS]):
        wanted = work.wanted_forces[j] if j < size else work.wanted[j - size]
        if wanted < 0 and (j >= size or work.lower[j] < work.upper[j]):
            now = work.forces[j] if j < size else work.multipliers[j - size]
            limit = now / (now - wanted)
            if limit < share or (limit == share and wanted < lowest):
                share, lowest, leaving = limit, wanted, j
    return share, leaving


@subroutine
def enforce(work: WorkingSet, hessian: Floats) -> None:
    """Meet the working set, dismissing any constraint whose multiplier reaches zero."""
    size = len(work.step)
    while True:
        _aim(work, hessian)
        share, leaving = _first_to_vanish(work)
        count = work.factors.sizes[ROWS]
        for i in range(size):
            work.forces[i] = (1 - share) * work.forces[i] + share * work.wanted_forces[i]
            work.forces[i] = max(work.forces[i], 0.0)
        for k in range(count):
            work.multipliers[k] = max((1 - share) * work.multipliers[k] + share * work.wanted[k], 0)
        if leaving < 0:
            return
        if leaving < size:
            add_scaled(work.pull, -work.step[leaving], hessian[leaving], size)
            work.held[leaving] = 0
            free_variable(work.factors, hessian, work.rows, leaving)
        else:
            for k in range(leaving - size, count - 1):
                _move_row(work, k + 1, k)
            remove_row(work.factors, leaving - size)
