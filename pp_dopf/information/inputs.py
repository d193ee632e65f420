"""Checks on the arrays that come in. Inside, every variable is a row and steps run along it."""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pp_dopf.errors import DopfError, listing
from pp_dopf.runtime.arrays import Floats, Ints

_ROUNDING = 1e-12  # a spread this small beside the values is the rounding of a constant
_SOLVER_NOISE = 1e-7  # and this small beside the largest set-point, a solver's tolerance


def numbers(values: Any, name: str) -> Floats:
    """Finite floats from an array, a list or a pandas object."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if hasattr(values, "iloc"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DopfError(f"{name} must hold real numbers ({error}). Convert it first.") from error
    if not np.isfinite(array).all():
        rows = np.unique(np.nonzero(~np.isfinite(np.atleast_1d(array)))[0])
        raise DopfError(
            f"{name} has NaN or infinite values at row positions {listing(rows)}. "
            "Fill them, or drop those rows from every input."
        )
    return array


def variables(values: ArrayLike, name: str, steps: int | None = None) -> Floats:
    """(variables, steps) from (steps,) or (steps, variables)."""
    array = numbers(values, name)
    if array.ndim not in (1, 2):
        raise DopfError(f"{name} has shape {array.shape}. Give it as (samples,) or (samples, k).")
    if steps is not None and len(array) != steps:
        raise DopfError(
            f"{name} has {len(array)} rows where {steps} are expected. "
            "Give every input one row a sample."
        )
    if len(array) < 2:
        raise DopfError(f"{name} has {len(array)} rows. Give at least two samples.")
    return np.ascontiguousarray(np.atleast_2d(array.T))


def varying(rows: Floats) -> Floats:
    """The rows that are not constant."""
    low, high = rows.min(axis=1), rows.max(axis=1)
    varies = high - low > _ROUNDING * np.maximum(high, -low)
    return rows if varies.all() else rows[varies]


def setpoints(values: ArrayLike, name: str) -> Floats:
    """(inverters, quantities, steps) from (steps, inverters) or (steps, inverters, quantities).

    A set-point that moves by no more than a solver's tolerance becomes exactly constant.
    """
    array = numbers(values, name)
    if array.ndim not in (2, 3) or len(array) < 2 or array.size == 0:
        raise DopfError(
            f"{name} has shape {array.shape}. Give it as (steps, inverters), with at least two "
            "steps and one inverter."
        )
    rows = np.array(np.atleast_3d(array).transpose(1, 2, 0), order="C")
    still = np.ptp(rows, axis=2) <= _SOLVER_NOISE * max(rows.max(), -rows.min())
    rows[still] = rows[still][:, :1]
    return rows


def one_each(inverters: int, **arguments: Sized) -> None:
    for name, values in arguments.items():
        if len(values) != inverters:
            raise DopfError(
                f"{name} has {len(values)} entries for {inverters} inverters. Give one an inverter."
            )


def day_steps(days: ArrayLike, steps: int) -> list[Ints]:
    """The steps of each day, with the days in order."""
    day = variables(days, "days", steps)[0]
    order = np.argsort(day, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(day[order])) + 1)
