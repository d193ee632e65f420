"""pandapower as the simulator behind a Feeder."""

from dataclasses import dataclass

from pp_dopf.grid.feeder import Feeder
from pp_dopf.grid.scenarios import Scenarios
from pp_dopf.pp_adapter.model import Net
from pp_dopf.pp_adapter.timeseries import own_scenarios


@dataclass(frozen=True, eq=False, repr=False)
class PandapowerSimulator:
    """Holds a private copy of the net, which nothing changes."""

    net: Net
    three_phase: bool
    name = "pandapower"

    def scenarios(self, feeder: Feeder) -> Scenarios:
        return own_scenarios(self.net, feeder)
