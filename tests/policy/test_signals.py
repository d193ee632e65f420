from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.policy.signals import (
    LOAD_P,
    LOCAL_SIGNALS,
    TIME_SIGNALS,
    Readings,
    Signal,
    link_signals,
)
from tests.nets import small_study
from tests.policy_samples import sample_readings


def test_signals_are_what_pandapower_reports_for_the_elements():
    net = small_study(1)[0]
    bus = int(net.sgen.bus[0])
    net.sgen["controllable"] = True
    pp.create_load(net, bus, 0.01, 0.004, scaling=0.5)
    pp.create_load(net, bus, 0.5, 0.1, in_service=False)
    pp.create_storage(net, bus, 0.003, max_e_mwh=1)
    pp.create_shunt(net, bus, q_mvar=0.002)
    pp.create_sgen(net, bus, 0.007, controllable=False)
    net.sgen.loc[0, "scaling"] = 0.9
    readings = Readings.of(dopf.Scenarios._snapshot(dopf.from_pandapower(net)))
    pp.runpp(net, numba=False)

    load = net.res_load[net.load.bus == bus].sum() + net.res_storage.sum()
    sun = net.res_sgen.p_mw
    expected = [
        *[load.p_mw, load.q_mvar, sun[0], np.sqrt(0.046**2 - sun[0] ** 2)],
        *[load.p_mw, load.q_mvar, sun[0] + sun[3]],
        *[net.res_load.p_mw.sum() + 0.003, net.res_load.q_mvar.sum(), sun.sum()],
    ]
    found = readings.table(LOCAL_SIGNALS + link_signals(bus) + link_signals(None), 0)
    np.testing.assert_allclose(found[0], expected)


def test_an_inverter_on_one_phase_sees_a_third_of_a_three_phase_load():
    np.testing.assert_allclose(sample_readings().table([LOAD_P], 1)[:, 0], [0.05, 0.1, 0.2, 0.03])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_time_follows_the_wall_clock(zone):
    clock = pd.DatetimeIndex(
        ["2023-01-01 00:00", "2023-04-02 07:30", "2023-07-02 15:00", "2023-10-29 18:00"], tz=zone
    )
    table = replace(sample_readings(), clock=clock).table(TIME_SIGNALS, 0)
    np.testing.assert_allclose(table[[0, 3], :2], [[0, 1], [-1, 0]], atol=1e-12)
    np.testing.assert_allclose(table[:3, 2:], [[0, 1], [1, 0], [0, -1]], atol=1e-12)


def test_links_that_are_down_silence_remote_signals_only():
    signals = [LOAD_P, TIME_SIGNALS[0], link_signals(2)[0], link_signals(None)[0]]
    silent = np.isnan(sample_readings(links_up=False).table(signals, 0))
    assert silent.tolist() == [[False, False, True, True]] * 4


@pytest.mark.parametrize(
    ("signal", "message"), [(TIME_SIGNALS[0], "clock="), (Signal("feature", "wind"), "'wind'")]
)
def test_a_missing_clock_or_feature_is_explained(signal, message):
    with pytest.raises(dopf.DopfError, match=message):
        replace(sample_readings(), clock=None).table([signal], 0)
