import numpy as np
import pytest

from pp_dopf import DopfError
from pp_dopf.information.assessment import assess
from pp_dopf.information.shuffles import shuffled_days
from pp_dopf.runtime.threads import limit_threads
from tests.information.series import days_of, smooth, sun

STEPS = 20_000


def assessed(local, optimal, predicted=None, **options):
    optimal = np.column_stack(optimal)
    predicted = optimal if predicted is None else np.column_stack(predicted)
    error = np.sqrt(np.mean((optimal - predicted) ** 2, axis=0))
    options = {"days": days_of(len(optimal)), "held_out_error": error, **options}
    return assess(local, optimal, predicted, **options)


def gaussian_bits(explained):
    return -0.5 * np.log2(1 - explained)


def test_gaussian_data_meet_the_closed_forms():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, STEPS, 4))
    known, noise = first.sum(axis=1) / 2, rng.normal(size=STEPS)
    optimal = [0.8 * known + 0.6 * noise, 0.6 * known + 0.8 * second[:, 0]]
    found = assessed([first, second], optimal, [0.4 * first[:, 0], noise], names=["a", "b"])
    gamma = gaussian_bits(np.array([[0.64, 0.36], [0, 0.64]]))
    assert found.gamma.to_numpy() == pytest.approx(gamma, abs=0.05)
    assert found.gamma.loc["a", "b"] > found.gamma.loc["b", "a"]
    table = found.table
    assert list(table.local_bits) == list(np.diag(found.gamma))
    assert list(table.policy_bits) == pytest.approx([gaussian_bits(0.16), 0], abs=0.02)
    assert list(table.entropy_bits) == pytest.approx([5, 5], abs=0.01)
    assert list(table.error_bound) == pytest.approx([0.6, 0.6], rel=0.04)
    assert (table.noise_floor_bits < 0.05).all()
    assert (table.error_bound < table.held_out_error).all()
    assert "noise_floor_bits" in repr(found)


@pytest.mark.parametrize("noise", [1e-3, 0.1, 3])
def test_the_bound_is_the_entropy_power_at_any_noise_level(noise):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(STEPS, 2))
    optimal = x[:, 0] * x[:, 1] + noise * rng.laplace(size=STEPS)
    entropy_power = 2 * np.e * noise / np.sqrt(2 * np.pi * np.e)
    assert assessed([x], [optimal]).table.error_bound[0] == pytest.approx(entropy_power, rel=0.05)


def test_information_in_the_spread_alone_is_seen():
    rng = np.random.default_rng(0)
    x = rng.normal(size=STEPS)
    optimal = np.where(x > 0, 1, 1e-2) * rng.choice([-1, 1], STEPS) * rng.uniform(1, 2, STEPS)
    assert assessed([x], [optimal]).table.local_bits[0] == pytest.approx(1, abs=0.1)


def test_delta_tells_shared_data_from_unrelated_data():
    x, y = np.random.default_rng(0).normal(size=(2, STEPS, 3))
    delta = assessed([x, 2 * x, y], x.T).delta.to_numpy()
    assert np.array_equal(delta, delta.T)
    assert delta[0, 1] == pytest.approx(delta[0, 0])
    assert delta[0, 0] > 4
    assert delta[0, 2] < 0.02


def test_constant_and_saturated_inverters():
    rng = np.random.default_rng(0)
    solar = sun(STEPS) * rng.uniform(size=STEPS)
    spare = np.sqrt(1.1 - solar**2)
    local = np.column_stack([rng.normal(size=STEPS), np.zeros(STEPS), solar, spare])
    jitter = 1e-10 * rng.normal(size=STEPS)
    optimal = [np.full(STEPS, 0.3), jitter, -spare, local[:, 0]]
    found = assessed([local, local, local, np.ones((STEPS, 4))], optimal)
    table = found.table
    assert (table.iloc[:2] < 1e-12).all(axis=None)
    assert (found.gamma[[0, 1]] == 0).all(axis=None)
    assert table.local_bits[2] == pytest.approx(table.entropy_bits[2], rel=0.02)
    assert table.error_bound[2] < 1e-6
    assert table.local_bits[3] == table.noise_floor_bits[3] == found.delta.loc[3, 3] == 0
    assert table.error_bound[3] == pytest.approx(1, rel=0.04)


def test_the_noise_floor_is_what_unrelated_smooth_series_show():
    rng = np.random.default_rng(0)
    local = smooth(rng, 1000, 12, 4, memory=0.8).transpose(1, 0, 2)
    table = assessed(local, smooth(rng, 1000, 12, memory=0.8).T).table
    assert table.local_bits.mean() > 0.05
    assert table.noise_floor_bits.mean() == pytest.approx(table.local_bits.mean(), rel=0.3)


def test_the_daily_cycle_is_not_taken_for_noise():
    optimal = sun(STEPS) + 0.05 * np.random.default_rng(0).normal(size=STEPS)
    table = assessed([sun(STEPS)], [optimal]).table
    assert table.noise_floor_bits[0] < 0.02 < 1.5 < table.local_bits[0]


def test_a_shuffle_keeps_each_day_together():
    days = np.split(np.arange(60), [10, 20, 25, 50])
    order = shuffled_days(days, np.random.default_rng(0))
    assert sorted(order) == list(range(60)) != list(order)
    assert all(np.ptp(np.flatnonzero(np.isin(order, day))) == len(day) - 1 for day in days)


@pytest.mark.parametrize("steps", [2, 5, 24, 100])
def test_a_few_steps_give_finite_figures(steps):
    x = np.random.default_rng(0).normal(size=(steps, 4))
    found = assessed([x, x], x.T[:2])
    assert all(np.isfinite(each).all(axis=None) for each in (found.table, found.gamma, found.delta))
    assert (found.table.local_bits <= found.table.entropy_bits).all()


def test_threads_change_nothing_and_inputs_stay_as_they_were():
    x = np.random.default_rng(0).normal(size=(3, 2000, 2))
    before = x.copy()
    with limit_threads(1):
        alone = assessed(x, x[:, :, 0], names=[("sgen", 1), ("sgen", 2), ("gen", 1)])
    with limit_threads(3):
        assert assessed(x, x[:, :, 0], names=alone.table.index).table.equals(alone.table)
    assert np.array_equal(x, before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"local": [np.ones(50)]}, "local has 1 entries for 2 inverters"),
        ({"local": [np.ones(50), np.ones(49)]}, r"local\[1\] has 49 rows where 50"),
        ({"optimal": np.full((50, 2), np.nan)}, "optimal has NaN"),
        ({"optimal": np.ones(50)}, r"Give it as \(steps, inverters\)"),
        ({"predicted": np.ones((50, 3))}, r"predicted \(50, 3\)"),
        ({"days": [0, 1]}, "days has 2 rows"),
        ({"names": ["a"]}, "names has 1 entries"),
        ({"held_out_error": [1]}, "held_out_error has 1 entries"),
    ],
)
def test_bad_input_is_named(change, message):
    ones = np.ones((50, 2))
    good = {"local": ones.T, "optimal": ones, "predicted": ones, "held_out_error": [0, np.nan]}
    with pytest.raises(DopfError, match=message):
        assess(**{**good, "days": days_of(50), **change})
