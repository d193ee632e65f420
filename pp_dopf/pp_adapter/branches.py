"""A net's lines, transformers, switches and shunts as Branches, and those that move as Devices."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.grid.elements import Branch, Device
from pp_dopf.pp_adapter.model import BusModel, Net
from pp_dopf.pp_adapter.tables import flags, numbers
from pp_dopf.runtime.arrays import Complexes, Floats

TRANSFORMERS = ("trafo", "trafo3w")


def read_branches(model: BusModel) -> tuple[list[Branch], list[Device]]:
    live = list(model.live_branches())
    matrices = model.admittances([row for *_, row, _ in live])
    rated_ka = _rated_ka(model.net)
    branches: list[Branch] = []
    windings: dict[tuple[str, int], list[int]] = {}
    for (kind, name, winding, _, ends), admittance in zip(live, matrices, strict=True):
        limits = rated_ka[kind][winding, model.net[kind].index.get_loc(name)]
        rated = tuple((math.sqrt(3) * limits * model.base_kv[list(ends)]).tolist())
        if kind in TRANSFORMERS:
            windings.setdefault((kind, name), []).append(len(branches))
        branches.append(Branch(kind, name, ((ends[0],), (ends[1],)), admittance, rated))
    devices = []
    movable = {kind: has_tap_changer(model.net[kind]) for kind in TRANSFORMERS}
    for (kind, name), places in windings.items():
        if movable[kind][name]:
            at = partial(model.tapped, kind, name, [live[place][3] for place in places])
            devices.append(_device(model.net, kind, name, "tap_pos", places, at))
    branches += _star_losses(model, branches)
    for name, bus in model.net.shunt.bus[model.net.shunt.in_service].items():
        if bus in model.node_of:
            at = partial(_shunt_admittance, model.net, name)
            devices.append(_device(model.net, "shunt", name, "step", [len(branches)], at))
            (admittance,) = at(devices[-1].position)
            branches.append(Branch("shunt", name, ((model.node_of[bus],),), admittance))
    require_finite(branches)
    return branches, devices


def has_tap_changer(table: pd.DataFrame) -> "pd.Series[bool]":
    """Where pandapower acts on tap_pos."""
    typed = "tap_phase_shifter" in table  # the column of nets from before pandapower 3
    if "tap_changer_type" in table:
        typed = table.tap_changer_type.isin(["Ratio", "Symmetrical", "Ideal"])
    return table.tap_pos.notna() & (typed | flags(table, "tap_dependency_table"))


def require_finite(branches: Sequence[Branch]) -> None:
    for branch in branches:
        if not np.isfinite(branch.admittance).all():
            raise DopfError(
                f"{branch.kind} {branch.name} has no impedance, or a parameter that is not a "
                "number. Complete its data; join buses directly with a closed bus-bus switch."
            )


def _device(
    net: Net,
    kind: str,
    name: int,
    quantity: str,
    places: list[int],
    admittances: Callable[[float], list[Complexes]],
) -> Device:
    position = float(net[kind].at[name, quantity])
    return Device(kind, name, quantity, position, tuple(places), admittances)


def _rated_ka(net: Net) -> dict[str, Floats]:
    """By kind, the current at 100 % loading: (windings, elements, ends); inf if unrated."""

    def winding(table: pd.DataFrame, power: str, side: str) -> Floats:
        return numbers(table, power) / numbers(table, f"vn_{side}_kv") / math.sqrt(3)

    def derated(table: pd.DataFrame, current: Floats) -> Floats:
        return current * numbers(table, "df") * numbers(table, "parallel")

    hv, mv, lv = (winding(net.trafo3w, f"sn_{side}_mva", side) for side in ("hv", "mv", "lv"))
    star = np.full(len(net.trafo3w), np.inf)
    ratings = {
        "line": [[derated(net.line, numbers(net.line, "max_i_ka"))] * 2],
        "trafo": [[derated(net.trafo, winding(net.trafo, "sn_mva", s)) for s in ("hv", "lv")]],
        "trafo3w": [[hv, star], [star, mv], [star, lv]],
        "impedance": [[np.full(len(net.impedance), np.inf)] * 2],
        "switch": [[numbers(net.switch, "in_ka")] * 2],
    }
    arrays = {kind: np.array(rows).transpose(0, 2, 1) for kind, rows in ratings.items()}
    return {kind: np.where(array > 0, array, np.inf) for kind, array in arrays.items()}


def _star_losses(model: BusModel, branches: Sequence[Branch]) -> list[Branch]:
    """The iron losses that the option trafo3w_losses="star" puts at a star point."""
    buses = set(model.node_of.values())
    stars = {
        node: branch.name
        for branch in branches
        if branch.kind == "trafo3w"
        for node in branch.nodes
        if node not in buses and model.shunt_at(node)
    }
    return [
        Branch("trafo3w", name, ((node,),), np.array([[model.shunt_at(node)]]))
        for node, name in stars.items()
    ]


def _shunt_admittance(net: Net, name: int, step: float) -> list[Complexes]:
    shunt = net.shunt.loc[name]
    power = complex(shunt.p_mw, -shunt.q_mvar) * step
    if flags(net.shunt, "step_dependency_table")[name]:
        table = net.shunt_characteristic_table
        rows = table[(table.id_characteristic == shunt.id_characteristic_table)]
        rows = rows[rows.step == step]
        if rows.empty:
            raise DopfError(f"shunt_characteristic_table lacks step {step:g} of shunt {name}.")
        power = complex(rows.p_mw.iloc[0], -rows.q_mvar.iloc[0])
    return [np.array([[power * (net.bus.vn_kv.at[shunt.bus] / shunt.vn_kv) ** 2]])]
