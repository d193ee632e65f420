"""Changes to a small feeder, one for each kind of element and each state that it can be in."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import toolbox

from tests.nets import random_feeder

CHANGES = {}
HV_BUS = 12


def changed_feeder(*names):
    net = random_feeder(0, transformer=True)
    for name in names:
        CHANGES[name](net)
    return net


def change(function):
    CHANGES[function.__name__] = function


def setting(name, table, **values):
    def assign(net):
        for column, value in values.items():
            net[table][column] = value

    CHANGES[name] = assign


def option(name, before=None, **options):
    def assign(net):
        if before:
            CHANGES[before](net)
        pp.set_user_pf_options(net, **options)

    CHANGES[name] = assign


setting("lv_tap", "trafo", tap_side="lv", tap_pos=4.0)
setting("turning_tap", "trafo", tap_step_degree=30.0, tap_pos=3.0)
setting("tap_without_type", "trafo", tap_changer_type=None, tap_pos=5.0)
setting("off_nominal_parallel_trafos", "trafo", vn_lv_kv=20.5, vn_hv_kv=112.0, parallel=2, df=0.8)
setting("uneven_leakage", "trafo", leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9)
setting("parallel_lossy_lines", "line", parallel=2, df=0.7, g_us_per_km=3.0)
setting("load_scaling", "load", scaling=0.6)
setting("sgen_scaling", "sgen", scaling=0.5, q_mvar=0.1)
setting("source_angle", "ext_grid", va_degree=-20.0)
option("pi_model", trafo_model="pi")
option("without_angles", "source_angle", calculate_voltage_angles=False)
option("star_losses", "three_windings", trafo3w_losses="star")
option("zip_switched_off", "zip_loads", voltage_depend_loads=False)
option("open_ends_neglected", "open_switches", neglect_open_switch_branches=True)
option("results_as_start", init="results", algorithm="nr")


@change
def power_base(net):
    net.sn_mva = 100.0


@change
def three_windings(net):
    medium, low = pp.create_bus(net, 20.0), pp.create_bus(net, 10.0)
    pp.create_transformer3w(net, HV_BUS, medium, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [medium, low], [8.0, 3.0], q_mvar=[2.0, 1.0])


@change
def tap_at_star_point(net):
    CHANGES["three_windings"](net)
    net.trafo3w = net.trafo3w.assign(tap_at_star_point=True, tap_side="mv", tap_step_degree=0.0)


@change
def tap_table(net):
    steps = {"step": [-1, 0, 1], "voltage_ratio": [0.97, 1.0, 1.02], "vk_percent": [11, 12, 14]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "angle_deg": 0.0, "vkr_percent": 0.4, **steps}
    )
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=0, tap_pos=1.0)


@change
def warm_lines(net):
    net.line = net.line.assign(temperature_degree_celsius=70.0, alpha=0.004)
    pp.set_user_pf_options(net, consider_line_temperature=True)


@change
def open_switches(net):
    tie = pp.create_line(net, 3, 11, 2.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 11, tie, "l", closed=False)
    spare = pp.create_transformer(net, HV_BUS, 0, "25 MVA 110/20 kV")
    pp.create_switch(net, 0, spare, "t", closed=False)


@change
def bus_switches(net):
    fused, behind, cut_off = pp.create_buses(net, 3, 20.0)
    pp.create_switch(net, 5, fused, "b")
    pp.create_switch(net, 6, behind, "b", z_ohm=0.3)
    pp.create_switch(net, 7, cut_off, "b", closed=False)
    pp.create_loads(net, [fused, behind, cut_off], 0.3)


@change
def two_lines_side_by_side(net):
    pp.create_line(net, 1, 0, 2.0, "NA2XS2Y 1x240 RM/25 12/20 kV")


@change
def impedance(net):
    pp.create_impedance(net, 2, 9, 0.02, 0.03, 1.0, rtf_pu=0.025, xtf_pu=0.02)


@change
def shunts(net):
    pp.create_shunt(net, 8, q_mvar=-0.3, p_mw=0.002, vn_kv=21.0, step=2, max_step=4)
    pp.create_shunt(net, 8, q_mvar=0.1)
    pp.create_shunt(net, 4, q_mvar=5.0, in_service=False)


@change
def shunt_with_table(net):
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.2, -0.7], "p_mw": [0.0, 0.001]}
    )
    table = {"step_dependency_table": True, "id_characteristic_table": 0}
    pp.create_shunt(net, 8, q_mvar=-0.3, step=2, max_step=2, **table)


@change
def storage(net):
    pp.create_storage(net, 9, 0.4, 1.0, q_mvar=-0.1, scaling=0.5, sn_mva=0.5)


@change
def ward(net):
    pp.create_ward(net, 9, 0.2, 0.1, 0.3, -0.1)


@change
def motor(net):
    pp.create_motor(net, 9, 0.4, 0.85, efficiency_percent=90, loading_percent=80, scaling=0.9)


@change
def asymmetric_elements(net):
    pp.create_asymmetric_load(net, 9, p_a_mw=0.2, p_c_mw=0.1, q_b_mvar=0.05, scaling=0.8)
    pp.create_asymmetric_sgen(net, 7, p_b_mw=0.3)


@change
def zip_loads(net):
    pp.create_load(net, net.sgen.bus[0], 0.3, 0.1)
    for number, column in enumerate(net.load.filter(like="const_")):
        net.load[column] = np.linspace(0, 30 + 5 * number, len(net.load))


@change
def second_island(net):
    first, second = pp.create_buses(net, 2, 10.0)
    pp.create_ext_grid(net, first, vm_pu=0.98, va_degree=10.0)
    pp.create_line(net, first, second, 2.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, second, 1.0)


@change
def two_sources_in_one_island(net):
    pp.create_ext_grid(net, 11, vm_pu=1.0, va_degree=-151.0)


@change
def twin_sources(net):
    pp.create_ext_grid(net, HV_BUS, vm_pu=net.ext_grid.vm_pu[0])


@change
def slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, HV_BUS, 0.0, vm_pu=1.02, slack=True)


@change
def out_of_service(net):
    net.line.loc[7, "in_service"] = False
    net.bus.loc[5, "in_service"] = False
    net.load.loc[0, "in_service"] = False
    pp.create_gen(net, 2, 1.0, in_service=False)
    pp.create_gen(net, 8, 1.0)


@change
def gaps_in_indices(net):
    toolbox.reindex_buses(net, {bus: 900 - 7 * bus for bus in net.bus.index})
    for kind in ("line", "load", "sgen", "trafo"):
        toolbox.reindex_elements(net, kind, 500 - 3 * net[kind].index)
