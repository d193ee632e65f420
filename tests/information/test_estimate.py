import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mutual_info_score

from pp_dopf import DopfError, DopfWarning, mutual_information


def gaussian_pair(correlation, steps, seed=0):
    x, noise = np.random.default_rng(seed).normal(size=(2, steps))
    return x, correlation * x + np.sqrt(1 - correlation**2) * noise


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(2, 12))
def test_plugin_matches_scikit_learn(seed, columns, buckets):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2000, columns))
    y = x.sum(axis=1) + rng.normal(size=2000)
    *x_codes, y_codes = (pd.cut(v, buckets, labels=False) for v in (*x.T, y))
    nats = mutual_info_score(np.ravel_multi_index(x_codes, [buckets] * columns), y_codes)
    ours = mutual_information(x, y, buckets=buckets, spacing="even", estimator="plugin")
    assert ours == pytest.approx(nats / np.log(2), abs=1e-10)


@pytest.mark.parametrize("spacing", ["quantile", "even"])
@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.8, 0.95])
def test_a_gaussian_pair_is_near_the_closed_form(correlation, spacing):
    bits = mutual_information(*gaussian_pair(correlation, 35_040), spacing=spacing)
    assert bits == pytest.approx(-0.5 * np.log2(1 - correlation**2), abs=0.1)


@pytest.mark.parametrize("draw", ["normal", "uniform", "exponential"])
@pytest.mark.parametrize("columns", [1, 2, 3, 4, 6])
def test_noise_tells_next_to_nothing(draw, columns):
    for seed in range(5):
        noise = getattr(np.random.default_rng(seed), draw)(size=(2500, columns + 1))
        assert mutual_information(noise[:, 1:], noise[:, 0]) < 0.15


def test_ten_buckets_on_six_noise_features_measure_bias():
    noise = np.random.default_rng(0).uniform(size=(2500, 7))
    bits = mutual_information(noise[:, 1:], noise[:, 0], buckets=10, spacing="even")
    assert bits == pytest.approx(3.25, abs=0.15)


def test_order_units_and_constant_columns_change_nothing():
    x, y = gaussian_pair(0.7, 5000)
    bits = mutual_information(x, y)
    assert mutual_information(y, x) == pytest.approx(bits)
    assert mutual_information(np.exp(5 * x), 1e-9 * y) == pytest.approx(bits)
    assert mutual_information(np.column_stack([x, np.ones(5000)]), y) == bits
    assert mutual_information(np.full(5000, 0.3), y) == 0


def test_pandas_lists_and_booleans():
    x, y = gaussian_pair(0.7, 500)
    frame = pd.DataFrame({"x": x, "y": y, "sign": x > 0}).convert_dtypes()
    expected = mutual_information(np.column_stack([x, x > 0]), y)
    assert mutual_information(frame[["x", "sign"]], frame["y"]) == expected
    assert mutual_information([0, 0, 1, 1], [5, 5, 7, 7], estimator="plugin") == 1


def test_memory_follows_the_samples():
    x = np.random.default_rng(0).normal(size=(2000, 30))
    mutual_information(x[:, :2], x[:, 0])  # compiling allocates too
    tracemalloc.start()
    bits = mutual_information(x, x[:, 0], buckets=100, estimator="plugin")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert bits == pytest.approx(np.log2(100))
    assert peak < 5 * x.nbytes


def test_too_many_columns_warn():
    x = np.random.default_rng(0).normal(size=(200, 12))
    with pytest.warns(DopfWarning, match="200 samples are too few for 13 columns"):
        mutual_information(x, x[:, 0])


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([1, np.nan, 3], [1, 2, 3], {}, "x has NaN or infinite values at row positions 1"),
        ([1, 2, 3], pd.Series([1, 2, None], dtype="Int64"), {}, "y has NaN"),
        ([1, 2, 3], [1, 2], {}, "y has 2 rows where 3"),
        ([], [], {}, "at least two samples"),
        (3.0, 4.0, {}, r"shape \(\)"),
        (np.ones((3, 2, 2)), [1, 2, 3], {}, r"shape \(3, 2, 2\)"),
        (["a", "b"], [1, 2], {}, "x must hold real numbers"),
        (np.array([1j, 2]), [1, 2], {}, "complex"),
        (pd.Series([1, 2]), pd.Series([1, 2], index=[1, 0]), {}, "different indexes"),
        ([1, 2], [1, 2], {"buckets": 1}, "buckets is 1"),
        ([1, 2], [1, 2], {"buckets": 2.5}, "whole number"),
        ([1, 2], [1, 2], {"spacing": "equal"}, "'quantile', 'even'"),
        ([1, 2], [1, 2], {"estimator": "knn"}, "'minimax', 'plugin'"),
    ],
)
def test_bad_input_is_named(x, y, options, message):
    with pytest.raises(DopfError, match=message):
        mutual_information(x, y, **options)
