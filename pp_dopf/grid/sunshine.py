"""Shapes of PV output on a given clock, each with a peak of one or nearly so."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from pp_dopf.errors import DopfError
from pp_dopf.runtime.arrays import Floats

_HOURS_A_YEAR = 366 * 24


def typical_step(clock: pd.DatetimeIndex) -> pd.Timedelta:
    """The commonest distance between rows; an hour if there is one row."""
    distances = pd.Series(clock[1:] - clock[:-1]).abs()
    return distances.mode().iloc[0] if len(distances) else pd.Timedelta(hours=1)


def synthetic_shapes(clock: pd.DatetimeIndex, count: int, latitude: float, seed: int) -> Floats:
    """(times, count): a clear sky on panels that face the equator, dimmed by seeded clouds.

    Solar noon is at 12:00 on the clock. The sites share their weather and differ by a tenth or so.
    A time's value depends on no other row, and a site's on no other site.
    """
    middle = clock.tz_localize(None) + typical_step(clock) / 2
    hour = np.asarray(middle.hour + middle.minute / 60)
    day = np.asarray(middle.dayofyear) - 1
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365)
    facing = np.cos(declination) * np.cos(np.pi * (hour - 12) / 12)  # tilted by the latitude
    place = np.radians(latitude)
    height = np.sin(place) * np.sin(declination) + np.cos(place) * facing
    air_mass = 1 / np.maximum(height, 1e-3)
    clear = np.maximum(facing, 0) * 0.7 ** (air_mass**0.678 - 1) * (height > 0)

    def weather(stream: int, memory_hours: float) -> Floats:
        """A standard normal process through the hours of a year."""
        keep = np.exp(-1 / memory_hours)
        noise = np.random.default_rng([seed, stream]).standard_normal(_HOURS_A_YEAR)
        hourly = lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise)
        return np.asarray(np.interp(24 * day + hour, np.arange(_HOURS_A_YEAR), hourly))

    shared = 1.5 + 1.6 * weather(0, 24) + 0.8 * weather(1, 2)
    shapes = np.empty((len(clock), count))
    for site in range(count):
        shapes[:, site] = clear * (0.1 + 0.9 * expit(shared + 0.5 * weather(2 + site, 1)))
    return shapes


def measured_shapes(index: pd.Index, table: pd.DataFrame) -> Floats:
    """(times, roofs): each column over its peak, matched by time or else by calendar day."""
    if not isinstance(table, pd.DataFrame) or not all(
        map(pd.api.types.is_numeric_dtype, table.dtypes)
    ):
        raise DopfError("shapes must be a table of measured PV, such as read_meters gives.")
    peaks = table.max().to_numpy(dtype=float)
    producing = (peaks > 0) & np.isfinite(peaks) & (table.mean().to_numpy() > 0)
    if not producing.any():
        raise DopfError("No column of shapes produces. Give PV output as positive numbers.")
    table = table.loc[:, producing].clip(lower=0) / peaks[producing]
    if not table.index.equals(index):
        table = _on_clock(index, table)
    shapes: Floats = table.to_numpy(dtype=float)
    complete = ~np.isnan(shapes).any(axis=0)
    if not complete.all():
        missing = np.isnan(shapes[:, ~complete]).any(axis=1)
        raise DopfError(
            f"shapes lacks readings for {missing.sum()} scenarios, first for {index[missing][0]}. "
            "Drop the columns with gaps, or select scenarios that the shapes cover."
        )
    return shapes


def _on_clock(clock: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    if not (isinstance(clock, pd.DatetimeIndex) and isinstance(table.index, pd.DatetimeIndex)):
        raise DopfError("Give shapes the index of the scenarios, or give both a DatetimeIndex.")
    if clock.tz is not None and table.index.tz is not None:
        table = table.tz_convert(clock.tz)
    slot = max(typical_step(clock), typical_step(table.index))
    wanted, given = (times.tz_localize(None).floor(slot) for times in (clock, table.index))
    table = table.groupby(given).mean()
    if not wanted.isin(table.index).all():
        wanted, table = _in_year(wanted), table.groupby(_in_year(table.index)).first()
        # The hour that daylight saving skips falls on another day each year, and always at night.
        skipped = wanted[
            ~wanted.isin(table.index) & (wanted + pd.Timedelta(days=1)).isin(table.index)
        ]
        skipped = skipped[skipped.hour <= 3].unique()
        table = table.reindex(table.index.union(skipped), fill_value=0.0)
    return table.reindex(wanted)


def _in_year(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The same dates in one common year, with 29 February as the 28th."""
    day = times.dayofyear - 1 - (times.is_leap_year & (times.dayofyear >= 60))
    return pd.Timestamp("2001-01-01") + pd.to_timedelta(day, "D") + (times - times.normalize())
