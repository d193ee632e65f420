import numpy as np
import pandapower as pp
import pytest

import pp_dopf as dopf
from tests.nets import random_feeder, stock_net
from tests.opf.studies import solved


def matrices(net):
    return dopf.distflow_matrices(dopf.from_pandapower(net))


def test_lines_keep_their_own_parameters_whichever_way_they_were_drawn():
    net = random_feeder(0)
    line = net.line.copy()
    net.line.loc[::2, ["from_bus", "to_bus"]] = line[["to_bus", "from_bus"]].to_numpy()[::2]
    table = matrices(net).branches.loc[line.to_bus]
    assert table.from_bus.tolist() == line.from_bus.tolist()
    assert table.elements.tolist() == [f"line {name}" for name in line.index]
    np.testing.assert_allclose(table.r_pu, line.r_ohm_per_km * line.length_km / 20**2)
    np.testing.assert_allclose(table.x_pu, line.x_ohm_per_km * line.length_km / 20**2)
    charging = np.pi * 50e-9 * line.c_nf_per_km * line.length_km * 20**2
    np.testing.assert_allclose(table[["b_from_pu", "b_to_pu"]].T, [charging] * 2, rtol=1e-6)
    np.testing.assert_allclose(table.ratio, 1)


def test_a_transformer_has_its_tap_and_iron_losses():
    net = random_feeder(0, transformer=True)
    net.trafo["tap_pos"] = 4
    trafo, row = net.trafo.loc[0], matrices(net).branches.loc[0]
    assert row.ratio == pytest.approx(1 / (1 + 4 * trafo.tap_step_percent / 100))
    assert np.hypot(row.r_pu, row.x_pu) == pytest.approx(trafo.vk_percent / 2500, rel=1e-4)
    assert row.g_from_pu / row.ratio**2 + row.g_to_pu == pytest.approx(trafo.pfe_kw / 1e3, rel=1e-3)


def test_parallel_lines_are_merged():
    net = random_feeder(0)
    alone = matrices(net).branches.loc[1]
    net.line.loc[99] = net.line.loc[0]
    merged = matrices(net).branches.loc[1]
    assert merged.elements == "line 0, line 99"
    assert merged.r_pu == pytest.approx(alone.r_pu / 2)


def test_r_and_x_are_the_sensitivities_of_runpp_at_no_load():
    net = random_feeder(1, sgens=0, transformer=True)
    net.trafo[["tap_pos", "pfe_kw", "i0_percent"]] = 5, 0.0, 0.0
    net.line["c_nf_per_km"] = 0.0
    net.load["scaling"] = 1e-3
    view = matrices(net)
    loads = net.load.set_index("bus").reindex(net.bus.index).fillna({"p_mw": 0, "q_mvar": 0})
    drop = 2e-3 * (view.R @ loads.p_mw + view.X @ loads.q_mvar)
    loaded = solved(net).res_bus.vm_pu
    net.load["scaling"] = 0.0
    np.testing.assert_allclose(drop, solved(net).res_bus.vm_pu ** 2 - loaded**2, rtol=1e-3)


def test_each_island_is_a_tree_from_its_own_source():
    net = stock_net("mv_oberrhein")
    view = matrices(net)
    fed_by_trafo = view.downstream.loc[net.trafo.lv_bus].sum()
    assert (fed_by_trafo == ~net.bus.index.isin(net.ext_grid.bus)).all()
    reached = set(net.ext_grid.bus)
    for bus, parent in view.branches.from_bus.items():
        assert parent in reached
        reached.add(bus)


def test_a_loop_is_refused_with_exactly_its_branches():
    net = stock_net("case33bw")
    net.line.loc[33, "in_service"] = True  # joins buses 8 and 14
    lines = ", ".join(f"line {name}" for name in [8, 9, 10, 11, 12, 13, 33])
    with pytest.raises(dopf.DopfError, match=f": {lines} form a loop"):
        matrices(net)


def test_two_joined_sources_are_refused():
    net = stock_net("case33bw")
    pp.create_ext_grid(net, 2)
    with pytest.raises(dopf.DopfError, match=r": line 0, line 1 form a loop or join two sources"):
        matrices(net)


def test_an_impedance_that_depends_on_the_direction_is_refused():
    net = random_feeder(0)
    pp.create_impedance(net, 3, pp.create_bus(net, 20.0), 0.01, 0.02, 1.0, rtf_pu=0.02)
    with pytest.raises(dopf.DopfError, match="impedance 0 depends on the direction"):
        matrices(net)


def test_a_net_in_place_of_a_feeder_is_refused():
    with pytest.raises(dopf.DopfError, match="Expected a Feeder"):
        dopf.distflow_matrices(random_feeder(0))
