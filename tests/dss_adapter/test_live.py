"""Reading a live engine."""

import pickle

import numpy as np
import opendssdirect
import pytest

import pp_dopf as dopf
from dss_adapter import from_opendss
from tests.circuits import (
    ELEMENTS,
    SOLAR,
    SOLAR_FEEDER,
    SOURCE,
    assert_matches,
    circuit,
    engine,
    solve_tightly,
    write,
)

BUSY = circuit(
    "\n".join([SOLAR, *(ELEMENTS[name] for name in ("delta-wye", "storage", "generator"))])
    + """
new capacitor.c bus1=far kv=12.47 numsteps=2 kvar=[200 200]
new regcontrol.r transformer=t winding=2 ptratio=20 vreg=124 band=1
new line.plain bus1=mid bus2=spur r1=1 x1=1
new load.spur bus1=spur kw=300
"""
)
# The class, the element, and the call that changes it.
CHANGES = [
    ("Loads", "town", "kW", 400),
    ("Loads", "town", "kvar", -100),
    ("Loads", "town", "Model", 2),
    ("Loads", "town", "Vmaxpu", 1.0),
    ("PVsystems", "plant", "Irradiance", 0.4),
    ("PVsystems", "plant", "kvar", -700),
    ("PVsystems", "plant", "pf", 0.9),
    ("PVsystems", "plant", "kVARated", 2000),
    ("Generators", "g", "kW", 100),
    ("Generators", "g", "kvar", -50),
    ("Storages", "out", "State", 0),
    ("Vsources", "source", "PU", 0.99),
    ("Vsources", "source", "AngleDeg", 10),
    ("Lines", "far", "Length", 4),
    ("Lines", "plain", "R1", 4),
    ("Lines", "far", "RMatrix", [0.5, 0.1, 0.1, 0.1, 0.5, 0.1, 0.1, 0.1, 0.5]),
    ("Transformers", "t", "Xhl", 9),
    ("Capacitors", "c", "States", [1, 0]),
    ("RegControls", "r", "ForwardVreg", 118),
]


@pytest.mark.parametrize("solved_since", [False, True])
@pytest.mark.parametrize(("kind", "name", "call", "value"), CHANGES)
def test_changes_made_through_the_api_are_read(kind, name, call, value, solved_since):
    dss = engine(BUSY + "solve")
    getattr(dss, kind).Name(name)
    getattr(getattr(dss, kind), call)(value)
    if solved_since:
        dss.Solution.Solve()
    feeder = from_opendss(dss)
    solve_tightly(dss)
    assert_matches(feeder, dss)


def state(dss):
    solution = dss.Solution
    return (
        (dss.CktElement.Name(), dss.Bus.Name(), dss.Loads.Name(), dss.PVsystems.Name()),
        (solution.Mode(), solution.DblHour(), solution.MaxIterations(), solution.Convergence()),
        (solution.SystemYChanged(), solution.Converged(), dss.Circuit.AllBusVolts()),
        (dss.RegControls.TapNumber(), dss.PVsystems.kW(), dss.Circuit.TotalPower()),
    )


def test_the_engine_is_left_as_it_was_found():
    dss, twin = (engine(BUSY + "set mode=daily number=11\nsolve") for _ in range(2))
    for each in (dss, twin):
        each.RegControls.First()
        each.PVsystems.Name("plant")
        each.Circuit.SetActiveBus("mid")
        each.Loads.Name("farm")
    from_opendss(dss)
    assert state(dss) == state(twin)
    dss.Solution.Solve()
    twin.Solution.Solve()
    assert dss.Circuit.AllBusVolts() == pytest.approx(twin.Circuit.AllBusVolts(), abs=0.1)


def test_an_unsolved_engine_is_settled_in_the_copy_only(tmp_path):
    dss = engine(BUSY)
    taps = [device.position for device in from_opendss(dss).devices]
    assert taps == [device.position for device in from_opendss(write(tmp_path, BUSY)).devices]
    assert taps[0] != 1
    dss.RegControls.First()
    assert dss.RegControls.TapNumber() == 0


def test_an_engine_with_no_bases_and_no_bus_list_yet():
    dss = engine(SOURCE + ELEMENTS["delta-wye"])
    feeder = from_opendss(dss)
    solve_tightly(dss)
    assert_matches(feeder, dss)


def test_a_change_that_the_copy_misses_is_refused(monkeypatch):
    monkeypatch.setattr("dss_adapter.live._TRACKED", {})
    dss = engine(circuit(ELEMENTS["sequence line"]))
    dss.Lines.Name("l")
    dss.Lines.Length(4)
    dss.Solution.Solve()
    with pytest.raises(dopf.DopfError, match=r"cannot copy line\.l"):
        from_opendss(dss)


def test_shapes_outlive_their_file_and_the_engine(tmp_path):
    path = write(tmp_path, "1\n4\n2\n", "my shape.csv")
    shape = f'new loadshape.s npts=3 csvfile="{path}" action=normalize\nedit load.town daily=s\n'
    dss = engine(circuit(shape + "new loadshape.t npts=3 mult=[1 1 1]\nedit load.farm daily=t"))
    dss.LoadShape.Name("t")
    dss.LoadShape.PMult([0.2, 0.4, 0.8])
    path.unlink()
    feeder = pickle.loads(pickle.dumps(from_opendss(dss)))
    dss.Command("clear")
    expected = [[0.225, 0.05], [0.9, 0.1], [0.45, 0.2]]
    np.testing.assert_allclose(-dopf.Scenarios.from_network(feeder).p_mw, expected)


def test_every_kind_of_engine_is_accepted():
    opendssdirect.Commands(SOLAR_FEEDER)
    for dss in (opendssdirect, opendssdirect.dss, engine(SOLAR_FEEDER).to_dss_python()):
        assert from_opendss(dss).inverter_names == ["plant", "barn"]
    with pytest.raises(dopf.DopfError, match="holds no circuit"):
        from_opendss(engine())
