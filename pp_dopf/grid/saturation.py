"""The set of powers that an inverter can deliver, and saturation at that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_dopf.grid.setpoints import Setpoints
from pp_dopf.runtime.arrays import Floats


class Capability(NamedTuple):
    """A box, cut by the disk p^2 + q^2 <= radius^2. Each field is (scenarios, inverters).

    A power that cannot move has equal bounds. The radius is finite only where both move and
    share a rating; otherwise the box already includes it.
    """

    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    radius: Floats
    var_priority: bool = False

    def mapped(self, change: Callable[[Floats], Floats]) -> "Capability":
        p_min, p_max, q_min, q_max, radius = map(change, self[:5])
        return Capability(p_min, p_max, q_min, q_max, radius, self.var_priority)

    def saturate(self, wanted: Setpoints) -> Setpoints:
        """The nearest P, and then the nearest Q that this P leaves room for; or Q first."""
        p_mw = np.clip(wanted.p_mw, self.p_min, self.p_max)
        q_mvar = np.clip(wanted.q_mvar, self.q_min, self.q_max)
        if self.var_priority:
            room = np.maximum(spare(self.radius, q_mvar), self.p_min)
            return Setpoints(np.minimum(p_mw, room), q_mvar)
        if np.isposinf(self.radius).all() and np.isfinite(p_mw).all():
            return Setpoints(p_mw, q_mvar)
        room = spare(self.radius, p_mw)
        return Setpoints(p_mw, np.clip(q_mvar, -room, room))


def spare(rating: Floats, used: Floats) -> Floats:
    """What a rating leaves for one power beside the other."""
    room: Floats = np.sqrt(np.maximum(rating**2 - used**2, 0.0))
    return room
