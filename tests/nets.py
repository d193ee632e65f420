"""pandapower nets for all tests. Every call returns a net of its own."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest


@cache
def _simbench_net(code):
    net = pytest.importorskip("simbench").get_simbench_net(code)
    net.name = code
    return net


def simbench_net(code):
    return copy.deepcopy(_simbench_net(code))


@cache
def _stock_net(name, **options):
    return getattr(pn, name)(**options)


def stock_net(name, **options):
    """A net of pandapower.networks, built once."""
    return copy.deepcopy(_stock_net(name, **options))


@cache
def _empty_net():
    return pp.create_empty_network()


def empty_net(name=""):
    net = copy.deepcopy(_empty_net())
    net.name = name
    return net


def case33bw_with_inverters():
    """Baran and Wu's feeder with four controllable 0.5 MVA inverters that give 0.3 MW each."""
    net = stock_net("case33bw")
    limits = {"min_p_mw": 0.3, "max_p_mw": 0.3, "min_q_mvar": -0.4, "max_q_mvar": 0.4}
    for bus in (13, 17, 24, 32):
        pp.create_sgen(net, bus, p_mw=0.3, sn_mva=0.5, controllable=True, **limits)
    return net


def random_feeder(seed, buses=12, *, meshed=False, sgens=None, transformer=False):
    """A 20 kV feeder with a load at every bus but the first, and sgens at a third of them.

    `meshed` closes two loops. `transformer` feeds it from 110 kV through a tap changer.
    """
    rng = np.random.default_rng(seed)
    net = empty_net(f"random feeder {seed}")
    pp.create_buses(net, buses, 20.0)
    head = 0
    if transformer:
        head = pp.create_bus(net, 110.0)
        pp.create_transformer(net, head, 0, "25 MVA 110/20 kV", tap_pos=int(rng.integers(-2, 3)))
    pp.create_ext_grid(net, head, vm_pu=rng.uniform(1.0, 1.03))
    others = np.arange(1, buses)
    ends = [(rng.integers(max(0, bus - 3), bus), bus) for bus in others]
    if meshed:
        ends += [(0, buses - 1), tuple(rng.choice(buses, 2, replace=False))]
    count = len(ends)
    pp.create_lines_from_parameters(
        net,
        *np.transpose(ends),
        length_km=rng.uniform(0.5, 1.5, count) * 24 / buses,
        r_ohm_per_km=rng.uniform(0.2, 0.6, count),
        x_ohm_per_km=rng.uniform(0.1, 0.4, count),
        c_nf_per_km=rng.uniform(10, 250, count),
        max_i_ka=0.3,
    )
    p_mw = rng.uniform(0.2, 1.0, len(others)) * 6 / buses
    pp.create_loads(net, others, p_mw, q_mvar=p_mw * rng.uniform(0.1, 0.5, len(others)))
    sites = np.sort(rng.choice(others, max(1, buses // 3) if sgens is None else sgens, False))
    if len(sites):
        ratings = rng.uniform(0.5, 1.5, len(sites)) * 4 / len(sites)
        pp.create_sgens(net, sites, ratings * rng.uniform(0.2, 0.9, len(sites)), sn_mva=ratings)
    return net


def small_study(weeks=4, step="1h", seed=0):
    """(net, profiles): a village of 7 loads and 3 PV plants, which exceeds 1.05 pu at sunny noons.

    The profiles, in the layout of `Scenarios.from_profiles`, start on Monday 6 May 2024.
    """
    net = empty_net("village")
    grid = pp.create_bus(net, 20.0)
    buses = pp.create_buses(net, 8, 0.4)
    pp.create_ext_grid(net, grid, vm_pu=1.025)
    pp.create_transformer(net, grid, buses[0], "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, buses[[0, 1, 2, 3, 1, 5, 6]], buses[1:], 0.125, "NAYY 4x150 SE")
    pp.create_loads(net, buses[1:], p_mw=0.006, q_mvar=0.002)
    pp.create_sgens(net, buses[[2, 4, 7]], p_mw=0.04, sn_mva=0.046)

    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2024-05-06")
    index = pd.date_range(start, start + pd.Timedelta(weeks=weeks), freq=step, inclusive="left")
    hour = (index.hour + index.minute / 60).to_numpy()[:, None]
    day = (index - start).days.to_numpy()
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 13), 0) * (hour > 6)
    sky = rng.uniform(0.35, 1.0, day[-1] + 1)[day, None] * rng.uniform(0.9, 1, (len(index), 3))
    demand = 0.35 + 0.65 * np.exp(-(((hour - 19) / 3) ** 2))
    load = 0.006 * demand * rng.lognormal(0, 0.3, (len(index), 7))
    tables = {
        ("load", "p_mw"): load,
        ("load", "q_mvar"): load * rng.uniform(0.2, 0.45, load.shape),
        ("sgen", "p_mw"): 0.04 * sun * sky,
    }
    return net, {key: pd.DataFrame(values, index=index) for key, values in tables.items()}
