import numpy as np

from pp_dopf.policy.signals import AVAILABLE_P, LOAD_P
from tests.policy_samples import rule

RULE = rule(
    {LOAD_P: (0.0, 2.0), AVAILABLE_P: (1.0, 4.0)},
    (-1.0,),
    (2.0, LOAD_P, LOAD_P),
    (-0.5, LOAD_P, (AVAILABLE_P, 3.0)),
)


def test_a_rule_is_its_sum_of_products_and_flat_outside_its_range():
    inputs = np.array([[1, 2], [2, 4], [50, 90], [-3, 4], [2 + 1e-12, 4]])
    np.testing.assert_allclose(RULE(inputs), [1, 6, 6, -1, 6])
    assert RULE.outside_range(inputs).tolist() == [False, False, True, True, False]


def test_a_rule_reads_as_a_formula():
    assert str(RULE) == (
        "-1 + 2 * load_p_mw * load_p_mw - 0.5 * load_p_mw * max(0, available_p_mw - 3)"
    )


def test_a_rule_with_no_terms_is_zero():
    assert str(rule({})) == "0"
    assert rule({})(np.empty((2, 0))).tolist() == [0, 0]
