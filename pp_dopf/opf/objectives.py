"""What the optimal power flow minimises."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations
from numbers import Real

from pp_dopf.errors import DopfError
from pp_dopf.opf.cost import Cost, Quantities


class Objective(ABC):
    """A cost per scenario. Objectives compose: `Losses() + 2e-4 * VoltageDeviation()`.

    To add one, write `cost` in a frozen dataclass whose fields are plain numbers or text.
    """

    @abstractmethod
    def cost(self, quantities: Quantities) -> Cost:
        """State the cost with `.sum()` and `.sum_squares()` of the quantities."""

    def __add__(self, other: Objective) -> Objective:
        if not isinstance(other, Objective):
            return NotImplemented
        return WeightedSum(weighted_parts(self) + weighted_parts(other))

    def __mul__(self, weight: float) -> Objective:
        if not isinstance(weight, Real | float):
            return NotImplemented
        if not 0 <= weight < math.inf:
            raise DopfError(f"The weight of {self} is {weight}. Give a finite one, zero or more.")
        return WeightedSum(tuple((float(weight) * w, part) for w, part in weighted_parts(self)))

    __rmul__ = __mul__


@dataclass(frozen=True, repr=False)
class WeightedSum(Objective):
    parts: tuple[tuple[float, Objective], ...]

    def cost(self, quantities: Quantities) -> Cost:
        first, *others = (weight * checked_cost(part, quantities) for weight, part in self.parts)
        return sum(others, first)

    def __repr__(self) -> str:
        return " + ".join(repr(part) if w == 1 else f"{w:g} * {part!r}" for w, part in self.parts)


def checked_cost(objective: Objective, quantities: Quantities) -> Cost:
    cost = objective.cost(quantities)
    if not isinstance(cost, Cost):
        raise DopfError(f"The cost of {objective} must end in .sum() or .sum_squares().")
    return cost


def weighted_parts(objective: Objective) -> tuple[tuple[float, Objective], ...]:
    return objective.parts if isinstance(objective, WeightedSum) else ((1.0, objective),)


@dataclass(frozen=True)
class Losses(Objective):
    """Active losses of lines and transformers, in MW."""

    def cost(self, quantities: Quantities) -> Cost:
        return quantities.losses_mw.sum()


@dataclass(frozen=True, kw_only=True)
class VoltageDeviation(Objective):
    """The sum over monitored voltages of (v^2 - reference^2)^2, in per unit."""

    reference_pu: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.reference_pu, Real | float) and 0 <= self.reference_pu <= 2):
            raise DopfError(
                f"reference_pu is {self.reference_pu!r}. Give a per-unit voltage, such as 1.0."
            )

    def cost(self, quantities: Quantities) -> Cost:
        return (quantities.voltage_squared - self.reference_pu**2).sum_squares()


@dataclass(frozen=True)
class HeadPower(Objective):
    """P^2 + Q^2 of the total that the sources deliver, in MW and Mvar."""

    def cost(self, quantities: Quantities) -> Cost:
        return quantities.head_p_mw.sum_squares() + quantities.head_q_mvar.sum_squares()


@dataclass(frozen=True)
class PhaseBalance(Objective):
    """The sum over buses and ordered pairs of their phases of (v1^2 - v2^2)^2, in per unit."""

    def cost(self, quantities: Quantities) -> Cost:
        rows_at = defaultdict(list)
        for row, bus in enumerate(quantities.voltage_buses):
            rows_at[bus].append(row)
        pairs = [pair for rows in rows_at.values() for pair in permutations(rows, 2)]
        if not pairs:
            raise DopfError(
                "PhaseBalance needs an unbalanced feeder. Read the net with three_phase=True, "
                "or leave this objective out."
            )
        one, other = (list(rows) for rows in zip(*pairs, strict=True))
        return (quantities.voltage_squared[one] - quantities.voltage_squared[other]).sum_squares()


@dataclass(frozen=True)
class Effort(Objective):
    """The sum over inverters of (change in P)^2 + Q^2, in MW and Mvar."""

    def cost(self, quantities: Quantities) -> Cost:
        return quantities.p_change_mw.sum_squares() + quantities.q_mvar.sum_squares()


@dataclass(frozen=True)
class Curtailment(Objective):
    """Available power that the inverters do not deliver, in MW."""

    def cost(self, quantities: Quantities) -> Cost:
        return (-quantities.p_change_mw).sum()
