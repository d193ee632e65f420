"""How much each inverter's own data tell about the optimal set-points."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from pp_dopf.errors import DopfError
from pp_dopf.information import inputs, summaries
from pp_dopf.information.buckets import (
    Symbols,
    bucket_count,
    even_symbols,
    joined,
    rough_quantile_symbols,
    setpoint_symbols,
)
from pp_dopf.information.histograms import (
    cross_bits,
    entropy_bits,
    information_bits,
    paired_bits,
    scan_bits,
)
from pp_dopf.information.shuffles import shuffled_days
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.threads import in_threads

_SHUFFLES = 4
_VALUES_A_BLOCK = 400_000  # predictions made at once, which then stay in the cache
_ERROR_BUCKETS = 128
_MOST_CELLS = 64
_PARTS_OF_A_CELL = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Information:
    """What local data can tell, in bits. Errors are root-mean-square, in the set-point's unit.

    table: a row an inverter, with the columns
        `local_bits`, I(local data; optimal set-point), the benchmark;
        `policy_bits`, I(policy's set-point; optimal set-point);
        `entropy_bits`, the entropy of the optimal set-point's buckets, which caps both;
        `noise_floor_bits`, what `local_bits` shows for an unrelated set-point;
        `held_out_error`, the policy's error on weeks that it has not seen;
        `error_bound`, the Shannon lower bound on the error of any local rule. It assumes that
        a flexible regression extracts all that the local data of one step tell.
    gamma: I(local data of the row; optimal set-point of the column).
    delta: I(local data of the row; local data of the column), on coarser buckets.
    """

    table: pd.DataFrame
    gamma: pd.DataFrame
    delta: pd.DataFrame

    def __repr__(self) -> str:
        return str(self.table.to_string(float_format="{:.3g}".format))


class _Findings(NamedTuple):
    gamma: Floats  # (inverters,)
    noise_floor: float
    error_bound: float
    cells: Symbols


def assess(
    local: Sequence[ArrayLike],
    optimal: ArrayLike,
    predicted: ArrayLike,
    *,
    days: ArrayLike,
    held_out_error: ArrayLike,
    names: Sequence[Hashable] | None = None,
    seed: int = 0,
) -> Information:
    """Compare what each policy tells about its optimal set-point with what its local data could.

    Args:
        local: For each inverter, (steps, k).
        optimal, predicted: The set-points of the OPF and of the policies, (steps, inverters).
        days: The day number of each step.
        held_out_error: Each policy's root-mean-square error. It is only shown, and may be NaN.
        names: The inverters' labels; by default their positions.
        seed: Of the shuffles behind the noise floor.
    """
    best, policy = _paired_setpoints(optimal, predicted)
    inverters, steps = best.shape
    index = pd.Index(range(inverters) if names is None else names, tupleize_cols=False)
    errors = np.array(held_out_error, dtype=float).ravel()
    inputs.one_each(inverters, local=local, names=index, held_out_error=errors)
    rng, day_steps = np.random.default_rng(seed), inputs.day_steps(days, steps)
    orders = np.array([shuffled_days(day_steps, rng) for _ in range(_SHUFFLES)])
    symbols = setpoint_symbols(best)

    def examine(inverter: int) -> _Findings:
        columns = inputs.variables(local[inverter], f"local[{inverter}]", steps)
        return _findings(inputs.varying(columns), inverter, best, symbols, orders)

    with threadpool_limits(1, "blas"):
        found = in_threads(examine, range(inverters))
    entropy = paired_bits(symbols, symbols)
    gamma = np.minimum([each.gamma for each in found], entropy)
    cells = Symbols(np.vstack([f.cells.codes for f in found]), max(f.cells.size for f in found))
    table = {
        "local_bits": gamma.diagonal(),
        "policy_bits": np.minimum(paired_bits(setpoint_symbols(policy), symbols), entropy),
        "entropy_bits": entropy,
        "noise_floor_bits": [each.noise_floor for each in found],
        "held_out_error": errors,
        "error_bound": [each.error_bound for each in found],
    }
    return Information(
        table=pd.DataFrame(table, index=index.rename("inverter")),
        gamma=pd.DataFrame(gamma, index.rename("data"), index.rename("setpoint")),
        delta=pd.DataFrame(cross_bits(cells), index.rename("data"), index.rename("data")),
    )


def _paired_setpoints(optimal: ArrayLike, predicted: ArrayLike) -> tuple[Floats, Floats]:
    best, policy = inputs.setpoints(optimal, "optimal"), inputs.setpoints(predicted, "predicted")
    if best.shape != policy.shape or best.shape[1] != 1:
        raise DopfError(
            f"optimal has shape {np.shape(optimal)} and predicted {np.shape(predicted)}. "
            "Give both as (steps, inverters), and assess P and Q apart."
        )
    return best[:, 0], policy[:, 0]


def _findings(
    columns: Floats, inverter: int, best: Floats, symbols: Symbols, orders: Ints
) -> _Findings:
    """Each figure is the best of a few functions of the local data, all of which are lower bounds.

    A prediction resolves the set-point's mean finely. Cells also see how its spread changes.
    """
    columns = summaries.standardised(columns)
    terms, cells = summaries.local_terms(columns), _cells(columns)
    gram = terms @ terms.T

    def bits_about(targets: Floats, buckets: Symbols, partition: Symbols) -> Floats:
        weights = summaries.coefficients(gram, terms @ targets.T).T
        predicted = paired_bits(setpoint_symbols(weights @ terms), buckets)
        bits: Floats = np.maximum(predicted, scan_bits(partition, buckets)[0])
        return bits

    rows = max(8, _VALUES_A_BLOCK // best.shape[1])
    blocks = [slice(start, start + rows) for start in range(0, len(best), rows)]
    gamma = np.concatenate([bits_about(best[b], symbols.rows(b), cells) for b in blocks])

    # The own set-point gets a closer look.
    own, own_symbols = best[inverter : inverter + 1], symbols.rows(slice(inverter, inverter + 1))
    first = summaries.coefficients(gram, terms @ summaries.standardised(own).T).T @ terms
    second = summaries.fitted(summaries.refined_terms(columns, terms[:1], first), own)
    prediction = summaries.within_range(second, own)
    finer = joined([rough_quantile_symbols(prediction, _PARTS_OF_A_CELL), cells])
    closer = [information_bits(x, own_symbols) for x in (setpoint_symbols(prediction), finer)]
    gamma[inverter] = max(gamma[inverter], *closer)
    floor = bits_about(own[0][orders], Symbols(own_symbols.codes[0][orders], symbols.size), finer)
    return _Findings(gamma, float(floor.mean()), _error_bound(own, prediction), cells)


def _error_bound(target: Floats, prediction: Floats) -> float:
    """The root of D >= 2 ** (2 h(u | d)) / (2 pi e), with h(u | d) = h(u - prediction | d).

    Counting the errors, not the set-points, keeps the buckets fine however good the prediction is.
    """
    error = target - prediction
    context = rough_quantile_symbols(prediction, bucket_count(error.shape[1] // 100, 1, 16))
    both = joined([context, even_symbols(error, _ERROR_BUCKETS)])
    bits = entropy_bits(both) - entropy_bits(context)
    bound = 2**bits * np.ptp(error) / _ERROR_BUCKETS / np.sqrt(2 * np.pi * np.e)
    return float(min(bound, error.std()))


def _cells(columns: Floats) -> Symbols:
    """One symbol for the whole of the local data, as fine as a joint histogram of two allows."""
    steps = columns.shape[1]
    most = bucket_count(steps, 2, _MOST_CELLS)
    cells = Symbols(np.zeros((1, steps), dtype=np.int32), 1)
    depth = int(np.log2(most))
    fine = rough_quantile_symbols(columns, 2**depth).codes
    # Halve each column's buckets in turn. Columns that move together fill few new cells.
    for shift in reversed(range(depth)):
        for column in fine:
            finer = 2 * cells.codes[0] + ((column >> shift) & 1)
            rank = np.cumsum(np.bincount(finer) > 0, dtype=np.int32)
            if rank[-1] > most:
                return cells
            cells = Symbols((rank - 1).take(finer)[None], int(rank[-1]))
    return cells
