from dataclasses import replace

import pandapower as pp
import pytest

import pp_dopf as dopf
from pp_dopf.report.layout import layout_of
from tests.nets import random_feeder


@pytest.mark.parametrize("meshed", [False, True])
def test_a_tree_gives_every_bus_a_place_of_its_own(meshed):
    net = random_feeder(1, 60, meshed=meshed)
    pp.create_switch(net, 7, pp.create_bus(net, 20.0), "b")
    layout = layout_of(dopf.from_pandapower(net))
    assert not layout.geographic
    assert set(layout.points) == set(net.bus.index)
    assert len(set(layout.points.values())) == len(net.bus)
    assert len(layout.edges) == len(net.line) + 1
    hops = pp.topology.calc_distance_to_bus(net, 0, weight=None)
    assert {bus: x for bus, (x, _) in layout.points.items()} == hops.to_dict()


def test_a_bus_without_coordinates_lies_on_its_nearest_neighbour(village):
    given = {bus: (bus, -2.0 * bus) for bus in range(7)}
    layout = layout_of(replace(village.feeder, coordinates=given))
    assert layout.geographic
    assert layout.points == given | {7: given[6], 8: given[6]}


@pytest.mark.parametrize("given", [{0: (1, 2), 5: (3, 4)}, dict.fromkeys(range(9), (0, 0))])
def test_coordinates_that_make_no_map_give_way_to_a_tree(given, village):
    assert not layout_of(replace(village.feeder, coordinates=given)).geographic
