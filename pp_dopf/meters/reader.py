"""Reads a meter file into a table of mean power."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError, listing, warn
from pp_dopf.meters import limits
from pp_dopf.meters.align import common_grid, fill_short_gaps, mean_over
from pp_dopf.meters.dates import DAY
from pp_dopf.meters.files import open_table
from pp_dopf.meters.layouts import Readings, split_readings
from pp_dopf.meters.options import Duration, Options
from pp_dopf.meters.series import Series, own_step, step_text, to_series, usual_step
from pp_dopf.meters.timing import Timing, split_times
from pp_dopf.meters.units import Unit


def read_meters(
    path: str | os.PathLike[str],
    *,
    channel: str | None = None,
    unit: str | None = None,
    cumulative: bool | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    stamps: Literal["start", "end"] | None = None,
    step: Duration | None = None,
    max_gap: Duration = "2h",
    time: str | None = None,
    meter: str | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet export as time x meter, in mean kW (or kvar).

    Each row is stamped with the start of its interval. A long gap is NaN, or no row at all where
    every meter has it. `frame.attrs["summary"]` says in one line what was understood. What an
    option leaves as None is detected; where the file leaves doubt, the error names the option.

    channel: the column or register to read, or several to add, as in "grid+solar".
    unit: W, kW, MW, or Wh, kWh, MWh per interval; likewise var and varh.
    cumulative: whether the values are a register's running total.
    timezone: the zone of the file's clock and of the result, as in "Europe/Brussels" or "+01:00".
    dayfirst: whether 01/02/2024 is in February.
    stamps: whether a time marks the start or the end of its interval.
    step: the length of an interval, as in "15min".
    max_gap: the longest gap that is filled, by a straight line.
    time: the column of times, or "DATE+TIME" for two.
    meter: the column that names the meter on each row.
    sheet: the sheet of a workbook.
    separator, decimal, encoding: those of a text file.
    """
    if not isinstance(path, str | os.PathLike):
        raise DopfError(f"Expected the path of a meter file, not {type(path).__name__}.")
    options = Options(
        channel=channel,
        unit=unit,
        cumulative=cumulative,
        timezone=timezone,
        dayfirst=dayfirst,
        stamps=stamps,
        step=step,
        max_gap=max_gap,
        time=time,
        meter=meter,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    try:
        return _read(Path(path).expanduser(), options)
    except DopfError as error:
        raise DopfError(f"Cannot read {path}. {error}") from None
    except MemoryError:
        raise DopfError(f"{path} does not fit in memory. Split it by meter or by time.") from None


def _read(path: Path, options: Options) -> pd.DataFrame:
    table, timing = split_times(open_table(path, options), options)
    step, side = _step_and_side(path, timing, options)
    readings = split_readings(path, table, timing, options)
    tally: Counter[str] = Counter()
    meters, units = _series_by_meter(readings, step, side, timing, options, tally)
    if empty := [name for name, parts in meters.items() if not parts]:
        table.remarks.append(f"no readings for {listing(empty)}")
    meters = {name: parts for name, parts in meters.items() if parts}
    if not meters:
        raise DopfError("It holds no readings. Check the export, and the channel if you set one.")
    unit = _check_units(path, units, options)
    steps = sorted({part.step for parts in meters.values() for part in parts})
    if len(steps) > 1:
        table.remarks.append(f"averaged from steps of {listing(map(step_text, steps))}")
    frame, step = _frame(meters, options)
    if timing.zone or options.zone:
        frame.index = frame.index.tz_localize("UTC").tz_convert(options.zone or timing.zone)
    slots = (frame.index[-1] - frame.index[0]) // pd.Timedelta(seconds=step) + 1
    tally["missing"] = int(slots * frame.shape[1] - frame.count().sum())
    stated = " and ".join(sorted(each.name for each in units if each)) or "kW (assumed)"
    remarks = [f"read as {stated}", f"stamped at the {side}", *table.remarks]
    frame.attrs = {"summary": _summary(path, frame, step, remarks, tally), "unit": unit}
    _warn_of_repairs(path, tally)
    return frame


def _step_and_side(path: Path, timing: Timing, options: Options) -> tuple[int, str]:
    times = pd.unique(timing.times)
    within_day = np.array(list(timing.intervals.values()))
    step = options.step_seconds or usual_step(within_day if timing.intervals else times)
    if step is None:
        raise DopfError("It has only one time, which shows no step. Set the option step.")
    if step >= DAY:
        raise DopfError(
            f"Its readings are {step_text(step)} apart, and policies need several a day. If the "
            "time of day has a column of its own, set the option time=DATE+TIME."
        )
    side = options.stamps or timing.side
    whole_days = times.min() % DAY == step and times.max() % DAY == 0
    if side is None and whole_days and timing.zone is None:
        warn(
            f"{path.name} runs from one step after midnight to midnight, so its times are taken "
            "as the ends of intervals. Set the option stamps=end or stamps=start to settle it."
        )
        side = "end"
    return step, side or "start"


def _series_by_meter(
    readings: Iterable[Readings],
    file_step: int,
    side: str,
    timing: Timing,
    options: Options,
    tally: Counter[str],
) -> tuple[dict[str, list[Series]], set[Unit | None]]:
    meters: dict[str, list[Series]] = {}
    units = set()
    for each in readings:
        parts = meters.setdefault(each.meter, [])
        if np.isnan(each.values).all():
            continue
        step = options.step_seconds or own_step(each, file_step)
        lead = step if side == "end" else 0
        series = to_series(each, step, lead, timing.zone is not None, options, tally)
        if len(series.starts):
            parts.append(fill_short_gaps(series, options.max_gap_seconds, tally))
            units.add(each.unit)
    return meters, units


def _check_units(path: Path, units: set[Unit | None], options: Options) -> str | None:
    """The unit of the result; None where the file does not say whether it is kW or kvar."""
    kinds = {unit and ("kvar" if unit.reactive else "kW") for unit in units}
    if kinds >= {"kW", "kvar"}:
        raise DopfError(
            "It holds both active and reactive power. Pick one with the option channel, as in "
            f"channel={min(unit.name for unit in units if unit)}."
        )
    if None in kinds:
        warn(
            f"{path.name} states no unit, so its values are taken as "
            f"{'kWh' if options.cumulative else 'kW'}. Set the option unit, as in unit=kW, or "
            "unit=kWh for energy per interval."
        )
        return None
    return kinds.pop()


def _frame(meters: dict[str, list[Series]], options: Options) -> tuple[pd.DataFrame, int]:
    """Empties `meters` as it goes, so that the readings are held only once."""
    starts, step = common_grid([s for parts in meters.values() for s in parts])
    limits.check_size("times x meters", len(starts) * len(meters), limits.MAX_READINGS)
    names, kw = list(meters), np.empty((len(meters), len(starts)))
    for row, name in zip(kw, names, strict=True):
        row[:] = sum(mean_over(part, starts, step) for part in meters.pop(name))
    index = pd.DatetimeIndex(starts.astype("datetime64[s]"), name="time").as_unit("ns")
    frame = pd.DataFrame(kw.T, index=index, columns=pd.Index(names, name="meter"), copy=False)
    measured = ~np.isnan(kw).all(axis=0)
    if not measured.any():
        raise DopfError(
            f"The channels {options.channel} are never read at the same time, so they cannot be "
            "added. To join tariff registers, set the option channel to the word that they share."
        )
    return frame if measured.all() else frame[measured], step


def _summary(
    path: Path, frame: pd.DataFrame, step: int, remarks: list[str], tally: Counter[str]
) -> str:
    count, end = frame.shape[1], frame.index[-1] + pd.Timedelta(seconds=step)
    zone = "" if frame.index.tz is None else f" {frame.index.tz}"
    counted = {
        "duplicates": "duplicates dropped",
        "filled": "readings filled in short gaps",
        "missing": "readings left out in long gaps",
    }
    repairs = [f"{text}: {tally[key]:,}" for key, text in counted.items() if tally[key]]
    return (
        f"{path.name}: {count:,} meter{'s' * (count != 1)}, {frame.index[0]:%Y-%m-%d %H:%M} to "
        f"{end:%Y-%m-%d %H:%M}{zone}, every {step_text(step)}; "
        f"{'; '.join([*remarks, *(repairs or ['no gaps or duplicates'])])}."
    )


def _warn_of_repairs(path: Path, tally: Counter[str]) -> None:
    if tally["codes"]:
        warn(
            f"{path.name} holds values such as -9999, far beyond its other readings "
            f"({tally['codes']:,} in all). They are taken as gaps; empty those cells to confirm it."
        )
    if tally["clashes"]:
        warn(
            f"{path.name} gives different readings for the same meter and time "
            f"({tally['clashes']:,} in all), so their mean is taken. Remove the wrong lines."
        )
    if tally["unordered"]:
        warn(
            f"The rows of {path.name} are not in time order, so both passes of the hour that "
            "daylight saving repeats get their mean. Export it in order, or with UTC offsets."
        )
