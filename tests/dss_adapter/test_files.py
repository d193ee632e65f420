"""Reading a file leaves no trace, and scripts from Windows load."""

import os
import pickle
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

import pp_dopf as dopf
from dss_adapter import from_opendss
from tests.circuits import BASES, ELEMENTS, SOLAR_FEEDER, SOURCE, circuit, write


def names(feeder):
    return {element.name for element in feeder.injections}


def test_reading_leaves_no_trace(tmp_path, monkeypatch):
    folder = tmp_path / "my study"
    master = write(
        folder,
        circuit("new energymeter.m line.trunk\nnew monitor.m line.trunk")
        + f"""
set datapath="{folder}" editor=touch recorder=yes tracecontrol=yes log=yes
set demandinterval=yes casename=case
new loadshape.s npts=2 mult=[1 2] action=dblsave
new generator.g bus1=mid kv=12.47 kw=1 debugtrace=yes
solve mode=daily number=2
Show Voltages LN Nodes
sho taps
Export voltages "{folder / "voltages.csv"}"
save circuit dir="{folder / "saved"}"
plot profile
doscmd touch "{folder / "ran"}"
fileedit notes.txt
closedi
""",
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dss_adapter.engine._idle", [])  # making an engine can change the folder
    basic = opendssdirect.Basic
    flags = basic.AllowChangeDir(), basic.AllowEditor(), basic.DefaultEditor(), basic.DataPath()
    opendssdirect.Commands("clear\nnew circuit.mine")
    assert from_opendss(Path("my study/master.dss")).name == "small"
    assert Path.cwd() == tmp_path
    assert sorted(tmp_path.rglob("*")) == [folder, master]
    assert opendssdirect.Circuit.Name() == "mine"
    assert flags == (
        basic.AllowChangeDir(),
        basic.AllowEditor(),
        basic.DefaultEditor(),
        basic.DataPath(),
    )


def test_a_script_from_windows(tmp_path):
    write(tmp_path, "0.5\n0.25\n", "Shared Data/Shape.CSV")
    write(tmp_path, "mid, 3, 4\n", "Model/XY.csv")
    (tmp_path / "Shared Data/Loads.DSS").write_bytes(
        b"! 20 \xb0C\r\nnew loadshape.s npts=2 mult=(file=shape.csv)\r\n"
        b'new loadshape.t npts=2 csvfile="..\\shared data\\SHAPE.csv"\r\n'
        b"new load.caf\xe9 bus1=mid kw=100 daily=s yearly=s\r\n"
    )
    write(
        tmp_path,
        "\ufeff" + SOURCE + 'Redirect "..\\shared data\\loads.dss" ! ours\n/* off\n'
        "redirect gone.dss\n*/\n" + BASES,
        "Model/Master.dss",
    )
    run = "cd C:\\Users\\someone\nvar @m=model\\master.DSS\nComp @m\nBusCoords (xy.CSV)\nsolve"
    feeder = from_opendss(write(tmp_path, run, "run.dss"))
    assert "café" in names(feeder)
    assert feeder.coordinates == {"mid": (3, 4)}
    assert dopf.Scenarios.from_network(feeder).p_mw[:, -1] == pytest.approx([-0.05, -0.025])


def test_missing_coordinates_are_only_noted(tmp_path):
    assert "xy.csv" in repr(from_opendss(write(tmp_path, circuit() + "buscoords xy.csv")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOURCE + "redirect gone.dss", "redirects to gone.dss"),
        (SOURCE + "redirect MASTER.dss", "redirects to itself"),
        (SOURCE + "new line.x nonsense=1", r"nonsense.*master\.dss.*line: 11"),
        (SOURCE + "new loadshape.s npts=2 mult=(file=gone.csv)", "gone.csv"),
        ("! nothing", "defines no circuit"),
    ],
)
def test_a_broken_script_is_explained(tmp_path, text, message):
    with pytest.raises(dopf.DopfError, match=message):
        from_opendss(write(tmp_path, text))
    assert from_opendss(write(tmp_path, circuit())).name == "small"


@pytest.mark.parametrize(("source", "message"), [("gone.dss", "no file"), (3, "not int")])
def test_what_is_no_circuit(source, message):
    with pytest.raises(dopf.DopfError, match=message):
        from_opendss(source)


def test_one_script_does_not_affect_the_next(tmp_path):
    plain = circuit(ELEMENTS["geometry line"]).replace("set defaultbasefrequency=60", "")
    before = dopf.power_flow(from_opendss(write(tmp_path, plain))).vm_pu
    other = circuit("set earthmodel=carson longlinecorrection=yes").replace("=60\n", "=50\n")
    from_opendss(write(tmp_path, other))
    assert dopf.power_flow(from_opendss(write(tmp_path, plain))).vm_pu.equals(before)


def test_a_feeder_pickles_and_outlives_its_files(tmp_path):
    path = write(tmp_path, SOLAR_FEEDER)
    stored = pickle.dumps(dopf.read_network(os.fspath(path)))
    path.unlink()
    feeder = pickle.loads(stored)
    scenarios = dopf.Scenarios.from_network(feeder)
    replay = feeder.simulator.replay(feeder, scenarios)
    np.testing.assert_allclose(replay.vm_pu, dopf.power_flow(feeder, scenarios).vm_pu, atol=1e-6)
