"""Brings series of different steps onto one grid, and fills their short gaps."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pp_dopf.meters.series import Series
from pp_dopf.runtime.arrays import Floats, Ints


def common_grid(series: Sequence[Series]) -> tuple[Ints, int]:
    """The intervals of the coarsest step in which some reading starts."""
    coarsest = max(series, key=lambda each: each.step)
    step, phase = coarsest.step, coarsest.starts[0] % coarsest.step
    first = min(each.starts[0] - phase for each in series) // step
    touched = np.zeros(max(each.starts[-1] - phase for each in series) // step - first + 1, bool)
    for each in series:
        touched[(each.starts - phase) // step - first] = True
    return (np.flatnonzero(touched) + first) * step + phase, step


def mean_over(series: Series, starts: Ints, step: int) -> Floats:
    """The mean over each interval, which keeps the energy; NaN where part of it has no reading.

    `series.kw` may have further axes after the first.
    """
    if step == series.step and np.array_equal(starts, series.starts):
        return series.kw
    total = np.zeros((len(starts), *series.kw.shape[1:]))
    piece = starts - (starts - series.starts[0]) % series.step
    while (piece < starts + step).any():
        overlap = np.minimum(piece + series.step, starts + step) - np.maximum(piece, starts)
        rows = np.minimum(np.searchsorted(series.starts, piece), len(series.starts) - 1)
        weight = np.where(series.starts[rows] == piece, overlap / step, np.nan)
        inside = overlap > 0
        total[inside] += (series.kw[rows[inside]].T * weight[inside]).T
        piece = piece + series.step
    return total


def fill_short_gaps(series: Series, max_gap: int, tally: Counter[str]) -> Series:
    """Draw a straight line across each gap of at most `max_gap` seconds."""
    missing = np.diff(series.starts) // series.step - 1
    short = np.flatnonzero((missing > 0) & (missing * series.step <= max_gap))
    if not len(short):
        return series
    counts = missing[short]
    ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    before = np.repeat(short, counts)
    added = series.starts[before] + ranks * series.step
    tally["filled"] += len(added)
    kw = np.insert(series.kw, before + 1, np.interp(added, series.starts, series.kw))
    return Series(np.insert(series.starts, before + 1, added), kw, series.step)
