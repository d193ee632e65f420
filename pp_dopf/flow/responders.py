"""Gathers the injections that follow curves: those of policies, and the network's own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_dopf.grid.controls import InverterControl, Meter, voltmeter
from pp_dopf.grid.curves import Response
from pp_dopf.grid.feeder import Feeder
from pp_dopf.grid.saturation import Capability
from pp_dopf.grid.scenarios import Scenarios
from pp_dopf.grid.setpoints import Setpoints
from pp_dopf.runtime.arrays import Bools, Floats

_LARGE = 1e30  # stands for no limit, and survives a product with 0


class Responders(NamedTuple):
    injections: list[int]
    meters: list[Meter]
    levels: list[float]
    response: Response

    def where(self, chosen: Sequence[bool]) -> "Responders":
        places = np.flatnonzero(chosen)
        return Responders(
            [self.injections[i] for i in places],
            [self.meters[i] for i in places],
            [self.levels[i] for i in places],
            self.response if all(chosen) else self.response.select(slice(None), places),
        )


def own_controls(feeder: Feeder, steered: Bools) -> list[InverterControl]:
    """Those that stay in force beside the inverters that are `steered`."""
    taken = {feeder.inverter_columns[i] for i in np.flatnonzero(steered)}
    return [each for each in feeder.inverter_controls if each.inverter.injection not in taken]


def responders_of(
    scenarios: Scenarios,
    controls: Sequence[InverterControl],
    response: Response | None,
    steered: Bools,
) -> Responders:
    """`response` is for all the feeder's inverters, and counts for those that are `steered`."""
    feeder = scenarios.feeder
    own = Responders(
        [each.inverter.injection for each in controls],
        [each.sensed for each in controls],
        [each.level for each in controls],
        _own_response(scenarios, controls),
    )
    if response is None:
        return own
    columns = feeder.inverter_columns
    meters = [voltmeter(feeder.injections[column].ports) for column in columns]
    ours = Responders(columns, meters, [math.inf] * len(columns), response).where(steered.tolist())
    if not controls:
        return ours

    def both(a: Sequence[Floats], b: Sequence[Floats]) -> list[Floats]:
        return [np.hstack(pair) for pair in zip(a, b, strict=True)]

    a, b = ours.response, own.response
    return Responders(
        ours.injections + own.injections,
        ours.meters + own.meters,
        ours.levels + own.levels,
        Response(
            a.curves + b.curves,
            Setpoints(*both(a.wanted, b.wanted)),
            Setpoints(*both(a.shift, b.shift)),
            Capability._make([*both(a.able[:5], b.able[:5]), False]),
        ),
    )


def _own_response(scenarios: Scenarios, controls: Sequence[InverterControl]) -> Response:
    inverters = [each.inverter for each in controls]
    columns = [each.injection for each in inverters]
    p_mw = scenarios.p_mw[:, columns]
    q_mvar = scenarios.q_mvar[:, columns] * [not each.curves.sets_q for each in controls]
    awake = np.array([each.vars_at_night for each in inverters], dtype=bool) | (p_mw > 0)

    def limit(name: str) -> Floats:
        values = np.array([getattr(each, name) for each in inverters], dtype=float)
        return np.asarray(np.nan_to_num(values, nan=_LARGE, posinf=_LARGE, neginf=-_LARGE))

    able = Capability(
        np.maximum(np.minimum(p_mw, 0), limit("p_min_mw")),
        np.minimum(np.maximum(p_mw, 0), limit("p_max_mw")),
        awake * limit("q_min_mvar"),
        awake * limit("q_max_mvar"),
        np.broadcast_to(limit("rating_mva"), p_mw.shape),
    )
    none = np.broadcast_to(0.0, p_mw.shape)
    curves = tuple(each.curves for each in controls)
    return Response(curves, Setpoints(p_mw, q_mvar), Setpoints(none, none), able)


def with_powers(
    scenarios: Scenarios, setpoints: Setpoints, injections: Sequence[int], powers: Setpoints
) -> tuple[Scenarios, Setpoints]:
    """Give these injections `powers`: an inverter as set-points, any other in the scenarios."""
    places = {column: i for i, column in enumerate(scenarios.feeder.inverter_columns)}
    is_inverter = np.array([column in places for column in injections], dtype=bool)

    def written(tables: Sequence[Floats], columns: list[int], chosen: Bools) -> list[Floats]:
        copies = [np.array(table) for table in tables] if columns else list(tables)
        for table, values in zip(copies, powers if columns else (), strict=False):
            table[:, columns] = values[:, chosen]
        return copies

    others = [column for column in injections if column not in places]
    p_mw, q_mvar = written((scenarios.p_mw, scenarios.q_mvar), others, ~is_inverter)
    inverters = [places[column] for column in injections if column in places]
    return (
        replace(scenarios, p_mw=p_mw, q_mvar=q_mvar) if others else scenarios,
        Setpoints(*written(setpoints, inverters, is_inverter)),
    )
