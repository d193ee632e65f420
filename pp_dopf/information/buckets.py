"""Turning real values into symbols that can be counted."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pp_dopf.runtime.arrays import Bools, Floats, Ints
from pp_dopf.runtime.kernels import kernel

Spacing: TypeAlias = Literal["quantile", "even"]

SAMPLES_PER_CELL = 10
_MOST_SLICES = 8192
_MOST_FOR_SETPOINTS = 32


class Symbols(NamedTuple):
    """Some variables, one a row, each taking the values 0 to size - 1."""

    codes: Ints  # (rows, steps), int32
    size: int

    def rows(self, which: slice) -> "Symbols":
        return Symbols(self.codes[which], self.size)


def bucket_count(steps: int, dimensions: int, most: int) -> int:
    """Buckets a variable, so that a joint histogram averages ten samples a cell; at least two."""
    fitting = int((steps / SAMPLES_PER_CELL) ** (1 / dimensions) + 1e-9)
    return max(2, min(fitting, most))


def even_symbols(values: Floats, buckets: int) -> Symbols:
    """Buckets of equal width between each row's extremes. `values` is (rows, steps)."""
    # A read-only array, as pandas hands out, would make numba compile a second version.
    values = np.require(values, float, ["C", "W"])
    codes = np.empty(values.shape, dtype=np.int32)
    _slice_evenly(values, values.min(axis=1), values.max(axis=1), buckets, codes)
    return Symbols(codes, buckets)


def quantile_symbols(values: Floats, buckets: int) -> Symbols:
    """Buckets of equal count. `values` is (rows, steps).

    Equal values go together, to the bucket of their middle rank. So a value that is often repeated,
    such as no sun or a limit, gets a bucket of its own. Only values near a cut are sorted.
    """
    steps = values.shape[1]
    slices = _thin_slices(values)
    codes, below, is_cut = _merged(slices, buckets)
    for row, of_step in enumerate(slices.codes):
        near = np.flatnonzero(is_cut[row].take(of_step))
        near = near[np.argsort(values[row, near])]
        ordered, slice_ = values[row, near], of_step[near]
        skipped = below[row, slice_] - np.searchsorted(slice_, slice_)
        ends = np.searchsorted(ordered, ordered) + np.searchsorted(ordered, ordered, "right")
        codes[row, near] = (2 * skipped + ends) * buckets // (2 * steps)
    return Symbols(codes, buckets)


def rough_quantile_symbols(values: Floats, buckets: int) -> Symbols:
    """Quantile buckets with no sorting: values in one thin slice of the range count as equal."""
    return Symbols(_merged(_thin_slices(values), buckets)[0], buckets)


def setpoint_symbols(values: Floats) -> Symbols:
    """The buckets of set-points and of their predictions, alike wherever bits are compared."""
    return rough_quantile_symbols(values, bucket_count(values.shape[1], 2, _MOST_FOR_SETPOINTS))


def joined(variables: Sequence[Symbols]) -> Symbols:
    """One symbol for each vector of the variables' rows. Its size never passes the step count."""
    rows = [(row, variable.size) for variable in variables for row in variable.codes]
    codes, size = rows[0]
    for row, row_size in rows[1:]:
        codes, size = codes.astype(np.int64) * row_size + row, size * row_size
        if size > len(codes):
            seen, codes = np.unique(codes, return_inverse=True)
            size = len(seen)
    return Symbols(codes.astype(np.int32, copy=False)[None], size)


def _thin_slices(values: Floats) -> Symbols:
    return even_symbols(values, min(values.shape[1] // 4 + 1, _MOST_SLICES))


def _merged(slices: Symbols, buckets: int) -> tuple[Ints, Ints, Bools]:
    """Each step's bucket; and for each slice, the steps below it and whether a cut divides it."""
    codes = np.empty_like(slices.codes)
    below = np.zeros((len(codes), slices.size + 1), dtype=np.int32)
    is_cut = np.zeros(below.shape, dtype=bool)
    _merge_slices(slices.codes, buckets, np.empty(slices.size, np.int32), below, is_cut, codes)
    return codes, below, is_cut


@kernel
def _slice_evenly(values: Floats, low: Floats, high: Floats, slices: int, codes: Ints) -> None:
    top = slices - 1.0
    for row in range(len(values)):
        start, source, target = low[row], values[row], codes[row]
        scale = slices / (high[row] - start) if high[row] > start else 0.0
        for step in range(len(source)):
            position = (source[step] - start) * scale
            target[step] = np.int32(position if position < top else top)


@kernel
def _merge_slices(
    slices: Ints, buckets: int, bucket_of: Ints, below: Ints, is_cut: Bools, codes: Ints
) -> None:
    """Give each slice the bucket of its middle rank; rank r is in floor((r + 1/2) buckets / n)."""
    steps = slices.shape[1]
    for row in range(len(slices)):
        of_step, ranks, target = slices[row], below[row], codes[row]
        for step in range(steps):
            ranks[np.uint32(of_step[step] + 1)] += 1
        bucket, cut = 0, 1
        for each in range(len(bucket_of)):
            ranks[each + 1] += ranks[each]
            while (ranks[each] + ranks[each + 1]) * buckets >= 2 * (bucket + 1) * steps:
                bucket += 1
            bucket_of[each] = bucket
            while (2 * ranks[each + 1] - 1) * buckets >= 2 * cut * steps:
                is_cut[row, each] = True
                cut += 1
        for step in range(steps):
            target[step] = bucket_of[np.uint32(of_step[step])]
