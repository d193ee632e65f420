"""Removes the terms that the merit would miss least, and makes up for each with the others.

This is the optimal brain surgeon of Hassibi and Stork, on a descent's last quadratic model.
"""

import numpy as np
from scipy import sparse

from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.training.tuning.descent import Descent, Point

_SPARE = 0.005  # of the distance from the OPF: what terms may be removed for, beyond the surplus


def pruned(descent: Descent, point: Point, surplus: Ints) -> list[Floats]:
    """Each part's parameters, with zeros for at least `surplus` terms of each variable."""
    parts, model = descent.unknowns.parts, descent.linearised(point)
    binding = model.rows[model.values > 0]
    natural = sparse.csr_array(sparse.block_diag([sparse.coo_array(p.natural) for p in parts]))
    spread = natural @ np.linalg.solve(model.hessian + binding.T @ binding, natural.T.toarray())
    values, sizes = natural @ point.theta, [len(part.natural) for part in parts]
    owner, surplus = np.repeat([part.variable for part in parts], sizes), surplus.copy()
    optional = np.concatenate([part.optional for part in parts])
    allowed = _SPARE * abs(point.cost - descent.setting.least_cost)
    removed, updates = np.zeros(len(values), dtype=bool), np.zeros((optional.sum(), len(values)))
    variance = spread.diagonal().copy()
    least = 1e-12 * variance + 1e-300
    for count in range(len(updates)):
        losses = np.where(
            optional & ~removed, values**2 / (2 * np.maximum(variance, least)), np.inf
        )
        if losses.min() > allowed:
            losses[surplus[owner] <= 0] = np.inf
        k = int(losses.argmin())
        if losses[k] == np.inf:
            break
        if variance[k] > least[k]:
            updates[count] = (spread[k] - updates[:count, k] @ updates[:count]) / np.sqrt(
                variance[k]
            )
            values = values - updates[count] * values[k] / np.sqrt(variance[k])
            variance -= updates[count] ** 2
        removed[k], allowed = True, allowed - losses[k]
        surplus[owner[k]] -= 1
    return np.split(np.where(removed, 0.0, values), np.cumsum(sizes)[:-1])
