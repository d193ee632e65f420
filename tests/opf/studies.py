"""Optimal power flows with binding limits, each stated once for us and once for the judge."""

import copy

import numpy as np
import pandapower as pp

import pp_dopf as dopf
from tests.nets import random_feeder
from tests.opf import judge

OBJECTIVES = {
    "losses": (dopf.Losses(), judge.losses),
    "deviation": (
        dopf.Losses() + 0.01 * dopf.VoltageDeviation(),
        lambda state: state.losses + 0.01 * judge.voltage_deviation(state),
    ),
    "head": (
        dopf.Losses() + 1e-3 * dopf.HeadPower(),
        lambda state: state.losses + 1e-3 * judge.head_power(state),
    ),
    "effort": (
        dopf.Losses() + 0.01 * dopf.Effort(),
        lambda state: state.losses + 0.01 * judge.effort(state),
    ),
    "curtailment": (dopf.Losses() + dopf.Curtailment(), judge.losses_and_curtailment),
}
STEERINGS = [(c, shape) for c in ("q", "p", "pq") for shape in ("spare", "disk", "box")]


def solved(net, p_mw=None, q_mvar=None):
    """A copy of the net after `runpp`, with its sgens at these set-points if they are given."""
    net = copy.deepcopy(net)
    if p_mw is not None:
        net.sgen["p_mw"], net.sgen["q_mvar"], net.sgen["scaling"] = p_mw, q_mvar, 1.0
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return net


def sunny_feeder(seed, **options):
    """(net, vm_max_pu): light load, and a limit that absorbing half the spare vars just keeps."""
    net = random_feeder(seed, **options)
    net.load[["p_mw", "q_mvar"]] *= 0.1
    net.sgen["sn_mva"] *= 2
    net.sgen["p_mw"] = 0.8 * net.sgen.sn_mva
    absorbing = solved(net, net.sgen.p_mw, -0.3 * net.sgen.sn_mva)
    return net, float(absorbing.res_bus.vm_pu.max()) + 1e-5


def heavy_feeder(seed, **options):
    """(net, vm_min_pu): large inverters, and a limit that needs most of their vars."""
    net = random_feeder(seed, **options)
    net.load[["p_mw", "q_mvar"]] *= 1.5
    net.sgen["p_mw"] *= 0.3
    net.sgen["sn_mva"] *= 1.5
    spare = np.sqrt(net.sgen.sn_mva**2 - net.sgen.p_mw**2)
    return net, float(solved(net, net.sgen.p_mw, 0.8 * spare).res_bus.vm_pu.min()) - 1e-5


def at_step(net, scenarios, row):
    """A copy of the net with the powers of one scenario."""
    net = copy.deepcopy(net)
    powers = zip(scenarios.p_mw[row], scenarios.q_mvar[row], strict=True)
    for element, power in zip(scenarios.feeder.injections, powers, strict=True):
        if element.scaling:
            net[element.kind].loc[element.name, ["p_mw", "q_mvar"]] = np.divide(
                power, element.scaling
            )
    return net
