import cvxpy as cp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pp_dopf.opf.ac.active_set import working_set
from pp_dopf.opf.ac.subproblem import SLACKS, Limits, Point, solve_subproblem
from pp_dopf.runtime.kernels import kernel

SIZE, GAUGES, PRICE = 6, 9, 1e3


@kernel
def solve(limits, point, gradient, inverse, work, taken):
    return solve_subproblem(limits, point, gradient, inverse, work, 0, taken)


@given(st.integers(0, 10_000), st.sampled_from([0.05, 1.0]))
def test_the_subproblem_agrees_with_clarabel(seed, band):
    """Two rows repeat, one variable is fixed, and a narrow band needs the slack."""
    rng = np.random.default_rng(seed)
    root, rows = rng.normal(size=(SIZE, SIZE)), rng.normal(size=(GAUGES, SIZE))
    rows[1] = rows[0]
    hessian = np.diag(np.full(SIZE + SLACKS, PRICE))
    hessian[:SIZE, :SIZE] = root @ root.T + 0.01 * np.eye(SIZE)
    gradient = np.append(5 * rng.normal(size=SIZE), [PRICE] * SLACKS)
    values, width = rng.normal(0, 0.5, GAUGES), np.append(0.0, np.ones(SIZE - 1))
    high, nothing = np.full(GAUGES, band), np.zeros(0)
    limits = Limits(-high, high, rows, rows[:0], np.abs(rows).sum(axis=1), GAUGES)
    unwatched = np.zeros(0, dtype=np.int64), np.zeros((1, SIZE))
    point = Point(np.zeros(SIZE), -width, width, nothing, values, nothing, *unwatched)
    work, taken = working_set(SIZE + SLACKS), np.zeros(100, dtype=np.int64)
    assert solve(limits, point, gradient.copy(), np.linalg.inv(hessian), work, taken) >= 0

    step = cp.Variable(SIZE + SLACKS)
    within = [
        cp.abs(values + rows @ step[:SIZE]) <= band + step[SIZE],
        cp.abs(step[:SIZE]) <= width,
    ]
    cost = gradient @ step + cp.quad_form(step, hessian) / 2
    cp.Problem(cp.Minimize(cost), [*within, step[SIZE:] >= 0]).solve(cp.CLARABEL)
    np.testing.assert_allclose(work.step, step.value, atol=1e-4)
