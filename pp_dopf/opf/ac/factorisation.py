"""The factors that solve: min g'd + d'Hd / 2, subject to A d = b, over the free variables.

They are H = L L' and A L'^-1 = T Q, where L and T are lower triangles and Q has orthonormal rows.
Nearly parallel rows of A would lose all their digits in the normal equations; here they lose half.
"""

from typing import NamedTuple

import numpy as np

from pp_dopf.flow.lanes import WIDTH, lane_array, load_run, spread, store_run, sum_of_run
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.kernels import ZERO, subroutine

FREE, ROWS, REUSABLE = range(3)  # the entries of Factorisation.sizes
_LEAST_CURVATURE = 1e-13  # of a variable's own
_LEAST_PIVOT = 1e-12  # relative; it lets a dependent row in, to push another out


class Factorisation(NamedTuple):
    sizes: Ints
    free: Ints  # the variable of each row of L
    inverse: Floats  # of L, whose products need not wait for each other as substitutions do
    triangle: Floats  # T
    basis: Floats  # Q
    spare: Floats  # three rows


def factorisation(variables: int, rows: int) -> Factorisation:
    runs = rows // WIDTH + 1
    return Factorisation(
        np.zeros(3, np.int64),
        np.zeros(variables, np.int64),
        lane_array(variables, runs).reshape(variables, -1),
        np.zeros((rows, rows)),
        np.zeros((rows, variables)),
        lane_array(3, runs).reshape(3, -1),
    )


@subroutine
def dot(a: Floats, b: Floats, count: int) -> float:
    whole, sums = count & -WIDTH, spread(0.0)
    for i in range(0, whole, WIDTH):
        sums += load_run(a, i) * load_run(b, i)
    total: float = sum_of_run(sums)
    for i in range(whole, count):
        total += a[i] * b[i]
    return total


@subroutine
def add_scaled(total: Floats, factor: float, x: Floats, count: int) -> None:
    for i in range(0, count & -WIDTH, WIDTH):
        store_run(total, i, load_run(total, i) + factor * load_run(x, i))
    for i in range(count & -WIDTH, count):
        total[i] += factor * x[i]


@subroutine
def _forward(factors: Factorisation, by_variable: Floats, count: int, out: Floats) -> None:
    """out = L^-1 x, for the first `count` free variables' x. Overwrites the last spare row."""
    x = factors.spare[2]
    store_run(x, count & -WIDTH, 0.0)
    for i in range(count):
        x[i] = by_variable[factors.free[i]]
    for i in range(count):
        sums, row = spread(0.0), factors.inverse[i]
        for j in range(0, i + 1, WIDTH):
            sums += load_run(row, j) * load_run(x, j)
        out[i] = sum_of_run(sums)


@subroutine
def _backward(inverse: Floats, y: Floats, count: int, factor: float, out: Floats) -> None:
    """out = factor L'^-1 y, and then zeros to the end of a run."""
    for j in range(0, count + 1, WIDTH):
        even = odd = spread(0.0)
        for i in range(j, count - 1, 2):
            even += y[i] * load_run(inverse[i], j)
            odd += y[i + 1] * load_run(inverse[i + 1], j)
        if (count - j) & 1:
            even += y[count - 1] * load_run(inverse[count - 1], j)
        store_run(out, j, factor * (even + odd))


@subroutine
def _extend(factors: Factorisation, hessian: Floats, place: int) -> None:
    """Leaves the new row of L, without its diagonal, in the first spare row."""
    row, variable = factors.spare[0], factors.free[place]
    _forward(factors, hessian[variable], place, row)
    own = hessian[variable, variable]
    pivot = 1 / np.sqrt(max(own - dot(row, row, place), _LEAST_CURVATURE * own))
    _backward(factors.inverse, row, place, -pivot, factors.inverse[place])
    factors.inverse[place, place] = pivot


@subroutine
def factorise(factors: Factorisation, hessian: Floats, held: Ints) -> None:
    """Start afresh, without rows. The first REUSABLE rows of L are known to be of this H."""
    count, reusable = ZERO, factors.sizes[REUSABLE]
    for variable in range(len(held)):
        if not held[variable]:
            if count >= reusable or factors.free[count] != variable:
                factors.free[count], reusable = variable, 0
                _extend(factors, hessian, count)
            count += 1
    factors.sizes[FREE], factors.sizes[ROWS], factors.sizes[REUSABLE] = count, 0, count


@subroutine
def append_row(factors: Factorisation, hessian: Floats, row: Floats) -> None:
    count, k = factors.sizes[FREE], factors.sizes[ROWS]
    new, shares, size = factors.basis[k], factors.triangle[k], 0.0
    for i in range(len(row)):
        size += row[i] ** 2 / hessian[i, i] if row[i] else 0.0
    _forward(factors, row, count, new)
    least = _LEAST_PIVOT * np.sqrt(size + dot(new, new, count)) + 1e-100
    for j in range(k):
        shares[j] = 0.0
    for twice in range(2 * k):  # once leaves rounding errors that are not orthogonal
        j = twice if twice < k else twice - k
        share = dot(factors.basis[j], new, count)
        shares[j] += share
        add_scaled(new, -share, factors.basis[j], count)
    length = np.sqrt(dot(new, new, count))
    shares[k], inverse = max(length, least), 1 / length if length > least else 0.0
    for i in range(count):
        new[i] *= inverse
    factors.sizes[ROWS] = k + 1


@subroutine
def _rotate(cos: float, sin: float, a: Floats, b: Floats, count: int) -> None:
    for i in range(count):
        a[i], b[i] = cos * a[i] + sin * b[i], cos * b[i] - sin * a[i]


@subroutine
def remove_row(factors: Factorisation, leaving: int) -> None:
    """Close the gap, and restore the shape of T with Givens rotations."""
    lower, k = factors.triangle, factors.sizes[ROWS] - 1
    for i in range(leaving, k):
        for j in range(i + 2):
            lower[i, j] = lower[i + 1, j]
    for j in range(leaving, k):
        length = np.sqrt(lower[j, j] ** 2 + lower[j, j + 1] ** 2)
        cos, sin = lower[j, j] / length, lower[j, j + 1] / length
        for i in range(j, k):
            left, right = lower[i, j], lower[i, j + 1]
            lower[i, j], lower[i, j + 1] = cos * left + sin * right, cos * right - sin * left
        _rotate(cos, sin, factors.basis[j], factors.basis[j + 1], factors.sizes[FREE])
    factors.sizes[ROWS] = k


@subroutine
def free_variable(factors: Factorisation, hessian: Floats, rows: Floats, variable: int) -> None:
    """Give L a row, and rotate the new column of A L'^-1 into T."""
    place, k, lower = factors.sizes[FREE], factors.sizes[ROWS], factors.triangle
    factors.free[place] = variable
    factors.sizes[FREE] = factors.sizes[REUSABLE] = place + 1
    _extend(factors, hessian, place)
    new = extra = factors.spare[0]
    along, column, pivot = factors.spare[1], factors.spare[2], factors.inverse[place, place]
    for j in range(k):
        along[j], factors.basis[j, place] = dot(factors.basis[j], new, place), 0.0
        column[j] = (rows[j, variable] - dot(lower[j], along, j + 1)) * pivot
    for i in range(place + 1):
        extra[i] = i == place
    for j in range(k):
        length = np.sqrt(lower[j, j] ** 2 + column[j] ** 2)
        cos, sin = lower[j, j] / length, column[j] / length
        for i in range(j, k):
            left, right = lower[i, j], column[i]
            lower[i, j], column[i] = cos * left + sin * right, cos * right - sin * left
        _rotate(cos, sin, factors.basis[j], extra, place + 1)


@subroutine
def solve_equalities(
    factors: Factorisation, gradient: Floats, bounds: Floats, step: Floats
) -> None:
    """Fill in the free entries of `step`, and replace `bounds` with the rows' multipliers."""
    count, k, lower = factors.sizes[FREE], factors.sizes[ROWS], factors.triangle
    y, wanted = factors.spare[0], factors.spare[1]
    _forward(factors, gradient, count, y)  # y is minus the step, in the coordinates of L
    for j in range(k):
        wanted[j] = (bounds[j] - dot(lower[j], wanted, j)) / lower[j, j]
        bounds[j] = 0.0
    for twice in range(2 * k):
        j = twice if twice < k else twice - k
        beyond = -dot(factors.basis[j], y, count) - wanted[j]
        bounds[j] += beyond
        add_scaled(y, beyond, factors.basis[j], count)
    for j in range(k - 1, -1, -1):
        bounds[j] /= lower[j, j]
        add_scaled(bounds, -bounds[j], lower[j], j)
    _backward(factors.inverse, y, count, -1.0, wanted)
    for i in range(count):
        step[factors.free[i]] = wanted[i]
