"""A controller's clock and features by time step, as plain data that a saved net can hold."""

from datetime import datetime
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError, listing, warn
from pp_dopf.policy.policies import Policies, signals_of

Clock: TypeAlias = "pd.DatetimeIndex | pd.Series[Any] | datetime | str"
Step: TypeAlias = int | str | None
"""A time step: the simulator's number, a time in ISO format, or None before the first."""


def as_step(time: object) -> Step:
    if isinstance(time, datetime | np.datetime64):
        return str(pd.Timestamp(time).isoformat())
    return int(time) if isinstance(time, Integral | float) else None


def store(
    policies: Policies, clock: "Clock | None", features: pd.DataFrame | None
) -> dict[str, Any]:
    """What the policies read of the clock and the features."""
    signals = signals_of(policies)
    names = sorted(signal.quantity for signal in signals if signal.scope == "feature")
    timed = any(signal.scope == "time" for signal in signals)
    if timed and clock is None:
        raise DopfError(
            "These policies read the time, and a simulator's steps have no date. Pass clock=, a "
            "DatetimeIndex with a time for each step, such as the index of the scenarios."
        )
    if not names:
        return _stored(clock if timed else None, None)
    table = features.rename(columns=str) if isinstance(features, pd.DataFrame) else pd.DataFrame()
    if lost := [name for name in names if name not in table]:
        raise DopfError(
            f"These policies read the features {listing(lost)}. Pass features=, a DataFrame with "
            "those columns and a row for each time step."
        )
    return _stored(clock, table[names])


def _stored(clock: "Clock | None", features: pd.DataFrame | None) -> dict[str, Any]:
    """A clock becomes seconds on the wall clock, which is all that policies read of it."""
    stored = {}
    times = None
    if clock is not None:
        times = _times(clock)
        seconds = (times.tz_localize(None) - pd.Timestamp(0)).total_seconds()
        steps = clock.index if isinstance(clock, pd.Series) else pd.RangeIndex(len(times))
        stored["clock"] = _plain(pd.DataFrame({"seconds": seconds.to_numpy()}, index=steps))
    if features is not None:
        if features.empty or not features.index.is_unique:
            raise DopfError("features must be a DataFrame with one row for each time step.")
        if times is not None and isinstance(features.index, pd.DatetimeIndex):
            if not times.isin(features.index).any():
                raise DopfError("features has none of the clock's times. Give both one index.")
            if len(lacking := times[~times.isin(features.index)]):
                warn(
                    f"features lacks {len(lacking):,} of the clock's {len(times):,} times, from "
                    f"{lacking[0]}. Inverters that read them give no support in those steps. Give "
                    "a row for every time."
                )
            features = features.reindex(times)
            features = features.set_axis(steps) if isinstance(clock, pd.Series) else features
        stored["features"] = _plain(features)
    return stored


def _times(clock: "Clock") -> pd.DatetimeIndex:
    remedy = "Give a DatetimeIndex with a time for each step, or a single time."
    try:
        values = pd.Index([clock] if isinstance(clock, datetime | np.datetime64 | str) else clock)
        times = pd.DatetimeIndex(values)
    except (TypeError, ValueError) as error:
        raise DopfError(f"clock does not hold times ({error}). {remedy}") from error
    if pd.api.types.is_numeric_dtype(values) or times.empty or times.hasnans:
        raise DopfError(f"clock is empty, or holds numbers or gaps. {remedy}")
    return times


def _plain(table: pd.DataFrame) -> dict[str, Any]:
    try:
        values = table.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise DopfError(f"features must hold numbers only: {error}.") from error
    counted = table.index.equals(pd.RangeIndex(len(table)))
    return {
        "columns": [str(name) for name in table.columns],
        "values": values,
        "steps": None if counted else [as_step(label) for label in table.index],
    }


class Timetable:
    """Looks steps up in what `store` made."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._tables = stored
        self._rows = {
            name: {step: row for row, step in enumerate(table["steps"] or ()) if step is not None}
            for name, table in stored.items()
        }

    def clock(self, step: Step) -> pd.DatetimeIndex | None:
        if isinstance(step, str):
            return pd.DatetimeIndex([step])
        if "clock" not in self._tables:
            return None
        return pd.to_datetime(self._row("clock", step)[0], unit="s")

    def features(self, step: Step) -> pd.DataFrame | None:
        if "features" not in self._tables:
            return None
        return pd.DataFrame(
            self._row("features", step), columns=self._tables["features"]["columns"]
        )

    def _row(self, name: str, step: Step) -> Any:
        """A table that is not indexed by numbers is counted from 0. One row holds for any step."""
        values, rows = self._tables[name]["values"], self._rows[name]
        if len(values) == 1:
            return values
        if step is None:
            raise DopfError(
                f"Outside run_timeseries the controller does not know which row of its {name} "
                "applies. Call its time_step(net, step) first, or give it a single row."
            )
        row = rows.get(step)
        if row is None and isinstance(step, int) and not isinstance(next(iter(rows), None), int):
            row = step if 0 <= step < len(values) else None
        if row is None:
            raise DopfError(
                f"Time step {step} is not among the {len(values)} rows of the controller's {name}. "
                "Give a row for every step."
            )
        return values[[row]]
