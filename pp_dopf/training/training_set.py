"""What rules are learned from: some weeks, and what the central OPF does in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pp_dopf.flow.batches import TOLERANCE_PU
from pp_dopf.flow.resting import Rest
from pp_dopf.flow.solve import rows_from
from pp_dopf.grid.scenarios import Scenarios, concatenated, scheduled_setpoints
from pp_dopf.grid.setpoints import Setpoints
from pp_dopf.opf.exact import ExactModel
from pp_dopf.opf.solution import FAILED, INFEASIBLE
from pp_dopf.opf.solve import Method, optimise
from pp_dopf.policy.policies import Policies
from pp_dopf.policy.policy import Output
from pp_dopf.policy.signals import Readings, Signal
from pp_dopf.runtime.arrays import Bools, Floats, Ints
from pp_dopf.simulation.run import simulate


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingSet:
    """Every field has a row a step."""

    given: Scenarios
    scenarios: Scenarios  # with the positions that the controls take without policies
    days: Ints
    setpoints: Setpoints  # to be imitated
    status: NDArray[Any]
    exact_setpoints: Setpoints
    least_cost: Floats
    infeasible: Bools
    solved: Bools
    made_up: Bools  # it must keep the limits, and does not count in the cost

    @classmethod
    def solve(
        cls, model: ExactModel, given: Scenarios, days: Ints, method: Method
    ) -> "TrainingSet":
        scenarios = simulate(given, scheduled_setpoints(given)).scenarios
        taught = None if method == "ac" else optimise(model, scenarios, method)[0]
        exact, cost = optimise(model, scenarios, "ac")
        taught = taught or exact
        return cls(
            given=given,
            scenarios=scenarios,
            days=days,
            setpoints=taught.setpoints,
            status=taught.status,
            exact_setpoints=exact.setpoints,
            least_cost=cost,
            infeasible=exact.status == INFEASIBLE,
            solved=(taught.status != FAILED) & np.isfinite(cost),
            made_up=np.zeros(len(days), dtype=bool),
        )

    def __getitem__(self, rows: Bools) -> "TrainingSet":
        return self if rows.all() else _combined(lambda field: _selected(field, rows), self)

    def __add__(self, more: "TrainingSet") -> "TrainingSet":
        return _combined(_appended, self, more)

    def run(self, policies: Policies, tolerance: float = TOLERANCE_PU) -> Rest:
        return simulate(self.given, policies, readings=self.readings, tolerance=tolerance)

    @cached_property
    def readings(self) -> Readings:
        return Readings.of(self.given)

    def inputs(self, signals: Sequence[Signal], inverter: int) -> Floats:
        """(steps, signals)."""
        return self.readings.table(signals, inverter)

    def targets(self, output: Output) -> Floats:
        """(steps, inverters)."""
        return output_of(self.setpoints, self.readings.scheduled, output)


def output_of(setpoints: Setpoints, scheduled: Setpoints, output: Output) -> Floats:
    return setpoints.q_mvar if output == "q_mvar" else setpoints.p_mw - scheduled.p_mw


def _combined(combine: Callable[..., Any], *parts: TrainingSet) -> TrainingSet:
    """Field by field. Fields that are one and the same, as they often are, stay so."""
    done: dict[tuple[int, ...], Any] = {}
    fields = {}
    for name in TrainingSet.__dataclass_fields__:
        own = [getattr(part, name) for part in parts]
        if (key := tuple(map(id, own))) not in done:
            done[key] = combine(*own)
        fields[name] = done[key]
    return TrainingSet(**fields)


def _selected(field: Any, rows: Bools) -> Any:
    return rows_from(field, rows) if isinstance(field, Setpoints) else field[rows]


def _appended(field: Any, more: Any) -> Any:
    if isinstance(field, Setpoints):
        return Setpoints(*map(_appended, field, more))
    return (concatenated if isinstance(field, Scenarios) else np.concatenate)([field, more])
