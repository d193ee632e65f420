from dataclasses import replace

import numpy as np
import pytest

from pp_dopf.policy.policies import act
from pp_dopf.policy.signals import Signal
from tests.policy_samples import every_feature, policies_of, rule, sample_readings


def test_noon_beyond_the_training_range_is_clipped_curtailed_and_saturated():
    action = act(every_feature(), sample_readings(links_up=False))
    assert action.out_of_range[:3].tolist() == [[False, False], [False, False], [True, True]]
    assert action.setpoints.p_mw[2, 0] == pytest.approx(1.3 - 0.5 * (1.3 - 0.6))
    assert (
        action.wanted.q_mvar[2, 0]
        < action.setpoints.q_mvar[2, 0]
        == pytest.approx(-np.sqrt(1 - 0.95**2))
    )


def test_an_inverter_without_vars_at_night_rests_in_the_dark():
    action = act(every_feature(), sample_readings())
    assert action.wanted.q_mvar[0, 1] > 0 == action.setpoints.q_mvar[0, 1]


def test_the_networks_rating_and_limits_come_before_the_stored_rating():
    readings = sample_readings()
    readings.limits["rating_mva"][:, 0] = 0.8
    readings.limits["q_max_mvar"][:, 0] = 0.01
    p_mw, q_mvar = act(every_feature(), readings).setpoints
    assert (p_mw[2, 0], q_mvar[2, 0], q_mvar[0, 0]) == (0.8, 0, 0.01)


def test_the_local_rule_stands_in_while_a_link_is_down():
    action = act(every_feature(), sample_readings(links_up=False))
    assert action.link_down.tolist() == [[True, False]] * 4
    assert not action.missing.any()
    assert action.setpoints.q_mvar[0, 0] == pytest.approx(0.01 + 0.9 * 0.02 + 0.3 * 0.1)


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_missing_load_gives_no_curtailment_and_no_q_in_that_step_only(gap):
    readings = sample_readings()
    readings.p_mw[1:3, 0] = gap
    readings.p_mw[2, 1] = 0.9
    action, sound = act(every_feature(), readings), act(every_feature(), sample_readings())
    assert action.missing.T.tolist() == [[False, True, True, False], [False] * 4]
    assert not action.link_down.any()
    assert action.setpoints.p_mw[1:3, 0].tolist() == [0.55, 0.9]
    np.testing.assert_array_equal(action.setpoints.q_mvar, sound.setpoints.q_mvar * ~action.missing)


def test_missing_available_power_gives_zero_q():
    readings = sample_readings()
    readings.p_mw[1, 3] = np.nan
    action = act(every_feature(), readings)
    assert action.missing[1, 1]
    assert np.isnan(action.setpoints.p_mw[1, 1])
    assert action.setpoints.q_mvar[1, 1] == 0


def test_an_opaque_estimator_never_sees_a_gap():
    class Doubler:
        def predict(self, inputs):
            assert np.isfinite(inputs).all()
            return 2 * inputs[:, 0]

    q_rule = replace(rule({Signal("local", "load_p_mw"): (0, 1)}), estimator=Doubler())
    policies = replace(policies_of(q_rule), inverters=policies_of(q_rule).inverters * 2)
    readings = sample_readings()
    readings.p_mw[1, 0] = np.nan
    np.testing.assert_allclose(act(policies, readings).wanted.q_mvar[:, 0], [0.2, 0, 1, 0.6])


def test_policies_print_their_formulas_with_those_that_stand_in():
    lines = str(every_feature()).splitlines()
    assert lines[0] == "sgen 4: p_change_mw = -0.5 * max(0, available_p_mw - 0.6)"
    assert lines[3].startswith("sgen 4 without links: q_mvar = 0.01 + 0.9 * load_q_mvar")
    assert lines[4] == "asymmetric_sgen 4.b: p_change_mw = 0"


def test_a_notebook_shows_whole_formulas_and_names_as_text():
    feature = Signal("feature", "<i>wind</i>")
    q_rule = rule({feature: (0, 1)}, *[(1.0, feature)] * 9, (7.0, feature))
    html = policies_of(q_rule, name="<b>roof</b>")._repr_html_()
    assert "sgen &lt;b&gt;roof&lt;/b&gt;" in html
    assert "7 * feature.&lt;i&gt;wind&lt;/i&gt;</td>" in html
