"""A rule: one set-point as a short sum of products of signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pp_dopf.policy.signals import Signal
from pp_dopf.runtime.arrays import Bools, Floats

_RANGE_TOLERANCE = 1e-9  # sums taken in another order must not count as out of range


class Factor(NamedTuple):
    """The input x, or with a knot the hinge max(0, x - knot)."""

    input: int  # position in Rule.signals
    knot: float | None = None


Term = tuple[Factor, ...]
"""A product of factors. The empty product is the constant 1."""


def term_values(terms: Sequence[Term], inputs: Floats) -> Floats:
    """(steps, terms) from inputs (steps, signals)."""
    values = np.ones((len(inputs), len(terms)), order="F")
    for column, term in enumerate(terms):
        for factor in term:
            x = inputs[:, factor.input]
            values[:, column] *= x if factor.knot is None else np.maximum(x - factor.knot, 0.0)
    return values


@dataclass(frozen=True, kw_only=True)
class Rule:
    """Physical units in and out. Each input is first clipped to its training range."""

    signals: tuple[Signal, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    terms: tuple[Term, ...] = ()
    coefficients: tuple[float, ...] = ()
    estimator: Any = None  # a fitted regressor that terms cannot express; it cannot be saved

    def __call__(self, inputs: Floats) -> Floats:
        """(steps,) from finite inputs (steps, signals)."""
        clipped = np.clip(inputs, self.low, self.high)
        if self.estimator is not None:
            return np.asarray(self.estimator.predict(clipped), dtype=float).ravel()
        values: Floats = term_values(self.terms, clipped) @ np.array(self.coefficients)
        return values

    def clipped(self, inputs: Floats) -> Bools:
        """(steps, signals)."""
        return np.asarray(np.abs(inputs - np.clip(inputs, self.low, self.high)) > _RANGE_TOLERANCE)

    def outside_range(self, inputs: Floats) -> Bools:
        return np.asarray(self.clipped(inputs).any(axis=1))

    def term_name(self, term: Term) -> str:
        names = [self.signals[factor.input].name for factor in term]
        factors = [
            name if factor.knot is None else f"max(0, {name}{_signed(-factor.knot)})"
            for name, factor in zip(names, term, strict=True)
        ]
        return " * ".join(factors) or "1"

    def __str__(self) -> str:
        if self.estimator is not None:
            return f"{type(self.estimator).__name__}({', '.join(s.name for s in self.signals)})"
        text = "".join(
            _signed(coefficient) + (f" * {self.term_name(term)}" if term else "")
            for term, coefficient in zip(self.terms, self.coefficients, strict=True)
        )
        return (f"-{text[3:]}" if text.startswith(" -") else text[3:]) or "0"


def _signed(value: float) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.4g}"
