"""The studies on public data whose figures the manual quotes."""

import pp_dopf as dopf
from tests.nets import simbench_net
from tests.shared_data import shared

RURAL1, RURAL3 = "1-LV-rural1--2-sw", "1-LV-rural3--2-sw"


def simbench_year(code):
    """(the net without its profiles, its scenarios)."""
    net = simbench_net(code)
    scenarios = dopf.Scenarios.from_network(dopf.from_pandapower(net))
    del net["profiles"]
    return net, scenarios


def iowa_year():
    folder = shared("studies/iowa240_solar")
    feeder = dopf.read_network(folder / "Master.dss")
    return dopf.scenarios_from_meters(feeder, load=folder / "load_kw.csv", pv=folder / "pv_kw.csv")
