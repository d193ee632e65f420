"""Summing up several columns in one, by a flexible regression on the set-point.

A joint histogram of many columns is mostly empty, and its estimate mostly bias. A prediction is a
function of the columns, so it cannot hold more information than they do, and it needs one axis.
"""

from itertools import combinations

import numpy as np

from pp_dopf.runtime.arrays import Floats

_KNOTS = np.array([0.25, 0.5, 0.75])  # quantiles of a column's distinct values
_KNOT_SAMPLES = 1000
_RIDGE = 1e-9  # a step; enough to solve with the collinear terms that meters often give


def standardised(rows: Floats) -> Floats:
    """Rows with mean 0 and variance 1; a constant row becomes 0."""
    centred = rows - rows[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("ij,ij->i", centred, centred) / rows.shape[1])
    centred /= np.where(spread > 0, spread, 1.0)[:, None]
    return centred


def local_terms(columns: Floats) -> Floats:
    """(terms, steps): a constant, the standardised columns, their hinges and their products."""
    pairs = list(combinations(columns, 2))
    bent = 1 + len(columns) * (1 + len(_KNOTS))
    terms = np.empty((bent + len(pairs), columns.shape[1]))
    terms[0] = 1.0
    _fill_hinges(columns, terms[1:bent])
    for term, (first, second) in zip(terms[bent:], pairs, strict=True):
        np.multiply(first, second, out=term)
    return terms


def added_terms(columns: Floats, predictions: Floats) -> Floats:
    """(terms, steps): the columns, their hinges and their products with earlier predictions."""
    bent = len(columns) * (1 + len(_KNOTS))
    terms = np.empty((bent + len(predictions) * len(columns), columns.shape[1]))
    _fill_hinges(columns, terms[:bent])
    products = terms[bent:].reshape(len(predictions), *columns.shape)
    np.multiply(predictions[:, None], columns, out=products)
    return terms


def refined_terms(columns: Floats, terms: Floats, predictions: Floats) -> Floats:
    """`terms` and more, with which a second fit can bend the first one's predictions."""
    products = (predictions[:, None] * columns).reshape(-1, columns.shape[1])
    return np.vstack([terms, products, added_terms(predictions, predictions)])


def coefficients(gram: Floats, moments: Floats) -> Floats:
    """Solve the normal equations, or a stack of them. The first term is the constant."""
    ridge = _RIDGE * gram[..., :1, :1] * np.eye(gram.shape[-1])
    return np.linalg.solve(gram + ridge, moments)


def fitted(terms: Floats, targets: Floats) -> Floats:
    """(targets, steps): the least-squares prediction of each target from the terms."""
    return coefficients(terms @ terms.T, terms @ targets.T).T @ terms


def within_range(predictions: Floats, targets: Floats) -> Floats:
    """Clip in place to what each target reaches, as a limit would."""
    low, high = targets.min(axis=1, keepdims=True), targets.max(axis=1, keepdims=True)
    return np.clip(predictions, low, high, out=predictions)


def _fill_hinges(columns: Floats, terms: Floats) -> None:
    steps = columns.shape[1]
    stride = steps // _KNOT_SAMPLES | 1  # odd, so as not to keep step with the hours of a day
    for column, own in zip(columns, terms.reshape(-1, 1 + len(_KNOTS), steps), strict=True):
        distinct = np.unique(column[::stride])
        own[0] = column
        np.subtract(column, distinct[(_KNOTS * len(distinct)).astype(int), None], out=own[1:])
        np.maximum(own[1:], 0.0, out=own[1:])
