"""The life cycle that both controllers share: read the schedule, write set-points, step aside."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pandapower.control.basic_controller import Controller

from pp_dopf.errors import DopfError
from pp_dopf.grid.capability import Steering
from pp_dopf.grid.elements import Label
from pp_dopf.grid.simulator import Setpoints
from pp_dopf.pp_adapter.actuation import Override, impose, reimpose, release
from pp_dopf.pp_adapter.model import Net
from pp_dopf.pp_adapter.sensing import Sensors, Steered, topology_of
from pp_dopf.pp_adapter.tables import numbers
from pp_dopf.pp_adapter.tags import Tag, marks_of, tag

FORMAT_VERSION = 1
_NOT_SAVED = ("_cache",)


class FeedForwardController(Controller, ABC):  # type: ignore[misc]
    """Acts once in a step, before its first power flow.

    The instance's attributes are what a saved net stores, so they are plain data, and a later
    release must still read them. What can be rebuilt from them lives in the slot `_cache`.
    """

    __slots__ = _NOT_SAVED
    data_source = None  # run_timeseries asks controller 0 for this when it has no time_steps

    def _attach(
        self,
        net: Net,
        inverters: Sequence[tuple[str, Label, str | None]],
        remote_buses: Iterable[Label],
        **placement: Any,
    ) -> None:
        """Join net.controller. Call it last, so that a refusal leaves the net as it was."""
        for name in ("order", "level"):
            if not np.isscalar(placement[name]):
                raise DopfError(f"{name} is {placement[name]!r}. Give one number.")
        self._format_version = FORMAT_VERSION
        self._inverters: list[list[Any]] = [
            [*tag(net, kind, name), phase, bool(numbers(net[kind].loc[[name]], "sn_mva")[0])]
            for kind, name, phase in inverters
        ]
        self._remote_buses: list[list[Any]] = [list(tag(net, "bus", bus)) for bus in remote_buses]
        self._overrides: list[list[Any]] = []
        self._awaits_power_flow = False
        recycle = {"bus_pq": True, "trafo": False, "gen": False}
        Controller.__init__(self, net, recycle=recycle, initial_run=False, **placement)

    @abstractmethod
    def _decide(self, net: Net, sensors: Sensors) -> tuple[Setpoints, Steering]:
        """This step's set-points, (1, inverters), and which of them count."""

    @property
    def _cached(self) -> dict[str, Any]:
        if not hasattr(self, "_cache"):
            self._cache: dict[str, Any] = {}
        return self._cache

    def initialize_control(self, net: Net) -> None:
        """pandapower calls this after every `time_step`, whatever the levels and orders."""
        if self._format_version > FORMAT_VERSION:
            raise DopfError(
                f"This {self} was saved in format {self._format_version} by a newer pp-dopf. "
                "Upgrade pp-dopf, or attach a new controller."
            )
        self._release(net)  # a power flow that raised has skipped finalize_control
        sensors = self._sensors(net)
        others = self._others(net)
        held = [Override(*each) for other in others for each in other._overrides]
        release(net, held)  # what another controller has curtailed is still available
        try:
            setpoints, control = self._decide(net, sensors)
        finally:
            reimpose(net, held)
        self._overrides = [list(each) for each in impose(net, sensors, setpoints, control)]
        self._awaits_power_flow = not _has_initial_run(net)

    def is_converged(self, net: Net) -> bool:
        return not self._awaits_power_flow

    def control_step(self, net: Net) -> None:
        self._awaits_power_flow = False

    def finalize_control(self, net: Net) -> None:
        self._release(net)

    def finalize_step(self, net: Net, time: object) -> None:
        self._release(net)

    def _release(self, net: Net) -> None:
        release(net, [Override(*each) for each in self._overrides])
        self._overrides = []

    def _sensors(self, net: Net) -> Sensors:
        sensors: Sensors | None = self._cached.get("sensors")
        if sensors is None or sensors.topology != topology_of(net):
            inverters = [Steered(Tag(*each[:3]), *each[3:]) for each in self._inverters]
            sensors = Sensors(net, inverters, [Tag(*each) for each in self._remote_buses])
            self._cached["sensors"] = sensors
        return sensors

    def _others(self, net: Net) -> list["FeedForwardController"]:
        """Our other controllers in service, none of which may share an inverter with this one."""
        table = net.controller
        others = [
            other
            for other, in_service in zip(table.object.tolist(), table.in_service, strict=True)
            if in_service and other is not self and isinstance(other, FeedForwardController)
        ]
        for other in others:
            theirs = {(mark, phase) for _, _, mark, phase, _ in other._inverters}
            for kind, _, mark, phase, _ in self._inverters:
                if (mark, phase) in theirs:
                    name = net[kind].index[marks_of(net[kind]).index(mark)]
                    raise DopfError(
                        f"Controllers {self.index} and {other.index} both steer {kind} {name}. "
                        "Drop one from net.controller, or take it out of service."
                    )
        return others

    def __getstate__(self) -> dict[str, Any]:
        return copy.copy(self.__dict__)

    def __repr__(self) -> str:
        return f"<{self} of {len(self._inverters)} inverters>"


def _has_initial_run(net: Net) -> bool:
    """Whether a power flow follows anyway. pandapower looks that up by a controller's `index`."""
    table = net.controller
    asking = table.initial_run.to_numpy(dtype=bool) & table.in_service.to_numpy(dtype=bool)
    return any(table.object.iat[row].index == table.index[row] for row in np.flatnonzero(asking))
