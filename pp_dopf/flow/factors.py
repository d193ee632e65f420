"""The impedance matrix Z, held as sparse factors of the admittance matrix."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_dopf.errors import DopfError
from pp_dopf.flow.lanes import add_to, load, store
from pp_dopf.runtime.arrays import Complexes, Floats, Ints
from pp_dopf.runtime.kernels import subroutine


class Factors(NamedTuple):
    """Z as steps on one vector: x[target] += weight * x[origin], in order.

    After the first `lower_count` steps, x[pivot] *= inverse_pivot.
    """

    target: Ints
    origin: Ints
    weight: Complexes
    lower_count: int
    pivot: Ints
    inverse_pivot: Complexes


def elimination_order(admittance: sparse.csr_array, free: Ints) -> Ints:
    """The free nodes in an order with little fill, and with independent steps side by side."""
    if not len(free):
        return free
    pattern = abs(admittance[free][:, free]).sign()
    pattern = pattern + pattern.T
    dominant = sparse.diags_array(pattern.sum(axis=1) + 1.0) - pattern
    lu = _lu(dominant, "MMD_AT_PLUS_A")
    lower = sparse.tril(lu.L, -1, format="csc").tocoo()
    depth = [0] * len(free)
    for row, column in zip(lower.row.tolist(), lower.col.tolist(), strict=True):
        depth[row] = max(depth[row], depth[column] + 1)
    return free[np.argsort(lu.perm_c)[np.argsort(depth, kind="stable")]]


def factorise(admittance: sparse.csr_array, order: Ints) -> tuple[Factors, Any]:
    """The factors of admittance[order][:, order], and a function that solves with them."""
    if not len(order):
        nothing = np.zeros(0, dtype=complex)
        return Factors(order, order, nothing, 0, order, nothing), lambda right: right
    lu = _lu(admittance[order][:, order], "NATURAL")
    nodes = order[np.argsort(lu.perm_c)]
    lower, upper = lu.L.tocoo(), lu.U.tocoo()  # both run column by column
    diagonal = lu.U.diagonal()
    down = np.flatnonzero((lower.row > lower.col) & (lower.data != 0))
    up = np.flatnonzero((upper.row < upper.col) & (upper.data != 0))[::-1]
    factors = Factors(
        target=nodes[np.concatenate([lower.row[down], upper.row[up]])],
        origin=nodes[np.concatenate([lower.col[down], upper.col[up]])],
        weight=-np.concatenate([lower.data[down], upper.data[up] / diagonal[upper.row[up]]]),
        lower_count=len(down),
        pivot=nodes,
        inverse_pivot=1 / diagonal,
    )
    return factors, lu.solve


def conjugate_transpose(factors: Factors) -> Factors:
    return Factors(
        target=factors.origin[::-1].copy(),
        origin=factors.target[::-1].copy(),
        weight=factors.weight[::-1].conj(),
        lower_count=len(factors.weight) - factors.lower_count,
        pivot=factors.pivot,
        inverse_pivot=factors.inverse_pivot.conj(),
    )


def _lu(matrix: sparse.csr_array, ordering: str) -> Any:
    """Without pivoting, which a network of passive branches does not need."""
    singular = DopfError(
        "The network's admittance matrix is singular. Look for a branch without impedance, or a "
        "part with no path to a source or to ground."
    )
    try:
        lu = splu(
            sparse.csc_matrix(matrix),
            permc_spec=ordering,
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise singular from error
    if not np.array_equal(lu.perm_r, lu.perm_c):
        raise singular
    return lu


@subroutine
def multiply_by_impedance(factors: Factors, x: Floats) -> None:
    """x = Z x, on complex lanes. Rows that are not free nodes stay as they are."""
    for k in range(factors.lower_count):
        add_to(x, factors.target[k], factors.weight[k] * load(x, factors.origin[k]))
    for k in range(len(factors.pivot)):
        store(x, factors.pivot[k], factors.inverse_pivot[k] * load(x, factors.pivot[k]))
    for k in range(factors.lower_count, len(factors.weight)):
        add_to(x, factors.target[k], factors.weight[k] * load(x, factors.origin[k]))
