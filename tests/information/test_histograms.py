import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial
from scipy.stats import entropy, rankdata
from sklearn.metrics import mutual_info_score

from pp_dopf.information.buckets import (
    Symbols,
    even_symbols,
    joined,
    quantile_symbols,
    rough_quantile_symbols,
)
from pp_dopf.information.histograms import cross_bits, entropy_bits, information_bits, scan_bits
from pp_dopf.information.polynomial import best_polynomial

seeds = st.integers(0, 10_000)


def symbols(codes):
    return Symbols(np.atleast_2d(codes).astype(np.int32), int(np.max(codes)) + 1)


def minimax_twin(codes):
    counts = np.unique(codes, return_counts=True)[1]
    n, once = counts.sum(), np.sum(counts == 1)
    p, degree = counts / n, min(4 + int(np.ceil(1.2 * np.log(n))), 22)
    terms = -p * np.log(p) + 1 / (2 * n)
    if once and n >= degree:
        sparsity = np.log(n / once)
        curve = [-0.530556484842359, 1.09787328176926, 0.184831781602259]
        c = np.polyval(curve if n >= 200 and sparsity <= 1.5 else [0.3303, 0.4679], sparsity)
        threshold = 4 * max(c, 1 / (1.9 * np.log(n))) * np.log(n) / n
        m, g = np.arange(degree), best_polynomial(degree)
        moments = np.cumprod((counts[:, None] - m) / ((n - m) * threshold), axis=1)
        rare = threshold * (g[0] + moments @ g[1:]) - p * np.log(threshold)
        weight = np.clip(2 * p / threshold - 1, 0, 1)
        terms = weight * terms + (1 - weight) * rare
    return np.maximum(terms, 0).sum() / np.log(2)


@pytest.mark.parametrize(
    ("symbols_by_count", "minimax", "plugin"),
    [
        ({10: 1}, 0.072134752, 0),
        ({50: 2}, 1.014426950, 1),
        ({1: 10}, 6.912072260, 3.321928095),
        ({1: 3, 2: 2, 5: 1}, 2.794572472, 2.284159128),
        ({1: 100, 2: 30, 3: 10, 10: 1}, 8.164541034, 6.940015410),
        ({1: 1000, 2: 300, 3: 100, 6: 50, 30: 10}, 10.879704953, 9.958494508),
        ({1: 5, 5: 19, 100: 24}, 4.832553094, 4.821377170),
        ({1: 2500}, 16.432975744, 11.287712380),
    ],
)
def test_entropies_match_the_estimators_authors(symbols_by_count, minimax, plugin):
    counts = np.repeat(list(symbols_by_count), list(symbols_by_count.values()))
    variable = symbols(np.repeat(np.arange(len(counts)), counts))
    assert entropy_bits(variable) == pytest.approx(minimax, abs=1e-6)
    assert entropy_bits(variable, "plugin") == pytest.approx(plugin, abs=1e-6)


def test_known_coefficients():
    errors = [best_polynomial(degree)[0] for degree in (1, 2, 10, 14)]
    assert errors == pytest.approx([0.5 / np.e, 0.0528191781, 0.0022611716, 0.0011555656], abs=1e-9)
    assert best_polynomial(14)[1:3] == pytest.approx([5.31492741, -96.4464372], rel=1e-7)


@pytest.mark.parametrize("degree", range(5, 23))
def test_the_polynomial_errs_equally_on_both_sides(degree):
    x = np.geomspace(1e-12, 0.2, 20_000)  # further right the power basis loses its digits
    g = best_polynomial(degree)
    error = polynomial.polyval(x, g) + x * np.log(x)
    assert [error.min(), error.max()] == pytest.approx([-g[0], g[0]], rel=1e-4)


@given(seeds, st.integers(2, 3000), st.integers(2, 70), st.integers(0, 4))
def test_buckets_match_numpy(seed, steps, buckets, decimals):
    values = np.random.default_rng(seed).normal(size=(3, steps)).round(decimals).clip(-0.5, None)
    middle_rank = (rankdata(values, axis=1) - 0.5) * buckets // steps
    assert np.array_equal(quantile_symbols(values, buckets).codes, middle_rank)
    low, span = values.min(axis=1, keepdims=True), np.ptp(values, axis=1, keepdims=True)
    even = np.floor((values - low) * (buckets / np.where(span > 0, span, 1))).clip(0, buckets - 1)
    assert np.array_equal(even_symbols(values, buckets).codes, even)


def test_an_outlier_does_not_disturb_quantile_buckets():
    values = np.append(np.random.default_rng(0).normal(size=999), 1e15)[None]
    assert np.array_equal(quantile_symbols(values, 10).codes, (rankdata(values, axis=1) - 1) // 100)


def test_rough_quantile_buckets_are_near_the_exact_ones():
    values = np.random.default_rng(0).exponential(size=(2, 20_000))
    apart = rough_quantile_symbols(values, 16).codes - quantile_symbols(values, 16).codes
    assert np.abs(apart).max() <= 1
    assert np.mean(apart != 0) < 0.01


def test_joined_symbols_stay_as_few_as_the_samples():
    codes = np.random.default_rng(0).integers(0, 1000, (40, 250))
    vector = joined([symbols(np.tile(codes, 2))])
    assert vector.size == 250
    assert entropy_bits(vector, "plugin") == pytest.approx(np.log2(250))


@given(seeds, st.integers(30, 20_000), st.integers(2, 200))
def test_information_matches_the_twin_in_dense_and_sparse_tables(seed, steps, size):
    rng = np.random.default_rng(seed)
    x = rng.geometric(0.2, steps) % size
    y = (x + rng.geometric(0.3, steps)) % size
    expected = minimax_twin(x) + minimax_twin(y) - minimax_twin(x * size + y)
    assert information_bits(symbols(x), symbols(y)) == pytest.approx(max(expected, 0), abs=1e-7)


def test_a_scan_matches_scikit_learn_within_each_group():
    rng = np.random.default_rng(0)
    groups, y = rng.integers(0, 3, (2, 900)), rng.integers(0, 4, (5, 900))
    x = y[:2] * groups + rng.integers(0, 2, (2, 900))
    bits = scan_bits(symbols(x), symbols(y), given=symbols(groups), estimator="plugin")
    for i, j in np.ndindex(2, 5):
        parts = [groups[i] == group for group in range(3)]
        nats = sum(part.mean() * mutual_info_score(x[i, part], y[j, part]) for part in parts)
        assert bits[i, j] == pytest.approx(nats / np.log(2), abs=1e-12)


def test_a_scan_shared_among_threads_fills_every_pair():
    codes = np.random.default_rng(0).integers(0, np.arange(2, 32)[:, None], (30, 20_000))
    bits = scan_bits(symbols(codes), symbols(codes))
    assert cross_bits(symbols(codes)) == pytest.approx(bits)
    entropies = [entropy(np.bincount(row), base=2) for row in codes]
    assert bits == pytest.approx(np.diag(entropies), abs=0.01)
