"""Voltage bases, and where limits apply."""

import numpy as np
import pytest

from dss_adapter import from_opendss
from pp_dopf.flow.solve import solve_flow
from pp_dopf.grid.scenarios import scenarios_for
from tests.circuits import ELEMENTS, SOURCE, circuit, engine, solve_tightly, write


def monitored(tmp_path, text, bus=None):
    feeder = from_opendss(write(tmp_path, text))
    values = solve_flow(scenarios_for(feeder, None)).monitored_pu[0]
    pairs = zip(feeder.monitors, values, strict=True)
    return {m.label if bus is None else m.phase: v for m, v in pairs if bus in (None, m.bus)}


@pytest.mark.parametrize(
    ("name", "bus", "phases"),
    [
        ("delta-wye", "end", ["a", "b", "c"]),
        ("neutral impedance", "end", ["a", "b", "c"]),
        ("autotransformer", "low", ["a", "b", "c"]),
        ("four wires", "end", ["a", "b", "c"]),
        ("ungrounded capacitor", "mid", ["a", "b", "c"]),
        ("lateral with swapped phases", "far", ["a", "c"]),
        ("wye-delta", "end", ["ab", "bc", "ca"]),
        ("open wye, open delta", "low", ["ab", "bc", "ca"]),
        ("high-leg delta", "shop", ["ab", "bc", "ca"]),
        ("centre tap", "home", ["leg 1", "leg 2"]),
        ("one open phase", "end", ["a", "b"]),
        ("open switch", "far", []),
    ],
)
def test_which_voltages_have_limits(tmp_path, name, bus, phases):
    assert list(monitored(tmp_path, circuit(ELEMENTS[name]), bus)) == phases


@pytest.mark.parametrize("name", ELEMENTS)
def test_monitored_voltages_are_near_one_with_or_without_bases(tmp_path, name):
    given = monitored(tmp_path, circuit(ELEMENTS[name]))
    inferred = monitored(tmp_path, SOURCE + ELEMENTS[name])
    assert all(0.92 < value < 1.05 for value in given.values()), given
    assert inferred == pytest.approx(given, abs=1e-3)


def test_values_between_phases_and_to_the_neutral(tmp_path):
    for name, phase, other, volts in (
        ("wye-delta", "ab", 1, 4160),
        ("four wires", "a", 3, 277.128),
    ):
        dss = engine(circuit(ELEMENTS[name]))
        solve_tightly(dss)
        dss.Circuit.SetActiveBus("end")
        at_bus = np.array(dss.Bus.Voltages()).view(complex)
        found = monitored(tmp_path, circuit(ELEMENTS[name]), "end")[phase]
        assert found == pytest.approx(abs(at_bus[0] - at_bus[other]) / volts, abs=1e-6)


def test_missing_bases_are_reported(tmp_path):
    (note,) = from_opendss(write(tmp_path, SOURCE + ELEMENTS["delta-wye"])).notes
    assert "12.47, 4.16 kV" in note
    assert "inferred" in note


@pytest.mark.parametrize("bases", ["12.47", "12.47 0.24"])
def test_a_wrong_base_is_reported_and_does_not_reach_the_limits(tmp_path, bases):
    text = f"{SOURCE}{ELEMENTS['centre tap']}set voltagebases=[{bases}]\ncalcv"
    right = monitored(tmp_path, circuit(ELEMENTS["centre tap"]))
    assert monitored(tmp_path, text) == pytest.approx(right, abs=1e-3)
    assert "home (0.12 kV) do not fit" in repr(from_opendss(write(tmp_path, text)))
