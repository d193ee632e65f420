"""Synthetic household load and rooftop PV, seeded, in the layout that `read_meters` gives.

The constants give the diversity of measured homes, which tests/cases/test_homes.py checks.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import expit

HOMES = 126
CLOCK = pd.date_range("2015-01-01", periods=330 * 96, freq="15min")

_LATITUDE = np.radians(30.3)  # Austin, Texas
_MEAN_LOAD_KW = 1.2
_Array = NDArray[np.float64]


def synthetic_load(clock: pd.DatetimeIndex = CLOCK, *, seed: int = 0) -> pd.DataFrame:
    """Each home's kW: its own daily habits, cooling on warm afternoons, and random use."""
    rng = np.random.default_rng([seed, 0])
    hour, season = _hour_and_season(clock)

    def daily_peak(at: float, spread: float, width: float) -> _Array:
        offset = hour - rng.normal(at, spread, HOMES)
        bump = np.exp((np.cos(np.pi * offset / 12) - 1) * (12 / np.pi / width) ** 2)
        return np.asarray(bump * rng.uniform(0.3, 1.7, HOMES))

    warmth = expit(2 * season - 0.5 + _drift(clock, 72, 1, rng))
    habits = 0.6 * daily_peak(7.5, 1.5, 1.2) + 1.1 * daily_peak(19.5, 1.8, 2.2)
    cooling = 1.6 * warmth * daily_peak(16, 1.5, 4)
    chance = 0.8 * _drift(clock, 1.5, HOMES, rng) + 0.5 * _drift(clock, 120, HOMES, rng)
    # The sigmoid bounds a home's power, as the appliances that it owns do.
    use = 0.015 + expit(habits + cooling + chance - 3.2)
    size = _MEAN_LOAD_KW * rng.lognormal(-0.05, 0.33, HOMES)
    return _table(size * use / use.mean(axis=0), clock, "load", seed)


def synthetic_pv(clock: pd.DatetimeIndex = CLOCK, *, seed: int = 0) -> pd.DataFrame:
    """Each roof's kW: the sun on its own slope and bearing, under clouds that all share."""
    rng = np.random.default_rng([seed, 1])
    hour, season = _hour_and_season(clock)
    declination, angle = np.radians(23.44) * season, np.pi * (hour - 12) / 12
    axial, radial = np.sin(declination), np.cos(declination) * np.cos(angle)
    up = np.sin(_LATITUDE) * axial + np.cos(_LATITUDE) * radial
    south = np.sin(_LATITUDE) * radial - np.cos(_LATITUDE) * axial
    west = np.cos(declination) * np.sin(angle)
    slope = np.radians(rng.uniform(15, 35, HOMES))
    bearing = np.radians(rng.normal(0, 40, HOMES))
    facing = np.cos(slope) * up + np.sin(slope) * (np.cos(bearing) * south + np.sin(bearing) * west)
    clear = np.maximum(facing, 0) * np.exp(-0.15 / np.maximum(up, 1e-3)) * (up > 0)
    clouds = 1.5 * _drift(clock, 24, 1, rng) + 0.7 * _drift(clock, 1, 1, rng)
    sky = 0.1 + 0.9 * expit(1.8 + clouds + 0.7 * _drift(clock, 0.5, HOMES, rng))
    return _table(rng.uniform(3, 7, HOMES) * clear * sky, clock, "PV", seed)


def _hour_and_season(clock: pd.DatetimeIndex) -> tuple[_Array, _Array]:
    """Each is (times, 1). The season runs from -1 at midwinter to 1 at midsummer."""
    hour = np.asarray(clock.hour + clock.minute / 60) + _step_hours(clock) / 2
    season = -np.cos(2 * np.pi * (np.asarray(clock.dayofyear) + 10) / 365)
    return hour[:, None], season[:, None]


def _step_hours(clock: pd.DatetimeIndex) -> float:
    return float(clock.to_series().diff().median() / pd.Timedelta(hours=1))


def _drift(
    clock: pd.DatetimeIndex, memory_hours: float, count: int, rng: np.random.Generator
) -> _Array:
    """(times, count): independent standard normal processes that forget at this pace."""
    keep = np.exp(-_step_hours(clock) / memory_hours)
    fresh = np.sqrt(1 - keep**2)
    noise = rng.standard_normal((count, len(clock)))
    noise[:, 0] /= fresh  # so that they start at their full spread
    return np.asarray(lfilter([fresh], [1, -keep], noise).T)


def _table(kw: _Array, clock: pd.DatetimeIndex, what: str, seed: int) -> pd.DataFrame:
    table = pd.DataFrame(kw, clock, [f"synthetic {home + 1}" for home in range(HOMES)])
    # Scenarios keep this line in their notes, so it reaches every result and report.
    table.attrs["summary"] = f"The {what} is synthetic: {HOMES} generated homes, seed {seed}."
    return table
