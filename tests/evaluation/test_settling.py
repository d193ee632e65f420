import numpy as np
import pytest

from pp_dopf.evaluation.settling import settle


def droops(size, gain, cases=200):
    """Droop controllers along a line, whose largest loop gain is `gain`."""
    rng = np.random.default_rng(size)
    distance = np.cumsum(rng.uniform(0.1, 1, size))
    coupling = np.minimum.outer(distance, distance)
    coupling *= gain / np.linalg.eigvalsh(coupling).max()
    rise = rng.uniform(-2, 2, (cases, 1)) * (1 + gain * distance / distance[-1])

    def respond(rows, x):
        return np.interp(rise[rows] + x @ coupling, [-1.3, -0.3, 0.3, 1.3], [1, 0, 0, -1])

    return respond, rng.uniform(0, 3, (cases, size)).clip(max=1)


@pytest.mark.parametrize("size", [1, 3, 30])
@pytest.mark.parametrize(("gain", "most_rounds"), [(0.3, 6), (3, 12), (30, 50)])
def test_it_finds_the_point_that_slow_relaxation_finds_in_few_rounds(size, gain, most_rounds):
    respond, high = droops(size, gain)
    asked = []

    def counted(rows, x):
        asked.extend(rows)
        return respond(rows, x)

    x, settled = settle(counted, -high, high, np.full(high.shape, 1e-6))
    expected = np.zeros_like(x)
    for _ in range(int(20 * (1 + gain))):
        expected += (np.clip(respond(slice(None), expected), -high, high) - expected) / (1 + gain)
    assert settled.all()
    np.testing.assert_allclose(x, expected, atol=1e-5)
    assert len(asked) <= most_rounds * len(x)


def test_it_steps_around_points_with_no_answer_and_flags_cases_with_no_rest():
    responses = [
        lambda x: 1 - 3 * x if x < 0.4 else np.nan,  # the first step overshoots
        lambda x: 0.7 if x > 0.5 else np.nan,  # the start has no answer
        lambda x: -0.7 if x < -0.5 else np.nan,
        lambda x: np.nan,
        lambda x: 1.0 if x < 0.1 else -1.0,  # hunts
    ]

    def respond(rows, x):
        return np.array([[responses[row](value)] for row, (value,) in zip(rows, x, strict=True)])

    ones = np.ones((5, 1))
    x, settled = settle(respond, -ones, ones, 1e-9 * ones)
    assert settled.tolist() == [True, True, True, False, False]
    np.testing.assert_allclose(x[:3, 0], [0.25, 0.7, -0.7])
    assert (np.abs(x) <= 1).all()
