"""The one function that runs any policies on scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pp_dopf.flow.batches import TOLERANCE_PU
from pp_dopf.flow.resting import Rest, settle
from pp_dopf.grid.curves import Response
from pp_dopf.grid.scenarios import Scenarios, scheduled_setpoints
from pp_dopf.grid.setpoints import Setpoints
from pp_dopf.policy.partial import act_in_part
from pp_dopf.policy.policies import Policies
from pp_dopf.policy.signals import Readings

Operation: TypeAlias = Policies | Response | Setpoints | None
"""What the inverters follow, in the feeder's order. None is the network as it is set."""


def simulate(
    scenarios: Scenarios,
    operation: Operation,
    *,
    controls: bool = True,
    links_up: bool = True,
    readings: Readings | None = None,
    measured: Scenarios | None = None,
    idle: Sequence[int] = (),
    vm_error_pu: float = 0.0,
    tolerance: float = TOLERANCE_PU,
) -> Rest:
    """Bring the inverters to rest in every scenario, with the network's own `controls`.

    An inverter without a policy keeps the control that it has, and else follows its schedule.
    `readings` are those of `scenarios`, if they are at hand. `measured` is what the rules' meters
    show, if that is not the truth. The inverters in `idle` follow their schedule, whatever else
    they have. Policies read each voltage `vm_error_pu` high.
    """
    response = None
    steered = np.full(len(scenarios.feeder.inverters), operation is not None)
    if isinstance(operation, Policies):
        policies, readings = _without(operation, idle), readings or Readings.of(scenarios)
        shown = Readings.of(measured) if measured else readings
        shown = shown if links_up else replace(shown, links_up=False)
        action = act_in_part(policies, shown, readings if measured else None)
        setpoints, response = action.setpoints, action.response
        if response and vm_error_pu:
            response = response._replace(shift=Setpoints(*np.add(response.shift, vm_error_pu)))
        steered = np.array([policy.steers for policy in policies.inverters])
    elif isinstance(operation, Setpoints):
        setpoints = operation
    else:
        setpoints, response = scheduled_setpoints(scenarios), operation
    steered[list(idle)] = True
    return settle(
        scenarios, setpoints, response, steered=steered, controls=controls, tolerance=tolerance
    )


def _without(policies: Policies, idle: Sequence[int]) -> Policies:
    inverters = list(policies.inverters)
    for i in idle:
        inverters[i] = replace(inverters[i], rules={}, local_rules={}, settings=None)
    return replace(policies, inverters=tuple(inverters)) if idle else policies
