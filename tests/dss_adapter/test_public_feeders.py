"""The published test feeders, read unmodified."""

import shutil

import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from dss_adapter import from_opendss
from tests.circuits import assert_matches, engine, solve_tightly
from tests.shared_data import shared

SMALL = [
    "ieee4/4Bus-DY-Bal/4Bus-DY-Bal.DSS",
    "ieee4/4Bus-GrdYD-Bal/4Bus-GrdYD-Bal.DSS",
    "ieee4/4Bus-OYOD-Bal/4Bus-OYOD-Bal.DSS",
    "ieee4/4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "ieee4/4Bus-YD-Bal/4Bus-YD-Bal.DSS",
    "ieee4/4Bus-YY-Bal/4Bus-YY-Bal.DSS",
    "ieee4/4Bus-YYD/YYD-Master-step1.DSS",
    "ieee13/13Bus/IEEE13Nodeckt.dss",
    "ieee34/34Bus/ieee34Mod1.dss",
    "ieee37/37Bus/ieee37.dss",
    "ieee123/123Bus/IEEE123Master.dss",
    "iowa240/Master.dss",
    "smartds_p12udt1277/PVDeployments/sb10_p12uhs0_1247_trans_301__p12udt1277__random__8__195.dss",
    "oedi_ieee123_zip/master.dss",
    "melbourne_lv/LVcircuit-master.txt",
]
LARGE = [
    "ieee342_lv_network/Master.dss",
    "ieee8500/Master.dss",
    "ieee8500/Master-unbal.dss",
    "ieee_european_lv/Master.dss",
    "epri_ckt5/Master_ckt5.dss",
    "epri_j1/Master_withPV.dss",
]


@pytest.mark.parametrize("master", SMALL + [pytest.param(m, marks=pytest.mark.slow) for m in LARGE])
def test_master_matches_opendss_at_several_load_levels(tmp_path, master):
    folder = master.partition("/")[0]
    feeder = from_opendss(shared(f"feeders/{master}"))
    shutil.copytree(shared(f"feeders/{folder}"), tmp_path / folder, copy_function=shutil.copyfile)
    dss = engine(f'set datapath="{tmp_path}"\nredirect "{tmp_path / master}"')
    solve_tightly(dss)
    assert_matches(feeder, dss)
    assert_matches(from_opendss(dss), dss)
    loads = pd.DataFrame({e.name: [e.p_mw] for e in feeder.injections if e.kind == "load"})
    base = {load.Name(): (load.kW(), load.kvar()) for load in dss.Loads}
    for level in (0.3, 1.2):
        for load in dss.Loads:
            load.kW(level * base[load.Name()][0])
            load.kvar(level * base[load.Name()][1])
        solve_tightly(dss)
        scenarios = dopf.Scenarios.from_profiles(feeder, {("load", "p_mw"): level * loads})
        assert_matches(feeder, dss, scenarios)


def test_a_script_that_ends_in_a_fault_is_refused():
    with pytest.raises(dopf.DopfError, match="fault study"):
        from_opendss(shared("feeders/ieee4/4Bus-YYD/YYD-Master.DSS"))


@pytest.mark.slow
def test_a_run_script_from_windows_loads():
    assert len(from_opendss(shared("feeders/ieee8500/Run_8500Node.dss")).outputs) == 8531


def test_iowa_regulators_move_as_in_opendss():
    study = shared("studies/iowa240_solar")
    feeder = from_opendss(study / "Master.dss")
    profiles = {
        (kind, "p_kw"): pd.read_csv(study / name, index_col=0, parse_dates=True)
        for kind, name in (("load", "load_kw.csv"), ("pvsystem", "pv_kw.csv"))
    }
    scenarios = dopf.Scenarios.from_profiles(feeder, profiles)[::21]
    flow = dopf.power_flow(feeder, scenarios, controls=True)
    replay = feeder.simulator.replay(feeder, scenarios, controls=True)
    assert np.diff(replay.positions, axis=0).any()
    np.testing.assert_allclose(flow.positions, replay.positions, rtol=0, atol=1e-12)
    np.testing.assert_allclose(flow.vm_pu, replay.vm_pu, rtol=0, atol=1e-6)
