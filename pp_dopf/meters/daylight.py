"""From the wall clock to UTC, through the repeated and missing hours of daylight saving."""

import datetime as dt

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.meters.dates import DAY
from pp_dopf.runtime.arrays import Floats, Ints

_NO_SUCH_TIME = np.iinfo(np.int64).min


def starts_in_utc(
    times: Ints, values: Floats, zone: dt.tzinfo, lead: int
) -> tuple[Ints, Floats, bool]:
    """The starts of intervals, `lead` seconds before their stamps; their values; and whether the
    rows' order failed to tell the two passes of a repeated hour apart, so that both got the mean.
    """
    early, late = _both_passes(times, zone)
    if lead:
        # Some files stamp the end as it shows on the clock; others add the step to the start.
        shifted = _both_passes(times - lead, zone)
        if _misfit(*shifted) < _misfit(early, late):
            (early, late), times, lead = shifted, times - lead, 0
    skipped = early == _NO_SUCH_TIME
    if values[skipped].any():
        raise DopfError(
            f"It has a reading at {np.datetime64(int(times[skipped][0]), 's')}, a time that "
            f"daylight saving skips in {zone}. If the meter's clock never changes, set the option "
            "timezone to its offset, as in timezone=+01:00."
        )
    repeated = np.flatnonzero(early != late)
    unordered = False
    if len(repeated):
        days = times[repeated] // DAY
        nearby = np.isin(times // DAY, [days - 1, days, days + 1]) & (early == late)
        moves = np.diff(times[nearby])
        forwards, backwards = (moves >= 0).all(), (moves <= 0).all()
        repeated = repeated if forwards else repeated[::-1]
        passes = pd.Series(values[repeated]).groupby(times[repeated])
        second = repeated[(2 * passes.cumcount() >= passes.transform("size")).to_numpy()]
        early[second] = late[second]
        if unordered := bool(len(second)) and not (forwards or backwards):
            values = values.copy()
            values[repeated] = passes.transform("mean")
    return early[~skipped] - lead, values[~skipped], unordered


def looks_like_repeated_hour(times: Ints) -> bool:
    """Whether these repeated stamps fit the night on which clocks go back, north or south."""
    clock = pd.DatetimeIndex(times.astype("datetime64[s]"))
    at_night = (clock.hour <= 3) | (clock.hour == 23)
    in_season = clock.month.isin([2, 3, 4, 9, 10, 11]) & (clock.dayofweek >= 5)
    return bool((at_night & in_season).any()) and len(np.unique(times[at_night] // DAY)) <= 2 * len(
        np.unique(clock.year)
    )


def _both_passes(times: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints]:
    clock = pd.DatetimeIndex(times.astype("datetime64[s]"))
    first, second = (
        clock.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    )
    return np.minimum(first, second), np.maximum(first, second)


def _misfit(early: Ints, late: Ints) -> int:
    """The right reading has no stamp in the missing hour, and most in the repeated one."""
    return int((early == _NO_SUCH_TIME).sum() - (early != late).sum())
