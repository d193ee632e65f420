"""The best uniform polynomial approximation of -x ln x on [0, 1], for the minimax estimator."""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from pp_dopf.runtime.arrays import Floats

_ROUNDS = 8
_GRID = 20_001


@cache
def best_polynomial(degree: int) -> Floats:
    """Its coefficients in the power basis, by Remez exchange in the Chebyshev basis.

    The error alternates at both ends and at `degree` points between. Those start at the Chebyshev
    extrema, and each round moves them to where the error turns, on a grid dense at both ends.
    """
    grid = (1 - np.cos(np.linspace(0, np.pi, _GRID))) / 2
    wanted = np.append(0.0, -grid[1:] * np.log(grid[1:]))
    basis = chebyshev.chebvander(2 * grid - 1, degree)
    points = np.linspace(0, _GRID - 1, degree + 2).astype(int)
    signs = (-1.0) ** np.arange(degree + 2)
    for _ in range(_ROUNDS):
        fit = np.linalg.solve(np.column_stack([basis[points], signs]), wanted[points])[:-1]
        rising = np.diff(basis @ fit - wanted) > 0
        points[1:-1] = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    return np.array(Chebyshev(fit, domain=[0, 1]).convert(kind=Polynomial).coef, dtype=float)
