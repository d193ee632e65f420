"""What the core may ask of the simulator that a Feeder came from."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

from pp_dopf.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    from pp_dopf.grid.feeder import Feeder
    from pp_dopf.grid.scenarios import Scenarios
    from pp_dopf.policy.policies import Policies


class Setpoints(NamedTuple):
    """What the inverters inject, each (scenarios, inverters)."""

    p_mw: Floats
    q_mvar: Floats


class Replay(NamedTuple):
    """A simulator's own results, one row a scenario; NaN where it did not converge."""

    vm_pu: Floats  # by Feeder.outputs
    monitored_pu: Floats  # by Feeder.monitors
    losses_mw: Floats
    positions: Floats  # by Feeder.devices
    setpoints: Setpoints  # as scheduled in the simulator, before any voltage law
    converged: Bools


class Simulator(Protocol):
    """A private copy of the user's network. Nothing here touches the original."""

    @property
    def name(self) -> str:
        """The simulator's name, for reports."""

    def scenarios(self, feeder: Feeder) -> Scenarios:
        """The time series that came with the network; a DopfError if there is none."""

    def replay(
        self,
        feeder: Feeder,
        scenarios: Scenarios,
        *,
        policies: Policies | None = None,
        setpoints: Setpoints | None = None,
        controls: bool = False,
    ) -> Replay:
        """Solve the scenarios in order, at a tight tolerance.

        The inverters follow `policies`, through the controller that users attach, or else
        `setpoints`, or else their schedule. Devices start where the feeder has them and follow
        `scenarios.positions`; with `controls`, the network's own controls move the others.
        """
