"""Turns one meter's readings into mean power on an even grid."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pp_dopf.errors import DopfError
from pp_dopf.meters.dates import DAY
from pp_dopf.meters.daylight import looks_like_repeated_hour, starts_in_utc
from pp_dopf.meters.layouts import Readings
from pp_dopf.meters.options import Options
from pp_dopf.runtime.arrays import Bools, Floats, Ints

_RUN = 12  # this many readings in a row are a pattern, not an accident


class Series(NamedTuple):
    starts: Ints  # ascending, and whole steps apart
    kw: Floats
    step: int


def stamp_text(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def step_text(seconds: int) -> str:
    size, unit = next(p for p in ((3600, "h"), (60, "min"), (1, "s")) if seconds % p[0] == 0)
    return f"{seconds // size} {unit}"


def usual_step(times: Ints) -> int | None:
    """The commonest distance between stamps, whatever seconds a logger's clock adds."""
    distances = np.diff(np.sort(times, kind="stable"))
    distances = distances[distances > 0]
    if not len(distances):
        return None
    distances = np.where(distances > 270, (distances + 30) // 60 * 60, distances)
    steps, counts = np.unique(distances, return_counts=True)
    return int(steps[counts.argmax()])


def own_step(readings: Readings, file_step: int) -> int:
    """A meter may be read less often than others. A few scattered readings do not show that."""
    times = np.sort(readings.times[~np.isnan(readings.values)], kind="stable")
    step = usual_step(times) or file_step
    if step <= file_step:
        return step
    multiples = np.diff(times) / step
    regular = (np.abs(multiples - multiples.round()) < 0.2).all()
    throughout = len(times) >= _RUN or (
        len(times) > 2 and 2 * np.ptp(times) > np.ptp(readings.times)
    )
    if not (regular and throughout):
        return file_step
    if step >= DAY:
        raise DopfError(
            f"Meter {readings.meter!r} is read only every {step_text(step)}. Remove it, or if its "
            "other readings are missing, set the option step."
        )
    return step


def to_series(
    readings: Readings, step: int, lead: int, in_utc: bool, options: Options, tally: Counter[str]
) -> Series:
    """`lead` is how long after an interval's start it is stamped. `tally` counts what was met."""
    codes = _error_codes(readings.values)
    tally["codes"] += int(codes.sum())
    known = ~np.isnan(readings.values) & ~codes
    times = _on_grid(readings.meter, readings.times[known], step, options)
    values = readings.values[known]
    if options.zone is not None and not in_utc:
        times, values, unordered = starts_in_utc(times, values, options.zone, lead)
        tally["unordered"] += unordered
    else:
        times = times - lead
    wall_clock = options.zone is None and not in_utc
    times, values = _once_each(readings.meter, times, values, wall_clock, tally)
    unit = readings.unit
    if options.cumulative:
        times, values = _differences(times + lead, values, step)
    elif options.cumulative is None and (unit is None or unit.energy):
        _refuse_register(readings.meter, values)
    energy = options.cumulative or (unit is not None and unit.energy)
    return Series(
        times, values * ((unit.kilo if unit else 1) * (3600 / step if energy else 1)), step
    )


def _error_codes(values: Floats) -> Bools:
    """Where a logger wrote -9999 or the like, over ten times any true reading."""
    sizes = np.abs(values)
    nines = np.isin(sizes, (999, 9999, 99999, 999999))
    largest = np.nanmax(sizes[~nines], initial=0)
    return np.asarray(nines & (sizes > 10 * largest) & (largest > 0))


def _on_grid(meter: str, times: Ints, step: int, options: Options) -> Ints:
    rounded = (times + 30) // 60 * 60 if step >= 300 else times
    phases, counts = np.unique(rounded % step, return_counts=True)
    phase = phases[counts.argmax()]
    snapped: Ints = (times - phase + step // 2) // step * step + phase
    astray = np.abs(times - snapped) > step / 10
    if astray.any():
        raise DopfError(
            f"Meter {meter!r} is read every {step_text(step)}, but also at "
            f"{stamp_text(times[astray][0])}. If the step changes, split the file there; if "
            "readings are only missing, set the option step to the length of an interval."
        )
    if options.step is None:
        ordered = np.sort(snapped, kind="stable")
        ordered = ordered[np.r_[True, np.diff(ordered) > 0]]
        distances = np.diff(ordered)
        steady = np.cumsum((distances[1:] == distances[:-1]) & (distances[1:] > step))
        runs = np.flatnonzero(steady[_RUN:] - steady[:-_RUN] == _RUN)
        if len(runs):
            raise DopfError(
                f"The step of meter {meter!r} changes from {step_text(step)} to "
                f"{step_text(distances[runs[0] + 1])} near {stamp_text(ordered[runs[0] + 1])}. "
                "Split the file there, or if readings are only missing, set the option step."
            )
    return snapped


def _once_each(
    meter: str, times: Ints, values: Floats, wall_clock: bool, tally: Counter[str]
) -> tuple[Ints, Floats]:
    if (np.diff(times) > 0).all():
        return times, values
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    firsts = np.flatnonzero(np.r_[True, np.diff(times) > 0])
    counts = np.diff(firsts, append=len(times))
    differ = np.maximum.reduceat(values, firsts) > np.minimum.reduceat(values, firsts)
    clashes = times[firsts[differ]]
    if len(clashes) > 1 and len(clashes) > len(firsts) / 4:
        raise DopfError(
            f"Meter {meter!r} has different readings for {len(clashes)} of its times, first for "
            f"{stamp_text(clashes[0])}. Name the column that tells them apart with the option "
            "meter, or pick a single channel."
        )
    if wall_clock and looks_like_repeated_hour(clashes):
        raise DopfError(
            f"Meter {meter!r} has two readings for {stamp_text(clashes[0])}, as when daylight "
            "saving ends. Set the option timezone, as in timezone=Europe/Brussels."
        )
    tally["duplicates"] += len(times) - len(firsts)
    tally["clashes"] += len(clashes)
    return times[firsts], np.where(differ, np.add.reduceat(values, firsts) / counts, values[firsts])


def _differences(times: Ints, register: Floats, step: int) -> tuple[Ints, Floats]:
    """Energy between neighbouring readings. A fall is a reset of the register, so it is a gap."""
    energy = np.diff(register)
    valid = (np.diff(times) == step) & (energy >= 0)
    return times[:-1][valid], energy[valid]


def _refuse_register(meter: str, values: Floats) -> None:
    changes = np.diff(values)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if rises >= 2 * _RUN and falls <= rises // 50:
        raise DopfError(
            f"The readings of meter {meter!r} keep rising, like a register's running total. "
            "Set the option cumulative=True if they are one, or else cumulative=False."
        )
