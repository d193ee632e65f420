"""The record of the steps that coefficients were fitted on, so that no later test uses them."""

from typing import Any

import numpy as np
import pandas as pd

from pp_dopf.runtime.arrays import Bools


def spans_of(index: pd.Index, chosen: Bools) -> list[list[str]]:
    """The first and the last step of each run of chosen steps, as text."""
    edges = np.flatnonzero(np.diff(np.r_[False, chosen, False]))
    return [[str(index[first]), str(index[end - 1])] for first, end in edges.reshape(-1, 2)]


def within(index: pd.Index, spans: Any) -> Bools | None:
    """The steps that lie in any of the spans. None if those are not spans of such an index."""
    inside = np.zeros(len(index), dtype=bool)
    try:
        for first, last in spans:
            inside |= (index >= _step(str(first), index)) & (index <= _step(str(last), index))
    except (TypeError, ValueError):
        return None
    return inside


def _step(text: str, index: pd.Index) -> Any:
    if not isinstance(index, pd.DatetimeIndex):
        return int(text)
    time = pd.to_datetime(text, format="ISO8601")
    if text.isdigit() or (time.tz is None) != (index.tz is None):
        raise ValueError(f"{text} is not on this clock")
    return time
