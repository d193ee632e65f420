import numpy as np
import pandas as pd
import pytest

import pp_dopf as dopf
from tests.nets import random_feeder
from tests.opf.unbalanced import BASE_OHM, R_OHM_PER_KM, X_OHM_PER_KM, trunk

ALPHA = np.exp(2j * np.pi / 3)


def test_m_and_n_are_those_written_out_in_the_supplement(tmp_path):
    charged = "edit line.second cmatrix=[300|-60 300|-60 -60 300]"
    section = dopf.dist3flow_matrices(trunk(tmp_path, charged)[1])["mid", "far"]
    r, x = (0.4 * part / BASE_OHM for part in (R_OHM_PER_KM, X_OHM_PER_KM))
    own, turn = np.eye(3), np.sqrt(3) * np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    assert section.elements == ["line second"]
    assert section.M.index.tolist() == ["far.1", "far.2", "far.3"]
    np.testing.assert_allclose(2 * section.M, (3 * own - 1) * r + turn * x, rtol=1e-9)
    np.testing.assert_allclose(2 * section.N, (1 - 3 * own) * x + turn * r, rtol=1e-9)
    gamma = [[1, ALPHA, ALPHA**2], [ALPHA**2, 1, ALPHA], [ALPHA, ALPHA**2, 1]]
    np.testing.assert_allclose(section.Gamma, gamma)
    np.testing.assert_allclose(section.ratio, own, atol=1e-12)


def test_a_lateral_has_its_own_phases(tmp_path):
    gamma = dopf.dist3flow_matrices(trunk(tmp_path)[1])["mid", "spur"].Gamma
    assert set(gamma) == {"spur.1", "spur.3"}
    assert gamma.loc["spur.1", "spur.3"] == pytest.approx(ALPHA**2)


def test_the_angle_equation_holds_at_light_load(tmp_path):
    feeder = trunk(tmp_path, "batchedit pvsystem..* irradiance=0", "set loadmult=0.01")[1]
    section = dopf.dist3flow_matrices(feeder)["mid", "far"]
    angle = np.radians(dopf.power_flow(feeder).va_degree.iloc[0])
    turned = angle[section.ratio.columns].to_numpy() - angle[section.ratio.index]
    expected = -section.N @ [4e-3, 1e-3, 0] - section.M @ [1.5e-3, 0.6e-3, 0]
    pd.testing.assert_series_equal(turned * 1.02**2, expected, rtol=5e-3, atol=0, check_names=False)


def test_a_regulator_bank_is_one_section_with_its_taps(tmp_path):
    section = dopf.dist3flow_matrices(trunk(tmp_path, "regulators")[1])["far", "up"]
    assert section.elements == ["transformer r1", "transformer r2", "transformer r3"]
    np.testing.assert_allclose(section.ratio, np.diag([1.05, 0.975, 1.025]), atol=1e-6)


def test_the_legs_of_a_centre_tap_are_opposed(tmp_path):
    section = dopf.dist3flow_matrices(trunk(tmp_path, "centre tap")[1])["far", "home"]
    np.testing.assert_allclose(section.Gamma, [[1, -1], [-1, 1]], atol=1e-12)
    np.testing.assert_allclose(section.ratio["far.2"], [1, -1], atol=2e-3)


def test_a_delta_winding_passes_no_common_voltage(tmp_path):
    section = dopf.dist3flow_matrices(trunk(tmp_path, "delta-delta")[1])["far", "low"]
    differential = np.eye(3) - 1 / 3
    np.testing.assert_allclose(section.ratio, differential, atol=1e-6)
    np.testing.assert_allclose(section.Z, differential * (0.01 + 0.04j) * 3 / 0.5, rtol=1e-5)


def test_a_balanced_feeder_has_one_conductor():
    net = random_feeder(0)
    section, line = dopf.dist3flow_matrices(dopf.from_pandapower(net))[0, 1], net.line.loc[0]
    assert section.M.loc[1, 1] == pytest.approx(line.r_ohm_per_km * line.length_km / 400)
    assert section.N.loc[1, 1] == pytest.approx(-line.x_ohm_per_km * line.length_km / 400)


def test_each_view_refuses_what_it_cannot_show(tmp_path):
    feeder = trunk(tmp_path, "loop")[1]
    with pytest.raises(dopf.DopfError, match="line first, line second, line tie form a loop"):
        dopf.dist3flow_matrices(feeder)
    with pytest.raises(dopf.DopfError, match=r"unbalanced.*dist3flow_matrices"):
        dopf.distflow_matrices(feeder)
