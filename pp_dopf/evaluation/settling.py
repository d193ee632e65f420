"""Finds where many independent feedback loops come to rest, with few evaluations of each."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pp_dopf.runtime.arrays import Bools, Floats, Ints

Response: TypeAlias = Callable[[Ints, Floats], Floats]
"""What the loops of these cases ask for at x, both (cases, size); NaN where x has no answer."""

_MEMORY = 4
_MOST_ROUNDS = 300
_LEAST_DAMPING = 0.02
_REACH = 8  # the longest step, in plain damped steps


def settle(respond: Response, low: Floats, high: Floats, tolerance: Floats) -> tuple[Floats, Bools]:
    """Solve x = clip(respond(x), low, high) for each row, and say where that succeeded.

    The search starts from zero; where that has no answer, from the upper and then the lower bound.
    """
    loops = _Loops(respond, low, high)
    for start in (np.clip(0.0, low, high), high, low):
        cases = np.flatnonzero(np.isnan(loops.residual).any(axis=1))
        if len(cases):
            loops.x[cases], loops.residual[cases] = start[cases], loops.miss(cases, start[cases])
    cases = np.flatnonzero((np.abs(loops.residual) > tolerance).any(axis=1))
    for count in range(_MOST_ROUNDS):
        if not len(cases):
            break
        loops.advance(cases, slot=count % _MEMORY)
        cases = cases[(np.abs(loops.residual[cases]) > tolerance[cases]).any(axis=1)]
    return loops.x, np.asarray((np.abs(loops.residual) <= tolerance).all(axis=1))


class _Loops:
    """Anderson acceleration, with its own history and damping for each case.

    A step that makes the residual grow has usually crossed a corner of the response. Older steps
    then describe another slope, so they are forgotten, and the damping gets stronger.
    """

    def __init__(self, respond: Response, low: Floats, high: Floats) -> None:
        self.respond, self.low, self.high = respond, low, high
        self.x, self.residual = np.empty(low.shape), np.full(low.shape, np.nan)
        self.steps, self.changes = np.zeros((2, len(low), _MEMORY, low.shape[1]))
        self.damping = np.ones((len(low), 1))

    def miss(self, cases: Ints, x: Floats) -> Floats:
        return np.asarray(np.clip(self.respond(cases, x), self.low[cases], self.high[cases]) - x)

    def advance(self, cases: Ints, slot: int) -> None:
        x, residual = self.x[cases], self.residual[cases]
        new_x = np.clip(x + self._step(cases), self.low[cases], self.high[cases])
        new_residual = self.miss(cases, new_x)
        worse = cases[~(np.linalg.norm(new_residual, axis=1) < np.linalg.norm(residual, axis=1))]
        self.steps[worse] = self.changes[worse] = 0.0
        self.damping[worse] = np.maximum(self.damping[worse] / 2, _LEAST_DAMPING)
        failed = np.isnan(new_residual).any(axis=1)
        new_x[failed], new_residual[failed] = x[failed], residual[failed]
        self.steps[cases, slot], self.changes[cases, slot] = new_x - x, new_residual - residual
        self.x[cases], self.residual[cases] = new_x, new_residual

    def _step(self, cases: Ints) -> Floats:
        """Undo the mix of past steps that best explains the residual, and damp what is left."""
        changes, residual = self.changes[cases], self.residual[cases]
        gram = changes @ changes.transpose(0, 2, 1)
        diagonal = np.arange(_MEMORY)
        gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + 1e-8) + 1e-300
        mix = np.linalg.solve(gram, changes @ residual[:, :, None]).transpose(0, 2, 1)
        left = residual - (mix @ changes)[:, 0]
        damping = self.damping[cases]
        return _tamed(damping * left - (mix @ self.steps[cases])[:, 0], damping * residual)


def _tamed(step: Floats, plain: Floats) -> Floats:
    """Keep a step on the side of the plain one and within its reach, or it can cycle for ever."""
    step = np.where((step * plain).sum(axis=1, keepdims=True) > 0, step, plain)
    reach = _REACH * np.linalg.norm(plain, axis=1, keepdims=True)
    return np.asarray(step * reach / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), reach))
