"""Entropy and mutual information from counts of symbols.

The minimax estimator is that of Jiao, Venkat, Han and Weissman, "Minimax estimation of functionals
of discrete distributions" (2015). Kernels work in nats; an empty polynomial means plug-in.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from pp_dopf.information.buckets import Symbols, joined
from pp_dopf.information.polynomial import best_polynomial
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.kernels import kernel, subroutine
from pp_dopf.runtime.threads import in_threads

Estimator: TypeAlias = Literal["minimax", "plugin"]

_TALLIED = 256  # counts below this recur, so each is evaluated once
_STEPS_A_TASK = 4_000_000


def entropy_bits(variable: Symbols, estimator: Estimator = "minimax") -> float:
    """The entropy of the first row."""
    steps = variable.codes.shape[1]
    counts = np.bincount(variable.codes[0]).astype(np.int32)
    tally = np.empty(_TALLIED, dtype=np.int32)
    return _entropy(counts, steps, _polynomial(steps, estimator), tally) / math.log(2)


def information_bits(x: Symbols, y: Symbols, estimator: Estimator = "minimax") -> float:
    """I(x; y) of two single rows, in memory that follows the samples."""
    if x.size * y.size <= x.codes.shape[1]:
        return float(paired_bits(x, y, estimator=estimator)[0])
    if min(np.ptp(x.codes), np.ptp(y.codes)) == 0:
        return 0.0
    apart = entropy_bits(x, estimator) + entropy_bits(y, estimator)
    return max(0.0, apart - entropy_bits(joined([x, y]), estimator))


def paired_bits(x: Symbols, y: Symbols, *, estimator: Estimator = "minimax") -> Floats:
    """I(x[r]; y[r]) for each row r."""
    rows = np.arange(len(x.codes))
    return _listed_bits(x, y, np.column_stack([rows, rows]), 1, estimator)


def scan_bits(
    x: Symbols, y: Symbols, *, given: Symbols | None = None, estimator: Estimator = "minimax"
) -> Floats:
    """I(x[i]; y[j] | given[i]) for every i and j."""
    if given is not None:
        x = Symbols(given.codes * np.int32(x.size) + x.codes, x.size)
    shape = len(x.codes), len(y.codes)
    pairs = np.indices(shape).reshape(2, -1).T
    return _listed_bits(x, y, pairs, given.size if given else 1, estimator).reshape(shape)


def cross_bits(x: Symbols) -> Floats:
    """The symmetric matrix I(x[i]; x[j])."""
    upper = np.triu_indices(len(x.codes))
    bits = np.empty((len(x.codes), len(x.codes)))
    bits[upper] = bits.T[upper] = _listed_bits(x, x, np.column_stack(upper), 1, "minimax")
    return bits


def _listed_bits(x: Symbols, y: Symbols, pairs: Ints, groups: int, estimator: Estimator) -> Floats:
    steps = x.codes.shape[1]
    polynomial = _polynomial(steps, estimator)
    listed = np.ascontiguousarray(pairs, dtype=np.int64)
    nats = np.empty(len(pairs))
    share = max(1, _STEPS_A_TASK // steps)

    def count(start: int) -> None:
        part = slice(start, start + share)
        sizes = [groups * x.size * y.size, groups * x.size, groups * y.size, groups, _TALLIED]
        tables = tuple(np.empty(size, dtype=np.int32) for size in sizes)
        _pair_information(x.codes, y.codes, listed[part], polynomial, tables, nats[part])

    in_threads(count, range(0, len(pairs), share))
    return nats / math.log(2)


def _polynomial(steps: int, estimator: Estimator) -> Floats:
    if estimator == "plugin":
        return np.empty(0)
    return best_polynomial(min(4 + math.ceil(1.2 * math.log(steps)), 22))


@kernel
def _pair_information(
    x: Ints, y: Ints, pairs: Ints, polynomial: Floats, tables: tuple[Ints, ...], nats: Floats
) -> None:
    """I(x; y | g) = H(g, x) + H(g, y) - H(g, x, y) - H(g) for each pair of rows.

    The codes of `x` hold the group g as their leading digit. `tables` is room for the counts.
    """
    joint, of_x, of_y, of_group, tally = tables
    steps, y_size = x.shape[1], len(of_y) // len(of_group)
    for pair in range(len(pairs)):
        first, second = x[pairs[pair, 0]], y[pairs[pair, 1]]
        _clear(joint)
        for step in range(steps):
            joint[np.uint32(first[step] * y_size + second[step])] += 1
        _add_margins(joint, of_x, of_y, of_group)
        total = _entropy(of_x, steps, polynomial, tally) + _entropy(of_y, steps, polynomial, tally)
        total -= _entropy(joint, steps, polynomial, tally)
        if len(of_group) > 1:
            total -= _entropy(of_group, steps, polynomial, tally)
        # The minimax estimator gives a constant a little entropy, yet it tells nothing.
        constant = _occurrences(of_x, steps) + _occurrences(of_y, steps) > 0
        nats[pair] = 0.0 if constant or total < 0 else total


@subroutine
def _clear(counts: Ints) -> None:
    for cell in range(len(counts)):
        counts[cell] = 0


@subroutine
def _occurrences(counts: Ints, wanted: int) -> int:
    found = 0
    for cell in range(len(counts)):
        found += counts[cell] == wanted
    return found


@subroutine
def _add_margins(joint: Ints, of_x: Ints, of_y: Ints, of_group: Ints) -> None:
    x_size, y_size = len(of_x) // len(of_group), len(of_y) // len(of_group)
    _clear(of_y)
    _clear(of_group)
    for row in range(len(of_x)):
        group, total = row // x_size, 0
        for column in range(y_size):
            total += joint[row * y_size + column]
            of_y[group * y_size + column] += joint[row * y_size + column]
        of_x[row] = total
        of_group[group] += total


@kernel
def _entropy(counts: Ints, steps: int, polynomial: Floats, tally: Ints) -> float:
    _clear(tally)
    for cell in range(len(counts)):
        if counts[cell] < len(tally):
            tally[counts[cell]] += 1
    threshold = 0.0
    if tally[1] > 0 and 0 <= len(polynomial) - 1 <= steps:
        threshold = _rare_threshold(steps, tally[1])
    total = 0.0
    for count in range(1, len(tally)):
        if tally[count] > 0:
            total += tally[count] * _contribution(count, steps, threshold, polynomial)
    for cell in range(len(counts)):
        if counts[cell] >= len(tally):
            total += _contribution(np.int64(counts[cell]), steps, threshold, polynomial)  # type: ignore[arg-type]
    return total


@subroutine
def _rare_threshold(steps: int, seen_once: int) -> float:
    """The probability below which the polynomial takes over; the constants are the authors'."""
    sparsity, log_steps = math.log(steps / seen_once), math.log(steps)
    if steps >= 200 and sparsity <= 1.5:
        factor = (1.09787328176926 - 0.530556484842359 * sparsity) * sparsity + 0.184831781602259
    else:
        factor = 0.3303 * sparsity + 0.4679
    return 4 * max(factor * log_steps, 1 / 1.9) / steps


@subroutine
def _contribution(count: int, steps: int, threshold: float, polynomial: Floats) -> float:
    """What a symbol seen `count` times adds to the entropy."""
    share = count / steps
    plain = -share * math.log(share)
    if len(polynomial) == 0:
        return plain
    corrected = plain + 0.5 / steps
    if share >= threshold:
        return corrected
    total, moment = polynomial[0], 1.0  # moment: the unbiased estimate of (p / threshold) ** power
    for power in range(1, len(polynomial)):
        moment *= (count - power + 1) / ((steps - power + 1) * threshold)
        total += polynomial[power] * moment
    rare: float = threshold * total - share * math.log(threshold)
    weight = max(2 * share / threshold - 1, 0.0)
    return max(weight * corrected + (1 - weight) * rare, 0.0)
