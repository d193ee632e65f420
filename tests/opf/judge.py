"""An AC optimal power flow that shares no code with ours: SLSQP over a simulator's own equations.

A grid maps the inverters' complex powers, (cases, inverters), to a State. Costs are plain functions
of that, and gradients are central differences.
"""

import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandapower as pp
from scipy.optimize import minimize

STEP = 1e-3  # of an inverter's rating


class State(NamedTuple):
    """One row a case; powers in MW and Mvar."""

    losses: np.ndarray
    head: np.ndarray
    vm_pu: np.ndarray
    loading_percent: np.ndarray
    power: np.ndarray
    curtailed: np.ndarray


class PandapowerGrid:
    """The admittances that `runpp` builds, solved by a dense fixed point. Every sgen is steered."""

    def __init__(self, net):
        net = copy.deepcopy(net)
        pp.runpp(net, tolerance_mva=1e-10, numba=False)
        model, lookups = net._ppc["internal"], net._pd2ppc_lookups
        self.scheduled = ((net.sgen.p_mw + 1j * net.sgen.q_mvar) * net.sgen.scaling).to_numpy()
        self.rating = net.sgen.sn_mva.to_numpy()
        self._sites = np.eye(len(model["V"]))[lookups["bus"][net.sgen.bus]]
        self._buses = lookups["bus"][net.res_bus.vm_pu.dropna().index]
        self._admittance = model["Ybus"].toarray() * net.sn_mva
        self._start, self._free = model["V"], model["pq"]
        self._impedance = np.linalg.inv(self._admittance[np.ix_(self._free, self._free)])
        self._injected = -(model["bus"][:, 2] + 1j * model["bus"][:, 3])
        self._percent = _loading_rows(net, model, lookups)

    def __call__(self, power):
        injected = self._injected + (power - self.scheduled) @ self._sites
        voltage, free = np.tile(self._start, (len(power), 1)), self._free
        no_load = self._start[free] - self._impedance @ (self._admittance @ self._start)[free]
        for _ in range(200):
            before = voltage[:, free]
            voltage[:, free] = no_load + (injected[:, free] / before).conj() @ self._impedance.T
            if np.abs(voltage[:, free] - before).max() < 1e-13:
                break
        else:
            raise RuntimeError("the judge's power flow did not converge")
        absorbed = (voltage * (voltage @ self._admittance.T).conj()).sum(axis=1)
        return State(
            absorbed.real,
            absorbed - injected.sum(axis=1),
            np.abs(voltage[:, self._buses]),
            np.abs(voltage @ self._percent.T),
            power,
            (self.scheduled - power).real,
        )


def _loading_rows(net, model, lookups):
    """From voltages to the loading at each end of each line and two-winding transformer."""
    row_of = np.cumsum(model["branch_is"]) - 1
    rows = []
    for currents, end, side in ((model["Yf"], 0, "hv"), (model["Yt"], 1, "lv")):
        base_kv = model["bus"][model["branch"][:, end].real.astype(int), 9]
        ka = currents.toarray() * (net.sn_mva / np.sqrt(3) / base_kv)[:, None]
        rated_ka = {
            "line": net.line.max_i_ka * net.line.parallel,
            "trafo": net.trafo.sn_mva / np.sqrt(3) / net.trafo[f"vn_{side}_kv"],
        }
        for kind, rated in rated_ka.items():
            places = np.arange(*lookups["branch"].get(kind, (0, 0)))
            live = model["branch_is"][places]
            rows.append(100 * ka[row_of[places[live]]] / rated.to_numpy()[live, None])
    return np.vstack(rows)


def losses(state):
    return state.losses


def voltage_deviation(state):
    return ((state.vm_pu**2 - 1) ** 2).sum(axis=1)


def head_power(state):
    return np.abs(state.head) ** 2


def effort(state):
    return (state.curtailed**2 + state.power.imag**2).sum(axis=1)


def losses_and_curtailment(state):
    return state.losses + state.curtailed.sum(axis=1)


class Verdict(NamedTuple):
    objective: float
    binding: bool  # whether a voltage or loading limit is reached


def judge(grid, cost, problem):
    """The optimum under the limits, control and capability of `problem`."""
    count, base = len(grid.rating), grid.scheduled / grid.rating
    bounds = np.array(_bounds(base, problem.control, problem.capability))
    steered = np.flatnonzero(bounds[:, 1] - bounds[:, 0] > 1e-9)
    start = np.clip(np.concatenate([base.real, base.imag]), *bounds.T)

    def values(points):
        """The cost, and then every margin that must not be negative."""
        full = np.tile(start, (len(points), 1))
        full[:, steered] = points
        share = full[:, :count] + 1j * full[:, count:]
        state = grid(share * grid.rating)
        margins = [20 * (problem.vm_max_pu - state.vm_pu), 20 * (state.vm_pu - problem.vm_min_pu)]
        if problem.max_loading_percent:
            margins.append(1 - (state.loading_percent / problem.max_loading_percent) ** 2)
        coupled = problem.control == "pq" and problem.capability != "box"
        return np.column_stack([cost(state), *margins, 1 - coupled * np.abs(share) ** 2])

    @lru_cache(2)
    def slopes(point):
        steps = STEP * np.eye(len(point))
        up, down = (np.clip(point + way, *bounds[steered].T) for way in (steps, -steps))
        return (values(up) - values(down)).T / np.diag(up - down)

    at = lru_cache(2)(lambda point: values(np.array([point]))[0])
    first = tuple(start[steered])
    scale = np.abs(slopes(first)[0]).max() + 1e-2 * abs(at(first)[0]) or 1.0
    found = minimize(
        lambda x: at(tuple(x))[0] / scale,
        first,
        jac=lambda x: slopes(tuple(x))[0] / scale,
        bounds=bounds[steered],
        constraints={
            "type": "ineq",
            "fun": lambda x: at(tuple(x))[1:],
            "jac": lambda x: slopes(tuple(x))[1:],
        },
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 100},
    )
    objective, *margins = at(tuple(found.x))
    assert min(margins) > -1e-7, f"the judge found no feasible point: {found.message}"
    return Verdict(objective, min(margins[:-count]) < 1e-6)


def _bounds(scheduled, control, capability):
    """Of each P and then each Q, as shares of the rating."""
    p, q = scheduled.real, scheduled.imag
    room_p, room_q = np.ones((2, len(p)))
    if capability != "box" and control != "pq":
        room_p, room_q = (np.sqrt(np.maximum(1 - other**2, 0)) for other in (q, p))
    p_range = (0 * p, np.minimum(p, room_p)) if capability == "spare" else (-room_p, room_p)
    return [
        *zip(*(p_range if "p" in control else (p, p)), strict=True),
        *zip(*((-room_q, room_q) if "q" in control else (q, q)), strict=True),
    ]
