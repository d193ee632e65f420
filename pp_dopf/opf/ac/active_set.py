"""The working set of a dual active-set method for: min g'd + d'Hd / 2, subject to A d <= b.

The step d stays the minimiser of the Lagrangian, so raising a multiplier by x moves it by
-x H^-1 a. Every move works from the present residuals, and thereby refines rounding errors away.
"""

from typing import NamedTuple

import numpy as np

from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.kernels import subroutine, summation

_LEAST_PIVOT = 1e-14  # relative; it lets a dependent constraint in, to push another out


class WorkingSet(NamedTuple):
    """Constraint 2i is an upper and 2i + 1 a lower bound on variable i; later ones have rows."""

    ids: Ints
    multipliers: Floats
    rows: Floats  # A
    bounds: Floats  # b
    moves: Floats  # A H^-1
    cholesky: Floats  # of A H^-1 A'; lower
    change: Floats
    step: Floats


def working_set(variables: int) -> WorkingSet:
    most = variables + 2
    multipliers, bounds, change = np.zeros((3, most))
    rows, moves = np.zeros((2, most, variables))
    cholesky, ids = np.zeros((most, most)), np.zeros(most, dtype=np.int64)
    return WorkingSet(ids, multipliers, rows, bounds, moves, cholesky, change, np.zeros(variables))


@summation
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@summation
def add_scaled(total: Floats, factor: float, x: Floats) -> None:
    for i in range(len(x)):
        total[i] += factor * x[i]


@subroutine
def _row_times(ids: Ints, rows: Floats, k: int, x: Floats) -> float:
    if ids[k] < 2 * len(x):
        return float(rows[k, ids[k] // 2] * x[ids[k] // 2])
    return dot(rows[k], x, len(x))


@subroutine
def admit(work: WorkingSet, k: int, inverse_hessian: Floats) -> None:
    """Extend the factor to constraint k, whose id and row are in place."""
    move, row, lower = work.moves[k], work.rows[k], work.cholesky
    for i in range(len(move)):
        move[i] = 0.0
    for i in range(len(move)):
        if row[i] != 0:
            add_scaled(move, row[i], inverse_hessian[i])
    for j in range(k):
        entry = _row_times(work.ids, work.rows, j, move)
        lower[k, j] = (entry - dot(lower[k], lower[j], j)) / lower[j, j]
    diagonal = _row_times(work.ids, work.rows, k, move)
    lower[k, k] = np.sqrt(max(diagonal - dot(lower[k], lower[k], k), _LEAST_PIVOT * diagonal))


@subroutine
def _dismiss(work: WorkingSet, leaving: int, count: int) -> None:
    """Close the gap, and restore the factor's shape with Givens rotations."""
    lower = work.cholesky
    for k in range(leaving, count - 1):
        work.ids[k], work.bounds[k] = work.ids[k + 1], work.bounds[k + 1]
        work.multipliers[k] = work.multipliers[k + 1]
        for i in range(len(work.step)):
            work.rows[k, i], work.moves[k, i] = work.rows[k + 1, i], work.moves[k + 1, i]
        for j in range(k + 2):
            lower[k, j] = lower[k + 1, j]
    for j in range(leaving, count - 1):
        length = np.sqrt(lower[j, j] ** 2 + lower[j, j + 1] ** 2)
        cos, sin = lower[j, j] / length, lower[j, j + 1] / length
        for k in range(j, count - 1):
            left, right = lower[k, j], lower[k, j + 1]
            lower[k, j], lower[k, j + 1] = cos * left + sin * right, cos * right - sin * left


@subroutine
def _multiplier_change(work: WorkingSet, count: int) -> None:
    """The change that would make every constraint of the set hold with equality."""
    lower, change = work.cholesky, work.change
    for k in range(count):
        residual = _row_times(work.ids, work.rows, k, work.step) - work.bounds[k]
        change[k] = (residual - dot(lower[k], change, k)) / lower[k, k]
    for k in range(count - 1, -1, -1):
        change[k] /= lower[k, k]
        add_scaled(change, -change[k], lower[k, :k])


@subroutine
def enforce(work: WorkingSet, count: int) -> int:
    """Meet the constraints, dismissing any whose multiplier reaches zero. Returns the count."""
    while True:
        _multiplier_change(work, count)
        share, leaving = 1.0, -1
        for k in range(count):
            if work.multipliers[k] + share * work.change[k] < 0:
                share, leaving = -work.multipliers[k] / work.change[k], k
        for k in range(count):
            work.multipliers[k] = max(work.multipliers[k] + share * work.change[k], 0.0)
            add_scaled(work.step, -share * work.change[k], work.moves[k])
        if leaving < 0:
            return count
        _dismiss(work, leaving, count)
        count -= 1
