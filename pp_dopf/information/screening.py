"""A quick look at every candidate, to decide which few get a full trial."""

from collections.abc import Sequence

import numpy as np

from pp_dopf.information.buckets import bucket_count, rough_quantile_symbols
from pp_dopf.information.histograms import scan_bits
from pp_dopf.information.trials import Model
from pp_dopf.runtime.arrays import Floats

_MOST_STEPS = 8192  # neighbouring steps are alike, so more would hardly change the ranking
_CONTEXTS = 4
_MOST_BUCKETS = 8
_COLLINEAR = 1e-4  # of a column's variance; also well above the rounding of single precision


class Screen:
    """Two rankings of what the candidates tell about a model's error, each blind somewhere.

    A regression combines a candidate's columns but sees only straight lines. A histogram sees
    dependence of any shape, but one column at a time.
    """

    def __init__(self, candidates: Sequence[Floats], steps: int, rng: np.random.Generator) -> None:
        """`candidates` are standardised, (columns, steps) each."""
        self._steps = np.sort(rng.permutation(steps)[:_MOST_STEPS])
        self._buckets = bucket_count(len(self._steps) // _CONTEXTS, 2, _MOST_BUCKETS)
        widths = np.array([len(columns) for columns in candidates], dtype=int)
        # Most buses lack a column or two; only the small matrices are padded.
        self._present = np.arange(widths.max(initial=1)) < widths[:, None]
        sampled = [columns.take(self._steps, axis=1) for columns in candidates]
        self._gram = np.zeros((*self._present.shape, self._present.shape[1]))
        for gram, columns in zip(self._gram, sampled, strict=True):
            gram[: len(columns), : len(columns)] = columns @ columns.T
        self._columns = np.vstack([np.empty((0, len(self._steps))), *sampled], dtype=np.float32)
        self._symbols = rough_quantile_symbols(self._columns, self._buckets)

    def bits(self, model: Model) -> Floats:
        """(2, candidates): by regression and by histogram."""
        prediction = model.current.prediction.take(self._steps, axis=1)
        errors = model.current.errors.take(self._steps, axis=1)
        linear = self._linear_bits(model.terms.take(self._steps, axis=1), errors)
        context = rough_quantile_symbols(prediction, _CONTEXTS)
        scan = scan_bits(
            rough_quantile_symbols(errors, self._buckets), self._symbols, given=context
        )
        return np.array([linear, self._by_candidate(scan.T).max(axis=1).sum(axis=1)])

    def _linear_bits(self, terms: Floats, errors: Floats) -> Floats:
        """-1/2 log2(1 - R^2), with R the partial correlation given the terms: exact if Gaussian."""
        steps = terms.shape[1]
        sizes, directions = np.linalg.eigh(terms @ terms.T)
        kept = sizes > 1e-10 * sizes[-1]
        basis = (directions[:, kept] / np.sqrt(sizes[kept])).T @ terms
        errors = errors - errors @ basis.T @ basis
        products = self._by_candidate(self._columns @ np.vstack([errors, basis], dtype="f4").T)
        with_errors, with_basis = np.split(products, [len(errors)], axis=2)
        news = self._gram - with_basis @ with_basis.transpose(0, 2, 1)
        news += _COLLINEAR * steps * np.eye(news.shape[1])
        explained = (with_errors * np.linalg.solve(news, with_errors)).sum(axis=1)
        share = explained / (np.square(errors).sum(axis=1) + np.finfo(float).eps)
        bits: Floats = -0.5 * np.log2(1 - np.clip(share, 0, 1 - 1e-9)).sum(axis=1)
        return bits

    def _by_candidate(self, of_columns: Floats) -> Floats:
        """(candidates, widest, k) from (columns, k)."""
        padded = np.zeros((*self._present.shape, of_columns.shape[1]))
        padded[self._present] = of_columns
        return padded


def shortlist(bits: Floats) -> list[int]:
    """The best few of each ranking. A score of zero or less rules a candidate out."""
    linear, histogram = (np.argsort(-row, kind="stable")[: np.sum(row > 0)] for row in bits)
    return sorted({*linear[:4].tolist(), *histogram[:2].tolist()})
