"""The impedance matrix Z, held as sparse factors of the admittance matrix."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_dopf.errors import DopfError
from pp_dopf.flow.lanes import add_to, combine, imag, load, real, store
from pp_dopf.runtime.arrays import Complexes, Floats, Ints
from pp_dopf.runtime.kernels import ZERO, subroutine

_TIES = 64


class Factors(NamedTuple):
    """Z as steps on one vector: x[target] += weight * x[origin], in order.

    After the first `lower_count` steps, x[pivot] *= inverse_pivot, and the corner is solved with
    each lane's own entries: x[target] -= entry * x[origin], or *= entry where the two are one.
    The reduced nodes' steps come first and last, and their pivots first.
    """

    target: Ints
    origin: Ints
    weight: Complexes
    lower_count: int
    pivot: Ints
    inverse_pivot: Complexes
    corner: Ints  # (steps, 3): target, origin, entry
    sign: float  # -1 conjugates the corner's entries
    condensing: int  # how many steps come from a reduced node
    expanding: int  # how many go to one
    reduced: int
    kept: Ints  # the other rows


def elimination_order(admittance: sparse.csr_array, free: Ints, last: Ints) -> Ints:
    """The free nodes in an order with little fill, and with independent steps side by side."""
    if not len(free):
        return free
    pattern, is_last = abs(admittance[free][:, free]).sign(), np.isin(free, last)
    if len(last):  # many made-up neighbours keep a node to the end
        ties = sparse.csr_array(np.outer(is_last, np.ones(_TIES)))
        pattern = sparse.block_array([[pattern, ties], [None, np.ones((_TIES, _TIES))]])
    pattern = pattern + pattern.T
    dominant = sparse.diags_array(pattern.sum(axis=1) + 1.0) - pattern
    lu = _lu(dominant, "MMD_AT_PLUS_A")
    lower = sparse.tril(lu.L, -1, format="csc").tocoo()
    depth = [0] * lower.shape[0]
    for row, column in zip(lower.row.tolist(), lower.col.tolist(), strict=True):
        depth[row] = max(depth[row], depth[column] + 1)
    order = np.argsort(lu.perm_c)[np.argsort(depth, kind="stable")]
    order = order[order < len(free)]
    return free[order[np.argsort(is_last[order], kind="stable")]]


def factorise(
    admittance: sparse.csr_array, order: Ints, last: Ints, reduced: Ints
) -> tuple[Factors, Any, sparse.coo_array]:
    """The factors of admittance[order][:, order], but for the corner of the nodes that are `last`.

    Also a function that solves with all of it, and what the elimination leaves in that corner.
    """
    no_steps = np.zeros((0, 3), dtype=np.int64)
    kept = np.setdiff1d(np.arange(admittance.shape[0], dtype=np.int64), reduced)
    if not len(order):
        nothing = np.zeros(0, dtype=complex)
        empty = Factors(order, order, nothing, 0, order, nothing, no_steps, 1.0, 0, 0, 0, kept)
        return empty, lambda right: right, sparse.coo_array((0, 0))
    lu = _lu(admittance[order][:, order], "NATURAL")
    nodes = order[np.argsort(lu.perm_c)]
    early = ~np.isin(nodes, last)
    lower, upper = lu.L.tocoo(), lu.U.tocoo()  # both run column by column
    diagonal = lu.U.diagonal()
    down = np.flatnonzero((lower.row > lower.col) & (lower.data != 0) & early[lower.col])
    up = np.flatnonzero((upper.row < upper.col) & (upper.data != 0) & early[upper.row])[::-1]
    is_reduced = np.isin(nodes, reduced)
    down = down[np.argsort(~is_reduced[lower.col[down]], kind="stable")]
    up = up[np.argsort(is_reduced[upper.row[up]], kind="stable")]
    pivots = np.flatnonzero(early)[np.argsort(~is_reduced[early], kind="stable")]
    factors = Factors(
        target=nodes[np.concatenate([lower.row[down], upper.row[up]])],
        origin=nodes[np.concatenate([lower.col[down], upper.col[up]])],
        weight=-np.concatenate([lower.data[down], upper.data[up] / diagonal[upper.row[up]]]),
        lower_count=len(down),
        pivot=nodes[pivots],
        inverse_pivot=1 / diagonal[pivots],
        corner=no_steps,
        sign=1.0,
        condensing=int(is_reduced[lower.col[down]].sum()),
        expanding=int(is_reduced[upper.row[up]].sum()),
        reduced=len(reduced),
        kept=kept,
    )
    late = np.flatnonzero(~early)[np.argsort(nodes[~early])]
    return factors, lu.solve, sparse.coo_array(lu.L[late][:, late] @ lu.U[late][:, late])


def impedance_of(admittance: sparse.csr_array) -> Callable[[Complexes], Complexes]:
    """A function from currents to voltages."""
    solve: Callable[[Complexes], Complexes] = _lu(admittance, "MMD_AT_PLUS_A").solve
    return solve


def conjugate_transpose(factors: Factors) -> Factors:
    return Factors(
        target=factors.origin[::-1].copy(),
        origin=factors.target[::-1].copy(),
        weight=factors.weight[::-1].conj(),
        lower_count=len(factors.weight) - factors.lower_count,
        pivot=factors.pivot,
        inverse_pivot=factors.inverse_pivot.conj(),
        corner=factors.corner[::-1, [1, 0, 2]].copy(order="C"),
        sign=-factors.sign,
        condensing=factors.expanding,
        expanding=factors.condensing,
        reduced=factors.reduced,
        kept=factors.kept,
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
def _take_steps(factors: Factors, first: int, end: int, x: Floats) -> None:
    target, origin, weight = (
        factors.target[first:end],
        factors.origin[first:],
        factors.weight[first:],
    )
    for k in range(len(target)):
        add_to(x, target[k], weight[k] * load(x, origin[k]))


@subroutine
def condense(factors: Factors, x: Floats) -> None:
    """Move what the reduced nodes' rows hold to the kept ones."""
    _take_steps(factors, ZERO, factors.condensing, x)


@subroutine
def expand(factors: Factors, x: Floats) -> None:
    """Fill in the voltages of the reduced nodes, whose rows are zero."""
    _take_steps(factors, len(factors.weight) - factors.expanding, len(factors.weight), x)


@subroutine
def multiply_by_impedance(factors: Factors, corner: Floats, x: Floats) -> None:
    """x = Z x, on complex lanes. Rows of fixed and of reduced nodes stay as they are."""
    _take_steps(factors, factors.condensing, factors.lower_count, x)
    pivot, inverse = factors.pivot[factors.reduced :], factors.inverse_pivot[factors.reduced :]
    for k in range(len(pivot)):
        store(x, pivot[k], inverse[k] * load(x, pivot[k]))
    for k in range(len(factors.corner)):
        target, origin = factors.corner[k, 0], factors.corner[k, 1]
        entry = load(corner, factors.corner[k, 2])
        product = combine(real(entry), factors.sign * imag(entry)) * load(x, origin)
        store(x, target, product if target == origin else load(x, target) - product)
    _take_steps(factors, factors.lower_count, len(factors.weight) - factors.expanding, x)
