"""A file of format 1 must open and act alike in every release. Never rewrite the fixture."""

from pathlib import Path

import numpy as np
import pytest

import pp_dopf as dopf
from pp_dopf.policy.policies import act
from tests.policy_samples import every_feature, sample_readings

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format1" / "every_feature.json"
LINKED = [0.0885, 0.201, 0.0567, 0.0789]
LOCAL = [0.058, -0.099406586177, -0.31224989992, 0.18554886934]
SECOND = [0.0, 0.025938225183, 0.063781521729, -0.01400342196]


def test_it_opens_with_everything_that_was_saved():
    assert dopf.load_policies(FIXTURE) == every_feature()


@pytest.mark.parametrize(("links_up", "first_q"), [(True, LINKED), (False, LOCAL)])
def test_it_gives_the_recorded_set_points(links_up, first_q):
    p_mw, q_mvar = act(dopf.load_policies(FIXTURE), sample_readings(links_up)).setpoints
    np.testing.assert_allclose(p_mw.T, [[0, 0.55, 0.95, 0.1], [0, 0.1, 0.29, 0.02]], atol=1e-11)
    np.testing.assert_allclose(q_mvar.T, [first_q, SECOND], atol=1e-11)
